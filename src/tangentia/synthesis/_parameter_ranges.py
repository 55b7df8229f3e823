"""Plants that depend on parameters: the search for the worst of them, and a design that is tuned on it."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg

from tangentia._base._long_run import LongRun
from tangentia.adapters import as_source
from tangentia.errors import InputError, NumericalError
from tangentia.families import Basis, ModelFamily
from tangentia.families._box import Box, Ranges, point_label
from tangentia.families._family import family_in
from tangentia.numerics import Array
from tangentia.synthesis._goal_values import SynthesisReport
from tangentia.synthesis._goals._goal import Goal
from tangentia.synthesis._uncertain_plant import opened
from tangentia.synthesis._verification import as_goals, check
from tangentia.systems import System
from tangentia.systems._results import Result, Row
from tangentia.systems._uncertain import UncertainSystem

# The ranges are covered by this many points for each parameter.
_POINTS_PER_PARAMETER = 16
# A design begins with all of so few samples, since a second round would cost more than they do.
_FEW_SAMPLES = 8
# For each goal this many of the worst points, at least this far apart in the unit members, are refined.
_REFINED, _APART = 2, 0.2
# A refinement halves its step from the first fraction of each range to the second, within this many polls.
_FIRST_STEP, _LAST_STEP, _MOST_POLLS = 1 / 16, 5e-4, 40
# A design is done once the search raises its gamma by less than this fraction, or after this many rounds.
_SETTLED, _MOST_ROUNDS = 0.005, 20

Point = tuple[float, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class WorstCaseReport(SynthesisReport):
    """A report over ranges of parameters. Its models are the worst that were found, named by their values.

    Attributes:
        parameters: The worst case: one with an unstable loop, else a missed hard goal, else that of `gamma`.
        searched: How many plants the search tried on this controller.
    """

    parameters: dict[str, float] = field(default_factory=dict)
    searched: int = 0

    def details(self) -> list[Row]:
        return [*super().details(), ("worst case", point_label(self.parameters))]


def worst_case(
    plant: Callable[..., Any] | ModelFamily | UncertainSystem,
    ranges: Ranges | None = None,
    controller: Any = None,
    goals: Goal | Sequence[Goal] | None = None,
) -> WorstCaseReport:
    """Search ranges of parameters for the plants on which a controller does worst.

    It tries the centre, the corners and a Sobol sequence, and then climbs from the worst points of each goal
    and of the decay rate. That is a search, not a proof: the true worst case is at least as bad.

    Args:
        plant: A function that takes the parameters as keywords, and returns a plant that `check` takes.
            Or a `ModelFamily` or an `UncertainSystem`, as in `worst_case(family, controller=K)`.
        ranges: For a function, (low, high) of each parameter, by name.
        controller: The controller u = K y, which may be scheduled.
        goals: What to measure. By default, the H∞ norm.

    Returns:
        What `check` gives on the worst plant of each goal, with the worst `parameters` of all.

    Raises:
        InputError: A range is not usable, a goal names `models`, or as in `check`.
        UnsupportedError: `plant` is not a function, or as in `check`.
    """
    started = time.perf_counter()
    if isinstance(plant, UncertainSystem):
        plant, goals = opened(plant, goals)
    family = family_of(plant, ranges)
    if family is None or controller is None:
        raise InputError("Give a function with its ranges, or a ModelFamily, and then controller=K.")
    search = _CaseSearch(_Cases(family), controller, _on_every_model(goals))
    return replace(search.report(search.worst_points()), seconds=time.perf_counter() - started)


def family_of(plants: Any, ranges: Ranges | None) -> ModelFamily | None:
    if ranges is not None and family_in(plants):
        raise InputError(
            "A ModelFamily has its own ranges. Leave them out, and name what follows: controller=K."
        )
    if ranges is None:
        return family_in(plants)
    given = ModelFamily(plants, ranges)

    def named_alike(**values: float) -> Any:
        """Unlike a family's members, these plants may each name their signals in their own way."""
        return as_source(given._model_at(**values)).renamed(inputs=given.inputs, outputs=given.outputs)

    return ModelFamily(named_alike, given.ranges)


class _Round(NamedTuple):
    """A design on some cases, its report over the ranges, and the new cases on which it does worse."""

    tuned: Result
    found: WorstCaseReport
    beyond: list[Point]

    def rank(self) -> tuple[float, float, bool, float]:
        growth, missed, gamma = _badness(self.found)
        return growth, missed, bool(self.beyond), gamma


class DesignOnCases(Protocol):
    """A design on some cases. With `alone`, it refines `start`, without the usual search."""

    def __call__(self, cases: ModelFamily, start: Any, alone: bool = False, *, seconds: float) -> Result: ...


