"""Loops round samples of a known model, judged by that model."""

import warnings

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
from support import random_system
from tangentia.errors import AccuracyWarning, InputError, UnsupportedError
from tangentia.report import model_figure, plot_nyquist
from tangentia.simulation import Loop, hold_equivalent
from tangentia.synthesis import PID, DecayRate, Gain, Sensitivity, TuningData, check, generalised_plant

OMEGA = np.geomspace(0.01, 300, 500)
LAGS, MASS = tg.as_system(([1], [1, 3, 3, 1])), tg.as_system(([1], [1, 0, 0]))
STAGE = MASS + tg.as_system(([-0.5], [1, 0.8, 400]))
LEAD = -tg.as_system(([2.1, 1.03, 0.25], [0.1, 1, 0]))
LIMIT = Sensitivity(limit=2, hard=True)
LOAD = Gain(inputs=0, outputs=0, weight=tg.System(-0.01, 1, 1))


def measured(model, omega=OMEGA, noise=0.0, **options):
    values = model.response(omega)
    errors = noise * np.random.default_rng(0).standard_normal((*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    deviation = noise * np.abs(values) if noise else None
    return tg.FrequencyData(omega, values * (1 + errors), dt=model.dt, deviation=deviation, **options)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2), st.integers(0, 2), st.integers(0, 2))
def test_the_count_of_unstable_poles_is_that_of_the_model(seed, p, m, unstable, kind):
    rng = np.random.default_rng(seed)
    plant = random_system(seed, 4, p, m, unstable=unstable)
    law = random_system(seed + 1, 3, m, p, unstable=seed % 2, feedthrough=True) * 10 ** rng.uniform(-1.5, 0.5)
    law = tg.discretise(law, 0.05, "tustin").system if kind else law
    seen = hold_equivalent(plant, 0.05) if kind else plant
    data = (
        measured(seen, np.geomspace(0.01, 60, 900))
        if kind == 2
        else measured(plant, np.geomspace(0.01, 1e3, 900))
    )
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        verdict, count = Loop(data.with_poles(unstable=unstable), law)._roots
    assert verdict == "unknown" or count == np.count_nonzero(seen.feedback(law, 1).pole_sides() > 0)


@pytest.mark.parametrize(
    ("plant", "law", "is_stable"),
    [
        (LAGS, -7.5, True),
        (LAGS, -8.5, False),
        (LAGS, 1.1, False),
        (LAGS, tg.System(0, 1, -1e-4), True),
        (LAGS, tg.System(0, 1, 1e-4, -1), False),
        (LAGS, -tg.as_system(([0.1, 0], [1, 0, 0.09])), True),
        (STAGE, LEAD, True),
        (STAGE, -LEAD, False),
        (STAGE, LEAD * 0.02, False),
        (STAGE, -tg.as_system(([1, 1], [1, 0])), False),
    ],
)
def test_integrators_need_not_be_stated(plant, law, is_stable):
    assert Loop(plant, law).is_stable() == is_stable
    assert check(measured(plant), law, LIMIT).loop_stable is is_stable


@pytest.mark.parametrize("dt", [0, 0.05])
def test_margins_on_data_are_those_of_the_model(dt):
    law = tg.discretise(LEAD, dt, "tustin") if dt else LEAD
    plant = STAGE.delayed(inputs=0.03)
    found, true = Loop(measured(plant), law).margins(), Loop(plant, law).margins()
    for name in ("gain", "phase", "delay", "modulus", "disk"):
        assert getattr(found, name) == pytest.approx(getattr(true, name), rel=0.02)
    assert Loop(measured(plant), law).margin_table().phase == pytest.approx(found.phase)


def test_several_measurements_give_the_worst_margins():
    margins = Loop({"cold": measured(LAGS), "warm": measured(2 * LAGS)}, -1.0).margins()
    assert margins.gain[1] == pytest.approx(4, rel=1e-4)
    assert not Loop([measured(LAGS), measured(9 * LAGS)], -1.0).is_stable()


