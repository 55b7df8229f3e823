"""Diagonal scalings, in powers of two so that they add no rounding error."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from tangentia.numerics._types import Array

# The direction from the origin in which a response is probed: one in which no pole is likely to lie.
PROBE_DIRECTION = np.exp(0.9j)
# A channel below this share of the largest is a zero: scaling it up would turn noise into signal.
ZERO_CHANNEL = 1e-14
# Each sweep about halves the spread of the exponents in a pencil.
_PENCIL_SWEEPS = 8


def power_of_two(sizes: Array) -> Array:
    """The nearest power of two to each size, and 1 for a size of zero."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def balancing_scales(A: Array) -> Array:
    """The diagonal d for which the rows and columns of d⁻¹ A d have like norms."""
    return lapack.dgebal(A, scale=1, permute=0)[3] if len(A) else np.ones(0)


def balance_states(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The same system with its states scaled so that the rows and columns of [A B; C 0] have like norms."""
    if not len(A):
        return A, B, C
    scales = state_scales(A, B, C)
    return A * scales / scales[:, None], B / scales[:, None], C * scales


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """The scales of `balance_states`."""
    # B and C take part, since A alone leaves the scale between uncoupled or one-way coupled states free.
    reach = np.linalg.norm(B / power_of_two(np.abs(B).max(axis=0)), axis=1)
    sight = np.linalg.norm(C / power_of_two(np.abs(C).max(axis=1))[:, None], axis=0)
    bordered = np.zeros((len(A) + 1,) * 2)
    bordered[:-1, :-1], bordered[:-1, -1], bordered[-1, :-1] = A, reach, sight
    scales = balancing_scales(bordered)
    return scales[:-1] / scales[-1]


def pencil_scales(A: Array, E: Array) -> tuple[Array, Array]:
    """Row and column factors that bring the entries of the pencil (A, E) to like sizes."""
    sizes = np.abs(A) / (np.abs(A).max() or 1.0) + np.abs(E) / (np.abs(E).max() or 1.0)
    rows, columns = np.ones(len(A)), np.ones(len(A))
    for _ in range(_PENCIL_SWEEPS):
        scaled = sizes * rows[:, None] * columns
        rows /= power_of_two(np.sqrt(scaled.max(axis=1)))
        columns /= power_of_two(np.sqrt(scaled.max(axis=0)))
    return rows, columns


def channel_scales(sizes: Array) -> tuple[Array, Array]:
    """Factors for the outputs and inputs that bring each row and column of `sizes` to a largest entry of 1.

    `sizes` (output, input) holds one magnitude per channel, such as its peak gain.
    """
    floor = ZERO_CHANNEL * sizes.max() or 1.0
    outputs = 1 / np.maximum(sizes.max(axis=1), floor)
    scaled = (sizes * outputs[:, None]).max(axis=0)
    return outputs, 1 / np.where(scaled > ZERO_CHANNEL, scaled, 1.0)


def resolvent_products(A: Array, B: Array, C: Array, point: complex) -> tuple[Array, Array]:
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
    solved = [resolvent_products(A, B, C, origin + radius * PROBE_DIRECTION) for radius in decades]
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
