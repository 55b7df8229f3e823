"""Stability, margins and the closed loop's frequency response, against closed forms and python-control."""

import control
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import tangentia as tg
from support import random_system
from tangentia.simulation import Loop, hold_equivalent

INTEGRATOR = tg.System([[0.0]], [[1.0]], [[1.0]])


def test_a_delayed_integrator_has_its_textbook_margins():
    margins = Loop(INTEGRATOR.delayed(outputs=0.5), tg.System.static(-2.0)).margins()
    assert margins.gain == pytest.approx((0, np.pi / 2))
    assert margins.phase == pytest.approx(90 - np.degrees(1.0))
    assert margins.delay == pytest.approx(np.pi / 4 - 0.5)
    s = 1j * np.linspace(0.1, 20, 200_001)
    assert margins.modulus == pytest.approx(np.abs(1 + 2 * np.exp(-0.5 * s) / s).min())


@pytest.mark.parametrize(("factor", "stable"), [(0.9999, True), (1.0001, False)])
def test_stability_changes_at_the_exact_gain(factor, stable):
    assert Loop(INTEGRATOR.delayed(inputs=0.5), tg.System.static(-np.pi * factor)).is_stable() is stable
    # Sampled every second behind 0.4 s, the roots of z² + (0.6 k − 1) z + 0.4 k leave the circle at k = 2.5.
    sampled = Loop(INTEGRATOR.delayed(inputs=0.4), tg.System.static(-2.5 * factor, dt=1.0))
    assert sampled.is_stable() is stable
    assert sampled.margins().stable is stable


def test_the_gain_margin_at_nyquist_counts():
    margins = Loop(INTEGRATOR, tg.System.static(-5.0, dt=0.1)).margins()
    assert margins.gain == pytest.approx((0, 4))
    assert margins.sensitivity == pytest.approx(4 / 3)


def test_an_unstable_plant_has_a_lower_gain_margin():
    margins = Loop(tg.System([[1.0]], [[1.0]], [[1.0]]), tg.System.static(-4.0)).margins()
    assert margins.gain == pytest.approx((0.25, np.inf))


def test_a_sampled_loop_matches_python_control():
    plant, law = control.tf([4], [1, 3, 2, 0]), control.tf([0.6, -0.5], [1, -0.7], 0.2)
    gain, phase, modulus, _, crossover, _ = control.stability_margins(
        control.c2d(plant, 0.2) * law, method="poly"
    )
    margins = Loop(plant, -law).margins()
    assert (margins.gain[1], margins.phase) == pytest.approx((gain, phase), rel=1e-5)
    assert margins.delay == pytest.approx(np.radians(phase) / crossover, rel=1e-5)
    assert margins.modulus == pytest.approx(modulus, rel=1e-5)


@given(st.integers(0, 1000), st.floats(0, 0.3), st.integers(1, 2))
def test_margins_mark_where_the_eigenvalues_leave_the_circle(seed, delay, measurements):
    plant = random_system(seed, 4, measurements, 2).delayed(outputs=delay)
    law = 0.05 * random_system(seed + 1, 2, 2, measurements, dt=0.1, feedthrough=True)
    margins = Loop(plant, law).margins()
    assume(margins.stable and margins.gain[1] < 100)
    for factor, stable in ((0.999, True), (1.001, False)):
        scales = 1 + (factor * margins.gain[1] - 1) * np.eye(measurements)
        assert all(Loop(plant, law * np.diag(scale)).is_stable() for scale in scales) is stable
    sensitivity = tg.feedback(tg.System.static(np.eye(measurements)), hold_equivalent(plant, 0.1) * law, 1)
    assert margins.sensitivity == pytest.approx(float(tg.hinf_norm(sensitivity)), rel=1e-6)


@pytest.mark.parametrize("period", [0.0, 0.25])
def test_the_frequency_response_is_the_fundamental_of_the_time_response(period):
    plant = tg.System([[-2, 1], [0, -3]], [[1, 0.5], [1, 2]], np.eye(2)).delayed(outputs=[0, 0.13])
    loop, omega = Loop(plant, tg.System.static(-1.5, dt=period)), 2 * np.pi
    response = loop.simulate(lambda t: np.cos(omega * t), 12.0, step=0.002)
    last = slice(-501, -1)
    fundamental = 2 * np.mean(response.values[0, 0, last] * np.exp(-1j * omega * response.time[last]))
    assert loop.response([omega])[0, 0, 0] == pytest.approx(fundamental, rel=1e-4)


def test_a_state_that_nothing_sees_does_not_make_the_loop_unstable():
    with_altitude = tg.System([[-1, 0], [1, 0]], [[1], [0]], [[1, 0]])
    assert Loop(with_altitude, tg.System.static(-1.0, dt=0.1)).is_stable()
    assert not Loop(INTEGRATOR).is_stable()