def test_a_list_of_plants_may_hold_any_form_of_model():
    # 1/(s + 1)³ turns unstable at a gain of 8.
    plants = [([1], [1, 3, 3, 1]), ([2], [1, 3, 3, 1])]
    assert Loop(plants, -1.0).margins().gain[1] == pytest.approx(4)


SHARP = LAGS + tg.as_system(([-2], [1, 0.03, 110]))


@pytest.mark.parametrize(
    ("data", "gain", "cause"),
    [
        (measured(LAGS, np.geomspace(0.01, 1, 100)), 5, "They end at 1 "),
        (measured(LAGS, np.geomspace(10, 100, 100)), 100, "They start at 10 "),
        (measured(LAGS, np.geomspace(0.01, 100, 13)), 7, "too sparse"),
        (measured(SHARP * tg.System(-9, 9, 1), np.geomspace(0.01, 100, 100)), -0.6, "resonance near 10."),
        (measured(tg.System(1, 1, 1)), 3, "more unstable poles"),
    ],
)
def test_samples_that_cannot_decide_are_never_feasible(data, gain, cause):
    report = check(data, -gain, Sensitivity(limit=1e3, hard=True))
    assert report.loop_stable is None and not report.feasible and cause in report.cautions[0]
    with pytest.warns(AccuracyWarning, match=cause):
        assert not Loop(data, -gain).margins().stable


def test_stated_integrators_decide_a_crossover_below_the_band():
    data = measured(STAGE, np.geomspace(4, 300, 300))
    assert check(data, LEAD, LIMIT).loop_stable is None
    assert check(data.with_poles(integrators=2), LEAD, LIMIT).loop_stable


def test_a_discrete_plant_has_the_margins_that_python_control_finds():
    plant = hold_equivalent(LAGS, 0.2)
    gain, phase = control.margin(2 * plant.to_control())[:2]
    margins = Loop(plant, -2.0).margins()
    assert (margins.gain[1], margins.phase) == pytest.approx((gain, phase), rel=1e-4)
    with pytest.raises(InputError, match="plant's period"):
        Loop(plant, LEAD)


def test_the_worst_case_within_the_deviation_has_its_closed_form():
    data, K = measured(STAGE, noise=0.03), LEAD.response(OMEGA)
    room = np.abs(1 - data.values * K) - 3 * data.deviation * np.abs(K)
    # Between the samples it may be a little higher.
    assert 1 <= check(data, LEAD, Sensitivity(limit=1, deviations=3)).gamma * room.min() * (1 + 1e-9) < 1.005
    plant = generalised_plant(
        data.renamed(inputs="u", outputs="y"),
        controls="u",
        measurements="y",
        disturbances="u",
        performance="y",
    )
    G = data.values + 3 * data.deviation * np.exp(1j * np.linspace(0, 2 * np.pi, 400))
    assert check(plant, LEAD, Gain(deviations=3)).gamma == pytest.approx(
        np.abs(G / (1 - G * K)).max(), rel=1e-4
    )
    with pytest.raises(InputError, match="no deviation"):
        check(measured(STAGE), LEAD, Sensitivity(deviations=2))


@pytest.mark.parametrize("goal", [Gain(), Sensitivity(at="controls"), Gain(deviations=2)])
def test_gradients_on_data_are_the_finite_differences(goal):
    tuning = TuningData(measured(random_system(3, 4, 3, 3), OMEGA[::4], noise=0.01), 2, 2)
    law, step = (
        random_system(4, 2, 2, 2, feedthrough=True) * 0.05,
        np.random.default_rng(0).normal(size=(4, 4)),
    )

    def loop(size):
        M = np.block([[law.A, law.B], [law.C, law.D]]) + size * step
        return tuning.loop(tg.System(M[:2, :2], M[:2, 2:], M[2:, :2], M[2:, 2:]))

    values, gradients = goal.pieces(loop(0))
    slope = (goal.pieces(loop(1e-7))[0].max() - goal.pieces(loop(-1e-7))[0].max()) / 2e-7
    assert (gradients[values.argmax()] * step).sum() == pytest.approx(slope, rel=5e-3)
    slope = (tuning.gain_above(loop(1e-7))[0] - tuning.gain_above(loop(-1e-7))[0]) / 2e-7
    assert (tuning.gain_above(loop(0))[1] * step).sum() == pytest.approx(slope, rel=1e-4)


