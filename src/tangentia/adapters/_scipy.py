"""SciPy's `lti` and `dlti` as our systems."""

from typing import Any

import numpy as np

from tangentia.adapters._rational import from_polynomials, from_zpk
from tangentia.systems import System


def from_scipy(system: Any) -> System:
    dt = system.dt or 0.0
    if hasattr(system, "A"):
        return System(system.A, system.B, system.C, system.D, dt=dt)
    if hasattr(system, "gain"):
        zeros = np.atleast_2d(system.zeros)
        gains = np.broadcast_to(np.ravel(system.gain), len(zeros))[:, None]
        return from_zpk([[row] for row in zeros], [[system.poles]] * len(zeros), gains, dt=dt)
    numerators = np.atleast_2d(system.num)
    return from_polynomials([[row] for row in numerators], [[system.den]] * len(numerators), dt)
