"""A model that depends on parameters: as a function of them, or as samples."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from tangentia._base._checks import SAME
from tangentia._base._streams import printable
from tangentia.adapters import as_source
from tangentia.errors import InputError, UnsupportedError
from tangentia.families._box import Box, Values, point_label
from tangentia.families._pymor import is_pymor, pymor_function
from tangentia.numerics import s_plane
from tangentia.systems import FrequencyDataSource, System
from tangentia.systems._arrays import numbers
from tangentia.systems._signals import Selection

# A sweep of so many points finds an instability that lasts for 1 % of a range, and 30 halvings place it.
_SWEEP, _HALVINGS = 129, 30


class Crossing(NamedTuple):
    """Where a pole crosses into instability: the parameter's value, and the pole's frequency in rad/s."""

    value: float
    frequency: float


class ModelFamily:
    """A model for each value of some parameters. The verbs take it in place of one model.

    Args:
        model: A function that takes the parameters as keywords, and returns anything that `as_source` takes.
            Or an object whose method `system` is one, such as an `Aircraft`. Or a parametric pyMOR model,
            where a parameter mu of several entries becomes mu_0, mu_1, and so on.
        ranges: (low, high) for each parameter, by name. A single number holds a parameter fixed.

    Raises:
        InputError: A range is not usable, or the model has other parameters.
        UnsupportedError: The model does not depend on parameters.

    Examples:
        >>> lag = tg.ModelFamily(lambda rate: tg.System(-rate, rate, 1), {"rate": (1, 5)})
        >>> lag.at(rate=2).poles().real
        array([-2.])
    """

    def __init__(self, model: Any, ranges: Mapping[str, Any]) -> None:
        if is_pymor(model):
            model, ranges = pymor_function(model, ranges)
        elif not callable(model) and callable(getattr(model, "system", None)):
            model = model.system
        if not callable(model) or hasattr(model, "dt"):
            raise UnsupportedError(
                f"A family needs a function of the parameters, not a {type(model).__name__}. Give one that "
                "takes them as keywords and returns a model, or use ModelFamily.from_samples."
            )
        self._box, self._model_at = Box(ranges), model
        _check_keywords(model, self._box.ranges)

    @staticmethod
    def from_samples(sources: Any, parameters: Mapping[str, Any] | None = None) -> ModelFamily:
        """A family that is known at some points only. `tg.realise` fills in the rest.

        Args:
            sources: A list or a dict of anything that `as_source` takes.
            parameters: For each parameter, its value at each source. By default they are read from the keys
                of the dict, such as "speed=70, density=1.2". `load_family` gives those, to six digits.

        Raises:
            InputError: A value is missing, two sources have the same ones, or their signals differ.

        Examples:
            >>> tg.ModelFamily.from_samples([tg.System(-1, 1, 1), tg.System(-4, 1, 1)], {"q": [50, 200]})
            <ModelFamily: 2 samples, q 50 to 200, 1×1 (outputs×inputs), continuous>
        """
        return SampledFamily(sources, parameters)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """(low, high) for each parameter."""
        return dict(self._box.ranges)

    @property
    def varying(self) -> tuple[str, ...]:
        """The parameters that are not held fixed."""
        return self._box.varying

    @property
    def samples(self) -> list[Values] | None:
        """The parameters of each sample, or None if the family has a model at every point."""
        return None

    @property
    def centre(self) -> Values:
        """The middle of the ranges, or the sample nearest to it."""
        return self._box.values(self._box.centre)

    def at(self, /, **values: float) -> Any:
        """The model at these values: a `System`, or whichever source the family holds.

        Raises:
            InputError: A parameter is unknown, missing or out of range, or the model there has other signals.
        """
        point = self._box.checked(values)
        if point == self.centre:
            return self._central
        model = as_source(self._model_at(**point))
        _check_alike(model, point, self._central, self.centre)
        return model

    def _as_given(self, point: Values) -> Any:
        """A member before it is converted."""
        return self._model_at(**point)

    def cover(self, per_parameter: int = 16) -> list[Values]:
        """The samples. Or else the centre, the corners and about so many more points over the ranges."""
        return self.samples or [self._box.values(each) for each in self._box.cover(per_parameter)]

    def along(self, parameter: str | None = None, /, **others: float) -> tuple[str, list[Values]]:
        """A parameter, by default the first, and points from one end of its range to the other.

        The `others` that are not given are at the centre.
        """
        name = parameter or next(iter(self.varying or self.ranges))
        self._box.check_names([name])
        held = self._box.checked(self.centre | others)
        if self.samples:
            line = (each for each in self.samples if each | {name: held[name]} == held)
            return name, sorted(line, key=lambda each: each[name])
        return name, [held | {name: value} for value in np.linspace(*self.ranges[name], _SWEEP).tolist()]

    def map(self, function: Callable[[Any], Any]) -> ModelFamily:
        """The family of `function(model)`, as for adding actuators or weights to every member."""
        return ModelFamily(partial(_mapped, function, self), self.ranges)

    def select(self, outputs: Selection = None, inputs: Selection = None) -> ModelFamily:
        """The family of these channels, by name or position."""
        return self.map(lambda model: model.select(outputs, inputs))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of outputs and of inputs."""
        return self._central.shape

    @property
    def dt(self) -> float:
        """The members' period, or 0 in continuous time."""
        return self._central.dt

    @property
    def inputs(self) -> tuple[str, ...]:
        """The members' input names."""
        return self._central.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The members' output names."""
        return self._central.outputs

    def crossing(self, parameter: str | None = None, /, **others: float) -> Crossing | None:
        """Where a further pole first turns unstable along a parameter, or None. See `along` for arguments.

        If none does, but one is unstable from the start, it is the low end of the range.

        Raises:
            UnsupportedError: The family has only samples, or no matrices. `tg.realise` gives one that has.
        """
        if self.samples or not isinstance(self._central, System):
            raise UnsupportedError(f"{self!r} has no poles between its samples. First call tg.realise on it.")
        name, points = self.along(parameter, **others)

        def unstable(value: float) -> np.ndarray:
            model = self.at(**points[0] | {name: value})
            return s_plane(model.poles()[model.pole_sides() > 0], model.dt)

        values = [each[name] for each in points]
        counts = [len(unstable(value)) for value in values]
        rises = np.flatnonzero(np.diff(counts) > 0)
        if not len(rises) and not counts[0]:
            return None
        first = values[0]
        if len(rises):
            low, first = values[rises[0]], values[rises[0] + 1]
            for _ in range(_HALVINGS):
                middle = (low + first) / 2
                low, first = (low, middle) if len(unstable(middle)) > counts[rises[0]] else (middle, first)
        return Crossing(first, float(abs(min(unstable(first), key=np.real).imag)))

    @cached_property
    def _central(self) -> FrequencyDataSource:
        return as_source(self._model_at(**self.centre))

    def _describe(self, size: str = "") -> str:
        spans = (
            f"{name} {low:g}" + (f" to {high:g}" if low < high else "")
            for name, (low, high) in self.ranges.items()
        )
        signals = self._central._describe().partition(": ")[2]
        return printable(f"<ModelFamily: {size}{', '.join(spans)}, {signals}")

    def __repr__(self) -> str:
        return self._describe()


