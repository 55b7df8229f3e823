"""SciPy's `lti` and `dlti` as our systems."""

from typing import Any

import numpy as np

from tangentia.adapters._rational import from_polynomials
from tangentia.systems import System


def from_scipy(system: Any) -> System:
    dt = system.dt or 0.0
    if hasattr(system, "A"):
        return System(system.A, system.B, system.C, system.D, dt=dt)
    if hasattr(system, "gain"):
        # Not through to_tf, which drops leading coefficients that are small in absolute terms.
        zeros = np.atleast_2d(system.zeros)
        gains = np.broadcast_to(system.gain, len(zeros))
        numerators = [gain * np.poly(row) for gain, row in zip(gains, zeros, strict=True)]
        denominator = np.poly(system.poles)
    else:
        numerators, denominator = list(np.atleast_2d(system.num)), system.den
    return from_polynomials([[row] for row in numerators], [[denominator]] * len(numerators), dt)
