"""One start's descent on the goals, and the point on it that is returned."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tangentia.numerics import Array
from tangentia.synthesis import Goal
from tangentia_synthesis._optimiser._objective import HARD_MARGIN, LoopFamily, Performance
from tangentia_synthesis._optimiser._pieces import Point
from tangentia_synthesis._optimiser._sqp import SqpDescent

# Gamma is zero for all purposes once it has fallen by this factor since its first steps, which may only
# have left the edge of stability.
_VANISHED, _FIRST_STEPS = math.log(1e-9), 5
# A point is unreliable if changes of this fraction in the parameters move gamma by more than this fraction.
_ROUNDING, _NOISE, _TRIAL_ROUNDINGS = 1e-15, 2e-8, 3
# Values within this many tolerances of the lowest are as good as it.
_AS_GOOD = 3
# An earlier point that is as good is preferred if the last has this many times its gain, and a high one, in
# units of a loop gain of 1.
_GAIN_RATIO, _HIGH_GAIN = 3, 100.0
# A start that misses a hard goal by more than this works on the hard goals alone.
NEARLY_MET = math.log(1.02)
# A point that uses up no more than this fraction of the hard goals' margin meets them.
_MARGIN_USED = 0.9
# What a missed hard goal counts for beside the soft ones, while descents are compared before they end.
_EARLY_PENALTY = 10.0


class Attempt:
    """A descent that remembers the ever better points that it has passed through.

    A start that is far from meeting the hard goals first works on them alone. Otherwise a soft goal that
    can be brought to zero, such as a control effort, would outweigh any penalty.

    Attributes:
        best: The last of those points.
        scales: The size of a significant change in each parameter.
        iterations: How many steps it has tried.
        given_up: By how much `step_back` raised the logarithm of gamma.
    """

    best: Point
    _objective: Performance
    _descent: SqpDescent
    _improvements: list[tuple[Array, tuple[float, float]]]

    def __init__(
        self,
        objective: Performance,
        start: Point,
        scales: Array,
        tolerance: float,
        least_penalty: float = 1.0,
    ) -> None:
        self.iterations, self._all_goals, self.scales, self._tolerance = 0, objective, scales, tolerance
        self.given_up, self._least_penalty = 0.0, least_penalty
        self._least_decay, limits = objective.least_decay, _hard_part(objective)
        far = limits(start.x) if start.violation > NEARLY_MET else None
        self._begin(limits if far else objective, far or start)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_objective": None, "_all_goals": None}

    def attached(self, family: LoopFamily, goals: Sequence[Goal]) -> "Attempt":
        """Itself, with the plants and goals that stay behind when it is sent to another process."""
        self._all_goals = objective = Performance(family, goals, self._least_decay)
        self._objective = self._descent.objective = (
            objective if self._has_all_goals else _hard_part(objective)
        )
        return self

    @property
    def finished(self) -> bool:
        """Whether more steps would be wasted."""
        return self._descent.finished or (self.best.objective < self._floor and not self.rank()[0])

    def rank(self) -> tuple[float, float]:
        """Lower is better: first by how far a hard goal is missed, then by the soft ones."""
        return _rank(self.best) if self._has_all_goals else (self.best.objective, math.inf)

    def early_rank(self) -> tuple[bool, float]:
        """As `rank`, for a descent that has not yet had the time to settle on its limits."""
        merit = min(self.best.merit(_EARLY_PENALTY), self._descent.point.merit(_EARLY_PENALTY))
        return not self._has_all_goals, merit

    def advance(self) -> None:
        """Take one step."""
        self.iterations += 1
        self._descent.advance()
        point = self._descent.point
        if self._descent.iterations <= _FIRST_STEPS:
            self._floor = point.objective + _VANISHED
        if _rank(point) < _rank(self.best):
            self.best = point
            self._improvements.append((point.x, _rank(point)))
        is_near = not self._has_all_goals and point.objective < NEARLY_MET
        if is_near and (start := self._all_goals(point.x)):
            self._begin(self._all_goals, start)

    def step_inside(self) -> None:
        """Keep the progress of a descent that was cut off while it ran just outside its limits."""
        if self._has_all_goals and not self.finished and self._descent.point is not self.best:
            point = self._descent.nearest_feasible(_MARGIN_USED * HARD_MARGIN)
            if point and _rank(point) < _rank(self.best):
                self.best = point
                self._improvements.append((point.x, _rank(point)))

    def step_back(self) -> None:
        """Go back to an earlier point if the last one has a needlessly high gain, or depends on rounding.

        Where the optimum is at infinite gain, a descent ends among huge entries that nearly cancel.
        """
        missed, lowest = _rank(self.best)
        candidates = [(x, value) for x, (violation, value) in self._improvements if violation <= missed]
        sizes = np.array([np.abs(x / self.scales).max() for x, _ in candidates])
        is_as_good = np.array([value < lowest + _AS_GOOD * self._tolerance for _, value in candidates])
        least_gain = int(np.where(is_as_good, sizes, np.inf).argmin())
        is_needless = sizes[-1] > max(_GAIN_RATIO * sizes[least_gain], _HIGH_GAIN)
        count = least_gain + 1 if is_needless else len(candidates)
        # The strides back double until a point is reliable, and then the gap is halved.
        reliable, unreliable, stride = -1, count, 1
        while unreliable - reliable > 1:
            index = max(unreliable - stride, (reliable + unreliable) // 2)
            if point := self._if_reliable(candidates[index][0]):
                self._descent.finished |= index < count - 1
                reliable, self.best, self.given_up = index, point, point.objective - lowest
            else:
                unreliable, stride = index, 2 * stride

    def _if_reliable(self, x: Array) -> Point | None:
        point = self.best if x is self.best.x else self._objective(x)
        for change in np.random.default_rng(0).uniform(-_ROUNDING, _ROUNDING, (_TRIAL_ROUNDINGS, len(x))):
            rounded = self._objective(x + change * x)
            if not point or not rounded or abs(rounded.objective - point.objective) > _NOISE:
                return None
        return point

    def _begin(self, objective: Performance, start: Point) -> None:
        self.best, self._improvements = start, [(start.x, _rank(start))]
        self._objective, self._floor = objective, start.objective + _VANISHED
        self._has_all_goals = objective is self._all_goals
        self._descent = SqpDescent(objective, start, self.scales, self._tolerance, self._least_penalty)


def _hard_part(objective: Performance) -> Performance:
    return replace(objective, goals=[goal for goal in objective.goals if goal.hard])


def _rank(point: Point) -> tuple[float, float]:
    return point.violation if point.violation > _MARGIN_USED * HARD_MARGIN else 0.0, point.objective
