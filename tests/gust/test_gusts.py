"""Gusts and turbulence against published values, closed forms and SciPy's quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import tangentia as tg
from tangentia.errors import InputError
from tangentia.simulation import Loop
from tangentia_gust import Certification, FlightPoint, Gust, turbulence_response

MASSES = {"max_takeoff_mass_kg": 260e3, "max_landing_mass_kg": 200e3, "max_zero_fuel_mass_kg": 195e3}
AIRLINER = Certification(max_altitude_m=13100, **MASSES)
CRUISE = FlightPoint(altitude_m=9100, true_airspeed_m_s=260.89)


@pytest.mark.parametrize(
    ("altitude", "density"), [(0, 1.225), (5000, 0.73612), (11000, 0.36392), (15000, 0.19367)]
)
def test_the_standard_atmosphere(altitude, density):
    assert FlightPoint(altitude_m=altitude, true_airspeed_m_s=200).density == pytest.approx(density, rel=1e-4)


def test_the_design_gusts_of_the_common_research_model():
    gusts = AIRLINER.gusts(CRUISE)
    assert CRUISE.mach == pytest.approx(0.86, abs=1e-3)
    assert AIRLINER.alleviation_factor(9100) == pytest.approx(0.93093, abs=1e-5)
    assert [gust.gradient_m for gust in gusts] == [9, 23, 37, 51, 65, 79, 93, 107] * 2
    assert [gusts[7].amplitude_m_s, gusts[15].amplitude_m_s] == pytest.approx([16.823, -16.823], rel=2e-4)
    assert gusts[0].amplitude_m_s / gusts[7].amplitude_m_s == pytest.approx((9 / 107) ** (1 / 6))


def test_gusts_and_turbulence_are_halved_at_dive_speed():
    ceiling, dive = (
        FlightPoint(altitude_m=13100, true_airspeed_m_s=250, at_dive_speed=flag) for flag in (False, True)
    )
    assert [AIRLINER.turbulence_intensity(each) for each in (ceiling, dive)] == pytest.approx([24.08, 12.04])
    assert AIRLINER.gusts(dive)[0].amplitude_m_s == pytest.approx(
        AIRLINER.gusts(ceiling)[0].amplitude_m_s / 2
    )


@given(st.floats(9, 107), st.floats(-20, 20), st.floats(60, 300))
def test_a_gust_is_a_pulse_whose_derivatives_integrate_back(gradient, amplitude, speed):
    gust = Gust(gradient_m=gradient, amplitude_m_s=amplitude, true_airspeed_m_s=speed)
    assert gust([-0.1, 0, gradient / speed, 2.01 * gradient / speed]) == pytest.approx([0, 0, amplitude, 0])
    time = np.linspace(0, gust.duration, 401)
    for order in (0, 1):
        found = integrate.cumulative_simpson(gust(time, order + 1), x=time, initial=0)
        assert np.allclose(found, gust(time, order), atol=1e-6 * np.abs(gust(time, order)).max() + 1e-12)


def test_the_spectrum_has_unit_variance():
    assert turbulence_response(tg.System.static(1.0), 200, highest=1e7) == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize("damping", [0.5, 1e-4])
def test_turbulence_matches_quadrature_even_on_a_barely_damped_mode(damping):
    def density(omega):
        x = (1.339 * 762 * omega / 200) ** 2
        gain = 225 / (225 - omega**2 + 30j * damping * omega)
        return abs(gain) ** 2 * 762 / (200 * np.pi) * (1 + 8 / 3 * x) / (1 + x) ** (11 / 6)

    expected = integrate.quad(density, 0, 1000, points=[1, 14.9, 15, 15.1, 50], limit=500)[0] ** 0.5
    mode = tg.System([[0, 1], [-225, -30 * damping]], [[0], [225]], [[1, 0]])
    assert turbulence_response(mode.delayed(inputs=0.1), 200) == pytest.approx([expected], rel=1e-6)


def test_turbulence_in_closed_loop_is_that_of_the_closed_model():
    plant, law = tg.System([[-1.0]], [[1.0, 2.0]], [[1.0], [1.0]]), tg.System.static(-3.0)
    assert turbulence_response(Loop(plant, law), 150)[0] == pytest.approx(
        turbulence_response(tg.lft(plant, law), 150)[0]
    )


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: FlightPoint(altitude_m=35000, true_airspeed_m_s=250), "not feet"),
        (lambda: FlightPoint(altitude_m=0, true_airspeed_m_s=0), "true_airspeed_m_s"),
        (lambda: Certification(max_altitude_m=1e4, **MASSES | {"max_takeoff_mass_kg": 260}), "in kg"),
        (lambda: AIRLINER.gusts(CRUISE, [30, 350]), "from 9 to 107"),
        (lambda: AIRLINER.gusts(CRUISE, 1), "number of gradients"),
        (lambda: Gust(gradient_m=9, amplitude_m_s=np.nan, true_airspeed_m_s=100), "finite"),
        (lambda: turbulence_response(tg.System([[1.0]], [[1.0]], [[1.0]]), 200), "unstable"),
    ],
)
def test_bad_input_is_refused_by_name(action, message):
    with pytest.raises(InputError, match=message):
        action()
