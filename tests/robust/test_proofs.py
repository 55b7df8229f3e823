"""Margins and worst gains against published values, closed forms and brute force."""

import math
from functools import partial

import control
import numpy as np
import pytest
import robust_problems as problems
from scipy import optimize

import tangentia as tg
from support import random_system
from tangentia import robust
from tangentia.errors import ConvergenceWarning, InputError, UnsupportedError
from tangentia.robust import (
    Dynamic,
    Real,
    UncertainSystem,
    uncertain_delay,
    uncertain_dynamics,
    uncertain_family,
    uncertain_gain,
    uncertain_modes,
)
from tangentia.robust._certificate import Certificate

# With no limit on the time, no result depends on the machine's speed.
stability_margin, performance_margin, worst_gain = (
    partial(prove, seconds=1e4)
    for prove in (robust.stability_margin, robust.performance_margin, robust.worst_gain)
)
INTEGRATOR = tg.System(0, 1, 1)


def assert_brackets(bounds, true, digits=1e-6):
    low, high = sorted((bounds.proven, bounds.found))
    assert low <= true * (1 + digits) and true * (1 - digits) <= high <= low * 1.00101
    assert bounds.converged


@pytest.mark.parametrize(
    ("build", "true", "frequency"),
    [(problems.de_gaston, 3.417396, 8.228), (problems.ferreres, 5.428118, 0.6229)],
)
def test_published_real_margins(build, true, frequency):
    model = build()
    margin = stability_margin(model)
    assert_brackets(margin, true)
    assert margin.frequency == pytest.approx(frequency, rel=1e-3)
    assert not model.at(margin.witness).is_stable()
    assert sum(margin.sensitivities.values()) == pytest.approx(1, abs=1e-3)


def test_the_column():
    model = problems.column()
    margin = performance_margin(model)
    assert_brackets(margin, 1 / 5.78183, 1e-5)
    assert tg.hinf_norm(model.at(margin.witness)) == pytest.approx(5.78183, rel=1e-4)
    gain = worst_gain(model)
    assert_brackets(gain, 45.074, 2e-5)
    assert tg.hinf_norm(model.at(gain.witness)) == pytest.approx(gain.found, rel=1e-4)
    assert all(tg.hinf_norm(each) == pytest.approx(1) for each in gain.witness.values())


def test_the_dc3_with_21_stiffnesses():
    model = problems.dc3()
    margin = stability_margin(model)
    assert_brackets(margin, 2.158, 0.01)  # 2.175 on the tables, so a fit decides the third digit
    assert model.at(margin.witness).stability() == "unstable"


@pytest.mark.parametrize("seed", range(1000, 1016))
def test_no_brute_force_beats_a_proof(seed):
    model = problems.seeded(seed)
    margin = stability_margin(model)
    assert problems.brute_margin(model, margin.proven, 40) == margin.proven
    assert problems.is_witness(model, margin)
    inside = problems.with_ranges_times(model, margin.proven / 2)
    gain = worst_gain(inside)
    assert problems.brute_gain(inside, 40) <= gain.proven
    assert tg.hinf_norm(inside.at(gain.witness)) >= gain.found * (1 - 1e-6)


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_one_full_block_is_the_small_gain_theorem(dt):
    core = random_system(7, outputs=3, inputs=2, dt=dt, feedthrough=True)
    model = UncertainSystem(core, [Dynamic("all", (2, 3))])
    margin = stability_margin(model)
    assert_brackets(margin, 1 / tg.hinf_norm(core))
    assert margin.witness["all"].is_stable() and not model.at(margin.witness).is_stable()


@pytest.mark.parametrize("damping", [1e-2, 1e-6])
def test_a_crossing_that_no_grid_would_hit(damping):
    core = tg.System([[0, 1], [-(7.3**2), -2 * damping * 7.3]], [0, 1], [0, 1])
    margin = stability_margin(UncertainSystem(core, [Real("damper")]))
    assert_brackets(margin, 2 * damping * 7.3)
    assert margin.frequency == pytest.approx(7.3)


def test_a_repeated_parameter_is_not_two():
    # With A = −I + δ·[[0, 1], [−1, 0]] the poles are −1 ± jδ. Two parameters can make them −1 ± δ.
    core = tg.System(-np.eye(2), [[0, 1], [-1, 0]], np.eye(2))
    assert_brackets(stability_margin(UncertainSystem(core, [Real("a"), Real("b")])), 1)
    margin = stability_margin(UncertainSystem(core, [Real("a", 2)]), up_to=50)
    assert (margin.proven, margin.found, margin.witness, margin.converged) == (50, math.inf, None, True)


def test_a_repeated_dynamic_block_gives_the_spectral_radius():
    core = tg.System(-np.eye(2), np.eye(2), [[0.5, 30], [0, 0.25]])
    assert_brackets(stability_margin(UncertainSystem(core, [Dynamic("a", repeats=2)])), 2)


def test_a_loop_that_turns_ill_posed():
    margin = stability_margin(UncertainSystem(tg.System(-1, 1, -0.3, 0.5), [Real("a")]))
    assert_brackets(margin, 2)
    assert margin.frequency == math.inf and "ill-posed" in margin.notes[0]


