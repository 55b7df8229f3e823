"""A goal on the gain of the open loop."""

from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Annotated, Any

import numpy as np

from tangentia._base._checks import (
    Band,
    FrequencyBand,
    Positive,
    check_positive,
    nyquist,
    one_of,
)
from tangentia.errors import InputError
from tangentia.numerics import OFF_ROUND, Array, axis_points, largest_gains, response_or_nan
from tangentia.numerics._grids import frequency_grid
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._goals._gains import _broken_at, _singular_values
from tangentia.synthesis._goals._goal import Goal
from tangentia.synthesis._weights import as_weight, check_time_base
from tangentia.systems import System
from tangentia.systems._norms import _has_pole_on
from tangentia.systems._sampling import s_plane_poles

# By default the shape counts up to this factor below the target's first crossover, and above its last.
_AROUND_CROSSOVER = 100.0


@dataclass(frozen=True, kw_only=True)
class LoopShape(Goal):
    """The loop gain is at least that of `target` where that is high, and at most that where it is low.

    The value is the peak of |target| · σ(S) and of σ(T) / |target|, over `limit`, where S is the sensitivity
    and T = I − S. A loop equal to the target has the peaks of its own T and S there, so the goal also asks
    for good margins at the crossover.

    Its peaks come from a refined search around the poles, so they are not proven.

    Attributes:
        target: A system with one channel, of which only the gain counts, or a crossover frequency ω in rad/s
            for ω/s. It holds for every loop. A continuous one serves a discrete loop too.
        limit: The factor by which the shape may be missed.
        at: Where the loop is broken: "measurements" or "controls".
        band: (low, high) in rad/s. By default, two decades either side of the target's crossover.

    Raises:
        InputError: An option is out of range, or the target is zero or infinite in the band.
    """

    kind = "loop-shape"

    target: Any
    limit: Positive = 1.25
    at: Annotated[str, one_of("measurements", "controls")] = "measurements"
    band: FrequencyBand | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._target.shape != (1, 1):
            raise InputError(f"The target is {self._target!r}. Give one channel, which holds for every loop.")
        low, high = self._band
        if high == np.inf or any(_has_pole_on(each, (low, high)) for each in (self._target, self._inverse)):
            raise InputError(
                f"The target must be finite and not zero from {low:g} to {high:g} rad/s. Give a finite band "
                "that leaves out its undamped poles and zeros, or damp them."
            )

    @cached_property
    def _target(self) -> System:
        if isinstance(self.target, Real):
            return System(0, check_positive(self.target, "target"), 1)
        return as_weight(self.target).minimal()

    @cached_property
    def _inverse(self) -> System:
        return self._target.inverse()

    @cached_property
    def _corners(self) -> Array:
        """The target's poles and zeros in the s-plane."""
        return np.concatenate([s_plane_poles(each) for each in (self._target, self._inverse)])

    @cached_property
    def _band(self) -> Band:
        if self.band is not None:
            return self.band
        crossovers = _crossovers(self._target)
        if not len(crossovers):
            raise InputError("The gain of the target never crosses 1. Scale it, or give a band.")
        return crossovers[0] / _AROUND_CROSSOVER, min(
            crossovers[-1] * _AROUND_CROSSOVER, nyquist(self._target.dt)
        )

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        pieces = []
        for is_complement in (False, True):
            omega = self._peaks(loop, is_complement)
            M, weights = self._weighted(loop, is_complement, omega)
            left, right = loop.transfer_factors(axis_points(omega, loop.dt), *_broken_at(self.at))
            pieces.append(_singular_values(M, weights * left, right))
        values, gradients = (np.concatenate(each) / self.limit for each in zip(*pieces, strict=True))
        return values, gradients

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        found: list[tuple[float, float]] = []
        for is_complement in (False, True):
            omega = self._peaks(loop, is_complement)
            found += zip(self._gains(loop, is_complement, omega) / self.limit, omega, strict=True)
        value, frequency = max(found)
        return float(value), float(frequency)

    def describe(self) -> str:
        return f"loop shape at the {self.at}"

    def _weighted(self, loop: Loop, is_complement: bool, omega: Array) -> tuple[Array, Array]:
        """|target| · S, or (S − I) / |target|, and the factor on S in it."""
        S, sizes = (
            loop.transfer(axis_points(omega, loop.dt), *_broken_at(self.at)),
            abs(self._target.response(omega)),
        )
        return ((S - np.eye(S.shape[1])) / sizes, 1 / sizes) if is_complement else (S * sizes, sizes)

    def _gains(self, loop: Loop, is_complement: bool, omega: Array) -> Array:
        return largest_gains(self._weighted(loop, is_complement, omega)[0])

    def _peaks(self, loop: Loop, is_complement: bool) -> Array:
        if self._target.dt:
            check_time_base(self._target, loop.dt, "target")
        low, high = self._band
        band = self.band or (low, min(high, nyquist(loop.dt)))
        corners = self._corners[np.abs(self._corners) < nyquist(loop.dt)]
        poles = np.exp(corners * loop.dt) if loop.dt else corners
        return loop.peak_frequencies(partial(self._gains, loop, is_complement), band, poles)


def _crossovers(target: System) -> Array:
    """The frequencies at which the gain passes 1, sorted."""
    poles = np.concatenate([s_plane_poles(each) for each in (target, target.feedback(1.0, -OFF_ROUND))])
    # The loop closed round the target has poles near each crossover, so their grid covers those.
    omega = frequency_grid(poles, (0.0, nyquist(target.dt)))[1:]
    with np.errstate(all="ignore"):
        levels = np.log(abs(response_or_nan(target, omega)[:, 0, 0]))
    omega, levels = omega[np.isfinite(levels)], levels[np.isfinite(levels)]
    before = np.flatnonzero(np.diff(levels > 0))
    fractions = levels[before] / (levels[before] - levels[before + 1])
    return omega[before] * (omega[before + 1] / omega[before]) ** fractions
