"""From rows of cells to frequency data: choosing the table and the sweep."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise, takewhile, zip_longest

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._file_sizes import MOST_CELLS, check_size
from tangentia_files._labels import read_label
from tangentia_files._messages import listed
from tangentia_files._tables._channels import as_matrix
from tangentia_files._tables._columns import Columns
from tangentia_files._tables._headings import PARTS
from tangentia_files._tables._locate import NumberBlock, find_blocks, first_numbers
from tangentia_files._tables._numbers import is_number
from tangentia_files._tables._options import TableOptions, naming_advice
from tangentia_files._tables._rows import Row
from tangentia_files._uncertainty import usable_errors
from tangentia_files._units import further_questions, unit_named

PERIOD_LINE = "# sampling period in seconds: "
UNSTATED = "not stated"

_UNIT_LINE = re.compile(r"freq\w*[ _]units?\W+([\w/]+)", re.IGNORECASE)
_MOST_TURNED_ROWS = 5000
_SHORTEST_RUN = 5
_ZERO = re.compile(r"[-+]?0*[.,]?0+\.?(?:[eE][-+]?\d+)?")
_NOTHING = re.compile(rf"{_ZERO.pattern}|(?i:nan)|")


def blocks_of(rows: Sequence[Row], separator: str, options: TableOptions) -> list[NumberBlock]:
    """Each sweep of each table in the rows."""
    blocks = find_blocks(rows, separator, options.columns)
    if not blocks and len(rows) < _MOST_TURNED_ROWS:
        blocks = find_blocks(_transposed(rows), "\t", None)
    return [sweep for block in blocks for sweep in sweeps_of(block)]


def read_table(
    rows: Sequence[Row], blocks: list[NumberBlock], options: TableOptions
) -> tuple[tg.FrequencyData, list[str]]:
    if not blocks:
        raise _no_table(rows)
    if (options.sweep is None and len(blocks) > 1) or (options.sweep or 1) > len(blocks):
        spans = (
            f"{k} (lines {each.rows[0].number} to {each.rows[-1].number})" for k, each in enumerate(blocks, 1)
        )
        raise FileFormatError(
            f"It holds {len(blocks)} sweeps: {listed(spans)}. "
            "Say which, as in sweep=1, or read them all with tg.load_family."
            + further_questions(Columns(_with_stated_unit(blocks[0], rows), options).read)
        )
    block = _with_stated_unit(blocks[(options.sweep or 1) - 1], rows)
    columns = Columns(block, options)
    omega, values, names = columns.read()
    matrix, outputs, inputs = as_matrix(names, values)
    notes = [
        f"Read {len(omega)} rows, from line {block.rows[0].number} to {block.rows[-1].number}.",
        *columns.notes,
    ]
    if block.at_rest:
        notes.append(f"Left out {block.at_rest} rows at rest, which have no frequency and no response.")
    if block.skipped:
        notes.append(f"Passed over: line {listed(row.number for row in block.skipped)}.")
    if len(names) > 1:
        notes.append("The channels fill a matrix by their names." if inputs else "Each channel is an output.")
    stated = _stated_period(rows)
    dt = stated if options.dt is None else options.dt
    omega = omega / (dt or 1) if stated is True else omega  # with no period, they were per sample
    errors = usable_errors({kind: as_matrix(names, each)[0] for kind, each in columns.errors.items()}, notes)
    data = tg.FrequencyData(
        omega, matrix, dt=dt, inputs=inputs, outputs=outputs, plot_unit=columns.plot_unit, **errors
    )
    if len(data.omega) < len(omega):
        notes.append(f"{len(omega) - len(data.omega)} repeated or negative frequencies were averaged in.")
    return data, list(dict.fromkeys(notes))


def table_family(
    rows: Sequence[Row], blocks: list[NumberBlock], options: TableOptions, title: str, prefix: str = ""
) -> dict[str, Callable[[], tuple[tg.FrequencyData, list[str]]]]:
    """A call that reads each sweep. A lone one is called `title`."""
    if options.sweep is not None or len(blocks) < 2:
        return {title: partial(read_table, rows, blocks, options)}
    return {
        f"{prefix}sweep {k}": partial(read_table, rows, [each], options) for k, each in enumerate(blocks, 1)
    }


def _transposed(rows: Sequence[Row]) -> list[Row]:
    """A table that has a row per quantity, turned. Its columns take the place of lines."""
    starts = [
        k
        for k, row in enumerate(rows)
        if read_label(row.cells[0]).quantity == "frequency" and is_number(row.cell(1))
    ]
    if not starts:
        return []
    wide = [row.cells for row in rows[starts[-1] :] if len(row.cells) > 1]
    check_size(len(wide) * max(map(len, wide)), MOST_CELLS, "cells")
    return [Row(k, list(cells)) for k, cells in enumerate(zip_longest(*wide, fillvalue=""), 1)]


def _with_stated_unit(block: NumberBlock, rows: Sequence[Row]) -> NumberBlock:
    """The block with the frequency unit of a preamble line such as "Frequency unit: kHz"."""
    label = block.labels[block.axis]
    for row in takewhile(lambda row: row.number < block.line, rows):
        stated = _UNIT_LINE.search(" ".join(row.cells)[:200])
        if stated and not label.unit:
            label = replace(label, unit=unit_named(stated[1], "frequency"))
    return replace(block, labels=[label if k == block.axis else each for k, each in enumerate(block.labels)])


def _stated_period(rows: Sequence[Row]) -> float:
    stated = re.match(rf"{PERIOD_LINE}([^,;\t\"]+)", rows[0].line.lstrip('"') or rows[0].cells[0])
    if not stated:
        return 0.0
    return True if stated[1].strip() == UNSTATED else float(stated[1])


def _no_table(rows: Sequence[Row]) -> FileFormatError:
    found = first_numbers(rows)
    if found is None:
        return FileFormatError(
            "It holds no system: no row has a frequency and a response as numbers. "
            "A table needs a column of frequencies, and two columns or a complex one per channel."
        )
    heading, first = found
    seen = f"the headings {listed(map(repr, heading.cells))} name" if heading else "no heading names"
    return FileFormatError(
        f"It holds no recognisable system: above the {len(first.cells)} columns at line {first.number}, "
        f"{seen}{' no' if heading else ' a'} frequency with a response. "
        f"If it is one, {naming_advice(len(first.cells))}"
    )


def sweeps_of(block: NumberBlock) -> list[NumberBlock]:
    """The block itself, or the sweeps that follow one another or take turns in it."""
    block = _without_settings(_without_rest(block))
    cells = [row.cell(block.axis) for row in block.rows]
    distinct = len(set(cells))
    if distinct < len(cells) and len({tuple(row.cells) for row in block.rows}) > distinct:
        turns = {len(list(group)) for _, group in groupby(cells)}
        if len(turns) == 1 and (count := turns.pop()) > 1:
            return [replace(block, rows=block.rows[k::count]) for k in range(count)]
        edges = _repeats(cells)
        # A few points that were measured twice are no second sweep.
        if len(edges) > 2 and np.diff(edges).min() >= max(2, np.diff(edges).max() / 4):
            return _cut(block, edges)
        if len(cells) - distinct > max(2, distinct / 4):
            raise FileFormatError(
                f"{len(cells) - distinct} of its {len(cells)} rows repeat a frequency with other values, so "
                "it may hold several systems. Export one sweep, with a pair of columns per channel."
            )
    return _cut(block, _restarts(cells)) if distinct == len(cells) else [block]


def _without_rest(block: NumberBlock) -> NumberBlock:
    """A potentiostat logs its time at rest in the same table, at a frequency of zero and with no response."""
    at_zero = [k for k, row in enumerate(block.rows) if _ZERO.fullmatch(row.cell(block.axis))]
    parts = [k for k, label in enumerate(block.labels) if label.quantity in PARTS]
    empty = [k for k in at_zero if all(_NOTHING.fullmatch(block.rows[k].cell(j)) for j in parts)]
    is_log = any(re.search(r"\b(time|elapsed)\b", label.key) for label in block.labels)
    # One such row alone may be the static gain of a high-pass filter.
    is_run = any(later == earlier + 1 for earlier, later in pairwise(empty))
    resting = set(empty) if parts and (is_log or is_run) and len(empty) < len(block.rows) else set()
    if not resting:
        return block
    rows = [row for k, row in enumerate(block.rows) if k not in resting]
    return replace(block, rows=rows, at_rest=len(resting))


def _without_settings(block: NumberBlock) -> NumberBlock:
    """A line of settings may be as wide as the table. It takes two signs of that to pass it over."""
    if len(block.rows) <= _SHORTEST_RUN:
        return block
    first, *rest = block.rows
    is_unbroken = rest[-1].number - rest[0].number == len(rest) - 1
    stands_apart = is_unbroken and rest[0].number > first.number + 1
    counts_rows = str(len(rest)) in first.cells
    if not stands_apart and not counts_rows:
        return block
    steps = np.sign(np.diff(_values([row.cell(block.axis) for row in block.rows])))
    is_out_of_order = len(set(steps[1:])) == 1 and steps[0] == -steps[1] != 0
    if stands_apart + counts_rows + is_out_of_order < 2:
        return block
    return replace(block, rows=rest, skipped=[first, *block.skipped])


def _values(cells: Sequence[str]) -> Array:
    """The cells as plain numbers, or nothing if any is not one."""
    try:
        return np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return np.zeros(0)


def _cut(block: NumberBlock, edges: Sequence[int]) -> list[NumberBlock]:
    return [replace(block, rows=block.rows[start:stop]) for start, stop in pairwise(edges)]


def _repeats(cells: Sequence[str]) -> list[int]:
    """Where a frequency comes round again."""
    edges, seen = [0], set[str]()
    for index, cell in enumerate(cells):
        if cell in seen and cell != cells[index - 1]:
            edges.append(index)
            seen.clear()
        seen.add(cell)
    return [*edges, len(cells)]


def _restarts(cells: Sequence[str]) -> list[int]:
    """Where long rising runs begin that each cover mostly the same frequencies, on other grids."""
    whole, values = [0, len(cells)], _values(cells)
    edges = [0, *(np.flatnonzero(values[1:] < values[:-1]) + 1).tolist(), len(cells)]
    runs = [values[start:stop] for start, stop in pairwise(edges)]
    if min(map(len, runs)) < _SHORTEST_RUN:
        return whole
    low, high = max(run[0] for run in runs), min(run[-1] for run in runs)
    return edges if all(((run >= low) & (run <= high)).mean() > 0.5 for run in runs) else whole
