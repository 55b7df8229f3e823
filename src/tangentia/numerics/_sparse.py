"""Sparse LU factorisations."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tangentia.numerics._types import Array, Matrix


class SparseFactors:
    """The LU factors of a sparse matrix, for solves with it and with its transpose."""

    def __init__(self, matrix: Matrix) -> None:
        matrix = sparse.csc_array(matrix)
        pattern = matrix != 0
        # Meshes have a symmetric pattern and a full diagonal, where this ordering about halves the fill.
        mesh_like = bool(matrix.diagonal().all()) and not (pattern != pattern.T).nnz
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.1} if mesh_like else {}
        self._factors = splu(matrix, **options)
        self._real = not np.iscomplexobj(matrix)

    def solve(self, right: Array, *, transposed: bool = False) -> Array:
        """The solution for each column of `right`. The transpose is not conjugated."""
        mode = "T" if transposed else "N"
        if self._real and np.iscomplexobj(right):
            return self._factors.solve(right.real, mode) + 1j * self._factors.solve(right.imag, mode)
        return self._factors.solve(right, mode)


def factorise(matrix: Matrix) -> SparseFactors | None:
    """The LU factors of a sparse matrix, or None if it is singular."""
    try:
        return SparseFactors(matrix)
    except RuntimeError:
        return None
