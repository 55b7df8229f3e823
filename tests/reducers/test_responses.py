"""Reducing delayed models, functions and tables: the report against quadrature of the closed form."""

import numpy as np
import pytest

import tangentia as tg
from support import benchmark_model, random_system, solved_response
from tangentia.errors import AccuracyWarning, ConvergenceWarning, InputError

OMEGA = np.r_[np.arange(0.005, 300, 0.05), np.geomspace(300, 1e7, 3000)]


def true_error(function, result, rate=1.0, kept=np.zeros_like):
    s = 1j * rate * OMEGA[OMEGA * rate <= (result.report.band or (0, np.inf))[1]]
    missed = function(s) - solved_response(result.system, s)[:, 0, 0]
    error, size = (np.trapezoid(np.abs(each) ** 2, s.imag) for each in (missed, function(s) - kept(s)))
    return np.sqrt(error / size)


@pytest.mark.parametrize(("rate", "delay", "most"), [(1.0, 1.0, 0.2), (1e-6, 0.01, 0.021), (1e9, 0.1, 0.07)])
def test_the_tail_of_a_delay_counts(rate, delay, most):
    def function(s):
        return np.exp(-delay * s / rate) / (s / rate + 1)

    result = tg.reduce(function, 8)
    assert result.report.error == pytest.approx(true_error(function, result, rate), rel=0.03)
    assert result.report.error < most


def test_a_tolerance_is_met_or_refused():
    lag = tg.as_system(([1], [1, 1]))
    result = tg.reduce(lag.delayed(inputs=1.0), tolerance=0.3)
    assert true_error(lambda s: np.exp(-s) / (s + 1), result) <= 0.3
    omega = np.geomspace(0.1, 10, 80)
    noisy = lag.response(omega) + 0.01 * np.random.default_rng(0).standard_normal((80, 1, 1))
    with pytest.raises(InputError, match="No order reaches"):
        tg.reduce(tg.FrequencyData(omega, noisy), tolerance=1e-4)


@pytest.mark.parametrize("integrators", [1, 2])
@pytest.mark.parametrize("delay", [0.1, 1.0])
def test_integrators_behind_a_delay_are_kept_exactly(integrators, delay):
    plant = tg.as_system(([1], [1, 2, *[0] * integrators])).delayed(inputs=delay)
    small = tg.reduce(plant, 6).system
    assert (small.poles() == 0).sum() == integrators
    s = np.array([1e-3j, 0.3j / delay])
    np.testing.assert_allclose(
        small.evaluate(s).ravel(), np.exp(-delay * s) / s**integrators / (s + 2), rtol=0.02
    )


def test_a_delayed_loop_that_is_stable_gets_a_stable_model():
    def function(s):
        return 1 / (s + 1 + 0.7 * np.exp(-s))

    result = tg.reduce(function, 6)
    assert result.report.stable
    assert result.report.error == pytest.approx(true_error(function, result), rel=0.05)


def test_a_feedthrough_is_the_sources_own():
    result = tg.reduce(lambda s: 2 + np.exp(-s) / (s + 1) ** 2, 6)
    assert result.system.D.item() == pytest.approx(2, rel=1e-9)


def test_a_source_that_does_not_roll_off_gets_a_band_and_a_warning():
    def function(s):
        return np.exp(-s) * (s + 2) / (s + 1)

    with pytest.warns(AccuracyWarning, match="does not roll off"):
        result = tg.reduce(function, 6)
    assert result.report.error == pytest.approx(true_error(function, result), rel=0.05)


def test_a_table_is_judged_on_its_samples():
    omega = np.geomspace(0.1, 30, 300)
    values = random_system(0, 8).response(omega)
    result = tg.reduce(tg.FrequencyData(omega, values), 4)
    missed = solved_response(result.system, 1j * omega) - values
    error, size = (np.trapezoid((np.abs(each) ** 2).sum(axis=(1, 2)), omega) for each in (missed, values))
    assert result.report.band == pytest.approx((0.1, 30))
    assert result.report.error == pytest.approx(np.sqrt(error / size), rel=1e-4)


def test_tf_irka_says_when_it_falls_back():
    omega = np.geomspace(0.1, 30, 100)
    with pytest.warns(ConvergenceWarning, match="not interpolated"):
        tg.reduce(tg.FrequencyData(omega, random_system(0, 8).response(omega)), 4, "tf-irka")


def test_tf_irka_reaches_a_fixed_point_that_repels():
    poles = (result := tg.reduce(lambda s: np.exp(-s) / (s + 1), 6, "tf-irka")).system.poles()
    np.testing.assert_allclose(result.system.evaluate(-poles).ravel(), np.exp(poles) / (1 - poles), rtol=1e-4)


def test_a_breakdown_of_fl_istia_is_not_converged(monkeypatch):
    monkeypatch.setattr(
        "tangentia_h2._model._target.Target.observability", lambda self, norm: np.full(self.A.shape, np.nan)
    )
    with pytest.warns(ConvergenceWarning, match="broke down"):
        assert not tg.reduce(random_system(0, 12), 4, "fl-istia", band=(0, 2)).report.converged


def test_fl_istia_improves_on_all_its_starts():
    beam, band = benchmark_model("beam"), (0, 10)

    def error(method, **options):
        return tg.h2_norm(beam - tg.reduce(beam, 10, method, **options).system, band) / tg.h2_norm(beam, band)

    # A separate implementation reaches 0.00779 from the paper's start alone.
    assert error("fl-istia", band=band) == pytest.approx(0.007284, rel=1e-3)
    assert min(error("irka"), error("balanced", band=band)) > 0.00779


@pytest.mark.parametrize("seed", range(3))
def test_a_band_leaves_the_static_gain_modest_or_says_not(seed):
    rng = np.random.default_rng(seed)
    modes = (tg.as_system(([rng.normal() * w], [1, 0.01 * w, w * w])) for w in np.geomspace(1, 300, 20))
    system = tg.parallel(tg.System(-2, 1, 1), *modes)
    result = tg.reduce(system, 16, "darpo", band=(20, 100))
    full, small = (each.response(0).real.item() for each in (system, result.system))
    assert abs(small - full) <= 1.2 * abs(full) or "static gain" in " ".join(result.report.weak_spots)
    assert abs(small) < 10 * abs(full)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_d_that_is_cancelled_in_the_band_does_not_flatter_the_error(as_function):
    def function(s):
        return s**3 / (s + 100) ** 3 * (1 + 20 / (s * s + 0.4 * s + 25))

    system = tg.from_zpk([0, 0, 0], [-100] * 3, 1) * tg.as_system(([1, 0.4, 45], [1, 0.4, 25]))
    result = tg.reduce(function if as_function else system, 3, "balanced", band=(0, 10))
    assert result.report.claimed is None
    assert result.report.error == pytest.approx(true_error(function, result), rel=0.03)
