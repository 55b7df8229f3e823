"""The peaks of a curve over frequency, from a grid that has a point on each.

`highest_peak` narrows brackets. It assumes no shape, so it suits a figure that is reported.
`peak_frequencies` fits parabolas to find all the high peaks in few evaluations, for a descent's inner loop.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tangentia.numerics._tolerances import CANCELLED, TINY
from tangentia.numerics._types import Array

Curve = Callable[[Array], Array]
# Three (frequency, gain) in order of frequency, with the highest gain in the middle.
Bracket = list[tuple[float, float]]

_MOST_PEAKS = 24
# The positions of a maximum and its two neighbours.
_BRACKET = np.arange(-1, 2)

# Brackets.
# Each round cuts both sides of a bracket into this many parts, and so leaves it as many times narrower.
_PARTS = 5
# After this many, a bracket is 1e-5 of the grid's step, and a smooth peak's height is good to its square.
_ROUNDS = 7
# Each call of a curve has a fixed cost, so rounds are merged up to this fraction of the grid's points each.
_MERGED_FRACTION = 0.15

# Parabolas.
# Where the gain is above this fraction of the top, gaps are cut to this fraction of the distance to the
# nearest pole, by up to this many points.
_RIPPLE_FRACTION, _FINE_SPACING, _MOST_INSERTED = 0.8, 0.1, 7
# A peak below this fraction of the highest cannot become the highest within one step of a descent.
LOWEST_FRACTION = 0.5
_MOST_REFINEMENTS = 8
# A peak is found once 1/gain² varies by less than this fraction over three points: a parabola through them
# then gives its height to about the square of this. The lower peaks get up to the second fraction more.
_SHALLOW, _SLACK_OF_LOW_PEAKS = 3e-5, 0.05
# Points that span more than this fraction of their frequency need not lie on a parabola, however little the
# gain varies. For them, `_SHALLOW` is cut by the second factor.
_BROAD, _STRICTER_IF_BROAD = 0.1, 1e-4
# A neighbour counts as at least this fraction of the peak, which keeps 1/gain² finite.
_LOWEST_NEIGHBOUR = 1e-8
# New points lie either side of the vertex, by this fraction of its shift or that of the span. They go at most
# the last fraction of the way to the old neighbours.
_SPREAD_OF_SHIFT, _SPREAD_OF_SPAN, _FURTHEST = 0.3, 0.003, 0.9
# One more lies this far along the longer side. A far neighbour would otherwise bend every parabola.
_OF_LONGER_SIDE = 0.3


def highest_maxima(values: Array, most: int = _MOST_PEAKS, least_share: float = LOWEST_FRACTION) -> Array:
    """The positions of the `most` highest local maxima, ends included, down to a fraction of the highest."""
    tops = values >= least_share * values.max()
    tops[1:] &= values[1:] > values[:-1]
    tops[:-1] &= values[:-1] >= values[1:]
    found = tops.nonzero()[0]
    return found[(-values[found]).argsort(kind="stable")[:most]]


def higher(known: tuple[float, float], found: tuple[float, float]) -> tuple[float, float]:
    """Of two (height, frequency), `known` unless `found` is truly higher: so a flat top at 0 stays at 0."""
    return found if found[0] > known[0] * (1 + CANCELLED) else known


def highest_peak(
    curve: Curve,
    omega: Array,
    *,
    most: int = _MOST_PEAKS,
    least_share: float = LOWEST_FRACTION,
    barriers: ArrayLike = (),
    rounds: int = _ROUNDS,
) -> tuple[float, float]:
    """The largest value of a curve that is nowhere negative, and the frequency at which it is attained.

    Args:
        curve: The values at an array of frequencies.
        omega: The sorted grid. The search stays between its ends.
        most: How many of the grid's local maxima are refined.
        least_share: One below this fraction of the highest is not refined.
        barriers: Frequencies, such as those of undamped poles, whose gap in the grid is not searched.
        rounds: How often each bracket is narrowed fivefold. With 0, the curve is evaluated on the grid alone.
    """
    values = curve(omega)
    best = float(values.max()), float(omega[values.argmax()])
    tops = highest_maxima(values, most, least_share)[:, None]
    beside, sides = np.clip(tops + _BRACKET, 0, len(omega) - 1), np.searchsorted(np.sort(barriers), omega)
    low, top, high = omega[np.where(sides[beside] == sides[tops], beside, tops)].T[:, :, None]
    top = np.where((low < top) & (top < high), top, (low + high) / 2)
    rounds, cuts = _merged_rounds(rounds, _MERGED_FRACTION * len(omega) / (2 * len(tops) or 1))
    for _ in range(rounds):
        # The top stays among the trials, so that a peak far narrower than its bracket is not lost.
        trials = np.concatenate([low + (top - low) * cuts[:-1], top + (high - top) * cuts], axis=1)
        inner = trials[:, 1:-1].ravel()
        values = curve(inner)
        best = higher(best, (float(values.max()), float(inner[values.argmax()])))
        found = 1 + values.reshape(len(tops), -1).argmax(axis=1, keepdims=True)
        low, top, high = trials[np.arange(len(tops))[:, None], found + _BRACKET].T[:, :, None]
    return best


def _merged_rounds(rounds: int, most_parts: float) -> tuple[int, Array]:
    """The fewest rounds that narrow a bracket as far as `rounds` do, and where they cut it."""
    fewer = math.ceil(rounds / math.log(max(most_parts, _PARTS), _PARTS))
    parts = math.ceil(_PARTS ** (rounds / (fewer or 1)))
    return fewer, np.arange(parts + 1) / parts


def peak_frequencies(gains: Curve, omega: Array, poles: Array) -> Array:
    """Where `gains` has its highest peaks, from the sorted grid `omega` and the poles in the s-plane."""
    omega, values = _filled_in(gains, omega, poles[poles.imag >= 0])
    tops, last = highest_maxima(values).tolist(), len(omega) - 1
    brackets = [
        list(zip(omega[top - 1 : top + 2].tolist(), values[top - 1 : top + 2].tolist(), strict=True))
        for top in tops
        if 0 < top < last
    ]
    return np.array([omega[top] for top in tops if top in (0, last)] + _refined(gains, brackets))


def _filled_in(gains: Curve, omega: Array, poles: Array) -> tuple[Array, Array]:
    """The grid and its gains, made finer near the top, where a good design has many shallow ripples."""
    values = gains(omega)
    high = (np.maximum(values[1:-1], values[:-2]) >= _RIPPLE_FRACTION * values.max()).nonzero()[0]
    # A ripple is about as wide as the nearest pole is far. So the steps grow from both ends of a gap, in
    # proportion to that distance, until they meet.
    distances = np.abs(1j * omega[:, None] - poles).min(axis=1, initial=omega[-1]) + CANCELLED * omega + TINY
    left, first, last = omega[high], distances[high], distances[high + 1]
    furthest = (first + last + omega[high + 1] - left) / 2
    rising, falling = np.log(furthest / first), np.log(furthest / last)
    counts = np.minimum((rising + falling) / _FINE_SPACING, _MOST_INSERTED).astype(int)
    gap, place = (np.arange(_MOST_INSERTED) < counts[:, None]).nonzero()
    if not len(gap):
        return omega, values
    # Each new point lies so far past that meeting, as the logarithm of a ratio of distances.
    beyond = ((rising + falling) / (counts + 1))[gap] * (place + 1) - rising[gap]
    meeting = left + furthest - first
    fresh = meeting[gap] + np.sign(beyond) * furthest[gap] * (1 - np.exp(-np.abs(beyond)))
    merged = np.concatenate([omega, fresh])
    ranked = merged.argsort()
    return merged[ranked], np.concatenate([values, gains(fresh)])[ranked]


def _refined(gains: Curve, brackets: list[Bracket]) -> list[float]:
    """Narrow each bracket down to its peak. They are so few that plain floats are quicker than arrays."""
    top = max([TINY, *(each[1][1] for each in brackets)])
    slack = [_SLACK_OF_LOW_PEAKS * (1 - each[1][1] / top) ** 2 for each in brackets]
    peaks, live = [0.0] * len(brackets), list(range(len(brackets)))
    for _ in range(_MOST_REFINEMENTS):
        trials = {}
        for k in live:
            peaks[k], fresh = _vertex(brackets[k], slack[k])
            if fresh:
                trials[k] = fresh
        if not (live := list(trials)):
            break
        heights = gains(np.array([*trials.values()]).ravel()).reshape(len(live), -1).tolist()
        for (k, fresh), found in zip(trials.items(), heights, strict=True):
            points = sorted([*brackets[k], *zip(fresh, found, strict=True)])
            inner = [height for _, height in points[1:-1]]
            best = inner.index(max(inner))
            brackets[k], peaks[k] = points[best : best + 3], points[best + 1][0]
    return peaks


def _vertex(bracket: Bracket, slack: float) -> tuple[float, list[float]]:
    """Where the peak seems to be, and more frequencies to try unless that is sure enough."""
    (first, before), (middle, top), (last, after) = bracket
    # Near a resonance, 1/gain² is a parabola.
    least, left, right = _LOWEST_NEIGHBOUR * top + TINY, middle - first, last - middle
    depth_before, depth_after = (top / max(before, least)) ** 2 - 1, (top / max(after, least)) ** 2 - 1
    bend = depth_before * right + depth_after * left
    if not bend > 0:
        return middle, []
    shift = (depth_before * right * right - depth_after * left * left) / (2 * bend)
    shallow = _SHALLOW * (_STRICTER_IF_BROAD if left + right > _BROAD * middle else 1.0)
    if max(depth_before, depth_after) <= shallow + slack:
        return middle + shift, []
    spread = max(_SPREAD_OF_SHIFT * abs(shift), _SPREAD_OF_SPAN * (left + right))
    steps = [min(max(shift + side * spread, -_FURTHEST * left), _FURTHEST * right) for side in (-1, 0, 1)]
    steps.append(_OF_LONGER_SIDE * (right if right > left else -left))
    return middle + shift, [middle + step for step in steps]
