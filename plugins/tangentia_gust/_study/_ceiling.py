"""What a convex design has proved, in points of relief."""

from dataclasses import dataclass

from tangentia_gust._design._preview_design import NOISE, PreviewReport
from tangentia_gust._design._requirements import Limits
from tangentia_gust._study._envelope import Envelope, worst_turbulence
from tangentia_gust._study._shortfalls import bounds_of
from tangentia_gust._study._words import unit_of


@dataclass(frozen=True, kw_only=True)
class Price:
    """What an active limit costs. It is a slope, and holds for small changes.

    Attributes:
        limit: Its name, such as "elevator_rate in gusts".
        bound: Its value.
        unit: The unit of that.
        points: The points of relief that one more unit would give.
    """

    limit: str
    bound: float
    unit: str
    points: float


@dataclass(frozen=True, kw_only=True)
class Ceiling:
    """The most relief that any preview law of this length can give within the limits, proved by duality.

    The relief is that which all the loads to lower have at once. Where the limits ask for different reliefs,
    it is that of the first such load, with the others in proportion.

    Attributes:
        relief: The ceiling, or None if no such law meets the hard limits.
        reached: What the delivered law gives, as verified.
        length: The law's length in samples.
        prices: The active limits, the dearest first.
        conflict: The limits that cannot be met together, if there are any.
    """

    relief: float | None
    reached: float
    length: int
    prices: tuple[Price, ...]
    conflict: tuple[str, ...]


def common_relief(limits: Limits, envelope: Envelope, focus: tuple[str, ...] = ()) -> tuple[float, float]:
    """The relief that all loads to lower have at once, and the share of the first that its bound allows."""
    bounds, lowered = bounds_of(limits, envelope), envelope.over(*focus) if focus else envelope
    level = max(
        *(lowered.all_loads[name].with_law.value / bound for name, bound in bounds.lowered.items()),
        *(
            worst_turbulence(lowered.cases, name) / bound
            for name, bound in bounds.lowered_in_turbulence.items()
        ),
        0.0,
    )
    first, bound = next(iter(bounds.lowered.items()))
    without = envelope.all_loads[first].without.value
    if first in bounds.lowered_in_turbulence:
        without = max(without, worst_turbulence(envelope.baseline, first))
    return 1 - level * bound / without, bound / without


def ceiling_of(report: PreviewReport, limits: Limits, envelope: Envelope, focus: tuple[str, ...]) -> Ceiling:
    channels, (reached, share), prices = envelope.channels, common_relief(limits, envelope, focus), []
    for name, condition, bound, multiplier in report.multipliers:
        unit = channels.angle_unit + "/s" * (name in channels.rates)
        unit = "" if condition == NOISE else unit if name in envelope.actuators else unit_of(name, channels)
        label = f"the noise gain of {name}" if condition == NOISE else f"{name} {condition}"
        prices.append(Price(limit=label, bound=bound, unit=unit, points=100 * share * multiplier / bound))
    names = tuple(price.limit for price in prices)
    if not report.feasible:
        return Ceiling(relief=None, reached=reached, length=report.length, prices=(), conflict=names)
    is_asked = any(asked > 0 for asked in (*limits.relief.values(), *limits.envelope.values()))
    conflict = ("the relief asked for", *names) if is_asked and report.least_level > 1 else ()
    relief = 1 - share * report.least_level
    return Ceiling(
        relief=relief, reached=reached, length=report.length, prices=tuple(prices), conflict=conflict
    )
