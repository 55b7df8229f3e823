"""What a convex design has proved, in points of relief."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tangentia_gust._design._preview_design import NOISE, PreviewReport
from tangentia_gust._study._checked_limits import on_the_loop
from tangentia_gust._study._envelope import Envelope, combined_sizes, worst_turbulence
from tangentia_gust._study._shortfalls import bounds_of
from tangentia_gust._study._specification import Specification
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

    The relief is that which all the loads to lower have at once: those of which a relief is asked, or else
    the stations. Where the limits ask for different reliefs, it is that of the first such load, with
    the others in proportion.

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


def common_relief(study: Specification, envelopes: Iterable[Envelope]) -> tuple[float, float, str]:
    """The least relief that all loads to lower have, how much of the first its bound allows, and its name.

    The nominal envelope comes first, and then those of any variants.
    """
    nominal, *others = envelopes
    focus = nominal.cases.keys() & (study.design.focus or ())
    counting = (each for each in others if not focus or focus & each.cases.keys())
    return min(_common_relief(study, each) for each in (nominal, *counting))


def _common_relief(study: Specification, envelope: Envelope) -> tuple[float, float, str]:
    focus = [name for name in study.design.focus or () if name in envelope.cases]
    bounds = bounds_of(study.limits, envelope, only_asked=study.preview is not None)
    lowered = envelope.over(*focus) if focus else envelope
    level = max(
        *(lowered.all_loads[name].with_law.value / bound for name, bound in bounds.lowered.items()),
        *(
            worst_turbulence(lowered.cases, name) / bound
            for name, bound in bounds.lowered_in_turbulence.items()
        ),
        0.0,
    )
    sizes = combined_sizes(envelope)
    fractions = {
        name: bound / (sizes[name][0] if name in bounds.lowered_in_turbulence else bounds.without_law[name])
        for name, bound in bounds.lowered.items()
    }
    (first, fraction), *others = fractions.items()
    where = "gusts and turbulence together" if first in bounds.lowered_in_turbulence else "gusts"
    subject = f"least relief of the {len(fractions)} loads to lower" if others else f"relief of {first}"
    words = f"{subject} in {where}"
    if not np.allclose(list(fractions.values()), fraction):
        words += f", scaled to what is asked of {first},"
    return 1 - level * fraction, fraction, words


def ceiling_of(report: PreviewReport, study: Specification, envelopes: Sequence[Envelope]) -> Ceiling:
    envelope = envelopes[0]
    limits, channels, (reached, fraction, _), prices = (
        study.limits,
        envelope.channels,
        common_relief(study, envelopes),
        [],
    )
    for name, condition, bound, multiplier in report.multipliers:
        unit = channels.angle_unit + "/s" * (name in channels.rates)
        unit = "" if condition == NOISE else unit if name in envelope.actuators else unit_of(name, channels)
        label = f"the noise gain of {name}" if condition == NOISE else f"{name} {condition}"
        prices.append(Price(limit=label, bound=bound, unit=unit, points=100 * fraction * multiplier / bound))
    names = tuple(price.limit for price in prices)
    # A preview law cannot mend the loop of its feedback.
    in_loop = on_the_loop(limits, envelope) if channels.measurements else ()
    if missed := tuple(f"{limit.name} of the feedback law".lower() for _, limit in in_loop if not limit.met):
        return Ceiling(relief=None, reached=reached, length=report.length, prices=(), conflict=missed)
    if not report.feasible:
        return Ceiling(relief=None, reached=reached, length=report.length, prices=(), conflict=names)
    is_asked = any(asked > 0 for asked in (*limits.relief.values(), *limits.envelope.values()))
    conflict = ("the relief asked for", *names) if is_asked and report.least_level > 1 else ()
    relief = 1 - fraction * report.least_level
    return Ceiling(
        relief=relief, reached=reached, length=report.length, prices=tuple(prices), conflict=conflict
    )
