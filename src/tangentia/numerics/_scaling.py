"""Diagonal scalings, in powers of two so that they add no rounding error."""

import numpy as np
from scipy.linalg import lapack

from tangentia.numerics._types import Array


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
    bordered = np.block([[A, reach[:, None]], [sight[None, :], np.zeros((1, 1))]])
    scales = balancing_scales(bordered)
    return scales[:-1] / scales[-1]


def pencil_scales(A: Array, E: Array) -> tuple[Array, Array]:
    """Row and column factors that bring the entries of the pencil (A, E) to like sizes."""
    sizes = np.abs(A) / (np.abs(A).max() or 1.0) + np.abs(E) / (np.abs(E).max() or 1.0)
    rows, columns = np.ones(len(A)), np.ones(len(A))
    for _ in range(8):
        scaled = sizes * rows[:, None] * columns
        rows /= power_of_two(np.sqrt(scaled.max(axis=1)))
        columns /= power_of_two(np.sqrt(scaled.max(axis=0)))
    return rows, columns


def channel_scales(sizes: Array) -> tuple[Array, Array]:
    """Factors for the outputs and inputs that bring each row and column of `sizes` to a largest entry of 1.

    `sizes` (output, input) holds one magnitude per channel, such as its peak gain.
    """
    # A channel at rounding level is a zero: scaling it up would turn noise into signal.
    floor = 1e-14 * sizes.max() or 1.0
    outputs = 1 / np.maximum(sizes.max(axis=1), floor)
    scaled = (sizes * outputs[:, None]).max(axis=0)
    return outputs, 1 / np.where(scaled > 1e-14, scaled, 1.0)
