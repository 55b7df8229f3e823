"""Goals that keep a loop away from instability: its margins, and its performance under uncertainty."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from tangentia._base._checks import Positive, check_positive, one_of
from tangentia.errors import InputError
from tangentia.numerics import TINY, Array, axis_points
from tangentia.numerics._structured_gain import StructuredCurve, structured_gains
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._closed_loop._ports import Signals
from tangentia.synthesis._goals._gains import _broken_at
from tangentia.synthesis._goals._goal import Goal
from tangentia.systems._blocks import Dynamic, copy_shape

# A descent sees μ through this p-norm of the singular values: smooth where two meet, and then 0.3 % too high.
_SMOOTH = 256.0


@dataclass(frozen=True, kw_only=True)
class _StructuredGoal(Goal):
    """The peak of μ for a transfer matrix of the loop, under complex blocks."""

    @abstractmethod
    def _signals(self) -> tuple[Signals, Signals]:
        """The outputs and the inputs that the blocks close."""

    @abstractmethod
    def _seen(self, T: Array) -> tuple[Array, list[tuple[int, int]]]:
        """What the blocks see of that transfer matrix, and the rows and columns that each takes."""

    @abstractmethod
    def _factor(self) -> float:
        """The goal's value for a μ of 1."""

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        rest = self._seen(np.zeros((0, *loop.shape(*self._signals()))))
        curve = StructuredCurve(rest[0].shape[1:], rest[1], _SMOOTH)
        omega = loop.peak_frequencies(lambda omega: curve.gains(omega, self._at(loop, omega)[0]))
        values, slopes = curve.with_slopes(omega, self._at(loop, omega)[0])
        # The gradients hold the scales fixed. Near the top those minimise the bound, so their own change does
        # not move it to first order. A lower peak's bound is safe under any scales.
        left, right = loop.transfer_factors(axis_points(omega, loop.dt), *self._signals())
        gradients = (left.transpose(0, 2, 1) @ slopes @ right.transpose(0, 2, 1)).real
        return self._factor() * values, self._factor() * gradients

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        omega = loop.peak_frequencies(lambda omega: structured_gains(*self._at(loop, omega)))
        gains = structured_gains(*self._at(loop, omega))
        return self._factor() * float(gains.max()), float(omega[gains.argmax()])

    def _at(self, loop: Loop, omega: Array) -> tuple[Array, list[tuple[int, int]]]:
        return self._seen(loop.transfer(axis_points(omega, loop.dt), *self._signals()))


@dataclass(frozen=True, kw_only=True)
class DiskMargin(_StructuredGoal):
    """`limit` over the balanced disk margin α, for changes of gain and phase in all loops at once.

    The loop stays stable while each signal is multiplied by its own (2 + δ)/(2 − δ) with |δ| < α. So α = 0.5
    ensures 4.4 dB or 28° in every loop together. It is 1 over the peak of μ(S − I/2).

    Attributes:
        limit: The margin at which the goal is just met, below 2.
        at: Where the loop is broken: "measurements" or "controls".

    Raises:
        InputError: An option is out of range.
    """

    kind = "disk-margin"

    limit: float = 0.5
    at: Annotated[str, one_of("measurements", "controls")] = "measurements"

    def __post_init__(self) -> None:
        super().__post_init__()
        if check_positive(self.limit, "limit") >= 2:
            raise InputError(f"limit is {self.limit:g}. Give α below 2, which is the margin of an open loop.")

    def describe(self) -> str:
        return f"disk margin at the {self.at}"

    def _signals(self) -> tuple[Signals, Signals]:
        return _broken_at(self.at)

    def _seen(self, T: Array) -> tuple[Array, list[tuple[int, int]]]:
        return T - np.eye(T.shape[1]) / 2, []

    def _factor(self) -> float:
        return self.limit


