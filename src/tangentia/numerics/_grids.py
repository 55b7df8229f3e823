"""Frequency grids: laid out by poles and a band, so that no resonance is missed, and refined by halving."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tangentia.numerics._tolerances import CANCELLED, SAME
from tangentia.numerics._types import Array

# Poles tend to sit at round frequencies. This factor takes a point off them, and onto no other round number.
OFF_ROUND = 1.0739085
# Steps of a third, so that the peak of any pole that is not `_RESONANT` holds two points.
_PER_DECADE = 8
_RESONANT = 0.4
# The top and the half-power points of a resonance. They are uneven, so that no two give the same gain.
_FLANKS = (-1.0, 0.0, 1.1)
# This factor from its corner, the gain of a pole is within 1 % of its asymptote.
_BEYOND_POLES = 8
# Single points at these multiples of a sweep's first and last frequency show the peaks that zeros cause.
_BELOW_SWEEP, _ABOVE_SWEEP = 0.25, (4, 30)
# The gain at this multiple of the fastest pole is that at infinity, to rounding in its square.
_INFINITY = 1e8
# A point this fraction inside each end of the band shows whether the gain rises from that end.
_INSIDE_END = 1e-4


def sweep(
    first: float, last: float, *, per_decade: float = _PER_DECADE, spare: int = 4, fewest: int = 0
) -> Array:
    """Frequencies at equal ratios: so many a decade, and some to spare. The last is right to rounding."""
    count = max(int(per_decade * abs(math.log10(last / first))) + spare, fewest)
    return first * (last / first) ** (np.arange(count) / (count - 1))


def with_filler_poles(poles: Array, first: float, last: float) -> Array:
    """The poles with real ones from `first` to `last`, which give `pole_quadrature` nodes between resonances.

    They are even in number, as that needs to be exact.
    """
    count = len(sweep(first, last, per_decade=_PER_DECADE / 2, spare=2))
    return np.append(poles, -sweep(first, last, per_decade=0, spare=count + (count + len(poles)) % 2))


def refined(
    omega: Array,
    evaluate: Callable[[Array], Array],
    coarse: Callable[[Array, Array, Array], Array],
    rounds: int,
) -> tuple[Array, Array]:
    """A grid and its values, after halving intervals until none is coarse or the rounds are used up.

    Args:
        omega: Sorted frequencies above 0.
        evaluate: Gives the values at frequencies, along the first axis.
        coarse: Takes the grid, its values and the positions of the latest points, and gives the sorted
            positions of the intervals to halve.
        rounds: The most times that an interval is halved.
    """
    values, latest = evaluate(omega), np.zeros(0, int)
    for _ in range(rounds):
        if not len(gaps := coarse(omega, values, latest)):
            break
        middle, latest = np.sqrt(omega[gaps] * omega[gaps + 1]), gaps + 1 + np.arange(len(gaps))
        omega, values = (
            np.insert(omega, gaps + 1, middle),
            np.insert(values, gaps + 1, evaluate(middle), axis=0),
        )
    return omega, values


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
    sizes = [size for size in np.abs(poles).tolist() if size] or [1.0]
    low, high = band
    fastest = max(*sizes, low)
    first, last = max(low, min(*sizes, high) / _BEYOND_POLES), min(high, _BEYOND_POLES * fastest)
    high = high if high < math.inf else _INFINITY * fastest
    resonant = poles[np.abs(poles.real) < _RESONANT * poles.imag, None]
    flanks = (resonant.imag + np.abs(resonant.real) * _FLANKS).ravel()
    ends = [low * (1 + _INSIDE_END), high * (1 - _INSIDE_END) if high <= last else high]
    beyond = [_BELOW_SWEEP * first, *(factor * last for factor in _ABOVE_SWEEP)]
    inner = np.concatenate([sweep(first, last), flanks, ends + beyond])
    inner.sort()
    grid = np.concatenate([[low], inner[(inner > low * (1 + SAME)) & (inner < high * (1 - SAME))], [high]])
    is_new = np.ones(len(grid), bool)
    is_new[1:-1] = grid[1:-1] - grid[:-2] > CANCELLED * grid[1:-1]
    return grid[is_new]


def distance_to(omega: Array, marks: Array) -> Array:
    """How far each frequency is from the nearest of `marks`."""
    return np.abs(omega[:, None] - marks).min(axis=1) if len(marks) else np.full(len(omega), math.inf)
