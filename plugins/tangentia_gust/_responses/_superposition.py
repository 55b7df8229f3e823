"""The response to any gust under any linear law, from one simulation of the aircraft without a law.

The aircraft is simulated for a pulse of gust and a pulse of each command. A gust is a sum of such pulses,
and so are the commands that a law makes of it, so each time history costs one inverse FFT. The transforms are
taken along a line to the right of the axis, clear of barely damped modes.

An unstable aircraft is simulated under some law that stabilises it. The effect of that law's commands is then
divided out of the transforms, which leaves those of the aircraft alone, continued past its unstable poles.
"""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, interpolate

import tangentia as tg
from tangentia import simulation
from tangentia.errors import AccuracyWarning, StabilityWarning
from tangentia.numerics import TINY, Array, Crests, crests
from tangentia_gust._aircraft._gusts import SHORTEST, Gust, design_gust, gust_velocities
from tangentia_gust._responses._aircraft import GustPlant, sensitivity

# The first time step makes at least this many of the shortest gust, and of the law's period.
_STEPS_PER_GUST, _STEPS_PER_PERIOD = 16, 4
# It is shortened, at most this often, until the peaks in the shortest gust are right to this fraction.
_MOST_SHORTENINGS, _PEAK_ERROR = 3, 1e-3
# The error falls as the step's third power or faster. Each time aims at this fraction of what is allowed, and
# keeps at least the second fraction of the step. A period has at most this many.
_AIM, _LEAST_KEPT, _MOST_STEPS_PER_PERIOD = 0.5, 0.2, 512
# The response to a held command is also taken at this many instants in a step. A crest between two steps
# is then wrong by about this fraction of the third difference over steps.
_FINER, _ERROR_PER_ROUGHNESS = 3, 0.02
# A command that cancels a load is at its top when that peaks, and steps by at most this fraction of its most.
_STEP_AT_PEAK = 0.5
# An error above this fraction that shortening has not removed is warned of.
_NOTED_ERROR = 2e-3
# What wraps round the window has decayed by this many factors of e.
_DECAY = 8.0
# The window is this many steps longer than the duration, for the ripple that leads a spline. A continuous
# law rings ahead of its input too, and gets a multiple of the duration.
_GUARD, _CONTINUOUS_WINDOW = 24, 1.25
# Two delays differ by whole steps if they miss that by less than this fraction of one.
_ON_GRID = 1e-6
# The value just before a jump is read this fraction of a step early. It is looked at for outputs whose jump
# is above the second fraction of the largest value that a command gives them.
_JUST_BEFORE, _LEAST_JUMP = 1e-5, 1e-2
# A crest whose samples reach this fraction of the largest may be the highest.
NEAR_TOP = 0.9
# What a gust does to an output is rounding if it is below this fraction of what a unit command does.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class _Spline:
    """The cubic B-spline over four steps."""

    step: float

    def __call__(self, time: Array, derivative: int = 0) -> Array:
        element = interpolate.BSpline.basis_element(self.step * np.arange(5), extrapolate=False)
        return np.nan_to_num(element(time, derivative)) * (time < self.duration)

    @property
    def duration(self) -> float:
        return 4 * self.step


@dataclass(frozen=True)
class _UnitPulse:
    """A unit command. With its `duration`, a simulation does not feed in the zeros that follow."""

    duration: float

    def __call__(self, time: Array) -> Array:
        return 1.0 * (time < self.duration)


class Excitation(NamedTuple):
    """Some gusts, transformed: as they drive the aircraft (grid, gust, bin), and as the sensors read them."""

    gusts: Array
    sensed: Array


class Feedback(NamedTuple):
    """What a law adds to the outputs: paths (grid, output, signal, bin) times signals (gust, signal, bin)."""

    paths: Array
    signals: Array


class Pairs(NamedTuple):
    """Time histories to compute: for each, its gust, its output and its grid of instants."""

    gusts: Array
    outputs: Array
    grids: Array

    def taken(self, chosen: Any) -> "Pairs":
        return Pairs(*(field[chosen] for field in self))


