"""All the high peaks of a gain, cheaply: a grid laid out by the poles, then a climb of each hill."""

import math
from collections.abc import Callable

import numpy as np

from tangentia.numerics import Array

_PER_DECADE = 8
# A lower hill cannot become the highest within one step of a descent.
_LOWEST_SHARE = 0.5
_RIPPLE_SHARE = 0.8
_FINE_SPACING = 0.1
_MOST_PEAKS = 24
_MOST_CLIMBS = 8
# A parabola through points this near the top finds its height to about the square of this.
_SHALLOW = 3e-5


def s_plane(poles: Array, dt: float) -> Array:
    """Poles as continuous ones. A pole at z = 0 becomes a very fast one."""
    # Adding 0j turns an imaginary part of −0 into +0, which keeps a negative pole at +π.
    return np.log(np.where(np.abs(poles) > 1e-16, poles, 1e-16) + 0j) / dt if dt else poles


def frequency_grid(poles: Array, band: tuple[float, float]) -> Array:
    """Sorted frequencies that fall on every hill that poles in the s-plane can raise.

    Where the band has no end, the last one stands for infinity.
    """
    poles = poles[poles.imag >= 0]
    sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    low, high = band
    fastest = max(sizes.max(), low)
    first, last = max(low, min(sizes.min(), high) / 8), min(high, 8 * fastest)
    high = high if high < math.inf else 1e8 * fastest
    count = int(_PER_DECADE * math.log10(last / first)) + 4
    sweep = first * (last / first) ** (np.arange(count) / (count - 1))
    sharp = poles[np.abs(poles.real) < 0.4 * np.abs(poles.imag)]
    flanks = np.abs(sharp.imag)[:, None] + sharp.real[:, None] * [-1.1, 0.0, 1.0]
    # A point just inside each end shows whether the gain rises from it.
    ends = [low * 1.0001, first / 4, 4 * last, 30 * last, high * 0.9999 if high <= last else high]
    inner = np.sort(np.concatenate([sweep, flanks.ravel(), ends]))
    inner = inner[(inner > low * (1 + 1e-9)) & (inner < high * (1 - 1e-9))]
    return np.concatenate([[low], inner[np.diff(inner, prepend=0.0) > 1e-13 * inner], [high]])


def hills(values: Array) -> Array:
    """The positions of the highest local maxima, ends included."""
    padded = np.concatenate([[-1.0], values, [-1.0]])
    tops = (values > padded[:-2]) & (values >= padded[2:]) & (values >= _LOWEST_SHARE * values.max())
    found = np.flatnonzero(tops)
    return found[np.argsort(-values[found], kind="stable")[:_MOST_PEAKS]]


def peak_frequencies(gains: Callable[[Array], Array], omega: Array, poles: Array) -> Array:
    """Where `gains` has its highest peaks, from the sorted grid `omega` and the poles in the s-plane."""
    omega, values = _filled_in(gains, omega, poles[poles.imag >= 0])
    tops = hills(values)
    inner = (tops > 0) & (tops < len(omega) - 1)
    around = tops[inner, None] + np.arange(-1, 2)
    return np.concatenate([omega[tops[~inner]], _climb(gains, omega[around], values[around])])


def _filled_in(gains: Callable[[Array], Array], omega: Array, poles: Array) -> tuple[Array, Array]:
    """The grid and its gains, made finer near the top, where a good design has many shallow ripples."""
    values = gains(omega)
    high = np.flatnonzero(np.maximum(values[1:-1], values[:-2]) >= _RIPPLE_SHARE * values.max())
    widths = omega[high + 1] - omega[high]
    # A ripple is about as wide as the nearest pole is far.
    distances = np.abs(1j * (omega[high] + widths / 2)[:, None] - poles).min(axis=1, initial=np.inf)
    counts = np.minimum(widths / (_FINE_SPACING * distances + 1e-300), 7).astype(int)
    if not counts.any():
        return omega, values
    gap = np.repeat(np.arange(len(high)), counts)
    place = np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap] + 1
    fresh = omega[high[gap]] + widths[gap] * place / (counts[gap] + 1)
    merged = np.concatenate([omega, fresh])
    ranked = np.argsort(merged)
    return merged[ranked], np.concatenate([values, gains(fresh)])[ranked]


def _climb(gains: Callable[[Array], Array], omega: Array, values: Array) -> Array:
    """Narrow each row, three frequencies with the highest gain in the middle, down to its peak."""
    # The lower a hill, the less its exact height matters.
    enough = _SHALLOW + 0.05 * (1 - values[:, 1] / values.max(initial=1e-300)) ** 2
    for _ in range(_MOST_CLIMBS):
        # Near a resonance, 1/gain² is a parabola.
        depth = (values[:, 1:2] / np.maximum(values, 1e-8 * values[:, 1:2])) ** 2 - 1
        left, right = omega[:, 1] - omega[:, 0], omega[:, 2] - omega[:, 1]
        bend = depth[:, 0] * right + depth[:, 2] * left
        shift = (depth[:, 0] * right**2 - depth[:, 2] * left**2) / (2 * np.where(bend > 0, bend, np.inf))
        # A hill that is shallow only because it is broad is no parabola yet.
        is_broad = left + right > 0.1 * omega[:, 1]
        live = np.flatnonzero((depth.max(axis=1) > np.where(is_broad, 1e-4, 1) * enough) & (bend > 0))
        if not len(live):
            return omega[:, 1] + shift
        reach = np.maximum(0.3 * np.abs(shift), 0.003 * (left + right))[live]
        steps = shift[live, None] + reach[:, None] * [-1.0, 0.0, 1.0]
        fresh = omega[live, 1:2] + np.clip(steps, -0.9 * left[live, None], 0.9 * right[live, None])
        points = np.concatenate([omega[live], fresh], axis=1)
        heights = np.concatenate([values[live], gains(fresh.ravel()).reshape(-1, 3)], axis=1)
        rows, ranked = np.arange(len(live))[:, None], np.argsort(points, axis=1)
        best = 1 + heights[rows, ranked[:, 1:-1]].argmax(axis=1)
        kept = ranked[rows, best[:, None] + np.arange(-1, 2)]
        omega[live], values[live] = points[rows, kept], heights[rows, kept]
    return omega[:, 1]
