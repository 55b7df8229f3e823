"""The delayed descriptor model, the actuators and the synthetic jet, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, special

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError
from tangentia.simulation import Loop
from tangentia_gust import BusinessJet, FlightPoint, Gust, Patch, demo_study, with_actuators, with_single_gust
from tangentia_gust._demo import _airframe
from tangentia_gust._demo._beam import Beam, clamped_modes
from tangentia_gust._demo._strips import Motion, Surface, airloads

CRUISE = FlightPoint(altitude_m=6000, true_airspeed_m_s=235)
GUST = Gust(gradient_m=30, amplitude_m_s=10, true_airspeed_m_s=235)


@given(st.integers(0, 1000), st.floats(0.01, 0.2), st.floats(0.01, 0.2))
def test_one_gust_drives_every_patch_through_delays_and_derivatives(seed, first, second):
    plant, s = random_system(seed, 6, 2, 7, feedthrough=True), 0.3 + 2.1j
    patches = [
        Patch(inputs=[1, 2, 3]),
        Patch(inputs=["u[4]", "u[5]"], delay=first),
        Patch(inputs=[6], delay=second),
    ]
    joined, G = with_single_gust(plant, patches), plant.evaluate(s)[0]
    spread = [0, 1, s, s**2, np.exp(-first * s), s * np.exp(-first * s), np.exp(-second * s)]
    assert joined.inputs == ("gust", "u[0]")
    assert relative_gap(joined.evaluate(s)[0], np.column_stack([G @ spread, G[:, 0]])) < 1e-10


def test_the_form_with_delayed_states_gives_the_same_time_response():
    """The gust and its derivatives are states here, and the later patch reads them late."""
    plant = random_system(1, 6, 2, 6)
    A, late = linalg.block_diag(plant.A, np.eye(3)), np.zeros((9, 9))
    A[:6, 6:], late[:6, 6:] = plant.B[:, :3], plant.B[:, 3:]
    E = linalg.block_diag(np.eye(6), np.eye(3, k=-1))
    paper = tg.DelaySystem(
        A, -np.eye(9, 1, -6), np.pad(plant.C, [(0, 0), (0, 3)]), E=E, state_delays={0.0731: late}
    )
    ours = with_single_gust(plant, [Patch(inputs=[0, 1, 2]), Patch(inputs=[3, 4, 5], delay=0.0731)])
    assert relative_gap(*(Loop(model).simulate(GUST, 2.0).values for model in (paper, ours))) < 1e-7


def test_an_actuator_drives_position_rate_and_acceleration():
    airframe, s = random_system(2, 4, 1, 5, feedthrough=True), 3j
    driven = with_actuators(airframe, {"flap": [0, 2, 4], "tab": [1]}, frequency=10, damping=0.8)
    G, lag = airframe.evaluate(s)[0, 0], 100 / (s**2 + 16 * s + 100)
    assert driven.inputs == ("u[3]", "flap", "tab")
    assert driven.evaluate(s)[0, 0] == pytest.approx(
        [G[3], lag * (G[0] + s * G[2] + s**2 * G[4]), lag * G[1]]
    )
    assert driven[["flap_position", "flap_rate"], "flap"].evaluate(s).ravel() == pytest.approx([lag, s * lag])


def test_a_uniform_cantilever_has_its_textbook_frequencies():
    EI, GJ, mass, inertia, length, ones = 2e7, 3e6, 100.0, 20.0, 10.0, np.ones(50)
    modes = clamped_modes(Beam(length, EI * ones, GJ * ones, mass * ones, inertia * ones, 0 * ones), 5)
    bending = np.array([1.875104, 4.694091, 7.854757]) ** 2 * np.sqrt(EI / (mass * length**4))
    torsion = np.array([1, 3]) * np.pi / (2 * length) * np.sqrt(GJ / inertia)
    assert modes.frequencies == pytest.approx(np.sort([*bending, *torsion]), rel=2e-3)


@pytest.mark.parametrize("k", [0.0, 0.1, 0.5])
def test_a_pitching_strip_has_theodorsens_lift_and_moment(k):
    strip = Surface(semispan=1e6, root_chord=2, tip_chord=2, sweep=0, root_x=0, strips=1, flap_chord=0.25)
    flight, s = FlightPoint(altitude_m=0, true_airspeed_m_s=1.0), 1j * k
    angle, *lags = np.eye(5)[:, None]
    loads = airloads(strip, flight, Motion(angle, s * angle, s**2 * angle, *[0 * angle] * 3), np.array(lags))
    state = np.append(1, np.linalg.solve(s * np.eye(4) - loads.lag_rates[:, 1:], loads.lag_rates[:, 0]))
    C = special.hankel2(1, k) / (special.hankel2(1, k) + 1j * special.hankel2(0, k)) if k else 1.0
    unit = np.pi * 1.225 * 1e6
    assert (loads.lift @ state)[0] / unit == pytest.approx(
        2 * C * (1 + s) + s + s**2 / 2, rel=0.025 if k else 1e-4
    )
    assert (loads.moment @ state)[0] / unit == pytest.approx(-s - 3 / 8 * s**2)


@pytest.fixture
def rigid(monkeypatch):
    beam = _airframe.wing_beam(3000)
    stiff = beam._replace(
        bending_stiffness=1e6 * beam.bending_stiffness, torsion_stiffness=1e6 * beam.torsion_stiffness
    )
    monkeypatch.setattr(_airframe, "wing_beam", lambda fuel: stiff)
    return _airframe.airframe(CRUISE, 3000, 800)


def test_the_static_lift_of_the_rigid_aircraft(rigid):
    """Hold the aircraft still at one radian, let the air settle, and read its acceleration."""
    held, pressure = np.array([-235.0, 0.0]), CRUISE.density * 235**2 / 2
    state = np.append(held, np.linalg.solve(rigid.A[2:, 2:], -rigid.A[2:, :2] @ held))
    wing, tail = (
        each.semispan * (each.root_chord + each.tip_chord) * each.lift_slope(CRUISE.mach)
        for each in (_airframe.WING, _airframe.TAIL)
    )
    weight = 9.80665 * (9000 + 1800 + 3000 + 800)
    load_factor = rigid.C[rigid.outputs.index("load_factor")] @ state
    # The air that moves with the wing adds about 1 % to the mass.
    assert load_factor == pytest.approx(pressure * (wing + tail + 2 * 4.5) / weight, rel=0.01)


def test_a_steady_pull_up_turns_at_the_rate_that_its_load_factor_gives():
    static = _airframe.airframe(CRUISE, 3000, 800)[["load_factor", "pitch_rate", "wing_root"], "elevator"]
    load_factor, pitch_rate, bending = -static.evaluate(0).real.ravel()
    assert load_factor == pytest.approx(235 * np.radians(pitch_rate) / 9.80665)
    assert min(load_factor, bending) > 0


def test_the_aircraft_rides_a_steady_updraught_with_no_load():
    plant = BusinessJet(flight=CRUISE).plant()
    assert np.abs(plant.response([1e-7])[0, :7, 0] / plant.response([10.0])[0, :7, 0]).max() < 1e-6


def test_the_jet_in_a_gust_matches_lsim_on_its_ten_inputs():
    airframe, delays = _airframe.airframe(CRUISE, 3000, 800), np.array([*_airframe.PATCHES.values()]) / 235
    patches = [
        Patch(inputs=range(3 * index, 3 * index + 3), delay=delay) for index, delay in enumerate(delays)
    ]
    time = np.linspace(0, 0.5, 10_001)
    inputs = [GUST(time - delay, order) for delay in delays for order in range(3)]
    expected = signal.lsim(airframe[:, :9].to_scipy(), np.transpose(inputs), time)[1][::100].T
    found = Loop(with_single_gust(airframe, patches)).simulate(GUST, 0.5, step=0.005).values[0]
    assert (np.abs(found - expected).max(axis=1) < 1e-4 * np.abs(expected).max(axis=1)).all()


def test_the_demo_family_is_the_papers_kind_of_model():
    plants = [case.model.plant() for case in demo_study().cases.values()]
    assert len(plants) >= 6
    for plant in plants:
        assert (plant.order, len(plant.core.poles()), len(plant.delays)) == (306, 297, 3)
        assert plant.core.is_stable()
        assert not plant.core.is_proper()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Patch(inputs="gust"), "one to three"),
        (
            lambda: with_single_gust(random_system(0), [Patch(inputs=[0]), Patch(inputs=[0])]),
            "its own inputs",
        ),
        (
            lambda: with_actuators(random_system(0), {"a": [0], "b": [0]}, frequency=1, damping=1),
            "of its own",
        ),
        (lambda: BusinessJet(flight=CRUISE, fuel_kg=9000), "at most 6000"),
        (lambda: BusinessJet(flight=FlightPoint(altitude_m=0, true_airspeed_m_s=400)), "Mach"),
    ],
)
def test_bad_input_is_refused_by_name(action, message):
    with pytest.raises(InputError, match=message):
        action()
