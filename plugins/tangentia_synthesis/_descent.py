"""Sequential quadratic programming on the largest of smooth pieces, with a quasi-Newton metric.

The pieces that a goal lists take care of most kinks. BFGS learns the rest, such as meeting singular values,
as very high curvature.
"""

import math

import numpy as np

from tangentia.numerics import Array
from tangentia_synthesis._line_search import LineSearch
from tangentia_synthesis._point import Point, Problem, Role, successors
from tangentia_synthesis._step import Step, best_step

_LEAST_PENALTY, _GREATEST_PENALTY, _MOST_RAISES = 1.0, 1e4, 3
# Progress is judged over this many iterations.
_WINDOW = 20
# One update may lower the curvature along the step to this share, and no further.
_DAMPING = 0.2


class Descent:
    """A descent from one start, which can be paused and resumed.

    Attributes:
        point: Where it stands.
        iterations: How many steps it has tried.
        finished: Whether it has stopped making progress.
    """

    def __init__(self, problem: Problem, start: Point, scales: Array, tolerance: float) -> None:
        self.point, self.iterations, self.finished = start, 0, False
        self._problem, self._scales, self._tolerance = problem, scales, tolerance
        self._penalty = _LEAST_PENALTY
        self._restart()

    def advance(self) -> None:
        """Take one step."""
        self.iterations += 1
        moved = self._move()
        self._history.append(self.point)
        is_slow = len(self._history) > _WINDOW and self._gain_since(self._history[-_WINDOW]) < self._tolerance
        if is_slow or not moved:
            # A stall may be the metric's fault, so it counts only if a fresh metric does no better.
            self.finished = self._gain_since(self._history[0]) < 3 * self._tolerance
            self._restart()

    def switch_to(self, problem: Problem) -> bool:
        """Go on with a similar problem and the same metric. False means that it is not defined here."""
        point = problem(self.point.x)
        if point:
            self._problem, self.point, self._history = problem, point, [point]
        return point is not None

    def _gain_since(self, earlier: Point) -> float:
        return abs(earlier.merit(self._penalty) - self.point.merit(self._penalty))

    def _restart(self) -> None:
        # The inverse Hessian is kept as a factor times its transpose, so rounding cannot make it indefinite.
        self._factor = np.diag(np.hypot(self._scales, 0.3 * self.point.x))
        self._history = [self.point]

    def _move(self) -> bool:
        slopes = self.point.gradients @ self._factor
        step = self._steered_step(slopes)
        search = LineSearch(self._problem, self.point, self._factor, self._penalty)
        if not step or not (found := search.along(step, slopes)):
            return False
        reached, z = found
        self._learn(z, step.multipliers, slopes, reached)
        self.point = reached
        return True

    def _steered_step(self, slopes: Array) -> Step | None:
        """The best step, under a penalty just high enough that it works towards the hard goals."""
        point = self.point
        step = best_step(point, point.values, slopes, self._penalty)
        for _ in range(_MOST_RAISES):
            if not step or step.violation <= 0.9 * point.violation + 1e-9:
                break
            self._penalty = min(2 * self._penalty, _GREATEST_PENALTY)
            step = best_step(point, point.values, slopes, self._penalty)
        if step and step.violation <= 1e-9:
            needed = 2 * step.multipliers[point.roles == Role.HARD].sum()
            self._penalty = min(max(needed, 0.8 * self._penalty, _LEAST_PENALTY), _GREATEST_PENALTY)
        return step

    def _learn(self, z: Array, multipliers: Array, slopes: Array, reached: Point) -> None:
        """The damped BFGS update from the change of the Lagrangian's gradient."""
        active, there = np.flatnonzero(multipliers), reached.gradients @ self._factor
        match = successors(self.point, slopes, reached, there, z, active)
        y = multipliers[active] @ (there[match] - slopes[active])
        square, curvature = z @ z, z @ y
        if curvature < _DAMPING * square:
            share = (1 - _DAMPING) * square / (square - curvature)
            y, curvature = share * y + (1 - share) * z, _DAMPING * square
        if curvature > 0:
            self._factor += np.outer(self._factor @ z, z / math.sqrt(square * curvature) - y / curvature)
