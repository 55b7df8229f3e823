"""Fixed-order design by nonsmooth descent from several starts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tangentia import Result, Synthesiser, System, as_system
from tangentia.errors import NumericalError, UnsupportedError
from tangentia.numerics import Array, balance_states
from tangentia.plugin import check_integer, check_positive, progress
from tangentia.synthesis import FixedOrder, Goal, Structure, SynthesisReport, as_goals, check
from tangentia_synthesis._given_start import given_start
from tangentia_synthesis._model_starts import SHARPNESSES, model_start
from tangentia_synthesis._problems import Design
from tangentia_synthesis._search import Runner, Search
from tangentia_synthesis._starts import Start, natural_frequencies, random_start

# A start that cannot be stabilised is replaced, up to this many draws for each start asked for.
_DRAWS_PER_START = 2


@dataclass(frozen=True, kw_only=True)
class Nonsmooth(Synthesiser):
    """Stabilise, then descend on the worst goal with analytic gradients, from several seeded starts.

    The problem is not convex, so the result is a local optimum: raise `starts` to search more widely.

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
    iterations: int = 1000
    seconds: float | None = None
    tolerance: float = 1e-4
    seed: int = 0

    def __post_init__(self) -> None:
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
        frequencies = natural_frequencies(plants)
        design = Design(plants, template, 1e6 * frequencies[-1] if not template.dt else 1e6)
        least_decay = max(1e-7 * frequencies[0], 1e-10 * frequencies[-1])
        search = Search(design, goals, least_decay, self.tolerance, self.seconds)
        rng, notes = np.random.default_rng(self.seed), []
        with np.errstate(all="ignore"):
            if self.start is not None:
                start, notes = given_start(as_system(self.start).standard(), plants, template, rng)
                search.enter(start)
            wanted = self.starts
            for start in self._model_starts(design, rng):
                if len(search.runners) < wanted and not search.out_of_time(0.1):
                    search.enter(start)
            for start in progress(self._random_starts(design, frequencies, rng), "stabilising"):
                if len(search.runners) == self.starts or search.out_of_time(0.2 if search.runners else 1.0):
                    break
                search.enter(start)
            search.race(self.iterations)
        for runner in sorted(search.runners, key=Runner.rank):
            controller = template.controller(runner.best.x)
            report = check(plants, controller, goals)
            if report.loop_stable:
                return Result(controller, self._completed(report, search, runner, notes))
        raise NumericalError(
            f"No stabilising controller of order {order} was found: the best decay rate reached is "
            f"{search.best_decay:.3g} /s, and it must be above 0. There may be none of this structure. Raise "
            f"the order, {'seconds' if search.out_of_time() else 'starts'}, or give a stabilising start."
        )

    def _model_starts(self, design: Design, rng: np.random.Generator) -> Iterator[Start]:
        # They aim at the plain norm, so under other goals they only help to stabilise.
        needed = SHARPNESSES[-1:] * (not all(plant.is_stable() for plant in design.plants))
        for sharpness in SHARPNESSES if self.goals is None else needed:
            if start := model_start(design.plants, design.template, sharpness, rng):
                yield start

    def _random_starts(self, design: Design, frequencies: Array, rng: np.random.Generator) -> Iterator[Start]:
        for draw in range(_DRAWS_PER_START * self.starts):
            # The golden ratio spreads any number of starts evenly over the plants' frequencies.
            frequency = float(np.quantile(frequencies, (0.5 + 0.618034 * draw) % 1, method="nearest"))
            gain = (0.01, 1.0, 0.2)[draw % 3]
            yield random_start(design.plants, design.template, frequency, gain, rng)

    def _completed(
        self, report: SynthesisReport, search: Search, winner: Runner, notes: list[str]
    ) -> SynthesisReport:
        unmet = [each for each in report.goals if each.hard and each.value > 1]
        if unmet:
            worst = max(unmet, key=lambda each: each.value)
            notes.append(
                f"The hard goal {worst.goal!r} is not met: its value is {worst.value:.4g}, above 1. "
                "Loosen it, or raise the order or the starts."
            )
        if not winner.finished:
            budget = "seconds" if search.out_of_time() else "iterations"
            notes.append(f"It was still improving. Raise `{budget}`, or pass this result as `start`.")
        converged = winner.finished and not unmet
        return replace(report, converged=converged, iterations=search.iterations, notes=tuple(notes))


def _balanced(plant: System) -> System:
    return plant.with_matrices(*balance_states(plant.A, plant.B, plant.C), plant.D)
