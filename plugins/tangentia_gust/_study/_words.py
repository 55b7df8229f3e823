"""Numbers and names as the verdict and the page show them."""

import math
from collections.abc import Sequence

from tangentia_gust._aircraft._load_groups import LoadGroup
from tangentia_gust._aircraft._roles import Channels, along_the_span
from tangentia_gust._study._envelope import Outcome, Peak

# Longer tables show their worst rows, and leave the others to the CSV files.
MOST_ROWS = 20
# The verdict names at most this many limits, cases or modes.
_MOST_NAMED = 3


def some(names: Sequence[str]) -> str:
    return "; ".join(names[:_MOST_NAMED]) + "; …" * (len(names) > _MOST_NAMED)


def number(value: float, unit: str = "", digits: int = 4) -> str:
    if not math.isfinite(value):
        return "∞"
    rounded = float(f"{value:.{digits}g}")
    return (f"{rounded:,.0f}".replace(",", "\u202f") if abs(rounded) >= 1e3 else f"{rounded:zg}").replace(
        "-", "−", value < 0
    ) + unit


def percent(fraction: float, digits: int = 1) -> str:
    return f"{100 * fraction:z.{digits}f} %".replace("-", "−") if math.isfinite(fraction) else "unstable"


def angle(value: float, channels: Channels, *, per_second: bool) -> str:
    unit = " " * channels.angle_unit.isalpha() + channels.angle_unit + "/s" * per_second
    return f"{value:.4g}{unit}" if math.isfinite(value) else "unstable"


def case_label(name: str, outcome: Outcome) -> str:
    return name + " (stability only)" * outcome.stability_only


def group_of(load: str, channels: Channels) -> LoadGroup | None:
    return next((group for group in along_the_span(channels).values() if load in group.outputs), None)


def station_of(load: str, channels: Channels) -> float | None:
    group = group_of(load, channels)
    return (
        group.stations[group.outputs.index(load)] if group and group.stations else channels.stations.get(load)
    )


def unit_of(load: str, channels: Channels) -> str:
    return group.unit if (group := group_of(load, channels)) else channels.load_unit


def described(load: str, channels: Channels) -> str:
    """A load's name, with what and where it is if its group tells."""
    group, station = group_of(load, channels), station_of(load, channels)
    if group is None or load in channels.loads:
        return load
    return f"{load} ({group.part} {group.kind}{'' if station is None else f' at {station:g} m'})"


def sized(peak: Peak) -> str:
    return (
        f"{peak.case}; H = {peak.gradient_m:.3g} m" if math.isfinite(peak.value) else f"{peak.case}: unstable"
    )
