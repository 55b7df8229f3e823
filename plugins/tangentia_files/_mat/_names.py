"""Cell arrays of names, written as MATLAB writes them.

SciPy writes UTF-8 and counts characters, so Octave, which counts bytes, cuts a name such as Müller short.
"""

import struct
from collections.abc import Sequence

_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17
_CELL, _CHAR = 1, 4


def names_variable(variable: str, names: Sequence[str]) -> bytes:
    """A column of texts as one little-endian element of a MAT file."""
    encoded = (name.encode("utf-16-le", "replace") for name in names)
    texts = (_array(_CHAR, (1, len(each) // 2), "", _element(_UTF16, each)) for each in encoded)
    return _array(_CELL, (len(names), 1), variable, b"".join(texts))


def _array(kind: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    flags, sizes = (
        _element(_UINT32, struct.pack("<II", kind, 0)),
        _element(_INT32, struct.pack("<ii", *shape)),
    )
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