def tuned_over(
    family: ModelFamily,
    basis: Basis | None,
    goals: Any,
    design: DesignOnCases,
    deadline: float,
    fixed: Result[WorstCaseReport] | None = None,
) -> Result[WorstCaseReport]:
    """Design on a few cases; then add the worst that are found, and go on from the last controller.

    All starts are compared twice: on the first cases, and on those at which gamma has settled. The other
    rounds only refine, since each new start would be at its worst in new places. A round may take a third of
    the time that is left. Once that has run out, rounds go on only until one is stable over the ranges.
    """
    started, members, goals = time.perf_counter(), _Cases(family), _on_every_model(goals)
    cases = first_cases = members.first(basis)
    iterations, alone, n_comparisons = 0, False, 0
    rounds: list[_Round] = []
    start, best_gamma = fixed and fixed.system, ""
    with LongRun() as run:
        for count in range(1, _MOST_ROUNDS + 1):
            run.show(f"round {count}{best_gamma}")
            tuned = _redesigned(design, members.samples(cases), start, fixed, deadline, alone=alone)
            iterations += tuned.report.iterations
            n_comparisons += not alone
            run.show(f"round {count}{best_gamma}; searching for worse cases")
            search, began = _CaseSearch(members, tuned.system, goals), time.perf_counter()
            rounds.append(latest := _searched(search, tuned, cases, goals))
            best = min(rounds, key=_Round.rank)
            is_stable = any(each.found.loop_stable for each in rounds)
            best_gamma = f", best gamma over the ranges {best.found.gamma:.5g}" * is_stable
            # The next round needs as long for its search. Until one is stable, so do a last and its check.
            now = time.perf_counter()
            is_late = run.interrupted() or now + (1 if is_stable else 3) * (now - began) > deadline
            has_settled = latest.found.gamma <= (1 + _SETTLED) * tuned.report.gamma or not latest.beyond
            compares = has_settled and n_comparisons == 1 and len(cases) > len(first_cases)
            if not (latest.beyond or compares) or (is_late and is_stable):
                break
            cases, deadline = cases + latest.beyond, now if is_late else deadline
            # With no time to tune, a stable plant is safest with no feedback.
            no_feedback = System.static(np.zeros(tuned.system.shape), dt=family.dt)
            is_safe = is_late and check(members.samples(cases), no_feedback, goals).loop_stable
            start, alone = no_feedback if is_safe else tuned.system, is_late or not compares
    tuned, found, beyond = best
    if found.loop_stable is False:
        raise NumericalError(
            f"No controller was found that is stable over the ranges: after {len(rounds)} rounds the loop is "
            f"unstable at {point_label(found.parameters)}. Narrow the ranges, or raise the order."
        )
    searched = {each.goal for each in found.goals}  # the method may have added goals of its own
    unsettled = f"After {len(rounds)} rounds the search still found worse cases. Pass this result as `start`."
    gained = (
        [f"Without a schedule, gamma is {fixed.report.gamma:.4g}."] if fixed and fixed.report.feasible else []
    )
    report = replace(
        found,
        goals=(*found.goals, *(each for each in tuned.report.goals if each.goal not in searched)),
        method=tuned.report.method,
        converged=tuned.report.converged and not beyond,
        iterations=iterations,
        notes=(*tuned.report.notes, *gained, *[unsettled] * bool(beyond), *found.notes),
        seconds=time.perf_counter() - started + (fixed.report.seconds if fixed else 0.0),
    )
    return Result(tuned.system, report)


def _searched(search: "_CaseSearch", tuned: Result, cases: list[Point], goals: Sequence[Goal]) -> _Round:
    worst, level = search.worst_points(cases), (1 + _SETTLED) * tuned.report.gamma
    missed = max([1.0, *(each.value for each in tuned.report.goals if each.hard)])
    allowed = [(1 + _SETTLED * (missed > 1)) * missed if goal.hard else level for goal in goals]
    beyond = [point for point in worst if point not in cases and (search.values(point)[:-1] > allowed).any()]
    return _Round(tuned, search.report(cases + worst), beyond)


def _redesigned(
    design: DesignOnCases,
    plants: ModelFamily,
    start: Any,
    fixed: Result | None,
    deadline: float,
    *,
    alone: bool,
) -> Result:
    """A schedule that falls behind the `fixed` design begins again from that, so that it ends no worse."""

    def run(start: Any, alone: bool = False) -> Result:
        return design(plants, start, alone, seconds=(deadline - time.perf_counter()) / 3)

    tuned = None
    if alone:
        with suppress(NumericalError):  # other starts may be stable on the new case
            start = (tuned := run(start, alone)).system
    if not (tuned and tuned.report.feasible):
        tuned = run(start)
    is_behind = fixed and start is not fixed.system and _badness(fixed.report) < _badness(tuned.report)
    return run(fixed.system) if fixed and is_behind else tuned


def _on_every_model(goals: Any) -> tuple[Goal, ...]:
    listed = as_goals(goals, n_models=np.iinfo(int).max)
    if any(goal.models is not None for goal in listed):
        raise InputError("A goal names `models`, but in a family the plants have no positions. Leave it out.")
    return listed