def test_delays_are_exact():
    # k·e^(−sτ)/s is stable while k·τ < π/2.
    late = tg.feedback(uncertain_delay(INTEGRATOR, "lag", (0.0, 1.0)))
    margin = stability_margin(late)
    assert_brackets(margin, (math.pi / 2 - 0.5) / 0.5)
    assert margin.witness["lag"] == pytest.approx(math.pi / 2)
    fixed = tg.feedback(uncertain_gain(INTEGRATOR.delayed(inputs=1.2), "k", (0.9, 1.1)))
    assert_brackets(stability_margin(fixed), (math.pi / 2.4 - 1) / 0.1)
    both = tg.feedback(uncertain_gain(uncertain_delay(INTEGRATOR, "lag", (0.9, 1.1)), "k", (0.9, 1.1)))
    assert_brackets(stability_margin(both), (math.sqrt(math.pi / 2) - 1) / 0.1)


def test_the_worst_gain_over_a_delay():
    gain = worst_gain(tg.feedback(uncertain_delay(INTEGRATOR, "lag", (0.2, 1.0))))
    dip = optimize.minimize_scalar(
        lambda w: abs(1 + 1j * w * np.exp(1j * w)), bounds=(0.5, 2), method="bounded"
    )
    assert_brackets(gain, 1 / dip.fun)


def test_a_worst_gain_inside_the_range():
    # The gain of 1/(s + 1 + δ²) is highest at δ = 0, and that of its neighbour at δ = 0.3.
    factor = uncertain_gain(1.0, "d", (-1.3, 0.7))
    gain = worst_gain(tg.feedback(tg.System(-1, 1, 1), factor * factor))
    assert_brackets(gain, 1)
    assert gain.witness["d"] == pytest.approx(0, abs=1e-3)


def test_an_unstable_range_has_an_infinite_gain_and_its_witness():
    model = tg.feedback(uncertain_gain(tg.System(1, 1, 1), "k", (0.5, 3.5)))
    gain = worst_gain(model)
    assert (gain.found, gain.proven) == (math.inf, math.inf) and not model.at(gain.witness).is_stable()
    assert "UNSTABLE" in str(gain)


def test_a_damper_that_vanishes_at_any_frequency():
    def spring(m, c, k):
        return control.tf([1], [m, c, k])

    model = uncertain_family(tg.ModelFamily(spring, {"m": (0.8, 1.2), "c": (0.014, 0.026), "k": (0.9, 1.1)}))
    assert_brackets(stability_margin(model), 0.02 / 0.006)


def test_a_series_is_not_trusted_far_outside_its_range():
    # −5 + 1/m is stable down to m = 0.2, which is 8 times the range.
    model = uncertain_family(tg.ModelFamily(lambda m: tg.System(-5 + 1 / m, 1, 1), {"m": (0.9, 1.1)}))
    margin = stability_margin(model)
    assert (
        1 < margin.proven < 8 and margin.witness is None and "known to hold only this far" in margin.notes[0]
    )
    assert_brackets(worst_gain(model), 1 / (5 - 1 / 0.9))


def test_a_range_that_ends_on_the_boundary():
    mode = tg.System([[0, 1], [-4, -0.2]], [0, 1], [1, 0])
    assert worst_gain(uncertain_modes(mode, "wing", damping=(0, 2))).found == math.inf
    assert worst_gain(tg.feedback(uncertain_gain(INTEGRATOR, "k", (0, 2)))).found == math.inf


def test_up_to_is_answered_within_the_tolerance_of_a_witness():
    margin = stability_margin(tg.feedback(uncertain_gain(INTEGRATOR, "k", (1e-4, 2))), up_to=1, tolerance=0.1)
    assert margin.proven == 1


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_no_sample_beats_a_proof_with_delays_and_shared_blocks(seed):
    model = problems.seeded_loop(seed)
    margin = stability_margin(model, tolerance=0.02)
    assert problems.is_stable_at_samples(model, margin.proven, 20)
    assert problems.growth(model.at(margin.witness)) > -1e-5


def test_bounds_that_do_not_meet_still_hold_and_say_so():
    with pytest.warns(ConvergenceWarning, match="time ran out"):
        margin = stability_margin(problems.ferreres(), seconds=1e-3)
    assert not margin.converged and margin.proven <= 5.428118 <= margin.found


def test_a_lost_crossing_fakes_no_proof(monkeypatch):
    monkeypatch.setattr(Certificate, "_band_by_hamiltonian", lambda self, within, slope: within)
    assert_brackets(stability_margin(problems.de_gaston()), 3.417396)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (uncertain_gain(tg.System(1, 1, 1), "k", (1, 2)), "is unstable"),
        (uncertain_gain(INTEGRATOR, "k", (1, 2)), "on the stability boundary"),
        (tg.feedback(uncertain_delay(INTEGRATOR, "lag", (1, 3))), "is unstable"),
        (UncertainSystem(tg.System(np.diag([-1, 1]), [1, 0], [1, 1]), [Real("a")]), "is unstable"),
    ],
)
@pytest.mark.parametrize("prove", [stability_margin, worst_gain])
def test_no_margin_without_nominal_stability(prove, model, message):
    with pytest.raises(InputError, match=message):
        prove(model)


def test_other_refusals():
    with pytest.raises(UnsupportedError, match="no uncertainty"):
        stability_margin(INTEGRATOR)
    with pytest.raises(InputError, match="no gain to bound"):
        worst_gain(UncertainSystem(tg.System(-1, 1, 1), [Real("a")]))
    with pytest.raises(InputError, match="ill-posed"):
        tg.feedback(uncertain_dynamics(1.0, "a", 0.1), -1)


def test_printed_bounds_are_rounded_to_their_safe_sides():
    text = str(stability_margin(UncertainSystem(tg.System(-2 / 3, 1, 1), [Real("a")])))
    assert "at least 0.666 (proven), at most 0.66667" in text
