"""Choosing how to evaluate a system: from one dense factorisation, or point by point."""

from functools import cached_property

import numpy as np
from scipy import sparse

from tangentia.numerics._descriptor import check_regular, split_descriptor
from tangentia.numerics._response import FactoredResponse, direct_response
from tangentia.numerics._structure import connected_states
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._types import Array, Matrix
from tangentia.systems._arrays import to_dense

# Up to this order a batched LU per point is as fast as a factorisation, and more accurate.
_SMALL = 8
# Past this order a sparse system is never made dense, and a dense one is factored only for many points.
_LARGE = 500
_MANY_POINTS = 30


class Evaluator:
    """The transfer matrix of one system at complex points, with NaN at its poles."""

    def __init__(self, A: Matrix, B: Array, C: Array, D: Array, E: Matrix | None) -> None:
        if E is not None:
            check_regular(A, E)
        # A state that no output sees, such as an aircraft's altitude, must not make s = 0 a pole.
        kept = np.flatnonzero(connected_states(A, B, C, E))
        if len(kept) < A.shape[0]:
            A, B, C, E = A[kept][:, kept], B[kept], C[:, kept], None if E is None else E[kept][:, kept]
        if len(kept) <= _LARGE:
            A, E = to_dense(A), None if E is None else to_dense(E)
        self._matrices, self._D = (A, B, C, E), D

    def __call__(self, points: Array, *, relative: bool = True) -> Array:
        A, _, _, E = self._matrices
        n = A.shape[0]
        with limited_threads(0 if sparse.issparse(A) else n):
            if sparse.issparse(A) or n <= _SMALL or (n > _LARGE and len(points) < _MANY_POINTS):
                return direct_response(*self._matrices, points) + self._D
            if E is None:
                return self._from_factors(points, relative) + self._D
            return self._checked(points, relative) + self._D

    @cached_property
    def _factors(self) -> tuple[FactoredResponse | None, list[Array]]:
        A, B, C, E = self._matrices
        polynomial = [np.zeros_like(self._D)]
        if E is not None:
            A, B, C, polynomial = split_descriptor(A, B, C, E)
        return FactoredResponse(A, B, C) if len(A) else None, polynomial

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

    def _checked(self, points: Array, relative: bool) -> Array:
        """Eliminating E rests on rank decisions, so its result is kept only if direct solves confirm it."""
        if len(points) > 4:
            values = self._from_factors(points, relative)
            ranked = np.lexsort((np.abs(np.angle(points)), np.abs(points).round(12)))
            probes = ranked[np.linspace(0, len(points) - 1, 4).astype(int)]
            exact = direct_response(*self._matrices, points[probes])
            if (np.abs(values[probes] - exact) <= 1e-9 * np.abs(exact).max(axis=(1, 2), keepdims=True)).all():
                return values
        return direct_response(*self._matrices, points)
