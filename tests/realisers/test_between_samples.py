import runpy

import numpy as np
import pytest
from scipy import interpolate, signal

import tangentia as tg
from support import ROOT, random_system, relative_gap
from tangentia.errors import AccuracyWarning, ConvergenceWarning, InputError

OMEGA = np.geomspace(0.05, 30, 200)
rates = pytest.mark.parametrize("rate", [1e-6, 1.0, 1e9])


def with_noise(values, level):
    noise = np.random.default_rng(0).standard_normal((*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return values * (1 + level * noise)


def diffusive(rate=1.0):
    return tg.FrequencyData(rate * OMEGA, 1 / (1 + np.sqrt(1j * OMEGA)))


@rates
def test_tolerance_gives_the_lowest_order_that_meets_it(rate):
    data = diffusive(rate)
    found = tg.realise(data, "stable-fit", tolerance=1e-3).system
    errors = [
        np.linalg.norm(each.response(data.omega) - data.values) / np.linalg.norm(data.values)
        for each in (found, tg.realise(data, "stable-fit", order=found.order - 1).system)
    ]
    assert errors[0] <= 1e-3 < errors[1]


@pytest.mark.parametrize(
    ("options", "remedy"), [({}, "noise"), ({"order": 2}, "Raise the order"), ({"max_order": 1}, "max_order")]
)
def test_missed_tolerance_warns_and_does_not_fit_the_noise(options, remedy):
    data = tg.FrequencyData(OMEGA, with_noise(random_system(0, 4, 1, 1).response(OMEGA), 0.01))
    with pytest.warns(ConvergenceWarning, match=f"tolerance of 0.001 is missed.*{remedy}"):
        assert tg.realise(data, "stable-fit", tolerance=1e-3, **options).system.order <= 4
    with pytest.raises(InputError, match="tolerance"):
        tg.realise(data, "stable-fit", tolerance=0)


def test_stable_fit_at_its_cap_is_not_converged_unless_that_is_enough():
    data = tg.FrequencyData(OMEGA, with_noise(random_system(0, 6, 1, 1).response(OMEGA), 0.001))
    assert tg.realise(data, "stable-fit", max_order=6).report.converged
    with pytest.warns(ConvergenceWarning, match="max_order=2"):
        tg.realise(data, "stable-fit", max_order=2)


def test_clean_network_gets_few_states_and_stays_about_passive():
    network = pytest.importorskip("skrf.data").ring_slot
    found = tg.realise(tg.FrequencyData(2 * np.pi * network.f, network.s), "stable-fit").system
    assert found.order <= 10
    assert relative_gap(found.response(2 * np.pi * network.f), network.s) < 1e-5
    assert tg.hinf_norm(found) < 1.1


@pytest.mark.parametrize(
    "order, scale", [(10, 1), (11, 1), (11, 1 + 1e-13), (11, 1 + 2e-13), (12, 1), (24, 1)]
)
def test_spare_poles_raise_no_peak_outside_the_band(order, scale):
    """Where a spare pole goes depends on rounding: it may be a slow real one, whose peak is at zero."""
    network = pytest.importorskip("skrf.data").ring_slot
    data = tg.FrequencyData(2 * np.pi * network.f, scale * network.s)
    assert tg.hinf_norm(tg.realise(data, "stable-fit", order=order)) < 3


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_true_resonance_past_the_band_is_kept(noise):
    system = tg.as_system(([1], [1, 1])) + tg.as_system(([100], [1, 0.6, 33**2]))
    found = tg.realise(tg.FrequencyData(OMEGA, with_noise(system.response(OMEGA), noise)), "stable-fit")
    assert tg.hinf_norm(found) == pytest.approx(tg.hinf_norm(system), rel=0.05)


@rates
@pytest.mark.parametrize("discrete", [False, True])
def test_default_fit_follows_a_roll_off_of_100_decibels(rate, discrete):
    omega, dt = np.geomspace(0.05, 20, 150), 0.05 * discrete
    if discrete:
        exact = signal.freqz_zpk(*signal.butter(4, dt / np.pi, output="zpk"), omega * dt)[1]
    else:
        exact = signal.freqs_zpk(*signal.butter(4, 1, analog=True, output="zpk"), omega)[1]
    result = tg.realise(tg.FrequencyData(rate * omega, with_noise(exact, 0.03), dt=dt / rate), "stable-fit")
    assert np.abs(20 * np.log10(np.abs(result.system.response(rate * omega).ravel() / exact))).max() < 0.5
    assert result.system.order <= 6


def test_stable_imitation_of_an_integrator_is_said():
    with pytest.warns(AccuracyWarning, match="integrator"):
        assert tg.realise(lambda s: np.exp(-s / 50) / (s * (s + 1)), "stable-fit", OMEGA).report.stable


@rates
@pytest.mark.filterwarnings("ignore::tangentia.errors.ConvergenceWarning")
def test_smooth_table_that_is_not_rational_gets_a_small_stable_model(rate):
    knots, omega, dense = np.linspace(0, 20, 25), np.linspace(0.1, 20, 200), np.linspace(0.1, 20, 1500)
    spline = interpolate.CubicSpline(knots, np.exp(-0.3j * knots))

    def exact(omega):
        return spline(omega) / (9 - omega**2 + 0.6j * omega)

    result = tg.realise(tg.FrequencyData(rate * omega, exact(omega)))
    error = relative_gap(result.system.response(rate * dense).ravel(), exact(dense))
    assert result.report.stable
    assert result.system.order <= 30
    assert error < min(1e-3, 2 * result.report.error)


@pytest.mark.filterwarnings("ignore::tangentia.errors.ConvergenceWarning")
def test_dc3_table_gives_a_usable_model():
    tabulated = runpy.run_path(ROOT / "benchmarks" / "models.py")["dc3_table"]
    table, dense = (tabulated(np.linspace(0.1, 119, count))[[0, 6, 7], 0] for count in (200, 700))
    found = tg.stabilise(tg.realise(table)).system
    missed = np.abs(found.response(dense.omega) - dense.values).max(axis=0)
    assert found.order <= 80
    assert (missed < 0.02 * np.abs(dense.values).max(axis=0)).all()


def test_rounded_table_is_not_interpolated_digit_for_digit():
    system = random_system(0, 3, 1, 1)
    found = tg.realise(tg.FrequencyData(OMEGA, system.response(OMEGA).round(5))).system
    assert (found.order, found.is_stable()) == (3, True)


@rates
def test_internal_delay_is_followed_without_spurious_poles(rate):
    def exact(s):
        return 1 / (s / rate + 1 + 0.9 * np.exp(-3 * s / rate))

    result, omega = tg.realise(exact, band=(0.01 * rate, 100 * rate)), rate * np.linspace(0.01, 100, 5000)
    assert (result.report.stable, result.report.converged) == (True, True)
    assert relative_gap(result.system.response(omega).ravel(), exact(1j * omega)) < 1e-6


@pytest.mark.filterwarnings("ignore::tangentia.errors.StabilityWarning")
@pytest.mark.parametrize(
    "options", [{"max_order": 4}, {"max_frequencies": 5}, {"order": 4, "tolerance": 1e-6}]
)
def test_loewner_at_a_cap_or_off_its_tolerance_is_not_converged(options):
    with pytest.warns(ConvergenceWarning):
        report = tg.realise(
            tg.FrequencyData(OMEGA, random_system(0, 12, 1, 1).response(OMEGA)), **options
        ).report
    assert not report.converged
    assert report.error > 1e-6
