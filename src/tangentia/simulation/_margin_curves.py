"""The margins of a loop along a parameter, and where each is lost."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tangentia._base._checks import check_choice, check_positive
from tangentia._base._progress import progress
from tangentia._base._tables import html_table, text_table
from tangentia.errors import InputError
from tangentia.families._family import family_in
from tangentia.families._members import frozen
from tangentia.numerics import Array
from tangentia.simulation._loop import Loop
from tangentia.simulation._margin_table import OF_ONE_LOOP, MarginTable

_MARGINS = (*OF_ONE_LOOP, "disk_at_controls", "disk_at_measurements", "disk_at_both")
# Margins change more gently than poles, so every fourth point of a family's sweep will do: 33 of them. Five
# halvings then place a loss within a thousandth of the range.
_STRIDE, _HALVINGS = 4, 5


class Loss(NamedTuple):
    """The last value at which a margin holds, if any; the first at which it fails; the signal there."""

    held: float | None
    lost: float
    signal: str = ""


@dataclass(frozen=True, kw_only=True, repr=False)
class MarginCurves:
    """The margins at each of many values of a parameter.

    Attributes:
        parameter: The parameter's name.
        values: Its values, in rising order.
        tables: The `MarginTable` at each.
        required: The least of each margin that was asked for.
        losses: For "stable" and each of those, where it is first lost, or None if it never is.
    """

    parameter: str
    values: Array
    tables: tuple[MarginTable, ...]
    required: dict[str, float]
    losses: dict[str, Loss | None]

    @property
    def holds_up_to(self) -> float | None:
        """The value up to which the loop is stable with every required margin, or None if it never is."""
        held = [loss.held for loss in self.losses.values() if loss]
        return (
            None
            if None in held
            else min((each for each in held if each is not None), default=float(self.values[-1]))
        )

    def curve(self, margin: str) -> Array:
        """A margin at each value: any that a `MarginTable` has, such as "gain_db" or "disk_at_both"."""
        return np.array([getattr(table, check_choice(margin, "margin", _MARGINS)) for table in self.tables])

    def rows(self) -> list[tuple[str, str]]:
        """What is required, and how far it holds."""
        return [
            (f"{margin} ≥ {self.required[margin]:g}" if margin in self.required else margin, self._told(loss))
            for margin, loss in self.losses.items()
        ]

    def _told(self, loss: Loss | None) -> str:
        if loss is None:
            return f"holds from {self.parameter} = {self.values[0]:.5g} to {self.values[-1]:.5g}"
        where = f", at {loss.signal}" if loss.signal else ""
        if loss.held is None:
            return f"NOT met at {self.parameter} = {loss.lost:.5g}, the lowest{where}"
        return f"holds up to {self.parameter} = {loss.held:.5g}, lost by {loss.lost:.5g}{where}"

    def __repr__(self) -> str:
        return text_table(self.rows())

    def _repr_html_(self) -> str:
        return html_table((), self.rows())


def margin_curves(
    plants: Any,
    controller: Any,
    parameter: str | None = None,
    *,
    required: Mapping[str, float] | None = None,
    at: Mapping[str, float] | None = None,
) -> MarginCurves:
    """The `MarginTable` of a loop from one end of a parameter's range to the other.

    A family of samples is judged at those. Any other is judged at 33 values, and more where a margin is lost.

    Args:
        plants: A `ModelFamily` of plants that `Loop` takes.
        controller: The controller u = K y, continuous or sampled, fixed or scheduled.
        parameter: By default, the first.
        required: The least of any margins of a `MarginTable`. By default, {"gain_db": 6, "phase": 45}.
        at: The values of the other parameters. By default, the centre of their ranges.

    Raises:
        InputError: The plants are no family, or a margin or a parameter is unknown.
    """
    if (family := family_in(plants)) is None:
        raise InputError(
            "Margin curves need a ModelFamily. For one plant, call Loop(plant, K).margin_table()."
        )
    least = {
        check_choice(margin, "A margin", _MARGINS): check_positive(value, margin)
        for margin, value in ({"gain_db": 6, "phase": 45} if required is None else required).items()
    }
    name, points = family.along(parameter, **at or {})
    if not points:
        raise InputError(
            f"The family has no sample at {at or family.centre}. Give `at`, or call tg.realise on it."
        )

    @cache
    def table(value: float) -> MarginTable:
        point = points[0] | {name: value}
        return Loop(family.at(**point), frozen(family_in(controller) or controller, point)).margin_table()

    values = [point[name] for point in (points if family.samples else points[::_STRIDE])]
    tables = tuple(table(value) for value in progress(values, "margins"))
    halvings = 0 if family.samples else _HALVINGS
    losses = {
        margin: _first_loss(table, values, margin, limit, halvings)
        for margin, limit in {"stable": 1, **least}.items()
    }
    return MarginCurves(parameter=name, values=np.array(values), tables=tables, required=least, losses=losses)


def _first_loss(
    table: Callable[[float], MarginTable], values: list[float], margin: str, least: float, halvings: int
) -> Loss | None:
    def holds(value: float) -> bool:
        return bool(getattr(table(value), margin) >= least)

    if (first := next((index for index, value in enumerate(values) if not holds(value)), None)) is None:
        return None
    held, lost = values[first - 1], values[first]
    for _ in range(halvings if first else 0):
        middle = (held + lost) / 2
        held, lost = (middle, lost) if holds(middle) else (held, middle)
    signal = table(lost).critical(margin).signal if margin in OF_ONE_LOOP else ""
    return Loss(held if first else None, lost, signal)
