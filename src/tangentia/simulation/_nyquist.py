"""The stability of a loop round measured data, by the Nyquist criterion.

The closed loop has as many unstable poles as the open one, less the half-turns that det(I − G K) makes from
the origin to the end of the axis. The controller is known everywhere, and the plant only at its samples. So
there is a verdict only if nothing that may lie between them or beyond them could change the count.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tangentia._base._checks import nyquist
from tangentia.numerics import ALIKE, DEAD_POLE, TINY, Array, axis_points, largest_gains, refined, s_plane
from tangentia.numerics._boundary import Verdict
from tangentia.numerics._grids import around_poles
from tangentia.simulation._beyond_samples import ContinuedData
from tangentia.systems import System

# Beyond the band the loop is followed at these ratios to its ends: far enough for a controller's corners.
_BELOW, _ABOVE = np.logspace(-7, 0, 43)[:-1], np.logspace(0, 4, 17)
# Nearer to z = 1 than this angle, an integrator is lost in rounding.
_LEAST_ANGLE = 1e-11
# Above this loop gain, a determinant of several loops has lost the weaker ones.
_MOST_GAIN = 1e12
# The phase is followed in steps of at most this. A gap is halved this often for it, down to the rounding.
_STEP, _MOST_HALVINGS = 1.0, 40
# Two samples decide the side on which the curve passes the critical point, if that lies outside the circle
# that has them as its diameter: it then sees them under less than a right angle.
_WIDEST_ANGLE = math.pi / 2
# Where the loop gain is above this, wide gaps are let pass: a linear grid always starts with some.
_HIGH_GAIN = 10.0
# A count of poles or of integrators that is further than this from a whole number is none.
_WHOLE = 0.25
# Frequencies round a controller's resonance, in half-widths. An undamped one counts as this wide.
_FLANKS, _LEAST_WIDTH = (-3, -1, -0.3, 0.37, 1, 3), 1e-7
# What the samples do not show is worth a caution if it may raise the peak sensitivity by this factor. Each
# gap is cut into this many parts to look for that.
_HIGHER, _PARTS = 1.1, 8
# A loop gain that doubles over the last fifth of the band is on the flank of a resonance. From the second
# number there, one with a damping ratio of 1 % reaches a gain of 1.
_NEAR_TOP, _FLANK_GAIN = 0.8, 0.05
_FINER = "Measure more finely there."


class Count(NamedTuple):
    """The verdict, the number of unstable poles, and why there is no verdict."""

    verdict: Verdict
    unstable: int = 0
    doubt: str = ""


class NyquistCurve:
    """The loop u = K y round a measured plant."""

    def __init__(self, plant: ContinuedData, controller: System) -> None:
        self._plant, self._controller, self._dt = plant, controller, plant.dt
        poles, sides = controller.poles(), controller.pole_sides()
        at_origin = poles == bool(self._dt)
        self._integrators, self._poles, self._is_unstable = (
            int(at_origin.sum()),
            poles[~at_origin],
            sides[~at_origin] > 0,
        )

    @cached_property
    def resonances(self) -> Array:
        """The frequencies that show the controller's own."""
        rates = s_plane(self._poles, self._dt, drop_within=DEAD_POLE)
        rates = rates[np.abs(rates.real) < rates.imag]
        omega = around_poles(rates, _FLANKS, least_width=_LEAST_WIDTH * rates.imag)
        return omega[(omega > 0) & (omega < nyquist(self._dt))]

    @cached_property
    def above(self) -> tuple[float, float]:
        """The highest loop gain above the band, whatever the plant's phases there, and its frequency."""
        top = self._plant.omega[-1]
        if self._plant.is_whole:
            return 0.0, top
        omega = np.append(np.minimum(top * _ABOVE, nyquist(self._dt)), self.resonances[self.resonances > top])
        gains = spectral_radii(self._plant.gains_above(omega) @ np.abs(self._controller.response(omega)))
        return float(gains.max()), float(omega[gains.argmax()])

    @cached_property
    def count(self) -> Count:
        if (stated := self._plant.data.unstable_poles) is None:
            return _unknown(
                "The plant's unstable poles are not known, as after an inner loop or an inversion. State "
                "them with data.with_poles(unstable=...): an inner loop that is stable leaves 0."
            )
        if self.above[0] >= 1:
            return _unknown(
                f"They end at {self._plant.omega[-1]:.4g} rad/s, and above that the loop gain may reach "
                f"{self.above[0]:.3g}. Measure to a higher frequency, or add roll-off."
            )
        if doubt := self._doubt_below() or self._doubt_between():
            return _unknown(doubt)
        count = self._counted(stated, sharp=False)
        if len(self._plant.resonances[0]) and self._counted(stated, sharp=True).verdict != count.verdict:
            return _unknown(
                f"They are too sparse at the resonance near {self._sharpest[1]:.4g} rad/s. {_FINER}"
            )
        return count

    def proven(self, margins: tuple[float, float]) -> tuple[float, float]:
        """The gain margins, cut to where a gain outside the band reaches 1: the phase may cross anywhere."""
        gains, end = np.array([self.above[0]]), self._plant.low_end
        if not (end.is_trusted and end.has_sign):
            gains = np.append(gains, np.abs(_eigenvalues(np.concatenate(self._below))))
        factors = 1 / gains[gains > TINY]
        return (
            float(factors[factors < 1].max(initial=margins[0])),
            float(factors[factors >= 1].min(initial=margins[1])),
        )

    def cautions(self) -> list[str]:
        """On a stable loop whose peaks may be higher than the samples show."""
        seen = _sensitivities(self._gains(self._plant.omega)).max()
        found, samples = [], self._plant.omega
        between = np.linspace(samples[:-1], samples[1:], _PARTS, endpoint=False).ravel()
        sizes = _sensitivities(self._gains(between))
        if sizes.max() > _HIGHER * seen:
            found.append(
                f"The peak sensitivity, near {between[sizes.argmax()]:.4g} rad/s, lies between samples "
                f"that show only {seen:.3g}, so it is rough. {_FINER}"
            )
        if len(self._plant.resonances[0]) and self._sharpest[0] > _HIGHER * seen:
            found.append(
                f"The samples do not resolve the resonance near {self._sharpest[1]:.4g} rad/s, where the "
                f"sensitivity may reach {self._sharpest[0]:.3g}. {_FINER}"
            )
        if not self._plant.is_whole and self._rises_at_top():
            found.append(
                f"The loop gain rises towards the last sample, at {samples[-1]:.4g} rad/s, so a resonance "
                "just above it may make the loop unstable. Measure to a higher frequency, or add roll-off."
            )
        if 1 > _HIGHER * seen * (1 - self.above[0]) > 0:
            found.append(
                f"Above the samples the loop gain may reach {self.above[0]:.3g}, and so the sensitivity "
                f"{1 / (1 - self.above[0]):.3g}. Measure to a higher frequency, or add roll-off."
            )
        return found

    def _rises_at_top(self) -> bool:
        samples = self._plant.omega
        gains = spectral_radii(self._gains(samples[samples >= _NEAR_TOP * samples[-1]]))
        return bool(gains[-1] >= max(gains.max(), ALIKE * gains.min(), _FLANK_GAIN))

    @cached_property
    def _sharpest(self) -> tuple[float, float]:
        omega = self._plant.arcs()
        sizes = np.append(_sensitivities(self._gains(omega, sharp=True)), 0.0)
        return float(sizes.max()), float(np.append(omega, 0.0)[sizes.argmax()])

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array]:
        """Frequencies from far below the band to its top, with the plant and the controller there."""
        samples = self._plant.omega
        below = samples[0] * _BELOW
        below = below[below * self._dt >= _LEAST_ANGLE * bool(self._dt)]
        omega = np.unique(np.concatenate([below, samples, self.resonances[self.resonances < samples[-1]]]))
        G, K = self._plant.response(omega), self._controller.response(omega)
        sizes = spectral_radii(_product(np.abs(G), np.abs(K))) if min(G.shape[1:]) > 1 else np.zeros(1)
        first = min(int(np.argmax(sizes < _MOST_GAIN)), len(below))
        return omega[first:], G[first:], K[first:]

    def _gains(self, omega: Array, *, sharp: bool = False) -> Array:
        return _product(self._plant.response(omega, sharp=sharp), self._controller.response(omega))

    @cached_property
    def _below(self) -> Array:
        """The loop gains below the band, if the plant levels off there and if it keeps its slope."""
        omega, G, K = (each[self._grid[0] <= self._plant.omega[0]] for each in self._grid)
        return np.array(
            [
                _product(each, K)
                for each in (G, self._plant.response(omega, powers=self._plant.low_end.apparent))
            ]
        )

    def _doubt_below(self) -> str:
        """Off a known asymptote, only a loop gain that stays high or stays low leaves the count certain."""
        end, lowest = self._plant.low_end, self._plant.omega[0]
        if end.is_trusted and end.has_sign:
            return ""
        high = (np.abs(_eigenvalues(np.concatenate(self._below))) > 1).sum(axis=1)
        if not high.any() or (end.has_sign and (high == high[0]).all()):
            return self._doubt_at_origin()
        cause = (
            "the loop gain may pass 1 below that"
            if end.has_sign
            else "their phase there does not fit their slope, as beside a resonance"
        )
        if self._plant.data.integrators is not None:
            return f"They start at {lowest:.4g} rad/s, and {cause}. Measure to a lower frequency."
        return (
            f"They start at {lowest:.4g} rad/s, and {cause}. Measure to a lower frequency or, if the plant "
            "has integrators, state them with data.with_poles(integrators=...)."
        )

    def _doubt_at_origin(self) -> str:
        """A pole at the origin that a zero cancels stays in the loop, and det(I − G K) lacks its slope."""
        gains = self._below[1]
        first = int(np.argmax(spectral_radii(np.abs(gains[:-1])) < _MOST_GAIN)) if gains.shape[1] > 1 else 0
        shown = _integrators(self._grid[0][first:], _differences(gains[first:]))
        if shown > self._integrators - self._plant.low_end.apparent.clip(None, 0).sum() - _WHOLE:
            return ""
        return (
            f"They start at {self._plant.omega[0]:.4g} rad/s, and if their slope goes on below that, a zero "
            "cancels an integrator, which the loop then leaves to drift. Measure to a lower frequency, or "
            "change the controller there."
        )

    def _doubt_between(self) -> str:
        (omega, G, K), samples = self._grid, self._plant.omega
        inside, nodes = omega >= samples[0], np.searchsorted(omega, samples)
        gaps = (np.searchsorted(samples, omega[inside], "right") - 1).clip(0, len(samples) - 2)
        first, second = (_differences(_product(G[nodes[gaps + k]], K[inside])) for k in (0, 1))
        turns = np.abs(np.angle(second * first.conj()))
        doubtful = gaps[turns >= _WIDEST_ANGLE]
        if (hidden := self._plant.hidden_gains).any():
            sizes = spectral_radii(_product(G[nodes], K[nodes]))
            larger, smaller = np.maximum(sizes[1:], sizes[:-1]), np.minimum(sizes[1:], sizes[:-1])
            doubtful = np.append(doubtful, np.flatnonzero((hidden * larger > 1) & (smaller < _HIGH_GAIN)))
        if not len(doubtful):
            return ""
        low, high = samples[doubtful[0] :][:2]
        return (
            f"They are too sparse or too noisy from {low:.4g} to {high:.4g} rad/s, where the loop may pass "
            f"on either side of the critical point. {_FINER}"
        )

    def _counted(self, stated: int, *, sharp: bool) -> Count:
        def values(omega: Array) -> Array:
            return self._without_poles(omega, self._gains(omega, sharp=sharp))

        def coarse(_: Array, values: Array, __: Array) -> Array:
            return np.flatnonzero(np.abs(np.angle(values[1:] * values[:-1].conj())) > _STEP)

        omega, G, K = self._grid
        found = self._without_poles(omega, _product(G, K))
        if sharp or len(coarse(omega, found, omega)):
            omega, found = refined(
                np.union1d(omega, self._plant.arcs()) if sharp else omega, values, coarse, _MOST_HALVINGS
            )
        if len(coarse(omega, found, omega)) or not found.all():
            return Count("marginal")
        # Each integrator is passed on a quarter of a small circle, which the slope at the lowest end counts.
        integrators = _integrators(omega, found)
        if integrators < self._integrators - self._plant.low_end.powers.sum() - _WHOLE:
            return Count("marginal")
        turn = np.angle(found[1:] * found[:-1].conj()).sum() - np.diff(self._pole_phases(omega[[0, -1]]))[0]
        if not self._plant.is_whole:  # a gain below 1 takes each eigenvalue of I − G K straight to 1
            turn -= np.angle(1 - _eigenvalues(_product(G[-1:], K[-1:]))).sum()
        count = stated + self._is_unstable.sum() + round(integrators) / 2 - turn / math.pi
        if abs(count - round(count)) > _WHOLE:
            return _unknown("The loop does not reach its asymptote at either end. Measure a wider band.")
        if round(count) < 0:
            return _unknown(
                f"The loop turns as if the plant had {-round(count)} more unstable poles than are stated. "
                "If it has, state them with data.with_poles(unstable=...)."
            )
        if 0 < round(count) <= stated and not self._plant.low_end.is_trusted:
            return _unknown(
                "It is unstable only if the stated unstable poles lie within their band, and their slope at "
                "the low end shows poles below it. Measure to a lower frequency."
            )
        return Count("unstable" if round(count) else "stable", round(count))

    def _without_poles(self, omega: Array, gains: Array) -> Array:
        """det(I − G K), without the turns of the controller's poles, which may be too sharp to follow."""
        return _differences(gains) * np.exp(1j * self._pole_phases(omega))

    def _pole_phases(self, omega: Array) -> Array:
        """The phase of their polynomial, with no jump but for half a turn at each pole on the axis."""
        points, poles, is_unstable = axis_points(omega, self._dt)[:, None], self._poles, self._is_unstable
        if self._dt:
            ratios = np.where(is_unstable, points / (poles + TINY), poles / points)
            return np.angle(1 - ratios).sum(axis=1)
        return np.angle(np.where(is_unstable, poles - points, points - poles)).sum(axis=1)


def _unknown(reason: str) -> Count:
    return Count("unknown", 0, f"The samples cannot decide whether the loop is stable. {reason}")


def _integrators(omega: Array, values: Array) -> float:
    """The power of 1/ω that the first two values follow."""
    return math.log((abs(values[0]) + TINY) / (abs(values[1]) + TINY)) / math.log(omega[1] / omega[0])


def _product(G: Array, K: Array) -> Array:
    """The loop gain on the side with fewer signals. Its eigenvalues are those of the other side."""
    return G @ K if G.shape[1] <= G.shape[2] else K @ G


def _differences(gains: Array) -> Array:
    return 1 - gains[:, 0, 0] if gains.shape[1] == 1 else np.linalg.det(np.eye(gains.shape[1]) - gains)


def _eigenvalues(gains: Array) -> Array:
    return gains[:, 0] if gains.shape[1] == 1 else np.linalg.eigvals(gains)


def spectral_radii(gains: Array) -> Array:
    return np.abs(_eigenvalues(gains)).max(axis=1)


def _sensitivities(gains: Array) -> Array:
    return largest_gains(np.linalg.inv(np.eye(gains.shape[1]) - gains)) if len(gains) else np.zeros(0)
