"""Several starts compared: each is stabilised and descends for a while, and the best ones go on."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import chain

from tangentia.numerics import Array
from tangentia.plugin import progress
from tangentia.synthesis import Goal
from tangentia_synthesis._optimiser._attempt import Attempt
from tangentia_synthesis._optimiser._objective import LoopFamily, Performance
from tangentia_synthesis._starts._random import Start
from tangentia_synthesis._starts._stabilising import stabilising_path

# After each share of the iterations, that share of the starts is left.
_ROUNDS = ((0.05, 1.0), (0.18, 0.35), (1.0, 0.0))
# The best few are measured exactly, in case the descent's cheaper norm has understated one.
_SHORTLIST = 3
# A stiff loop is returned only if it is better than the others by this many tolerances.
_WORTH_STIFFNESS = 10
# Once one start is stable, further ones may take up this share of the time limit.
_TIME_TO_STABILISE = 0.2
# A start counts as stabilised from this share of the least decay, since a slow mode that no controller moves
# must not rule out every controller. Its descent must then keep one part in this many of its decay.
_STABILISED, _DECAY_KEPT = 1e-2, 20


class StartPool:
    """The starts of one design, and their descents.

    Attributes:
        attempts: The starts that were stabilised.
        best_decay: The best decay rate of the slowest mode that any start was brought to.
        goal_not_finite: Whether a stable start was lost because a goal was not finite on it.
        iterations: The steps taken so far, to stabilise and to descend.
        finished: Whether the best descent stopped by itself, and not for want of budget.
    """

    def __init__(
        self, family: LoopFamily, goals: Sequence[Goal], tolerance: float, seconds: float | None
    ) -> None:
        self.attempts: list[Attempt] = []
        self.finished = False
        self.best_decay, self.goal_not_finite, self.iterations = -math.inf, False, 0
        self._family, self._goals, self._tolerance = family, goals, tolerance
        self._started, self._seconds = time.monotonic(), seconds or math.inf

    def out_of_time(self, share: float = 1.0) -> bool:
        """Whether that share of the time budget is spent."""
        return time.monotonic() - self._started > share * self._seconds

    def fill(self, starts: Iterator[Start], count: int) -> None:
        """Add starts until `count` are stable. The first is tried however short the time."""
        if len(self.attempts) < count:
            for start in progress(starts, "stabilising"):
                self.add(start)
                time_share = _TIME_TO_STABILISE if self.attempts else 1.0
                if len(self.attempts) == count or self.out_of_time(time_share):
                    return

    def add(self, start: Start) -> None:
        """Add a start, if it can be stabilised."""
        x, decay = self._stabilised(start)
        self.best_decay = max(self.best_decay, decay)
        if decay < _STABILISED * self._family.least_decay:
            return
        objective = Performance(self._family, self._goals, min(self._family.least_decay, decay / _DECAY_KEPT))
        if point := objective(x):
            self.attempts.append(Attempt(objective, point, start.scales, self._tolerance))
        else:
            self.goal_not_finite = True

    def descend(self, iterations: int) -> None:
        """Give the best attempt `iterations` steps, and the others fewer."""
        for share, kept in _ROUNDS:
            count = max(1, math.ceil(kept * len(self.attempts)))
            best = sorted(self.attempts, key=Attempt.early_rank)[:count]
            self._run(best, math.ceil(share * iterations), math.sqrt(share))
        # The early and final ranks may disagree, and the attempt that is returned must have all its steps.
        first = sorted(self.attempts, key=Attempt.rank)[:1]
        self._run(first, iterations, 1.0)
        for attempt in first:
            attempt.step_inside()
        for attempt in self.attempts:
            attempt.step_back()
        self.finished = all(attempt.finished for attempt in first)

    def shortlist(self) -> list[Attempt]:
        """The best few attempts, without those whose far higher gain hardly lowers gamma."""
        ranked = sorted(self.attempts, key=Attempt.rank)
        moderate = [attempt for attempt in ranked if not self._family.is_stiff(attempt.best.x)]
        if moderate:
            missed, objective = ranked[0].rank()
            if moderate[0].rank() < (missed, objective + _WORTH_STIFFNESS * self._tolerance):
                ranked = moderate
        return ranked[:_SHORTLIST]

    def _run(self, attempts: Sequence[Attempt], steps: int, time_share: float) -> None:
        for step in progress(range(steps), f"descending from {len(attempts)} of {len(self.attempts)} starts"):
            for attempt in attempts:
                if attempt.iterations <= step and not attempt.finished:
                    attempt.advance()
                    self.iterations += 1
            if self.out_of_time(time_share) or all(attempt.finished for attempt in attempts):
                return

    def _stabilised(self, start: Start) -> tuple[Array, float]:
        """The first stable parameters on the way, or else the least unstable, and their decay rate."""
        best = start.x, -math.inf
        for x in chain([start.x], stabilising_path(self._family, start)):
            self.iterations += x is not start.x
            best = max(best, (x, self._family.slowest_decay(x)), key=lambda each: each[1])
            if best[1] > self._family.least_decay or self.out_of_time():
                break
        return best
