"""Which of a plant's signals play which part in a gust study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import check_positive


@dataclass(frozen=True, kw_only=True)
class Channels:
    """The names of the plant's inputs and outputs, by their role.

    Attributes:
        gust: The input that takes the gust's velocity in m/s.
        controls: The inputs that the law drives.
        measurements: The outputs that the law reads.
        stations: The load outputs along the wing, each with its distance from the centre line in metres.
        other_loads: Loads to watch elsewhere, such as at the root of the tail.
        pilot: The input for the pilot's command. It may be one of the controls.
        load_factor: The output by which the response to the pilot is judged.
        positions: The output that is each control's actuator position.
        rates: The output that is each control's actuator rate.
        load_unit: The unit of the loads, for tables and plots.
        angle_unit: The unit of the actuators' positions, likewise.

    Raises:
        InputError: A role has no signal, or a name is repeated.
    """

    gust: str
    controls: Sequence[str]
    measurements: Sequence[str]
    stations: Mapping[str, float]
    other_loads: Sequence[str] = ()
    pilot: str | None = None
    load_factor: str | None = None
    positions: Sequence[str] = ()
    rates: Sequence[str] = ()
    load_unit: str = "N·m"
    angle_unit: str = "°"

    def __post_init__(self) -> None:
        for field in ("controls", "measurements", "other_loads", "positions", "rates"):
            object.__setattr__(self, field, checked_names(getattr(self, field), field))
        if not isinstance(self.stations, Mapping) or not (
            self.stations and self.controls and self.measurements
        ):
            raise InputError(
                "Name at least one control and one measurement, and give stations as {name: metres}."
            )
        spans = {
            name: check_positive(span, f"The station {name!r}", or_zero=True)
            for name, span in self.stations.items()
        }
        object.__setattr__(self, "stations", dict(sorted(spans.items(), key=lambda item: item[1])))
        if (self.pilot is None) != (self.load_factor is None):
            raise InputError("Name both the pilot's input and the load factor, or neither.")
        for field in ("positions", "rates"):
            if len(getattr(self, field)) not in (0, len(self.controls)):
                raise InputError(
                    f"{field} must name one output for each control, {len(self.controls)} in all."
                )
        checked_names([self.gust, *self.controls], "The gust and the controls")
        checked_names(self.watched, "The loads, positions and rates")

    @property
    def loads(self) -> tuple[str, ...]:
        """The stations from the root outwards, then the other loads."""
        return (*self.stations, *self.other_loads)

    @property
    def watched(self) -> tuple[str, ...]:
        """The outputs whose peaks count: the loads, the positions and the rates."""
        return (*self.loads, *self.positions, *self.rates)


def checked_names(names: Any, label: str) -> tuple[str, ...]:
    """A tuple of distinct names, from a list or from one name."""
    listed = (names,) if isinstance(names, str) else names
    if not isinstance(listed, Sequence | Mapping) or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{label} cannot be {names!r}. Give a list of names.")
    if len(set(listed)) < len(listed):
        raise InputError(f"{label} repeat a name in {list(listed)}. Give each once.")
    return tuple(listed)


def arranged(model: Any, channels: Channels) -> Any:
    """The plant from [gust, pilot, controls] to [watched outputs, load factor, measurements].

    A signal with two roles appears twice, and keeps its name the first time.
    """
    plant = tg.as_source(model)
    handling: tuple[list[Any], list[Any]] = (
        ([], []) if channels.pilot is None else ([channels.pilot], [channels.load_factor])
    )
    inputs = (channels.gust, *handling[0], *channels.controls)
    outputs = (*channels.watched, *handling[1], *channels.measurements)
    # The plant itself keeps the factorisations that it has cached.
    return plant if (plant.outputs, plant.inputs) == (outputs, inputs) else plant[outputs, inputs]
