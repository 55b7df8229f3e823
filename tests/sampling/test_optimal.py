import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import tangentia as tg
from support import data_file, random_system, relative_gap
from tangentia.errors import AccuracyWarning, ConvergenceWarning, InputError, StabilityWarning

s = ct.tf("s")
LEAD = (s + 1) / (0.1 * s + 1)
PID = 2 + 3 / s + 0.5 * s / (0.05 * s + 1)


def best_rival(controller, dt):
    return min(tg.discretise(controller, dt, name).report.error for name in ("zoh", "tustin", "loewner"))


def low_frequency_error(controller, result):
    return tg.discretisation_error(controller, result, (0, 0.1 * np.pi / result.system.dt)).error


@pytest.mark.parametrize("row", range(4))
def test_the_references_come_within_five_per_cent_of_the_floor(references, grid_error, row):
    K, dt, *_, floor = references[row]
    result = tg.discretise(K, dt)
    assert 100 * result.report.floor == pytest.approx(floor, abs=0.005)
    assert result.report.floor <= grid_error(K, result) <= 1.05 * result.report.floor
    assert result.report.stable
    assert result.report.order == len(K.poles())
    assert np.abs(result.system.poles() + 1).min() > 0.1
    # The last law does not roll off, so it cannot make up for the hold without raising its gain.
    share = 0.5 if row < 3 else 1.0
    assert grid_error(K, result, top=0.1) < share * grid_error(K, tg.discretise(K, dt, "tustin"), top=0.1)


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 2), st.floats(0.02, 0.6))
def test_it_lies_between_the_floor_and_tustin(seed, order, outputs, dt):
    K = random_system(seed, order, outputs, 1 + seed % 2, feedthrough=seed % 3 == 0)
    report = tg.discretise(K, dt).report
    assert report.stable
    assert report.order <= order
    assert report.floor <= report.error <= 1.03 * tg.discretise(K, dt, "tustin").report.error


@pytest.mark.filterwarnings("ignore:.*Raise the order")
def test_the_floor_meets_a_linear_programme(grid_error):
    """With a delay to make up for, causality binds, and a long FIR filter nears the floor from above."""
    K, dt, delay, taps = 100 / (s**2 + 14 * s + 100), 0.1, 0.15, 30
    omega = np.linspace(1e-4, np.pi / dt, 150)
    hold = (1 - np.exp(-1j * omega * dt)) / (1j * omega * dt) * np.exp(-1j * omega * delay)
    turns = np.exp(2j * np.pi * np.arange(32) / 32)[:, None]
    basis = (turns[:, :, None] * hold[:, None] * np.exp(-1j * dt * np.outer(omega, range(taps)))).real
    bounds = np.column_stack([basis.reshape(-1, taps), -np.ones(turns.size * omega.size)])
    x = optimize.linprog(
        np.eye(taps + 1)[-1], bounds, (turns * K(1j * omega)).real.ravel(), bounds=(None, None)
    ).x
    fir = tg.System(np.eye(taps - 1, k=-1), np.eye(taps - 1, 1), [x[1:taps]], x[0], dt=dt)
    floor = tg.discretise(K, dt, order=1, delay=delay).report.floor
    assert floor > 2 * abs((K(10j * np.pi) * np.exp(10j * np.pi * delay)).real)
    assert floor <= grid_error(K, fir, delay=delay) <= 1.03 * floor


@pytest.mark.parametrize(
    ("K", "options", "gap"),
    [
        ((2 + 3 / s) / (0.2 * s + 1) ** 2, {"delay": 0.2}, 1.1),
        (random_system(1, 3, 2, 2), {"delay": 0.1, "weight": 1 / (s + 5), "gain_limit": 100}, 1.1),
        # The floor allows any residue at an unstable pole, and the result keeps the true one.
        ((s + 2) / (s - 1) / (0.2 * s + 1), {"feedthrough": False}, 1.2),
    ],
)
@pytest.mark.filterwarnings("ignore:.*further from the controller")
def test_a_far_higher_order_nears_the_floor_and_does_not_pass_it(K, options, gap):
    floor = tg.discretise(K, 0.1, order=1, rivals=[], **options).report.floor
    error = tg.discretise(K, 0.1, order=10, protect=0, rivals=[], **options).report.error
    assert floor <= error <= gap * floor


