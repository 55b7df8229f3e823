"""The step that is best for the linearised pieces: a small quadratic program, solved exactly."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tangentia.numerics import Array
from tangentia_synthesis._point import Point, Role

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
