"""Balanced load cases: for each load at its worst, what all the others are at the same time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.numerics import SAME, Array, crests
from tangentia_gust._aircraft._gusts import Gust
from tangentia_gust._aircraft._roles import all_loads
from tangentia_gust._responses._superposition import NEAR_TOP
from tangentia_gust._study._envelope import Envelope, Outcome, counted, worst
from tangentia_gust._study._flown_case import FlownCase

# A flight is followed this much longer than the time of its peak, in whole seconds.
_BEYOND_PEAK = 1.1


@dataclass(frozen=True, kw_only=True)
class SizingCase:
    """All loads at the moment when one of them has its largest positive increment. The mirror is a case too.

    Attributes:
        load: The load that is sized.
        case: The flight and mass case.
        gust: The gust, or None in continuous turbulence.
        time_s: The moment in that gust, on the computer's clock.
        increments: Each load's increment on level flight. In turbulence it is that load's limit increment
            times its correlation with the sized one.
        partner: In an equiprobable case of turbulence, the second load. What is sized is then the sum of the
            two, each over its limit increment.
        opposed: Whether it is their difference instead.
    """

    load: str
    case: str
    gust: Gust | None
    time_s: float | None
    increments: Mapping[str, float]
    partner: str | None = None
    opposed: bool = False


def sizing_names(envelope: Envelope) -> dict[str, list[tuple[str, bool]]]:
    """For each case that sizes a load: those loads, each with whether it is in turbulence.

    With loads at 1 g, the cases of the highest and the lowest total count as well.
    """
    outcomes, found = counted(envelope.cases), dict[str, dict[tuple[str, bool], None]]()
    for load in all_loads(envelope.channels):
        for turbulent in (False, True):
            sizes = {
                name: each.turbulence[load] if turbulent else each.peaks[load].value
                for name, each in outcomes.items()
            }
            names = [max(sizes, key=sizes.__getitem__) if turbulent else worst(outcomes, load).case]
            if load in envelope.totals:
                for sign in (1, -1):
                    totals = {
                        name: size + sign * outcomes[name].steady_loads[load] for name, size in sizes.items()
                    }
                    names.append(max(totals, key=totals.__getitem__))
            for name in names:
                found.setdefault(name, {})[load, turbulent] = None
    return {name: list(loads) for name, loads in found.items()}


def sizing_cases(
    flown: FlownCase,
    law: tg.System | None,
    outcome: Outcome,
    loads: tuple[str, ...],
    sized: list[tuple[str, bool]],
    pairs: Sequence[tuple[str, str]],
) -> Iterator[SizingCase]:
    """The balanced cases of one flight and mass case."""
    at, name = np.array([flown.names.index(load) for load in loads]), outcome.peaks[loads[0]].case
    by_gust: dict[Gust, list[str]] = {}
    for load in (load for load, turbulent in sized if not turbulent):
        by_gust.setdefault(outcome.critical_gust(load), []).append(load)
    flights = flown.flights(law, saturating=outcome.saturated > 0)
    for gust, leaders in by_gust.items():
        instants = [outcome.peak_time(load) for load in leaders]
        histories = flights.over(
            np.ceil(max(_BEYOND_PEAK * max(instants) + flights.dt, gust.duration))
        ).histories(gust, flown.rows[at])
        for load, instant in zip(leaders, instants, strict=True):
            increments = _at_crest(histories, loads.index(load))
            # The flight is cut short here, which moves its values in the fifth digit.
            increments *= outcome.peaks[load].value / (increments[loads.index(load)] or 1.0)
            yield SizingCase(
                load=load,
                case=name,
                gust=gust,
                time_s=instant,
                increments=dict(zip(loads, increments.tolist(), strict=True)),
            )
    if leaders := [load for load, turbulent in sized if turbulent]:
        covariance = flown.covariances([law])[0][at[:, None], at]
        sizes = np.sqrt(covariance.diagonal())
        sizes, limits = (
            np.where(sizes > 0, sizes, 1.0),
            np.array([outcome.turbulence[load] for load in loads]),
        )
        correlations = dict(zip(loads, covariance / np.outer(sizes, sizes), strict=True))

        def balanced(load: str, fractions: Array, **pairing: Any) -> SizingCase:
            increments = dict(zip(loads, (fractions * limits).tolist(), strict=True))
            return SizingCase(load=load, case=name, gust=None, time_s=None, increments=increments, **pairing)

        yield from (balanced(load, correlations[load]) for load in leaders)
        for (load, partner), sign in product((pair for pair in pairs if {*pair} & {*leaders}), (1, -1)):
            # These are the covariances of each load with the sum, and from them comes the sum's own variance.
            mixed = correlations[load] + sign * correlations[partner]
            if (variance := mixed[loads.index(load)] + sign * mixed[loads.index(partner)]) > SAME:
                yield balanced(load, mixed / np.sqrt(variance), partner=partner, opposed=sign < 0)


def _at_crest(histories: Array, row: int) -> Array:
    """All rows of `histories` (grid, row, instant) where this one is highest."""
    found = crests(histories[:, row], NEAR_TOP)
    top = found.heights.argmax()
    return histories[found.rows[top]][:, found.columns[top]] @ found.shares[top]