@pytest.mark.parametrize("K", [LEAD, PID])
def test_without_roll_off_the_low_frequencies_are_not_traded_away(K):
    default = tg.discretise(K, 0.05)
    with pytest.warns(AccuracyWarning, match="protect"):
        plain = tg.discretise(K, 0.05, protect=0)
    tustin = tg.discretise(K, 0.05, "tustin")
    assert default.report.error <= 1.03 * tustin.report.error
    assert low_frequency_error(K, default) <= 1.03 * low_frequency_error(K, tustin)
    assert any("protect=0" in note for note in default.report.notes)
    assert plain.report.error <= 1.03 * plain.report.floor


def test_with_less_protection_more_states_buy_both(grid_error):
    with pytest.warns(AccuracyWarning, match="protect"):
        result = tg.discretise(LEAD, 0.05, order=3, protect=0.1)
    assert grid_error(LEAD, result) < 0.9 * tg.discretise(LEAD, 0.05, "tustin").report.error
    assert low_frequency_error(LEAD, result) <= low_frequency_error(LEAD, tg.discretise(LEAD, 0.05, "tustin"))


def test_a_lower_order_drops_what_matters_least():
    K = 1 / (s**2 + 0.2 * s + 1) + 0.02 / (s + 3) + 0.05 / (s**2 + 2 * s + 30)
    report = tg.discretise(K, 0.2, order=2).report
    assert report.order == 2
    assert report.error < 0.003


def test_a_double_integrator_stays_exact_in_any_coordinates():
    K = tg.as_system((s + 1) ** 2 / s**2 / (0.2 * s + 1))
    T = np.random.default_rng(0).standard_normal((3, 3))
    system = tg.discretise((T @ K.A @ np.linalg.inv(T), T @ K.B, K.C @ np.linalg.inv(T)), 0.1).system
    assert list(system.poles()).count(1.0) == 2
    assert (system.evaluate(1 + 1e-8) * 1e-16).item() == pytest.approx(0.1**2, rel=1e-6)


def test_zeros_at_the_origin_stay_exact():
    system = tg.discretise(s**2 / (s + 1) ** 2 / (0.2 * s + 1), 0.1).system
    near, far = np.abs(system.response([1e-4, 1e-3]).ravel())
    assert abs(system.evaluate(1.0).item()) < 1e-13
    assert far / near == pytest.approx(100, rel=1e-3)


def test_a_zero_in_one_channel_or_one_direction_stays_exact():
    washed = tg.append(s / (s + 1) / (0.1 * s + 1), 1 / (s + 2))
    assert abs(tg.discretise(washed, 0.1).system.evaluate(1.0)[0, 0, 0]) < 1e-13
    mixed = np.array([[1, 2], [1, -1]]) * washed * np.array([[1, 1], [3, -1]])
    assert np.linalg.svd(tg.discretise(mixed, 0.1).system.evaluate(1.0)[0])[1][-1] < 1e-12


@pytest.mark.parametrize("K", [(s + 2) / (s**2 - s + 9) / (0.2 * s + 1), 5 * s / (s**2 + 25) / (0.2 * s + 1)])
@pytest.mark.filterwarnings("ignore:(tustin|backward). The error has no bound")
def test_unstable_and_undamped_poles_are_mapped_exactly(K):
    result = tg.discretise(K, 0.1)
    poles = result.system.poles()
    expected = np.exp(0.1 * K.poles()[K.poles().real > -1e-9])
    assert np.allclose(
        np.sort_complex(poles[np.abs(poles) > 1 - 1e-9]), np.sort_complex(expected), atol=1e-12
    )
    assert result.report.error < 0.2 * best_rival(K, 0.1) or result.report.error < 1.05 * result.report.floor