def _badness(report: SynthesisReport) -> tuple[float, float, float]:
    growth = 1 - (report.decay_rate or 0.0) if report.loop_stable is False else 0.0
    return growth, max([1.0, *(each.value for each in report.goals if each.hard)]), report.gamma


class _Cases:
    """The members of a family: by their place in the unit box or, if it has only samples, by position."""

    def __init__(self, family: ModelFamily) -> None:
        self.family, self._samples, self._box = family, family.samples, Box(family.ranges)

    @property
    def is_continuous(self) -> bool:
        return self._samples is None

    def parameters(self, point: Point) -> dict[str, float]:
        return self._box.values(point) if self._samples is None else self._samples[int(point[0])]

    def samples(self, points: Sequence[Point]) -> ModelFamily:
        values = [self.parameters(point) for point in dict.fromkeys(points)]
        columns = {name: [each[name] for each in values] for name in self.family.ranges}
        return ModelFamily.from_samples([self.family.at(**each) for each in values], columns)

    def cover(self) -> list[Point]:
        if self._samples is None:
            return self._box.cover(_POINTS_PER_PARAMETER)
        return [(float(index),) for index in range(len(self._samples))]

    def first(self, basis: Basis | None) -> list[Point]:
        """The centre, and for a schedule the fewest others that settle it, far apart."""
        points = self.cover()
        if self._samples is not None and len(points) <= _FEW_SAMPLES:
            return points
        values = [self.parameters(each) for each in points]
        pivots = [] if basis is None else linalg.qr(basis.terms(values).T, pivoting=True)[2][: len(basis)]
        return [points[index] for index in dict.fromkeys([values.index(self.family.centre), *pivots])]


class _CaseSearch:
    """One controller, measured once at each point that is asked for."""

    def __init__(self, members: _Cases, controller: Any, goals: Sequence[Goal]) -> None:
        self._members, self._controller, self._goals = members, controller, goals
        self._checks: dict[Point, SynthesisReport] = {}

    def values(self, point: Point) -> Array:
        """The value of each goal, and then the rate at which the slowest mode grows."""
        if point not in self._checks:
            self._checks[point] = check(self._members.samples([point]), self._controller, self._goals)
        report = self._checks[point]
        return np.array([*(each.value for each in report.goals), -(report.decay_rate or 0.0)])

    def worst_points(self, known: Sequence[Point] = ()) -> list[Point]:
        """The worst point of each goal, or the most unstable one alone."""
        for point in [*known, *self._members.cover()]:
            self.values(point)
        for criterion in (-1, *range(len(self._goals))):
            # A goal on the controller alone is the same everywhere, and has no slope to climb.
            varies = len({self.values(point)[criterion] for point in self._checks}) > 1
            for start in self._starts(criterion) if self._members.is_continuous and varies else ():
                self._climb(start, criterion)
            if any(report.loop_stable is False for report in self._checks.values()):
                return self._starts(-1)[:1]
        return list(dict.fromkeys(self._starts(criterion)[0] for criterion in range(len(self._goals))))

    def report(self, points: Sequence[Point]) -> WorstCaseReport:
        found = check(self._members.samples(points), self._controller, self._goals)
        told = {each.name: getattr(found, each.name) for each in fields(found)}
        caveat = (
            f"The worst case comes from a search of {len(self._checks)} plants in the ranges. It is not a "
            "proof: a worse one may lie between them."
            if self._members.is_continuous
            else f"It holds at the {len(self._checks)} samples. To search between them, call tg.realise."
        )
        rates = [each.decay_rate for each in self._checks.values() if each.decay_rate is not None]
        told |= {"estimated": True, "notes": (*found.notes, caveat), "decay_rate": min(rates, default=None)}
        worst = max(points, key=lambda point: _badness(self._checks[point]))
        return WorstCaseReport(**told, parameters=self._members.parameters(worst), searched=len(self._checks))

    def _starts(self, criterion: int) -> list[Point]:
        starts: list[Point] = []
        for point in sorted(self._checks, key=lambda point: -self.values(point)[criterion]):
            if len(starts) < _REFINED and all(math.dist(point, other) >= _APART for other in starts):
                starts.append(point)
        return starts

    def _climb(self, point: Point, criterion: int) -> None:
        """A compass search, which needs no gradient and stops exactly on the faces of the box."""
        step, directions = _FIRST_STEP, np.vstack([np.eye(len(point)), -np.eye(len(point))])
        for _ in range(_MOST_POLLS):
            polled = [point, *map(tuple, np.clip(point + step * directions, 0.0, 1.0).tolist())]
            best = max(polled, key=lambda each: self.values(each)[criterion])
            point, step = best, step / 2 if best == point else step
            if step < _LAST_STEP:
                return
