"""All the high peaks of a gain, cheaply: a grid laid out by the poles, then parabolas through each top."""

import math
from collections.abc import Callable

import numpy as np

from tangentia.numerics import Array

# Keeps a quotient finite where its divisor is zero.
_TINY = 1e-300
# A discrete pole nearer than this to z = 0 is taken to lie this near.
_SMALLEST_POLE = 1e-16

# The grid.
# A sweep has this many points in a decade, and this many more. It ends this factor beyond the poles.
_PER_DECADE, _SPARE_POINTS, _BEYOND_POLES = 8, 4, 8
# Single points lie at these multiples of its first and last frequency.
_BELOW_SWEEP, _ABOVE_SWEEP = 0.25, (4, 30)
# This multiple of the fastest pole stands for infinity.
_INFINITY = 1e8
# A pole resonates if its real part is below this share of its frequency. It gets points at these offsets, in
# units of its real part.
_RESONANT, _FLANKS = 0.4, (-1.1, 0.0, 1.0)
# A point this share inside each end of the band shows whether the gain rises from that end.
_INSIDE_END = 1e-4
# A point is dropped within the first of these shares of an end, or the second of its neighbour.
_AT_END, _SAME_POINT = 1e-9, 1e-13
# Where the gain is above this share of the top, gaps are cut to this share of the distance to the nearest
# pole, by up to this many points.
_RIPPLE_SHARE, _FINE_SPACING, _MOST_INSERTED = 0.8, 0.1, 7

# The peaks.
# One below this share of the highest cannot become the highest within one step of a descent.
_LOWEST_SHARE = 0.5
_MOST_PEAKS, _MOST_REFINEMENTS = 24, 8
# A peak is found once 1/gain² varies by less than this share over three points: a parabola through them then
# gives its height to about the square of this. The lower peaks get up to the second share more.
_SHALLOW, _SLACK_OF_LOW_PEAKS = 3e-5, 0.05
# Points that span more than this share of their frequency need not lie on a parabola, however little the
# gain varies. Their tolerance is cut by the second factor.
_BROAD, _STRICTER_IF_BROAD = 0.1, 1e-4
# A neighbour counts as at least this share of the peak, which keeps 1/gain² finite.
_LOWEST_NEIGHBOUR = 1e-8
# New points lie either side of the vertex, by this share of its shift or that of the span. They go at most
# the last share of the way to the old neighbours.
_SPREAD_OF_SHIFT, _SPREAD_OF_SPAN, _FURTHEST = 0.3, 0.003, 0.9


def s_plane(poles: Array, dt: float) -> Array:
    """Poles as continuous ones. A pole at z = 0 becomes a very fast one."""
    # Adding 0j turns an imaginary part of −0 into +0, which keeps a negative pole at +π.
    return np.log(np.where(np.abs(poles) > _SMALLEST_POLE, poles, _SMALLEST_POLE) + 0j) / dt if dt else poles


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
    sweep = first * (last / first) ** (np.arange(count) / (count - 1))
    resonant = poles[np.abs(poles.real) < _RESONANT * np.abs(poles.imag)]
    flanks = np.abs(resonant.imag)[:, None] + resonant.real[:, None] * _FLANKS
    ends = [low * (1 + _INSIDE_END), high * (1 - _INSIDE_END) if high <= last else high]
    beyond = [_BELOW_SWEEP * first, *(factor * last for factor in _ABOVE_SWEEP)]
    inner = np.sort(np.concatenate([sweep, flanks.ravel(), ends, beyond]))
    inner = inner[(inner > low * (1 + _AT_END)) & (inner < high * (1 - _AT_END))]
    return np.concatenate([[low], inner[np.diff(inner, prepend=0.0) > _SAME_POINT * inner], [high]])


def highest_maxima(values: Array) -> Array:
    """The positions of the highest local maxima, ends included."""
    padded = np.concatenate([[-1.0], values, [-1.0]])
    tops = (values > padded[:-2]) & (values >= padded[2:]) & (values >= _LOWEST_SHARE * values.max())
    found = np.flatnonzero(tops)
    return found[np.argsort(-values[found], kind="stable")[:_MOST_PEAKS]]


