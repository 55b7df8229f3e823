"""Sequential quadratic programming on the largest of smooth pieces, with a quasi-Newton metric.

The pieces that a goal lists take care of most kinks. BFGS learns the rest, such as meeting singular values,
as very high curvature.
"""

import math
from collections.abc import Callable

import numpy as np

from tangentia.numerics import Array
from tangentia_synthesis._point import Point, Role
from tangentia_synthesis._step import Step, best_step

Problem = Callable[[Array], Point | None]

_SUFFICIENT_DECREASE = 1e-4
_MOST_TRIALS = 25
_LEAST_PENALTY, _GREATEST_PENALTY = 1.0, 1e4
# Progress is judged over this many iterations.
_WINDOW = 20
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
        if not moved or self._gain_since(self._history[-_WINDOW:][0]) < self._tolerance * (
            len(self._history) > _WINDOW
        ):
            # A stall may be the metric's fault, so it counts only if a fresh metric does no better.
            self.finished = self._gain_since(self._history[0]) < 3 * self._tolerance
            self._restart()

    def _gain_since(self, earlier: Point) -> float:
        return abs(earlier.merit(self._penalty) - self.point.merit(self._penalty))

    def _restart(self) -> None:
        # The inverse Hessian is kept as a factor times its transpose, so rounding cannot make it indefinite.
        self._factor = np.diag(np.hypot(self._scales, 0.3 * self.point.x))
        self._history = [self.point]

    def _move(self) -> bool:
        slopes = self.point.gradients @ self._factor
        step = self._steered_step(slopes)
        found = step and self._search(step, slopes)
        if not step or not found:
            return False
        reached, z = found
        self._learn(z, step.multipliers, slopes, reached)
        self.point = reached
        return True

    def _steered_step(self, slopes: Array) -> Step | None:
        """The best step, under a penalty just high enough that it works towards the hard goals."""
        point = self.point
        step = best_step(point, point.values, slopes, self._penalty)
        if step is None:
            return None
        if step.violation > 0.9 * point.violation + 1e-9:
            self._penalty = min(2 * self._penalty, _GREATEST_PENALTY)
            return best_step(point, point.values, slopes, self._penalty)
        if step.violation <= 1e-9:
            needed = 2 * step.multipliers[point.roles == Role.HARD].sum()
            self._penalty = min(max(needed, 0.8 * self._penalty, _LEAST_PENALTY), _GREATEST_PENALTY)
        return step

    def _search(self, step: Step, slopes: Array) -> tuple[Point, Array] | None:
        """A point of lower merit along the step, and the move that reaches it."""
        point, penalty = self.point, self._penalty
        predicted = step.objective_change + penalty * (step.violation - point.violation)
        if not predicted < -1e-13:
            return None

        def attempt(z: Array) -> tuple[Point | None, float]:
            trial = self._problem(point.x + self._factor @ z)
            return trial, math.inf if trial is None else trial.merit(penalty) - point.merit(penalty)

        length = 1.0
        for _ in range(_MOST_TRIALS):
            trial, change = attempt(length * step.z)
            if trial is not None and change <= _SUFFICIENT_DECREASE * length * predicted:
                break
            if trial is not None and length == 1:
                # Curvature may have carried the step off a kink: bend it back, with the pieces as found there.
                there = trial.gradients @ self._factor
                match = _successors(point, slopes, trial, there, step.z, np.arange(len(slopes)))
                values = np.where(
                    point.roles == Role.GUARD, point.values, trial.values[match] - slopes @ step.z
                )
                bent = best_step(point, values, slopes, penalty)
                if (
                    bent
                    and np.linalg.norm(bent.z - step.z) < 0.7 * np.linalg.norm(step.z)
                    and bent.objective_change + penalty * (bent.violation - point.violation) < 0
                ):
                    second, gain = attempt(bent.z)
                    if second is not None and gain <= _SUFFICIENT_DECREASE * predicted:
                        return second, bent.z
            parabola = -predicted * length / (2 * (change - predicted * length))
            length *= 0.3 if trial is None else min(max(parabola, 0.1), 0.5)
        else:
            return None
        while 1 <= length < 100 and change < 0.85 * length * predicted:
            further, gain = attempt(2.5 * length * step.z)
            if further is None or gain >= change:
                break
            trial, change, length = further, gain, 2.5 * length
        return trial, length * step.z

    def _learn(self, z: Array, multipliers: Array, slopes: Array, reached: Point) -> None:
        """The damped BFGS update from the change of the Lagrangian's gradient."""
        active, there = np.flatnonzero(multipliers), reached.gradients @ self._factor
        match = _successors(self.point, slopes, reached, there, z, active)
        y = multipliers[active] @ (there[match] - slopes[active])
        square, curvature = z @ z, z @ y
        if curvature < _DAMPING * square:
            share = (1 - _DAMPING) * square / (square - curvature)
            y, curvature = share * y + (1 - share) * z, _DAMPING * square
        if curvature > 0:
            self._factor += np.outer(self._factor @ z, z / math.sqrt(square * curvature) - y / curvature)


def _successors(before: Point, slopes: Array, after: Point, there: Array, z: Array, chosen: Array) -> Array:
    """For each chosen piece, the one that it has become after the move `z`: pieces carry no labels."""
    values, slopes = before.values[chosen, None], slopes[chosen]
    # The trapezium rule predicts the change of a smooth piece to third order.
    misfit = np.abs(after.values - values - ((slopes @ z)[:, None] + there @ z) / 2)
    squares = (slopes**2).sum(axis=1)[:, None] + (there**2).sum(axis=1) - 2 * slopes @ there.T
    misfit += 0.1 * np.sqrt(np.abs(squares) * (z @ z))
    return np.where(before.sources[chosen, None] == after.sources, misfit, np.inf).argmin(axis=1)
