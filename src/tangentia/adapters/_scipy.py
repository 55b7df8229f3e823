"""SciPy's `lti`, `dlti` and discrete tuples as our systems."""

import warnings
from typing import Any

import numpy as np

from tangentia.adapters._rational import from_polynomials, from_zpk
from tangentia.errors import InputError, TangentiaWarning
from tangentia.systems import System


def from_scipy(system: Any) -> System:
    dt = system.dt or 0.0
    if hasattr(system, "A"):
        return System(system.A, system.B, system.C, system.D, dt=dt)
    if hasattr(system, "gain"):
        return _from_roots(system.zeros, system.poles, system.gain, dt)
    return _from_coefficients(system.num, system.den, dt)


def from_sampled_tuple(parts: tuple[Any, ...]) -> System | None:
    """(num, den, dt), (z, p, k, dt) or (A, B, C, D, dt), as from `cont2discrete`. None for another tuple."""
    if not isinstance(parts[-1], int | float | np.integer | np.floating):
        return None
    *model, dt = parts
    ranks = [getattr(each, "ndim", None) for each in model]
    if len(model) == 2 and ranks[0] in (1, 2) and ranks[1] == 1 and len(model[1]) > 1:
        if ranks[0] == 1:
            raise InputError(
                "This tuple could be (zeros, poles, gain) or (num, den, dt). "
                "Use tg.from_zpk, or tg.as_system((num, den), dt=dt)."
            )
        return _from_coefficients(model[0], model[1], dt)
    if len(model) == 3 and ranks[:2] == [1, 1] and np.ndim(model[2]) == 0 and dt > 0:
        return _from_roots(model[0], model[1], model[2], dt)
    if len(model) == 4 and np.ndim(model[0]) == 0:
        message = (
            f"The fifth number, {dt:g}, is taken for E. If it is the period, write "
            f"tg.System(A, B, C, D, dt={dt:g}). If it is E, write tg.System(A, B, C, D, E)."
        )
        warnings.warn(message, TangentiaWarning, stacklevel=4)
    elif len(model) == 4:
        return System(*model, dt=dt)
    return None


def _from_roots(zeros: Any, poles: Any, gain: Any, dt: float) -> System:
    rows = np.atleast_2d(zeros)
    gains = np.broadcast_to(np.ravel(gain), len(rows))[:, None]
    return from_zpk([[row] for row in rows], [[poles]] * len(rows), gains, dt=dt)


def _from_coefficients(num: Any, den: Any, dt: float) -> System:
    rows = np.atleast_2d(num)
    return from_polynomials([[row] for row in rows], [[den]] * len(rows), dt)
