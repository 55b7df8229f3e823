"""How far to go along a step."""

import math
from dataclasses import dataclass

import numpy as np

from tangentia.numerics import Array
from tangentia_synthesis._point import Point, Problem, Role, successors
from tangentia_synthesis._step import Step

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
