"""Coordinates in which rounding does little harm, and what it does in them.

A is brought to real Schur form. Rounding then moves each pole only through its own block of order one or
two, however close the poles are, and a step takes half the products. The stable part is balanced first if
that lowers the measured error, as it evens out the states' sizes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.numerics import Array, balance_states, balancing_projection, gramian_factor

# The least and the most by which a computed pole may miss the unit circle and still count as on it.
_SHARPEST, BLURRIEST = 1e-13, 1e-7


class Matrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array

    def run(self, inputs: Array) -> Array:
        """The outputs (step, output) from rest, with every product and sum in the matrices' precision."""
        whole = np.block([[self.A, self.B], [self.C, self.D]])
        n, outputs = len(self.A), np.zeros((len(inputs), len(self.C)))
        signals = np.zeros(whole.shape[1], whole.dtype)
        with np.errstate(all="ignore"):  # the caller looks for overflow
            for step, now in enumerate(inputs):
                signals[n:] = now
                # A running sum adds in the order of the C code, which a matrix product does not.
                result = np.cumsum(whole * signals, axis=1)[:, -1]
                signals[:n], outputs[step] = result[:n], result[n:]
        return outputs


def schur_forms(system: tg.System) -> Iterator[Matrices]:
    """Realisations of a system that has no E, each of its order and with A in real Schur form."""
    yield _schur(system.A, system.B, system.C, system.D)
    stable, rest = system.split_at_stability_boundary()
    if stable.order < 2:
        return
    reach, sight = gramian_factor(stable.A, stable.B, 1.0), gramian_factor(stable.A.T, stable.C.T, 1.0)
    V, W, values = balancing_projection(reach, sight)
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
        A, B, C = balance_states(A, B, C)
    T, Z = linalg.schur(A)
    # The gain is shared between B and C, so that neither leaves the range of a float.
    sizes = np.abs(B).max(), np.abs(C).max()
    share = 2.0 ** round((np.log2(sizes[1]) - np.log2(sizes[0])) / 2) if min(sizes) else 1.0
    return Matrices(T, Z.T @ B * share, C @ Z / share, D)


def block_poles(A: Array, like: Array) -> Array:
    """The pole of each diagonal entry of A, whose blocks are those of the real Schur form `like`."""
    poles = A.diagonal().astype(complex)
    first = np.flatnonzero(like.diagonal(-1))
    turn = np.sqrt(A[first, first + 1].astype(complex) * A[first + 1, first])
    poles[first] += 1j * np.abs(turn)
    poles[first + 1] -= 1j * np.abs(turn)
    return poles


def circle_width(system: tg.System) -> float:
    """How near the circle a pole must be to count as on it.

    In a companion form an integrator is computed at, say, 1 − 10⁻¹⁰. It is not a slow stable pole.
    """
    if not system.order:
        return _SHARPEST
    A = balance_states(system.A, system.B, system.C)[0]
    poles, left, right = linalg.eig(A, left=True)
    cosines = np.maximum(np.abs((left.conj() * right).sum(axis=0)), 1e-20)
    doubts = np.minimum(10 * np.finfo(float).eps * np.linalg.norm(A, 1) / cosines, BLURRIEST)
    # A pole that stands on the diagonal is known exactly, however it is coupled.
    doubtful = (np.abs(1 - np.abs(poles)) < doubts) & ~np.isin(poles, A.diagonal())
    return float(doubts[doubtful].max(initial=_SHARPEST))


def rounded(exact: Matrices, dtype: type, width: float) -> Matrices:
    """The matrices in `dtype`. An undamped pair of poles is rounded towards the inside of the circle."""
    with np.errstate(over="ignore", under="ignore"):
        result = Matrices(*(matrix.astype(dtype) for matrix in exact))
    radii = np.abs(block_poles(exact.A, exact.A))
    for k in np.flatnonzero(exact.A.diagonal(-1)):
        block = result.A[k : k + 2, k : k + 2]
        for _ in range(4 if abs(radii[k] - 1) <= width else 0):
            if abs(block_poles(block, block)[0]) > 1 + width:
                block[:] = np.nextafter(block, dtype(0))
    return result