class Superposition:
    """One aircraft's pulse responses, for laws of one period.

    A held command gives the outputs corners and jumps, and the peak is often at one. So the instants are
    laid on them: there is a grid for each delay of the commands, and one just ahead of it where outputs jump.

    Attributes:
        step: The time between two instants.
        sufficient_step: The same if it gives the peaks to their precision, or else infinity.
        lags: How long before a multiple of the step each grid has its instants.
        points: Where a law is to be evaluated, in s or in z.
    """

    def __init__(
        self,
        aircraft: GustPlant,
        dt: float,
        probes: Sequence[Gust],
        duration: float,
        stabiliser: tg.System | None = None,
        step: float = math.inf,
    ) -> None:
        """`probes` are the shortest gust, which sets the step, and others that show how large outputs get.

        No step is tried that is longer than `step`.
        """
        self.aircraft, self.dt, self._stabiliser = aircraft, dt, stabiliser
        step = min(step, *((gust.duration - gust.start_s) / _STEPS_PER_GUST for gust in probes))
        step = min(step, dt / _STEPS_PER_PERIOD) if dt else step
        for _ in range(_MOST_SHORTENINGS + 1):
            self._period = min(math.ceil(dt / step - _ON_GRID), _MOST_STEPS_PER_PERIOD) if dt else 1
            self.step = dt / self._period if dt else step
            errors = self._simulate(probes, duration)
            if errors.max() <= _PEAK_ERROR:
                break
            step = self.step * max((_AIM * _PEAK_ERROR / errors.max()) ** (1 / 3), _LEAST_KEPT)
        self.sufficient_step = self.step if errors.max() <= _PEAK_ERROR else math.inf
        if errors.max() > _NOTED_ERROR:
            warnings.warn(
                f"The peaks of {aircraft.plant.outputs[errors.argmax()]} may be wrong by {errors.max():.1%}: "
                "it jumps with the gust's second derivative, or has very fast modes. Add a lag to it.",
                AccuracyWarning,
                stacklevel=2,
            )

    def over(self, duration: float) -> "Superposition":
        """The same for a shorter time, which is quicker."""
        if duration >= self.duration:
            return self
        if duration not in self._shorter:
            self._shorter[duration] = copy.copy(self)
            self._shorter[duration]._transform(duration)
        return self._shorter[duration]

    @cached_property
    def seen(self) -> Array:
        """The path from the controls to the measurements at `points`."""
        if self._stabiliser is None:
            return self.aircraft.seen(self.dt).evaluate(self.points)
        # Near an unstable pole, large terms cancel only if they all come from the same simulation.
        pulses = fft.irfft(self._paths[0, self.aircraft.measured, 1:], self._size)
        return fft.rfft(pulses[..., :: self._period]).transpose(2, 0, 1)

    @cached_property
    def _polyphase(self) -> Array:
        """A command's effect at each step of a period, transformed: (grid, output, step, control, point)."""
        pulses = fft.irfft(self._paths[:, :, 1:], self._size)
        return np.ascontiguousarray(
            fft.rfft(np.moveaxis(pulses.reshape(*pulses.shape[:3], -1, self._period), 4, 2))
        )

    def pairs(self, gusts: Array, outputs: Array, has_law: bool) -> tuple[Pairs, Array]:
        """The histories that the peak of each output in its gust needs, and which peak each belongs to."""
        owners, grids = np.nonzero(self._is_needed[outputs, : None if has_law else 1])
        return Pairs(gusts[owners], outputs[owners], grids), owners

    def excitation(self, gusts: Sequence[Gust]) -> Excitation:
        velocities = gust_velocities(gusts, self.step, self.lags)[..., : self._size]
        spectra = fft.rfft(velocities / self._growth[: velocities.shape[2]], self._size)
        sensed = spectra[0, :, None] * self._paths[0, self.aircraft.measured, 0]
        return Excitation(spectra, self._sampled(sensed))

    def feedback(self, excitation: Excitation, Q: Array) -> Feedback:
        """The commands that Q makes of the open loop's readings, and their paths."""
        commands = (Q.transpose(1, 2, 0) * excitation.sensed[:, None]).sum(axis=2)
        return Feedback(self._paths[:, :, 1:], self._repeated(commands))

    def feedback_under(self, Q: Array) -> Callable[[Excitation], Feedback]:
        """`feedback` for many gusts. A signal costs a product in each history, so the fewer kind is taken."""
        _, n_controls, n_measurements = Q.shape
        if n_controls <= n_measurements:
            return partial(self.feedback, Q=Q)
        paths = np.einsum("gocb,cyb->goyb", self._paths[:, :, 1:], self._repeated(Q.transpose(1, 2, 0)))
        return lambda excitation: Feedback(paths, self._repeated(excitation.sensed))

    def histories(self, excitation: Excitation, feedback: Feedback | None, pairs: Pairs) -> Array:
        """An array (pair, instant)."""
        gusts, outputs, grids = pairs
        spectra = self._paths[0, outputs, 0]
        spectra *= excitation.gusts[grids, gusts]
        if feedback:
            for signal in range(feedback.signals.shape[1]):
                effects = feedback.paths[grids, outputs, signal]
                effects *= feedback.signals[gusts, signal]
                spectra += effects
        return (
            fft.irfft(spectra, self._size, overwrite_x=True)[:, : self._count] * self._growth[: self._count]
        )

    def weights(self, excitation: Excitation, pairs: Pairs, found: Crests) -> Array:
        """W (crest, point, control, measurement) such that a change of Q moves a crest by Re Σ W ΔQ."""
        gusts, outputs, grids = pairs.taken(found.rows)
        count = self._size // self._period
        periods, steps = np.divmod(found.columns, self._period)
        first, bins = periods[:, :1], np.arange(len(self.points))
        turns = self._turns[np.outer(range(4), bins) % count][periods - first]
        turns *= (2 / count * found.shares * self._growth[found.columns])[:, :, None]
        # Under a continuous law, a crest's four instants are all at the one step of their periods.
        turns = turns if self.dt else turns.sum(axis=1, keepdims=True)
        on_commands: Any = sum(
            self._polyphase[grids, outputs, steps[:, j]] * turns[:, j, None] for j in range(turns.shape[1])
        )
        on_commands[..., [0, -1] if count % 2 == 0 else 0] /= 2
        sensed = excitation.sensed[gusts] * self._turns[first * bins % count][:, None]
        return (on_commands[:, :, None] * sensed[:, None]).transpose(0, 3, 1, 2)

    def _sampled(self, spectra: Array) -> Array:
        """The transforms of the signals' values at the law's ticks, to which all their aliases add up."""
        if not self.dt:
            return spectra
        count, negative = self._size // self._period, spectra[..., (self._size - 1) // 2 : 0 : -1].conj()
        circle = np.concatenate([spectra, negative], axis=-1).reshape(
            *spectra.shape[:-1], self._period, count
        )
        return circle[..., : count // 2 + 1].mean(axis=-2)

    def _repeated(self, spectra: Array) -> Array:
        """A sequence of samples repeats along the axis."""
        if not self.dt:
            return spectra
        count = self._size // self._period
        circle = np.concatenate([spectra, spectra[..., (count - 1) // 2 : 0 : -1].conj()], axis=-1)
        return np.tile(circle, self._period // 2 + 1)[..., : self._size // 2 + 1]

    def _simulate(self, probes: Sequence[Gust], duration: float) -> Array:
        """Take the pulse responses at this step. Returns the relative error of each output's peaks."""
        aircraft, step, spline = self.aircraft, self.step, _Spline(self.step)
        length = (self._window(duration) + 1) * step

        def simulated(plant: Any, runs: Sequence[Any]) -> Array:
            """The outputs, and after them any commands of the stabiliser."""
            response = simulation.Loop(plant, self._stabiliser).simulate(runs, length, step=step)
            return np.concatenate([response.values, response.controls], axis=1)

        shortest = min(probes, key=lambda gust: gust.duration - gust.start_s)
        twins = [shortest, replace(shortest, start_s=shortest.start_s + step / 2)]
        pulse = _UnitPulse(self.dt - _ON_GRID * step) if self.dt else spline
        pulses = [{control: pulse} for control in aircraft.controls]
        values = simulated(aircraft.plant, [*({aircraft.gust: each} for each in (*twins, spline)), *pulses])

        def on_grid(lag: float) -> Array:
            if not lag:
                return values[2:]
            late = aircraft.plant.delayed(inputs=dict.fromkeys(aircraft.controls, lag))
            return np.concatenate([values[2:3], simulated(late, pulses)])

        count = aircraft.plant.shape[0]
        every = np.ones(values.shape[1], bool)
        grids = {0.0: (on_grid(0.0), every)}
        for lag, onsets in self._corners().items():
            grids[lag] = after, _ = on_grid(lag), every
            changes = np.abs(np.diff(after[1:], prepend=0.0).take(onsets, axis=2, mode="clip")).max(axis=2)
            jumps = (changes > _LEAST_JUMP * np.abs(after[1:]).max(axis=2)).any(axis=0)
            if jumps[: aircraft.measured.start].any():
                grids[lag + _JUST_BEFORE * step] = on_grid(lag + _JUST_BEFORE * step), jumps
        self.lags = np.array(list(grids))
        self._responses = np.array([responses for responses, _ in grids.values()])
        self._is_needed = np.array([is_needed for _, is_needed in grids.values()]).T
        self._transform(duration)

        values, gusts = values[:, :count], [*twins, *probes]
        pairs = Pairs(*np.divmod(np.arange(len(gusts) * count), count), np.zeros(len(gusts) * count, int))
        excitation, feedback = self.excitation(gusts), None
        if (law := self._stabiliser) is not None:
            # It may leave out the first measurements, which are those of a preview.
            K = law.evaluate(self.points) @ np.eye(self.seen.shape[1])[-law.shape[1] :]
            feedback = self.feedback(excitation, K @ sensitivity(self.seen, K))
        ours = self.histories(excitation, feedback, pairs)
        peaks = crests(np.vstack([values[:2, :, : self._count].reshape(2 * count, -1), ours]), NEAR_TOP)
        heights = peaks.highest().heights.reshape(-1, count)
        least = _ROUNDING * np.abs(values[3:]).max(axis=(0, 2), initial=0.0) + TINY
        sizes = heights.max(axis=0) * (heights.max(axis=0) > least)
        # The aircraft alone does not care when a gust comes, so all four peaks should agree. A law does care.
        gaps = np.ptp(heights[:4], axis=0) if law is None else np.abs(heights[:2] - heights[2:4]).max(axis=0)
        errors = gaps / np.maximum(sizes, least) * (sizes > 0)
        if self.dt:
            errors = np.maximum(errors, self._hold_errors(values[3:], sizes, pulse, shortest))
        return errors

    def _hold_errors(self, responses: Array, sizes: Array, pulse: Any, gust: Gust) -> Array:
        """The error from motion within a step that a held command starts, as of a fast actuator or mode.

        Each command is taken to follow the shortest `gust`, by enough to cancel the `sizes` of some output.
        """
        rows, fine = self.aircraft.measured.start, self.step / _FINER
        delays = np.array([0.0, *self.aircraft.command_delays])
        length = fine * math.ceil((delays.max() + 2 * self.dt) / fine)
        pulses = [{control: pulse} for control in range(len(self.aircraft.controls))]
        with warnings.catch_warnings(action="ignore", category=StabilityWarning):  # two periods do no harm
            values = simulation.Loop(self.aircraft.command_path).simulate(pulses, length, step=fine).values
        starts = np.arange(values.shape[2] - 3)[:, None] - np.append(delays, delays + self.dt) / fine
        is_smooth = ~((starts < -_ON_GRID) & (starts > -3 - _ON_GRID)).any(axis=1)
        roughness = np.abs(np.diff(values, 3)[..., is_smooth]).max(axis=2, initial=0.0) * _FINER**3
        count = responses.shape[2] // self._period
        periods = responses[:, :rows, : count * self._period].reshape(len(responses), rows, count, -1)
        steps, sizes = np.abs(periods.cumsum(axis=2)).max(axis=(2, 3)), sizes[:rows]
        authority = (steps / np.where(sizes > 0, sizes, np.inf)).max(axis=1, keepdims=True)
        errors = _ERROR_PER_ROUGHNESS * roughness / (np.maximum(steps, authority * sizes) + TINY)
        # A load answers to the whole command, and an actuator's rate to the step alone.
        step_fraction = min(math.pi * self.dt / (gust.duration - gust.start_s), 1.0)
        errors *= np.where(sizes > 0, _STEP_AT_PEAK * step_fraction, 1.0)
        return np.pad(errors.max(axis=0), (0, responses.shape[1] - rows))

    def _corners(self) -> dict[float, list[int]]:
        """What the commands' delays lack of whole steps, and for each such lag, those whole numbers."""
        corners: dict[float, list[int]] = {}
        for delay in self.aircraft.command_delays if self.dt else ():
            steps = math.ceil(delay / self.step - _ON_GRID)
            lag = steps * self.step - delay
            known = (each for each in (0.0, *corners) if abs(each - lag) <= _ON_GRID * self.step)
            corners.setdefault(next(known, lag), []).append(steps)
        return corners

    def _window(self, duration: float) -> int:
        steps = duration / self.step * (1 if self.dt else _CONTINUOUS_WINDOW) + _GUARD
        return self._period * fft.next_fast_len(math.ceil(steps / self._period), True)

    def _transform(self, duration: float) -> None:
        self.duration, self._size = duration, self._window(duration)
        self._count = math.ceil(duration / self.step - _ON_GRID) + 1
        self._growth = np.exp(_DECAY * np.arange(self._size) / self._size)
        s = (_DECAY + 2j * np.pi * np.arange(self._size // 2 + 1)) / (self._size * self.step)
        self.points = np.exp(s[: self._size // self._period // 2 + 1] * self.dt) if self.dt else s
        self._turns = np.exp(
            2j * np.pi * np.arange(0, 1, self._period / self._size)[: self._size // self._period]
        )
        self._paths = fft.rfft(self._responses[..., : self._size].swapaxes(1, 2) / self._growth)
        # Dividing by the spline's own samples makes the sum of splines pass through a signal's samples.
        z = np.exp(-s * self.step)
        spline = z * (1 + 4 * z + z**2) / 6
        if self._stabiliser is not None:
            self._paths = self._without_stabiliser(spline)
        self._paths[:, :, : 1 if self.dt else None] /= spline
        self._shorter: dict[float, Superposition] = {}
        for name in ("seen", "_polyphase"):
            vars(self).pop(name, None)

    def _without_stabiliser(self, spline: Array) -> Array:
        """The paths of the aircraft alone, from those of the loop, whose last rows are its commands."""
        paths, commands = np.split(self._paths, [self.aircraft.plant.shape[0]], axis=1)
        if self.dt:
            commands = self._repeated(fft.rfft(fft.irfft(commands, self._size)[..., :: self._period]))
        else:
            commands = commands / spline
        paths, commands = np.moveaxis(paths, 3, 1), np.moveaxis(commands, 3, 1)
        controls = paths[..., 1:] @ np.linalg.inv(np.eye(commands.shape[2]) + commands[..., 1:])
        gust = paths[..., :1] - controls[:1] @ commands[..., :1]
        return np.ascontiguousarray(np.moveaxis(np.concatenate([gust, controls], axis=3), 1, 3))


def design_responses(
    aircraft: GustPlant,
    dt: float,
    longest: Gust,
    duration: float,
    shortest: float = SHORTEST,
    law: tg.System | None = None,
    step: float = math.inf,
) -> Superposition:
    """The responses that serve every design gust. An unstable aircraft needs a `law` that stabilises it."""
    probes = [design_gust(longest, gradient) for gradient in np.geomspace(shortest, longest.gradient_m, 3)]
    stabiliser = None if law is None or aircraft.is_stable else law
    return Superposition(aircraft, dt, probes, duration, stabiliser, step)
