"""Tabulated frequency responses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tangentia._base._checks import PLOT_UNITS, SAME, check_choice, check_integer, nyquist
from tangentia.errors import InputError
from tangentia.numerics._boundary import boundary_offsets
from tangentia.numerics._tolerances import ROUNDING
from tangentia.numerics._types import Array
from tangentia.systems._arrays import numbers, read_only
from tangentia.systems._export import data_to_control
from tangentia.systems._signals import Names
from tangentia.systems._source import FrequencyDataSource, as_points, on_ports

if TYPE_CHECKING:
    from control import FrequencyResponseData


class Spread(NamedTuple):
    """The errors of a table as left · Δ · right, where Δ has independent entries of this deviation."""

    left: Array
    deviation: Array
    right: Array


class FrequencyData(FrequencyDataSource):
    """The response of a real system, known at some frequencies only.

    Frequencies may come in any order. A negative one stands for the conjugate at the positive one, and
    repeated ones are averaged, so `omega` ends up sorted, distinct and not negative.

    Attributes:
        omega: The frequencies in rad/s, also in discrete time.
        values: The response (frequency, output, input). A vector is taken as one channel.
        plot_unit: "rad/s" or "Hz", for plots and reports. Data from a file in Hz have "Hz".
        deviation: The standard deviation of each value, which is the RMS size of its complex error; or None.
        coherence: The coherence of each value, from 0 to 1; or None. Given without a deviation, it sets that
            of a single average, which is an upper bound.
        integrators: The power of 1/s in the plant's response, or None to go by the lowest samples.
        unstable_poles: How many poles of the plant are unstable, which no sample can tell. It is None,
            for unknown, after a feedback loop or an inversion.

    Raises:
        InputError: A number is not finite, the shapes do not match, or a frequency is past Nyquist.

    Examples:
        >>> tg.FrequencyData([10, 1], [0.1 - 0.3j, 0.9 - 0.1j])
        <FrequencyData: 2 frequencies from 1 to 10 rad/s, 1×1 (outputs×inputs), continuous>
    """

    omega: Array
    values: Array
    plot_unit: str = "rad/s"
    deviation: Array | None = None
    coherence: Array | None = None
    integrators: int | None = None
    unstable_poles: int | None = 0

    def __init__(
        self,
        omega: ArrayLike,
        values: ArrayLike,
        *,
        dt: float = 0.0,
        inputs: Names = None,
        outputs: Names = None,
        plot_unit: str = "rad/s",
        deviation: ArrayLike | None = None,
        coherence: ArrayLike | None = None,
        integrators: int | None = None,
        unstable_poles: int | None = 0,
    ) -> None:
        omega, values = numbers(omega, "omega"), numbers(values, "values", complex)
        if sum(size > 1 for size in omega.shape) > 1 or not omega.size:
            raise InputError(f"omega has shape {omega.shape}. Give a vector of one frequency or more.")
        omega = omega.ravel()
        if values.ndim < 3 and values.size == len(omega):
            values = values.reshape(-1, 1, 1)
        if values.ndim != 3 or len(values) != len(omega):
            raise InputError(
                f"values has shape {values.shape}, which does not match {len(omega)} frequencies. "
                f"Give shape ({len(omega)}, outputs, inputs)."
            )
        super().__init__(values.shape[1:], dt=dt, inputs=inputs, outputs=outputs)
        if np.abs(omega).max() > nyquist(self.dt) * (1 + SAME):
            raise InputError(
                f"The frequency {np.abs(omega).max():g} rad/s is past the Nyquist frequency of "
                f"{nyquist(self.dt):g} rad/s. Check dt and the unit of omega, or drop those samples."
            )
        self.plot_unit = check_choice(plot_unit, "plot_unit", PLOT_UNITS)
        self.integrators = None if integrators is None else check_integer(integrators, "integrators")
        self.unstable_poles = (
            None if unstable_poles is None else check_integer(unstable_poles, "unstable_poles")
        )
        spread, coherent = (
            _of_each(deviation, "deviation", values),
            _of_each(coherence, "coherence", values, 1),
        )
        if spread is None and coherent is not None:
            spread = np.abs(values) * np.sqrt((1 - coherent) / np.maximum(coherent, ROUNDING))
        if not np.signbit(omega[0]) and (np.diff(omega) > 0).all():  # a large table is spared three copies
            self.omega, self.values = read_only(omega), read_only(np.ascontiguousarray(values))
            self.deviation, self.coherence = (x if x is None else read_only(x) for x in (spread, coherent))
            return
        distinct, group, repeats = np.unique(np.abs(omega), return_inverse=True, return_counts=True)

        def mean(each: Array) -> Array:
            total = np.zeros((len(distinct), *self.shape), each.dtype)
            np.add.at(total, group, each)
            return read_only(total / repeats[:, None, None])

        self.omega = read_only(distinct)
        self.values = mean(np.where(omega[:, None, None] < 0, values.conj(), values))
        self.coherence = None if coherent is None else mean(coherent)
        self.deviation = (
            None if spread is None else read_only(np.sqrt(mean(spread**2) / repeats[:, None, None]))
        )

    def with_poles(self, *, integrators: int | None = None, unstable: int | None = 0) -> FrequencyData:
        """These data with what the Nyquist criterion must be told of the plant.

        Args:
            integrators: The power of 1/s in the response: 2 for the position of a free mass. None goes by the
                lowest samples.
            unstable: The number of unstable poles. With None, no loop round the data gets a verdict.
        """
        return changed(self, integrators=integrators, unstable_poles=unstable)

    def evaluate(self, points: ArrayLike) -> Array:
        """The stored values at points that are in the table. Nothing is interpolated.

        Raises:
            InputError: A point is not in the table.
        """
        points = as_points(points)
        signed = np.angle(points) / self.dt if self.dt else points.imag
        off_axis = np.abs(boundary_offsets(points, bool(self.dt))) > SAME * np.abs(points)
        nearest = np.searchsorted((self.omega[1:] + self.omega[:-1]) / 2, np.abs(signed))
        missing = off_axis | ~np.isclose(self.omega[nearest], np.abs(signed), rtol=SAME, atol=0)
        if missing.any():
            raise InputError(
                f"The data hold no sample at the point {points[missing][0]:g}. "
                "Use their own frequencies, `data.omega`, or fit a model first with tg.realise."
            )
        return np.where(signed[:, None, None] < 0, self.values[nearest].conj(), self.values[nearest])

    def to_control(self) -> FrequencyResponseData:
        """These data as a python-control `FrequencyResponseData`."""
        return data_to_control(self)

    def __repr__(self) -> str:
        low, high = self.omega[[0, -1]] / PLOT_UNITS[self.plot_unit]
        return self._describe(f"{len(self.omega)} frequencies from {low:g} to {high:g} {self.plot_unit}, ")


def changed(data: FrequencyData, rows: Array | slice = slice(None), **changes: Any) -> FrequencyData:
    """The table at some of its `rows`, or with other arguments. All else that is known of it is kept."""
    arrays = {name: getattr(data, name) for name in ("omega", "values", "deviation", "coherence")}
    facts = ("dt", "inputs", "outputs", "plot_unit", "integrators", "unstable_poles")
    kept = {name: each[rows] for name, each in arrays.items() if each is not None}
    result = FrequencyData(**kept | {name: getattr(data, name) for name in facts} | changes)
    if "_spread" in vars(data) and "values" not in changes:
        vars(result)["_spread"] = Spread(*(each[rows] for each in vars(data)["_spread"]))
    return result if "values" in changes else on_ports(result, data.ports)


def spread_of(data: FrequencyData) -> Spread | None:
    """A connection of a measurement remembers that its entries share that measurement's errors."""
    if data.deviation is None:
        return None
    left, right = (np.broadcast_to(np.eye(size), (len(data.omega), size, size)) for size in data.shape)
    return vars(data).get("_spread") or Spread(left, data.deviation, right)


def with_spread(data: FrequencyData, spread: Spread, **changes: Any) -> FrequencyData:
    variance = np.abs(spread.left) ** 2 @ spread.deviation**2 @ np.abs(spread.right) ** 2
    result = changed(data, deviation=np.sqrt(variance), **changes)
    vars(result)["_spread"] = spread
    return result


def _of_each(given: ArrayLike | None, name: str, values: Array, most: float = np.inf) -> Array | None:
    """A number for each value, from one for all, one for each frequency, or an array like the values."""
    if given is None:
        return None
    array = numbers(given, name)
    array = array.reshape(array.shape + (1,) * (3 - array.ndim))
    fits = array.ndim == 3 and all(array.shape[axis] in (1, values.shape[axis]) for axis in range(3))
    if not fits or array.min() < 0 or array.max() > most:
        raise InputError(
            f"{name} has shape {np.shape(given)} and runs from {array.min():g} to {array.max():g}. Give "
            f"shape {values.shape}, or one for each frequency, from 0 to {most:g}."
        )
    return np.broadcast_to(array, values.shape).copy()
