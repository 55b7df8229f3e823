"""Telling apart several sweeps that share one table, which must not be averaged into one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from tangentia.errors import FileFormatError
from tangentia_files._tables._headings import PARTS
from tangentia_files._tables._locate import NumberBlock

_SHORTEST_RUN = 5
_ZERO = re.compile(r"[-+]?0*[.,]?0+\.?(?:[eE][-+]?\d+)?")
_NOTHING = re.compile(rf"{_ZERO.pattern}|(?i:nan)|")


def sweeps_of(block: NumberBlock) -> list[NumberBlock]:
    """The block itself, or the sweeps that follow one another or take turns in it."""
    block = _without_rest(block)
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
    whole = [0, len(cells)]
    try:
        values = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return whole
    edges = [0, *(np.flatnonzero(values[1:] < values[:-1]) + 1).tolist(), len(cells)]
    runs = [values[start:stop] for start, stop in pairwise(edges)]
    if min(map(len, runs)) < _SHORTEST_RUN:
        return whole
    low, high = max(run[0] for run in runs), min(run[-1] for run in runs)
    return edges if all(((run >= low) & (run <= high)).mean() > 0.5 for run in runs) else whole