@dataclass(frozen=True, kw_only=True)
class RobustPerformance(_StructuredGoal):
    """The peak of μ for the `Dynamic` blocks of an uncertain plant and its performance, over `limit`.

    At a μ of 1 or less, the loop is stable and its H∞ norm is at most 1, whatever the blocks are. It is the
    default goal for such a plant. The scalings are found afresh at each frequency, so none is fitted and the
    order stays as it was asked for. `tangentia.robust.performance_margin` proves the result.

    Attributes:
        blocks: For a plant that is given as a core, the blocks at its first inputs and outputs. An
            `UncertainSystem` brings its own.
        limit: The μ at which the goal is just met.

    Raises:
        InputError: An option is out of range.
    """

    kind = "robust-performance"

    blocks: Sequence[Dynamic] = ()
    limit: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.blocks, Sequence) or not all(
            isinstance(each, Dynamic) for each in self.blocks
        ):
            raise InputError(
                f"blocks is {self.blocks!r}. Give Dynamic blocks. For real parameters and delays, "
                "give the UncertainSystem as the plant."
            )
        object.__setattr__(self, "blocks", tuple(self.blocks))

    def describe(self) -> str:
        return "robust performance"

    def _signals(self) -> tuple[Signals, Signals]:
        return None, None

    def _seen(self, T: Array) -> tuple[Array, list[tuple[int, int]]]:
        shapes = [copy_shape(block)[::-1] for block in self.blocks for _ in range(block.repeats)]
        rows, columns = (T.shape[1 + side] - sum(each[side] for each in shapes) for side in (0, 1))
        if min(rows, columns) < 0:
            raise InputError(
                "The blocks take more signals than the plant has besides the controller's. Check them."
            )
        return T, [*shapes, (rows, columns)] if rows or columns else shapes

    def _factor(self) -> float:
        return 1 / self.limit


@dataclass(frozen=True, kw_only=True)
class LoopMargins(Goal):
    """A gain and a phase margin in each loop, with the others closed, such as 6 dB and 45°.

    At a value of 1 or less, every loop has both, and any blend of the two: its signal may be multiplied by
    (2 + δ)/(2 − δ), for δ in the ellipse whose axes are those margins. The value is the factor by which that
    ellipse is too large, so the margins themselves come out a little above what was asked.

    Attributes:
        gain_db: The gain margin, up and down, in decibels.
        phase: The phase margin in degrees, below 180.
        at: Which loops: "controls", "measurements" or "both".

    Raises:
        InputError: An option is out of range.
    """

    kind = "loop-margins"

    gain_db: Positive = 6.0
    phase: Positive = 45.0
    at: Annotated[str, one_of("both", "controls", "measurements")] = "both"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.phase >= 180:
            raise InputError(f"phase is {self.phase:g}. Give a margin in degrees, below 180.")

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        values, gradients = [], []
        for signals in self._sides():
            points = axis_points(loop.peak_frequencies(partial(self._worst, loop, signals)), loop.dt)
            value, slope = self._values(loop, signals, points)
            left, right = loop.transfer_factors(points, *signals)
            # A loop below half of the worst cannot become the worst within one step of a descent.
            near = value >= value.max() / 2
            before, after = slope[near][:, None] * left[near], right.transpose(0, 2, 1)[near]
            values.append(value[near])
            gradients.append((before[:, :, None] * after[:, None, :]).real)
        return np.concatenate(values), np.concatenate(gradients)

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        found: list[tuple[float, float]] = []
        for signals in self._sides():
            omega = loop.peak_frequencies(partial(self._worst, loop, signals))
            found += zip(self._worst(loop, signals, omega).tolist(), omega.tolist(), strict=True)
        return max(found)

    def describe(self) -> str:
        where = "" if self.at == "both" else f" at the {self.at}"
        return f"{self.gain_db:g} dB and {self.phase:g}° in each loop{where}"

    def _sides(self) -> list[tuple[Signals, Signals]]:
        return [_broken_at(place) for place in ("controls", "measurements") if self.at in (place, "both")]

    def _worst(self, loop: Loop, signals: tuple[Signals, Signals], omega: Array) -> Array:
        return self._values(loop, signals, axis_points(omega, loop.dt))[0].max(axis=1)

    def _values(self, loop: Loop, signals: tuple[Signals, Signals], points: Array) -> tuple[Array, Array]:
        """The value (point, loop), and the factor by which a change of Sᵢᵢ changes it, in the real part."""
        T = np.einsum("wii->wi", loop.transfer(points, *signals)) - 0.5
        # The loop is singular at δ = 1/T, whose place in the ellipse is that of the conjugate of T over |T|².
        along = 2 * math.tanh(self.gain_db * math.log(10) / 40)
        across = 2 * math.tan(math.radians(self.phase) / 2)
        square, stretched = np.abs(T) ** 2, (T.real / along) ** 2 + (T.imag / across) ** 2 + TINY
        pull = T.real / along**2 - 1j * T.imag / across**2
        return square / np.sqrt(stretched), (2 * T.conj() - square / stretched * pull) / np.sqrt(stretched)
