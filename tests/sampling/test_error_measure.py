import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
from support import random_system
from tangentia.errors import InputError

s = ct.tf("s")
LOW_PASS = tg.as_system(100 / (s**2 + 14 * s + 100))


def by_tustin(controller, dt=0.1, **options):
    return tg.discretise(controller, dt, "tustin", **options).system


@settings(max_examples=10)
@given(seed=st.integers(0, 999), dt=st.floats(0.05, 1.0), delay=st.floats(0, 0.5), top=st.floats(0.2, 1))
def test_it_is_the_maximum_of_the_definition(grid_error, seed, dt, delay, top):
    K = random_system(seed, 5, 2, 1, feedthrough=seed % 2)
    discrete = by_tustin(K, dt)
    found = tg.discretisation_error(K, discrete, (0, top * np.pi / dt), delay=delay).error
    assert found == pytest.approx(grid_error(K, discrete, top=top, delay=delay), rel=1e-5)


@pytest.mark.parametrize("angle", [np.pi, 1.2345])
def test_a_nearly_cancelled_pole_cannot_hide(angle):
    fair, radius = tg.discretise(LOW_PASS, 0.1, "foh").system, 1 - 1e-6
    turn = radius * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    report = tg.discretisation_error(LOW_PASS, fair + tg.System(turn, [[2e-5], [0]], [[1, 0]], dt=0.1))
    assert report.error > 5
    assert report.frequency == pytest.approx(10 * angle, rel=1e-4)


def test_an_integrator_is_judged_by_its_own_gain():
    # Behind the hold, h·z/(z − 1) is exactly 1/s, and h/(z − 1) is that a period late.
    exact, late = (tg.System([[1]], [[0.1]], [[1]], D, dt=0.1) for D in (0.1, 0.0))
    assert tg.discretisation_error(1 / s, exact).error < 1e-9
    assert tg.discretisation_error(1 / s, late).error == pytest.approx(2 * np.sin(0.05 * np.pi))
    assert tg.discretisation_error(1 / s, 1.25 * exact).error == pytest.approx(0.25)


def test_every_form_of_a_controller_has_the_same_error():
    K = tg.as_system((2 + 3 / s) / (0.2 * s + 1))
    omega, discrete = np.geomspace(0.01, 100, 2000), by_tustin(K)
    expected = tg.discretisation_error(K, discrete).error
    function = tg.discretisation_error(lambda s: (2 + 3 / s) / (0.2 * s + 1), discrete)
    table = tg.discretisation_error(tg.FrequencyData(omega, K.response(omega)), discrete)
    assert function.error == pytest.approx(expected, rel=1e-6)
    assert table.error == pytest.approx(expected, rel=1e-2)
    assert table.estimated


def test_an_undamped_pole_that_moves_is_infinitely_wrong():
    resonant = 1 + 5 * s / (s**2 + 25)
    with pytest.warns(tg.errors.AccuracyWarning, match="no bound"):
        assert tg.discretisation_error(resonant, by_tustin(resonant)).error == np.inf
    assert tg.discretisation_error(resonant, by_tustin(resonant, prewarp=5)).error < 1


def test_a_table_is_read_at_the_nyquist_frequency_and_no_further_than_it_goes():
    omega, discrete = np.geomspace(0.1, 100, 60), tg.System.static(1.0, dt=0.1)
    whole, short = (tg.FrequencyData(w, np.ones(len(w))) for w in (omega, omega[:40]))
    assert tg.discretisation_error(whole, discrete).error == pytest.approx(np.hypot(1, 2 / np.pi))
    assert tg.discretisation_error(short, discrete).band == (0, omega[39])


def test_a_weight_multiplies_the_error_and_the_gain():
    weight, discrete = tg.as_system(7 / (s + 2)), by_tustin(LOW_PASS)
    omega = np.linspace(1e-6, 10 * np.pi, 50001)
    hold = (1 - np.exp(-0.1j * omega)) / (0.1j * omega)
    W, K, Kd = (each.response(omega).ravel() for each in (weight, LOW_PASS, discrete))
    expected = np.abs(W * (K - hold * Kd)).max() / np.abs(W * K).max()
    pairs = np.column_stack([omega, np.abs(W)])[::50].tolist()
    for form in (weight, lambda s: 1 / (s + 2), pairs):
        assert tg.discretisation_error(LOW_PASS, discrete, weight=form).error == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((LOW_PASS, LOW_PASS), {}, "discrete one"),
        ((LOW_PASS, tg.System.static(np.eye(2), dt=0.1)), {}, "same outputs"),
        ((LOW_PASS, tg.System.static(1.0, dt=0.1), (0, 40)), {}, "Nyquist"),
        ((LOW_PASS, tg.System.static(1.0, dt=0.1)), {"weight": [1, 2, 3]}, "pairs"),
        ((LOW_PASS, tg.System.static(1.0, dt=0.1)), {"weight": tg.System.static(np.eye(2))}, "SISO"),
        ((LOW_PASS, tg.System.static(1.0, dt=0.1)), {"delay": -1}, "delay"),
    ],
)
def test_bad_input_is_named(arguments, options, words):
    with pytest.raises(InputError, match=words):
        tg.discretisation_error(*arguments, **options)
