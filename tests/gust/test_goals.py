"""The goals' values against simulation, and their gradients against differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import tangentia as tg
from support import random_system
from tangentia import simulation, synthesis
from tangentia.errors import InputError
from tangentia_gust import Gust, GustPeaks, Handling, turbulence_response
from tangentia_gust._design._filter_bank import idle_law
from tangentia_gust._goals._damped_poles import DampedPoles
from tangentia_gust._goals._turbulence_loads import TurbulenceLoads, bounded_terms
from tangentia_gust._responses._aircraft import Aircraft
from tangentia_gust._responses._turbulence import RandomInput

GUSTS = [Gust(gradient_m=gradient, amplitude_m_s=2.0, true_airspeed_m_s=100) for gradient in (12, 60)]
BOUNDS = {"y[0]": 2.0, "y[1]": 3.0}


def problem(seed, dt):
    """A delayed plant with two measurements and two controls, a law, and the goals."""
    plant = random_system(seed, 6, 4, 4).delayed(inputs=[0.031, 0, 0, 0.01], outputs=[0, 0, 0.05, 0.123])
    law = 0.02 * random_system(seed + 1, 2, 2, 2, dt=dt, feedthrough=bool(dt))
    goals = (
        GustPeaks(plants=[plant], gusts=[GUSTS], bounds=BOUNDS),
        Handling(plants=[plant], pilot=1, output=0),
        TurbulenceLoads(
            terms={0: bounded_terms(RandomInput(Aircraft(plant, 2, 2), dt, 100), law, {0: 0.1, 1: 0.15})}
        ),
    )
    return plant, law, goals


def pieces(goal, law):
    # The plant of the design plays no part in these goals.
    return goal.pieces(synthesis.Loop(tg.System.static(np.zeros((2, 2)), dt=law.dt), law))


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.1]))
def test_values_are_those_of_the_simulated_loop(seed, dt):
    plant, law, (peaks, handling, turbulence) = problem(seed, dt)
    loop, omega = simulation.Loop(plant, law), np.geomspace(0.2, 1, 15)
    simulated = loop.simulate(GUSTS, 4.0).peaks[:, :2] / [2.0, 3.0]
    assert pieces(peaks, law)[0].max() == pytest.approx(simulated.max(), rel=1e-3)
    assert pieces(turbulence, law)[0] == pytest.approx(
        20 * turbulence_response(loop, 100)[:2] / [2, 3], rel=1e-3
    )
    change = loop.response(omega)[:, 0, 1] / plant.response(omega)[:, 0, 1] - 1
    assert pieces(handling, law)[0][:15] == pytest.approx(np.abs(change) / 0.05)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.1]))
def test_gradients_match_differences(seed, dt):
    _, law, goals = problem(seed, dt)
    matrix = np.block([[law.A, law.B], [law.C, law.D]])
    direction = np.random.default_rng(seed).standard_normal(matrix.shape)

    def moved(step):
        M = matrix + step * direction
        return tg.System(M[:2, :2], M[:2, 2:], M[2:, :2], M[2:, 2:], dt=dt)

    for goal in goals:
        difference = (pieces(goal, moved(1e-7))[0] - pieces(goal, moved(-1e-7))[0]) / 2e-7
        assert (pieces(goal, law)[1] * direction).sum(axis=(1, 2)) == pytest.approx(
            difference, rel=1e-4, abs=1e-6
        )


def test_tuning_a_feedforward_gain_finds_the_limit_of_the_actuator():
    """The load is lag · (gust + u) and u = k · gust, so |u| ≤ 0.4 of the gust leaves 60 % of the load."""
    plant = tg.System(
        [[-5.0]], [[5.0, 5.0]], [[1], [0], [0]], [[0, 0], [0, 1], [1, 0]], outputs=["load", "u", "y"]
    )
    common = {"plants": [plant], "gusts": [GUSTS]}
    worst = simulation.Loop(plant).simulate(GUSTS, 4.0).peaks[:, 0].max()
    goals = [GustPeaks(bounds={"load": worst}, **common), GustPeaks(bounds={"u": 0.8}, hard=True, **common)]
    result = tg.synthesise(plant, 1, 1, 0, goals=goals, starts=1)
    assert (result.system.D[0, 0], result.report.gamma) == pytest.approx((-0.4, 0.6), abs=1e-3)


def test_bad_input_is_refused_by_name():
    plant, law, (goal, _, _) = problem(0, 0.0)
    with pytest.raises(InputError, match="one list of gusts"):
        GustPeaks(plants=[plant], gusts=GUSTS, bounds=BOUNDS)
    with pytest.raises(InputError, match="above 0"):
        Handling(plants=[plant], pilot=1, output=0, band=(0, 1))
    with pytest.raises(InputError, match="one for each plant"):
        goal.pieces(synthesis.Loop(tg.System.static(np.zeros((2, 2))), law, model=1))


@pytest.mark.parametrize("dt", [0.0, 0.04])
def test_the_idle_law_has_orthonormal_filters_with_the_poles_asked_for(dt):
    rates = np.array([2.0, 5.0, 12.0, 30.0])
    law = idle_law(rates, np.ones(1), 2, dt)
    assert np.sort(law.poles().real) == pytest.approx(np.sort(np.exp(-rates * dt) if dt else -rates))
    A, drive = law.A, law.B @ law.B.T
    gramian = linalg.solve_discrete_lyapunov(A, drive) if dt else linalg.solve_continuous_lyapunov(A, -drive)
    assert np.allclose(gramian, np.eye(4))
    assert not law.B[1:].any()


@pytest.mark.parametrize("dt", [0.0, 0.04])
def test_the_damping_of_the_laws_poles_and_its_gradient(dt):
    def measured(change):
        A = np.array([[0, 1], [-100, -4.0]])
        A = (linalg.expm(A * dt) if dt else A) + change * np.array([[1, 2], [3, 4]])
        values, gradients = pieces(DampedPoles(), tg.System(A, np.eye(2), np.eye(2), dt=dt))
        return values.max(), (gradients[values.argmax(), :2, :2] * [[1, 2], [3, 4]]).sum()

    assert measured(0) == pytest.approx(
        (0.4 / 0.2, (measured(1e-7)[0] - measured(-1e-7)[0]) / 2e-7), rel=1e-5
    )
