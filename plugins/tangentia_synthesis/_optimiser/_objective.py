"""From parameters to closed loops, and from their goals to the pieces that the optimiser lowers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tangentia import System
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.synthesis import Goal, Loop, Template
from tangentia_synthesis._optimiser._pieces import Pieces, Point, Role
from tangentia_synthesis._starts._random import natural_frequencies

_WATCHED_POLES = 8
# A step may use up this share of a pole's distance to its bound.
_APPROACH = 0.5
# Hard goals are aimed this far inside their limits, so that they hold when measured exactly.
HARD_MARGIN = 2e-5


@dataclass(frozen=True)
class Design:
    """Controllers of one form on a family of plants.

    Attributes:
        least_decay: The decay rate in 1/s from which a mode counts as stable, well clear of rounding.
        greatest_pole: A bound on the size of the closed-loop poles. Where the best gain is infinite, it
            stops the descent while the loop can still be computed with.
    """

    plants: Sequence[System]
    template: Template
    least_decay: float
    greatest_pole: float
    _latest: dict[bytes, list[Loop] | None] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, plants: Sequence[System], template: Template) -> "Design":
        """The design with bounds that suit the plants' frequencies."""
        slowest, fastest = natural_frequencies(plants)[[0, -1]]
        fastest = 1 / template.dt if template.dt else fastest
        return cls(
            plants, template, max(1e-7 * slowest, 1e-10 * fastest), 1e6 * (1 if template.dt else fastest)
        )

    def loops(self, x: Array) -> list[Loop] | None:
        """The closed loops, or None where they cannot be formed."""
        # The point that a line search ends on is usually asked for again at once.
        key = x.tobytes()
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = self._formed(x)
        return self._latest[key]

    def _formed(self, x: Array) -> list[Loop] | None:
        try:
            controller = self.template.controller(x)
            loops = [Loop(plant, controller, model) for model, plant in enumerate(self.plants)]
            fastest = max(np.abs(loop.poles).max(initial=0.0) for loop in loops)
        except (InputError, np.linalg.LinAlgError):  # an overflow or an ill-posed loop
            return None
        return loops if fastest <= self.greatest_pole else None

    def watched(self, x: Array, loops: Sequence[Loop]) -> list[tuple[Loop, Callable[[Array], Array]]]:
        """Everything that must be stable, each with the map from its gradients to the parameters'."""
        template = self.template
        watched = [(loop, template.parameter_gradients) for loop in loops]
        if not template.stable.any():
            return list(watched)
        block = np.ix_(*[np.flatnonzero(template.stable)] * 2)

        def from_block(gradients: Array) -> Array:
            whole = np.zeros((len(gradients), *template.free.shape))
            whole[:, block[0], block[1]] = gradients
            return whole[:, template.free]

        return [*watched, (Loop.of_matrix(template.matrix(x)[block], template.dt), from_block)]

    def decay_rates(self, x: Array, loops: Sequence[Loop]) -> list[tuple[Array, Array]]:
        """The slowest rates of each of those, and their gradients."""
        found = [(*loop.decay_rates(_WATCHED_POLES), convert) for loop, convert in self.watched(x, loops)]
        return [(rates, convert(gradients)) for rates, gradients, convert in found]

    def slowest_decay(self, x: Array) -> float:
        """The least of all those rates."""
        loops = self.loops(x)
        if loops is None:
            return -math.inf
        return min(rates.min(initial=math.inf) for rates, _ in self.decay_rates(x, loops))

    def is_stiff(self, x: Array) -> bool:
        """Whether a loop has a pole far faster than any of the plants'."""
        loops = self.loops(x) or []
        return any(np.abs(loop.poles).max(initial=0.0) > 1e-2 * self.greatest_pole for loop in loops)

    def extremes(self, x: Array) -> list[str]:
        """Notes on an optimum that lies at the edge of what is allowed, where few users would want it."""
        notes, loops = [], self.loops(x) or []
        is_slow = [
            rates.min(initial=math.inf) < 100 * self.least_decay for rates, _ in self.decay_rates(x, loops)
        ]
        if any(is_slow[: len(loops)]):
            notes.append("A mode is barely stable. To keep a margin, add DecayRate(rate=..., hard=True).")
        if any(is_slow[len(loops) :]):
            notes.append(
                "The controller is barely stable. For a margin, add ControllerPoles(rate=..., hard=True)."
            )
        if self.is_stiff(x):
            notes.append(
                "The loop has a pole far faster than the plant's. For a gentler law, weight the controls and "
                "add measurement noise."
            )
        return notes


@dataclass(frozen=True)
class Performance:
    """Lower the logarithm of the largest soft value, with every mode decaying faster than `least_decay`."""

    design: Design
    goals: Sequence[Goal]
    least_decay: float

    def __call__(self, x: Array) -> Point | None:
        loops = self.design.loops(x)
        if loops is None:
            return None
        rates = self.design.decay_rates(x, loops)
        if any((values <= self.least_decay).any() for values, _ in rates):
            return None
        guards = [self._guard(*each) for each in rates]
        # With no soft goal, the hard ones are met by as wide a margin as can be found.
        has_soft = not all(goal.hard for goal in self.goals)
        found = [
            (goal.hard and has_soft, *goal.pieces(loop))
            for loop in loops
            for goal in self.goals
            if goal.applies_to(loop.model)
        ]
        soft_top = max(1e-150, *(values.max() for hard, values, _ in found if not hard))
        hard_top = max([1.0, *(values.max() for hard, values, _ in found if hard)])
        groups = []
        for hard, values, gradients in found:
            # The tangent of the logarithm at the top keeps the lower pieces as linear as they are.
            top = hard_top if hard else soft_top
            levels = math.log(top) + values / top - 1 + hard * HARD_MARGIN
            slopes = self.design.template.parameter_gradients(gradients) / top
            groups.append(Pieces(Role.HARD if hard else Role.SOFT, levels, slopes))
        return Point.of(x, groups + guards)

    def _guard(self, rates: Array, gradients: Array) -> Pieces:
        room = np.maximum(rates - 10 * self.least_decay, 0.0)
        return Pieces(Role.GUARD, -_APPROACH * room, -gradients)
