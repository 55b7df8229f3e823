"""Transfer functions of high order, judged in exact arithmetic."""

from fractions import Fraction

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import tangentia as tg
from support import relative_gap
from tangentia.errors import InputError

seeds = st.integers(0, 10**6)


def exact_ratio(top, bottom, points):
    """top/bottom at each point, in rational arithmetic."""

    def value(coefficients, point):
        x, y, real, imaginary = Fraction(point.real), Fraction(point.imag), 0, 0
        for coefficient in coefficients:
            real, imaginary = real * x - imaginary * y + Fraction(coefficient), real * y + imaginary * x
        return real, imaginary

    def ratio(point):
        (a, b), (c, d) = value(top, point), value(bottom, point)
        return complex((a * c + b * d) / (c * c + d * d), (b * c - a * d) / (c * c + d * d))

    return np.array([ratio(point) for point in points])


def is_schur_stable(coefficients):
    """The Schur–Cohn test, in rational arithmetic."""
    row = [Fraction(each) for each in coefficients]
    while len(row) > 1 and abs(row[-1]) < abs(row[0]):
        row = [a - row[-1] / row[0] * b for a, b in zip(row[:-1], row[:0:-1], strict=True)]
    return len(row) == 1


def product(zeros, poles, gain, points):
    return gain * np.prod(points[:, None] - zeros, axis=1) / np.prod(points[:, None] - poles, axis=1)


