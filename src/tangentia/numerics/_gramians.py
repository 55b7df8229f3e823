"""Gramians of stable systems, and the balancing that they give."""

import math

import numpy as np
from scipy import linalg

from tangentia.numerics._bilinear import to_continuous
from tangentia.numerics._spectrum import complex_schur
from tangentia.numerics._svd import svd
from tangentia.numerics._types import EPS, Array


def gramian_factor(A: Array, B: Array, dt: float = 0.0) -> Array:
    """A real L whose L Lᵀ is the controllability Gramian, by Hammarling's method.

    Pass (Aᵀ, Cᵀ) for the observability one.
    The factor resolves Hankel singular values down to the rounding unit; the Gramian itself, to its root.
    """
    n = len(A)
    if not n:
        return np.zeros((0, 0))
    if dt:
        A, B, _, _ = to_continuous(A, B, np.zeros((0, n)), np.zeros((0, B.shape[1])))
    T, Z = complex_schur(A)
    remaining = Z.conj().T @ B
    poles, U = T.diagonal().copy(), np.zeros((n, n), complex)
    negligible = 1e-30 * np.abs(remaining).max()
    for k in range(n - 1, -1, -1):
        row, remaining = remaining[k], remaining[:k]
        size = np.linalg.norm(row)
        if size <= negligible:
            continue
        U[k, k] = size / math.sqrt(2 * abs(poles[k].real))
        if k:
            row = row / U[k, k]
            shifted = np.array(T[:k, :k], order="F")
            np.fill_diagonal(shifted, poles[:k] + poles[k].conj())
            right = -(remaining @ row.conj() + T[:k, k] * U[k, k])
            U[:k, k] = linalg.solve_triangular(shifted, right, check_finite=False)
            remaining = remaining - np.outer(U[:k, k], row)
    factor = Z @ U
    return linalg.qr(np.vstack([factor.real.T, factor.imag.T]), mode="r")[0][:n].T


def warped(band: tuple[float, float], dt: float) -> tuple[float, float]:
    """Where the bilinear map takes a band of a discrete system."""
    low, high = (edge * dt / 2 for edge in band)
    return math.tan(low), math.inf if high >= math.pi / 2 * (1 - 1e-12) else math.tan(high)


def balancing_projection(reach: Array, sight: Array) -> tuple[Array, Array, Array]:
    """(V, W, σ) from the two Gramian factors: (Wᵀ A V, Wᵀ B, C V) is balanced, with Hankel values σ.

    States whose value is at rounding level are left out.
    """
    U, values, Vt = svd(sight.T @ reach)
    kept = values > 10 * EPS * values.max(initial=0.0)
    scales = values[kept] ** -0.5
    return reach @ Vt[kept].T * scales, sight @ U[:, kept] * scales, values[kept]
