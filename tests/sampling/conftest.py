import control as ct
import numpy as np
import pytest

import tangentia as tg

s = ct.tf("s")


@pytest.fixture(scope="session")
def references():
    """Controllers with their period, and the known errors of zoh and tustin and the floor, in %."""
    modes = (1 + 0.1 * s + s**2) * (1 + 0.05 * s / 5**0.5 + s**2 / 5)
    notch = (s**2 + 2 * s + 400) / (s**2 + 20 * s + 400)
    return [
        ((1 + 0.05 * s / 2**0.5 + s**2 / 2) / modes, 0.4, 83.88, 113.46, 0.58),
        (1200 * s / ((s**2 + 10 * s + 100) * (s + 40)), 0.04, 44.09, 25.86, 4.95),
        (100 / (s**2 + 14 * s + 100), 0.1, 66.07, 42.07, 9.05),
        (60 * (s + 2) * notch / ((s + 20) * (s + 60)), 0.04, 162.93, 123.11, 79.03),
    ]


@pytest.fixture(scope="session")
def grid_error():
    """e∞ by the definition, on a plain dense grid, up to `top` times the Nyquist frequency."""

    def error(controller, discrete, *, top=1.0, delay=0.0):
        system = tg.as_system(discrete)
        omega = np.linspace(1e-7, top * np.pi / system.dt, 20001)
        z = np.exp(1j * omega * system.dt)
        hold = (1 - 1 / z) / (1j * omega * system.dt) * np.exp(-1j * omega * delay)
        wanted = tg.as_source(controller).response(omega)
        gap = wanted - hold[:, None, None] * system.evaluate(z)
        return np.linalg.norm(gap, 2, axis=(1, 2)).max() / np.linalg.norm(wanted, 2, axis=(1, 2)).max()

    return error
