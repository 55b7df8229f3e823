"""One factorisation of A that serves every shifted solve."""

import math

import numpy as np
from scipy import linalg

from tangentia.numerics import Array, complex_schur, modal_form, solve_shifted
from tangentia_h2._norm import Norm


class Coordinates:
    """A = X T X⁻¹, where T is diagonal if the eigenvectors are well conditioned, and triangular if not."""

    def __init__(self, A: Array) -> None:
        identity = np.eye(len(A))
        form = modal_form(A, identity, identity, limit=1e4)
        self.triangle: Array | None = None
        if form is None:
            self.triangle, self.X = complex_schur(A)
            self.poles, self.inverse = self.triangle.diagonal().copy(), self.X.conj().T
            # Tᵀ with its states in reverse is upper triangular again.
            self._reversed = np.ascontiguousarray(self.triangle.T[::-1, ::-1])
        else:
            self.poles, self.inverse, self.X = form
        self._shares: dict[tuple[float, float], Array] = {}

    def solve(self, shifts: Array, right: Array, *, transposed: bool = False) -> Array:
        """(shifts[k]·I − T)⁻¹ right[:, k] for each k, or the same with Tᵀ."""
        if self.triangle is None:
            return right / (shifts - self.poles[:, None])
        solution = np.array(right[::-1] if transposed else right, dtype=complex, order="C")
        solve_shifted(self._reversed if transposed else self.triangle, shifts, solution)
        return solution[::-1] if transposed else solution

    def share_times(self, norm: Norm, right: Array) -> Array:
        """f(T) · right, where f is the norm's `share`."""
        if self.triangle is None or norm.is_whole_axis:
            return norm.share(self.poles)[:, None] * right
        if (band := (norm.low, norm.high)) not in self._shares:
            self._shares[band] = self._share_below(norm.high) - self._share_below(norm.low)
        return self._shares[band] @ right + norm.outside / 2 * right

    def _share_below(self, edge: float) -> Array:
        identity = np.eye(len(self.poles))
        if edge in (0, math.inf):
            return identity * (0.5 if edge else 0.0)
        logarithm = self.X @ _triangular_logarithm(1j * edge * identity - self.triangle) @ self.inverse
        return self.inverse @ logarithm.imag @ self.X / math.pi

    def gramian(self, norm: Norm, B: Array, *, transposed: bool = False) -> Array:
        """The real Gramian of (A, B) over the band, or that of (Aᵀ, B)."""
        if transposed:
            seen = B.T @ self.X
            forcing = (seen @ self.share_times(norm, np.eye(len(self.poles)))).conj().T @ seen
        else:
            driven = self.inverse @ B
            forcing = self.share_times(norm, driven) @ driven.conj().T
        forcing = -(forcing + forcing.conj().T)
        if self.triangle is None:
            sums = self.poles[:, None] + self.poles.conj()
            solution = forcing / (sums.conj() if transposed else sums)
        else:
            sides = {"trana": "C"} if transposed else {"tranb": "C"}
            solution, scale, _ = linalg.lapack.ztrsyl(self.triangle, self.triangle, forcing, **sides)
            solution = solution / scale
        back = self.inverse.conj().T if transposed else self.X
        gramian = (back @ solution @ back.conj().T).real
        return (gramian + gramian.T) / 2


def _triangular_logarithm(T: Array) -> Array:
    """Square roots bring T near I, where Gauss quadrature of ∫ (T − I)(I + t(T − I))⁻¹ dt is exact.

    SciPy's `logm` does the same, but draws on the global random state and warns about its own estimate.
    """
    identity = np.eye(len(T))
    scale = np.exp(np.log(np.abs(T.diagonal())).mean())
    T, roots = T / scale, 0
    while np.linalg.norm(T - identity, 1) > 0.7 and roots < 64:
        T, roots = np.triu(linalg.sqrtm(T)), roots + 1
    nodes, weights = np.polynomial.legendre.leggauss(16)
    terms = (
        weight / 2 * linalg.solve_triangular(identity + (node + 1) / 2 * (T - identity), T - identity)
        for node, weight in zip(nodes, weights, strict=True)
    )
    return 2.0**roots * sum(terms) + np.log(scale) * identity
