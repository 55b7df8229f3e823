"""Telling apart several sweeps that share one table, which must not be averaged into one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from tangentia.errors import FileFormatError
from tangentia_files._tables._locate import NumberBlock

_SHORTEST_RUN = 5


def sweeps_of(block: NumberBlock) -> list[NumberBlock]:
    """The block itself, or the sweeps that follow one another or take turns in it."""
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
