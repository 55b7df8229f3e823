"""Fixed-order design by nonsmooth descent from several starts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from tangentia import ModelFamily, Result, Synthesiser, System, as_system
from tangentia.errors import NumericalError, UnsupportedError
from tangentia.families import Basis
from tangentia.plugin import Count, LongRun, NonNegative, Positive, Whole
from tangentia.synthesis import (
    ControllerGain,
    FixedOrder,
    Gain,
    Goal,
    RobustPerformance,
    Structure,
    SynthesisReport,
    as_goals,
)
from tangentia_synthesis._gentle import Softening, TunedLaw
from tangentia_synthesis._optimiser._attempt import Attempt
from tangentia_synthesis._optimiser._objective import LoopFamily, Schedule, balanced, natural_frequencies
from tangentia_synthesis._starts._full_order import RELAXATIONS, full_order_start
from tangentia_synthesis._starts._pool import StartPool
from tangentia_synthesis._starts._random import Start, random_start
from tangentia_synthesis._starts._supplied import given_start, scheduled_start

# A start that cannot be stabilised is replaced, up to this many draws for each start asked for.
_DRAWS_PER_START, _LEAST_DRAWS = 2, 6
# Random starts take these loop gains in turn.
_LOOP_GAINS = (0.01, 1.0, 0.2)
# Steps of the golden ratio spread any number of starts evenly over the plants' frequencies.
_GOLDEN_RATIO = 0.618034
# Giving up more than this fraction of gamma, to return a reliable controller, is noted.
_NOTED_LOSS = 0.01
# The default fraction of gamma that a gentler controller may cost, and of the iterations that it gets.
_GENTLE, _GENTLE_STEPS = 0.005, 0.25


@dataclass(frozen=True, kw_only=True)
class Nonsmooth(Synthesiser):
    """A controller of fixed order and structure, by descent on the worst goal from several starts.

    Use it when the controller must be small or have a given form, when one controller must serve several
    models, or when there are hard limits beside the norm to lower. It needs no regularity of the plants. A
    step costs a few dense eigendecompositions of each closed loop, so first reduce models of more than about
    100 states.

    The starts of a long design use all cores, and Ctrl-C ends it with the best controller so far.

    The problem is not convex, so the result is a local optimum. The steps are:

    1. Take the starts: `start`, then full-order H∞ controllers cut to the order, then random ones.
    2. Move each until every loop is stable.
    3. Descend by sequential quadratic programming on all the high peaks of all goals and models, with a
       quasi-Newton metric. Every start gets 3 % of `iterations`, the best third get 10 %, and the best one
       gets them all.
    4. Measure the best three exactly, and return the best of those.
    5. If it has a huge gain or a barely stable mode, descend on that, with gamma held within `gentle`.

    Attributes:
        goals: What to achieve: a `Goal` or a list of them, such as `Gain`, `Sensitivity`, `DecayRate` and
            `ControllerPoles`. The largest soft value is lowered while the hard ones stay at or below 1. None
            is the H∞ norm. A goal may be a dict of its options and its "kind", as in a pipeline file.
        structure: The form of the controller: `FixedOrder`, `PID` or another `Structure`, or a dict likewise.
            By default, any state-space controller of the order asked for.
        start: A controller to begin from, fixed factors included, in any realisation and of that order or
            less. It is the first of the starts, so with `starts=1` it is refined alone.
        starts: How many stable starts are compared. Raise it to search more widely, or if no stabilising
            controller is found.
        iterations: The most steps of descent for one start. If the best one is still improving after them,
            the result is valid but not `converged`.
        seconds: A limit on the time, or None. If it is reached, the result depends on the machine's speed.
            Over ranges it is for all rounds together. Making one start stable may take longer.
        tolerance: A descent ends when gamma falls by less than this fraction in 20 steps, and a fresh metric
            does little better.
        seed: Seeds the random starts, which follow up to three others. The same seed gives the same
            controller.
        gentle: The fraction of gamma that may be given up to avoid a huge gain or a barely stable mode. By
            default 0.005, or 0 where `start` is refined alone.
        max_gain: A bound on the controller's peak gain. It adds `ControllerGain(limit=..., hard=True)`.
    """

    name = "nonsmooth"
    takes_data = True

    goals: Goal | Sequence[Goal] | None = None
    structure: Structure = field(default_factory=FixedOrder)
    start: Any = None
    starts: Count = 8
    iterations: Count = 800
    seconds: Positive | None = None
    tolerance: Positive = 1e-4
    seed: Whole = 0
    gentle: NonNegative | None = None
    max_gain: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.structure, Mapping):
            object.__setattr__(self, "structure", Structure.from_table(self.structure))
        if self.goals is not None:
            listed = self.goals if isinstance(self.goals, list | tuple) else [self.goals]
            goals = (Goal.from_table(each) if isinstance(each, Mapping) else each for each in listed)
            object.__setattr__(self, "goals", tuple(goals))
        if not isinstance(self.structure, Structure):
            raise UnsupportedError(
                f"structure is {self.structure!r}. Give FixedOrder(...) or PID(...) from tangentia.synthesis."
            )

    def synthesise(
        self, plants: Sequence[System], n_measurements: int, n_controls: int, order: int
    ) -> Result[SynthesisReport]:
        template = self.structure.template(n_measurements, n_controls, order, plants[0].dt)
        return self._tuned(LoopFamily.of([balanced(plant) for plant in plants], template))

    def synthesise_scheduled(
        self, plants: ModelFamily, n_measurements: int, n_controls: int, order: int, basis: Basis
    ) -> Result[SynthesisReport]:
        template = self.structure.template(n_measurements, n_controls, order, plants.dt)
        if template.n_angles:
            raise UnsupportedError(
                "A tuned filter cannot be scheduled. Fix its parameters, or drop `schedule`."
            )
        scaled = plants.map(balanced)
        models = [scaled.at(**each) for each in scaled.cover()]
        return self._tuned(LoopFamily.of(models, template, Schedule(basis, scaled)))

    def _tuned(self, family: LoopFamily) -> Result[SynthesisReport]:
        with LongRun() as run:
            return self._tuned_in(run, family)

    def _tuned_in(self, run: LongRun, family: LoopFamily) -> Result[SynthesisReport]:
        goals = as_goals(self.goals, len(family.plants))
        if self.max_gain is not None:
            goals += (ControllerGain(limit=self.max_gain, hard=True, models=family.with_own_controller),)
        pool = StartPool(family, goals, self.tolerance, self.seconds, run)
        rng = np.random.default_rng(self.seed)
        notes: list[str] = []
        # A trial point that overflows is rejected, so it needs no warning.
        with np.errstate(all="ignore"):
            starts = self._own_starts(family, goals, rng)
            if self.start is not None:
                start, notes = self._given_start(family, rng)
                starts = chain([start], starts)
            pool.fill(starts, self.starts)
            pool.descend(self.iterations)
        measured = [(each, family.checked(each.best.x, goals)) for each in pool.shortlist()]
        stable = [(attempt, report) for attempt, report in measured if report.loop_stable]
        if not stable:
            raise NumericalError(_failure(pool, family.template.order))
        chosen, report = min(stable, key=lambda each: (_worst_hard_value(each[1]), each[1].gamma))
        notes += _shortfalls(report, pool.given_up_for(chosen))
        if not (pool.finished or run.interrupted()):
            budget = "seconds" if pool.out_of_time() else "iterations"
            notes.append(f"It was still improving. Raise `{budget}`, or pass this result as `start`.")
        design = TunedLaw(family, chosen.best.x, report)
        if not family.data:  # data have no poles to keep clear, and their band bounds the gain
            run.show(f"best gamma {report.gamma:.5g}, seeking a gentler controller")
            design, traded = self._gentlest(design, goals, pool, chosen)
            report, notes = design.report, notes + traded + design.notes()
        converged = pool.finished and report.feasible and not run.interrupted()
        settings = {} if family.schedule else self.structure.settings_for_report(family.template, design.x)
        report = replace(
            report,
            settings=settings,
            converged=converged,
            iterations=pool.iterations,
            notes=(*notes, *report.notes),
        )
        return Result(family.controller(design.x), report)

    def _given_start(self, family: LoopFamily, rng: np.random.Generator) -> tuple[Start, list[str]]:
        start = self.start.system if isinstance(self.start, Result) else self.start
        if isinstance(start, ModelFamily):
            return scheduled_start(start, family, rng)
        return given_start(as_system(start).standard(), family.plants, family.template, rng)

    def _gentlest(
        self, best: TunedLaw, goals: Sequence[Goal], pool: StartPool, chosen: Attempt
    ) -> tuple[TunedLaw, list[str]]:
        refines = self.start is not None and self.starts == 1
        allowance = _GENTLE * (not refines) if self.gentle is None else self.gentle
        if not allowance:
            return best, []
        steps = math.ceil(_GENTLE_STEPS * self.iterations)
        with np.errstate(all="ignore"):
            return Softening(goals, allowance, chosen.scales, steps, pool.out_of_time).gentlest(best)

    def _own_starts(
        self, family: LoopFamily, goals: Sequence[Goal], rng: np.random.Generator
    ) -> Iterator[Start]:
        plants, template = family.plants, family.template
        # Full-order starts aim at the plain norm, which bounds μ. For other goals they help to stabilise.
        most_relaxed = () if all(plant.is_stable() for plant in plants) else RELAXATIONS[-1:]
        is_plain = any(
            isinstance(goal, RobustPerformance)
            or (isinstance(goal, Gain) and goal.outputs is goal.inputs is goal.weight is None)
            for goal in goals
        )
        for relaxation in RELAXATIONS if is_plain else most_relaxed:
            if start := full_order_start(plants, template, relaxation, rng):
                yield start
        frequencies = natural_frequencies(plants)
        for draw in range(max(_DRAWS_PER_START * self.starts, _LEAST_DRAWS)):
            frequency = float(np.quantile(frequencies, (0.5 + _GOLDEN_RATIO * draw) % 1, method="nearest"))
            yield random_start(plants, template, frequency, _LOOP_GAINS[draw % len(_LOOP_GAINS)], rng)


def _worst_hard_value(report: SynthesisReport) -> float:
    return max([1.0, *(each.value for each in report.goals if each.hard)])


def _shortfalls(report: SynthesisReport, given_up: float) -> list[str]:
    notes = []
    if not report.feasible:
        worst = max((each for each in report.goals if each.hard), key=lambda each: each.value)
        notes.append(
            f"The hard goal {worst.goal!r} is not met: its value is {worst.value:.4g}, above 1. "
            "Loosen it, or raise the order or `starts`."
        )
    if given_up > _NOTED_LOSS:
        notes.append("Lower values were reached, but they depend on rounding errors, so they were given up.")
    return notes


def _failure(pool: StartPool, order: int) -> str:
    if pool.goal_not_finite:
        return (
            "A goal gave NaN or infinity at every stable start. Check its value and its gradient on a "
            "tangentia.synthesis.Loop."
        )
    if pool.doubt:
        return f"No controller was found that the data show to be stable. Of the last one: {pool.doubt}"
    budget = "seconds" if pool.out_of_time() else "starts"
    return (
        f"No stabilising controller of order {order} was found: the best decay rate reached is "
        f"{pool.best_decay + 0:.3g} /s, and it must be clearly above 0. There may be none of this "
        f"structure. Raise the order or `{budget}`, or give a stabilising `start`."
    )
