"""Turbulence and noise under a sampled law, against covariances that are stepped in time."""

import numpy as np
import pytest
from scipy import linalg

import tangentia as tg
from tangentia.simulation import Loop
from tangentia_gust import turbulence_response
from tangentia_gust._responses import _turbulence
from tangentia_gust._responses._aircraft import Aircraft

# The turbulence drives a mode, which a first-order servo opposes. Out come the mode, the servo's rate, which
# jumps at every sample, and the measurement.
A = np.array([[0, 1, 0], [-400, -6, 400], [0, 0, -30.0]])
B = np.array([[0, 0], [400, 0], [0, 30.0]])
C, D = np.array([[1, 0, 0], [0, 0, -30.0], [1, 0, 0]]), np.array([[0, 0], [0, 30.0], [0, 0]])


def stepped_covariance(gain, dt, air, noise):
    """The mean over a period, with air from a lag of 0.5 s. The last states are the air and the command."""
    F = linalg.block_diag(A, -2.0, 0.0)
    F[:3, 3:] = B
    drive, count = np.diag([0, 0, 0, 4.0 * air, 0]), 400

    def flow(time):
        M = linalg.expm(np.block([[-F, drive], [0 * F, F.T]]) * time)
        return M[5:, 5:].T, M[5:, 5:].T @ M[:5, 5:]

    tick, added = np.eye(5), np.diag([0, 0, 0, 0, (gain * noise) ** 2])
    tick[4] = gain * np.eye(5)[0]
    period, gathered = flow(dt)
    start = linalg.solve_discrete_lyapunov(tick @ period, tick @ gathered @ tick.T + added)
    mean = sum(M @ start @ M.T + W for M, W in map(flow, dt * (np.arange(count) + 0.5) / count)) / count
    return np.hstack([C, D]) @ mean @ np.hstack([C, D]).T


@pytest.mark.parametrize("dt", [0.004, 0.04, 0.15])
def test_the_images_of_the_hold_are_included(dt, monkeypatch):
    monkeypatch.setattr(_turbulence, "von_karman", lambda omega, speed: 4 / np.pi / (4 + omega**2))
    plant, law = tg.System(A, B, C, D), tg.System.static(-0.2, dt=dt)
    expected = stepped_covariance(-0.2, dt, 1, 0)
    assert turbulence_response(Loop(plant, law), 200) == pytest.approx(np.sqrt(expected.diagonal()), rel=2e-4)
    covariance = _turbulence.RandomInput(Aircraft(plant, 1, 1), dt, 200).covariances([law])[0][0]
    assert covariance[0, 1] == pytest.approx(
        expected[0, 1], abs=1e-3 * np.sqrt(expected[0, 0] * expected[1, 1])
    )


@pytest.mark.parametrize("dt", [0.004, 0.04])
def test_sensor_noise_reaches_the_actuator(dt):
    source = _turbulence.RandomInput(Aircraft(tg.System(A, B, C, D), 1, 1), dt, 200, noise=[0.3])
    found = source.covariances([tg.System.static(-0.2, dt=dt)])[0][0]
    assert found.diagonal() == pytest.approx(stepped_covariance(-0.2, dt, 0, 0.3).diagonal(), rel=1e-3)
