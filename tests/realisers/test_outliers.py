import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import AccuracyWarning

OMEGA, DENSE = np.geomspace(0.05, 30, 120), np.geomspace(0.05, 30, 1500)
methods = pytest.mark.parametrize("method", ["stable-fit", "loewner"])


def with_noise(values, level, seed=0):
    noise = np.random.default_rng(seed).standard_normal((*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return values * (1 + level * noise)


def resonant(omega, top, damping):
    s = 1j * omega
    return 1 / (s + 1) + 0.1 * top**2 / (s**2 + 2 * damping * top * s + top**2)


def without_outliers(omega, values, method, dt=0.0, **options):
    with pytest.warns(AccuracyWarning, match="Left out"):
        return tg.realise(tg.FrequencyData(omega, values, dt=dt), method, **options)


@methods
@settings(max_examples=10)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0.0, 0.1]),
    st.sampled_from([1e-6, 1.0, 1e9]),
    st.dictionaries(st.integers(0, 119), st.sampled_from([0, -1, 1.001, 2, 1e6]), min_size=1, max_size=3),
)
def test_faults_in_one_channel_of_exact_data_leave_no_trace(method, seed, dt, rate, faults):
    system = random_system(seed, 5, 2, 2, dt=dt)
    values = system.response(OMEGA)
    for index, factor in faults.items():
        values[index, index % 2, 0] *= factor
    result = without_outliers(rate * OMEGA, values, method, dt / rate)
    assert result.report.outliers == tuple(rate * OMEGA[sorted(faults)])
    assert result.system.order == 5
    assert relative_gap(result.system.response(rate * DENSE), system.response(DENSE)) < 1e-7


@methods
@pytest.mark.parametrize(
    ("where", "factor"), [([20], 2), ([86], 2), ([88], -1), ([115], 1.4), ([50, 51], 3), ([0, 119], 0)]
)
def test_faults_in_noisy_data_on_a_slope_or_a_resonance_are_named(method, where, factor):
    values = with_noise(resonant(OMEGA, OMEGA[86], 0.08), 0.01)
    values[where] *= factor
    result = without_outliers(OMEGA, values, method)
    assert result.report.outliers == tuple(OMEGA[where])
    assert f"{OMEGA[where[0]]:.6g}" in result.report.cautions[0]
    assert relative_gap(result.system.response(DENSE).ravel(), resonant(DENSE, OMEGA[86], 0.08)) < 0.02


@methods
@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("top", [OMEGA[70], 1.0003 * OMEGA[73], 1.02 * OMEGA[72]])
def test_resonance_far_narrower_than_the_gaps_is_no_outlier(method, noise, top):
    result = tg.realise(tg.FrequencyData(OMEGA, with_noise(resonant(OMEGA, top, 1e-3), noise)), method)
    assert result.report.outliers == ()
    assert np.abs(result.system.poles() - 1j * top).min() < 2e-3 * top


@methods
def test_low_order_misses_a_resonance_but_blames_only_the_fault(method):
    values = resonant(OMEGA, OMEGA[70], 0.02) + 1e-2 * resonant(OMEGA, OMEGA[100], 1e-3)
    values[30] *= 2
    assert without_outliers(OMEGA, values, method, order=3).report.outliers == (OMEGA[30],)


@methods
@pytest.mark.filterwarnings("ignore::tangentia.errors.TangentiaWarning")
def test_outliers_can_be_kept(method):
    values = resonant(OMEGA, 3.0, 0.1)
    values[30] *= 2
    result = tg.realise(tg.FrequencyData(OMEGA, values), method, keep_outliers=True)
    assert result.report.outliers == ()
    missed = np.abs(result.system.response(OMEGA).ravel() - values)
    assert result.report.error >= 0.99 * np.linalg.norm(missed) / np.linalg.norm(values) - 1e-6
