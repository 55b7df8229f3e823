"""Factorisations where the stock call needs help: sparse LU, the SVD and the complex Schur form."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from tangentia.numerics._types import Array, Matrix


class SparseFactors:
    """The LU factors of a sparse matrix, for solves with it and with its transpose."""

    def __init__(self, matrix: Matrix, pivot_threshold: float) -> None:
        matrix = sparse.csc_array(matrix)
        pattern = matrix != 0
        # Meshes have a symmetric pattern and a full diagonal, where this ordering about halves the fill.
        mesh_like = bool(matrix.diagonal().all()) and not (pattern != pattern.T).nnz
        self._factors = (
            splu(matrix, "MMD_AT_PLUS_A", pivot_threshold, options={"SymmetricMode": True})
            if mesh_like
            else splu(matrix)
        )
        self._real = not np.iscomplexobj(matrix)

    def solve(self, right: Array, *, transposed: bool = False) -> Array:
        """The solution for each column of `right`. The transpose is not conjugated."""
        mode = "T" if transposed else "N"
        if self._real and np.iscomplexobj(right):
            return self._factors.solve(right.real, mode) + 1j * self._factors.solve(right.imag, mode)
        return self._factors.solve(right, mode)


def factorise(matrix: Matrix, *, pivot_threshold: float = 0.1) -> SparseFactors | None:
    """The LU factors of a sparse matrix, or None if it is singular.

    On a mesh, the diagonal entry is the pivot unless it is below `pivot_threshold` of its column's largest.
    """
    try:
        return SparseFactors(matrix, pivot_threshold)
    except RuntimeError:
        return None


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD by divide and conquer, or by the slower QR iteration where that fails to converge."""
    try:
        return linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def complex_schur(A: Array) -> tuple[Array, Array]:
    """Triangular T and unitary Z with A = Z T Zᴴ, by way of the real form, which is three times as fast."""
    return linalg.rsf2csf(*linalg.schur(A, check_finite=False), check_finite=False)
