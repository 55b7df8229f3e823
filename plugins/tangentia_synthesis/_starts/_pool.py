"""A race between starts: each is stabilised and descends for a while, and the best ones go on."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import chain

from tangentia.numerics import Array
from tangentia.plugin import progress
from tangentia.synthesis import Goal
from tangentia_synthesis._optimiser._attempt import Runner
from tangentia_synthesis._optimiser._objective import Design, Performance
from tangentia_synthesis._starts._random import Start
from tangentia_synthesis._starts._stabilising import stabilising_path

# After each share of the iterations, that share of the starts is left.
_ROUNDS = ((0.05, 1.0), (0.18, 0.35), (1.0, 0.0))
# The best few are measured exactly, in case the descent's cheaper norm has flattered one.
_FINALISTS = 3


class Search:
    """The state of one design.

    Attributes:
        runners: The starts that were stabilised.
        best_decay: The best decay rate of the slowest mode that any start was brought to.
        unmeasured: Whether a stable start was lost because a goal was not finite on it.
        iterations: The steps taken so far, to stabilise and to descend.
        finished: Whether the leader of the race stopped by itself, and not for want of budget.
    """

    def __init__(
        self, design: Design, goals: Sequence[Goal], tolerance: float, seconds: float | None
    ) -> None:
        self.runners: list[Runner] = []
        self.finished = False
        self.best_decay, self.unmeasured, self.iterations = -math.inf, False, 0
        self._design, self._goals, self._tolerance = design, goals, tolerance
        self._started, self._seconds = time.monotonic(), seconds or math.inf

    def out_of_time(self, share: float = 1.0) -> bool:
        """Whether that share of the time budget is spent."""
        return time.monotonic() - self._started > share * self._seconds

    def fill(self, starts: Iterator[Start], count: int) -> None:
        """Enter starts until `count` are in the race. The first is tried however short the time."""
        if len(self.runners) < count:
            for start in progress(starts, "stabilising"):
                self.enter(start)
                if len(self.runners) == count or self.out_of_time(0.2 if self.runners else 1.0):
                    return

    def enter(self, start: Start) -> None:
        """Add a start to the race, if it can be stabilised."""
        x, decay = self._stabilised(start)
        self.best_decay = max(self.best_decay, decay)
        # A slow mode that no controller moves must not rule out every controller.
        if decay < 1e-2 * self._design.least_decay:
            return
        problem = Performance(self._design, self._goals, min(self._design.least_decay, decay / 20))
        if point := problem(x):
            self.runners.append(Runner(problem, point, start.scales, self._tolerance))
        else:
            self.unmeasured = True

    def race(self, iterations: int) -> None:
        """Give the most promising runner `iterations` steps, and the others fewer."""
        for share, kept in _ROUNDS:
            leaders = sorted(self.runners, key=Runner.promise)[: max(1, math.ceil(kept * len(self.runners)))]
            self._run(leaders, math.ceil(share * iterations), math.sqrt(share))
        # Promise and rank may disagree, and the one that is returned should have had its chance to finish.
        leader = sorted(self.runners, key=Runner.rank)[:1]
        self._run(leader, iterations, 1.0)
        for runner in self.runners:
            runner.retreat()
        self.finished = all(runner.finished for runner in leader)

    def finalists(self) -> list[Runner]:
        """The best few runners, without those whose far higher gain buys next to nothing."""
        ranked = sorted(self.runners, key=Runner.rank)
        gentle = [runner for runner in ranked if not self._design.is_stiff(runner.best.x)]
        if gentle:
            missed, objective = ranked[0].rank()
            ranked = gentle if gentle[0].rank() < (missed, objective + 10 * self._tolerance) else ranked
        return ranked[:_FINALISTS]

    def _run(self, runners: Sequence[Runner], steps: int, time_share: float) -> None:
        for step in progress(range(steps), f"descending from {len(runners)} of {len(self.runners)} starts"):
            for runner in runners:
                if runner.iterations <= step and not runner.finished:
                    runner.advance()
                    self.iterations += 1
            if self.out_of_time(time_share) or all(runner.finished for runner in runners):
                return

    def _stabilised(self, start: Start) -> tuple[Array, float]:
        """The first stable parameters on the way, or else the least unstable, and their decay rate."""
        best = start.x, -math.inf
        for x in chain([start.x], stabilising_path(self._design, start)):
            self.iterations += x is not start.x
            best = max(best, (x, self._design.slowest_decay(x)), key=lambda each: each[1])
            if best[1] > self._design.least_decay or self.out_of_time():
                break
        return best
