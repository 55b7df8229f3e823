"""Turning what users pass into checked, read-only arrays of our own."""

from typing import Any

import numpy as np
from scipy import sparse

from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics._types import Array, Matrix


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def numbers(value: Any, name: str, dtype: type = float) -> Array:
    """A finite copy of `value`."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufcO" or value is None:
            raise TypeError
        array = array.astype(complex if array.dtype.kind in "cO" else dtype)
    except (TypeError, ValueError):
        raise UnsupportedError(f"{name} is not an array of numbers. Give rows of equal length.") from None
    if not np.isfinite(array).all():
        where = [int(index) for index in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise InputError(f"{name} holds NaN or infinity, first at index {where}. Remove or replace it.")
    if dtype is float and np.iscomplexobj(array):
        if array.imag.any():
            raise InputError(f"{name} is complex, and must be real. Write each conjugate pair in real form.")
        array = array.real.copy()
    return array


def dense_matrix(value: Any, name: str) -> Array:
    array = numbers(value.toarray() if sparse.issparse(value) else value, name)
    if array.ndim > 2:
        raise InputError(f"{name} has shape {array.shape}. Give a matrix, with two dimensions.")
    return array


def square_matrix(value: Any, name: str, *, as_sparse: bool) -> Matrix:
    if as_sparse:
        given = value if sparse.issparse(value) else np.atleast_2d(dense_matrix(value, name))
        matrix = sparse.csc_array(given, copy=True)
        matrix.data = numbers(matrix.data, name)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        read_only(matrix.data)
    else:
        matrix = dense_matrix(value, name)
        matrix = read_only(np.atleast_2d(matrix) if matrix.size else np.zeros((0, 0)))
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} has shape {matrix.shape}. Give a square matrix, one row per state.")
    return matrix


def shaped_matrix(value: Any, name: str, rows: int | None, columns: int | None, reason: str) -> Array:
    """A dense matrix of the given shape, where None is any size. A vector or a lone zero is made to fit."""
    matrix = dense_matrix(value, name)
    if rows is not None and columns is not None and matrix.size == 1 and not matrix.any():
        matrix = np.zeros((rows, columns))
    elif matrix.ndim < 2:
        is_row = (
            (rows is None and columns == matrix.size)
            or (rows == 1 and columns != 1)
            or columns not in (None, 1)
        )
        matrix = matrix.reshape((1, -1) if is_row else (-1, 1))
    if rows not in (None, matrix.shape[0]) or columns not in (None, matrix.shape[1]):
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise InputError(
            f"{name} has shape {matrix.shape}, which does not match {reason}. Give shape ({wanted})."
        )
    return read_only(matrix)


def to_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
