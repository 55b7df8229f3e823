"""Variables in one plain form, whichever library read them.

A struct is a dict, an object a dict with its class under `CLASS`, an array of either a list, a cell array
an array of objects, and text a str. Numbers are arrays, dense or sparse.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._file_sizes import DEEPEST_NESTING, MOST_ENTRIES, MOST_ITEMS, check_size
from tangentia_files._labels import signal_names
from tangentia_files._messages import damaged

CLASS = "<class>"

Struct = dict[str, Any]
Reading = tuple[tg.FrequencyDataSource, list[str]]
Readers = dict[str, Callable[[], Reading]]


@dataclass(frozen=True)
class FoundModel:
    """One system in a file: the name that selects it, what it is made of, and how to build it.

    A member of an array may have a label, such as "q=60", that tells it from the others.
    """

    name: str
    description: str
    build: Callable[[], Reading]
    label: str = ""


def simplified(variables: Struct) -> Struct:
    """What SciPy, mat-io or NumPy read, in the plain form."""
    items = 0
    # Handle objects may hold one another, or one object many times over.
    met: set[int] = set()

    def convert(value: Any, depth: int) -> Any:
        nonlocal items
        items += 1
        check_size(items, MOST_ITEMS, "cells and fields")
        check_size(depth, DEEPEST_NESTING, "levels of nesting")
        if sparse.issparse(value):
            return _checked_sparse(value)
        if isinstance(getattr(value, "properties", None), dict):
            if id(value) in met:
                return {CLASS: "handle"}
            met.add(id(value))
            fields = {name: convert(each, depth + 1) for name, each in value.properties.items()}
            if value.classname.startswith("ltipack.") or "Data_" in fields:
                met.remove(id(value))
            return {**fields, CLASS: value.classname}
        if not isinstance(value, np.ndarray):
            return value if isinstance(value, str) else None
        if value.dtype.kind in "biufc":
            return np.asarray(value)
        check_size(items + value.size, MOST_ITEMS, "cells and fields")
        return _container(value, lambda each: convert(each, depth + 1))

    return {name: convert(value, 0) for name, value in variables.items() if not name.startswith("__")}


def _container(value: Any, convert: Callable[[Any], Any]) -> Any:
    flat = np.asarray(value).ravel(order="F")
    if value.dtype.names:
        if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
            return None
        kind = {CLASS: value.classname} if getattr(value, "classname", None) else {}
        structs = [{name: convert(each[name]) for name in value.dtype.names} | kind for each in flat]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind in "UST":
        flat = np.array(
            [each.decode("latin-1") if isinstance(each, bytes) else each for each in flat], object
        )
        if len(flat) == 1:
            return convert(flat[0])
    elif value.dtype.kind != "O":
        return None
    if type(value).__name__ == "MatlabOpaqueArray":
        return [convert(each) for each in flat]
    return cell_array(map(convert, flat), value.shape)


def cell_array(items: Iterable[Any], shape: tuple[int, ...]) -> Array:
    """An array of objects, filled column by column."""
    return np.fromiter(items, object, math.prod(shape)).reshape(shape, order="F")


def _checked_sparse(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):
        try:
            # SciPy trusts the indices, and a wrong one would write outside the array.
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its column starts are out of order")
        except ValueError as error:
            raise damaged(f"a sparse matrix is malformed ({error})") from error
    return matrix


def is_numeric(value: Any) -> bool:
    return sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def entries(value: Any) -> int:
    """The number of entries, zeros included."""
    return math.prod(map(int, value.shape))


def dense(value: Any, name: str) -> Array:
    """A dense array of doubles, so that integers cannot wrap around."""
    if not is_numeric(value):
        raise FileFormatError(f"{name} is not an array of numbers. Save it as one.")
    check_size(entries(value), MOST_ENTRIES, f"entries in {name}")
    array = value.toarray() if sparse.issparse(value) else value
    with np.errstate(invalid="ignore"):
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def field(struct: Struct, *names: str) -> str | None:
    """The first of `names` that the struct has, in any letter case, and not empty."""
    present = [key for key, value in struct.items() if not is_empty(value)]
    for name in names:
        for key in [name] * (name in present) + [key for key in present if key.lower() == name.lower()]:
            return key
    return None


def is_empty(value: Any) -> bool:
    return value is None or (entries(value) == 0 if hasattr(value, "shape") else not value)


def named(source: Any, struct: Struct) -> Any:
    """The source with the signal names that lie beside it, if they fit."""
    names = {}
    for side, prefix, count in (("input", "u", source.shape[1]), ("output", "y", source.shape[0])):
        key = field(
            struct,
            f"{side}Name_",
            f"{side}Name",
            f"{side}Names",
            f"{side}_names",
            f"{side}s",
            f"{side[:-3]}name",
        )
        value = struct[key] if key else None
        texts = [value] if isinstance(value, str) else value
        if isinstance(texts, list | np.ndarray) and not is_numeric(texts) and np.size(texts) == count:
            given = [each if isinstance(each, str) else "" for each in np.ravel(texts)]
            names[f"{side}s"] = signal_names(given, prefix)
    return source.renamed(**names)
