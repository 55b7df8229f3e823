"""Where a fitted pole may lie, and a grid that sees every controller whose poles lie there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tangentia.numerics import Array

# A fitted pole stays this far inside the unit circle, except near a pole of the continuous controller.
_MARGIN = 0.15
# There the margin is this share of the distance to that pole.
_SHARE = 0.3
# The grid's step in radians a sample, and its step as a share of the distance to a pole.
_STEP = 0.025
_RELATIVE_STEP = 0.15
# Below the fitted poles the grid goes on by decades to this angle, for the sake of slow zeros.
_LOWEST = 1e-10
# A response is resolved once it changes by less than this share from one angle to the next.
_RESOLVED = 0.3
_MOST_HALVINGS = 8


@dataclass(frozen=True)
class PoleRegion:
    """The poles that hide nothing: near the unit circle only where the controller has a pole of its own.

    Attributes:
        own: The poles of the continuous controller, times the period.
    """

    own: Array

    def margins(self, angles: Array) -> tuple[Array, Array]:
        """The least distance from the circle at each angle, and its slope."""
        own = np.append(self.own[np.abs(self.own.imag) < math.pi], -1e3)
        offsets = 1j * angles[:, None] - own
        nearest = offsets[np.arange(len(angles)), np.abs(offsets).argmin(axis=1)]
        margins = _SHARE * np.abs(nearest)
        return np.minimum(margins, _MARGIN), (margins < _MARGIN) * _SHARE * nearest.imag / np.abs(nearest)

    def violation(self, poles: Array) -> Array:
        """For each stable pole, the logarithm of how many times too near to the circle it is, or 0."""
        return np.maximum(np.log(self.margins(np.angle(poles))[0] / (1 - np.abs(poles))), 0.0)

    def violation_slopes(self, poles: Array) -> Array:
        """The factors c for which a violation changes by Re(c · δpole)."""
        margins, slopes = self.margins(np.angle(poles))
        return (np.abs(poles) / (1 - np.abs(poles)) - 1j * slopes / margins) / poles

    def pulled_in(self, A: Array) -> Array:
        """A with each pole that is outside the region reflected or drawn in along its radius."""
        T, Z = linalg.schur(A)
        starts = [k for k in range(len(A)) if k == 0 or T[k, k - 1] == 0]
        for start, stop in zip(starts, [*starts[1:], len(A)], strict=True):
            pole = np.linalg.eigvals(T[start:stop, start:stop])[:1]
            radius, limit = abs(pole[0]), 1 - self.margins(np.angle(pole))[0][0]
            if radius > limit:
                T[start:stop, start:stop] *= min(limit, 1 / radius) / radius
        return Z @ T @ Z.T


def fitting_angles(poles: Array, edges: Array) -> Array:
    """Angles up to π, denser near the `poles` (times the period), that include the `edges`."""
    # Near an undamped pole, which is carried over exactly, the error is smooth.
    widths = np.where(np.abs(poles.real) < 1e-6, 0.02 * np.maximum(np.abs(poles), 0.1), np.abs(poles.real))
    features = np.append(-widths + 1j * np.abs(poles.imag), -0.05 + 1j * math.pi)
    angles = [np.abs(features).min(initial=0.1) / 10]
    while angles[-1] < math.pi:
        distance = np.abs(1j * angles[-1] - features).min()
        angles.append(angles[-1] + min(_STEP, _RELATIVE_STEP * distance, 0.4 * angles[-1]))
    decades = angles[0] * 0.1 ** np.arange(1, max(math.log10(angles[0] / _LOWEST), 3))
    grid = np.concatenate([decades, [0.4 * angles[0]], angles[:-1], edges[edges > 0], [math.pi]])
    undamped = np.abs(poles.imag[np.abs(poles.real) < 1e-6])
    return np.unique(grid[(np.abs(grid[:, None] - undamped) > 1e-4 * undamped).all(axis=1)])


def refined(angles: Array, weights: Callable[[Array], Array]) -> Array:
    """The angles, with more wherever the weight of the error has a peak or a corner between two of them."""
    for _ in range(6):
        middles = np.sqrt(angles[1:] * angles[:-1])
        ends, found = weights(angles), weights(middles)
        missed = found > 1.005 * np.sqrt(ends[1:] * ends[:-1])
        if not missed.any():
            break
        angles = np.union1d(angles, middles[missed & (found > 1e-3 * ends.max())])
    return angles


def resolved(angles: Array, changes: Callable[[Array], Array]) -> Array:
    """The angles, with more wherever `changes(angles)`, the relative change to the next one, is large."""
    for _ in range(_MOST_HALVINGS):
        steps = np.diff(np.log(angles))
        # A power of the frequency is smooth, however steep.
        coarse = changes(angles) > np.maximum(_RESOLVED, np.expm1(np.minimum(4 * steps, 50)))
        if not coarse.any():
            break
        angles = np.union1d(angles, np.sqrt(angles[1:] * angles[:-1])[coarse])
    return angles
