"""An interpolated integrator is one exactly, whichever way rounding falls."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tangentia as tg


@pytest.mark.filterwarnings("ignore::tangentia.errors.StabilityWarning")
@given(st.floats(-6, 9), st.floats(0.01, 1), st.integers(1, 2))
def test_integrators_are_exact(decades, delay, count):
    rate, s = 10**decades, 1j * np.geomspace(0.01, 30, 150)
    table = tg.FrequencyData(rate * s.imag, np.exp(-delay * s) / (s + 2) / s**count)
    assert (tg.realise(table).system.poles() == 0).sum() == count


def test_a_slow_pole_that_the_samples_show_stays():
    s = 1j * np.geomspace(0.01, 30, 150)
    poles = tg.realise(tg.FrequencyData(s.imag, 1 / (s + 2) / (s + 1e-8))).system.poles()
    assert poles.real.max() == pytest.approx(-1e-8, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_stable_fit_of_a_noisy_integrator_says_so(seed):
    s, rng = 1j * np.geomspace(0.1, 30, 100), np.random.default_rng(seed)
    values = (1 + 0.01 * (rng.standard_normal(100) + 1j * rng.standard_normal(100))) / (s + 2) / s
    with pytest.warns(tg.errors.AccuracyWarning, match="integrator"):
        tg.realise(tg.FrequencyData(s.imag, values), "stable-fit")
