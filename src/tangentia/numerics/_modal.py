"""Diagonalising a system where that is safe."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from tangentia.numerics._structure import blocks_by_size
from tangentia.numerics._types import Array

# Modal coordinates multiply rounding errors by the condition of the poles.
_CONDITION_LIMIT = 1e5
# Below this order, looking for independent blocks costs more than it saves.
_SMALL = 64
# The damping ratio that mirroring gives a pole on the axis.
_LEAST_DAMPING = 1e-9


class ModalForm(NamedTuple):
    """The system Σᵢ C[:, i] B[i] / (s − poles[i]). A complex pole is followed by its conjugate."""

    poles: Array
    B: Array
    C: Array

    def transposed(self) -> "ModalForm":
        return ModalForm(self.poles, self.C.T, self.B.T)

    def mirrored(self) -> "ModalForm":
        """With each unstable pole reflected into the stable side, and none left on the axis."""
        decay = np.maximum(np.abs(self.poles.real), _LEAST_DAMPING * np.abs(self.poles))
        decay = np.where(decay > 0, decay, _LEAST_DAMPING * np.abs(self.poles).max(initial=0.0) or 1.0)
        return ModalForm(-decay + 1j * self.poles.imag, self.B, self.C)


def modal_form(A: Array, B: Array, C: Array, limit: float = _CONDITION_LIMIT) -> ModalForm | None:
    """The modal form of a balanced system, or None if a pole's condition number is above `limit`."""
    try:
        poles, V, inverse = _real_eigenvectors(A)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(inverse).max() <= limit:
        return None
    B, C = (inverse @ B).astype(complex), (C @ V).astype(complex)
    first = np.flatnonzero(poles.imag > 0)
    B[first], C[:, first] = (B[first] - 1j * B[first + 1]) / 2, C[:, first] + 1j * C[:, first + 1]
    B[first + 1], C[:, first + 1] = B[first].conj(), C[:, first].conj()
    return ModalForm(poles, B, C)


def _real_eigenvectors(A: Array) -> tuple[Array, Array, Array]:
    """The poles, V and V⁻¹, where a pair's eigenvector has its real and imaginary parts in two columns."""
    groups = blocks_by_size(A, "weak") if len(A) > _SMALL else []
    if sum(map(len, groups)) <= 1:
        real, imaginary, _, V, failed = lapack.dgeev(A, compute_vl=0, lwork=66 * len(A))
        lu, pivots, singular = lapack.dgetrf(V)
        if failed or singular:
            raise np.linalg.LinAlgError
        return real + 1j * imaginary, V, lapack.dgetri(lu, pivots, lwork=64 * len(A), overwrite_lu=True)[0]
    poles, V, inverse, done = np.empty(len(A), complex), np.zeros(A.shape), np.zeros(A.shape), 0
    for states in groups:
        found, vectors = np.linalg.eig(A[states[:, :, None], states[:, None, :]])
        vectors = np.where(found.imag[:, None, :] < 0, -vectors.imag, vectors.real)
        modes = done + np.arange(states.size).reshape(states.shape)
        poles[modes], done = found, done + states.size
        V[states[:, :, None], modes[:, None, :]] = vectors
        inverse[modes[:, :, None], states[:, None, :]] = np.linalg.inv(vectors)
    return poles, V, inverse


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
