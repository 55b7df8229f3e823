"""Goals on the peak of a closed-loop gain."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np

from tangentia._base._checks import (
    Band,
    FrequencyBand,
    NonNegative,
    Positive,
    check_band,
    one_of,
)
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import HALF_PRECISION, Array, axis_points, peak_gain, s_plane
from tangentia.numerics._peaks import LOWEST_FRACTION
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._closed_loop._measured import MeasuredLoop
from tangentia.synthesis._closed_loop._ports import Junction, Signals
from tangentia.synthesis._goals._goal import Goal
from tangentia.synthesis._weights import as_weight, check_time_base
from tangentia.systems import System

# Lower singular values within this fraction of the top may overtake it, so they are pieces too.
_NEAR_TOP = 0.7


@dataclass(frozen=True, kw_only=True)
class _PeakGoal(Goal):
    limit: Positive = 1.0
    band: FrequencyBand | None = None
    deviations: NonNegative = 0.0

    @abstractmethod
    def _signals(self) -> tuple[Signals, Signals]:
        """The outputs and the inputs whose gain counts."""

    def _weight_on(self, loop: Loop) -> System | None:
        """The weight on those outputs."""
        return None

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        if not self.deviations:
            return self._pieces_of(loop)
        values, gradients = zip(*map(self._pieces_of, self._judged(loop)), strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        return max(map(self._peak_of, self._judged(loop)), key=lambda each: each[0])

    def _judged(self, loop: Loop) -> list[Loop]:
        """The worst errors are known on a grid, so the plain loop may peak higher between its points."""
        worst = loop.within(self.deviations, *self._signals(), self._weight_on(loop))
        return [loop] if worst is loop else [worst, loop]

    def _pieces_of(self, loop: Loop) -> tuple[Array, Array]:
        signals, weight = self._signals(), self._weight_on(loop)
        points = axis_points(self._peaks(loop, weight), loop.dt)
        T = loop.transfer(points, *signals)
        left, right = loop.transfer_factors(points, *signals)
        if weight is not None:
            W = weight.evaluate(points)
            T, left = _weighted(W, T), _weighted(W, left)
        values, gradients = _singular_values(T, left, right)
        return values / self.limit, gradients / self.limit

    def _peak_of(self, loop: Loop) -> tuple[float, float | None]:
        weight = self._weight_on(loop)
        try:
            system = System(*loop.matrices(*self._signals()), dt=loop.dt)
        except UnsupportedError:  # the model is known only through its response
            if isinstance(loop, MeasuredLoop) and loop.critical is not None:
                return math.inf, loop.critical
            omega = self._peaks(loop, weight)
            gains = _gains(loop, self._signals(), weight, omega)
            return float(gains.max()) / self.limit, float(omega[gains.argmax()])
        if weight is not None:
            system = as_weight(weight, system.shape[0]) * system
        band = self.band and check_band(self.band, loop.dt)
        gain, frequency = peak_gain(system.A, system.B, system.C, system.D, system.dt, band)
        return gain / self.limit, frequency

    def _peaks(self, loop: Loop, weight: System | None) -> Array:
        gain = partial(_gains, loop, self._signals(), weight)
        return loop.peak_frequencies(gain, self.band, () if weight is None else weight.poles())

    def _in_band(self) -> str:
        band = f", {self.band[0]:g} to {self.band[1]:g} rad/s" if self.band else ""
        return band + f", within {self.deviations:g} deviations" * bool(self.deviations)


def _singular_values(T: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Each T's high singular values, and their gradients where a change Δ of K adds left Δ right."""
    U, sigma, Vh = np.linalg.svd(T, full_matrices=False)
    kept = sigma >= _NEAR_TOP * sigma.max()
    kept[:, 0] = True
    before = (U.conj().transpose(0, 2, 1) @ left)[kept]
    after = (Vh.conj() @ right.transpose(0, 2, 1))[kept]
    return sigma[kept], (before[:, :, None] * after[:, None, :]).real


def _weighted(W: Array, T: Array) -> Array:
    return W * T if W.shape[1:] == (1, 1) else W @ T


def _gains(loop: Loop, signals: tuple[Signals, Signals], weight: System | None, omega: Array) -> Array:
    """The largest singular value at each frequency, or just a bound where it is too low to be a peak."""
    points = axis_points(omega, loop.dt)
    T = loop.transfer(points, *signals)
    if weight is not None:
        T = _weighted(weight.evaluate(points), T)
    if T.shape[1] > T.shape[2]:
        T = T.transpose(0, 2, 1)
    if T.shape[1] <= 2:
        energies = np.vecdot(T, T).real
        if T.shape[1] == 1:
            return np.sqrt(energies[:, 0])
        half_gap, overlap = (energies[:, 0] - energies[:, 1]) / 2, np.abs(np.vecdot(T[:, 0], T[:, 1]))
        return np.sqrt(energies[:, 1] + half_gap + np.hypot(half_gap, overlap))
    # The largest eigenvalue of the small Gram matrix costs a third of an SVD, and loses no digits. It lies
    # between the largest entry and the Frobenius norm.
    gram = T @ T.conj().transpose(0, 2, 1)
    entries = gram.reshape(len(gram), T.shape[1] ** 2)
    squares = np.sqrt(np.vecdot(entries, entries).real)
    is_high = ~(squares < LOWEST_FRACTION**2 * entries.real.max(initial=0.0))
    squares[is_high] = np.linalg.eigvalsh(gram[is_high])[:, -1]
    return np.sqrt(squares)


