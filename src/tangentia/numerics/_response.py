"""C (sE − A)⁻¹ B at many points: factor once, and solve directly only where that would lose digits."""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse.linalg import splu

from tangentia.numerics._factorisations import complex_schur
from tangentia.numerics._matrix_polynomial import MatrixPolynomial
from tangentia.numerics._modal import Diagonalisation, ModalForm
from tangentia.numerics._scaling import balancing_scales, power_of_two
from tangentia.numerics._second_order import SecondOrderForm
from tangentia.numerics._tolerances import FEWEST_SPARSE_ROWS, MESH_FILL, TINY, WORK_SIZE
from tangentia.numerics._types import Array, Matrix

# A sum whose terms are this many times its value has lost too many digits.
_CANCELLATION_LIMIT = 1e6
# Up to this many rows, a triangular solve costs only its call: so one for each row or column, if fewer.
_MOST_ROWS_BY_COLUMN = 100


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Slices of `count` points that each fit a work array."""
    step = max(1, WORK_SIZE // max(entries_each, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve a stack of systems, with NaN for those that are singular."""
    try:
        return np.linalg.solve(matrices, right if right.ndim == 3 else right[None])
    except np.linalg.LinAlgError:
        right = np.broadcast_to(right, (len(matrices), *right.shape[-2:]))
        if len(matrices) == 1:
            return np.full(right.shape, np.nan, complex)
        half = len(matrices) // 2
        return np.concatenate(
            [solve_each(matrices[:half], right[:half]), solve_each(matrices[half:], right[half:])]
        )


def direct_response(A: Array, B: Array, C: Array, E: Array | None, points: Array) -> Array:
    """One LU factorisation per point, and NaN at a pole."""
    n = len(A)
    values = np.zeros((len(points), len(C), B.shape[1]), complex)
    if n:
        if E is None:
            # The pivots are chosen by size, which must not hang on the units of the states.
            units, E = balancing_scales(A), np.eye(n)
            A, B, C = A * units / units[:, None], B / units[:, None], C * units
        if n >= FEWEST_SPARSE_ROWS and np.count_nonzero(pattern := (A != 0) | (E != 0)) < MESH_FILL * n * n:
            for index, states in enumerate(_sparse_solves(A, B, E, pattern, points)):
                values[index] = C @ states
            return values
        for part in chunks(len(points), n * n):
            pencils = points[part, None, None] * E
            pencils -= A
            values[part] = C @ solve_each(pencils, B)
    return values


def _sparse_solves(A: Array, B: Array, E: Array, pattern: Array, points: Array) -> Iterator[Array]:
    """(sE − A)⁻¹ B at each point, with partial pivoting along the rows.

    A lag's own equation is short and led by its diagonal, so the pivots stay there and add few entries.
    """
    rows, columns = np.divmod(np.flatnonzero(pattern), len(A))
    starts = np.searchsorted(rows, np.arange(len(A) + 1))
    transposed = sparse.csc_array(
        (np.zeros(len(rows), complex), columns.astype(np.int32), starts.astype(np.int32)), A.shape
    )
    A, B, E = A[rows, columns], B.astype(complex), E[rows, columns]
    for point in points:
        transposed.data[:] = point * E - A
        try:
            yield splu(transposed).solve(B, "T")
        except RuntimeError:
            yield np.full(B.shape, np.nan)


class SparseResponse:
    """The response from one sparse factorisation per point, in second-order form where there is one."""

    def __init__(self, A: Matrix, B: Array, C: Array, E: Matrix | None, form: SecondOrderForm | None) -> None:
        if form is None:
            self._pencil = MatrixPolynomial([-A, sparse.eye_array(len(B)) if E is None else E])
            self._B, self._outputs = B, [C]
        else:
            self._pencil = MatrixPolynomial([form.K, form.D, form.M])
            self._B, self._outputs = form.B, [form.Cp, form.Cv]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Values (point, output, input) with NaN at a pole, and the relative error of each point's solve."""
        values = np.full((len(points), len(self._outputs[0]), self._B.shape[1]), np.nan, complex)
        errors = np.zeros(len(points))
        for index, point in enumerate(points):
            if solver := self._pencil.solver(point):
                states = solver.solve(self._B)
                values[index] = sum(point**power * (C @ states) for power, C in enumerate(self._outputs))
                errors[index] = solver.error
        return values, errors


def solve_shifted(T: Array, shifts: Array, X: Array) -> None:
    """Overwrite column k of X with (shifts[k]·I − T)⁻¹ times it, for triangular T, in matrix products."""
    if len(T) == 1:
        X /= shifts - T[0, 0]
        return
    if len(shifts) < len(T) <= _MOST_ROWS_BY_COLUMN:
        pencil = np.asfortranarray(-T, complex)
        diagonal = np.einsum("ii->i", pencil)
        for column, shifted in zip(X.T, shifts[:, None] + diagonal, strict=True):
            diagonal[:] = shifted
            column[:] = blas.ztrsv(pencil, column)
        return
    half = len(T) // 2
    solve_shifted(T[half:, half:], shifts, X[half:])
    X[:half] += T[:half, half:] @ X[half:]
    solve_shifted(T[:half, :half], shifts, X[:half])