class SampledFamily(ModelFamily):
    """What `ModelFamily.from_samples` gives."""

    def __init__(self, sources: Any, parameters: Mapping[str, Any] | None = None) -> None:
        if isinstance(sources, str) or not isinstance(sources, Iterable):
            raise UnsupportedError(f"sources is {sources!r}. Give a list of models, or tg.load_family(path).")
        self.sources = [
            as_source(each) for each in (sources.values() if isinstance(sources, Mapping) else sources)
        ]
        self.parameters = _columns(
            _in_names(sources) if parameters is None else parameters, len(self.sources)
        )
        self._points = [
            dict(zip(self.parameters, row, strict=True))
            for row in zip(*self.parameters.values(), strict=True)
        ]
        self._box = Box({name: (min(column), max(column)) for name, column in self.parameters.items()})
        self._table = np.array(list(self.parameters.values())).T
        if len(np.unique(self._table, axis=0)) < len(self._table):
            twice = next(each for each in self._points if self._points.count(each) > 1)
            raise InputError(
                f"Two sources are at {point_label(twice)}. Leave one out, or add what tells them apart."
            )
        for source, point in zip(self.sources, self._points, strict=True):
            _check_alike(source, point, self.sources[0], self._points[0])

    @property
    def samples(self) -> list[Values]:
        return [dict(each) for each in self._points]

    @property
    def centre(self) -> Values:
        return dict(self._points[self._nearest(super().centre)[0]])

    def at(self, /, **values: float) -> Any:
        index, distance = self._nearest(point := self._box.checked(values))
        if distance > SAME:
            raise InputError(
                f"The family has no sample at {point_label(point)}; the nearest is at "
                f"{point_label(self._points[index])}. For those between them, call tg.realise on it."
            )
        return self.sources[index]

    def map(self, function: Callable[[Any], Any]) -> ModelFamily:
        return SampledFamily([function(each) for each in self.sources], self.parameters)

    def _as_given(self, point: Values) -> Any:
        return self.at(**point)

    def _nearest(self, point: Values) -> tuple[int, float]:
        spans = np.ptp(self._table, axis=0)
        distances = np.linalg.norm((self._table - list(point.values())) / np.where(spans, spans, 1.0), axis=1)
        return int(distances.argmin()), float(distances.min())

    @cached_property
    def _central(self) -> FrequencyDataSource:
        return self.at(**self.centre)

    def __repr__(self) -> str:
        return self._describe(f"{len(self.sources)} samples, ")


