"""The laws that a study verifies: the one that it delivers, and those that it is compared with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia_gust._design._design_options import Design

CONTINUOUS, HINF = "continuous", "H∞ continuous"

Designs = Mapping[str, tg.Result]


@dataclass(frozen=True)
class Laws:
    """Laws by label, the label of the one delivered, the reports of their designs, and the discretisers."""

    systems: Mapping[str, tg.System]
    chosen: str
    reports: Mapping[str, tg.Report] = field(default_factory=dict)
    comparison: Any = None


def given_laws(law: tg.System, dt: float, design: Design) -> Laws:
    """A user's law. If it is continuous and there is a period, the last discretiser's form is delivered."""
    if law.dt or not dt:
        return Laws({"given": law}, "given")
    comparison = _compared(law, dt, design)
    chosen = design.discretisers[-1]
    if chosen not in comparison.results:
        raise NumericalError(f"The discretiser {chosen!r} failed: {comparison.failures[chosen]}")
    return Laws({CONTINUOUS: law, **_in_order(comparison, design)}, chosen, comparison=comparison)


def designed_laws(sampled: Designs | None, continuous: Designs | None, dt: float, design: Design) -> Laws:
    """The law tuned at the period, then the continuous laws and their sampled forms."""
    results = {} if sampled is None else {f"tuned at {dt:g} s": sampled["peaks"]}
    systems, comparison = _systems(results), None
    if continuous is not None:
        results[CONTINUOUS], systems[CONTINUOUS] = continuous["peaks"], continuous["peaks"].system
        if dt:
            comparison = _compared(systems[CONTINUOUS], dt, design)
            systems |= _in_order(comparison, design)
    if continuous is not None and "hinf" in continuous:
        results[HINF], systems[HINF] = continuous["hinf"], continuous["hinf"].system
        if dt:
            last = tg.compare_discretisers(systems[HINF], dt, methods=design.discretisers[-1:])
            systems |= {f"H∞ {method}": law for method, law in _systems(last.results).items()}
    return Laws(
        systems, next(iter(systems)), {label: each.report for label, each in results.items()}, comparison
    )


def _compared(law: tg.System, dt: float, design: Design) -> Any:
    return tg.compare_discretisers(
        law, dt, methods=design.discretisers if design.compare else design.discretisers[-1:]
    )


def _in_order(comparison: Any, design: Design) -> dict[str, tg.System]:
    return {
        name: comparison.results[name].system for name in design.discretisers if name in comparison.results
    }


def _systems(results: Designs) -> dict[str, tg.System]:
    return {label: result.system for label, result in results.items()}
