"""An orthonormal rational Krylov basis of a sparse pencil, and the projection on it."""

import numpy as np
from scipy import linalg, sparse

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, factorise
from tangentia_h2._sparse._algebraic import AlgebraicPart

_LARGEST_BASIS = 700
# The basis may fill this many bytes, which bounds its size for millions of states.
_BASIS_MEMORY = 1.2e9
# Vectors that each factorisation should yield, so that its cost is spread.
_VECTORS_PER_SHIFT = 12


def _is_symmetric(matrix: sparse.csc_array) -> bool:
    return bool(abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max())


class KrylovBasis:
    """The basis V for the finite poles of a continuous C (sE − A)⁻¹ B, with B free of algebraic parts."""

    def __init__(
        self, A: sparse.csc_array, E: sparse.csc_array, B: Array, C: Array, algebraic: AlgebraicPart
    ) -> None:
        self._A, self._E, self._B, self._C, self._algebraic = A, E, B, C, algebraic
        # Testing with V keeps a dissipative model stable. If E is no mass matrix, E V keeps Wᵀ E V regular.
        self._has_mass = _is_symmetric(E) and bool((2 * E.diagonal() >= abs(E).max(axis=0).toarray()).all())
        self.has_real_poles = self._has_mass and _is_symmetric(A)
        self.finite_poles = len(B) - algebraic.size
        self.capacity = int(min(_LARGEST_BASIS, self.finite_poles, _BASIS_MEMORY / 8 / len(B)))
        self._V = np.empty((len(B), self.capacity), order="F")
        self._small_A, self._small_E = np.zeros((0, 0)), np.zeros((0, 0))
        self._small_B, self._small_C = B[:0], C[:, :0]

    @property
    def size(self) -> int:
        return len(self._small_A)

    def typical_rate(self) -> float:
        """A frequency near the fast end of the dynamics."""
        stiffness, mass = (abs(matrix).max(axis=1).toarray().ravel() for matrix in (self._A, self._E))
        rates = stiffness[mass > 0] / mass[mass > 0]
        return float(np.median(rates[rates > 0])) if rates.any() else 1.0

    def grow(self, shift: complex) -> None:
        """Add the first moments about `shift`. Its factorisation is dropped afterwards."""
        factors = factorise(shift * self._E - self._A) or factorise(shift * 1.0739085 * self._E - self._A)
        if factors is None:
            raise InputError(
                "The pencil sE − A is singular for every s. Look for equations that repeat others."
            )
        right, per_moment = self._B, self._B.shape[1] * (2 if shift.imag else 1)
        for moment in range(max(2, _VECTORS_PER_SHIFT // per_moment)):
            block = factors.solve(right)
            new = self._orthonormal(np.hstack([block.real, block.imag]) if shift.imag else block)
            if new.size:
                self._append(new)
                # Going on from the newest directions keeps the moments from lining up, as in Arnoldi.
                right = self._E @ (new @ (new.T @ block) if shift.imag else new)
            elif moment or not self.size:
                return
            else:  # the value here is matched already, which does not mean that the basis is complete
                right = self._E @ self._V[:, max(self.size - self._B.shape[1], 0) : self.size]

    def _orthonormal(self, block: Array) -> Array:
        V = self._V[:, : self.size]
        block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        for threshold in (1e-13, 0.1):
            if block.size:
                block = self._algebraic.finite_states(block - V @ (V.T @ block))
                block = block - V @ (V.T @ block) if self._algebraic.size else block
                block, triangle, _ = linalg.qr(block, mode="economic", pivoting=True, check_finite=False)
                block = block[:, np.abs(triangle.diagonal()) > threshold][:, : self.capacity - self.size]
        return block

    def _append(self, block: Array) -> None:
        old, size = self.size, self.size + block.shape[1]
        self._V[:, old:size] = block
        tests = block if self._has_mass else self._E @ block

        def bordered(small: Array, matrix: sparse.csc_array) -> Array:
            image = matrix @ block if self._has_mass else self._E.T @ (matrix @ block)
            return np.block([[small, self._V[:, :old].T @ image], [(matrix.T @ tests).T @ self._V[:, :size]]])

        self._small_A, self._small_E = bordered(self._small_A, self._A), bordered(self._small_E, self._E)
        self._small_B = np.vstack([self._small_B, tests.T @ self._B])
        self._small_C = np.hstack([self._small_C, self._C @ block])

    def projection(self) -> tg.System:
        A, B = (np.linalg.solve(self._small_E, right) for right in (self._small_A, self._small_B))
        return tg.System(A, B, self._small_C, np.zeros((len(self._C), self._B.shape[1])))

    def has_pole_near(self, pole: complex, distance: float) -> bool:
        """Whether the sparse pencil has an eigenvalue within `distance` of `pole`, by inverse iteration."""
        factors = factorise(pole * self._E - self._A)
        if factors is None:
            return True
        vector, growth = factors.solve(self._B @ np.cos(np.arange(self._B.shape[1]))), 0.0
        for _ in range(6):
            vector = factors.solve(self._E @ (vector / np.linalg.norm(vector)))
            growth = float(np.linalg.norm(vector))
        return growth * distance >= 1
