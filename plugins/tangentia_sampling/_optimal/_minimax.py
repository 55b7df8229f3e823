"""The default discretiser: the controller of least e∞ among those that are fit to close a loop."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.numerics import CANCELLED, Array
from tangentia.plugin import (
    Count,
    Flag,
    FrequencyBand,
    NonNegative,
    check_positive,
    find_method,
)
from tangentia_sampling._approximation._sampling_problem import SamplingProblem
from tangentia_sampling._approximation._shortfall import FULL_PROTECTION, shortfall
from tangentia_sampling._controller._parts import ControllerParts
from tangentia_sampling._controller._surrogate import controller_parts
from tangentia_sampling._optimal._choice import RatedLaw, best_law, rated_law
from tangentia_sampling._optimal._fitted_outputs import is_as_close, with_fitted_outputs
from tangentia_sampling._optimal._floor import error_floor, nyquist_floor
from tangentia_sampling._optimal._guard import LIMIT_MET, guards
from tangentia_sampling._optimal._in_loop import PlantInLoop
from tangentia_sampling._optimal._minimax_search import MinimaxSearch
from tangentia_sampling._optimal._starting_laws import starts
from tangentia_sampling._rule import substituted
from tangentia_sampling._scheduled import sampled_families

# A step costs the cube of the number of parameters.
_MOST_PARAMETERS = 2000
_HIGHEST_ORDER = 120
# The fractions of the local gain at which an error is worth a warning: where it is protected, and elsewhere.
_NOTICEABLE, _GROSS = 0.1, 0.5
# No further step is worth taking within this factor of the floor, or below this error in a band.
_NEAR_FLOOR, _NEGLIGIBLE = 1.05, 1e-3
# A note says so if protection raises e∞ by more than this factor and this amount.
_NOTABLE_COST, _NOTABLE_ERROR = 1.1, 1e-4
# A floor may pass the error by this factor through its own grid.
_FLOOR_PRECISION = 1.001


@dataclass(frozen=True, kw_only=True)
class Optimal(tg.Discretiser):
    """The controller of least e∞ among those of the given order that act like K in a loop.

    Relative to the gain at each frequency and in each direction, it is at least as close to the controller as
    Tustin's controller is, or a warning says where it is not. Given the plant, it is chosen in the sampled
    loop.

    Integrators, zeros at the origin and unstable poles are carried over exactly; the other poles are stable,
    and come near the unit circle only where the continuous controller has one. The report's floor is the
    error that no order can beat. It counts `delay`, `weight` and `feedthrough`, and is 0 for a band that ends
    below the Nyquist frequency. For an unstable K it allows any residues at the unstable poles, so it may not
    be attainable.

    The default order is that of the controller, plus one for each derivative and for each started period of
    each delay. For data or a function of s, it is that of a rational model, up to 20. Poles that are carried
    over count towards it, and are refused at or past the Nyquist frequency. At most 120 states are fitted,
    and at most 2000 / (inputs + outputs).

    A `ModelFamily` must keep its states from point to point. It gets those of Tustin's rule, and only C and D
    are fitted, if that is closer at every frequency. Of the options, it takes `band`, `weight` and `delay`.

    Attributes:
        band: (low, high) in rad/s. Only the error there is minimised.
        weight: A SISO system or function of s, or a list of (rad/s, weight) pairs, that multiplies the error.
        gain_limit: With a band or a weight, the most that the gain may be, over the highest gain that the
            continuous controller has on the same side of the band.
        static_gain: Whether the gain at ω = 0 is kept exactly.
        feedthrough: Set it to False for D = 0, so that the output can be computed a period ahead. The default
            order then grows by the rank of the controller's own feedthrough.
        delay: A computing delay in seconds to make up for. It is in the loop, and not in the result.
        protect: The fraction of the Nyquist frequency below which the error stays within Tustin's. With 0 the
            result is the plain minimax controller, whose error at the Nyquist frequency may spread to ω = 0.
        rivals: Other discretisers to start from. A rival's controller is returned if it is protected and
            better.
        max_iterations: The most steps of each descent.
        source_realiser: Makes a rational model of a controller that has delays or no matrices.
        noisy_realiser: Takes its place for a table that the first cannot follow to six digits.
    """

    name = "optimal"
    takes_families = True

    band: FrequencyBand | None = None
    weight: Any = None
    gain_limit: float = 2.0
    static_gain: Flag = False
    feedthrough: Flag = True
    delay: NonNegative = 0.0
    protect: float = FULL_PROTECTION
    rivals: tuple[Any, ...] = ()
    max_iterations: Count = 100
    source_realiser: Any = "loewner"
    noisy_realiser: Any = "stable-fit"

    def __post_init__(self) -> None:
        super().__post_init__()
        if check_positive(self.gain_limit, "gain_limit") < 1:
            raise InputError(f"gain_limit is {self.gain_limit!r}. Give a factor of 1 or more.")
        if check_positive(self.protect, "protect", or_zero=True) > FULL_PROTECTION:
            raise InputError(
                f"protect is {self.protect!r}. Give a fraction of the Nyquist frequency, 0 to 0.5."
            )
        if not isinstance(self.rivals, list | tuple) or self.name in self.rivals:
            raise InputError(f'rivals is {self.rivals!r}. Give a list of other discretisers, as ["tustin"].')

    @property
    def remedies(self) -> dict[str, str]:
        return super().remedies | {
            "static gain": "Raise the order." if self.static_gain else "static_gain=True keeps it.",
            "loop": "Give any derivative a filter, leave out any order, band or weight, or sample faster.",
        }

    def discretise(self, source: Any, dt: float, order: int | None) -> tg.Result:
        if isinstance(source, tg.ModelFamily):
            return self._scheduled(source, dt, order)
        return self._designed(source, self._parts(source, dt), dt, order, None)

    def discretise_in_loop(
        self, source: tg.FrequencyDataSource, dt: float, order: int | None, plant: tg.System | tg.DelaySystem
    ) -> tg.Result:
        parts = self._parts(source, dt)
        return self._designed(source, parts, dt, order, PlantInLoop(plant, parts, dt, self.delay))

    def _scheduled(self, family: tg.ModelFamily, dt: float, order: int | None) -> tg.Result:
        measure = {"band": self.band, "weight": self.weight, "delay": self.delay}
        if replace(self, band=None, weight=None, delay=0.0) != type(self)():
            raise InputError(
                f"For a family, {self.name} takes only {', '.join(measure)}. Leave the other options out."
            )
        tustin = partial(substituted, dt=dt, step=dt, weight=0.5)

        def fitted(member: tg.System) -> tg.System:
            return with_fitted_outputs(member, tustin(member), self.delay)

        plain, led = sampled_families(family, order, [tustin, fitted], **measure)
        gains = led.report.error < plain.report.error
        return led if gains and is_as_close(family, led.system, plain.system, self.delay) else plain

    def _parts(self, source: tg.FrequencyDataSource, dt: float) -> ControllerParts:
        return controller_parts(source, dt, self.source_realiser, self.noisy_realiser)

    def _designed(
        self,
        source: tg.FrequencyDataSource,
        parts: ControllerParts,
        dt: float,
        order: int | None,
        loop: PlantInLoop | None,
    ) -> tg.Result:
        problem = self._problem(source, parts, dt, order, loop.angles() if loop else np.zeros(0))
        rivals, notes = self._rivals(source, problem)
        limits = [problem.gain_limit(self.gain_limit, everywhere=self.weight is not None)]
        search = MinimaxSearch(problem, [limit for limit in limits if len(limit.points)], self.max_iterations)
        # 1. Bring each start near to the least e∞, keep the best, and find the floor.
        fits = starts(problem, [problem.tustin, *(rival.system for rival in rivals)])
        plain = search.rough(fits, nyquist_floor(problem))
        floor = error_floor(problem, plain)
        # 2. Minimise e∞ within the limits that keep it as close to K as Tustin's.
        best, guard = best_law(search, plain, fits, floor, guards(problem, self.protect), rivals)
        # 3. Given the plant, move the controller within those limits until its sampled loop is robust.
        if loop:
            best = loop.best_law(search, best, fits, guard)
        broken = any(limit.largest(problem.fitted_part(best.system)) > LIMIT_MET for limit in search.limits)
        enough = _NEAR_FLOOR * floor if problem.is_whole_axis else _NEGLIGIBLE
        converged = search.converged or best.report.error <= enough
        notes += self._notes(best, search.error(plain))
        notes += ("The gain limit is not met. Raise the order or gain_limit.",) * broken
        notes += ("Raise max_iterations, or lower the order.",) * (not converged)
        notes += ("The search stopped at max_iterations, with little left to gain.",) * (
            converged and not search.converged
        )
        departure = self._departure(problem, best.system, in_loop=loop is not None)
        # A lowered order must depart somewhere, and with a plant the margins say whether that matters.
        is_judged = loop is not None and problem.is_reduced
        report = replace(
            best.report,
            iterations=search.steps,
            converged=converged and not broken,
            notes=problem.notes + best.report.notes + notes + departure,
            cautions=parts.cautions + best.report.cautions + departure * (not is_judged),
            weak_spots=problem.weak_spots,
        )
        return tg.Result(best.system, _with_floor(report, floor, nyquist_floor(problem)))

    def _notes(self, best: RatedLaw, least: float) -> tuple[str, ...]:
        """What kept the error from being lower than it is, given the `least` without protection."""
        notes = []
        if best.report.method:
            notes.append(
                f"No fit of this order does better than {best.report.method}, so this is its result."
            )
        if self.protect and best.report.error > _NOTABLE_COST * least + _NOTABLE_ERROR:
            notes.append(
                f"The error could be about {least:.2g} with protect=0, but the result might then act "
                "less like the controller in its loop."
            )
        return tuple(notes)

    def _departure(self, problem: SamplingProblem, law: tg.System, *, in_loop: bool) -> tuple[str, ...]:
        """A sentence on where the result is worse than Tustin's and what mends that, if it is anywhere."""
        if found := shortfall(problem, law, self.protect, _NOTICEABLE):
            if in_loop:
                return (f"{found.text} It was chosen for its margins. Raise the order, or sample faster.",)
            return (
                f"{found.text} Raise the order, or pass plant= to have the controller judged in its loop.",
            )
        if found := shortfall(problem, law, FULL_PROTECTION, _GROSS):
            return (f"{found.text} Leave protect at {FULL_PROTECTION} if the controller is to close a loop.",)
        return ()

    def _problem(
        self,
        source: tg.FrequencyDataSource,
        parts: ControllerParts,
        dt: float,
        order: int | None,
        angles: Array,
    ) -> SamplingProblem:
        measure = tg.DiscretisationMeasure(source, dt, self.band, weight=self.weight, delay=self.delay)
        if order is None and not self.feedthrough:
            # What was passed straight through now has to wait in a state.
            order = parts.order + int(np.linalg.matrix_rank(parts.regular.split_polynomial()[1][0]))
        free = parts.free_order(order)
        if free > _HIGHEST_ORDER or free * sum(source.shape) > _MOST_PARAMETERS:
            highest = min(_HIGHEST_ORDER, _MOST_PARAMETERS // sum(source.shape))
            raise InputError(
                f"optimal fits up to {highest} states to a controller of this shape, not {free}. "
                'Give a lower order, or use method="tustin". To sample a plant, use method="zoh".'
            )
        options = {"static_gain": self.static_gain, "feedthrough": self.feedthrough}
        angles = np.append(angles, self.protect * math.pi)
        return SamplingProblem(parts, measure, dt, order, **options, delay=self.delay, angles=angles)

    def _rivals(
        self, source: tg.FrequencyDataSource, problem: SamplingProblem
    ) -> tuple[list[RatedLaw], tuple[str, ...]]:
        """The other methods' controllers, at the order asked for if they can, and a note of each failure."""
        laws, notes = [], []
        for rival in (find_method(tg.Discretiser, each) for each in self.rivals):
            for order in (problem.order + problem.kept.order, None):
                try:
                    law = rival.discretise(source, problem.kept.dt, order).system
                except (InputError, NumericalError, np.linalg.LinAlgError) as error:
                    notes += [f"The rival {rival.name} failed: {error}"] * (order is None)
                else:
                    laws.append(rated_law(problem, law, rival.name))
                    break
        return laws, tuple(notes)


def _with_floor(report: tg.DiscretisationReport, floor: float, sure: float) -> tg.DiscretisationReport:
    """The report with its floor. One above the error is said to be wrong, and gives way to the `sure` one."""
    if floor <= _FLOOR_PRECISION * report.error + CANCELLED:
        return replace(report, floor=min(floor, report.error))
    report = replace(report, floor=min(sure, report.error))
    text = f"The floor came out as {floor:.4g}, above the error, so a lower bound is given in its place."
    if report.estimated and floor > 2 * report.error:
        text += " Between the table's frequencies the error may be that large. Give a denser table."
        return replace(report, cautions=(*report.cautions, text))
    return replace(report, notes=(*report.notes, text))
