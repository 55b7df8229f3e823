"""A key that changes whenever a stored result could."""

import dataclasses
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tangentia._verbs._files import files_behind
from tangentia.archive._container import to_bytes
from tangentia.errors import UnsupportedError
from tangentia.interfaces import Method
from tangentia.systems import FrequencyDataSource


def fingerprint(value: Any) -> str | None:
    """A hash of the value's content, or None if it holds something whose content cannot be seen."""
    digest = hashlib.sha256()
    try:
        for piece in _pieces(value):
            digest.update(len(piece).to_bytes(8) + piece)
    except (UnsupportedError, RecursionError):
        return None
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    parts = _parts(value)
    if parts is None:
        yield _content(value)
        return
    yield f"{type(value).__name__} of {len(parts)}".encode()
    for part in parts:
        yield from _pieces(part)


def _parts(value: Any) -> list[Any] | None:
    """What a composite value is made of."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__qualname__, _source(value), value.__defaults__, value.__kwdefaults__, captured]
    if isinstance(value, type):
        return [value.__qualname__, _source(value)]
    if dataclasses.is_dataclass(value) and not isinstance(value, FrequencyDataSource):
        return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    return [type(value), vars(value)] if isinstance(value, Method) else None


@functools.cache
def _source(definition: Any) -> str:
    """The text of a function or class, so that editing one's own reducer makes its results stale."""
    try:
        return inspect.getsource(definition)
    except (OSError, TypeError):
        raise UnsupportedError("its source cannot be read") from None


def _content(value: Any) -> bytes:
    if not isinstance(value, Path):
        return to_bytes(value)
    if not (files := files_behind(value)):
        raise UnsupportedError("only a file has content")
    return b"".join(map(_digest, files))


def _digest(file: Path) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
