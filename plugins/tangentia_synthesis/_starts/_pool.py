"""Several starts compared: each is stabilised and descends for a while, and the best ones go on."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from tangentia.plugin import LongRun
from tangentia.synthesis import Goal
from tangentia_synthesis._optimiser._attempt import Attempt
from tangentia_synthesis._optimiser._objective import LoopFamily, Performance
from tangentia_synthesis._starts._on_data import stable_on_data
from tangentia_synthesis._starts._random import Start
from tangentia_synthesis._starts._stabilising import stabilising_path

T = TypeVar("T")
U = TypeVar("U")

# After each fraction of the iterations, that fraction of the starts is left.
_ROUNDS = ((0.03, 1.0), (0.1, 0.35), (1.0, 0.0))
# The best few are measured exactly, in case the descent's cheaper norm has understated one.
_SHORTLIST = 3
# A stiff loop is returned only if it is better than the others by this many tolerances.
_WORTH_STIFFNESS = 10
# Once one start is stable, further ones may take up this fraction of the time limit.
_TIME_TO_STABILISE = 0.2
# A start counts as stabilised from this fraction of the least decay, since a slow mode that no controller
# moves must not rule out every controller. Its descent must then keep one part in this many of its decay.
_STABILISED, _DECAY_KEPT = 1e-2, 20
# A descent reports back after this many seconds, which is all of it that Ctrl-C can lose.
_TURN_SECONDS = 0.5


class _Stabilised(NamedTuple):
    """What became of one start. `doubt` is None if it did not get as far as any measured data."""

    decay: float
    steps: int
    doubt: str | None = None
    attempt: Attempt | None = None


@dataclass(frozen=True)
class _StartWork:
    """What is done to one start. It depends on no other, so any process may do it."""

    family: LoopFamily
    goals: Sequence[Goal]
    tolerance: float

    @np.errstate(all="ignore")
    def stabilised(self, order: tuple[Start, float]) -> _Stabilised:
        """Before a deadline. A start with no schedule of its own is the same everywhere."""
        family, (start, deadline) = self.family, order
        scales = np.tile(start.scales, family.n_terms)
        start = start._replace(x=np.pad(start.x, (0, len(scales) - len(start.x))), scales=scales)
        x, decay, steps, enough = start.x, -math.inf, -1, _STABILISED * family.least_decay
        for reached in chain([start.x], stabilising_path(family, start)):
            steps += 1
            x, decay = max((x, decay), (reached, family.slowest_decay(reached)), key=lambda each: each[1])
            if decay >= enough or time.monotonic() > deadline:
                break
        if decay < enough:
            return _Stabilised(decay, steps)
        least_decay = min(family.least_decay, decay / _DECAY_KEPT)
        x, doubt = stable_on_data(family, start._replace(x=x), least_decay) if family.data else (x, "")
        objective = Performance(family, self.goals, least_decay)
        point = None if doubt else objective(x)
        attempt = Attempt(objective, point, scales, self.tolerance) if point else None
        return _Stabilised(decay, steps, doubt, attempt)

    @np.errstate(all="ignore")
    def advanced(self, order: tuple[Attempt, int, float]) -> Attempt:
        """Towards that many steps in all, for so many seconds, but by at least one."""
        attempt, steps, seconds = order
        attempt, deadline = attempt.attached(self.family, self.goals), time.monotonic() + seconds
        while attempt.iterations < steps and not attempt.finished:
            attempt.advance()
            if time.monotonic() > deadline:
                break
        return attempt


class StartPool:
    """The starts of one design, and their descents.

    Attributes:
        attempts: The starts that were stabilised.
        best_decay: The best decay rate of the slowest mode that any start was brought to.
        goal_not_finite: Whether a stable start was lost because a goal was not finite on it.
        doubt: Why the last start was not stable on measured data, if it was not.
        iterations: The steps taken so far, to stabilise and to descend.
        finished: Whether the best descent stopped by itself, and not for want of budget.
    """

    def __init__(
        self, family: LoopFamily, goals: Sequence[Goal], tolerance: float, seconds: float | None, run: LongRun
    ) -> None:
        self.attempts: list[Attempt] = []
        self.finished, self.doubt = False, ""
        self.best_decay, self.goal_not_finite, self.iterations = -math.inf, False, 0
        self._family, self._goals, self._tolerance, self._long_run = family, goals, tolerance, run
        self._work = _StartWork(family, goals, tolerance)
        self._started, self._seconds = time.monotonic(), seconds or math.inf

    def out_of_time(self, fraction: float = 1.0) -> bool:
        """Whether that fraction of the time budget is spent, or the user will wait no longer."""
        return self._seconds_left(fraction) < 0 or self._long_run.interrupted()

    def fill(self, starts: Iterator[Start], count: int) -> None:
        """Add starts until `count` are stable. The first is tried however short the time."""

        def orders(missing: int) -> Iterator[tuple[Start, float]]:
            for _ in range(missing):
                is_late = self.out_of_time(_TIME_TO_STABILISE if self.attempts else 1.0)
                if is_late or (start := next(starts, None)) is None:
                    return
                yield start, self._started + self._seconds

        self._long_run.listen()
        found: Iterable[_Stabilised] = [self._work.stabilised((next(starts), math.inf))]
        # No more are begun than are missing, so the same starts are tried on any number of cores.
        while self._added(found, count) and (missing := count - len(self.attempts)):
            found = self._shared_out(self._work.stabilised, orders(missing), missing)

    def descend(self, iterations: int) -> None:
        """Give the best attempt `iterations` steps, and the others fewer."""
        for fraction, kept in _ROUNDS:
            count = max(1, math.ceil(kept * len(self.attempts)))
            best = self._best(Attempt.early_rank, count)
            self._run(best, math.ceil(fraction * iterations), math.sqrt(fraction))
        # The early and final ranks may disagree, and the attempt that is returned must have all its steps.
        chosen = self._best(Attempt.rank, 1)
        self._run(chosen, iterations, 1.0)
        first = [self.attempts[k] for k in chosen]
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

    def given_up_for(self, chosen: Attempt) -> float:
        """By how much the logarithm of gamma was once below `chosen`'s, in any attempt that stepped back."""
        rivals = (each for each in self.attempts if each.given_up and each.rank()[0] <= chosen.rank()[0])
        return max((chosen.best.objective - each.rank()[1] + each.given_up for each in rivals), default=0.0)

    def _shared_out(self, work: Callable[[T], U], orders: Iterable[T], count: int) -> Iterator[U]:
        """A user's own goal stays here, as another process may import its module in a different state."""
        are_ours = all(type(goal).__module__.startswith("tangentia.") for goal in self._goals)
        return self._long_run.map(work, orders, count if are_ours else 1)

    def _best(self, rank: Callable[[Attempt], tuple[float, float]], count: int) -> list[int]:
        return sorted(range(len(self.attempts)), key=lambda k: rank(self.attempts[k]))[:count]

    def _seconds_left(self, fraction: float) -> float:
        return self._started + fraction * self._seconds - time.monotonic()

    def _added(self, outcomes: Iterable[_Stabilised], count: int) -> bool:
        """Whether there were any."""
        found = None
        for found in outcomes:
            self.best_decay = max(self.best_decay, found.decay)
            self.iterations += found.steps
            self.doubt = self.doubt if found.doubt is None else found.doubt
            self.goal_not_finite |= found.doubt == "" and not found.attempt
            if found.attempt:
                self.attempts.append(found.attempt.attached(self._family, self._goals))
            self._show(f"{len(self.attempts)} of {count} starts are stable")
        return found is not None

    def _run(self, chosen: Sequence[int], steps: int, time_fraction: float) -> None:
        """The attempts take turns. Where a turn ends does not change the steps that follow."""
        for _ in range(steps):
            live = [
                k for k in chosen if self.attempts[k].iterations < steps and not self.attempts[k].finished
            ]
            if not live:
                return
            seconds = min(_TURN_SECONDS, self._seconds_left(time_fraction) / len(live))
            before, orders = (
                [self.attempts[k].iterations for k in live],
                [(self.attempts[k], steps, seconds) for k in live],
            )
            for turn, attempt in enumerate(self._shared_out(self._work.advanced, orders, len(live))):
                self.attempts[live[turn]] = attempt.attached(self._family, self._goals)
                self.iterations += attempt.iterations - before[turn]
                self._show(
                    f"step {attempt.iterations} of {steps}, from {len(chosen)} of {len(self.attempts)} starts"
                )
            if self.out_of_time(time_fraction):
                return

    def _show(self, stage: str) -> None:
        missed, objective = min(map(Attempt.rank, self.attempts), default=(0.0, math.inf))
        best = f"hard goals at {np.exp(missed):.4g}" if missed else f"best gamma {np.exp(objective):.5g}"
        self._long_run.show(f"{best}, {stage}" if self.attempts else stage)
