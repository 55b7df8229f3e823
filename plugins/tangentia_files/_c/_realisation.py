"""Coordinates in which rounding does little harm, and what it does in them.

A is brought to real Schur form. Rounding then moves each pole only through its own block of order one or
two, however close the poles are, and a step takes half the products. The stable part is balanced first if
that lowers the measured error, as it evens out the states' sizes.

A slow state changes by less than its own rounding in a step. In float it is therefore advanced by an
increment, and what the addition rounds off is carried to the next step, as in Kahan's summation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.numerics import Array, balance_states, balancing_projection, gramian_factor
from tangentia_files._c._drive import Clamps

# The least and the most by which a computed pole may miss the unit circle and still count as on it.
_SHARPEST, BLURRIEST = 1e-13, 1e-7
# A state is slow if it could come to rest further than this fraction from its value, for lack of precision.
_STALL = 1e-4


class Matrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class Stored(NamedTuple):
    """A realisation as the C code holds it.

    Attributes:
        matrices: In the target's precision. The rows of the slow states give their increments.
        slow: The positions of those states.
    """

    matrices: Matrices
    slow: Array

    @property
    def effective(self) -> Matrices:
        """The system that these numbers stand for, in double precision."""
        A, B, C, D = (matrix.astype(float) for matrix in self.matrices)
        A[self.slow, self.slow] += 1
        return Matrices(A, B, C, D)

    def run(self, inputs: Array, terms: Array | None = None, clamps: Clamps | None = None) -> Array:
        """The outputs (step, output) from rest, with every product and sum in the matrices' precision.

        With the `terms` (step, term) of a schedule, the matrices are stacks of their coefficients.
        """
        (A, B, C, D), slow = self
        stored, n, outputs = np.block([[A, B], [C, D]]), A.shape[-1], np.zeros((len(inputs), C.shape[-2]))
        signals, carry = np.zeros(stored.shape[-1], stored.dtype), np.zeros(len(slow), stored.dtype)
        last = np.zeros(outputs.shape[1], stored.dtype)
        with np.errstate(all="ignore"):  # the caller looks for overflow
            for step, now in enumerate(inputs):
                signals[n:] = now
                whole = stored if terms is None else (terms[step, :, None, None] * stored).sum(axis=0)
                # A running sum adds in the order of the C code, which a matrix product does not.
                result = np.cumsum(whole * signals, axis=1)[:, -1]
                if clamps:
                    last = clamps.limited(result[n:], last)
                    result[:n] += clamps.L @ (last - result[n:])
                    result[n:] = last
                increments = result[slow] + carry
                result[slow] = signals[slow] + increments
                carry = increments - (result[slow] - signals[slow])
                signals[:n], outputs[step] = result[:n], result[n:]
        return outputs


def schur_forms(system: tg.System) -> Iterator[Matrices]:
    """Realisations of a system that has no E, each of its order and with A in real Schur form."""
    yield _schur(system.A, system.B, system.C, system.D)
    stable, rest = system.split_at_stability_boundary()
    if not stable.order or system.order < 2:
        return
    controllability, observability = (
        gramian_factor(stable.A, stable.B, 1.0),
        gramian_factor(stable.A.T, stable.C.T, 1.0),
    )
    V, W, values = balancing_projection(controllability, observability)
    if len(values) == stable.order:
        parts = (
            _schur(W.T @ stable.A @ V, W.T @ stable.B, stable.C @ V, system.D, scale=False),
            _schur(rest.A, rest.B, rest.C, system.D),
        )
        As, Bs, Cs, _ = zip(*parts, strict=True)
        yield Matrices(linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), system.D)


def _schur(A: Array, B: Array, C: Array, D: Array, *, scale: bool = True) -> Matrices:
    if not len(A):
        return Matrices(A, B, C, D)
    if scale:
        A, B, C = balance_states(A, B, C, dt=1.0)
    T, Z = linalg.schur(A)
    # The gain is shared between B and C, so that neither leaves the range of a float.
    sizes = np.abs(B).max(), np.abs(C).max()
    fraction = 2.0 ** round((np.log2(sizes[1]) - np.log2(sizes[0])) / 2) if min(sizes) else 1.0
    return Matrices(T, Z.T @ B * fraction, C @ Z / fraction, D)


def block_poles(A: Array, like: Array) -> Array:
    """The pole of each diagonal entry of A, whose blocks are those of the real Schur form `like`."""
    poles = A.diagonal().astype(complex)
    first = np.flatnonzero(like.diagonal(-1))
    turn = np.sqrt(A[first, first + 1].astype(complex) * A[first + 1, first])
    poles[first] += 1j * np.abs(turn)
    poles[first + 1] -= 1j * np.abs(turn)
    return poles


def circle_width(system: tg.System, poles: Array) -> float:
    """How near the circle one of `poles`, which are those of `system` as computed, must be to count as on it.

    In a companion form an integrator is computed at, say, 1 − 10⁻¹⁰. It is not a slow stable pole.
    """
    misses = np.sort(np.abs(1 - np.abs(poles)))[: np.count_nonzero(system.pole_sides() == 0)]
    return float(np.clip(2 * misses.max(initial=0.0), _SHARPEST, BLURRIEST))


def rounded(exact: Matrices, dtype: type, width: float) -> Stored:
    """The matrices in `dtype`. An integrator stays exact, and an undamped pair is not rounded outwards."""
    poles = block_poles(exact.A, exact.A)
    is_slow = (np.abs(poles - 1) * _STALL < np.finfo(dtype).eps / 2) & (dtype is not np.float64)
    offsets: Array = np.diag(is_slow).astype(dtype)
    A = exact.A - offsets
    integrators = np.flatnonzero(is_slow & (np.abs(poles - 1) <= width) & (poles.imag == 0))
    A[integrators, integrators] = 0
    with np.errstate(over="ignore", under="ignore"):
        result = Matrices(*(matrix.astype(dtype) for matrix in (A, *exact[1:])))
    for k in np.flatnonzero(exact.A.diagonal(-1)):
        block, offset = (matrix[k : k + 2, k : k + 2] for matrix in (result.A, offsets))
        for _ in range(4 if abs(abs(poles[k]) - 1) <= width else 0):
            if abs(block_poles(block.astype(float) + offset, block)[0]) > 1 + width:
                block[:] = np.nextafter(block, -offset)
    return Stored(result, np.flatnonzero(is_slow))
