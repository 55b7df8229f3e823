"""Poles, their side of the stability boundary, and additive splits along them."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph

from tangentia.errors import NumericalError
from tangentia.numerics._scaling import balance_states, balancing_scales
from tangentia.numerics._types import Array

Triple = tuple[Array, Array, Array]

# A pole nearer to the boundary than this share of its matrix's norm cannot be told from one on it.
_BOUNDARY_TOLERANCE = 1e-13


def _sides(poles: Array, scale: float, discrete: bool) -> Array:
    margins = np.abs(poles) - 1 if discrete else poles.real
    tolerance = _BOUNDARY_TOLERANCE * scale
    sides = np.where(np.abs(margins) <= tolerance, 0, np.sign(margins))
    # Rounding scatters a k-fold pole by the k-th root of the tolerance, but leaves the cluster's mean.
    for index in np.flatnonzero((sides != 0) & (np.abs(margins) < 1e-4 * scale)):
        cluster = poles[np.abs(poles - poles[index]) <= 4 * abs(margins[index])]
        centre = abs(cluster.mean()) - 1 if discrete else cluster.mean().real
        scatter = scale * (0.1 * _BOUNDARY_TOLERANCE) ** (1 / len(cluster))
        if abs(centre) <= tolerance and abs(margins[index]) <= scatter:
            sides[index] = 0
    return sides


def classified_poles(A: Array, discrete: bool) -> tuple[Array, Array]:
    """The eigenvalues, and for each −1 (stable), 0 (on the boundary, to rounding) or 1 (unstable)."""
    if not len(A):
        return np.zeros(0, complex), np.zeros(0)
    # Each irreducible block is judged at its own scale, so a fast mode cannot blur a slow one beside it.
    count, labels = (1, np.zeros(len(A))) if A.all() else _irreducible_blocks(A)
    poles, sides = [], []
    for label in range(count):
        block = A[np.ix_(labels == label, labels == label)]
        scales = balancing_scales(block)
        block = block * scales / scales[:, None]
        poles.append(np.linalg.eigvals(block).astype(complex))
        sides.append(_sides(poles[-1], float(np.linalg.norm(block, 1)), discrete))
    return np.concatenate(poles), np.concatenate(sides)


def _irreducible_blocks(A: Array) -> tuple[int, Array]:
    return csgraph.connected_components(sparse.csr_array(A != 0), connection="strong")


def split_spectrum(A: Array, B: Array, C: Array, select: Callable[[Array], Array]) -> tuple[Triple, Triple]:
    """Two systems that add up to (A, B, C): one with the poles that `select` marks, one with the rest."""
    empty = A[:0, :0], B[:0], C[:, :0]
    if not len(A):
        return empty, empty
    balanced_A, balanced_B, balanced_C = balance_states(A, B, C)
    T, _, real, imaginary, Z, _, failed = lapack.dgees(lambda *_: None, balanced_A, lwork=64 * len(A))
    chosen = np.asarray(select(real + 1j * imaginary), dtype=bool)
    if chosen.all() or not chosen.any():
        return ((A, B, C), empty) if chosen.all() else (empty, (A, B, C))
    T, Z, _, _, k, _, _, unordered = lapack.dtrsen(chosen.astype(np.int32), T, Z, job="N")
    X, scale, _ = lapack.dtrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
    if failed or unordered or not np.abs(X).max() < 1e13 * scale:
        raise NumericalError(
            "The poles cannot be split: some on either side of the cut are too close together. "
            "Scale the model's states, or move the cut."
        )
    X, B, C = X / scale, Z.T @ balanced_B, balanced_C @ Z
    return (T[:k, :k], B[:k] - X @ B[k:], C[:, :k]), (T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:])


def complex_schur(A: Array) -> tuple[Array, Array]:
    """Triangular T and unitary Z with A = Z T Zᴴ, by way of the real form, which is three times as fast."""
    return linalg.rsf2csf(*linalg.schur(A, check_finite=False), check_finite=False)
