"""The errors that `optimal` weighs, on one grid, with the channels scaled to like sizes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, balance_states, channel_scales, largest_gains
from tangentia_sampling._fit import Fit, Space
from tangentia_sampling._origin import origin_conditions
from tangentia_sampling._parts import UNDAMPED, Parts
from tangentia_sampling._region import Region, fitting_angles, refined
from tangentia_sampling._terms import Error

# A relative error that no loop notices.
_HARMLESS = 0.01
# The share of the Nyquist frequency above which a loop is seldom closed.
_LOOP_BAND = 0.1


class Problem:
    """One controller, period and measure, as a fit of the part whose poles are free.

    Attributes:
        order: The number of states that are fitted.
        is_reduced: Whether the order asked for is below the controller's own.
        notes: What the user should know.
        kept: The discrete part that is not fitted.
        space: The controllers to choose from.
        scales: The factors (output, input) by which a fit differs from the user's units.
        protected: The positions in the grid of the low frequencies that are guarded.
        worst: The error whose largest singular value is e∞.
        relative: An error over each output's own gain, whose mean square stresses the low frequencies.
    """

    def __init__(
        self,
        parts: Parts,
        measure: tg.DiscretisationMeasure,
        dt: float,
        order: int | None,
        *,
        static_gain: bool = False,
        feedthrough: bool = True,
        delay: float = 0.0,
        protect: float = 0.0,
    ) -> None:
        self.parts, self.measure, self.kept = parts, measure, parts.kept(dt, delay)
        self.order = parts.free_order(order)
        self.is_reduced = self.order + self.kept.order < parts.order
        self._static_gain = static_gain or not parts.order
        depth = self.order + self.kept.order + feedthrough - 1
        conditions = origin_conditions(parts, dt, static_gain=self._static_gain, delay=delay)
        self.notes = parts.notes
        if conditions.depth_of_zeros > depth:
            self.notes += ("The order is too low to keep every zero at the origin.",)
            conditions = conditions.truncated(max(depth, int(static_gain)))
        if not self.order and not feedthrough and (static_gain or not self.kept.order):
            raise InputError("With no feedthrough there is nothing to fit at this order. Raise the order.")
        own = parts.regular.poles() * dt
        poles = np.concatenate([own, parts.integrators.poles() * dt, parts.unstable.poles() * dt])
        low, high = (edge * dt for edge in measure.band)
        edges = np.concatenate([np.linspace(low, high, 40), [protect * math.pi]])
        self._angles = angles = refined(fitting_angles(poles, np.minimum(edges, math.pi)), self._weights)
        self.protected = np.flatnonzero(angles <= min(protect * math.pi, high))
        self._inside = (angles >= low) & (angles <= high * (1 + 1e-12))
        wanted, self._hold = parts.response(angles / dt), measure.hold(angles / dt)[:, None, None]
        scale = self._weights(angles)
        self._heights = scale * largest_gains(wanted)
        self._rows, self._columns = channel_scales((np.abs(wanted) * scale[:, None, None]).max(axis=0))
        self._rows = self._rows * np.median(scale)
        self.scales = self._rows[:, None] * self._columns
        self._wanted, self._fixed = wanted * self.scales, self.kept.response(angles / dt) * self.scales
        self.target = self._wanted / self._hold - self._fixed
        self.space = Space(np.exp(1j * angles), conditions.scaled(self.scales), Region(own), feedthrough)
        held = np.abs(self._hold[:, 0])
        self.worst = self._error(self._inside, held * scale[:, None] / self._rows, 1 / self._columns)
        self._per_gain = 1 / self._output_gains()
        corner = high if high < math.pi * (1 - 1e-9) else max(protect, _LOOP_BAND) * math.pi
        stress = np.sqrt(np.gradient(np.log(angles))) / (1 + (angles / corner) ** 2)
        stress = np.where(self._inside, stress, 1e-3 * stress)
        self.relative = self._error(angles > 0, held * self._per_gain * stress[:, None])

    def _weights(self, angles: Array) -> Array:
        omega = angles / self.kept.dt
        return self.measure.scale(omega, largest_gains(self.parts.response(omega)))

    def _error(self, where: Array, left: Array, right: Array | None = None) -> Error:
        points = np.arange(len(self._angles))[where]
        right = np.ones(len(self._columns)) if right is None else right
        return Error(points, self.target[points], left[points], right)

    def _output_gains(self) -> Array:
        """The gain of each output, with notches filled in, so that a relative error means something."""
        gains = np.linalg.norm(self._wanted, axis=2)
        nearby = [
            [np.interp(self._angles * shift, self._angles, gain) for gain in gains.T] for shift in (0.9, 1.1)
        ]
        usual = np.median(gains, axis=0)
        least = 1e-5 * np.where(usual > 1e-12, usual, 1)
        if self.is_reduced:
            # A lowered order cannot follow the gain into its valleys.
            least = np.maximum(least, 0.1 * (gains * np.minimum(self._heights, 1)[:, None]).max(axis=0))
        return np.maximum(np.maximum(gains, np.min(nearby, axis=0).T), least)

    def low_frequency_limit(self, excused: float) -> Error:
        """An error that is at most 1 while a fit is no worse than Tustin's, harmless, or within `excused`."""
        points, dt = self.protected[self._inside[self.protected]], self.kept.dt
        angles, per_gain = self._angles[points], self._per_gain[points, :, None]
        wanted = self._wanted[points] * per_gain
        # Without feedthrough the usual practice is Tustin's controller, a period late.
        hold = self._hold[points] / (1 if self.space.feedthrough else self.space.points[points, None, None])
        tustin = self.parts.response(2 * np.tan(angles / 2) / dt) * self.scales * per_gain
        lag = np.maximum(np.abs(1 - hold[:, 0, 0]), _HARMLESS) * np.maximum(largest_gains(wanted), 1.0)
        allowed = np.maximum(largest_gains(wanted - hold * tustin), lag)
        allowed = np.maximum(
            allowed, excused * largest_gains(wanted) / np.maximum(self._heights[points], 1e-6)
        )
        left = np.abs(self._hold[points, 0]) * per_gain[:, :, 0] / allowed[:, None]
        return Error(points, self.target[points], left, np.ones(len(self._columns)))

    def gain_limit(self, factor: float, *, everywhere: bool) -> Error:
        """An error that is at most 1 where K_d is within `factor` of the top gain of K on that side."""
        gains = largest_gains(self._wanted)
        undamped = np.concatenate([self.parts.integrators.poles(), self.parts.unstable.poles()]).imag
        clear = (np.abs(self._angles[:, None] - np.abs(undamped) * self.kept.dt) >= 0.1 * math.pi).all(axis=1)
        inside = np.flatnonzero(self._inside)
        tops = gains.copy()
        for side in (slice(0, inside[0] + 1), slice(inside[0], inside[-1] + 1), slice(inside[-1], None)):
            tops[side] = np.maximum(tops[side], gains[side][clear[side]].max(initial=0.0))
        points = np.flatnonzero(~self._inside | everywhere)
        left = np.ones(len(self._rows)) / (factor * np.maximum(tops[points, None], 1e-12))
        return Error(points, -self._fixed[points], left, np.ones(len(self._columns)))

    @property
    def low_band_edge(self) -> float:
        """The frequency in rad/s up to which a loop is usually closed."""
        return _LOOP_BAND * math.pi / self.kept.dt

    def remainder(self, omega: Array) -> Array:
        """The response that the fitted part would have if there were no error, in the user's units."""
        return self.parts.response(omega) / self.measure.hold(omega)[:, None, None] - self.kept.response(
            omega
        )

    def fitted_part(self, system: tg.System) -> Array:
        """The response on the grid of a fit that stands for this whole controller."""
        return system.evaluate(self.space.points) * self.scales - self._fixed

    def meets_options(self, system: tg.System, limits: Sequence[Error]) -> bool:
        """Whether another method's controller is one that the user could have been given."""
        if system.order > self.order + self.kept.order or (system.D.any() and not self.space.feedthrough):
            return False
        if np.abs(system.poles() + 1).min(initial=1.0) < 1e-9 or (
            self._static_gain and not self.is_exact(system)
        ):
            return False
        return all(limit.largest(self.fitted_part(system)) <= 1 for limit in limits)

    def is_exact(self, system: tg.System) -> bool:
        """Whether a controller has the kept poles, no unstable or hidden one, and the conditions at z = 1."""
        poles, kept, conditions = system.poles(), self.kept.poles(), self.space.conditions
        lasting = poles[np.abs(poles) > 1 - 2 * UNDAMPED]
        if len(lasting) != len(kept) or not np.allclose(
            np.poly(lasting), np.poly(kept), rtol=1e-12, atol=1e-12
        ):
            return False
        if (self.space.region.trespass(poles[np.abs(poles) <= 1 - 2 * UNDAMPED]) > math.log(3)).any():
            return False
        if not len(conditions.fixed):
            return True
        A, B, C, D = self.scaled(system.split(lambda found: np.abs(found) <= 1 - 2 * UNDAMPED)[0])
        bases, X = conditions.bases(A, C), np.vstack([B, D])
        gaps = np.abs(bases @ X - conditions.values)
        return bool((gaps <= 1e-11 * (np.abs(bases) @ np.abs(X) + 1))[conditions.fixed].all())

    def scaled(self, system: tg.System) -> tuple[Array, Array, Array, Array]:
        """The matrices of a discrete system in the units of a fit."""
        return system.A, system.B * self._columns, self._rows[:, None] * system.C, system.D * self.scales

    def controller(self, fit: Fit) -> tg.System:
        """The whole discrete controller, with the fitted states in real Schur form."""
        n = fit.order
        T, Z = linalg.schur(fit.A) if n else (fit.A, fit.A)
        A, B, C = balance_states(T, Z.T @ fit.X[:n] / self._columns, fit.C @ Z / self._rows[:, None])
        return self.kept + tg.System(A, B, C, fit.X[n:] / self.scales, dt=self.kept.dt)