def peak_frequencies(gains: Callable[[Array], Array], omega: Array, poles: Array) -> Array:
    """Where `gains` has its highest peaks, from the sorted grid `omega` and the poles in the s-plane."""
    omega, values = _filled_in(gains, omega, poles[poles.imag >= 0])
    tops = highest_maxima(values)
    inner = (tops > 0) & (tops < len(omega) - 1)
    around = tops[inner, None] + np.arange(-1, 2)
    return np.concatenate([omega[tops[~inner]], _refined(gains, omega[around], values[around])])


def _filled_in(gains: Callable[[Array], Array], omega: Array, poles: Array) -> tuple[Array, Array]:
    """The grid and its gains, made finer near the top, where a good design has many shallow ripples."""
    values = gains(omega)
    high = np.flatnonzero(np.maximum(values[1:-1], values[:-2]) >= _RIPPLE_SHARE * values.max())
    widths = omega[high + 1] - omega[high]
    # A ripple is about as wide as the nearest pole is far.
    distances = np.abs(1j * (omega[high] + widths / 2)[:, None] - poles).min(axis=1, initial=np.inf)
    counts = np.minimum(widths / (_FINE_SPACING * distances + _TINY), _MOST_INSERTED).astype(int)
    if not counts.any():
        return omega, values
    gap = np.repeat(np.arange(len(high)), counts)
    place = np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap] + 1
    fresh = omega[high[gap]] + widths[gap] * place / (counts[gap] + 1)
    merged = np.concatenate([omega, fresh])
    ranked = np.argsort(merged)
    return merged[ranked], np.concatenate([values, gains(fresh)])[ranked]


def _refined(gains: Callable[[Array], Array], omega: Array, values: Array) -> Array:
    """Narrow each row, three frequencies with the highest gain in the middle, down to its peak."""
    enough = _SHALLOW + _SLACK_OF_LOW_PEAKS * (1 - values[:, 1] / values.max(initial=_TINY)) ** 2
    for _ in range(_MOST_REFINEMENTS):
        # Near a resonance, 1/gain² is a parabola.
        depth = (values[:, 1:2] / np.maximum(values, _LOWEST_NEIGHBOUR * values[:, 1:2])) ** 2 - 1
        left, right = omega[:, 1] - omega[:, 0], omega[:, 2] - omega[:, 1]
        bend = depth[:, 0] * right + depth[:, 2] * left
        shift = (depth[:, 0] * right**2 - depth[:, 2] * left**2) / (2 * np.where(bend > 0, bend, np.inf))
        is_broad = left + right > _BROAD * omega[:, 1]
        tolerance = np.where(is_broad, _STRICTER_IF_BROAD, 1) * enough
        live = np.flatnonzero((depth.max(axis=1) > tolerance) & (bend > 0))
        if not len(live):
            return omega[:, 1] + shift
        spread = np.maximum(_SPREAD_OF_SHIFT * np.abs(shift), _SPREAD_OF_SPAN * (left + right))[live]
        steps = shift[live, None] + spread[:, None] * [-1.0, 0.0, 1.0]
        fresh = omega[live, 1:2] + np.clip(
            steps, -_FURTHEST * left[live, None], _FURTHEST * right[live, None]
        )
        points = np.concatenate([omega[live], fresh], axis=1)
        heights = np.concatenate([values[live], gains(fresh.ravel()).reshape(-1, 3)], axis=1)
        rows, ranked = np.arange(len(live))[:, None], np.argsort(points, axis=1)
        best = 1 + heights[rows, ranked[:, 1:-1]].argmax(axis=1)
        kept = ranked[rows, best[:, None] + np.arange(-1, 2)]
        omega[live], values[live] = points[rows, kept], heights[rows, kept]
    return omega[:, 1]
