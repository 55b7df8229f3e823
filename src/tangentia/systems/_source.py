"""What every linear system has in common: a response, a time base and named signals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from tangentia._base._checks import Band, check_band, check_positive
from tangentia._base._streams import printable
from tangentia.errors import InputError
from tangentia.numerics import OFF_ROUND
from tangentia.numerics._boundary import boundary_offsets
from tangentia.numerics._discrete_time import axis_points
from tangentia.numerics._types import Array
from tangentia.systems._arrays import numbers
from tangentia.systems._ports import Ports, checked_ports, ports_in
from tangentia.systems._signals import Names, Selection, positions, signal_names

if TYPE_CHECKING:
    from tangentia.systems import DelaySystem, System

Delays = float | ArrayLike | Mapping[Any, float]
StaticGain: TypeAlias = float | np.number[Any] | np.ndarray[Any, Any] | list[Any]
Other = TypeVar("Other", bound="FrequencyDataSource")

# A derivative is taken on a circle of this fraction of the distance to the stability boundary. That distance
# counts as at least the second fraction of the point's size, plus the third number.
_DERIVATIVE_STEP, _LEAST_FRACTION, _LEAST_DISTANCE = 1e-3, 1e-6, 1e-12
# The steps that are tried at s = 0, for time scales from days to nanoseconds.
_STEPS_AT_ORIGIN = OFF_ROUND * np.logspace(-12, 8, 21)
_RESOLVED_CHANGE = 1e-10


def check_period(dt: Any) -> float:
    if dt is None:
        raise InputError("dt is None. Give 0 for continuous time, or the sampling period in seconds.")
    return dt if dt is True else check_positive(0.0 if dt is False else dt, "dt", or_zero=True)


def as_points(points: ArrayLike) -> Array:
    return numbers(points, "points", complex).ravel()


def finite_response(values: Array, points: Array) -> Array:
    """Return `values` unless one of the points was a pole."""
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values).all(axis=(1, 2))
        raise InputError(
            f"The response is infinite or NaN at the point {points[bad][0]:g}, which may be a pole. "
            "Leave that point out, or move it slightly."
        )
    return values


class FrequencyDataSource(ABC):
    """Anything with a frequency response. Subclass it and write `evaluate` to add a kind of your own.

    Sources are immutable. They combine as their transfer matrices do: `G * K` feeds K into G, `G + H`
    adds, `G / H` is `G * H.inverse()`, and `G[outputs, inputs]` selects by name or position. A number or a
    matrix is a static gain. The result is of the kind that can hold both parts, as in `series`. A kind of
    your own gives a `FunctionSource`.

    Attributes:
        dt: 0 in continuous time, the period in seconds in discrete time, or True if it is not stated.
        inputs: The input names.
        outputs: The output names.
        ports: The `Ports` of a network, which say what kind of parameters these are; or None.
    """

    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    ports: Ports | None = None

    # The algebra builds every subclass, so it lies above them. The package hands it down.
    _algebra: ClassVar[Any]
    __array_ufunc__ = None  # so that `matrix * source` reaches __rmul__

    def __init__(
        self, shape: tuple[int, int], *, dt: float = 0.0, inputs: Names = None, outputs: Names = None
    ) -> None:
        if not min(shape):
            raise InputError(f"The system has {shape[0]} outputs and {shape[1]} inputs. Give it one of each.")
        self.dt = check_period(dt)
        self.inputs = signal_names(inputs, shape[1], "input")
        self.outputs = signal_names(outputs, shape[0], "output")

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__:
            raise AttributeError(f"A {type(self).__name__} is immutable. Build a new one to change {name}.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        # Cached factorisations are larger than the system, and not worth sending to a worker.
        cached = {
            name for name in self.__dict__ if isinstance(getattr(type(self), name, None), cached_property)
        }
        return {name: value for name, value in self.__dict__.items() if name not in cached}

    @abstractmethod
    def evaluate(self, points: ArrayLike) -> Array:
        """The transfer matrix at complex points s (or z), as an array (point, output, input)."""

    def response(self, omega: ArrayLike) -> Array:
        """The frequency response at `omega` in rad/s, as an array (frequency, output, input).

        Raises:
            InputError: A frequency is a pole, or is not in the table.

        Examples:
            >>> tg.System(-1, 1, 1).response([0, 1])[:, 0, 0]
            array([1. +0.j , 0.5-0.5j])
        """
        return self.evaluate(axis_points(numbers(omega, "omega").ravel(), self.dt))

    def derivative(self, points: ArrayLike) -> Array:
        """The transfer matrix's derivative at points off the stability boundary: (point, output, input)."""
        points = as_points(points)
        # The distance to the boundary is a safe radius: a stable system has no pole within it.
        distance = np.abs(boundary_offsets(points, bool(self.dt)))
        step = _DERIVATIVE_STEP * np.maximum(distance, _LEAST_FRACTION * np.abs(points) + _LEAST_DISTANCE)
        if not self.dt and (points == 0).any():
            # The origin has no scale of its own, so the step is the one at which the slope changes least.
            slopes = np.zeros((len(_STEPS_AT_ORIGIN), *self.shape), complex)
            with suppress(InputError, OverflowError):  # a delay overflows at the larger steps
                for index, trial in enumerate(_STEPS_AT_ORIGIN):
                    slopes[index] = self._slopes(np.zeros(1), np.array([trial]))[0]
            sizes, changes = (np.abs(each).max(axis=(1, 2)) for each in (slopes[1:], np.diff(slopes, axis=0)))
            # A step that is lost in the rounding of the value gives a steady slope too.
            resolved = sizes * _STEPS_AT_ORIGIN[1:] > _RESOLVED_CHANGE * np.abs(self.evaluate(0.0)).max()
            fractions = np.divide(changes, sizes, out=np.full(len(sizes), np.inf), where=resolved)
            step[points == 0] = _STEPS_AT_ORIGIN[np.argmin(fractions)]
        return self._slopes(points, step)

    def _slopes(self, points: Array, steps: Array) -> Array:
        """Cauchy's integral on four points, which is exact to the fourth power of the step."""
        turns = np.array([1, 1j, -1, -1j])[:, None]
        values = self.evaluate((points + steps * turns).ravel()).reshape(len(turns), len(points), *self.shape)
        return (values / turns[..., None, None]).sum(axis=0) / (4 * steps[:, None, None])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return len(self.outputs), len(self.inputs)

    def renamed(self, *, inputs: Names = None, outputs: Names = None) -> Self:
        """The same source with other signal names. None keeps the names of that side.

        Raises:
            InputError: There is not one distinct name for each signal.
        """
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        for side, names in (("input", inputs), ("output", outputs)):
            own = getattr(self, f"{side}s")
            if names is not None and not (isinstance(names, tuple) and names == own):
                twin.__dict__[f"{side}s"] = signal_names(names, len(own), side)
        return twin

    def with_ports(
        self, parameter: str, impedances: ArrayLike | None = 50.0, band: Band | None = None
    ) -> Self:
        """The same source as the parameters of a network, with one input and one output for each port.

        Reports then say whether a model is passive. Touchstone files and scikit-rf's networks come so.

        Args:
            parameter: "s" for scattering parameters, "z" for impedances or "y" for admittances. A force that
                drives its own velocity is an admittance.
            impedances: The reference impedance in Ω: one for all ports, or one each.
            band: (low, high) in rad/s, if a model holds only there.

        Raises:
            InputError: The source is not square, or an argument does not fit.

        Examples:
            >>> tg.System(-1, 1, 1).with_ports("z").ports
            Ports(parameter='z', impedances=(50.0,), band=None)
        """
        band = None if band is None else check_band(band, self.dt)
        return on_ports(self, checked_ports(self.shape, parameter, impedances, band))

    def input_positions(self, selection: Selection) -> list[int]:
        """The positions of inputs given by name, position or slice. None is all of them.

        Raises:
            InputError: There is no such input.
        """
        return positions(selection, self.inputs, "input")

    def output_positions(self, selection: Selection) -> list[int]:
        """The positions of outputs given by name, position or slice. None is all of them.

        Raises:
            InputError: There is no such output.
        """
        return positions(selection, self.outputs, "output")

    def select(self, outputs: Selection = None, inputs: Selection = None) -> Self:
        """The channels from `inputs` to `outputs`, each given by names, positions or a slice.

        Raises:
            InputError: There is no such signal.

        Examples:
            >>> wing = tg.System(-1, [[1, 4]], 1, inputs=["gust", "flap"], outputs="load")
            >>> wing.select(inputs="flap").inputs, wing["load", 0].inputs
            (('flap',), ('gust',))
        """
        return self._algebra.select(self, self.output_positions(outputs), self.input_positions(inputs))

    @overload
    def delayed(self: System, *, inputs: Delays = 0.0, outputs: Delays = 0.0) -> System | DelaySystem: ...  # type: ignore[misc]
    @overload
    def delayed(self, *, inputs: Delays = 0.0, outputs: Delays = 0.0) -> Self: ...
    def delayed(self, *, inputs: Delays = 0.0, outputs: Delays = 0.0) -> FrequencyDataSource:
        """This source with exact delays in seconds: one for all signals, one each, or a dict by name.

        Returns:
            A `DelaySystem` for a continuous `System`, unless every delay is zero. A discrete one takes
            whole periods, as extra states. A table stays a table, and a function a function.

        Raises:
            InputError: A delay is negative, names no signal, or is not a whole number of periods.

        Examples:
            >>> tg.System(-1, 1, 1).delayed(inputs=0.2).delays
            array([0.2])
        """
        return self._algebra.delayed(self, inputs, outputs)

    @overload
    def feedback(self, other: System | StaticGain = 1.0, sign: float = -1.0) -> Self: ...
    @overload
    def feedback(self, other: Other, sign: float = -1.0) -> Self | Other: ...
    def feedback(
        self, other: FrequencyDataSource | StaticGain = 1.0, sign: float = -1.0
    ) -> FrequencyDataSource:
        """The loop with `other` in the return path, negative by default.

        Raises:
            InputError: The shapes or time bases do not fit, or the feedthroughs make the loop ill-posed.
        """
        return self._algebra.feedback(self, other, sign)

    def inverse(self) -> FrequencyDataSource:
        """The source whose transfer matrix is the inverse of this one's, with the signal names exchanged.

        Returns:
            A source of the same kind. Where delays would have to be undone, it is a `FunctionSource`.

        Raises:
            InputError: The source is not square, or its transfer matrix is singular.
        """
        return self._algebra.inverse(self)

    def __getitem__(self, key: tuple[Selection, Selection]) -> Self:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"The selection is {key!r}. Select both sides, as in system[outputs, inputs].")
        return self.select(*key)

    @overload
    def __add__(self, other: System | StaticGain) -> Self: ...
    @overload
    def __add__(self, other: Other) -> Self | Other: ...
    def __add__(self, other: FrequencyDataSource | StaticGain) -> FrequencyDataSource:
        return self._algebra.add(self, other, 1.0)

    __radd__ = __add__

    @overload
    def __sub__(self, other: System | StaticGain) -> Self: ...
    @overload
    def __sub__(self, other: Other) -> Self | Other: ...
    def __sub__(self, other: FrequencyDataSource | StaticGain) -> FrequencyDataSource:
        return self._algebra.add(self, other, -1.0)

    def __rsub__(self, other: StaticGain) -> Self:
        return -self + other

    def __neg__(self) -> Self:
        return self * -1.0

    @overload
    def __mul__(self, other: System | StaticGain) -> Self: ...
    @overload
    def __mul__(self, other: Other) -> Self | Other: ...
    def __mul__(self, other: FrequencyDataSource | StaticGain) -> FrequencyDataSource:
        return self._algebra.multiply(self, other)

    def __rmul__(self, other: StaticGain) -> Self:
        return self._algebra.multiply(other, self)

    @overload
    def __truediv__(self, other: System | StaticGain) -> Self: ...
    @overload
    def __truediv__(self, other: FrequencyDataSource) -> FrequencyDataSource: ...
    def __truediv__(self, other: FrequencyDataSource | StaticGain) -> FrequencyDataSource:
        return self._algebra.divide(self, other)

    def __rtruediv__(self, other: StaticGain) -> FrequencyDataSource:
        return other * self.inverse()

    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def _describe(self, size: str = "") -> str:
        clock = "discrete, no period" if self.dt is True else f"dt={self.dt:g} s" if self.dt else "continuous"
        shape = f"{self.shape[0]}×{self.shape[1]} (outputs×inputs)"
        network = f", {ports.parameter.upper()} parameters" if (ports := ports_in(self)) else ""
        return printable(f"<{type(self).__name__}: {size}{shape}, {clock}{network}>")

    def __repr__(self) -> str:
        return self._describe()


def on_ports(source: Other, ports: Ports | None) -> Other:
    """`source` with other ports, and all that is known of it."""
    if ports == source.ports:
        return source
    twin = source.renamed()
    vars(twin)["ports"] = ports
    return twin
