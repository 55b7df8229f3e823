import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import ConvergenceWarning, InputError, StabilityWarning
from tangentia_loewner._pencil import has_rank_above, pencil_shape, truncated_svd
from tangentia_loewner._samples import Samples

OMEGA, UNSEEN = np.geomspace(0.05, 30, 60), np.geomspace(0.06, 29, 171)
seeds, sizes = st.integers(0, 10**6), st.integers(1, 4)


def table(system, omega=OMEGA):
    return tg.FrequencyData(omega, system.response(omega), dt=system.dt)


@given(
    seeds,
    st.integers(1, 8),
    sizes,
    sizes,
    st.sampled_from([0.0, 0.1]),
    st.sampled_from(["auto", "tangential", "block"]),
)
def test_recovers_order_response_and_feedthrough(seed, order, outputs, inputs, dt, directions):
    system = random_system(seed, order, outputs, inputs, dt=dt, feedthrough=seed % 2)
    found = tg.realise(table(system), directions=directions).system
    assert found.order == order
    assert relative_gap(found.response(UNSEEN), system.response(UNSEEN)) < 1e-9
    np.testing.assert_allclose(found.D, system.D, atol=1e-7)


@given(seeds, st.integers(1, 2))
def test_recovers_a_polynomial_part(seed, degree):
    coefficients = np.random.default_rng(seed).standard_normal((degree + 1, 2, 3))
    system = random_system(seed, 6, 2, 3) + tg.System.polynomial(list(coefficients))
    proper, found = tg.realise(table(system)).system.split_polynomial()
    assert proper.order == 6
    np.testing.assert_allclose(found, coefficients, atol=1e-6)


@pytest.mark.parametrize("rate", [1e-5, 1e11])
def test_units_of_channels_and_time_do_not_matter(rate):
    plain, sizes = random_system(0, 8), np.array([[1e7], [1e-6]])
    system = tg.System(rate * plain.A, rate * plain.B, sizes * plain.C)
    found = tg.realise(lambda s: system.evaluate(s)[0]).system
    assert found.order == 8
    assert relative_gap(found.response(rate * UNSEEN) / sizes, plain.response(UNSEEN)) < 1e-9


def test_delay_is_sampled_adaptively_and_comes_out_stable():
    result = tg.realise(lambda s: np.exp(-s) / (s + 1), band=(0.01, 200))
    omega = np.linspace(0.01, 200, 3000)
    error = relative_gap(result.system.response(omega).ravel(), np.exp(-1j * omega) / (1j * omega + 1))
    assert result.report.stable
    assert error < 1e-6
    assert error / 5 < result.report.error < 5 * error


def test_error_is_measured_on_frequencies_that_were_not_interpolated():
    result = tg.realise(lambda s: np.exp(-3 * s) / (s + 1), frequencies=[0.1, 1, 2, 3], max_order=4, order=4)
    assert result.report.held_out == 3
    assert result.report.error > 1e-4


@pytest.mark.filterwarnings("ignore::tangentia.errors.StabilityWarning")
def test_noise_shows_in_the_error_and_does_not_set_the_order():
    values = random_system(0, 6, 1, 1).response(omega := np.geomspace(0.05, 30, 200))
    report = tg.realise(
        tg.FrequencyData(omega, values + 1e-3 * np.random.default_rng(0).normal(size=values.shape))
    ).report
    assert report.held_out == 20
    assert 1e-4 < report.error < 1e-2
    assert report.order < 40


def test_few_frequencies_use_more_directions():
    system = random_system(0, 12, 4, 4)
    assert (
        relative_gap(
            tg.realise(table(system, OMEGA[10:50:6])).system.response(UNSEEN), system.response(UNSEEN)
        )
        < 1e-8
    )


def test_every_sample_is_used_when_the_order_needs_them_all():
    rates = np.arange(1.0, 20.0)
    system = tg.parallel(*(tg.as_system(([rate], [1, 0.2, rate**2])) for rate in rates))
    assert tg.realise(table(system, np.linspace(0.5, 20, 40))).system.order == 38


def test_long_table_is_interpolated_in_part_and_checked_on_the_rest():
    report = tg.realise(table(random_system(0), np.geomspace(0.01, 100, 5000))).report
    assert (report.order, report.samples, report.held_out) == (6, 1000, 4000)
    assert report.error < 1e-10


def test_zero_nyquist_negative_and_repeated_frequencies_are_ordinary():
    system = random_system(0, 4, dt=0.1)
    found = tg.realise(system, frequencies=[3, 0, -1, np.pi / 0.1, 3, 7, 12, -20]).system
    assert relative_gap(found.response(UNSEEN), system.response(UNSEEN)) < 1e-9
    with pytest.warns(StabilityWarning):
        assert tg.realise(lambda s: 1 / s - 1 / (s - 1), frequencies=np.arange(6)).system.order == 2


def test_true_instability_beyond_the_band_is_kept():
    with pytest.warns(StabilityWarning, match="tg.stabilise"):
        poles = tg.realise(lambda s: 1 / (s + 1) + 50 / (s - 50), frequencies=OMEGA).system.poles()
    np.testing.assert_allclose(np.sort(poles.real), [-1, 50])


