import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, io

import tangentia as tg
from support import benchmark_model, data_file, random_system
from tangentia.errors import InputError
from tangentia.numerics import balancing_projection, gramian_factor

seeds, clocks = st.integers(0, 10**6), st.sampled_from([0.0, 0.1])


@given(seeds, st.integers(1, 14), clocks, st.integers(0, 1), st.booleans())
def test_linf_norm_agrees_with_slycot(seed, order, dt, unstable, feedthrough):
    pytest.importorskip("slycot")
    system = random_system(seed, order, 2, 3, dt=dt, unstable=unstable, feedthrough=feedthrough)
    expected = control.linfnorm(system.to_control(), 1e-12)[0]
    assert tg.linf_norm(system) == pytest.approx(expected, rel=1e-8)
    assert tg.hinf_norm(system) == (np.inf if unstable else pytest.approx(expected, rel=1e-8))


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e11])
def test_peak_too_narrow_for_any_grid(scale):
    zeta = 1e-7
    system = tg.System(scale * np.array([[0, 1], [-1, -2 * zeta]]), [0, scale], [1, 0])
    assert tg.hinf_norm(system) == pytest.approx(1 / (2 * zeta), rel=1e-8)


@given(seeds, clocks)
def test_norms_in_a_band_agree_with_quadrature_and_a_grid(seed, dt):
    system = random_system(seed, 5, dt=dt, feedthrough=True)
    omega = np.linspace(1, 4, 4001)
    values = system.response(omega)
    energy = integrate.simpson((np.abs(values) ** 2).sum(axis=(1, 2)), x=omega) * (dt or 1) / np.pi
    assert tg.h2_norm(system, (1, 4)) == pytest.approx(np.sqrt(energy), rel=1e-8)
    assert tg.linf_norm(system, (1, 4)) == pytest.approx(np.linalg.svd(values)[1].max(), rel=1e-5)


@given(seeds, clocks)
def test_h2_norm_agrees_with_pymor_and_with_its_bands(seed, dt):
    system = random_system(seed, 7, dt=dt, feedthrough=bool(dt))
    assert tg.h2_norm(system) == pytest.approx(system.to_pymor().h2_norm(), rel=1e-9)
    parts = tg.h2_norm(system, (0, 2)), tg.h2_norm(system, (2, np.pi / dt if dt else np.inf))
    assert np.hypot(*parts) == pytest.approx(tg.h2_norm(system), rel=1e-9)


def test_h2_norm_resolves_a_tiny_difference():
    system = random_system(0, 10)
    assert tg.h2_norm(system * (1 + 1e-11) - system) == pytest.approx(1e-11 * tg.h2_norm(system), rel=1e-3)


def test_infinite_norms_and_their_finite_bands():
    integrator, slope = tg.System(0, 1, 1), tg.System.polynomial([1, 1])
    assert tg.h2_norm(integrator) == tg.linf_norm(integrator) == tg.linf_norm(slope) == np.inf
    assert tg.h2_norm(tg.System(-1, 1, 1, 1)) == np.inf
    assert tg.linf_norm(integrator, (2, 5)) == pytest.approx(0.5)
    assert tg.h2_norm(integrator, (2, 5)) == pytest.approx(np.sqrt(0.3 / np.pi))
    assert tg.linf_norm(slope, (0, 3)) == pytest.approx(np.sqrt(10))
    assert tg.linf_norm(tg.System.polynomial([1, 1], dt=1.0)) == pytest.approx(2)


def test_hidden_and_cancelled_integrators_do_not_count():
    lag = tg.System(-1, 1, 1)
    assert tg.hinf_norm(tg.System([[-1, 0], [1, 0]], [1, 0], [1, 0])) == pytest.approx(1)
    assert tg.h2_norm((lag + tg.System(0, 1, 1)) - tg.System(0, 1, 1)) == pytest.approx(np.sqrt(0.5))


def test_hankel_values_match_the_published_ones():
    system = benchmark_model("building").standard()
    values = balancing_projection(gramian_factor(system.A, system.B), gramian_factor(system.A.T, system.C.T))[
        2
    ]
    np.testing.assert_allclose(values, io.loadmat(data_file("mor/building.mat"))["hsv"].ravel(), rtol=1e-6)


@pytest.mark.parametrize(
    ("band", "message"), [((0, 40), "Nyquist"), ((3, 1), "low < high"), (5, "low < high")]
)
def test_bad_bands_are_named(band, message):
    with pytest.raises(InputError, match=message):
        tg.h2_norm(random_system(0, dt=0.1), band)


@pytest.mark.parametrize("excess", [1e-3, 1e-7])
def test_the_higher_of_two_almost_equal_peaks_is_found(excess):
    def mode(rate, damping, height):
        A = rate * np.array([[0, 1], [-1, -2 * damping]])
        return tg.System(A, [0, rate], [0, 2 * damping * height])

    system = tg.append(mode(1.0, 0.3, 1.0), mode(37.0, 1e-5, 1 + excess), mode(900.0, 0.01, 1.0))
    assert tg.hinf_norm(system) == pytest.approx(1 + excess, rel=1e-9)


def test_a_band_without_end_stops_at_the_nyquist_frequency():
    alternating = tg.System(-0.5, 1, 1, dt=0.1)
    assert tg.hinf_norm(alternating, (10, np.inf)) == pytest.approx(2)
    with pytest.raises(InputError, match="Nyquist"):
        tg.hinf_norm(alternating, (40, np.inf))
