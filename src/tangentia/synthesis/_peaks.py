"""All the high peaks of a gain, cheaply: a grid laid out by the poles, then a climb of each hill."""

import math
from collections.abc import Callable

import numpy as np

from tangentia.numerics import Array

_PER_DECADE = 8
# A lower hill cannot become the highest within one step of a descent.
_LOWEST_SHARE = 0.5
_MOST_PEAKS = 16
_MOST_CLIMBS = 8


def s_plane(poles: Array, dt: float) -> Array:
    """Poles as continuous ones. A pole at z = 0 becomes a very fast one."""
    return np.log(np.where(np.abs(poles) > 1e-16, poles, 1e-16).astype(complex)) / dt if dt else poles


def frequency_grid(poles: Array, band: tuple[float, float], dt: float) -> Array:
    """Sorted frequencies that fall on every hill that the poles can raise. The last stands for infinity."""
    poles = s_plane(poles[poles.imag >= 0], dt)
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


def peak_frequencies(gains: Callable[[Array], Array], omega: Array) -> Array:
    """Where `gains` has its highest peaks, starting from the sorted grid `omega`."""
    values = gains(omega)
    tops = hills(values)
    inner = (tops > 0) & (tops < len(omega) - 1)
    around = tops[inner, None] + np.arange(-1, 2)
    return np.concatenate([omega[tops[~inner]], _climb(gains, omega[around], values[around])])


def _climb(gains: Callable[[Array], Array], omega: Array, values: Array) -> Array:
    """Narrow each row, three frequencies with the highest gain in the middle, down to its peak."""
    for _ in range(_MOST_CLIMBS):
        # Near a resonance, 1/gain² is a parabola.
        depth = (values[:, 1:2] / np.maximum(values, 1e-8 * values[:, 1:2])) ** 2 - 1
        left, right = omega[:, 1] - omega[:, 0], omega[:, 2] - omega[:, 1]
        bend = depth[:, 0] * right + depth[:, 2] * left
        live = np.flatnonzero((depth.max(axis=1) > 1e-7) & (bend > 0))
        if not len(live):
            break
        shift = (depth[:, 0] * right**2 - depth[:, 2] * left**2)[live] / (2 * bend[live])
        reach = np.maximum(0.3 * np.abs(shift), 0.003 * (left + right)[live])
        steps = shift[:, None] + reach[:, None] * [-1.0, 0.0, 1.0]
        fresh = omega[live, 1:2] + np.clip(steps, -0.9 * left[live, None], 0.9 * right[live, None])
        points = np.concatenate([omega[live], fresh], axis=1)
        heights = np.concatenate([values[live], gains(fresh.ravel()).reshape(-1, 3)], axis=1)
        rows, ranked = np.arange(len(live))[:, None], np.argsort(points, axis=1)
        best = 1 + heights[rows, ranked[:, 1:-1]].argmax(axis=1)
        kept = ranked[rows, best[:, None] + np.arange(-1, 2)]
        omega[live], values[live] = points[rows, kept], heights[rows, kept]
    return omega[:, 1]