class FactoredResponse:
    """The response of a dense (A, B, C) from its modal form, or its Schur form if that is ill-conditioned."""

    def __init__(self, system: Diagonalisation) -> None:
        self._matrices = A, B, C = system.balanced
        self._modal = system.form()
        self._residues: Array | None = None
        if self._modal is None:
            self._T, Z = complex_schur(A)
            self._B, self._C = Z.conj().T @ B, C @ Z
        elif len(C) * B.size <= 4 * WORK_SIZE:
            self._residues = (self._modal.C.T[:, :, None] * self._modal.B[:, None, :]).reshape(len(A), -1)

    @property
    def poles(self) -> Array:
        return self._modal.poles if self._modal else self._T.diagonal()

    def residue_sizes(self) -> Array | None:
        """The norm of each pole's residue, or None if the modal form is ill-conditioned."""
        if self._modal is None:
            return None
        return np.linalg.norm(self._modal.B, axis=1) * np.linalg.norm(self._modal.C, axis=0)

    def __call__(self, points: Array, *, relative: bool = True) -> Array:
        """Values (point, output, input). With `relative`, tiny values are accurate in themselves too."""
        A, B, C = self._matrices
        values, terms = np.empty((len(points), len(C), B.shape[1]), complex), np.zeros(len(points))
        with np.errstate(all="ignore"):
            for part in chunks(len(points), len(A) * (4 if self._modal else B.shape[1])):
                values[part], terms[part] = (
                    self._modal_sum(self._modal, points[part], relative)
                    if self._modal
                    else self._schur_sum(points[part], relative)
                )
            if not relative and np.isfinite(values).all():
                return values
            rows, columns = self._units
            sizes = (np.abs(values) / (rows[:, None] * columns)).max(axis=(1, 2))
        doubtful = ~np.isfinite(sizes) | (terms > _CANCELLATION_LIMIT * sizes)
        if doubtful.any():
            values[doubtful] = direct_response(A, B, C, None, points[doubtful])
        return values

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        """The sizes of the outputs and the inputs, in which a sum is compared with its terms."""
        _, B, C = self._matrices
        return power_of_two(np.linalg.norm(C, axis=1)), power_of_two(np.linalg.norm(B, axis=0))

    def _modal_sum(self, form: ModalForm, points: Array, with_terms: bool) -> tuple[Array, Array | float]:
        poles, B, C = form
        resolvent = np.reciprocal(points[:, None] - poles)
        if self._residues is None:
            values = np.stack([(resolvent * column) @ C.T for column in B.T], axis=2)
        else:
            values = (resolvent @ self._residues).reshape(len(points), len(C), -1)
        if not with_terms:
            return values, 0.0
        rows, columns = self._units
        return values, np.abs(resolvent) @ (np.abs(B / columns).max(axis=1) * np.abs(C.T / rows).max(axis=1))

    def _schur_sum(self, points: Array, with_terms: bool) -> tuple[Array, Array | float]:
        width = self._B.shape[1]
        X = np.tile(self._B, len(points))
        solve_shifted(self._T, np.repeat(points, width), X)
        values = (self._C @ X).reshape(-1, len(points), width).transpose(1, 0, 2)
        if not with_terms:
            return values, 0.0
        return values, (np.abs(X).max(axis=0).reshape(-1, width) / self._units[1]).max(axis=1)


class _Source(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def response(self, omega: Array) -> Array: ...


def response_or_nan(source: _Source, omega: Array) -> Array:
    """`source.response(omega)`, with NaN on a pole and where a user's formula overflows or has no value."""
    try:
        return source.response(omega)
    except (ArithmeticError, ValueError):
        if len(omega) <= 1:
            return np.full((len(omega), *source.shape), np.nan, complex)
        return np.concatenate([response_or_nan(source, half) for half in np.array_split(omega, 2)])


def largest_gains(values: Array) -> Array:
    """The largest singular value of each matrix in a stack (point, output, input)."""
    if min(values.shape[1:]) == 1:
        return np.abs(values[:, 0, 0]) if max(values.shape[1:]) == 1 else np.linalg.norm(values, axis=(1, 2))
    # Squaring costs the largest singular value no digits, and this scale keeps the squares in range.
    scales = np.maximum(np.abs(values).max(axis=(1, 2)), TINY)
    if not np.isfinite(scales).all():
        return np.linalg.svd(values, compute_uv=False)[:, 0]
    tall = values if values.shape[1] >= values.shape[2] else values.transpose(0, 2, 1)
    tall = tall / scales[:, None, None]
    if tall.shape[2] > 2:
        return scales * np.sqrt(np.linalg.eigvalsh(tall.conj().transpose(0, 2, 1) @ tall)[:, -1])
    (first, mixed), (_, second) = np.einsum("kij,kil->jlk", tall.conj(), tall)
    half_gap = (first.real - second.real) / 2
    return scales * np.sqrt(second.real + half_gap + np.hypot(half_gap, np.abs(mixed)))
