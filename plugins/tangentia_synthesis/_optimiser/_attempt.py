"""One start's descent on the goals, and the point of it that is worth returning."""

import math
from dataclasses import replace

import numpy as np

from tangentia.numerics import Array
from tangentia_synthesis._optimiser._objective import HARD_MARGIN, Performance
from tangentia_synthesis._optimiser._pieces import Point
from tangentia_synthesis._optimiser._sqp import Descent

# Gamma is zero for all purposes once it has fallen by this factor since its first steps, which may only
# have left the edge of stability.
_VANISHED, _FIRST_STEPS = math.log(1e-9), 5
# The most that rounding may change gamma, as a share of it.
_NOISE = 2e-8
# In units of a loop gain of 1.
_HIGH_GAIN = 100.0
_NEARLY_MET = math.log(1.02)


class Runner:
    """A descent that remembers the ever better points that it has passed through.

    A start that is far from meeting the hard goals first works on them alone. Otherwise a soft goal that
    can be brought to zero, such as a control effort, would outweigh any penalty.

    Attributes:
        best: The last of those points.
        iterations: How many steps it has tried.
        given_up: By how much `retreat` raised the logarithm of gamma.
    """

    best: Point
    _problem: Performance
    _descent: Descent
    _trail: list[tuple[Array, tuple[float, float]]]

    def __init__(self, problem: Performance, start: Point, scales: Array, tolerance: float) -> None:
        self.iterations, self._whole, self._scales, self._tolerance = 0, problem, scales, tolerance
        self.given_up = 0.0
        limits = replace(problem, goals=[goal for goal in problem.goals if goal.hard])
        far = limits(start.x) if start.violation > _NEARLY_MET else None
        self._begin(limits if far else problem, far or start)

    @property
    def finished(self) -> bool:
        """Whether more steps would be wasted."""
        return self._descent.finished or (self.best.objective < self._floor and not self.rank()[0])

    def rank(self) -> tuple[float, float]:
        """Lower is better: first by how far a hard goal is missed, then by the soft ones."""
        return _rank(self.best) if self._problem is self._whole else (self.best.objective, math.inf)

    def promise(self) -> tuple[bool, float]:
        """As `rank`, for a descent that has not yet had the time to settle on its limits."""
        return self._problem is not self._whole, min(self.best.merit(10.0), self._descent.point.merit(10.0))

    def advance(self) -> None:
        """Take one step."""
        self.iterations += 1
        self._descent.advance()
        point = self._descent.point
        if self._descent.iterations <= _FIRST_STEPS:
            self._floor = point.objective + _VANISHED
        if _rank(point) < _rank(self.best):
            self.best = point
            self._trail.append((point.x, _rank(point)))
        is_near = self._problem is not self._whole and point.objective < _NEARLY_MET
        if is_near and (start := self._whole(point.x)):
            self._begin(self._whole, start)

    def retreat(self) -> None:
        """Step back along the trail from gains that buy nothing, or that rounding makes unreliable.

        Where the optimum is at infinite gain, a descent ends among huge entries that nearly cancel.
        """
        missed, objective = _rank(self.best)
        trail = [(x, value) for x, (violation, value) in self._trail if violation <= missed]
        sizes = np.array([np.abs(x / self._scales).max() for x, _ in trail])
        is_as_good = np.array([value < objective + 3 * self._tolerance for _, value in trail])
        gentlest = int(np.where(is_as_good, sizes, np.inf).argmin())
        count = gentlest + 1 if sizes[-1] > max(3 * sizes[gentlest], _HIGH_GAIN) else len(trail)
        # Every step counts near the end, and longer strides do further back.
        for back in np.unique(np.geomspace(1, count, 30).astype(int)):
            if point := self._if_reliable(trail[count - back][0]):
                self._descent.finished |= bool(back > 1)
                self.best, self.given_up = point, point.objective - objective
                return

    def _if_reliable(self, x: Array) -> Point | None:
        point = self._problem(x)
        for nudge in np.random.default_rng(0).uniform(-1e-15, 1e-15, (3, len(x))):
            nudged = self._problem(x + nudge * x)
            if not point or not nudged or abs(nudged.objective - point.objective) > _NOISE:
                return None
        return point

    def _begin(self, problem: Performance, start: Point) -> None:
        self.best, self._trail, self._floor = start, [(start.x, _rank(start))], start.objective + _VANISHED
        self._problem, self._descent = problem, Descent(problem, start, self._scales, self._tolerance)


def _rank(point: Point) -> tuple[float, float]:
    return point.violation if point.violation > 0.9 * HARD_MARGIN else 0.0, point.objective
