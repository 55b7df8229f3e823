"""Each structure holds, and a start is taken as it is."""

import numpy as np
import pytest

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError
from tangentia.synthesis import PID, FixedOrder, Gain, check

pytestmark = pytest.mark.filterwarnings("ignore::tangentia.errors.ConvergenceWarning")

POINTS = np.array([0.2 + 0.4j, 3j])
WASHOUT = tg.System(-0.5, 1, -0.5, 1)
QUICK = {"starts": 2, "iterations": 30}


@pytest.mark.parametrize("dt", [0.0, 0.3])
def test_stable_and_strictly_proper(dt):
    plant = random_system(5, 4, 4, 4, dt=dt, unstable=1, feedthrough=True)
    result = tg.synthesise(plant, 2, 2, 2, structure=FixedOrder(stable=True, strictly_proper=True), **QUICK)
    assert result.system.is_stable() and not result.system.D.any()
    assert result.report.gamma == pytest.approx(tg.hinf_norm(tg.lft(plant, result.system)))


def test_a_plant_that_only_an_unstable_controller_holds():
    # (s − 1)/((s − 2)(s + 3)) has a lone pole between two zeros in the right half-plane.
    plant = tg.System([[0, 1], [6, -1]], [[0, 0], [1, 1]], [[-1, 1], [-1, 1]], [[0, 0.1], [0.1, 0]])
    result = tg.synthesise(plant, 1, 1, 2, **QUICK)
    assert result.report.loop_stable and not result.report.stable
    assert "not stable by itself" in repr(result.report)


def test_a_stable_controller_is_enforced_where_the_best_one_is_not():
    plant = random_system(1, 3, 3, 3, feedthrough=True)
    free = tg.synthesise(plant, 1, 1, 3, starts=1, iterations=5)
    held = tg.synthesise(plant, 1, 1, 3, structure=FixedOrder(stable=True), starts=1, iterations=30)
    assert held.report.stable and not free.report.stable
    assert free.report.gamma < held.report.gamma < tg.hinf_norm(plant[:2, :2])


@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize(
    "pattern", [[[1, 0], [0, 1], [0, 1]], [[1, 1], [0, 1], [1, 0]], [[0, 0], [1, 0], [1, 0]]]
)
def test_a_pattern_holds_in_the_transfer_matrix(pattern, order):
    plant = random_system(2, 4, 4, 5, feedthrough=True)
    result = tg.synthesise(plant, 2, 3, order, structure=FixedOrder(pattern=pattern), starts=1, iterations=10)
    assert np.array_equal(np.abs(result.system.evaluate(POINTS[:1])[0]) > 1e-12, pattern)
    assert result.report.gamma < tg.hinf_norm(plant[:2, :2])


def test_fixed_factors_act_as_if_they_were_in_the_plant():
    plant, lag = random_system(4, 3, 3, 3, feedthrough=True), tg.System(-9, 9, 1)
    result = tg.synthesise(plant, 1, 1, 0, structure=FixedOrder(before=WASHOUT, after=lag), starts=4)
    absorbed = tg.append(np.eye(2), WASHOUT) * plant * tg.append(np.eye(2), lag)
    assert result.report.gamma == pytest.approx(
        tg.synthesise(absorbed, 1, 1, 0, starts=4).report.gamma, rel=1e-4
    )
    assert result.system.order == 2
    assert np.abs(result.system.evaluate([0.0])).max() < 1e-12


@pytest.mark.parametrize("dt", [0.0, 0.3])
@pytest.mark.parametrize(("terms", "order"), [("pid", 4), ("pi", 2), ("pd", 2)])
def test_the_pid_gains_give_the_controller(terms, order, dt):
    structure = PID(terms=terms, pattern=np.eye(2))
    plant = random_system(7, 3, 4, 4, dt=dt, feedthrough=True)
    result = tg.synthesise(plant, 2, 2, order, structure=structure, starts=1, iterations=10)
    gains, s = structure.gains(result), ((POINTS - 1) / dt if dt else POINTS)[:, None, None]
    expected = gains["Kp"] + gains["Ki"] / s + gains["Kd"] * s / (gains["Tf"] * s + 1)
    assert relative_gap(result.system.evaluate(POINTS), expected) < 1e-8
    assert (gains["Ki"].any(), (gains["Tf"] > 0).all()) == ("i" in terms, "d" in terms)
    assert result.report.loop_stable and not expected[:, 0, 1].any()


class Flat(Gain):
    """A goal with nothing to gain, so that a design returns its start."""

    def evaluate(self, loop):
        return np.ones(1), np.zeros((1, *loop.gradient_shape))


@pytest.mark.parametrize(
    ("structure", "order", "start"),
    [
        (FixedOrder(), 1, ([-3, -2], [1, 5])),
        (FixedOrder(), 3, ([-3, -2], [1, 5])),
        (PID(), 2, ([-30, -20, -2], [1, 10, 0])),
        (FixedOrder(after=tg.System(-40, 40, 1)), 1, ([-120, -80], np.poly([-5, -40]))),
    ],
)
def test_a_start_in_any_realisation_is_kept(servo, structure, order, start):
    import control

    start = tg.as_system(control.tf(*start))
    result = tg.synthesise(servo, 1, 1, order, structure=structure, start=start, starts=1, goals=Flat())
    assert relative_gap(result.system.evaluate(POINTS), start.evaluate(POINTS)) < 1e-5
    assert not result.report.notes


def test_a_start_outside_the_structure_gets_a_note(servo):
    structure = FixedOrder(strictly_proper=True)
    report = tg.synthesise(
        servo, 1, 1, 1, structure=structure, start=tg.System(-5, 1, 13, -3), **QUICK
    ).report
    assert "does not have the structure" in report.notes[0]


def test_a_higher_order_goes_on_from_a_lower_one():
    plant, structure = random_system(8, 5, 3, 3, feedthrough=True), FixedOrder(before=WASHOUT)
    low = tg.synthesise(plant, 1, 1, 0, structure=structure, **QUICK)
    high = tg.synthesise(plant, 1, 1, 2, structure=structure, start=low, starts=1, iterations=30)
    assert high.report.gamma < check(plant, low).gamma
    assert high.system.order == 3


@pytest.mark.parametrize(
    ("structure", "order", "message"),
    [
        (FixedOrder(strictly_proper=True), 0, "order 1 or more"),
        (FixedOrder(pattern=np.eye(2)), 0, r"shape \(1, 2\)"),
        (FixedOrder(pattern="diagonal"), 0, "pattern"),
        (FixedOrder(pattern=[[0, 0]]), 0, "at least one 1"),
        (FixedOrder(before=np.ones((2, 3))), 0, "an input for each measurement"),
        (FixedOrder(after=tg.System(0.5, 1, 1, dt=1)), 0, "one time base"),
        (PID(terms="pd"), 1, "has order 2, not 1"),
        (PID(), 4, "cannot hold the integrals"),
    ],
)
def test_bad_structures(structure, order, message):
    with pytest.raises(InputError, match=message):
        tg.synthesise(random_system(0, 3, 3, 3), 2, 1, order, structure=structure)
