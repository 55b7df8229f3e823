"""Poles, their side of the stability boundary, and additive splits along them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from tangentia.errors import NumericalError
from tangentia.numerics._scaling import balance_states, balancing_scales
from tangentia.numerics._structure import blocks_by_size
from tangentia.numerics._types import Array

Triple = tuple[Array, Array, Array]

# A pole nearer to the boundary than this share of its matrix's norm cannot be told from one on it.
_BOUNDARY_TOLERANCE = 1e-13


def _sides(poles: Array, scale: Any, discrete: bool) -> Array:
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
    poles, sides = [], []
    for states in blocks_by_size(A, "strong"):
        blocks = A[states[:, :, None], states[:, None, :]]
        found = np.linalg.eigvals(blocks).astype(complex)
        margins = np.abs(found) - 1 if discrete else found.real
        # Balancing only lowers a norm, so poles that are clear of the boundary without it are settled.
        doubtful = np.abs(margins).min(axis=1) <= 1e-4 * np.abs(blocks).sum(axis=1).max(axis=1)
        side = np.sign(margins)
        for index in np.flatnonzero(doubtful):
            scales = balancing_scales(blocks[index])
            side[index] = _sides(
                found[index], np.linalg.norm(blocks[index] * scales / scales[:, None], 1), discrete
            )
        poles.append(found.ravel())
        sides.append(side.ravel())
    return np.concatenate(poles), np.concatenate(sides)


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
