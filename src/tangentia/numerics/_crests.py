"""The peaks of signals that are known at evenly spaced instants, between those instants too."""

from typing import NamedTuple

import numpy as np

from tangentia.numerics._types import Array

# The steps on either side of an instant, and the four instants around a step, along the first axes.
_SIDES, _STENCIL = np.array([[-1], [0]]), np.arange(-1, 3)[:, None, None]


class Crests(NamedTuple):
    """Local maxima of the magnitude of some rows of values.

    Attributes:
        rows: The row of each.
        columns: An array (crest, 4) of the instants around it.
        shares: What the value at each of those adds to its height, with its sign.
        heights: The magnitude at the top.
        places: Where the top lies, in steps from the first instant.
    """

    rows: Array
    columns: Array
    shares: Array
    heights: Array
    places: Array

    def taken(self, chosen: Array) -> "Crests":
        """The crests at these positions."""
        return Crests(*(field[chosen] for field in self))

    def highest(self) -> "Crests":
        """The highest of each row, in the order of the rows."""
        ranked = np.lexsort((-self.heights, self.rows))
        return self.taken(ranked[np.unique(self.rows[ranked], return_index=True)[1]])


def crests(values: Array, share: float) -> Crests:
    """The crests that reach a fraction of the largest magnitude in their row. Every row has at least one.

    A top between two instants is that of the cubic through four. Corners and jumps are not rounded off.

    Args:
        values: An array (row, instant) with at least four instants.
        share: From 0 to 1.
    """
    sizes, last = np.abs(values), values.shape[1] - 1
    row, at = np.divmod(np.flatnonzero(sizes > share * sizes.max(axis=1, keepdims=True)), last + 1)
    top = sizes[row, at]
    is_top = (top >= sizes[row, np.minimum(at + 1, last)]) & ((top > sizes[row, at - 1]) | (at == 0))
    flat = np.flatnonzero(np.bincount(row[is_top], minlength=len(values)) == 0)
    row, at = np.append(row[is_top], flat), np.append(at[is_top], sizes[flat].argmax(axis=1))

    # The top lies in the step before the largest value or in the one after it.
    start = np.minimum(np.maximum(at + _SIDES, 0), last - 1)
    columns = np.minimum(np.maximum(start + _STENCIL, 0), last)
    signs = np.where(values[row, at] < 0, -1.0, 1.0)
    around = values[row, columns] * signs
    slopes = around[1:] - around[:-1]
    first, second = slopes[:-1] - slopes[1:]
    # Both ends of a step bend alike on a smooth peak. Beside a corner, only the smaller bend is real.
    is_smooth = (2 * first > second) & (2 * second > first) & (start > 0) & (start < last - 1)
    only_second = (start == 0) | ((second < first) & (start < last - 1))
    second_at_0, second_at_1 = only_second & ~is_smooth, only_second | is_smooth
    b0, b1 = np.where(second_at_0, second, first), np.where(second_at_1, second, first)
    # The cubic with those two bends has this slope at the start of the step, and loses their mean over it.
    slope = slopes[1] + (2 * b0 + b1) / 6
    is_inside = (slope > 0) & (slope < (b0 + b1) / 2)
    scale = np.where(is_inside, b0, 1.0)
    root = np.sqrt(np.abs(1 - 2 * (b0 - b1) / scale * (slope * is_inside / scale)))
    x = np.where(is_inside, 2 * slope / (scale * (1 + root)), slopes[1] > 0)
    sag = x * (1 - x) / 6
    of_second = sag * ((2 - x) * second_at_0 + (1 + x) * second_at_1)
    of_first = 3 * sag - of_second
    shares = np.array([-of_first, 1 - x + 2 * of_first - of_second, x + 2 * of_second - of_first, -of_second])
    heights = (shares * around).sum(axis=0)
    side = heights.argmax(axis=0), np.arange(len(row))
    return Crests(row, columns[:, *side].T, (shares[:, *side] * signs).T, heights[side], (start + x)[side])
