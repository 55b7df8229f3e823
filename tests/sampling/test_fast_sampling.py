"""Dynamics far below the Nyquist frequency are neither moved nor overlooked."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg

s = ct.tf("s")
LAWS = {
    "undamped pair": 1 / (s**3 + s),
    "lag": 1 / (s + 1),
    "fourfold lag": 1 / (s + 1) ** 4,
    "high-pass": s**2 / (s**2 + 1.4 * s + 1),
    "notch": (s**2 + 0.2 * s + 1) / (s**2 + s + 1),
    "unstable": 1 / (s - 1) / (s + 2),
}


@pytest.mark.parametrize("dt", [1e-6, 3e-8])
@pytest.mark.parametrize("name", LAWS)
def test_slow_dynamics_are_kept(name, dt):
    omega = np.array([0.1, 0.9, 1.1, 10])
    found = tg.discretise(LAWS[name], dt).system.response(omega).ravel()
    assert found == pytest.approx(LAWS[name](1j * omega), rel=3e-3)


@settings(max_examples=10)
@given(st.floats(-8, -3), st.floats(-6, 9))
def test_the_measure_sees_slow_dynamics(slowness, scale):
    dt, step = 10.0**-scale, 10.0**slowness
    rate = step / dt

    def error(controller, *matrices):
        return tg.discretisation_error(controller, tg.System(*matrices, dt=dt)).error

    lag = tg.System(-rate, rate, 1)
    for form in (lag, lambda s: rate / (s + rate)):
        # With its pole twice as fast the static gain is halved, and with its pole at 1 it is unbounded.
        assert error(form, 1 - 2 * step, step, 1) == pytest.approx(0.5, rel=1e-6)
        assert error(form, 1, step, 1) == np.inf
    # A resonance with twice its damping has half its peak.
    mode = tg.System(rate * np.array([[-0.01, 1], [-1, -0.01]]), [0, rate], [1, 0])
    blunt = ct.c2d(ct.ss([[-0.02, 1], [-1, -0.02]], [0, 1], [1, 0], 0), step)
    assert error(mode, blunt.A, blunt.B, blunt.C) == pytest.approx(0.5, rel=1e-2)
    # A slow integrator is no peak, and a slow undamped pair is no double integrator.
    assert tg.DiscretisationMeasure(tg.System(0, rate, 1, 1), dt).peak == pytest.approx(1, rel=1e-4)
    pair = tg.System(rate * np.array([[0, 1], [-1, 0]]), [0, rate], [1, 0])
    assert error(pair, [[1, step], [0, 1]], [0, step], [1, 0]) >= 1
