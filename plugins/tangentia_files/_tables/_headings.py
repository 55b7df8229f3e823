"""The headings above a run of numbers, which may take several rows or be split in their own way."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from tangentia_files._labels import is_only_a_unit, read_label
from tangentia_files._tables._numbers import is_number
from tangentia_files._tables._rows import Row, split

PARTS = ("real", "imaginary", "magnitude", "phase")

_COMMENT_CHARACTERS = "#%!/* \t"
_MOST_WORDS = 1000


def possible_headings(above: Sequence[Row], width: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that names a frequency, nearest first, joined with its rows of units or of channel names."""
    rows = [_cells(row, width, separator) for row in above]
    for index in reversed(range(len(rows))):
        cells = rows[index]
        if any(map(is_number, cells)) or not any(read_label(cell).quantity == "frequency" for cell in cells):
            continue
        stack = [cells, *(each for each in rows[index + 1 :] if _is_subheading(each, width))]
        upper = rows[index - 1] if index else []
        named = [cell for cell in cells if cell]
        needs_names = _is_units(cells) or len(set(named)) < len(named)
        if needs_names and sum(map(bool, upper)) > 1 and not any(map(is_number, upper)):
            stack.insert(0, upper)
        yield above[index].number, _joined(stack)


def _cells(row: Row, width: int, separator: str) -> list[str]:
    cells = [row.cells[0].lstrip(_COMMENT_CHARACTERS), *row.cells[1:]]
    if row.is_comment and not cells[0] and len(cells) > width:
        cells = cells[1:]
    if len(cells) == width + 1 and is_number(cells[-1]):  # VersaStudio ends its headings with a stray 0
        cells = cells[:-1]
    if not row.line or (separator != " " and len(cells) >= width):
        return cells
    line = row.line.strip().lstrip(_COMMENT_CHARACTERS)
    line = line[1:-1].strip() if re.fullmatch('"[^"]*"', line) else line
    words = split(line, " ")
    readings = (
        *(split(line, each) for each in "\t;,|"),
        split(re.sub(r"\s{2,}", "\t", line), "\t"),
        words,
        _by_meaning(words),
    )
    return next((each for each in readings if len(each) == width), words if separator == " " else cells)


def _by_meaning(words: Sequence[str]) -> list[str]:
    """Words joined into headings, each of which ends with the word that says what it holds."""
    headings: list[str] = []
    pending = []
    for word in words[:_MOST_WORDS]:
        pending.append(word)
        if word.lower() == "part" and headings:
            pending = []
        elif read_label(word).quantity and word.lower() != "angular":
            headings.append(" ".join(pending))
            pending = []
    return [] if pending else headings


def _is_units(cells: Sequence[str]) -> bool:
    return any(is_only_a_unit(cell) and read_label(cell).quantity == "frequency" for cell in cells)


def _is_subheading(cells: Sequence[str], width: int) -> bool:
    if any(map(is_number, cells)) or len(cells) > width:
        return False
    return any(map(is_only_a_unit, cells)) or sum(read_label(cell).quantity in PARTS for cell in cells) > 1


def _joined(stack: Sequence[Sequence[str]]) -> list[str]:
    """One heading per column. A name above several columns is a merged cell, and belongs to each."""
    top = [*stack[0], *[""] * (max(map(len, stack)) - len(stack[0]))]
    for k in range(1, len(top)):
        if len(stack) > 1 and not top[k] and not read_label(top[k - 1]).quantity:
            top[k] = top[k - 1]
    columns = zip_longest(top, *stack[1:], fillvalue="")
    return [" ".join(cell for cell in column if cell.strip("()[]- ")) for column in columns]
