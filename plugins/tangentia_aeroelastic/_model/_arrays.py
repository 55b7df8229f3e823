"""The user's matrices, tables and names, checked and brought to one layout."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import suggestion


def finite(value: Any, name: str, kind: type = float) -> Array:
    """A copy of `value` as an array of finite numbers."""
    try:
        array = np.array(value.toarray() if sparse.issparse(value) else value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError(f"{name} is not an array of numbers. Give it as one.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Mend or leave out those entries.")
    if kind is float and array.imag.any():
        raise InputError(
            f"{name} is complex. Give a real one. Structural damping g goes into Dhh, or in as "
            "damping_ratio = g/2."
        )
    return (array.real if kind is float else array).astype(kind)


def square(value: Any, name: str, size: int | None = None) -> Array:
    """A square matrix, from itself or from its diagonal."""
    array = np.atleast_1d(finite(value, name).squeeze())
    array = np.diag(array) if array.ndim == 1 else array
    if array.shape != (size or len(array),) * 2:
        wanted = f"{size}×{size}, as Mhh is" if size else "square"
        raise InputError(f"{name} has the shape {array.shape}. It must be {wanted}.")
    return array


def rows_over_modes(value: Any, name: str, modes: int) -> Array:
    """A matrix with one column for each mode."""
    array = finite(value, name)
    array = array.reshape(-1, 1) if modes == 1 and array.ndim < 2 else np.atleast_2d(array)
    if array.ndim != 2 or array.shape[1] != modes:
        raise InputError(f"{name} has the shape {array.shape}. Give it one column for each of {modes} modes.")
    return array


def table(value: Any, name: str, count: int, rows: int, columns: int | None) -> Array:
    """`count` matrices as an array (table, row, column), from whichever layout has their size.

    Where more than one has, as in a cube, the tables run along the last axis. A list of arrays is one for
    each table.
    """
    array = finite(value, name, complex)
    listed = isinstance(value, list | tuple) and isinstance(value[0], np.ndarray)
    if listed and array.ndim == 3 and array.shape[:2] == (count, rows):
        array = np.moveaxis(array, 0, -1)
    width = columns or array.size // (count * rows)
    layouts: list[tuple[tuple[int, ...], Callable[[], Array]]] = [
        ((rows, width, count), lambda: array.reshape(rows, width, count).transpose(2, 0, 1)),
        ((rows, width * count), lambda: array.reshape(rows, count, width).transpose(1, 0, 2)),
        ((count, rows, width), lambda: array.reshape(count, rows, width)),
        ((count * rows, width), lambda: array.reshape(count, rows, width)),
    ]
    # Axes of length 1 may be missing, but where they are given they tell the layout.
    for shape, arranged in sorted(layouts, key=lambda each: each[0] != array.shape):
        if [size for size in shape if size != 1] == [size for size in array.shape if size != 1]:
            return arranged()
    raise InputError(
        f"{name} has the shape {array.shape}, which is not {count} tables of {rows}×{columns or 'any'}. Give "
        "them along the last or first axis, side by side or stacked, and one value of k for each."
    )


def names(given: Any, name: str, count: int, prefix: str) -> tuple[str, ...]:
    """One distinct name for each of `count` things. Without any, they are numbered from 1."""
    if given is None:
        return tuple(f"{prefix}{index + 1}" for index in range(count))
    listed = np.ravel(np.array(given, object)).tolist()
    if len(listed) != count or not all(isinstance(each, str) and each.strip() for each in listed):
        raise InputError(f"{name} is {listed!r}. Give {count} names.")
    return distinct([each.strip() for each in listed], name)


def distinct(listed: Sequence[str], name: str) -> tuple[str, ...]:
    if repeated := [each for each in listed if listed.count(each) > 1]:
        raise InputError(f"{name} has {repeated[0]!r} twice. Give each its own name.")
    return tuple(listed)


def position(wanted: Any, known: Sequence[str], what: str) -> int:
    """Where a name is among the `known`. A position from 0 stands for itself."""
    if isinstance(wanted, str) and wanted in known:
        return known.index(wanted)
    if isinstance(wanted, int | np.integer) and not isinstance(wanted, bool) and 0 <= wanted < len(known):
        return int(wanted)
    raise InputError(f"There is no {what} {wanted!r}. {suggestion(wanted, known)}")
