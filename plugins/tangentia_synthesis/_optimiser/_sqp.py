"""Sequential quadratic programming on the largest of smooth pieces, with a quasi-Newton metric.

The pieces that a goal lists take care of most kinks. The metric models the rest, such as meeting singular
values, as very high curvature.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tangentia.numerics import CANCELLED, TINY, Array
from tangentia_synthesis._optimiser._pieces import Objective, Point, Role, successors

# The step.
# A slight cost on the squared change of the objective and of the violation makes the program strictly convex.
_CONVEXITY = 0.5
_PIVOTS_PER_UNKNOWN = 20

# The penalty on the hard goals.
_GREATEST_PENALTY, _MOST_DOUBLINGS = 1e4, 3
# It is doubled while a step would leave more than this fraction of the violation.
_VIOLATION_LEFT = 0.9
# A predicted violation below this is none.
_NO_VIOLATION = 1e-9
# It then falls towards twice the multipliers' sum, but to no less than this fraction in one step.
_PENALTY_KEPT = 0.8
# A step that ends outside the limits may take at most a third off gamma. Where gamma can be brought to zero
# there, its logarithm would outweigh any penalty, and no step leads back.
_MOST_TRADED = math.log(1.5)

# A descent that is cut off just outside its limits is brought inside by at most this many steps.
_MOST_RESTORATIONS = 12

# The line search.
# A step must achieve this fraction of the fall that it promises.
_SUFFICIENT_DECREASE = 1e-4
# A predicted fall below this is rounding, and no step is taken.
_LEAST_FALL = 1e-13
_MOST_TRIALS, _MOST_CORRECTIONS = 25, 4
# The first trial promises at most this many times the fall that the last step did.
_MOST_PROMISE = 2.0
# A length that is too long is cut to the vertex of a parabola, between these fractions.
_MILDEST_CUT, _DEEPEST_CUT = 0.5, 0.3
# A correction ignores directions whose singular value is below this fraction of the largest.
_CORRECTION_RANK = 1e-8

# The metric.
# A fresh one lets a parameter change by its scale, or by this fraction of its size if that is more.
_FIRST_CHANGE = 0.3
# One update may lower the curvature along the step to this fraction, and no further.
_DAMPING = 0.2
# A step has stopped short of what bends the objective if the slope has flattened by less than this fraction.
_FLATTENING = 0.4

# The end.
# Progress is judged over this many iterations.
_WINDOW = 20
# A descent has ended if all its progress since the last fresh metric is below this many tolerances.
_STALLED = 3


class QpStep(NamedTuple):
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


class Reached(NamedTuple):
    """A point, and the step that reaches it."""

    point: Point
    z: Array


class Move(NamedTuple):
    """Where a line search ended, the fall that it promised, and the last trial that went too far."""

    taken: Reached
    promised: float
    refused: Reached | None


def best_step(point: Point, slopes: Array, penalty: float) -> QpStep | None:
    """Minimise ½‖z‖² + objective + penalty · violation, with each piece taken as value + slope · z.

    Completing the squares leaves the shortest vector in a polyhedron, whose dual is a non-negative
    least-squares problem. None means that it could not be solved.
    """
    values, (count, size) = point.values, slopes.shape
    soft, hard = point.roles == Role.SOFT, point.roles == Role.HARD
    # The unknowns are z and the two changes, each shifted by 1/convexity and scaled.
    rows, bounds = np.zeros((count + 1, size + 2)), np.zeros(count + 1)
    rows[:count, :size], bounds[:count] = -slopes, values
    relaxed = np.append(hard, True)
    rows[:count, size][soft], rows[relaxed, size + 1] = _CONVEXITY**-0.5, (penalty * _CONVEXITY) ** -0.5
    bounds[:count][soft] += 1 / _CONVEXITY - point.objective
    bounds[relaxed] += 1 / _CONVEXITY - point.violation
    lengths = np.hypot(np.linalg.norm(rows, axis=1), bounds) + TINY
    dual = np.vstack([rows.T, bounds]) / lengths
    try:
        weights = optimize.nnls(
            dual, np.eye(1, size + 3, size + 2)[0], maxiter=_PIVOTS_PER_UNKNOWN * (count + size)
        )[0]
    except (RuntimeError, ValueError):
        return None
    slack = 1 - dual[-1] @ weights
    if not slack > CANCELLED:
        return None
    multipliers = (weights / lengths / slack)[:count]
    z = -multipliers @ slopes
    predicted = values + slopes @ z
    change = predicted[soft].max() - point.objective
    return QpStep(z, multipliers, change, predicted[hard].max(initial=0.0)) if math.isfinite(change) else None


@dataclass(frozen=True)
class LineSearch:
    """Shortens a step from `point` until it lowers the merit. A step z changes x by factor · z."""

    objective: Objective
    point: Point
    factor: Array
    penalty: float

    def along(self, step: QpStep, slopes: Array, most_fall: float) -> Move | None:
        """A move to a point of lower merit, or None if there is none.

        Near kinks the whole step is nearly always too long, so it is first cut to promise only `most_fall`.
        """
        predicted = self._predicted(step)
        if not predicted < -_LEAST_FALL:
            return None
        length, refused = min(1.0, most_fall / -predicted), None
        for count in range(_MOST_TRIALS):
            z, promised = length * step.z, -length * predicted
            trial, change = self._attempt(z)
            if trial:
                if change <= -_SUFFICIENT_DECREASE * promised:
                    return Move(Reached(trial, z), promised, refused)
                if count < _MOST_CORRECTIONS and (corrected := self._corrected(step, slopes, trial, length)):
                    return Move(corrected, promised, refused)
                refused = Reached(trial, z)
            length *= min(max(promised / (2 * (change + promised)), _DEEPEST_CUT), _MILDEST_CUT)
        return None

    def _predicted(self, step: QpStep) -> float:
        return step.objective_change + self.penalty * (step.violation - self.point.violation)

    def _attempt(self, z: Array) -> tuple[Point | None, float]:
        trial = self.objective(self.point.x + self.factor @ z)
        if not trial or (trial.violation > 0 and trial.objective < self.point.objective - _MOST_TRADED):
            return None, math.inf
        return trial, trial.merit(self.penalty) - self.point.merit(self.penalty)

    def _corrected(self, step: QpStep, slopes: Array, trial: Point, length: float) -> Reached | None:
        """A second-order correction, which levels the active pieces where curvature has parted them."""
        point, z = self.point, length * step.z
        active = np.flatnonzero((step.multipliers > 0) & (point.roles != Role.BOUND))
        is_soft = point.roles[active] == Role.SOFT
        if len(active) < 2 or not is_soft.any():
            return None
        slopes_after = trial.gradients @ self.factor
        match = successors(point, slopes, trial, slopes_after, z, active)
        drift = trial.values[match] - point.values[active] - slopes[active] @ z
        # The soft pieces may drift together, but not apart.
        fractions = step.multipliers[active] * is_soft
        apart = np.eye(len(active)) - np.outer(is_soft, fractions / fractions.sum())
        correction = -np.linalg.lstsq(apart @ slopes_after[match], apart @ drift, rcond=_CORRECTION_RANK)[0]
        expected = trial.values + slopes_after @ correction
        soft, hard = expected[trial.roles == Role.SOFT], expected[trial.roles == Role.HARD]
        merit = soft.max() + self.penalty * hard.max(initial=0.0)
        if correction @ correction > z @ z or merit >= point.merit(self.penalty):
            return None
        second, change = self._attempt(z + correction)
        is_lower = change <= _SUFFICIENT_DECREASE * length * self._predicted(step)
        return Reached(second, z + correction) if second and is_lower else None


class SqpDescent:
    """A descent from one start, which can be paused and resumed.

    Attributes:
        objective: What it lowers. A copy for another process leaves it behind.
        point: The current point.
        iterations: How many steps it has tried.
        finished: Whether it has stopped making progress.
    """

    def __init__(
        self, objective: Objective, start: Point, scales: Array, tolerance: float, least_penalty: float = 1.0
    ) -> None:
        self.point, self.iterations, self.finished = start, 0, False
        self.objective, self._scales, self._tolerance = objective, scales, tolerance
        self._penalty = self._least_penalty = least_penalty
        self._restart()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"objective": None}

    def advance(self) -> None:
        """Take one step."""
        self.iterations += 1
        moved = self._move()
        self._history.append(self.point)
        is_slow = (
            len(self._history) > _WINDOW and self._progress_since(self._history[-_WINDOW]) < self._tolerance
        )
        if is_slow or not moved:
            # A poor metric can cause a stall, so it counts only if a fresh metric does no better.
            self.finished = self._progress_since(self._history[0]) < _STALLED * self._tolerance
            self._restart()

    def nearest_feasible(self, allowed: float) -> Point | None:
        """A point nearby whose violation is at most `allowed`, by Newton's steps on the limits."""
        # The metric is long where the soft and hard goals' curvatures cancel, so plain scales serve better.
        point, scales, length = self.point, np.hypot(self._scales, _FIRST_CHANGE * self.point.x), 1.0
        for _ in range(_MOST_RESTORATIONS):
            slopes = point.gradients * scales * (point.roles != Role.SOFT)[:, None]
            if point.violation <= allowed or not (step := best_step(point, slopes, _GREATEST_PENALTY)):
                break
            trial = self.objective(point.x + length * scales * step.z)
            point, length = (
                (trial, 1.0) if trial and trial.violation < point.violation else (point, length / 3)
            )
        return point if point.violation <= allowed else None

    def switch_to(self, objective: Objective) -> bool:
        """Go on with a similar objective and the same metric. False means that it is not defined here."""
        point = objective(self.point.x)
        if point:
            self.objective, self.point, self._history = objective, point, [point]
        return point is not None

    def _progress_since(self, earlier: Point) -> float:
        return abs(earlier.merit(self._penalty) - self.point.merit(self._penalty))

    def _restart(self) -> None:
        # The inverse Hessian is kept as a factor times its transpose, so rounding cannot make it indefinite.
        self._factor = np.diag(np.hypot(self._scales, _FIRST_CHANGE * self.point.x))
        self._history, self._promised = [self.point], math.inf

    def _move(self) -> bool:
        slopes = self.point.gradients @ self._factor
        step = self._penalised_step(slopes)
        search = LineSearch(self.objective, self.point, self._factor, self._penalty)
        if not step or not (move := search.along(step, slopes, _MOST_PROMISE * self._promised)):
            return False
        self._update_metric(*self._secant(move, step.multipliers, slopes))
        self.point, self._promised = move.taken.point, move.promised
        return True

    def _penalised_step(self, slopes: Array) -> QpStep | None:
        """The best step, under a penalty just high enough that it works towards the hard goals."""
        point = self.point
        step = best_step(point, slopes, self._penalty)
        for _ in range(_MOST_DOUBLINGS):
            if not step or step.violation <= _VIOLATION_LEFT * point.violation + _NO_VIOLATION:
                break
            self._penalty = min(2 * self._penalty, _GREATEST_PENALTY)
            step = best_step(point, slopes, self._penalty)
        if step and step.violation <= _NO_VIOLATION:
            needed = 2 * step.multipliers[point.roles == Role.HARD].sum()
            kept = max(_PENALTY_KEPT * self._penalty, self._least_penalty)
            self._penalty = min(max(needed, kept), _GREATEST_PENALTY)
        return step

    def _secant(self, move: Move, multipliers: Array, slopes: Array) -> tuple[Array, Array]:
        """A step, and the change of the Lagrangian's gradient over it.

        Where the step that was taken stops short of a kink, the trial beyond it shows the metric that kink.
        """
        active = np.flatnonzero(multipliers)

        def change_at(trial: Reached) -> Array:
            after = trial.point.gradients @ self._factor
            match = successors(self.point, slopes, trial.point, after, trial.z, active)
            return multipliers[active] @ (after[match] - slopes[active])

        z, y = move.taken.z, change_at(move.taken)
        if move.refused and z @ y < _FLATTENING * move.promised:
            far, change = move.refused.z, change_at(move.refused)
            if far @ change / (far @ far) > z @ y / (z @ z):
                return far, change
        return z, y

    def _update_metric(self, z: Array, y: Array) -> None:
        """The damped DFP update, self-scaled as by Oren and Luenberger, but only towards longer steps.

        DFP is quick to raise a curvature, as kinks need, and slow to lower one. The scaling does that, in all
        directions at once. With BFGS, a descent takes two to three times as many trials.
        """
        square, curvature = z @ z, z @ y
        stretch = math.sqrt(np.clip(square / curvature, 1, 1 / _DAMPING)) if curvature > 0 else 1.0
        if curvature < _DAMPING * square:
            fraction = (1 - _DAMPING) * square / (square - curvature)
            y, curvature = fraction * y + (1 - fraction) * z, _DAMPING * square
        if curvature > 0:
            across = y / np.linalg.norm(y)
            learnt = self._factor @ (z / math.sqrt(curvature) - stretch * across)
            self._factor = stretch * self._factor + np.outer(learnt, across)
