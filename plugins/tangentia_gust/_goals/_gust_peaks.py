"""A design goal on the peaks of the response to gusts, in time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft

from tangentia import simulation
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import check_positive
from tangentia.synthesis import Goal, Loop
from tangentia_gust._aircraft._gusts import STEPS_PER_GUST, STEPS_PER_PERIOD, Gust
from tangentia_gust._goals._closure import Closure, full_model, seen_by_law

# The transform wraps round after this multiple of the duration, by when its weight has fallen by e⁻⁷.
_WINDOW, _DECAY = 1.25, 7.0
# Up to this many peaks above this share of an output's highest are pieces of the goal.
_NEAR_TOP, _MOST_PIECES = 0.7, 20
_AROUND = np.array([-1, 0, 1])


@dataclass(frozen=True, kw_only=True)
class GustPeaks(Goal):
    """The peaks of outputs in gusts, each over its bound, on the full models with their exact delays.

    The plants given to `tg.synthesise` may be small: they only keep the loop stable. If they are discrete,
    the law is judged with its sampler and hold, peaks between samples included.

    Attributes:
        plants: The full, stable, continuous model for each plant of the design. Its last inputs are the
            controls and its last outputs the measurements.
        gusts: The gusts for each of them.
        bounds: For each output by name, the peak that counts as 1.
        gust: The input that takes the gust.
        duration: The time over which peaks count, in seconds.

    Raises:
        InputError: A plant has no gusts, or a bound or the duration is not positive.
    """

    plants: Sequence[Any]
    gusts: Sequence[Sequence[Gust]]
    bounds: Mapping[str, float]
    gust: str | int = 0
    duration: float = 4.0
    _spectra: dict[tuple[int, float], "_Spectra"] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self.duration, "duration")
        if len(self.gusts) != len(self.plants) or not all(
            isinstance(each, Sequence) and each for each in self.gusts
        ):
            raise InputError(f"Give gusts as one list of gusts for each of the {len(self.plants)} plants.")
        if not self.bounds:
            raise InputError("bounds is empty. Give at least one output and its bound.")
        for name, bound in self.bounds.items():
            check_positive(bound, f"The bound of {name!r}")

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        if (loop.model, loop.dt) not in self._spectra:
            self._spectra[loop.model, loop.dt] = _Spectra(self, loop)
        spectra = self._spectra[loop.model, loop.dt]
        closure = Closure(loop.controller, spectra.points, spectra.seen)
        values, places = _high_peaks(spectra.responses(closure.Q))
        return values, closure.gradient(spectra.weights(*places))

    def describe(self) -> str:
        return "gust peaks"


class _Spectra:
    """The transforms from which any law's time responses follow by one inverse FFT.

    The response is that without a law, plus the path from the controls times Q times what the sensors see
    without a law. Each is transformed along a line to the right of the axis, clear of barely damped modes.
    """

    def __init__(self, goal: GustPeaks, loop: Loop) -> None:
        plant, dt = full_model(goal.plants, loop), loop.dt
        gusts, (n_controls, n_measurements) = goal.gusts[loop.model], loop.controller.shape
        step = min(gust.duration for gust in gusts) / STEPS_PER_GUST
        period = 2 * math.ceil(max(dt / step, STEPS_PER_PERIOD) / 2) if dt else 2
        step = dt / period if dt else step
        self._size = period * fft.next_fast_len(math.ceil(_WINDOW * goal.duration / (period * step)), True)
        self._growth = np.exp(_DECAY * np.arange(self._size) / self._size)
        self._turns = np.exp(2j * np.pi * np.arange(self._size) / self._size)
        s = (_DECAY + 2j * np.pi * np.arange(self._size // 2)) / (self._size * step)
        # A sampled law repeats along the axis, so it is evaluated once round the circle.
        self.points = np.exp(s[: self._size // period] * dt) if dt else s
        self.seen = seen_by_law(plant, loop).evaluate(self.points)

        rows, controls = plant.output_positions(list(goal.bounds)), range(plant.shape[1])[-n_controls:]
        bounds = np.array(list(goal.bounds.values()))[:, None]
        runs = [{goal.gust: gust} for gust in gusts]
        pulses = [{control: lambda time: time < dt - 1e-6 * step} for control in controls] if dt else []
        values = simulation.Loop(plant).simulate([*runs, *pulses], (self._size - 1) * step, step=step).values
        self._without_law = values[: len(gusts), rows, : round(goal.duration / step) + 1] / bounds
        sampled = np.arange(self._size) % period == 0 if dt else True
        self._sensed = self._transform(values[: len(gusts), -n_measurements:] * sampled)
        if dt:
            self._paths = self._transform(values[len(gusts) :, rows] / bounds)
        else:
            self._paths = np.ascontiguousarray(plant.evaluate(s)[:, rows, -n_controls:].T / bounds)

    def responses(self, Q: Array) -> Array:
        """The outputs over their bounds, as an array (gust, output, time)."""
        repeated = np.tile(Q.transpose(1, 2, 0), self._size // 2 // len(Q))
        commands = (repeated * self._sensed[:, None]).sum(axis=2)
        spectrum = sum(
            command[:, None] * path
            for command, path in zip(commands.swapaxes(0, 1), self._paths, strict=True)
        )
        count = self._without_law.shape[2]
        return self._without_law + fft.irfft(spectrum, self._size)[:, :, :count] * self._growth[:count]

    def weights(self, gust: Array, output: Array, instant: Array, shares: Array) -> Array:
        """How each sum of `shares` of a response just before, at and after `instant` depends on Q."""
        bins = np.arange(self._size // 2)
        growth = np.exp(_DECAY * (instant[:, None] + _AROUND) / self._size)
        inverse = (2 / self._size * shares * growth) @ self._turns[_AROUND[:, None] * bins]
        inverse *= self._turns.take(instant[:, None] * bins % self._size)
        inverse[:, 0] /= 2
        paths = self._paths[:, output].swapaxes(0, 1)
        weights = paths[:, :, None] * (inverse[:, None] * self._sensed[gust])[:, None]
        return weights.reshape(*weights.shape[:3], -1, len(self.points)).sum(axis=3).transpose(0, 3, 1, 2)

    def _transform(self, values: Array) -> Array:
        return np.ascontiguousarray(fft.rfft(values / self._growth)[..., :-1])


def _high_peaks(responses: Array) -> tuple[Array, tuple[Array, Array, Array, Array]]:
    """The high peaks: their heights, then their gusts, outputs, instants and the shares of three points."""
    sizes = np.abs(responses)
    levels = _NEAR_TOP * sizes.max(axis=(0, 2))[:, None]
    levels[levels.argmax()] -= 1e-300  # so that a response of zero has a top too
    gust, output, instant = np.unravel_index(np.flatnonzero(sizes > levels), sizes.shape)
    around = sizes[gust[:, None], output[:, None], np.clip(instant[:, None] + _AROUND, 0, sizes.shape[2] - 1)]
    tops = np.flatnonzero(around[:, 1] >= around.max(axis=1))
    tops = tops[np.argsort(-around[tops, 1], kind="stable")]
    # A low output may be the next to reach its bound, so each keeps its own highest peak.
    tops = tops[
        np.union1d(np.arange(len(tops))[:_MOST_PIECES], np.unique(output[tops], return_index=True)[1])
    ]
    gust, output, instant, (before, top, after) = gust[tops], output[tops], instant[tops], around[tops].T
    # The top of the parabola through the three points lies this many steps after the middle one.
    x = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-300)
    x[(instant == 0) | (instant == sizes.shape[2] - 1)] = 0.0
    shares = np.column_stack([x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2])
    signs = np.sign(responses[gust, output, instant])[:, None]
    return (shares * around[tops]).sum(axis=1), (gust, output, instant, signs * shares)