def random_roots(rng, count, decades):
    sizes = 10.0 ** rng.uniform(-decades / 2, decades / 2, count)
    pairs = rng.integers(0, count // 2 + 1)
    upper = -sizes[:pairs] * np.exp(1j * rng.uniform(0.1, 1.5, pairs))
    return np.concatenate([upper, upper.conj(), -sizes[2 * pairs :]])


FILTERS = {
    "Butterworth": lambda order, **options: signal.butter(order, output="zpk", **options),
    "Chebyshev": lambda order, **options: signal.cheby1(order, 1, output="zpk", **options),
    "inverse Chebyshev": lambda order, **options: signal.cheby2(order, 60, output="zpk", **options),
}


@pytest.mark.parametrize("family", FILTERS)
@pytest.mark.parametrize(
    ("order", "options"),
    [
        (50, {"Wn": 1e-4, "analog": True}),
        (16, {"Wn": 1e9, "analog": True, "btype": "high"}),
        (40, {"Wn": 1e-3}),
        (12, {"Wn": [0.01, 0.02], "btype": "band"}),
    ],
)
def test_filter_given_by_its_roots_keeps_them(family, order, options):
    zeros, poles, gain = FILTERS[family](order, **options)
    analogue = "analog" in options
    system = tg.as_system(signal.ZerosPolesGain(zeros, poles, gain, **({} if analogue else {"dt": np.pi})))
    omega = np.mean(options["Wn"]) * np.geomspace(0.1, 10, 60)
    exact = product(zeros, poles, gain, 1j * omega if analogue else np.exp(1j * np.pi * omega))
    assert relative_gap(system.response(omega).ravel(), exact) < 1e-9
    assert system.is_stable()
    assert np.abs(system.poles()[:, None] - poles).min(axis=0).max() < 1e-14 * np.abs(poles).max()
    assert tg.hinf_norm(system) == pytest.approx(1, rel=1e-6)
    assert system.minimal().order == len(poles)


@pytest.mark.parametrize("order", [16, 31, 50])
def test_h2_norm_of_a_butterworth_filter_has_its_closed_form(order):
    system = tg.as_system(signal.butter(order, 1e3, analog=True))
    assert tg.h2_norm(system) ** 2 == pytest.approx(1e3 / (2 * order * np.sin(np.pi / 2 / order)), rel=1e-4)


@given(seeds, st.integers(0, 6), st.integers(0, 6))
def test_any_numbers_of_zeros_and_poles_are_taken(seed, n_zeros, n_poles):
    rng = np.random.default_rng(seed)
    zeros, poles, points = random_roots(rng, n_zeros, 1), random_roots(rng, n_poles, 1), np.array([0.3j, 2j])
    system = tg.as_system(signal.ZerosPolesGain(zeros, poles, -3.0))
    np.testing.assert_allclose(system.evaluate(points).ravel(), product(zeros, poles, -3, points), rtol=1e-8)
    assert system.is_proper() == (n_zeros <= n_poles)


@given(seeds, st.integers(1, 24), st.sampled_from([1e-6, 1.0, 1e9]))
def test_coefficients_give_their_exact_response(seed, order, rate):
    rng = np.random.default_rng(seed)
    top, bottom = (
        np.atleast_1d(np.poly(rate * random_roots(rng, count, 6)).real)
        for count in (rng.integers(order), order)
    )
    system, points = tg.as_system((top, bottom)), 1j * rate * np.geomspace(1e-4, 1e4, 9)
    assert relative_gap(system.evaluate(points).ravel(), exact_ratio(top, bottom, points)) < 1e-8
    assert system.is_stable()


@pytest.mark.parametrize(
    ("order", "corner"), [(4, 3e-4), (8, 0.01), (8, 0.003), (16, 0.1), (30, 0.1), (50, 0.4)]
)
@pytest.mark.parametrize("kind", ["low", "high"])
def test_discrete_coefficients_are_taken_exactly(order, corner, kind):
    top, bottom = signal.butter(order, corner, kind)
    system, points = tg.as_system((top, bottom), dt=1.0), np.exp(1j * corner * np.geomspace(0.1, 7, 12))
    assert relative_gap(system.evaluate(points).ravel(), exact_ratio(top, bottom, points)) < 1e-9
    assert system.is_stable() == is_schur_stable(bottom)


def test_repeated_poles_are_found_exactly():
    system = tg.as_system(([1], np.poly([-1] * 20 + [-2] * 3)))
    np.testing.assert_allclose(np.sort(system.poles().real), [-2] * 3 + [-1] * 20, rtol=1e-15)


@pytest.mark.parametrize(
    ("bottom", "dt", "count"),
    [
        (np.poly([1, 0.3, 0.999]), 0.1, 1),
        (np.poly([1, 1, 0.3, 0.9]), 0.1, 2),
        (np.poly([np.exp(0.01j), np.exp(-0.01j), 0.99]).real, 0.1, 2),
        (np.poly([0.3j, -0.3j, 0.3j, -0.3j, -0.7]).real, 0, 4),
        ([1, 2e6, 1e-5], 0, 1),
        ([1, 2, 1e-16, -1e-16], 0, 2),
        (np.poly([-1e-6, -1e6]), 0, 0),
    ],
)
def test_boundary_poles_survive_the_rounding_of_coefficients(bottom, dt, count):
    sides = tg.as_system(([1], bottom), dt=dt).pole_sides()
    assert ((sides == 0).sum(), (sides > 0).sum()) == (count, 0)


def test_long_moving_average_is_a_shift_register():
    taps = signal.firwin(301, 0.2)
    system = tg.as_system((taps, np.eye(1, 301)[0]), dt=1.0)
    assert not system.poles().any()
    assert system.response(0.5).item() == pytest.approx(signal.freqz(taps, worN=[0.5])[1].item(), rel=1e-12)


@pytest.mark.parametrize("method", ["balanced", "irka"])
def test_reduction_of_a_filter_near_one_reports_its_true_error(method):
    zeros, poles, gain = signal.cheby1(16, 1, 1e-3, output="zpk")
    result = tg.reduce(signal.ZerosPolesGain(zeros, poles, gain, dt=1.0), 12, method)
    omega = np.linspace(0, 1, 8001) ** 2 * 0.2
    exact = product(zeros, poles, gain, np.exp(1j * omega))
    miss = result.system.response(omega).ravel() - exact
    true = np.sqrt(np.trapezoid(abs(miss) ** 2, omega) / np.trapezoid(abs(exact) ** 2, omega))
    assert result.report.error == pytest.approx(true, rel=0.02)


@given(seeds, st.integers(1, 6))
def test_transfer_matrix_has_the_order_of_the_model_it_came_from(seed, order):
    rng = np.random.default_rng(seed)
    A, B, C = (
        rng.standard_normal((order, order)),
        rng.standard_normal((order, 2)),
        rng.standard_normal((3, order)),
    )
    columns = [signal.ss2tf(A, B, C, np.zeros((3, 2)), input=j) for j in range(2)]
    tops = [[top[i] for top, _ in columns] for i in range(3)]
    system = tg.as_system(control.tf(tops, [[bottom for _, bottom in columns]] * 3))
    points = np.array([0.5j, 3j])
    assert system.order == order
    assert relative_gap(system.evaluate(points), tg.System(A, B, C).evaluate(points)) < 1e-9


def test_roots_without_their_conjugates_are_refused():
    with pytest.raises(InputError, match="conjugate"):
        tg.as_system(signal.ZerosPolesGain([], [-1 + 1j, -1 - 2j], 1))
