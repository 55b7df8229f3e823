"""Scaling the states so that rotating them loses least of the response."""

import numpy as np
from scipy import linalg

from tangentia.numerics._scaling import channel_scales, power_of_two, state_scales
from tangentia.numerics._types import Array

# The direction from the origin in which a response is probed: one in which no pole is likely to lie.
ASIDE = np.exp(0.9j)


def resolved(A: Array, B: Array, C: Array, point: complex) -> tuple[Array, Array]:
    """(point·I − A)⁻¹ B and C (point·I − A)⁻¹."""
    factors = linalg.lu_factor(point * np.eye(len(A)) - A, check_finite=False)
    return linalg.lu_solve(factors, B), linalg.lu_solve(factors, C.T, trans=1).T


def levelled(A: Array, B: Array, C: Array, poles: Array, origin: float) -> tuple[Array, Array, Array]:
    """The system in the scaling in which errors in proportion to the norm of A change its channels least.

    Balancing A does not serve where states feed others one way only: it shrinks those couplings at any cost
    to B and C. So it competes with the given scaling, and with one that makes each state as much reached as
    seen.
    """
    radii = np.abs(poles[poles != origin] - origin)
    decades = 10 ** np.unique(np.log10(radii).round()) if len(radii) else np.ones(1)
    solved = [resolved(A, B, C, origin + radius * ASIDE) for radius in decades]
    rows, columns = channel_scales(np.max([np.abs(C) @ np.abs(x) for x, _ in solved], axis=0))
    # For each probe and state.
    reach = np.array([np.abs(x * columns).max(axis=1) for x, _ in solved])
    sight = np.array([np.abs(w.T * rows).max(axis=1) for _, w in solved])
    reached, seen = decades @ reach**2, decades @ sight**2
    even = power_of_two(
        np.divide(reached, seen, out=np.ones(len(A)), where=(reached > 0) & (seen > 0)) ** 0.25
    )

    def sensitivity(scales: Array) -> float:
        sizes = (reach / scales).max(axis=1) * (sight * scales).max(axis=1)
        return float(sizes.max() * np.abs(A * scales / scales[:, None]).max())

    scales = min(even, state_scales(A, B, C), np.ones(len(A)), key=sensitivity)
    return A * scales / scales[:, None], B / scales[:, None], C * scales
