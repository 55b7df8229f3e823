"""The ZIP container and its version."""

import io
import json
import math
import os
import zipfile
import zlib
from typing import IO, Any

import numpy as np

from tangentia._base._atomic import atomic_path
from tangentia.archive._values import decode, encode
from tangentia.errors import FileFormatError
from tangentia.numerics import Array

VERSION = 1

_MANIFEST = "manifest.json"
# We store entries as they are, so only a file that was packed again can grow by this much when opened.
_MOST_INFLATION = 2**30


def write(value: Any, path: str | os.PathLike[str]) -> None:
    """Store systems, tables, results, arrays, numbers and text, nested in lists, tuples and dicts."""
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        _dump(value, stream)


def read(path: str | os.PathLike[str]) -> Any:
    """What `write` stored. Nothing in the file is ever run."""
    with open(path, "rb") as stream:  # noqa: PTH123
        return _load(stream, os.fspath(path))


def to_bytes(value: Any) -> bytes:
    stream = io.BytesIO()
    _dump(value, stream)
    return stream.getvalue()


def from_bytes(content: bytes) -> Any:
    return _load(io.BytesIO(content), "The stored result")


def _dump(value: Any, stream: IO[bytes]) -> None:
    arrays: list[Array] = []
    manifest = {"format": "tangentia", "version": VERSION, "value": encode(value, arrays)}
    with zipfile.ZipFile(stream, "w") as container:
        # A bare ZipInfo carries a fixed date, so equal values give equal files.
        container.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, allow_nan=False))
        for index, array in enumerate(arrays):
            with container.open(zipfile.ZipInfo(f"{index}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, version=(1, 0), allow_pickle=False)


def _load(stream: IO[bytes], label: str) -> Any:
    try:
        size = stream.seek(0, os.SEEK_END)
        with zipfile.ZipFile(stream) as container:
            if sum(entry.file_size for entry in container.infolist()) > size + _MOST_INFLATION:
                raise FileFormatError(
                    f"{label} would grow by over 1 GiB when unpacked. Save it again with tg.save."
                )
            manifest = json.loads(container.read(_MANIFEST))
            if manifest["format"] != "tangentia":
                raise ValueError("its manifest is of another format")
            if manifest["version"] != VERSION:
                raise FileFormatError(
                    f"{label} has format version {manifest['version']!r}, and this Tangentia reads up to "
                    f"{VERSION}. Upgrade Tangentia."
                )
            unread = set(container.namelist())

            def array(index: int) -> Array:
                unread.remove(name := f"{index}.npy")  # once each, so that memory is bounded by the file
                return _read_array(container, name)

            return decode(manifest["value"], array)
    except FileFormatError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise FileFormatError(
            f"{label} is damaged or not a Tangentia file ({type(error).__name__}: {error}). Write it again."
        ) from error


def _read_array(container: zipfile.ZipFile, name: str) -> Array:
    with container.open(name) as entry:
        np.lib.format.read_magic(entry)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(entry)
        content = entry.read()
    if dtype.kind not in "biufcU" or math.prod(shape) * dtype.itemsize != len(content):
        raise ValueError(f"{name} does not hold the array that it declares")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran else "C").copy()