@pytest.mark.parametrize(
    ("K", "dt"),
    [(1 / (s + 1) ** 5, 0.3), (1e4 / (s**2 + 2 * s + 1e4) / (s + 1), 0.1), (1 / (s**2 + 1e-4 * s + 1), 1e-3)],
    ids=["repeated poles", "a mode past Nyquist", "a sharp mode, sampled fast"],
)
def test_awkward_poles(K, dt):
    result = tg.discretise(K, dt)
    assert result.report.error < 1.2 * result.report.floor or result.report.error < 1e-8
    assert np.abs(result.system.poles() + 1).min() > 0.1


def test_static_gains_come_back_as_they_are():
    assert np.allclose(
        tg.discretise(np.array([[1.0, 2], [3, 4]]), 0.1).system.D, [[1, 2], [3, 4]], atol=1e-14
    )
    assert tg.discretise(0.0, 0.1).report.error == 0


def test_an_ideal_pid_gets_a_quiet_derivative():
    K = 2 + 3 / s + 0.5 * s
    result = tg.discretise(K, 0.05)
    assert result.report.order == 2
    assert np.abs(result.system.poles() + 1).min() > 0.5
    assert low_frequency_error(K, result) <= low_frequency_error(K, tg.discretise(K, 0.05, "backward"))


def test_the_small_channels_of_a_badly_scaled_law_are_right_too():
    K = np.diag([1e6, 1e-5]) * random_system(3, 4, 2, 2) * np.diag([1e-3, 1e3])
    result = tg.discretise(K, 0.1)
    assert result.report.error < 1.05 * result.report.floor
    for channel in np.ndindex(2, 2):
        ours, tustin = (
            tg.discretisation_error(K[channel], each.system[channel])
            for each in (result, tg.discretise(K, 0.1, "tustin"))
        )
        assert ours.error < 0.5 * tustin.error


def test_a_band_is_fitted_with_the_gain_outside_held_down(references, grid_error):
    K, dt, *_ = references[1]
    omega = np.linspace(20, np.pi / dt, 500)
    loose, tight = (tg.discretise(K, dt, order=5, band=(0, 20), gain_limit=limit) for limit in (3, 1))
    assert loose.report.error < tight.report.error < 0.02
    assert grid_error(K, loose, top=20 * dt / np.pi) == pytest.approx(loose.report.error, rel=1e-3)
    for result, limit in ((loose, 3), (tight, 1)):
        assert np.abs(result.system.response(omega)).max() <= 1.03 * limit * np.abs(K(1j * omega)).max()


def test_a_weight_moves_the_error(references):
    K, dt, *_ = references[3]
    weight = 1 / (s / 10 + 1) ** 2
    weighted, plain = tg.discretise(K, dt, weight=weight), tg.discretise(K, dt)
    assert weighted.report.error < 0.8 * tg.discretisation_error(K, plain, weight=weight).error


def test_the_static_gain_is_kept_on_request():
    K = random_system(4, 4, 2, 2, unstable=1, feedthrough=True)
    assert relative_gap(tg.discretise(K, 0.2, static_gain=True).system.evaluate(1.0), K.evaluate(0.0)) < 1e-12


def test_no_feedthrough_costs_a_state_only_where_there_was_one(references):
    smooth, dt, *_ = references[1]
    for K, order in ((smooth, 3), (2 + 3 / s, 2)):
        system = tg.discretise(K, dt, feedthrough=False).system
        assert not system.D.any()
        assert system.order == order


def test_a_computing_delay_is_made_up_for(references, grid_error):
    K, dt, *_ = references[0]
    aware, unaware = tg.discretise(K, dt, delay=0.2), tg.discretise(K, dt)
    assert grid_error(K, aware, delay=0.2) == pytest.approx(aware.report.error, rel=1e-3)
    assert aware.report.error < 0.1 * grid_error(K, unaware, delay=0.2)


