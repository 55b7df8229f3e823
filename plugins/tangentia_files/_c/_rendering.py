"""The text of the header, the source and the test program."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

import tangentia as tg
from tangentia.numerics import Array
from tangentia_files._c._law import Law

TEMPLATES = ("source.c", "header.h", "test.c")


def render(system: tg.System, law: Law, header: str, prefix: str, notes: Sequence[str]) -> list[str]:
    """The three files, in the order of `TEMPLATES`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tangentia_files._c"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    is_float = law.matrices.D.dtype == np.float32
    environment.filters |= {"comment": _comment, "table": _table, "row": _row}
    values = {
        "system": system,
        "law": law,
        "header": header,
        "name": prefix,
        "NAME": prefix.upper(),
        "real": "float" if is_float else "double",
        "period": None if system.dt is True or not system.dt else repr(float(system.dt)),
        "notes": [line for note in notes for line in textwrap.wrap(note, 96)],
        "inputs": law.inputs.astype(law.matrices.D.dtype),
    }
    # NumPy's legacy printing, which other libraries switch on, drops digits.
    with np.printoptions(legacy=False):
        return [environment.get_template(f"{name}.jinja").render(values) for name in TEMPLATES]


def _comment(text: str) -> str:
    """Text that cannot end a comment, begin one, join lines or form a trigraph."""
    spelt = "".join(
        each if each.isascii() else f"<{unicodedata.name(each, 'unknown').lower()}>" for each in text
    )
    return re.sub(r"[^ -~]|\\|(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", spelt)


def _literals(values: Array) -> Iterable[str]:
    """The shortest digits that give each number back exactly."""
    suffix = "f" if values.dtype == np.float32 else ""
    for value in values:
        # Compilers warn of a subnormal literal, and many processors treat it as zero.
        is_zero = abs(value) < np.finfo(values.dtype).tiny
        yield ("0.0" if is_zero else str(value)) + suffix


def _row(values: Array) -> str:
    return "{" + "\n     ".join(textwrap.wrap(", ".join(_literals(values)), 94, break_on_hyphens=False)) + "}"


def _table(matrix: Array) -> str:
    return "{\n" + "".join(f"    {_row(row)},\n" for row in matrix) + "}"
