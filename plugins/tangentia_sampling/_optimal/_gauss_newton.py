"""A damped Gauss–Newton descent on a sum of terms, over the controllers of one order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tangentia.numerics import Array
from tangentia_sampling._approximation._law_fit import LawFit
from tangentia_sampling._approximation._terms import Term, in_basis, sandwich_gram

# The weight of a pole's squared violation, against the logarithm of the error.
_REGION_PENALTY = 3.0
# Progress is judged over this many steps, since a single one may be short.
_WINDOW = 4
# The most times that one step is tried, each with more damping.
_MOST_TRIALS = 12
# A step is not tried again if it predicts less than this share of the tolerance.
_NOTHING_TO_GAIN = 1e-3
# The damping grows by this factor after a step that fails, and never falls below this.
_AFTER_FAILURE, _LEAST_DAMPING = 5, 1e-9
# A step that achieves this share of its predicted gain multiplies the damping by this factor.
_GOOD_STEP, _AFTER_GOOD = 0.7, 0.2
# The same for a fair step. A worse one doubles the damping.
_FAIR_STEP, _AFTER_FAIR = 0.3, 0.7
# What is added to a unit diagonal before solving, and to that of the metric, to make them definite.
_RIDGE, _LEAST_METRIC = 1e-14, 1e-6
# Conditions at z = 1 are dependent where a singular value is below this share of the largest.
_DEPENDENT = 1e-11


class DescentEnd(NamedTuple):
    fit: LawFit
    cost: float
    steps: int
    converged: bool


def descend(
    fit: LawFit, terms: Sequence[Term], most_steps: int, tolerance: float, *, poles: bool = True
) -> DescentEnd:
    """Lower the cost until a few steps gain less than `tolerance`. The first term sets the metric."""
    costs, damping = [_cost(fit, terms)], 1.0
    free = fit.free_entries(poles=poles)
    for step in range(most_steps if free.any() else 0):
        basis = _keeping_conditions(fit, free)
        gradient, hessian, metric = _local_model(fit, terms, free, basis)
        for _ in range(_MOST_TRIALS):
            direction = _solve(hessian + damping * metric, -gradient)
            predicted = -gradient @ direction - direction @ hessian @ direction / 2
            Z = np.zeros(free.shape)
            Z[free] = direction if basis is None else basis[free.ravel()] @ direction
            trial, cost = _tried(fit, Z, terms)
            if cost < costs[-1] or 0 < predicted < _NOTHING_TO_GAIN * tolerance:
                break
            damping *= _AFTER_FAILURE
        if not cost < costs[-1]:
            return DescentEnd(fit, costs[-1], step, True)
        achieved = (costs[-1] - cost) / predicted
        damping = max(
            damping
            * (_AFTER_GOOD if achieved > _GOOD_STEP else _AFTER_FAIR if achieved > _FAIR_STEP else 2.0),
            _LEAST_DAMPING,
        )
        fit = trial
        costs.append(cost)
        if len(costs) > _WINDOW and costs[-1 - _WINDOW] - cost < tolerance:
            return DescentEnd(fit, cost, step + 1, True)
    return DescentEnd(fit, costs[-1], len(costs) - 1, not free.any())


def _cost(fit: LawFit, terms: Sequence[Term]) -> float:
    if (np.abs(fit.poles) >= 1).any():
        return math.inf
    violation = fit.space.region.violation(fit.poles)
    return sum(term.value(fit) for term in terms) + _REGION_PENALTY * float(violation @ violation)


def _tried(fit: LawFit, Z: Array, terms: Sequence[Term]) -> tuple[LawFit, float]:
    try:
        with np.errstate(all="ignore"):
            trial = fit.moved(Z)
            return trial, _cost(trial, terms)
    except np.linalg.LinAlgError:
        return fit, math.inf


def _solve(matrix: Array, right: Array) -> Array:
    """Solve a system that is positive semi-definite up to rounding."""
    scales = 1 / np.sqrt(np.abs(matrix.diagonal()) + 1e-300)
    scaled = matrix * scales * scales[:, None] + _RIDGE * np.eye(len(matrix))
    return scales * np.linalg.solve(scaled, scales * right)


def _keeping_conditions(fit: LawFit, free: Array) -> Array | None:
    """A basis of the steps in the `free` entries that keep the conditions at z = 1, if there are any."""
    if not len(fit.space.conditions.fixed):
        return None
    rows = fit.condition_rows()[:, free]
    kernel = linalg.null_space(rows / (np.linalg.norm(rows, axis=1)[:, None] + 1e-300), _DEPENDENT)
    basis = np.zeros((free.size, kernel.shape[1]))
    basis[free.ravel()] = kernel
    return basis


def _local_model(
    fit: LawFit, terms: Sequence[Term], free: Array, basis: Array | None
) -> tuple[Array, Array, Array]:
    """Gradient, Hessian and metric along the `basis`, or else in the `free` entries."""
    gradient, hessian = _penalty_derivatives(fit, basis)
    for term in terms:
        slope, curvature = term.derivatives(fit, basis)
        gradient, hessian = gradient + slope, hessian + curvature
    # A step is short if it changes the error by little, and Φ L is small.
    error = terms[0].error
    left, right = error.factors(fit.response)
    left = left @ fit.left[error.points] / (error.largest(fit.response) or 1.0)
    metric = sandwich_gram(left, fit.right[error.points] @ right, basis) / len(left)
    moves_poles = fit.free_entries(poles=True) & ~fit.free_entries(poles=False)
    least = moves_poles.ravel() + _LEAST_METRIC
    if basis is not None:
        return gradient, hessian, metric + basis.T * least @ basis
    chosen = free.ravel()
    return gradient[chosen], hessian[chosen][:, chosen], (metric + np.diag(least))[chosen][:, chosen]


def _penalty_derivatives(fit: LawFit, basis: Array | None) -> tuple[Array, Array]:
    region, n, (rows, m) = fit.space.region, fit.order, fit.X.shape
    size = rows * (m + len(fit.C)) if basis is None else basis.shape[1]
    if not region.violation(fit.poles).any():
        return np.zeros(size), np.zeros((size, size))
    poles, vectors = np.linalg.eig(fit.A)
    violation = region.violation(poles)
    outside = violation > 0
    # The step moves pole k by yₖ L C xₖ, with its left and right eigenvectors.
    left = np.linalg.pinv(vectors)[outside] * region.violation_slopes(poles[outside])[:, None]
    slopes = np.zeros((len(left), rows, m + len(fit.C)))
    slopes[:, :n, m:] = (left[:, :, None] * (fit.C @ vectors).T[outside, None, :]).real
    jacobian = in_basis(slopes.reshape(len(left), rows * (m + len(fit.C))), basis)
    return 2 * _REGION_PENALTY * violation[outside] @ jacobian, 2 * _REGION_PENALTY * jacobian.T @ jacobian
