"""Choosing how to evaluate a system: from one dense factorisation, or point by point."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from tangentia._base._limits import MOST_STATES_DENSE_BY_CHOICE
from tangentia.errors import AccuracyWarning
from tangentia.numerics import NEGLIGIBLE_ERROR, SAME
from tangentia.numerics._descriptor import Split, check_regular, split_descriptor
from tangentia.numerics._modal import Diagonalisation
from tangentia.numerics._response import FactoredResponse, SparseResponse, direct_response
from tangentia.numerics._second_order import second_order_form
from tangentia.numerics._structure import connected_states
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._tolerances import MESH_FILL
from tangentia.numerics._types import Array, Matrix
from tangentia.systems._arrays import to_dense

# Up to this order a batched LU per point is as fast as a factorisation, and more accurate.
_SMALL = 8
# A large dense system is factored only for this many points or more.
_MANY_POINTS = 30
# Below this order a mesh is too coarse for dense factors to lose its slow modes.
_SMALLEST_MESH = 100
# Values from factors stand if direct solves at this many points agree with them.
_CHECKS = 4


class Evaluator:
    """The transfer matrix of one system at complex points, with NaN at its poles."""

    def __init__(
        self,
        A: Matrix,
        B: Array,
        C: Array,
        D: Array,
        E: Matrix | None,
        shared: Diagonalisation | None = None,
        split: Callable[[], Split] | None = None,
    ) -> None:
        if E is not None:
            check_regular(A, E)
        # A state that no output sees, such as an aircraft's altitude, must not make s = 0 a pole.
        kept = np.flatnonzero(connected_states(A, B, C, E))
        self._shared, self._split = (shared, split) if len(kept) == A.shape[0] else (None, None)
        if len(kept) < A.shape[0]:
            A, B, C, E = A[kept][:, kept], B[kept], C[:, kept], None if E is None else E[kept][:, kept]
        if len(kept) <= MOST_STATES_DENSE_BY_CHOICE:
            A, E = to_dense(A), None if E is None else to_dense(E)
        self._matrices, self._D = (A, B, C, E), D

    def __call__(self, points: Array, *, relative: bool = True, tolerance: float = NEGLIGIBLE_ERROR) -> Array:
        """A sparse solve that is further off than `tolerance` draws a warning."""
        A, _, _, E = self._matrices
        n = A.shape[0]
        if n <= _SMALL:  # too small for BLAS to wake a thread
            return direct_response(*self._matrices, points) + self._D
        with limited_threads(0 if sparse.issparse(A) else n):
            too_few_points = n > MOST_STATES_DENSE_BY_CHOICE and len(points) < _MANY_POINTS
            if sparse.issparse(A) or too_few_points:
                return self._direct(points, tolerance) + self._D
            if E is None and self._sparse_response is None:
                return self._from_factors(points, relative) + self._D
            return self._checked(points, relative, tolerance) + self._D

    @cached_property
    def _sparse_response(self) -> SparseResponse | None:
        """For a sparse system, and for a meshed structure, whose slow modes dense factors get wrong."""
        A, B, C, E = self._matrices
        if sparse.issparse(A):
            return SparseResponse(A, B, C, E, second_order_form(A, B, C, E))
        # A modal model has no more than two entries in a row.
        is_mesh = len(A) >= _SMALLEST_MESH and 2 * len(A) < np.count_nonzero(A) < MESH_FILL * A.size
        form = second_order_form(A, B, C, E) if is_mesh else None
        return None if form is None else SparseResponse(A, B, C, E, form)

    def _direct(self, points: Array, tolerance: float) -> Array:
        if self._sparse_response is None:
            return direct_response(*self._matrices, points)
        values, errors = self._sparse_response(points)
        if (errors > tolerance).any():
            warnings.warn(
                f"The response at the point {points[errors.argmax()]:g} may be wrong by {errors.max():.1g} "
                "of itself or more: the matrices are singular there to working precision. Move the point "
                "away from the pole, or use a coarser mesh.",
                AccuracyWarning,
                stacklevel=4,
            )
        return values

    @cached_property
    def _factors(self) -> tuple[FactoredResponse | None, list[Array]]:
        A, B, C, E = self._matrices
        polynomial = [np.zeros_like(self._D)]
        if E is not None:
            A, B, C, polynomial = self._split() if self._split else split_descriptor(A, B, C, E)
        return FactoredResponse(self._shared or Diagonalisation(A, B, C)) if len(A) else None, polynomial

    def _from_factors(self, points: Array, relative: bool) -> Array:
        response, polynomial = self._factors
        values = (
            response(points, relative=relative)
            if response
            else np.zeros((len(points), *self._D.shape), complex)
        )
        for power, coefficient in enumerate(polynomial):
            if coefficient.any():
                values += points[:, None, None] ** power * coefficient
        return values

    def _checked(self, points: Array, relative: bool, tolerance: float) -> Array:
        """From the factors if direct solves confirm them, since E or a stiff mesh may have spoilt them."""
        if len(points) > _CHECKS:
            values = self._from_factors(points, relative)
            ranked = np.lexsort((np.abs(np.angle(points)), np.abs(points).round(12)))
            probes = ranked[np.linspace(0, len(points) - 1, _CHECKS).astype(int)]
            exact = self._direct(points[probes], tolerance)
            sizes = np.abs(exact).max(axis=(1, 2), keepdims=True)
            if (np.abs(values[probes] - exact) <= SAME * sizes).all():
                return values
        return self._direct(points, tolerance)
