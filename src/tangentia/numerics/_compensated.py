"""Sparse products in which the terms may cancel to the last digit, as they do in K·x on a fine mesh."""

import numpy as np
from scipy import sparse

from tangentia.numerics._scaling import power_of_two
from tangentia.numerics._types import Array, Matrix

# A product of two slices and its sum must fit in this many of a double's 53 bits, to be exact.
_EXACT_BITS = 50
# Slices are cut no finer than for entries of this size, so that their unit does not underflow.
_SMALLEST_TOP = 1e-250


class CompensatedMatrix:
    """A real, square, sparse matrix whose products are formed with 14 more digits than plain ones.

    Both factors are cut into slices of so few bits that the products of the leading slices, sums included,
    are exact in double precision. That costs six plain products, and needs no wider type.
    """

    def __init__(self, matrix: Matrix) -> None:
        matrix = sparse.csr_array(matrix)
        lengths = np.diff(matrix.indptr)
        self._plain = matrix if lengths.max(initial=0) <= 1 else None  # no sums, so nothing cancels
        self._bits = (_EXACT_BITS - int(lengths.max(initial=1)).bit_length()) // 2
        self._columns = power_of_two(largest_entries(matrix, axis=0))
        scaled = _with_entries(matrix, matrix.data / self._columns[matrix.indices])
        tops = np.repeat(largest_entries(scaled, axis=1), lengths)
        self._slices = [_with_entries(matrix, part) for part in _slices(scaled.data, tops, self._bits)]

    def __matmul__(self, vectors: Array) -> Array:
        if self._plain is not None:
            return self._plain @ vectors
        if np.iscomplexobj(vectors):
            return self @ vectors.real + 1j * (self @ vectors.imag)
        # One column at a time stays in the cache, and is twice as fast as a block.
        return np.array([self._times(column) for column in vectors.T]).reshape(vectors.T.shape).T

    def _times(self, vector: Array) -> Array:
        x = vector * self._columns
        (A1, A2, A3), (x1, x2, x3) = self._slices, _slices(x, np.abs(x).max(), self._bits)
        return (A1 @ x1 + (A1 @ x2 + A2 @ x1)) + (A1 @ x3 + A2 @ (x2 + x3) + A3 @ x)


def largest_entries(matrix: Matrix, axis: int) -> Array:
    """The largest magnitude in each column (axis 0) or row (axis 1) of a sparse matrix."""
    return abs(matrix).max(axis=axis).toarray().ravel()


def _with_entries(pattern: sparse.csr_array, entries: Array) -> sparse.csr_array:
    return sparse.csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)


def _slices(values: Array, tops: Array, bits: int) -> tuple[Array, Array, Array]:
    """The first `bits` binary places below `tops`, the next as many, and the rest."""
    coarse = np.ldexp(power_of_two(np.maximum(tops, _SMALLEST_TOP)), -bits)
    fine = np.ldexp(coarse, -bits)
    first = np.rint(values / coarse) * coarse
    rest = values - first
    second = np.rint(rest / fine) * fine
    return first, second, rest - second
