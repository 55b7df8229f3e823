"""Which of a plant's signals play which part in a gust study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, count, pairwise, product
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import check_positive
from tangentia_gust._aircraft._load_groups import LoadGroup, checked_names, spelt_out


@dataclass(frozen=True, kw_only=True)
class Channels:
    """The names of the plant's inputs and outputs, by their role.

    Attributes:
        gust: The input that takes the gust's velocity in m/s.
        controls: The inputs that the law drives.
        measurements: The outputs that the law reads. Only a study with a preview may have none.
        stations: The load outputs along the wing, each with its distance from the centre line in metres.
        other_loads: Loads to watch elsewhere, such as at the root of the tail.
        pilot: The input for the pilot's command. It may be one of the controls.
        load_factor: The output by which the response to the pilot is judged.
        positions: The output that is each control's actuator position.
        rates: The output that is each control's actuator rate.
        load_unit: The unit of the loads, for tables and plots.
        angle_unit: The unit of the actuators' positions, likewise.
        groups: More loads to watch: a `LoadGroup` for each name, or the result of `read_load_groups`.

    Raises:
        InputError: A role has no signal, or a name is repeated.
    """

    gust: str
    controls: Sequence[str]
    measurements: Sequence[str] = ()
    stations: Mapping[str, float]
    other_loads: Sequence[str] = ()
    pilot: str | None = None
    load_factor: str | None = None
    positions: Sequence[str] = ()
    rates: Sequence[str] = ()
    load_unit: str = "N·m"
    angle_unit: str = "°"
    groups: Mapping[str, LoadGroup] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for role in ("controls", "measurements", "other_loads", "positions", "rates"):
            object.__setattr__(self, role, checked_names(getattr(self, role), role))
        if not isinstance(self.stations, Mapping) or not (self.stations and self.controls):
            raise InputError("Name at least one control, and give stations as {name: metres}.")
        spans = {
            name: check_positive(span, f"The station {name!r}", or_zero=True)
            for name, span in self.stations.items()
        }
        object.__setattr__(self, "stations", dict(sorted(spans.items(), key=lambda item: item[1])))
        if (self.pilot is None) != (self.load_factor is None):
            raise InputError("Name both the pilot's input and the load factor, or neither.")
        for role in ("positions", "rates"):
            if len(getattr(self, role)) not in (0, len(self.controls)):
                raise InputError(
                    f"{role} must name one output for each control, {len(self.controls)} in all."
                )
        checked_names([self.gust, *self.controls], "The gust and the controls")
        if not isinstance(self.groups, Mapping) or not all(
            isinstance(each, LoadGroup) for each in self.groups.values()
        ):
            raise InputError("Give groups as a dict of LoadGroup by name, such as read_load_groups returns.")
        object.__setattr__(
            self, "groups", dict(self.groups) if has_patterns(self) else spelt_out(self.groups, ())
        )
        grouped = () if has_patterns(self) else all_loads(self)[len(self.loads) :]
        checked_names([*self.watched, *grouped], "The loads, positions and rates")

    @property
    def loads(self) -> tuple[str, ...]:
        """The named loads: the stations from the root outwards, then the other loads. No group is in it."""
        return (*self.stations, *self.other_loads)

    @property
    def watched(self) -> tuple[str, ...]:
        """The outputs whose peaks count: the loads, the positions and the rates."""
        return (*self.loads, *self.positions, *self.rates)


def all_loads(channels: Channels) -> tuple[str, ...]:
    """The named loads, then the others of the groups."""
    grouped = (name for group in channels.groups.values() for name in group.outputs)
    return tuple(dict.fromkeys([*channels.loads, *grouped]))


def along_the_span(channels: Channels) -> dict[str, LoadGroup]:
    """The groups. The stations count as the wing's bending unless a group is that."""
    if any((group.part, group.kind) == ("wing", "bending") for group in channels.groups.values()):
        return dict(channels.groups)
    names, spans = zip(*channels.stations.items(), strict=True)
    stations = LoadGroup(outputs=names, kind="bending", unit=channels.load_unit, stations=spans)
    return {"stations": stations, **channels.groups}


def paired(channels: Channels) -> list[tuple[str, str]]:
    """The bending and the torsion at each station that has both."""
    groups = along_the_span(channels).values()
    at = {
        kind: {
            (group.part, bool(group.stations), station): name
            for group in groups
            if group.kind == kind
            for name, station in zip(group.outputs, group.stations or count(), strict=False)
        }
        for kind in ("bending", "torsion")
    }
    return [(name, at["torsion"][place]) for place, name in at["bending"].items() if place in at["torsion"]]


def acting_together(channels: Channels) -> list[tuple[str, str]]:
    """The pairs of loads that one stress may mix.

    They are any two at a station of a part, neighbouring stations, and each other load with any named one.
    """
    places: dict[Any, list[str]] = {}
    for group in along_the_span(channels).values():
        for name, station in zip(group.outputs, group.stations or count(), strict=False):
            places.setdefault((group.part, bool(group.stations), station), []).append(name)
    pairs = [
        *pairwise(channels.stations),
        *product(channels.stations, channels.other_loads),
        *(pair for names in (channels.other_loads, *places.values()) for pair in combinations(names, 2)),
    ]
    return list({frozenset(pair): pair for pair in pairs[::-1] if pair[0] != pair[1]}.values())[::-1]


def with_patterns_matched(channels: Channels, outputs: Sequence[str]) -> Channels:
    """The channels with a list of outputs in each group. No pattern takes an actuator."""
    taken = {*channels.positions, *channels.rates}
    return replace(
        channels, groups=spelt_out(channels.groups, [name for name in outputs if name not in taken])
    )


def has_patterns(channels: Channels) -> bool:
    return any(isinstance(group.outputs, str) for group in channels.groups.values())


def rows_of(channels: Channels) -> dict[str, int]:
    """The row of each load, position and rate in the `arranged` plant."""
    grouped = all_loads(channels)[len(channels.loads) :]
    first = len(channels.watched) + (channels.pilot is not None)
    return dict(zip(channels.watched, count(), strict=False)) | dict(zip(grouped, count(first), strict=False))


def actuator_rows(channels: Channels) -> Array:
    """The rows of the positions, and then those of the rates."""
    rows = rows_of(channels)
    return np.array([rows[name] for name in (*channels.positions, *channels.rates)], int)


def arranged(model: Any, channels: Channels) -> Any:
    """The plant from [gust, pilot, controls] to [watched outputs, load factor, groups, measurements].

    A signal with two roles appears twice, and keeps its name the first time.
    """
    plant = tg.as_source(model)
    handling: tuple[list[Any], list[Any]] = (
        ([], []) if channels.pilot is None else ([channels.pilot], [channels.load_factor])
    )
    inputs = (channels.gust, *handling[0], *channels.controls)
    grouped = all_loads(with_patterns_matched(channels, plant.outputs))[len(channels.loads) :]
    outputs = (*channels.watched, *handling[1], *grouped, *channels.measurements)
    return plant[outputs, inputs]