def test_a_design_on_data_is_that_on_the_model_with_its_exact_delay():
    plants = [tg.System(-1, 1, gain).delayed(inputs=0.5) for gain in (0.8, 1.2)]
    options = {"goals": [LOAD, LIMIT], "structure": PID(terms="pi"), "starts": 2}
    exact = tg.synthesise(plants, 1, 1, 1, **options)
    on_data = tg.synthesise(
        [measured(each, np.geomspace(1e-3, 20, 200)) for each in plants], 1, 1, 1, **options
    )
    assert on_data.report.gamma == pytest.approx(exact.report.gamma, rel=5e-3)
    s = 1j * np.linspace(0.01, 30, 10**5)
    S = 1 / (1 - 1.2 * np.exp(-0.5 * s) / (s + 1) * exact.system.evaluate(s).ravel())
    assert exact.report.feasible and 1.999 < np.abs(S).max() <= 2


def test_a_family_of_delays_is_tuned_over_its_range():
    design = tg.synthesise(
        lambda lag: tg.System(-1, 1, 1).delayed(inputs=lag),
        1,
        1,
        1,
        ranges={"lag": (0.1, 0.5)},
        goals=[LOAD, LIMIT],
        structure=PID(terms="pi"),
        starts=2,
    )
    assert Loop(tg.System(-1, 1, 1).delayed(inputs=0.5), design).margins().sensitivity == pytest.approx(
        2, rel=1e-3
    )


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_surrogate_of_an_unstable_plant_has_its_poles(dt):
    plant = random_system(0, 5, 2, 2, dt=dt, unstable=3)
    data = measured(plant, np.geomspace(0.05, 30, 150), noise=0.01, unstable_poles=3)
    found = TuningData(data, 2, 2).surrogate.poles()
    assert np.allclose(np.sort_complex(found), np.sort_complex(plant.poles()), rtol=0.02)


def test_an_unstable_plant_is_tuned_on_its_noisy_data():
    plant = tg.as_system(([400], np.poly([2, -2, -100]))).delayed(inputs=0.005)
    data = measured(plant, np.geomspace(0.05, 1e3, 200), noise=0.01, unstable_poles=1)
    design = tg.synthesise(
        data, 1, 1, 1, goals=[Gain(inputs=0, outputs=0), LIMIT], structure=PID(terms="pd"), starts=2
    )
    assert design.report.feasible and Loop(plant, design).margins().sensitivity < 2.1


def test_a_goal_on_poles_is_refused_on_data():
    with pytest.raises(UnsupportedError, match="poles"):
        tg.synthesise(measured(LAGS), 1, 1, 0, goals=DecayRate(rate=0.1))


@pytest.mark.parametrize("kind", ["data", "several", "discrete", "discrete data"])
def test_a_controller_is_sampled_and_reduced_in_any_loop(kind):
    held = hold_equivalent(STAGE, 0.05)
    plant = {
        "data": measured(STAGE),
        "several": [measured(STAGE), measured(0.99 * STAGE)],
        "discrete": held,
        "discrete data": measured(held, np.geomspace(0.01, np.pi / 0.05, 400)),
    }[kind]
    sampled = tg.discretise(LEAD * tg.System(-40, 40, 1), 0.05, plant=plant)
    assert sampled.report.margins.modulus == pytest.approx(Loop(STAGE, sampled).margins().modulus, rel=0.02)
    small = tg.reduce(sampled, 2, "balanced", plant=plant)
    assert small.report.margins.modulus == pytest.approx(Loop(STAGE, small).margins().modulus, rel=0.02)
    assert small.report.error == pytest.approx(
        tg.reduce(sampled, 2, "balanced", plant=STAGE).report.error, rel=0.1
    )


