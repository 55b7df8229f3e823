"""What the optimiser knows about one choice of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tangentia.numerics import Array

# In matching pieces across a move, a change of slope counts this much beside a misfit of value.
_SLOPE_WEIGHT = 0.1


class Role(IntEnum):
    """What a smooth piece asks of a step."""

    SOFT = 0  # lower the largest of these
    HARD = 1  # keep it at or below zero, or pay a penalty
    BOUND = 2  # never cross zero: beyond it the other pieces do not exist


class Pieces(NamedTuple):
    """The pieces of one goal on one model: values (k,) and gradients (k, parameter)."""

    role: Role
    values: Array
    gradients: Array


@dataclass(frozen=True, eq=False)
class Point:
    """The objective at `x`, as the largest of several smooth pieces, under limits on others.

    Attributes:
        x: The parameters.
        values: The value of each piece.
        gradients: Their gradients (piece, parameter).
        roles: Their roles.
        sources: For each, the goal and model that it comes from, numbered alike at every point.
        objective: The largest soft piece.
        violation: The largest hard piece, or zero.
    """

    x: Array
    values: Array
    gradients: Array
    roles: Array
    sources: Array
    objective: float
    violation: float

    @classmethod
    def of(cls, x: Array, groups: Sequence[Pieces]) -> "Point | None":
        """The point, or None if a piece is not finite."""
        counts = [len(group.values) for group in groups]
        values = np.concatenate([group.values for group in groups])
        gradients = np.concatenate([group.gradients for group in groups])
        if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            return None
        roles = np.repeat([int(group.role) for group in groups], counts)
        objective, violation = values[roles == Role.SOFT].max(), values[roles == Role.HARD].max(initial=0.0)
        return cls(
            x, values, gradients, roles, np.repeat(np.arange(len(groups)), counts), objective, violation
        )

    def merit(self, penalty: float) -> float:
        """What a line search lowers."""
        return self.objective + penalty * self.violation


# What a descent lowers. It gives None outside its domain, as where a loop is unstable.
Objective = Callable[[Array], Point | None]


def successors(
    before: Point, slopes: Array, after: Point, slopes_after: Array, z: Array, chosen: Array
) -> Array:
    """For each chosen piece, the one that it has become after the move `z`: pieces carry no labels."""
    values, slopes = before.values[chosen, None], slopes[chosen]
    # The trapezium rule predicts the change of a smooth piece to third order.
    misfit = np.abs(after.values - values - ((slopes @ z)[:, None] + slopes_after @ z) / 2)
    squares = (slopes**2).sum(axis=1)[:, None] + (slopes_after**2).sum(axis=1) - 2 * slopes @ slopes_after.T
    misfit += _SLOPE_WEIGHT * np.sqrt(np.abs(squares) * (z @ z))
    return np.where(before.sources[chosen, None] == after.sources, misfit, np.inf).argmin(axis=1)