def test_functions_and_tables_give_the_result_of_their_model():
    K = tg.as_system((2 + 3 / s) / (0.2 * s + 1))
    omega, expected = np.geomspace(0.01, 200, 300), tg.discretise(K, 0.1).report.error
    for source in (lambda s: (2 + 3 / s) / (0.2 * s + 1), tg.FrequencyData(omega, K.response(omega))):
        with pytest.warns(StabilityWarning):
            system = tg.discretise(source, 0.1).system
        assert system.order == 2
        assert 1.0 in system.poles()
        assert tg.discretisation_error(K, system).error < 1.02 * expected


def test_noisy_data(references):
    K, dt, *_ = references[2]
    omega = np.geomspace(0.1, 60, 200)
    noise = 1 + 0.01 * np.random.default_rng(0).standard_normal(200)
    system = tg.discretise(tg.FrequencyData(omega, K(1j * omega) * noise), dt).system
    assert tg.discretisation_error(K, system).error < 0.1


@pytest.mark.parametrize("K", [(2 + 3 / s) / (0.2 * s + 1), (s + 2) / (s - 1) / (0.2 * s + 1)])
def test_a_delayed_controller_keeps_its_lasting_poles(K):
    result = tg.discretise(tg.as_system(K).delayed(inputs=0.17), 0.1)
    assert np.abs(result.system.poles()).max() == pytest.approx(np.exp(0.1 * K.poles().real.max()), abs=1e-7)
    assert result.report.error < 1.05 * result.report.floor


def test_a_flutter_suppression_law():
    K = tg.load(data_file("aircraft/maewing1/GeriAFSC_4x8.mat"))
    result = tg.discretise(K, 0.01)
    assert result.report.error < 1.05 * result.report.floor
    assert result.system.inputs == K.inputs


def test_a_cancelled_unstable_pole_takes_no_state():
    K = tg.System(np.diag([-1.0, 2.0]), [1, 1], [1, 0])
    result = tg.discretise(K, 0.1)
    assert result.report.order == 1
    assert result.report.stable


def test_a_table_that_stops_short_is_a_warning():
    omega = np.geomspace(0.01, 10, 100)
    with pytest.warns(AccuracyWarning, match="ends at 10 rad/s"):
        tg.discretise(tg.FrequencyData(omega, LEAD(1j * omega)), 0.1)


def test_a_rival_that_fails_is_named():
    report = tg.discretise(1 + s, 0.1, rivals=["zoh", "backward"]).report
    assert any("zoh failed" in note for note in report.notes)


def test_results_repeat():
    first, second = (tg.discretise(random_system(5, 5, 1, 1), 0.2, order=2).system for _ in range(2))
    assert np.array_equal(first.A, second.A)


def test_running_out_of_steps_is_a_warning():
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        tg.discretise(random_system(5, 8, 1, 1), 0.2, order=2, max_iterations=1)


@pytest.mark.parametrize(
    ("K", "options", "words"),
    [
        (1 / s**2, {"order": 1}, "at least 2"),
        (s / (s**2 + 40**2), {}, "Sample faster"),
        (LEAD, {"order": 500}, "lower order"),
        (LEAD, {"band": (0, 40)}, "Nyquist"),
        (LEAD, {"order": 0, "feedthrough": False}, "Raise the order"),
        (LEAD, {"gain_limit": 0.5}, "gain_limit"),
        (LEAD, {"protect": 2}, "protect"),
        (LEAD, {"static_gain": "no"}, "static_gain"),
        (LEAD, {"rivals": "tustin"}, "list"),
        (tg.FrequencyData([1, 2], [1, 1]), {}, "too few points"),
    ],
)
def test_refusals_name_the_cause(K, options, words):
    with pytest.raises(InputError, match=words):
        tg.discretise(K, 0.1, **options)


@pytest.mark.parametrize("zeros", [1, 2])
def test_a_law_with_zeros_at_the_origin_does_not_depend_on_rounding(zeros):
    shape = s**zeros / ((s**2 + 6 * s + 64) * (s + 30))
    errors = [
        tg.discretise(gain * shape, 0.05, order=5, band=(0, 15)).report.error for gain in (1, 1 + 1e-13, 7)
    ]
    assert max(errors) < 1.02 * min(errors)