def test_data_in_hertz_are_reported_in_hertz_and_a_pid_is_healthy():
    data = measured(STAGE, 2 * np.pi * np.geomspace(0.01, 50, 400), noise=0.01, plot_unit="Hz")
    fit = tg.realise(data, "stable-fit", integrators=2)
    texts = [
        repr(each) for each in (data, fit, check(data, LEAD, LIMIT), tg.discretise(LEAD, 0.02, plant=data))
    ]
    assert "0.01 to 50 Hz" in texts[0] and "0.01 to 50 Hz" in texts[1]
    assert all(
        " Hz" in text and "rad/s" not in text and "NO" not in text and "not stable" not in text
        for text in texts
    )
    assert fit.report.band[1] == pytest.approx(100 * np.pi)
    bode = model_figure(data, {"fit": fit}).axes[0]
    assert len(bode.collections) == 1 and bode.lines[0].get_xdata()[-1] == pytest.approx(50)
    nyquist = plot_nyquist(data, LEAD, sensitivity=2.5)
    assert nyquist.patches[1].radius == 0.4 and len(nyquist.collections[0].get_paths()) > 100
    assert np.allclose(nyquist.lines[1].get_xydata()[::8] @ [1, 1j], -(data * LEAD).values.ravel())


def samples_from_2_hz(plant, **poles):
    omega = 2 * np.pi * np.geomspace(2, 1000, 400)
    return tg.FrequencyData(omega, plant.response(omega)).with_poles(**poles)


@pytest.mark.parametrize("hertz", [1.5, 2.2, 3.25, 4, 4.6, 5.2])
def test_a_resonance_in_the_lowest_octave_hides_no_wrong_sign(hertz):
    rate = 2 * np.pi * hertz
    flexure, lead = tg.as_system(([1], [1, 0.2 * rate, rate**2])), tg.as_system(([250, 2e4], [1 / 720, 1]))
    assert not Loop(flexure, lead).is_stable()
    data = samples_from_2_hz(flexure, integrators=0)
    assert [check(data, sign * lead, Sensitivity()).loop_stable for sign in (1, -1)] == [False, True]


def test_an_unstable_pole_below_the_band_does_not_condemn_a_stable_loop():
    levitator, law = tg.as_system(([1], [1, 0, -25])), tg.as_system(([-150, -7500], [1 / 450, 1]))
    assert Loop(levitator, law).is_stable()
    assert (
        check(samples_from_2_hz(levitator, integrators=0, unstable=1), law, Sensitivity()).loop_stable is None
    )


def test_a_mode_just_above_the_band_gets_a_caution():
    rate = 2 * np.pi * 1050
    stage, law = (
        tg.as_system(([rate**2], [1, 0.004 * rate, rate**2, 0, 0])),
        tg.as_system(([-600, -1.2e5], [1 / 1800, 1])),
    )
    assert not Loop(stage, law).is_stable()
    assert "rises towards the last" in " ".join(
        check(samples_from_2_hz(stage, integrators=2), law, Sensitivity()).cautions
    )


def test_deviations_never_lower_a_peak_between_samples():
    rate, omega = 2 * np.pi * 120, 2 * np.pi * np.arange(1.5, 800, 2.0)
    values = tg.as_system(([rate**2], [1, 0.016 * rate, rate**2, 0, 0])).response(omega)
    data = tg.FrequencyData(omega, values, deviation=1e-3 * abs(values), integrators=2)
    law = tg.as_system(([-60, -1800], [1 / 270, 1]))
    assert check(data, law, Sensitivity(deviations=2)).gamma >= check(data, law, Sensitivity()).gamma
