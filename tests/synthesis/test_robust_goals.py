"""Goals for margins and for robust performance, and designs on uncertain plants."""

import numpy as np
import pytest
import robust_problems as problems

import tangentia as tg
from support import random_system
from tangentia import simulation
from tangentia.errors import ConvergenceWarning, InputError
from tangentia.robust import (
    Dynamic,
    performance_margin,
    uncertain_dynamics,
    uncertain_gain,
    worst_gain,
)
from tangentia.synthesis import (
    Gain,
    Loop,
    LoopMargins,
    RobustPerformance,
    _parameter_ranges,
    check,
    worst_case,
)

# x' = a·x + w + u, with z = (x, u) and y = x.
SCALAR = tg.System(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]], inputs=["w", "u"])


@pytest.mark.parametrize(
    "goal", [LoopMargins(gain_db=8, phase=30), RobustPerformance(blocks=[Dynamic("a", (1, 2)), Dynamic("b")])]
)
def test_gradients_are_the_slopes_of_the_values(goal):
    plant, law = random_system(1, 6, 6, 6), 0.1 * random_system(2, 2, 2, 2, feedthrough=True)
    direction = np.random.default_rng(0).standard_normal((4, 4))

    def value(step):
        M = np.block([[law.A, law.B], [law.C, law.D]]) + step * direction
        return goal.pieces(Loop(plant, tg.System(M[:2, :2], M[:2, 2:], M[2:, :2], M[2:, 2:])))[0].max()

    values, gradients = goal.pieces(Loop(plant, law))
    assert (gradients[values.argmax()] * direction).sum() == pytest.approx(
        (value(1e-5) - value(-1e-5)) / 2e-5, rel=1e-3
    )


def test_robust_performance_is_the_columns_published_mu():
    lag = tg.as_system(([0.7 * 75, 0.7], [1, 1e-6]))
    law, plant = np.linalg.inv(problems.COLUMN) * tg.append(lag, lag), problems.column_plant()
    assert check(plant.core, law, RobustPerformance(blocks=plant.blocks)).gamma == pytest.approx(
        5.78183, rel=1e-5
    )


def test_a_design_on_the_column_is_proven_to_meet_its_specification():
    plant = problems.column_plant()
    with pytest.warns(ConvergenceWarning):
        law = tg.synthesise(plant, 2, 2, 8, starts=1, iterations=150, gentle=0)
    margin = performance_margin(tg.lft(plant, law))
    assert margin.proven > 1 and law.report.gamma == pytest.approx(1 / margin.found, rel=1e-3)


def test_a_design_has_its_margins_in_every_loop():
    path = tg.as_system(([4], [1, 3, 3, 1]))
    plant = np.ones((2, 1)) * (path * np.ones((1, 2)))
    goals = [Gain(weight=tg.System(-0.1, 1, 1)), LoopMargins(gain_db=8, phase=50, hard=True)]
    law = tg.synthesise(plant, 1, 1, 0, goals=goals, starts=2)
    table = simulation.Loop(plant, law).margin_table()
    assert law.report.goals[1].value == pytest.approx(1, abs=1e-3)
    assert table.gain_db >= 8 and 50 <= table.phase < 90


def test_parameters_are_searched_and_the_result_proven():
    plant = uncertain_gain(SCALAR, "valve", (0.5, 1.5), inputs="u")
    law = tg.synthesise(plant, 1, 1, 0, starts=2)
    proof = worst_gain(tg.lft(plant, law))
    assert law.report.gamma == pytest.approx(proof.found, rel=1e-4)
    assert worst_case(plant, controller=law).gamma == pytest.approx(proof.found, rel=1e-4)


def test_no_dynamic_block_is_left_out_in_silence():
    plant = uncertain_dynamics(SCALAR, "valve", 0.2, inputs="u")
    with pytest.raises(InputError, match="No goal covers the dynamic block 'valve'"):
        tg.synthesise(plant, 1, 1, 0, goals=Gain())


def test_all_rounds_share_the_time_limit(monkeypatch):
    given, redesigned = [], _parameter_ranges._redesigned

    def recording(design, *arguments, **options):
        def timed(*own, seconds):
            given.append(seconds)
            return design(*own, seconds=seconds)

        return redesigned(timed, *arguments, **options)

    monkeypatch.setattr(_parameter_ranges, "_redesigned", recording)
    tg.synthesise(uncertain_gain(SCALAR, "valve", (0.5, 1.5), inputs="u"), 1, 1, 0, starts=1, seconds=3000)
    assert len(given) > 1 and given == sorted(given, reverse=True) and given[0] <= 1000


def test_a_design_that_is_out_of_time_is_still_stable_over_the_ranges():
    plant = uncertain_gain(
        np.ones((2, 1)) * (tg.as_system(([1], [1, 3, 3, 1])) * np.ones((1, 2))), "k", (1, 9), inputs=1
    )
    with pytest.warns(ConvergenceWarning):
        law = tg.synthesise(plant, 1, 1, 0, start=-1.5, seconds=1e-6)
    assert law.report.loop_stable and tg.lft(plant, law).at(k=9).is_stable()
