"""Transfer matrices given by coefficients, or by zeros, poles and gains."""

from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._file_sizes import MOST_RATIONAL_STATES, check_size
from tangentia_files._workspace._variables import dense, is_numeric

Grid = list[list[Array]]


def from_coefficients(
    numerators: Any, denominators: Any, dt: float, *, of_inverse: bool = False
) -> tg.System:
    """Each argument is a vector or a cell array of them: highest power first, or rising powers of 1/z."""
    tops, bottoms = _grid(numerators, "num"), _grid(denominators, "den")
    if _shape(bottoms) == (1, 1):
        bottoms = [[bottoms[0][0]] * len(row) for row in tops]
    _check_alike(tops, bottoms)
    if of_inverse:
        tops, bottoms = _padded(tops, bottoms), _padded(bottoms, tops)
    return tg.as_system((tops, bottoms), dt=dt)


def from_roots(zeros: Any, poles: Any, gains: Any, dt: float) -> tg.System:
    """`zeros` and `poles` are vectors, or cell arrays of them with one gain each."""
    tops, bottoms = _grid(zeros, "z"), _grid(poles, "p")
    _check_alike(tops, bottoms)
    p, m = _shape(tops)
    return tg.from_zpk(tops, bottoms, dense(gains, "k").reshape(p, m), dt=dt)


def _grid(value: Any, name: str) -> Grid:
    if value is None or is_numeric(value):
        array = np.zeros(0) if value is None else dense(value, name)
        is_vector = sum(size > 1 for size in array.shape) < 2
        return [[array.ravel()]] if is_vector else [[row.ravel()] for row in array]
    cells = np.atleast_2d(value)
    return [[np.zeros(0) if each is None else dense(each, name).ravel() for each in row] for row in cells]


def _padded(grid: Grid, others: Grid) -> Grid:
    """Polynomials in 1/z of one length have the ratio of the same coefficients in falling powers of z."""
    return [
        [np.pad(each, (0, max(len(other) - len(each), 0))) for each, other in zip(*rows, strict=True)]
        for rows in zip(grid, others, strict=True)
    ]


def _shape(grid: Grid) -> tuple[int, int]:
    return len(grid), len(grid[0]) if grid else 0


def _check_alike(tops: Grid, bottoms: Grid) -> None:
    if _shape(tops) != _shape(bottoms):
        raise FileFormatError(
            f"It has {_shape(tops)} numerators and {_shape(bottoms)} denominators. Save one each per entry."
        )
    for grid in (tops, bottoms):
        check_size(sum(len(each) for row in grid for each in row), MOST_RATIONAL_STATES, "coefficients")