@dataclass(frozen=True, kw_only=True)
class Gain(_PeakGoal):
    """The peak over frequency of the largest singular value of weight · T, over `limit`.

    With no arguments it is the H∞ norm of the closed loop.

    Attributes:
        outputs: The outputs of T, by name or position. None is all but the measurements. The name of a
            control gives that command.
        inputs: The inputs of T. None is all but the controls. A control gives a disturbance that adds to
            it, and the name of a measurement gives noise on it.
        weight: A factor on the outputs: a number or a one-channel system for all of them, a list with
            one for each, a matrix or a system.
        band: (low, high) in rad/s. None is every frequency.
        limit: The gain at which the goal is just met.
        deviations: On measured data, the gain is the worst of any plant within so many standard deviations.

    Raises:
        InputError: An option is out of range, or the weight is infinite in the band.
    """

    kind = "gain"

    outputs: Signals = None
    inputs: Signals = None
    weight: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("outputs", "inputs"):
            chosen = getattr(self, side)
            if isinstance(chosen, Iterable) and not isinstance(chosen, str):
                object.__setattr__(self, side, tuple(chosen))
        if self._weight is not None:
            _check_finite_on(self._weight, self.band or (0.0, math.inf))

    @cached_property
    def _weight(self) -> System | None:
        return None if self.weight is None else as_weight(self.weight)

    def _signals(self) -> tuple[Signals, Signals]:
        return self.outputs, self.inputs

    def _weight_on(self, loop: Loop) -> System | None:
        weight = self._weight
        if weight is None:
            return None
        check_time_base(weight, loop.dt, "weight")
        if weight.shape != (1, 1):
            n_outputs = loop.shape(self.outputs, self.inputs)[0]
            if weight.shape[1] != n_outputs:
                raise InputError(
                    f"The weight of {self.name or self.describe()!r} has {weight.shape[1]} inputs, but the "
                    f"goal has {n_outputs} outputs. Give one weight for all of them, or one for each."
                )
        return System.static(weight.D, dt=loop.dt) if not weight.order and weight.dt != loop.dt else weight

    def describe(self) -> str:
        gain = "gain" if self.weight is None else "weighted gain"
        return f"{gain} {_listed(self.inputs, 'w')} → {_listed(self.outputs, 'z')}{self._in_band()}"


def _listed(selection: Signals, default: str) -> str:
    if isinstance(selection, Junction):
        return selection.value
    if isinstance(selection, slice):
        return ":".join("" if end is None else str(end) for end in (selection.start, selection.stop))
    if isinstance(selection, tuple):
        return ", ".join(map(str, selection))
    return default if selection is None else str(selection)


def _check_finite_on(weight: System, band: Band) -> None:
    poles, sides = weight.poles(), weight.pole_sides()
    for omega in np.abs(s_plane(poles[sides == 0], weight.dt).imag):
        if band[0] - HALF_PRECISION * band[0] <= omega <= band[1]:
            raise InputError(
                f"The weight is infinite at {omega:g} rad/s. Move that pole slightly into the stable region, "
                "as in 1/(s + 0.001), or give a band that leaves it out."
            )


@dataclass(frozen=True, kw_only=True)
class Sensitivity(_PeakGoal):
    """The peak of the sensitivity function, over `limit`.

    Its inverse is the modulus margin: a peak of 2 ensures 6 dB of gain margin and 29° of phase margin. Above
    the samples of a measured plant it counts as 1/(1 − g), for the highest loop gain g there.

    Attributes:
        limit: The peak at which the goal is just met.
        at: Where the loop is broken: "measurements" for (I − G K)⁻¹, "controls" for (I − K G)⁻¹.
        band: (low, high) in rad/s. None is every frequency.
        deviations: On measured data, the peak is the worst of any plant within so many standard deviations.

    Raises:
        InputError: An option is out of range.
    """

    kind = "sensitivity"

    limit: float = 2.0
    at: Annotated[str, one_of("measurements", "controls")] = "measurements"

    def _signals(self) -> tuple[Signals, Signals]:
        return _broken_at(self.at)

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        values, gradients = super().evaluate(loop)
        if not isinstance(loop, MeasuredLoop):
            return values, gradients
        room = self._room_above(loop)
        if room <= 0 or (above := 1 / (room * self.limit)) < _NEAR_TOP * values.max():
            return values, gradients
        return np.append(values, above), np.concatenate([gradients, [loop.gain_above()[1] * above / room]])

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        value, frequency = super().measure(loop)
        if isinstance(loop, MeasuredLoop) and (room := self._room_above(loop)) * self.limit * value < 1:
            return 1 / (room * self.limit) if room > 0 else math.inf, loop.curve.above[1]
        return value, frequency

    def _room_above(self, loop: MeasuredLoop) -> float:
        """How near the loop may come to the critical point above the samples, where any phase is possible."""
        gain = loop.curve.above[0]
        return 1 - gain if gain and (not self.band or self.band[1] > loop.highest_frequency) else math.inf

    def describe(self) -> str:
        return f"sensitivity at the {self.at}{self._in_band()}"


def _broken_at(place: str) -> tuple[Signals, Signals]:
    junction = Loop.CONTROLS if place == "controls" else Loop.MEASUREMENTS
    return junction, junction
