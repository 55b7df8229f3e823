"""The laws that a study verifies: the one that it delivers, and those that it is compared with."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import ConvergenceWarning, NumericalError
from tangentia_gust._design._by_hinf import designed_by_hinf
from tangentia_gust._design._descent import Descent
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._on_peaks import tuned_on_peaks
from tangentia_gust._design._problem import DesignProblem

CONTINUOUS, HINF = "continuous", "H∞ continuous"

Designs = Mapping[str, tg.Result]


@dataclass(frozen=True)
class Laws:
    """Laws by label, the label of the one delivered, the reports of their designs, and the discretisers."""

    systems: Mapping[str, tg.System]
    chosen: str
    reports: Mapping[str, tg.Report] = field(default_factory=dict)
    comparison: Any = None


def design_law(problem: DesignProblem, route: tuple[str, float]) -> tg.Result:
    """The law of a route: ("peaks", its period) or ("hinf", 0)."""
    (method, dt), descent = route, Descent(problem)
    with warnings.catch_warnings():
        # A descent that is still improving has its note in the report, and the limits are verified later.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return (
            tuned_on_peaks(problem, descent, dt) if method == "peaks" else designed_by_hinf(problem, descent)
        )


def routes(dt: float, design: Design) -> dict[str, tuple[str, float]]:
    """The laws to design, by label. The first is delivered."""
    delivered = {f"tuned at {dt:g} s" if dt else CONTINUOUS: ("peaks", dt)}
    return delivered | ({HINF: ("hinf", 0.0), CONTINUOUS: ("peaks", 0.0)} if design.compare else {})


def given_laws(law: tg.System, dt: float, design: Design) -> Laws:
    """A user's law. If it is continuous and there is a period, the last discretiser's form is delivered."""
    if law.dt or not dt:
        return Laws({"given": law}, "given")
    comparison = _compared(law, dt, design)
    chosen = design.discretisers[-1]
    if chosen not in comparison.results:
        raise NumericalError(f"The discretiser {chosen!r} failed: {comparison.failures[chosen]}")
    return Laws({CONTINUOUS: law, **_in_order(comparison, design)}, chosen, comparison=comparison)


def designed_laws(results: Designs, dt: float, design: Design) -> Laws:
    """The law tuned at the period, then the continuous laws and their sampled forms."""
    chosen, comparison = next(iter(results)), None
    systems = {label: results[label].system for label in (chosen, CONTINUOUS) if label in results}
    if dt and CONTINUOUS in results:
        comparison = _compared(systems[CONTINUOUS], dt, design)
        systems |= _in_order(comparison, design)
    if HINF in results:
        systems[HINF] = results[HINF].system
    if dt and HINF in results:
        last = tg.compare_discretisers(systems[HINF], dt, methods=design.discretisers[-1:])
        systems |= {f"H∞ {method}": result.system for method, result in last.results.items()}
    return Laws(
        systems, chosen, {label: results[label].report for label in systems if label in results}, comparison
    )


def without_control(law: tg.System, control: str) -> tg.System:
    """The law with one command lost."""
    kept = np.array([[name != control] for name in law.outputs])
    return law.with_matrices(law.A, law.B, law.C * kept, law.D * kept)


def _compared(law: tg.System, dt: float, design: Design) -> Any:
    return tg.compare_discretisers(
        law, dt, methods=design.discretisers if design.compare else design.discretisers[-1:]
    )


def _in_order(comparison: Any, design: Design) -> dict[str, tg.System]:
    return {
        name: comparison.results[name].system for name in design.discretisers if name in comparison.results
    }
