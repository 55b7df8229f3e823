"""The flutter speeds of a study's models from aerodynamic tables, and how far off in Mach those are."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import TangentiaWarning
from tangentia.pipeline import FamilyResult
from tangentia.plugin import number_of
from tangentia_gust._aircraft._case import Case
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._aircraft._tabulated import TabulatedModel
from tangentia_gust._study._words import some

# Flutter is looked for from the slowest case's speed to this multiple of the fastest's.
_REACH = 3.0
# It is computed at this many densities at most for each set of tables, the two extremes among them.
_MOST_DENSITIES = 4
# The verdict mentions a fall of the flutter speed above this fraction, and a mismatch in Mach above this.
_NOTED_FALL, _NOTED_MISMATCH = 5e-3, 5e-3


@dataclass(frozen=True, kw_only=True)
class FlutterSpeed:
    """The first onset of flutter or divergence of one aircraft at one altitude, as true airspeeds in m/s.

    Attributes:
        case: The fastest of the cases that it holds for.
        without: The onset without the law. It is infinite if there is none up to `highest`.
        with_law: The same with the law.
        frequencies_hz: The frequency at each of the two, which is 0 for divergence or no onset.
        highest: The speed up to which onsets were looked for.
        notes: What else the analysis found.
        unjudged: The modes that lie beyond the tables, each with the speed up to which it does.
    """

    case: str
    without: float
    with_law: float
    frequencies_hz: tuple[float, float]
    highest: float
    notes: tuple[str, ...] = ()
    unjudged: Mapping[str, float] = field(default_factory=dict, hash=False)

    @property
    def fall(self) -> float:
        """The fraction by which the law lowers the onset. It is a bound where one is beyond `highest`."""
        return 1 - min(self.with_law, self.highest) / min(self.without, self.highest)


def flutter_speeds(
    map_cases: Callable[..., FamilyResult], cases: Mapping[str, Case], channels: Channels, law: tg.System
) -> tuple[tuple[FlutterSpeed, ...], dict[str, str]]:
    """The flutter speeds of the cases that have tables, and the reason for each analysis that failed."""
    models = {name: case.model for name, case in cases.items() if isinstance(case.model, TabulatedModel)}
    if not models:
        return (), {}
    speeds = [model.flight.true_airspeed_m_s for model in models.values()]
    span = min(speeds), _REACH * max(speeds)
    found = map_cases(
        partial(_onsets, channels, law, span), {name: models[name] for name in _representatives(models)}
    )
    onsets = tuple(
        FlutterSpeed(
            case=name,
            without=float(record["speeds"][0]),
            with_law=float(record["speeds"][1]),
            frequencies_hz=tuple(record["frequencies"].tolist()),
            highest=span[1],
            notes=tuple(record["notes"]),
            unjudged=record["unjudged"],
        )
        for name, record in found.results.items()
    )
    return onsets, {f"flutter of {name}": reason for name, reason in found.failures.items()}


def _representatives(models: Mapping[str, TabulatedModel]) -> Iterator[str]:
    """The fastest case at each of a few densities, for each model apart from its flight point."""
    anywhere = next(iter(models.values())).flight
    fastest: dict[str, dict[float, str]] = {}
    for name, model in sorted(models.items(), key=lambda item: item[1].flight.true_airspeed_m_s):
        fastest.setdefault(repr(replace(model, flight=anywhere)), {})[model.flight.density] = name
    for by_density in fastest.values():
        densities = sorted(by_density, reverse=True)
        chosen = np.unique(np.linspace(0, len(densities) - 1, _MOST_DENSITIES).round().astype(int))
        yield from (by_density[densities[index]] for index in chosen)


def _onsets(
    channels: Channels, law: tg.System, span: Sequence[float], model: TabulatedModel
) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=TangentiaWarning):  # the notes say the same
        closed = model.flutter(channels, law, span)
    both = closed.without_law or closed, closed
    return {
        "speeds": np.array([each.speed for each in both]),
        "frequencies": np.array([each.frequency_hz or 0.0 for each in both]),
        "notes": list(closed.notes),
        "unjudged": getattr(closed, "unjudged", {}),
    }


def largest_mismatch(cases: Mapping[str, Case]) -> tuple[str, float, float] | None:
    """The case whose tables are furthest from its Mach number, that number and theirs, unless all agree."""
    found = [
        (name, case.flight.mach, case.model.mach)
        for name, case in cases.items()
        if isinstance(case.model, TabulatedModel) and case.model.mach is not None
    ]
    worst = max(found, key=lambda each: abs(each[1] - each[2]), default=None)
    return worst if worst and abs(worst[1] - worst[2]) > _NOTED_MISMATCH else None


def unjudged_modes(onsets: Sequence[FlutterSpeed]) -> list[str]:
    return list(dict.fromkeys(mode for each in onsets for mode in each.unjudged))


def flutter_sentences(onsets: Sequence[FlutterSpeed], cases: Mapping[str, Case]) -> Iterator[str]:
    """What the verdict says of them."""
    if onsets:
        worst, first = max(onsets, key=lambda each: each.fall), min(onsets, key=lambda each: each.with_law)
        without = min(each.without for each in onsets)
        if math.isfinite(min(without, first.with_law)):
            speeds = (
                f"{each:.1f} m/s" if math.isfinite(each) else f"over {first.highest:.0f} m/s"
                for each in (without, first.with_law)
            )
            yield "The lowest flutter speed is {} without the law, and {} with it.".format(*speeds)
        if worst.fall > _NOTED_FALL:
            amount = f"{'over ' * math.isinf(worst.without)}{100 * worst.fall:.1f} %"
            yield f"The law LOWERS the flutter speed by {amount} for “{worst.case}”."
    if modes := unjudged_modes(onsets):
        speed = max(speed for each in onsets for speed in each.unjudged.values())
        yield (
            f"Flutter is NOT judged for {number_of(len(modes), 'mode')} beyond the tables, at speeds up to "
            f"{speed:.0f} m/s ({some(modes)})."
        )
    if mismatch := largest_mismatch(cases):
        yield "The tables differ most in Mach number in “{}”, which flies at {:.3f} on those of {:g}.".format(
            *mismatch
        )
