"""The laws that a study verifies: the one that it delivers, and those that it is compared with."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import ConvergenceWarning, NumericalError
from tangentia.synthesis import Gain, Goal
from tangentia_gust._aircraft._gusts import design_gust
from tangentia_gust._aircraft._roles import rows_of
from tangentia_gust._design._descent import MIXING_ITERATIONS, PEAK_ROOM, LawDescent
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._on_peaks import tuned_on_peaks
from tangentia_gust._design._preview_design import designed_preview
from tangentia_gust._design._problem import DesignProblem
from tangentia_gust._design._requirements import actuator_bounds
from tangentia_gust._responses._flights import LinearFlights

CONTINUOUS, HINF = "continuous", "H∞ continuous"
PREVIEW, FEEDBACK = "with preview", "feedback alone"

Designs = Mapping[str, tg.Result]
# How each law is designed: ("peaks", its period), ("preview", its period) or ("hinf", 0).
Routes = Mapping[str, tuple[str, float]]


@dataclass(frozen=True)
class Laws:
    """Laws by label, the label of the one delivered, the reports of their designs, and the discretisers."""

    systems: Mapping[str, tg.System]
    chosen: str
    reports: Mapping[str, tg.Report] = field(default_factory=dict)
    comparison: Any = None


def design_laws(problem: DesignProblem, routes: Routes) -> Designs:
    """The law of each route. They share the aircraft, and what has been computed of them."""
    descent = cache(partial(LawDescent, problem))

    def designed(method: str, dt: float) -> tg.Result:
        if method == "preview":
            return designed_preview(problem, dt)
        # A descent that is still improving has its note in the report, and the limits are verified later.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            if method == "peaks":
                return tuned_on_peaks(problem, descent(), dt)
            return designed_by_hinf(problem, descent())

    return {label: designed(*route) for label, route in routes.items()}


def routes(dt: float, design: Design) -> Routes:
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


def beside_idle_preview(feedback: tg.System, inputs: tuple[str, ...]) -> tg.System:
    """A feedback law that also takes a preview's signals first, and ignores them."""
    count = feedback.shape[1]
    return (feedback * np.eye(count, len(inputs), len(inputs) - count)).renamed(
        inputs=inputs, outputs=feedback.outputs
    )


def without_control(law: tg.System, control: str) -> tg.System:
    """The law with one command lost."""
    kept = np.array([[name != control] for name in law.outputs])
    # An integrator that now drives nothing must not count against the loop.
    return law.with_matrices(law.A, law.B, law.C * kept, law.D * kept).without_hidden_instability()[0]


def _compared(law: tg.System, dt: float, design: Design) -> Any:
    return tg.compare_discretisers(
        law, dt, methods=design.discretisers if design.compare else design.discretisers[-1:]
    )


def _in_order(comparison: Any, design: Design) -> dict[str, tg.System]:
    return {
        name: comparison.results[name].system for name in design.discretisers if name in comparison.results
    }


def designed_by_hinf(problem: DesignProblem, descent: LawDescent) -> tg.Result:
    """The continuous law that lowers the H∞ norms of the named loads.

    A 1-cosine gust is one cycle of a sine of half its height, and that sine stands for it here. The loads
    count up to the frequency of the gust that sizes the root, where its spectrum has fallen to half.
    """
    setting, channels, plants = problem.setting, problem.setting.channels, {}
    longest = [setting.longest_gust(case) for case in problem.cases.values()]
    omega = math.pi * longest[0].true_airspeed_m_s / problem.sizing_gradient
    band = omega / 4, omega
    for (name, model), gust in zip(problem.reduced.items(), longest, strict=True):
        sines = tg.System([[-2 * omega]], [[omega]], [[gust.amplitude_m_s]])
        weighted = model * tg.append(sines, np.eye(model.shape[1] - 1))
        plants[name] = weighted.standard().renamed(inputs=model.inputs)
    counted = {index: list(plants.values())[index] for index in descent.counted}
    gain = partial(Gain, inputs=0, models=descent.counted)

    def load_goal(bounds: Mapping[str, float], **options: Any) -> Goal:
        fractions = [bound / problem.bounds.without_law[name] for name, bound in bounds.items()]
        norms = [max(tg.linf_norm(plant[name, 0], band) for plant in counted.values()) for name in bounds]
        weight = 1 / (np.multiply(norms, fractions) * math.sqrt(len(fractions)))
        return gain(outputs=list(bounds), weight=weight, band=band, **options)

    lowered = {name: bound for name, bound in problem.bounds.lowered.items() if name in channels.loads}
    goals = [
        load_goal(
            lowered or {name: problem.bounds.without_law[name] for name in channels.stations},
            name="loads to lower",
        )
    ]
    # A norm is only a guide to a peak, and a little slack lets the idle law start within these limits.
    held = {name: bound for name, bound in problem.bounds.held.items() if name in channels.loads}
    goals += [load_goal({name: bound / PEAK_ROOM}, name=name, hard=True) for name, bound in held.items()]
    bounds = actuator_bounds(problem.limits, channels)
    use = [
        gain(outputs=[name], limit=bound, band=(band[0], 8 * omega), name=name, hard=True)
        for name, bound in bounds.items()
    ]
    mixed = partial(
        descent.run, plants, start=descent.idle_law(0.0), iterations=MIXING_ITERATIONS, poles=False
    )
    first = mixed(goals + use).system
    # A sine understates what a gust asks of the actuators. The first law shows by how much.
    if use and (excess := max(_overuse(problem, descent, index, first) for index in counted)) > 1:
        use = [replace(goal, limit=goal.limit / excess) for goal in use]
        first = mixed(goals + use).system
    return descent.run(plants, goals + use, first, math.ceil(problem.design.iterations / 2), poles=True)


def _overuse(problem: DesignProblem, descent: LawDescent, index: int, law: tg.System) -> float:
    """The highest peak of an actuator in one case's gusts, over its bound."""
    setting, case = problem.setting, list(problem.cases.values())[index]
    bounds, rows = actuator_bounds(problem.limits, setting.channels), rows_of(setting.channels)
    gusts = [design_gust(setting.longest_gust(case), gradient) for gradient in setting.gradients]
    runs, outputs = np.repeat(range(len(gusts)), len(bounds)), [rows[name] for name in bounds] * len(gusts)
    peaks = LinearFlights(descent.responses(index, law), law).peaks(gusts, runs, np.array(outputs))[0]
    return float((np.abs(peaks).reshape(len(gusts), -1) / list(bounds.values())).max())
