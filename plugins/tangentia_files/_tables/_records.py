"""Rows of names and numbers under known headings, such as a list of loads."""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from tangentia.errors import AccuracyWarning, FileFormatError
from tangentia_files._tables._numbers import (
    NotANumberError,
    decimal_marks,
    is_bare_number,
    likely_mark,
    read_column,
)
from tangentia_files._tables._rows import SEPARATORS, Row, plain, split_rows
from tangentia_files._units import OpenQuestions

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_GROUPED = re.compile(r"[-+]?\d{1,3},\d{3}(\.\d*)?")


def records_in(text: str, required: Sequence[str], numbers: Sequence[str]) -> list[dict[str, Any]]:
    """Each row below the headings, by heading in lower case and without its empty cells."""
    headings, rows = _below_headings(text, required)
    for heading in (*required, *numbers):
        if headings.count(heading) > 1:
            raise FileFormatError(f"It has more than one column called {heading}. Keep one.")
    records: dict[int, dict[str, Any]] = {}
    for row in rows:
        record = {heading: cell for heading, cell in zip(headings, row.cells, strict=False) if cell}
        missing = [heading for heading in required if heading not in record]
        if missing and row.cells[0].startswith("#"):
            continue
        if missing:
            raise FileFormatError(f"Line {row.number} has no {missing[0]}. Give each row {_and(required)}.")
        if len(row.cells) > len(headings):
            raise FileFormatError(
                f"Line {row.number} has {len(row.cells)} cells under {len(headings)} headings, as a stray "
                "comma would give it. Write numbers as 12345.6."
            )
        _warn_of_parted_thousands(row, headings, numbers)
        records[row.number] = record
    if not records:
        raise FileFormatError(f"It has no row below its headings. Give each row {_and(required)}.")
    for heading in numbers:
        cells = {line: plain(record[heading]) for line, record in records.items() if heading in record}
        if any(";" in row.line for row in rows):
            _warn_of_open_points(list(cells.values()))
        for line, value in zip(cells, column_numbers(cells, heading), strict=True):
            records[line][heading] = value
    return list(records.values())


def _warn_of_parted_thousands(row: Row, headings: Sequence[str], numbers: Sequence[str]) -> None:
    """A spare column after a number takes the 000 of 210,000 with no sign that the row is too long."""
    for (heading, after), cells in zip(pairwise(headings), pairwise(row.cells), strict=False):
        joined = ",".join(cells)
        if heading in numbers and after not in numbers and _GROUPED.fullmatch(joined) and joined in row.line:
            warnings.warn(
                f"On line {row.number}, {joined} is read as a {heading} of {cells[0]} and a {after} of "
                f"{cells[1]}. If it is one number, write it with no comma.",
                AccuracyWarning,
                stacklevel=2,
            )


def _warn_of_open_points(cells: Sequence[str]) -> None:
    """Semicolons come from the countries that write 210.000 for 210 thousand."""
    if not decimal_marks(cells) and (
        open_cell := next((each for each in cells if each.count(".") == 1), None)
    ):
        warnings.warn(
            f"The point in {open_cell} is read as a decimal mark. If it marks thousands, take it out.",
            AccuracyWarning,
            stacklevel=2,
        )


def bare_heading(cell: str) -> str:
    return _UNIT.sub("", cell).lower()


def _below_headings(text: str, required: Sequence[str]) -> tuple[list[str], list[Row]]:
    """The headings tell the separator, since such rows may hold too few numbers to tell it."""
    lacking = list(required)
    for separator in SEPARATORS:
        rows = split_rows(text, separator)[0]
        for index, row in enumerate(rows):
            headings = [bare_heading(cell) for cell in row.cells]
            lacking = min(lacking, [each for each in required if each not in headings], key=len)
            if not lacking:
                return headings, rows[index + 1 :]
    raise FileFormatError(f"It has no {lacking[0]}. Put the headings {_and(required)} above the rows.")


def column_numbers(cells: dict[int, str], heading: str) -> list[float]:
    """The values of a column's cells, which are given by line."""
    texts = list(cells.values())
    try:
        # The m of 5 m is no prefix here, so nothing may follow a number.
        for index, text in enumerate(texts):
            if not is_bare_number(text):
                raise NotANumberError(index)
        return read_column(texts, likely_mark(texts, decimal_marks(texts))).values.tolist()
    except NotANumberError as error:
        line, text = list(cells.items())[error.index]
        raise FileFormatError(f"The {heading} on line {line} is {text!r}. Give a plain number.") from None
    except OpenQuestions as question:
        raise FileFormatError(f"{question} Write numbers as 12345.6, with no stray comma.") from None


def _and(headings: Sequence[str]) -> str:
    return " and ".join(headings)
