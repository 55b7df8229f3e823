"""Variables that hold a matrix for each member of a family: A(:, :, k), A[k] or A{k}."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tangentia_files._workspace._timing import PERIOD_NAMES
from tangentia_files._workspace._variables import Struct, is_cell, is_numeric

_ONE_PER_MEMBER = {name.lower() for name in PERIOD_NAMES}


@dataclass(frozen=True)
class Stack:
    """A way to index variables by member.

    Attributes:
        axis: Whether the members are along the "last" axes, as in MATLAB, or the "first", as in NumPy.
        grid: How many members lie along each of those axes.
        rank: The number of axes of one member: 2 for a matrix, and 3 for a response.
    """

    axis: str
    grid: tuple[int, ...]
    rank: int = 2

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    @property
    def order(self) -> Any:
        return "F" if self.axis == "last" else "C"

    def holds(self, value: Any) -> bool:
        if is_cell(value):
            return self.axis == "last" and _cell_grid(value) == self.grid
        return is_numeric(value) and _array_grid(value, self.axis, self.rank) == self.grid

    def member(self, struct: Struct, index: int) -> Struct:
        """The variables as one member sees them. Those that are not stacked are shared."""
        place = np.unravel_index(index, self.grid, order=self.order)

        def part(name: str, value: Any) -> Any:
            if not self.holds(value):
                is_period = name.lower() in _ONE_PER_MEMBER and is_numeric(value) and value.size == self.count
                return np.asarray(value.ravel(self.order)[index]) if is_period else value
            if is_cell(value):
                return value.ravel("F")[index]
            return value[(..., *place)] if self.axis == "last" else value[place]

        return {name: part(name, value) for name, value in struct.items()}


def stacks_in(struct: Struct, rank: int = 2) -> Iterator[Stack]:
    """Each way in which some variable could be stacked."""
    found: list[Stack] = []
    for value in struct.values():
        if is_cell(value):
            found.append(Stack("last", _cell_grid(value), rank))
        elif is_numeric(value):
            found += [Stack(axis, _array_grid(value, axis, rank), rank) for axis in ("last", "first")]
    return (stack for stack in dict.fromkeys(found) if stack.grid and stack.count)


def _array_grid(value: Any, axis: str, rank: int) -> tuple[int, ...]:
    return value.shape[rank:] if axis == "last" else value.shape[:-rank]


def _cell_grid(cells: Any) -> tuple[int, ...]:
    is_of_matrices = cells.size and all(map(is_numeric, cells.flat))
    return (tuple(size for size in cells.shape if size > 1) or (1,)) if is_of_matrices else ()