@pytest.mark.parametrize("gain", [0.0, 2.0])
def test_constant_needs_no_state(gain):
    found = tg.realise(tg.FrequencyData([1, 2, 3, 4], [gain] * 4)).system
    assert (found.order, found.D[0, 0]) == (0, pytest.approx(gain))


@pytest.mark.filterwarnings("ignore::tangentia.errors.StabilityWarning")
def test_missed_tolerance_is_not_silent():
    with pytest.warns(ConvergenceWarning, match="Narrow the band"):
        assert not tg.realise(lambda s: np.exp(-s), band=(1, 500), max_frequencies=60).report.converged


@pytest.mark.parametrize("method", ["loewner", "stable-fit"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": [1]}, "too few points"),
        ({"frequencies": [1, 2], "order": 6}, "too few points"),
        ({"frequencies": [1, np.nan]}, "NaN"),
        ({"order": 7}, "above the model's"),
        ({"order": 2.5}, "whole number"),
        ({"band": (0, 50)}, "Nyquist"),
        ({"frequencies": [1, 2, 50]}, "Nyquist"),
    ],
)
def test_bad_input_is_named(method, options, message):
    with pytest.raises(InputError, match=message):
        tg.realise(random_system(0, 6, 1, 1, dt=0.1), method, **options)


def printed(values, digits):
    rounded = np.vectorize(lambda number: float(f"{number:.{digits}g}"))
    return rounded(values.real) + 1j * rounded(values.imag)


@pytest.mark.parametrize("digits", [8, 9, 10, 11, 12])
@pytest.mark.parametrize("count", [30, 200])
def test_the_last_digits_of_a_table_are_not_taken_for_states(digits, count):
    omega = np.linspace(1, 1000, count)
    values = printed(9e4 / (9e4 - omega**2 + 18j * omega), digits)
    result = tg.realise(tg.FrequencyData(omega, values))
    assert np.sort_complex(result.system.poles()) == pytest.approx(np.sort_complex(np.roots([1, 18, 9e4])))
    assert result.report.error < 10.0 ** (1 - digits) * 2


@pytest.mark.parametrize("digits", [9, 10, 11])
def test_nor_are_they_where_the_singular_values_have_no_gap(digits):
    def diffusion(omega):
        return np.exp(-np.sqrt(1j * omega))

    omega, between = np.geomspace(0.01, 100, 200), np.geomspace(0.011, 99, 77)
    model = tg.realise(tg.FrequencyData(omega, printed(diffusion(omega), digits))).system
    assert model.is_stable() and model.order < len(omega) / 3
    assert model.response(between).ravel() == pytest.approx(diffusion(between), abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"order": 4}])
def test_a_faint_mode_above_the_last_digit_is_kept(options):
    def modes(s):
        return 37**2 / (s**2 + 3.7 * s + 37**2) + 4e-8 * 910**2 / (s**2 + 36.4 * s + 910**2)

    omega = np.geomspace(1, 5000, 300)
    poles = tg.realise(tg.FrequencyData(omega, printed(modes(1j * omega), 9)), **options).system.poles()
    assert np.sort(np.abs(poles)) == pytest.approx([37, 37, 910, 910], rel=1e-2)


@pytest.mark.parametrize("shape", [(5, 3), (3, 5)])
def test_the_side_with_fewer_channels_gets_more_points(shape):
    # Alternating, 16 samples would give that side 48 rows.
    system = random_system(0, 12, *shape)
    samples = Samples.of(system, np.geomspace(0.1, 10, 16))
    assert pencil_shape(samples, 5) == (60, 60)
    assert pencil_shape(samples, 1) == (16, 16)


@pytest.mark.parametrize("shape", [(60, 40), (200, 330), (330, 200)])
@pytest.mark.parametrize("rank", [0, 1, 63, 64, 65, 200])
@pytest.mark.parametrize("is_local", [False, True])
def test_the_truncated_svd_finds_the_triples_that_a_matrix_was_made_of(shape, rank, is_local):
    rng, rank = np.random.default_rng(rank), min(rank, *shape)
    Y, X = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in shape)
    if is_local:  # each triple shows in one column alone
        X = np.eye(shape[1])[:, rng.permutation(shape[1])[:rank]]
    sigma, B = np.geomspace(1, 1e-9, rank), rng.standard_normal((shape[0], 3))
    projected, found, right = truncated_svd(Y * sigma @ X.T, B, 1e-13, 1000, rng)
    assert found == pytest.approx(sigma, abs=1e-14)
    assert right @ projected == pytest.approx(X @ Y.T @ B, abs=1e-5)


@pytest.mark.parametrize("rank", [10, 20, 21, 30])
def test_columns_prove_no_rank_that_a_matrix_lacks(rank):
    rng = np.random.default_rng(rank)
    matrix = rng.standard_normal((40, rank)) @ rng.standard_normal((rank, 30))
    assert has_rank_above(matrix, 20, 1e-13) == (rank > 20)