def as_source_or_family(value: Any) -> Any:
    """A family, or that of a `Result`, as it is; anything else through `as_source`."""
    return family_in(value) or as_source(value)


def family_in(value: Any) -> ModelFamily | None:
    return next(
        (each for each in (value, getattr(value, "system", None)) if isinstance(each, ModelFamily)), None
    )


def _mapped(function: Callable[[Any], Any], family: ModelFamily, /, **values: float) -> Any:
    return function(family.at(**values))


def _check_keywords(function: Callable[..., Any], names: Iterable[str]) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"The ranges name {', '.join(names)}, and the model takes {', '.join(signature.parameters)}: "
            f"{error}. Give each of its parameters a range, or a single number."
        ) from None


def _check_alike(model: FrequencyDataSource, point: Values, other: FrequencyDataSource, at: Values) -> None:
    for what in ("inputs", "outputs", "dt"):
        own, usual = getattr(model, what), getattr(other, what)
        if not (math.isclose(own, usual, rel_tol=SAME) if what == "dt" else own == usual):
            raise InputError(
                f"The members differ in their {what}: {own} at {point_label(point)}, and {usual} at "
                f"{point_label(at)}. Give all the same period, and the same signals in the same order."
            )


def _columns(parameters: Any, count: int) -> dict[str, list[float]]:
    if not count or not isinstance(parameters, Mapping) or not parameters:
        raise InputError('Give one source or more, and their parameters, as in {"speed": [70, 95, 120]}.')
    columns = {
        name: numbers(values, f"The parameter {name!r}").ravel() for name, values in parameters.items()
    }
    for name, column in columns.items():
        if len(column) != count:
            raise InputError(f"{name!r} has {len(column)} values, for {count} sources. Give one for each.")
    return {name: column.tolist() for name, column in columns.items()}


def _in_names(sources: Any) -> Mapping[str, Sequence[float]]:
    """The parameters in names such as "speed=70, density=1.2"."""
    names = list(sources) if isinstance(sources, Mapping) else []
    rows = [dict(part.partition("=")[::2] for part in str(name).split(",")) for name in names]
    try:
        return {key.strip(): [float(row[key]) for row in rows] for key in rows[0]}
    except (LookupError, ValueError):
        shown = f"The name {names[0]!r} is not" if names else "The sources have no names"
        raise InputError(
            f'{shown} of the form "speed=70". Give the parameters, as in {{"speed": [70, 95, 120]}}. For a '
            'file, say which variable holds them, as in name_by="speed".'
        ) from None
