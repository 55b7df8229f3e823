"""Frequencies laid out by the poles, so that no resonance falls between two of them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tangentia.numerics._types import Array

# A sweep has this many points in a decade, and this many more. It ends this factor beyond the poles.
_PER_DECADE, _SPARE_POINTS, _BEYOND_POLES = 8, 4, 8
# Single points lie at these multiples of its first and last frequency.
_BELOW_SWEEP, _ABOVE_SWEEP = 0.25, (4, 30)
# This multiple of the fastest pole stands for infinity.
_INFINITY = 1e8
# A pole resonates if its real part is below this share of its frequency. It gets points at these offsets, in
# units of its real part.
_RESONANT, _FLANKS = 0.4, (-1.0, 0.0, 1.1)
# A point this share inside each end of the band shows whether the gain rises from that end.
_INSIDE_END = 1e-4
# A point is dropped within the first of these shares of an end, or the second of its neighbour.
_AT_END, _SAME_POINT = 1e-9, 1e-13


def logarithmic_grid(first: float, last: float, count: int) -> Array:
    """As `np.geomspace`, without its overhead. The last point is right to rounding."""
    return first * (last / first) ** (np.arange(count) / (count - 1))


def around_poles(
    poles: Array, offsets: ArrayLike, *, least_width: ArrayLike = 0.0, reach: float = math.inf
) -> Array:
    """Frequencies at `offsets` from that of each pole in the s-plane, in half-widths of its resonance.

    The half-width is the pole's distance from the axis, or `least_width` if that is more. Frequencies that
    are `reach` or further from their pole's are left out.
    """
    steps = np.maximum(np.abs(poles.real), least_width)[:, None] * offsets
    return (np.abs(poles.imag)[:, None] + steps)[np.abs(steps) < reach]


def frequency_grid(poles: Array, band: tuple[float, float]) -> Array:
    """Sorted frequencies that fall on every peak that poles in the s-plane can raise.

    Where the band has no end, the last one stands for infinity.
    """
    poles = poles[poles.imag >= 0]
    sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    low, high = band
    fastest = max(sizes.max(), low)
    first, last = max(low, min(sizes.min(), high) / _BEYOND_POLES), min(high, _BEYOND_POLES * fastest)
    high = high if high < math.inf else _INFINITY * fastest
    count = int(_PER_DECADE * math.log10(last / first)) + _SPARE_POINTS
    sweep = logarithmic_grid(first, last, count)
    resonant = poles[np.abs(poles.real) < _RESONANT * np.abs(poles.imag)]
    flanks = around_poles(resonant, _FLANKS)
    ends = [low * (1 + _INSIDE_END), high * (1 - _INSIDE_END) if high <= last else high]
    beyond = [_BELOW_SWEEP * first, *(factor * last for factor in _ABOVE_SWEEP)]
    inner = np.sort(np.concatenate([sweep, flanks, ends, beyond]))
    inner = inner[(inner > low * (1 + _AT_END)) & (inner < high * (1 - _AT_END))]
    return np.concatenate([[low], inner[np.diff(inner, prepend=0.0) > _SAME_POINT * inner], [high]])


def distance_to(omega: Array, marks: Array) -> Array:
    """How far each frequency is from the nearest of `marks`."""
    return np.abs(omega[:, None] - marks).min(axis=1) if len(marks) else np.full(len(omega), math.inf)
