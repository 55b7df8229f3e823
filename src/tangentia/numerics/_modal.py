"""Diagonalising a system where that is safe."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from tangentia.numerics._types import Array

# Modal coordinates multiply rounding errors by the condition of the poles.
_CONDITION_LIMIT = 1e5


class ModalForm(NamedTuple):
    """The system Σᵢ C[:, i] B[i] / (s − poles[i]). A complex pole is followed by its conjugate."""

    poles: Array
    B: Array
    C: Array

    def transposed(self) -> "ModalForm":
        return ModalForm(self.poles, self.C.T, self.B.T)

    def mirrored(self) -> "ModalForm":
        """With each unstable pole reflected into the stable side, and none left on the axis."""
        decay = np.maximum(np.abs(self.poles.real), 1e-9 * np.abs(self.poles))
        decay = np.where(decay > 0, decay, 1e-9 * np.abs(self.poles).max(initial=0.0) or 1.0)
        return ModalForm(-decay + 1j * self.poles.imag, self.B, self.C)


def modal_form(A: Array, B: Array, C: Array, limit: float = _CONDITION_LIMIT) -> ModalForm | None:
    """The modal form of a balanced system, or None if a pole's condition number is above `limit`."""
    real, imaginary, _, V, failed = lapack.dgeev(A, compute_vl=0, lwork=66 * len(A))
    # V is real: a pair's eigenvector has its real part in one column and its imaginary part in the next.
    lu, pivots, singular = lapack.dgetrf(V)
    if failed or singular:
        return None
    inverse = linalg.lu_solve((lu, pivots), np.eye(len(A)), check_finite=False)
    if not np.abs(inverse).max() <= limit:
        return None
    B, C = (inverse @ B).astype(complex), (C @ V).astype(complex)
    first = np.flatnonzero(imaginary > 0)
    B[first], C[:, first] = (B[first] - 1j * B[first + 1]) / 2, C[:, first] + 1j * C[:, first + 1]
    B[first + 1], C[:, first + 1] = B[first].conj(), C[:, first].conj()
    return ModalForm(real + 1j * imaginary, B, C)


def real_form(form: ModalForm) -> tuple[Array, Array, Array]:
    """Real (A, B, C) of a modal form, with a 2×2 block for each pair of poles."""
    poles, B, C = form
    first = np.flatnonzero(poles.imag > 0)
    # Equal norms of each mode's B and C keep the states at like sizes.
    sizes_B, sizes_C = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    level = np.sqrt(np.divide(sizes_C, sizes_B, out=np.ones(len(poles)), where=sizes_B * sizes_C > 0))
    B, C = B * level[:, None], C / level
    A, real_B, real_C = np.diag(poles.real), B.real.copy(), C.real.copy()
    A[first, first + 1], A[first + 1, first] = -poles[first].imag, poles[first].imag
    real_B[first], real_B[first + 1] = np.sqrt(2) * B[first].real, np.sqrt(2) * B[first].imag
    real_C[:, first], real_C[:, first + 1] = np.sqrt(2) * C[:, first].real, -np.sqrt(2) * C[:, first].imag
    return A, real_B, real_C
