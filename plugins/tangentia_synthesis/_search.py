"""A race between starts: each is stabilised and descends for a while, and the best ones go on."""

import math
import time
from collections.abc import Sequence
from itertools import chain

from tangentia.numerics import Array
from tangentia.plugin import progress
from tangentia.synthesis import Goal
from tangentia_synthesis._descent import Descent
from tangentia_synthesis._problems import HARD_MARGIN, Design, Performance
from tangentia_synthesis._stabilise import stabilising_path
from tangentia_synthesis._starts import Start

# After each share of the iterations, that share of the starts is left.
_ROUNDS = ((0.05, 1.0), (0.18, 0.35), (1.0, 0.0))
# Gamma is zero for all purposes once it has fallen by this factor since its first steps, which may only
# have left the edge of stability.
_VANISHED, _FIRST_STEPS = math.log(1e-9), 5


class Runner:
    """One start's descent on the goals, with the best point that it has passed through."""

    def __init__(self, descent: Descent) -> None:
        self.descent, self.best = descent, descent.point
        self._floor = descent.point.objective + _VANISHED

    @property
    def finished(self) -> bool:
        return self.descent.finished or (self.best.objective < self._floor and not self.rank()[0])

    def rank(self) -> tuple[float, float]:
        """Lower is better: first by how far a hard goal is missed, then by the soft ones."""
        return _rank(self.best.violation, self.best.objective)

    def promise(self) -> float:
        """As `rank`, for a descent that has not yet had the time to settle on its limits."""
        return min(self.best.merit(10.0), self.descent.point.merit(10.0))

    def advance(self) -> None:
        self.descent.advance()
        point = self.descent.point
        if self.descent.iterations <= _FIRST_STEPS:
            self._floor = point.objective + _VANISHED
        if _rank(point.violation, point.objective) <= self.rank():
            self.best = point


def _rank(violation: float, objective: float) -> tuple[float, float]:
    return violation if violation > 0.9 * HARD_MARGIN else 0.0, objective


class Search:
    """The state of one design.

    Attributes:
        runners: The starts that were stabilised.
        best_decay: The fastest decay of the slowest mode among those that were not.
        iterations: The steps taken so far, of both kinds.
    """

    def __init__(
        self,
        design: Design,
        goals: Sequence[Goal],
        least_decay: float,
        tolerance: float,
        seconds: float | None,
    ) -> None:
        self.runners: list[Runner] = []
        self.best_decay, self.iterations = -math.inf, 0
        self._design, self._goals, self._least_decay, self._tolerance = design, goals, least_decay, tolerance
        self._started, self._seconds = time.monotonic(), seconds or math.inf

    def out_of_time(self, share: float = 1.0) -> bool:
        """Whether that share of the time budget is spent."""
        return time.monotonic() - self._started > share * self._seconds

    def enter(self, start: Start) -> None:
        """Add a start to the race, if it can be stabilised."""
        x, decay = self._stabilised(start)
        self.best_decay = max(self.best_decay, decay)
        # A slow mode that no controller moves must not rule out every controller.
        problem = Performance(self._design, self._goals, min(self._least_decay, decay / 20))
        if decay > 1e-3 * self._least_decay and (point := problem(x)):
            self.runners.append(Runner(Descent(problem, point, start.scales, self._tolerance)))

    def race(self, iterations: int) -> None:
        """Give the most promising runner `iterations` steps, and the others fewer."""
        for share, kept in _ROUNDS:
            leaders = sorted(self.runners, key=Runner.promise)[: max(1, math.ceil(kept * len(self.runners)))]
            for step in progress(
                range(math.ceil(share * iterations)), f"descending from {len(leaders)} starts"
            ):
                for runner in leaders:
                    if runner.descent.iterations <= step and not (
                        runner.finished or self.out_of_time(share**0.5)
                    ):
                        runner.advance()
                        self.iterations += 1

    def _stabilised(self, start: Start) -> tuple[Array, float]:
        """The first clearly stable parameters on the way, or else the least unstable, and their decay rate."""
        best = start.x, -math.inf
        for x in chain([start.x], stabilising_path(self._design, start)):
            self.iterations += x is not start.x
            best = max(best, (x, self._design.slowest_decay(x)), key=lambda each: each[1])
            if best[1] > 100 * self._least_decay or self.out_of_time():
                break
        return best
