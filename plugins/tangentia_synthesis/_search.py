"""A race between starts: each is stabilised and descends for a while, and the best ones go on."""

import math
import time
from collections.abc import Sequence

from tangentia.numerics import Array
from tangentia.plugin import progress
from tangentia.synthesis import Goal
from tangentia_synthesis._descent import Descent
from tangentia_synthesis._problems import HARD_MARGIN, Design, Performance, Stabilisation
from tangentia_synthesis._starts import Start

# After each share of the iterations, that share of the starts is left.
_ROUNDS = ((0.08, 1.0), (0.3, 0.4), (1.0, 0.0))
_STABILISING_ITERATIONS = 150
# Gamma is zero for all purposes once it has fallen by this factor.
_VANISHED = math.log(1e-10)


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
        x, decay = start.x, self._design.slowest_decay(start.x)
        if decay <= 10 * self._least_decay:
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
        problem = Stabilisation(self._design, start.frequency)
        point = problem(start.x)
        if point is None:
            return start.x, -math.inf
        descent = Descent(problem, point, start.scales, 1e-9)
        for _ in range(_STABILISING_ITERATIONS):
            descent.advance()
            self.iterations += 1
            decay = -descent.point.objective * start.frequency
            if decay > 100 * self._least_decay or descent.finished or self.out_of_time():
                break
        return descent.point.x, decay
