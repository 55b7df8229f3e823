"""The named arrays in a MAT, NPZ or OP4 file."""

import importlib
import zipfile
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from tangentia.errors import FileFormatError, MissingExtraError, TangentiaError

# The most entries of one matrix of an OP4 file, which are counted before any is read.
_MOST_ENTRIES = 10**8


def read_variables(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Each variable by name, with a struct's fields as "struct.field". Those not `wanted` may be None.

    Several matrices under one name, or in a cell array, come as a list. `wanted` is in lower case.
    """
    with path.open("rb") as file:
        header = file.read(128)
    try:
        if header.startswith(b"PK") and zipfile.is_zipfile(path):
            return _npz(path, wanted)
        if header.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return _mat(path, header)
        if path.suffix.lower() == ".npz" or not header:
            raise ValueError("it is empty or cut short")
        return _op4(path, wanted)
    except (TangentiaError, MemoryError):
        raise
    except Exception as error:
        # The libraries meet damage with any exception at all.
        raise FileFormatError(
            f"It cannot be read as a MAT, NPZ or OP4 file ({type(error).__name__}: {error}). "
            "Copy or export it again."
        ) from error


def _npz(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as archive:
        return {name: _plain(archive[name]) if name.lower() in wanted else None for name in archive.files}


def _mat(path: Path, header: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if header[124:126] in (b"\x00\x02", b"\x02\x00"):
        stored = _library("matio", "mat-io", "matlab", "A MAT v7.3 file").load_from_mat(path)
    else:
        stored = loadmat(path, appendmat=False)
    variables, pending = {}, [(name, value) for name, value in stored.items() if not name.startswith("__")]
    for name, value in pending:
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            pending += [(f"{name}.{field}", value[field].item()) for field in value.dtype.names]
        else:
            variables[name] = _plain(value)
    return variables


def _op4(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    op4 = _library("pyyeti.nastran.op4", "pyyeti", "nastran", "An OP4 file")
    listed, sizes, *_ = op4.dir(str(path), verbose=False)
    if not listed:
        raise ValueError("it holds no matrix")
    chosen = [name for name in listed if name in wanted]
    if any(
        abs(rows * columns) > _MOST_ENTRIES
        for name, (rows, columns) in zip(listed, sizes, strict=True)
        if name in chosen
    ):
        raise FileFormatError("A matrix is too large to be a modal one. Export the generalised matrices.")
    found = defaultdict(list)
    for name, matrix in zip(*op4.load(str(path), chosen, into="list")[:2], strict=True) if chosen else ():
        found[name].append(matrix)
    return {name.upper(): found[name][0] if len(found[name]) == 1 else found[name] or None for name in listed}


def _plain(value: Any) -> Any:
    """Text as a list of str, a cell array as a list (of columns, if a grid), and an empty array as None."""
    if not isinstance(value, np.ndarray):
        return value
    if not value.size:
        return None
    if value.dtype.kind in "UST":
        return [each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in value.ravel()]
    if value.dtype.kind == "O":
        if value.ndim == 2 and min(value.shape) > 1:
            return [_plain(column) for column in value.T]
        return [_plain(each) for each in value.ravel(order="F")]
    return value


def _library(module: str, package: str, extra: str, purpose: str) -> Any:
    try:
        # Importing pyYeti changes how NumPy prints, for the whole program.
        with np.printoptions():
            return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{purpose} needs {package}, from the extra tangentia[{extra}]. "
            f"Install it with: python -m pip install {package}"
        ) from None
