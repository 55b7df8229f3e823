"""The search for the critical gust, against stepping through a fine grid of gusts and arrivals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
from support import random_system
from tangentia.numerics import crests
from tangentia.simulation import Loop, input_delays
from tangentia_gust import Gust, with_actuators
from tangentia_gust._aircraft._gusts import DesignGusts, design_gust
from tangentia_gust._responses._aircraft import GustPlant
from tangentia_gust._responses._critical_gusts import searched
from tangentia_gust._responses._flights import LinearFlights
from tangentia_gust._responses._superposition import design_responses

LONGEST = Gust(gradient_m=107, amplitude_m_s=15, true_airspeed_m_s=200)


def critical(plant, law, actuators=(), duration=3.0):
    responses = design_responses(GustPlant(plant, *law.shape), law.dt, LONGEST, duration)
    outputs = np.arange(plant.shape[0] - law.shape[1])
    return searched(LinearFlights(responses, law), LONGEST, outputs, np.array(actuators, int)).highest()


def assert_is_the_worst(found, plant, law, duration=2.0):
    """No gust of a grid is worse, and the gust that was found gives its peak when stepped finely."""
    loop, arrivals = Loop(plant, law), np.unique(law.dt * np.arange(7) / 7)
    grid = [design_gust(LONGEST, H, start) for H in np.geomspace(9, 107, 60) for start in arrivals]
    sizes = np.abs(found.values)
    assert (loop.simulate(grid, duration, step=0.002).peaks.max(axis=0)[: len(sizes)] <= 1.002 * sizes).all()
    gusts, runs = found.gusts(LONGEST)
    stepped = np.abs(loop.simulate(gusts, duration, step=(law.dt or 0.05) / 500).values).max(axis=2)
    assert stepped[runs, found.outputs] == pytest.approx(sizes, rel=2e-3)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.02, 0.05, 0.12]), st.floats(0, 0.05))
def test_random_aircraft(seed, dt, delay):
    slow = random_system(seed, 6, 3, 2, feedthrough=True)
    airframe = tg.System(8 * slow.A, 8 * slow.B, slow.C, slow.D)
    plant = with_actuators(airframe, {"flap": [1]}, frequency=30, damping=0.7)[[0, 1, 3, 4, 2], :]
    plant = plant.delayed(inputs={"flap": round(delay, 4)})
    law = random_system(seed + 1, 2, 1, 1, dt=dt, feedthrough=True)
    law = law * (0.3 / tg.hinf_norm(law) / tg.hinf_norm(airframe[2, 1]))
    assert_is_the_worst(critical(plant, law, [2, 3]), plant, law, 3.0)


@pytest.mark.parametrize("delay", [0.0, 0.0137])
def test_peaks_at_either_side_of_a_jump(delay):
    """A first-order actuator's rate peaks just after a command steps, and the load just before."""
    plant = tg.System([[-40.0]], [[0, 40.0]], [[0], [-40.0], [0]], [[1, 1], [0, 40], [1, 0]])
    plant, law = plant.delayed(inputs=[0, delay]), tg.System.static(-0.6, dt=0.05)
    assert input_delays(plant[:2, 1]) == pytest.approx([delay])
    assert_is_the_worst(critical(plant, law, [1]), plant, law)


@pytest.mark.parametrize("dt", [0.0, 0.05])
@pytest.mark.parametrize(("n_controls", "n_measurements"), [(3, 2), (2, 3)])
def test_histories_match_stepping_for_a_tall_or_a_wide_law(dt, n_controls, n_measurements):
    slow = random_system(0, 6, 2 + n_measurements, 1 + n_controls, feedthrough=False)
    plant = tg.System(8 * slow.A, 8 * slow.B, slow.C)
    law = random_system(1, 2, n_controls, n_measurements, dt=dt, feedthrough=True)
    law = law * (0.5 / tg.hinf_norm(law) / tg.hinf_norm(plant))
    flights = LinearFlights(design_responses(GustPlant(plant, *law.shape), dt, LONGEST, 2.0), law)
    gusts = DesignGusts(LONGEST, np.array([30.0, 107.0]), np.array([0.013, 0.0]))
    stepped = Loop(plant, law).simulate(gusts, 2.0, step=flights.step / 8).values
    peaks = flights.peaks(gusts, np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]))[0]
    assert np.abs(peaks) == pytest.approx(np.abs(stepped[:, :2]).max(axis=2).ravel(), rel=1e-3)


@pytest.mark.parametrize("feedthrough", [0.0, 1.0])
def test_commands_that_move_no_state(feedthrough):
    plant = tg.System([[-9.0]], [[9.0, 0]], [[1], [1]], [[0, feedthrough], [0, 0]])
    law = tg.System.static(-0.5, dt=0.05)
    assert_is_the_worst(critical(plant, law), plant, law)


def test_a_step_that_sufficed_gives_the_same_responses_at_once(monkeypatch):
    plant = tg.as_system(([250.0**2, 0, 0], np.polymul([1, 10, 250.0**2], [1, 300, 4e4]))) * np.ones((1, 2))
    aircraft = GustPlant(np.ones((2, 1)) * plant, 1, 1)
    first = design_responses(aircraft, 0.05, LONGEST, 1.0)
    monkeypatch.setattr("tangentia_gust._responses._superposition._MOST_SHORTENINGS", 0)
    again = design_responses(aircraft, 0.05, LONGEST, 1.0, step=first.sufficient_step)
    assert again.step == first.step < 0.005


def test_a_peak_that_comes_late_is_found():
    """Two close modes beat, and their difference is largest after about six seconds."""
    modes = [tg.as_system(([omega**2], [1, 0.02, omega**2])) for omega in (10.0, 10.5)]
    plant = tg.append(modes[0] - modes[1], np.zeros((1, 1)))
    found = critical(plant, tg.System.static(0.0), duration=8.0)
    assert 5.5 < found.instants[0] < 7
    assert_is_the_worst(found, plant, tg.System.static(0.0), 8.0)


def test_crests_between_instants_are_those_of_the_curve():
    time = 0.4 * np.arange(12)
    found = crests(np.array([np.sin(time + 0.13), -2 * np.sin(time), 0 * time, time]), 0.9).highest()
    assert found.heights == pytest.approx([1, 2, 0, time[-1]], rel=1e-3)
    assert 0.4 * found.places[0] == pytest.approx(np.pi / 2 - 0.13, abs=2e-3)
    assert crests(3 - np.abs(time - 2)[None], 0.9).heights == pytest.approx([3])


def test_the_step_follows_a_fast_actuator():
    airframe = tg.System([[-5.0]], [[5.0, 5.0]], [[1], [0]], [[0, 0], [1, 0]])
    plant = with_actuators(airframe, {"flap": [1]}, frequency=300, damping=0.7)[[0, 3, 1], :]
    law = tg.System.static(-0.5, dt=0.05)
    found = critical(plant, law, [1], 2.0)
    gusts, runs = found.gusts(LONGEST)
    stepped = np.abs(Loop(plant, law).simulate(gusts, 1.5, step=1e-4).values).max(axis=2)
    assert stepped[runs, found.outputs] == pytest.approx(np.abs(found.values), rel=1e-3)
