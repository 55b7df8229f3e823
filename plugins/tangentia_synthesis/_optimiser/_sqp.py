"""Sequential quadratic programming on the largest of smooth pieces, with a quasi-Newton metric.

The pieces that a goal lists take care of most kinks. BFGS learns the rest, such as meeting singular values,
as very high curvature.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tangentia.numerics import Array
from tangentia_synthesis._optimiser._pieces import Point, Problem, Role, successors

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


_SUFFICIENT_DECREASE = 1e-4
_SUFFICIENT_FLATTENING = 0.6
_MOST_TRIALS, _MOST_BENDS = 25, 4
# Once a lower point is in hand, only this many more trials look for a flatter one.
_MOST_REFINEMENTS = 6


@dataclass(frozen=True)
class LineSearch:
    """A search from `point` under the weak Wolfe conditions. A move z changes x by factor · z.

    Those conditions carry the move across a kink that no piece announced, which is how BFGS learns of it.
    """

    problem: Problem
    point: Point
    factor: Array
    penalty: float

    def along(self, step: Step, slopes: Array) -> tuple[Point, Array] | None:
        """A point of lower merit and the move that reaches it, or None if there is none."""
        predicted = self._predicted(step)
        if not predicted < -1e-13:
            return None
        found, refinements = None, 0
        low, length, high = 0.0, 1.0, math.inf
        for count in range(_MOST_TRIALS):
            trial, change = self._attempt(length * step.z)
            if trial and change <= _SUFFICIENT_DECREASE * length * predicted:
                found, low = (trial, length * step.z), length
                if self._slope(trial, step.z) >= _SUFFICIENT_FLATTENING * predicted:
                    break
            elif (
                trial
                and not low
                and count < _MOST_BENDS
                and (bent := self._bent(step, slopes, trial, length))
            ):
                return bent
            else:
                high = length
            refinements += found is not None
            if refinements > _MOST_REFINEMENTS or (low == 1 and high < math.inf):
                break
            if low:
                length = 2.5 * low if high == math.inf else (low + high) / 2
            else:
                vertex = -predicted * length / (2 * (change - predicted * length))
                length *= min(max(vertex, 0.3 if count < _MOST_BENDS else 0.1), 0.5) if trial else 0.3
        return found

    def _predicted(self, step: Step) -> float:
        return step.objective_change + self.penalty * (step.violation - self.point.violation)

    def _attempt(self, z: Array) -> tuple[Point | None, float]:
        trial = self.problem(self.point.x + self.factor @ z)
        return trial, trial.merit(self.penalty) - self.point.merit(self.penalty) if trial else math.inf

    def _slope(self, trial: Point, z: Array) -> float:
        slopes = trial.gradients @ (self.factor @ z)
        soft, hard = (np.where(trial.roles == role, trial.values, -np.inf) for role in (Role.SOFT, Role.HARD))
        return float(slopes[soft.argmax()] + self.penalty * slopes[hard.argmax()] * (trial.violation > 0))

    def _bent(self, step: Step, slopes: Array, trial: Point, length: float) -> tuple[Point, Array] | None:
        """Curvature may have carried the move off a kink: bend it back until the active pieces are level."""
        point, z = self.point, length * step.z
        active = np.flatnonzero((step.multipliers > 0) & (point.roles != Role.GUARD))
        is_soft = point.roles[active] == Role.SOFT
        if len(active) < 2 or not is_soft.any():
            return None
        there = trial.gradients @ self.factor
        match = successors(point, slopes, trial, there, z, active)
        drift = trial.values[match] - point.values[active] - slopes[active] @ z
        # The soft pieces may drift together, but not apart.
        shares = step.multipliers[active] * is_soft
        apart = np.eye(len(active)) - np.outer(is_soft, shares / shares.sum())
        bend = -np.linalg.lstsq(apart @ there[match], apart @ drift, rcond=1e-8)[0]
        expected = trial.values + there @ bend
        soft, hard = expected[trial.roles == Role.SOFT], expected[trial.roles == Role.HARD]
        if bend @ bend > z @ z or soft.max() + self.penalty * hard.max(initial=0.0) >= point.merit(
            self.penalty
        ):
            return None
        second, change = self._attempt(z + bend)
        is_lower = change <= _SUFFICIENT_DECREASE * length * self._predicted(step)
        return (second, z + bend) if second and is_lower else None


# A slight cost on the squared change of the objective and of the violation makes the program strictly convex.
_CONVEXITY = 0.5


class Step(NamedTuple):
    """A step, in the coordinates in which the estimated Hessian is the identity.

    Attributes:
        z: The step.
        multipliers: The weight of each piece in the Lagrangian.
        objective_change: The change that the linearised pieces predict.
        violation: The violation that they predict.
    """

    z: Array
    multipliers: Array
    objective_change: float
    violation: float


def best_step(point: Point, values: Array, slopes: Array, penalty: float) -> Step | None:
    """Minimise ½‖z‖² + objective + penalty · violation, with each piece taken as value + slope · z.

    Completing the squares leaves the shortest vector in a polyhedron, whose dual is a non-negative
    least-squares problem. None means that it could not be solved.
    """
    count, size = slopes.shape
    soft, hard = point.roles == Role.SOFT, point.roles == Role.HARD
    # The unknowns are z and the two changes, each shifted by 1/convexity and scaled.
    rows, bounds = np.zeros((count + 1, size + 2)), np.zeros(count + 1)
    rows[:count, :size], bounds[:count] = -slopes, values
    relaxed = np.append(hard, True)
    rows[:count, size][soft], rows[relaxed, size + 1] = _CONVEXITY**-0.5, (penalty * _CONVEXITY) ** -0.5
    bounds[:count][soft] += 1 / _CONVEXITY - point.objective
    bounds[relaxed] += 1 / _CONVEXITY - point.violation
    lengths = np.hypot(np.linalg.norm(rows, axis=1), bounds) + 1e-300
    dual = np.vstack([rows.T, bounds]) / lengths
    try:
        weights = optimize.nnls(dual, np.eye(1, size + 3, size + 2)[0], maxiter=20 * (count + size))[0]
    except (RuntimeError, ValueError):
        return None
    slack = 1 - dual[-1] @ weights
    if not slack > 1e-12:
        return None
    multipliers = (weights / lengths / slack)[:count]
    z = -multipliers @ slopes
    predicted = values + slopes @ z
    change = predicted[soft].max() - point.objective
    return Step(z, multipliers, change, predicted[hard].max(initial=0.0)) if math.isfinite(change) else None
