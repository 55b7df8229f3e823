"""Fixed-order design by nonsmooth descent from several starts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tangentia import Result, Synthesiser, System, as_system
from tangentia.errors import NumericalError, UnsupportedError
from tangentia.numerics import balance_states
from tangentia.plugin import check_integer, check_positive
from tangentia.synthesis import FixedOrder, Gain, Goal, Structure, SynthesisReport, as_goals, check
from tangentia_synthesis._optimiser._attempt import Runner
from tangentia_synthesis._optimiser._objective import Design
from tangentia_synthesis._starts._full_order import SHARPNESSES, model_start
from tangentia_synthesis._starts._pool import Search
from tangentia_synthesis._starts._random import Start, natural_frequencies, random_start
from tangentia_synthesis._starts._supplied import given_start
from tangentia_synthesis._tables import GOALS, STRUCTURES, from_table

# A start that cannot be stabilised is replaced, up to this many draws for each start asked for.
_DRAWS_PER_START, _LEAST_DRAWS = 2, 6
_LOOP_GAINS = (0.01, 1.0, 0.2)


@dataclass(frozen=True, kw_only=True)
class Nonsmooth(Synthesiser):
    """Stabilise, then descend on the worst goal with analytic gradients, from several seeded starts.

    The problem is not convex, so the result is a local optimum: raise `starts` to search more widely. A goal
    or a structure may also be a dict of its options and its "kind".

    Attributes:
        goals: What to achieve: one goal or a list. By default, the least H∞ norm.
        structure: The form of the controller: a `FixedOrder` or a `PID`.
        start: A controller to begin from, fixed factors included. It counts as the first of the starts.
        starts: How many starts race. All take some steps, and the most promising go on.
        iterations: The most steps for one start.
        seconds: A limit on the time. If it is reached, the result depends on the machine's speed.
        tolerance: A descent ends when gamma falls by less than this share in 20 steps.
        seed: Seeds the random starts.
    """

    name = "nonsmooth"

    goals: Goal | Sequence[Goal] | None = None
    structure: Structure = field(default_factory=FixedOrder)
    start: Any = None
    starts: int = 8
    iterations: int = 800
    seconds: float | None = None
    tolerance: float = 1e-4
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "structure", from_table(self.structure, STRUCTURES))
        if self.goals is not None:
            listed = self.goals if isinstance(self.goals, list | tuple) else [self.goals]
            object.__setattr__(self, "goals", tuple(from_table(goal, GOALS) for goal in listed))
        if not isinstance(self.structure, Structure):
            raise UnsupportedError(
                f"structure is {self.structure!r}. Give FixedOrder(...) or PID(...) from tangentia.synthesis."
            )
        check_integer(self.starts, "starts", 1)
        check_integer(self.iterations, "iterations", 1)
        check_integer(self.seed, "seed")
        check_positive(self.tolerance, "tolerance")
        if self.seconds is not None:
            check_positive(self.seconds, "seconds")

    def synthesise(
        self, plants: Sequence[System], n_measurements: int, n_controls: int, order: int
    ) -> Result[SynthesisReport]:
        goals = as_goals(self.goals, len(plants))
        plants = [_balanced(plant.standard()) for plant in plants]
        template = self.structure.template(n_measurements, n_controls, order, plants[0].dt)
        design = Design.of(plants, template)
        search = Search(design, goals, self.tolerance, self.seconds)
        rng = np.random.default_rng(self.seed)
        notes: list[str] = []
        # A wild trial point may overflow. It is then rejected, which is no news to the user.
        with np.errstate(all="ignore"):
            if self.start is not None:
                start, notes = given_start(as_system(self.start).standard(), plants, template, rng)
                search.enter(start)
            search.fill(self._own_starts(design, goals, rng), self.starts)
            search.race(self.iterations)
        finalists = [
            (runner, check(plants, template.controller(runner.best.x), goals))
            for runner in search.finalists()
        ]
        finalists = [(runner, report) for runner, report in finalists if report.loop_stable]
        if not finalists:
            raise NumericalError(_failure(search, order))
        winner, report = min(finalists, key=lambda each: (_worst_hard_value(each[1]), each[1].gamma))
        notes += _shortfalls(report, search, winner) + design.extremes(winner.best.x)
        converged = search.finished and report.feasible
        report = replace(report, converged=converged, iterations=search.iterations, notes=tuple(notes))
        return Result(template.controller(winner.best.x), report)

    def _own_starts(self, design: Design, goals: Sequence[Goal], rng: np.random.Generator) -> Iterator[Start]:
        plants, template = design.plants, design.template
        # Model-based starts aim at the plain norm, so under other goals they only help to stabilise.
        gentlest = () if all(plant.is_stable() for plant in plants) else SHARPNESSES[-1:]
        is_plain = any(
            isinstance(goal, Gain) and goal.outputs is goal.inputs is goal.weight is None for goal in goals
        )
        for sharpness in SHARPNESSES if is_plain else gentlest:
            if start := model_start(plants, template, sharpness, rng):
                yield start
        frequencies = natural_frequencies(plants)
        for draw in range(max(_DRAWS_PER_START * self.starts, _LEAST_DRAWS)):
            # The golden ratio spreads any number of starts evenly over the plants' frequencies.
            frequency = float(np.quantile(frequencies, (0.5 + 0.618034 * draw) % 1, method="nearest"))
            yield random_start(plants, template, frequency, _LOOP_GAINS[draw % len(_LOOP_GAINS)], rng)


def _balanced(plant: System) -> System:
    return plant.with_matrices(*balance_states(plant.A, plant.B, plant.C), plant.D)


def _worst_hard_value(report: SynthesisReport) -> float:
    return max([1.0, *(each.value for each in report.goals if each.hard)])


def _shortfalls(report: SynthesisReport, search: Search, winner: Runner) -> list[str]:
    notes = []
    if not report.feasible:
        worst = max((each for each in report.goals if each.hard), key=lambda each: each.value)
        notes.append(
            f"The hard goal {worst.goal!r} is not met: its value is {worst.value:.4g}, above 1. "
            "Loosen it, or raise the order or `starts`."
        )
    if winner.given_up > 0.01:
        notes.append("Lower values were reached, but they hang on rounding errors, so they were given up.")
    if not search.finished:
        budget = "seconds" if search.out_of_time() else "iterations"
        notes.append(f"It was still improving. Raise `{budget}`, or pass this result as `start`.")
    return notes


def _failure(search: Search, order: int) -> str:
    if search.unmeasured:
        return (
            "A goal gave NaN or infinity at every stable start. Check its value and its gradient on a "
            "tangentia.synthesis.Loop."
        )
    budget = "seconds" if search.out_of_time() else "starts"
    return (
        f"No stabilising controller of order {order} was found: the best decay rate reached is "
        f"{search.best_decay + 0:.3g} /s, and it must be clearly above 0. There may be none of this "
        f"structure. Raise the order or `{budget}`, or give a stabilising `start`."
    )
