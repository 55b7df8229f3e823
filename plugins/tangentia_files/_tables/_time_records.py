"""Long columns of numbers under headings, as a logger writes them."""

import io
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._tables._records import bare_heading, column_numbers
from tangentia_files._tables._rows import SEPARATORS, plain, split_rows

# The headings are looked for among this many characters, which hold any preamble.
_OPENING = 2**16


def columns_in(text: str, wanted: Collection[str], separator: str | None) -> dict[str, Array | None]:
    """Each column by its heading. Only those that are `wanted`, in lower case, are read."""
    opening = text[:_OPENING]

    def is_wanted(heading: str) -> bool:
        return heading.lower() in wanted or bare_heading(heading) in wanted

    separator, headings = max(
        ((each, row) for each in separator or SEPARATORS for row in split_rows(opening, each)[0]),
        key=lambda found: (sum(map(is_wanted, found[1].cells)), -found[1].number),
    )
    names = [cell.lstrip("#% ") for cell in headings.cells]
    used = [k for k, name in enumerate(names) if is_wanted(name)]
    if len({names[k] for k in used}) < len(used):
        raise FileFormatError("Two of its columns have the same heading. Rename one.")
    columns: dict[str, Array | None] = dict.fromkeys(names)
    body = text.split("\n", headings.number)[-1]
    # NumPy reads clean rows twenty times as fast. With all columns, it also refuses rows of another width.
    with suppress(ValueError):
        if body.strip():
            table = np.loadtxt(io.StringIO(body), delimiter=separator.strip(" ") or None, ndmin=2)
            if table.shape[1] == len(names):
                return columns | {names[k]: table[:, k] for k in used}
    rows = [
        row
        for row in split_rows(plain(text), separator)[0]
        if row.number > headings.number and not row.is_comment
    ]
    if wide := next((row for row in rows if len(row.cells) > len(names)), None):
        raise FileFormatError(f"Line {wide.number} has more cells than headings. Check the separator.")
    cells = {names[k]: {row.number: row.cell(k) for row in rows} for k in used}
    return columns | {name: np.array(column_numbers(each, name)) for name, each in cells.items()}
