import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import AccuracyWarning, InputError, StabilityWarning, UnsupportedError

s = ct.tf("s")
POINTS = np.array([0.3 + 1.1j, -1.4 + 0.2j, 2.0])
SCIPY_NAMES = {"zoh": "zoh", "foh": "foh", "tustin": "bilinear", "backward": "backward_diff"}


@given(st.sampled_from(list(SCIPY_NAMES)), st.integers(0, 999), st.integers(1, 6), st.floats(0.01, 0.3))
def test_rules_agree_with_scipy(method, seed, order, dt):
    K = random_system(seed, order, 2, 3, feedthrough=True)
    expected = signal.cont2discrete((K.A, K.B, K.C, K.D), dt, SCIPY_NAMES[method])[:4]
    found = tg.discretise(K, dt, method).system
    assert relative_gap(found.evaluate(POINTS), tg.System(*expected, dt=dt).evaluate(POINTS)) < 1e-10


def test_known_errors_of_zoh_and_tustin(references):
    for K, dt, zoh, tustin, _ in references:
        assert 100 * tg.discretise(K, dt, "zoh").report.error == pytest.approx(zoh, abs=0.005)
        assert 100 * tg.discretise(K, dt, "tustin").report.error == pytest.approx(tustin, abs=0.005)


def test_prewarping_is_exact_at_its_frequency():
    notch = tg.as_system((s**2 + 0.4 * s + 400) / (s**2 + 20 * s + 400))
    found = tg.discretise(notch, 0.05, "tustin", prewarp=20).system
    assert relative_gap(found.response(20.0), notch.response(20.0)) < 1e-12


@pytest.mark.parametrize("method", SCIPY_NAMES)
def test_static_gains_and_names_pass_through(method):
    K = tg.System.static([[1.0, -2.0]], inputs=["pitch", "rate"], outputs="elevator")
    result = tg.discretise(K, 0.1, method)
    assert result.system.D.tolist() == [[1.0, -2.0]]
    assert result.system.inputs == K.inputs
    assert result.report.error == pytest.approx(np.hypot(1, 2 / np.pi))


def test_backward_samples_an_ideal_pid():
    found = tg.discretise(2 + 3 / s + 0.5 * s, 0.1, "backward").system
    difference = (POINTS - 1) / (0.1 * POINTS)
    assert found.order == 2
    assert relative_gap(found.evaluate(POINTS).ravel(), 2 + 3 / difference + 0.5 * difference) < 1e-12


def test_a_derivative_of_low_rank_takes_one_state():
    K = tg.System.polynomial([np.eye(2), np.outer([1e6, 2.0], [1.0, 1e-3])])
    found = tg.discretise(K, 0.1, "backward").system
    assert found.order == 1
    assert np.allclose(found.evaluate(POINTS), K.evaluate((POINTS - 1) / (0.1 * POINTS)), rtol=1e-9, atol=0)


def test_tustin_of_a_derivative_rings_and_says_so():
    with pytest.warns(StabilityWarning), pytest.warns(AccuracyWarning, match="no bound"):
        result = tg.discretise(1 + s, 0.1, "tustin")
    assert result.report.error == np.inf


def test_an_integrator_does_not_excuse_that_ringing():
    with pytest.warns(AccuracyWarning, match="undamped pole at 31.42 rad/s"):
        tg.discretise(3 + 5 / s + 0.02 * s, 0.1, "tustin")


def test_delays_become_whole_periods_with_a_warning():
    K = tg.as_system(1 / (s + 1))
    plain = tg.discretise(K, 0.1, "tustin").system.evaluate(POINTS).ravel()
    exact = tg.discretise(K.delayed(inputs=0.2), 0.1, "tustin")
    with pytest.warns(AccuracyWarning, match="rounded"):
        rounded = tg.discretise(K.delayed(inputs=0.23), 0.1, "tustin")
    for result in (exact, rounded):
        assert relative_gap(result.system.evaluate(POINTS).ravel(), plain / POINTS**2) < 1e-12
    assert not exact.report.notes


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("side", ["inputs", "outputs"])
def test_zoh_samples_a_fractional_delay_exactly(rate, side):
    plant = tg.System(-3 * rate, 3 * rate, 1).delayed(**{side: 0.2371 / rate})
    late, whole = np.exp(-3 * (0.3 - 0.2371)), np.exp(-0.3)
    expected = ((1 - late) * POINTS + late - whole) / (POINTS - whole) / POINTS**3
    found = tg.discretise(plant, 0.1 / rate, "zoh").system
    assert relative_gap(found.evaluate(POINTS).ravel(), expected) < 1e-10


def test_zoh_is_exact_with_a_delay_between_two_lags():
    first, second = tg.as_system(2 / (s + 2)), tg.as_system(1 / (s + 1))
    found = tg.discretise(second * first.delayed(outputs=0.13), 0.1, "zoh").system
    time = np.maximum(0.1 * np.arange(30) - 0.13, 0)
    steps = signal.dlsim((found.A, found.B, found.C, found.D, 0.1), np.ones(30))[1].ravel()
    assert np.abs(steps - (1 - np.exp(-time)) ** 2).max() < 1e-6


@pytest.mark.parametrize(
    ("controller", "method", "options", "error", "words"),
    [
        (1 + s, "zoh", {}, UnsupportedError, "improper"),
        (lambda s: 1 / (s + 1), "tustin", {}, UnsupportedError, "needs state-space matrices"),
        (1 / (s + 1) ** 2, "foh", {"order": 1}, InputError, "gives 2 states"),
        (1 / (s + 1), "tustin", {"prewarp": 40}, InputError, "Nyquist"),
        (1 / (s + 1), "tustin", {"prewarp": -1}, InputError, "prewarp"),
        (1 / (s - 20), "tustin", {}, InputError, "to infinity"),
        (tg.System.static(1.0).delayed(inputs=1e4), "zoh", {}, InputError, "buffer"),
    ],
)
def test_refusals_name_the_cause(controller, method, options, error, words):
    with pytest.raises(error, match=words):
        tg.discretise(controller, 0.1, method, **options)
