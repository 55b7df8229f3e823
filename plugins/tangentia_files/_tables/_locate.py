"""Finding the tables among a file's rows: past the preamble, under their headings, before the footer."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice

from tangentia_files._file_sizes import MOST_SIGNALS, check_size
from tangentia_files._labels import Label, read_label
from tangentia_files._tables._context import in_context
from tangentia_files._tables._headings import PARTS, possible_headings
from tangentia_files._tables._numbers import is_complex, is_number
from tangentia_files._tables._rows import Row

# How many rows above its first numbers a heading may be.
_REACH = 8
_ROWS_FOR_WIDTH = 5000
# Fewer lines of numbers than this, with a heading below them, are settings.
_FEWEST_ROWS = 3


@dataclass
class NumberBlock:
    """Rows of numbers under one heading, with the text that was passed over among and after them."""

    line: int
    labels: list[Label]
    axis: int
    rows: list[Row] = field(default_factory=list)
    skipped: list[Row] = field(default_factory=list)
    at_rest: int = 0

    def has_frequency(self, row: Row) -> bool:
        return is_number(row.cell(self.axis)) and not (self.axis and row.is_comment)

    def take_in(self, texts: Sequence[Row], width: int, *, is_footer: bool = False) -> None:
        """Pass over text, but keep a broken row of data, so that it is reported with its line."""
        for row in texts:
            values = row.cells[: self.axis] + row.cells[self.axis + 1 :]
            has_values = len(row.cells) == width and 2 * sum(map(is_number, values)) > len(values)
            is_summary = is_footer and re.match(r"[^\W\d]{3}\D*$|$", row.cell(self.axis))
            is_data = self.has_frequency(row) or (has_values and not is_summary)
            (self.rows if is_data and not row.is_comment else self.skipped).append(row)


def find_blocks(rows: Sequence[Row], separator: str, columns: Sequence[str] | None) -> list[NumberBlock]:
    """Every table of a frequency response. `columns` stands in for the file's headings."""
    blocks: list[NumberBlock] = []
    texts: list[Row] = []
    is_open, width, numbers_in_a_row = False, 0, 0
    start = _start_of_data(rows) if columns else 0
    for row in islice(rows, start, None):
        fits = is_open and blocks[-1].has_frequency(row)
        if fits and not texts:
            blocks[-1].rows.append(row)
            continue
        if not _is_numbers(row):
            texts.append(row)
            numbers_in_a_row = 0
            continue
        numbers_in_a_row += 1
        above = texts[-_REACH:] if numbers_in_a_row <= _REACH else []
        new = _given(texts, row, columns) if columns else _headed(above, row, separator)
        if new and not (is_open and new.labels == blocks[-1].labels):
            _finish(blocks, [each for each in texts if each.number < new.line], width if is_open else None)
            width = len(row.cells)
            new.take_in([each for each in texts if each.number > new.line and _has_a_number(each)], width)
            blocks.append(new)
        elif is_open and not new and _is_other_table(texts, row, width):
            _finish(blocks, texts, width)
            texts, is_open = [row], False
            continue
        elif fits:
            blocks[-1].take_in(texts, width)
        else:
            texts.append(row)
            continue
        blocks[-1].rows.append(row)
        texts, is_open = [], True
    _finish(blocks, texts, width if is_open else None)
    return blocks


def first_numbers(rows: Sequence[Row]) -> tuple[Row | None, Row] | None:
    """The row above the longest run of numbers and the first of them, to show what was not understood."""
    best, start = (0, 0), 0
    for index, row in enumerate(rows):
        if not _is_numbers(row):
            start = index + 1
        elif index + 1 - start > best[0]:
            best = index + 1 - start, start
    return (rows[best[1] - 1] if best[1] else None, rows[best[1]]) if best[0] else None


def _start_of_data(rows: Sequence[Row]) -> int:
    """Where to look from when no heading tells, so that a line of settings is not taken for a sample."""
    widths = Counter(len(row.cells) for row in rows[:_ROWS_FOR_WIDTH] if _is_numbers(row))
    if not widths:
        return 0
    width, position = max(widths, key=lambda each: (widths[each], each)), 0
    for is_numbers, group in groupby(rows, _is_numbers):
        run = list(group)
        fitting = [k for k, row in enumerate(run) if is_numbers and len(row.cells) == width]
        following = rows[position + len(run) : position + len(run) + _REACH]
        is_above_heading = len(run) < _FEWEST_ROWS and any(map(_names_a_frequency, following))
        if fitting and not is_above_heading:
            # A line that is close to the width may be a broken first row, and is kept to be reported.
            strays = [k for k in range(fitting[0]) if abs(len(run[k].cells) - width) > 1]
            return position + (strays[-1] + 1 if strays else 0)
        position += len(run)
    return 0


def _names_a_frequency(row: Row) -> bool:
    words = " ".join(row.cells)[:500].strip('"').split()
    return not _has_a_number(row) and any(read_label(word).quantity == "frequency" for word in words)


def _has_a_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _is_numbers(row: Row) -> bool:
    return not row.is_comment and sum(map(is_number, row.cells)) > 1


def _finish(blocks: list[NumberBlock], texts: Sequence[Row], width: int | None) -> None:
    """Give the last table its footer. A width of None says that it ended before these rows."""
    if blocks and width is None:
        blocks[-1].skipped += texts
    elif blocks and width:
        blocks[-1].take_in(texts, width, is_footer=True)


def _is_other_table(texts: Sequence[Row], row: Row, width: int) -> bool:
    """Whether the numbers are under a heading of something else, such as a list of markers."""
    if not texts or texts[-1].is_comment or _has_a_number(texts[-1]):
        return False
    words = sum(bool(re.search(r"[^\W\d_]", cell)) for cell in texts[-1].cells)
    return len(row.cells) != width or words >= len(row.cells)


def _given(texts: Sequence[Row], row: Row, columns: Sequence[str]) -> NumberBlock | None:
    if not all(is_number(cell) for cell, name in zip(row.cells, columns, strict=False) if name):
        return None
    # With no heading to mark the start, a row that is nearly all numbers is a broken first one.
    start = row.number
    for each in reversed(texts):
        if len(each.cells) != len(row.cells) or not _is_numbers(each):
            break
        start = each.number
    return _block(start - 1, columns, row)


def _headed(above: Sequence[Row], first: Row, separator: str) -> NumberBlock | None:
    check_size(len(first.cells), 2 * MOST_SIGNALS + 1, "columns")
    found = (
        _block(line, texts, first) for line, texts in possible_headings(above, len(first.cells), separator)
    )
    return next(filter(None, found), None)


def _block(line: int, headings: Sequence[str], first: Row) -> NumberBlock | None:
    labels = in_context([read_label(heading) for heading in headings])
    axes = [k for k, label in enumerate(labels) if label.quantity == "frequency" and is_number(first.cell(k))]
    has_values = any(label.quantity in PARTS or label.text.upper() in ("H", "G") for label in labels)
    if not axes or not (has_values or any(map(is_complex, first.cells))):
        return None
    return NumberBlock(
        line, labels, min(axes, key=lambda k: (not labels[k].unit, not labels[k].customary_unit))
    )
