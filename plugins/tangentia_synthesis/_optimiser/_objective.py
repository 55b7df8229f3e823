"""From parameters to closed loops, and from their goals to the pieces that the optimiser lowers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import cycle
from typing import Any

import numpy as np

from tangentia import FrequencyData, ModelFamily, System
from tangentia.errors import InputError
from tangentia.families import Basis, PolynomialFamily
from tangentia.numerics import Array, balance_states, s_plane
from tangentia.synthesis import Goal, Loop, SynthesisReport, Template, TuningData, check
from tangentia_synthesis._optimiser._pieces import Pieces, Point, Role

# Each step keeps this many of a loop's slowest poles stable.
_BOUNDED_POLES = 8
# A step may use up this fraction of a pole's distance to its bound.
_APPROACH = 0.5
# That bound is this multiple of the least decay.
_CLEARANCE = 10
# No goal sees a loop above its samples. This gain there keeps the sensitivity below 2, whatever the phase.
GAIN_ABOVE_SAMPLES = 0.5
# Hard goals are aimed this far inside their limits, so that they hold when measured exactly.
HARD_MARGIN = 2e-5
# A mode counts as stable if it decays at these fractions of the plants' slowest and fastest frequencies.
_STABLE_OF_SLOWEST, _STABLE_OF_FASTEST = 1e-7, 1e-10
# One that decays at less than this multiple of that rate is noted as barely stable.
_BARELY_STABLE = 100
# No pole may exceed this multiple of the plants' fastest, and one above this fraction of that is stiff.
_GREATEST_POLE, _STIFF = 1e6, 1e-2
# A soft value below this counts as this, so that its logarithm and gradients stay finite.
_LEAST_VALUE = 1e-150
# A pole below this fraction of the fastest frequency is an integrator; a discrete one this near 0 is a delay.
_NEGLIGIBLE_POLE = 1e-6
# The largest entry of A counts as a frequency of a plant with integrators if it is this far above the poles.
_FAR_ABOVE = 30
# In discrete time, this frequency in radians per sample stands for that entry.
_TYPICAL_ANGLE = 0.3


def balanced(plant: Any) -> Any:
    if isinstance(plant, FrequencyData):
        return plant
    plant = plant.standard()
    return plant.with_matrices(*balance_states(plant.A, plant.B, plant.C, plant.dt, plant.poles()), plant.D)


def natural_frequencies(plants: Sequence[System]) -> Array:
    """The sizes in rad/s of the plants' poles, without integrators and pure delays. It is never empty."""
    poles, dt = np.concatenate([plant.poles() for plant in plants]), plants[0].dt
    sizes = np.abs(s_plane(poles, dt, drop_within=_NEGLIGIBLE_POLE))
    sizes = np.sort(sizes[sizes > _NEGLIGIBLE_POLE * (1 / dt if dt else sizes.max(initial=0.0))])
    # A chain of integrators has no frequency but the gains between its states.
    coupling = _TYPICAL_ANGLE / dt if dt else max(np.abs(plant.A).max(initial=0.0) for plant in plants) or 1.0
    has_integrators = len(sizes) < len(poles)
    return (
        np.append(sizes, coupling)
        if not len(sizes) or (has_integrators and coupling > _FAR_ABOVE * sizes[-1])
        else sizes
    )


@dataclass(frozen=True)
class Schedule:
    """The basis of a scheduled controller, and the plants as samples of their family."""

    basis: Basis
    plants: ModelFamily

    @cached_property
    def terms(self) -> Array:
        """The value of each term (plant, term)."""
        return self.basis.terms(self.plants.cover())


@dataclass(frozen=True)
class LoopFamily:
    """The closed loops that controllers of one form make with a family of plants.

    Attributes:
        least_decay: The decay rate in 1/s from which a mode counts as stable, well clear of rounding.
        greatest_pole: A bound on the size of the closed-loop poles. Where the best gain is infinite, it
            stops the descent while the loop can still be computed with.
        schedule: If there is one, the parameters are those of the template for each of its terms in turn.
        data: The plants that are measured, by position. In `plants` they have their surrogates.
    """

    plants: Sequence[System]
    template: Template
    least_decay: float
    greatest_pole: float
    schedule: Schedule | None = None
    data: Mapping[int, TuningData] = field(default_factory=dict)
    _latest: dict[bytes, list[Loop] | None] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, given: Sequence[Any], template: Template, schedule: Schedule | None = None) -> "LoopFamily":
        """The loops with bounds that suit the plants' frequencies."""
        sizes = template.before.shape[1], template.after.shape[0]
        data = {
            k: TuningData(each, *sizes) for k, each in enumerate(given) if isinstance(each, FrequencyData)
        }
        plants = [balanced(data[k].surrogate) if k in data else each for k, each in enumerate(given)]
        slowest, fastest = natural_frequencies(plants)[[0, -1]]
        fastest = 1 / template.dt if template.dt else fastest
        least_decay = max(_STABLE_OF_SLOWEST * slowest, _STABLE_OF_FASTEST * fastest)
        return cls(
            plants, template, least_decay, _GREATEST_POLE * (1 if template.dt else fastest), schedule, data
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}

    @property
    def n_terms(self) -> int:
        return len(self.schedule.basis) if self.schedule else 1

    @property
    def with_own_controller(self) -> list[int]:
        """The models on which a goal on the controller alone must be measured."""
        return list(range(len(self.plants) if self.schedule else 1))

    def controller(self, x: Array) -> Any:
        """A `System` or, with a schedule, a `PolynomialFamily`."""
        if not self.schedule:
            return self.template.controller(x)
        # The matrices are affine in the parameters, and their fixed entries are in the first term.
        fixed = self.template.controller(np.zeros(len(x) // self.n_terms))
        own = [self.template.controller(each) for each in x.reshape(self.n_terms, -1)]
        stacks = (
            [getattr(each, name) - bool(k) * getattr(fixed, name) for k, each in enumerate(own)]
            for name in "ABCD"
        )
        return PolynomialFamily(self.schedule.basis, *stacks, dt=self.template.dt)

    def checked(self, x: Array, goals: Sequence[Goal]) -> SynthesisReport:
        """The goals, measured exactly."""
        plants = [self.data[k].plant if k in self.data else each for k, each in enumerate(self.plants)]
        return check(self.schedule.plants if self.schedule else plants, self.controller(x), goals)

    def parameter_gradients(self, x: Array, model: int, gradients: Array) -> Array:
        """Gradients (k, parameter) from those with respect to the matrix of that model's controller."""
        return self._over_terms(model, self.template.parameter_gradients(gradients, x))

    def _over_terms(self, model: int, gradients: Array) -> Array:
        return np.kron(self.schedule.terms[model], gradients) if self.schedule else gradients

    def _distinct(self, x: Array) -> Array:
        """The template's parameters for each model, or just once if all have the same."""
        return self.schedule.terms @ x.reshape(self.n_terms, -1) if self.schedule else x[None]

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
            laws = cycle([self.template.controller(each) for each in self._distinct(x)])
            loops = [Loop(plant, next(laws), model) for model, plant in enumerate(self.plants)]
            fastest = max(np.abs(loop.poles).max(initial=0.0) for loop in loops)
        except (InputError, np.linalg.LinAlgError):  # an overflow or an ill-posed loop
            return None
        return loops if fastest <= self.greatest_pole else None

    def judged(self, loops: Sequence[Loop]) -> list[Loop] | None:
        """The loops that goals are measured on, or None unless those round measured plants are stable."""
        own = [
            self.data[k].loop(loop.controller, k) if k in self.data else loop for k, loop in enumerate(loops)
        ]
        return own if all(own[k].is_stable() for k in self.data) else None

    def constrained(self, x: Array, loops: Sequence[Loop]) -> list[tuple[Loop, Callable[[Array], Array]]]:
        """Everything that must be stable, each with the map from its gradients to the parameters'."""
        template = self.template
        constrained = [(loop, partial(self.parameter_gradients, x, loop.model)) for loop in loops]
        if not template.stable.any():
            return list(constrained)
        block = np.ix_(*[np.flatnonzero(template.stable)] * 2)

        def from_block(model: int, gradients: Array) -> Array:
            whole = np.zeros((len(gradients), *template.free.shape))
            whole[:, block[0], block[1]] = gradients
            return self._over_terms(model, np.pad(whole[:, template.free], ((0, 0), (0, template.n_angles))))

        own = (Loop.of_matrix(template.matrix(each)[block], template.dt) for each in self._distinct(x))
        return [*constrained, *((loop, partial(from_block, model)) for model, loop in enumerate(own))]

    def decay_rates(self, x: Array, loops: Sequence[Loop]) -> list[tuple[Array, Array]]:
        """The slowest rates of each of those, and their gradients."""
        found = [(*loop.decay_rates(_BOUNDED_POLES), convert) for loop, convert in self.constrained(x, loops)]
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
        return any(np.abs(loop.poles).max(initial=0.0) > _STIFF * self.greatest_pole for loop in loops)

    def is_at_edge(self, x: Array, *, of_controller: bool = False) -> bool:
        """Whether a loop, or the part of the controller that must be stable, is only just allowed."""
        rates, count = self.decay_rates(x, self.loops(x) or []), len(self.plants)
        chosen = rates[count:] if of_controller else rates[:count]
        return any(each.min(initial=math.inf) < _BARELY_STABLE * self.least_decay for each, _ in chosen)


@dataclass(frozen=True)
class Performance:
    """Lower the logarithm of the largest soft value, with every mode decaying faster than `least_decay`."""

    family: LoopFamily
    goals: Sequence[Goal]
    least_decay: float

    def __call__(self, x: Array) -> Point | None:
        loops = self.family.loops(x)
        if loops is None:
            return None
        rates = self.family.decay_rates(x, loops)
        if any((values <= self.least_decay).any() for values, _ in rates):
            return None
        if (loops := self.family.judged(loops)) is None:
            return None
        bounds = [self._decay_bound(*each) for each in rates]
        bounds += [self._roll_off_bound(x, loops[model]) for model in self.family.data]
        # With no soft goal, the hard ones are met by as wide a margin as can be found.
        has_soft = not all(goal.hard for goal in self.goals)
        found = [
            (goal.hard and has_soft, *goal.pieces(loop), loop.model)
            for loop in loops
            for goal in self.goals
            if goal.applies_to(loop.model)
        ]
        soft_top = max(_LEAST_VALUE, *(values.max() for hard, values, *_ in found if not hard))
        hard_top = max([1.0, *(values.max() for hard, values, *_ in found if hard)])
        groups = []
        for hard, values, gradients, model in found:
            # The tangent of the logarithm at the top keeps the lower pieces as linear as they are.
            top = hard_top if hard else soft_top
            levels = math.log(top) + values / top - 1 + hard * HARD_MARGIN
            slopes = self.family.parameter_gradients(x, model, gradients) / top
            groups.append(Pieces(Role.HARD if hard else Role.SOFT, levels, slopes))
        return Point.of(x, groups + bounds)

    def _roll_off_bound(self, x: Array, loop: Loop) -> Pieces:
        gain, gradient = TuningData.gain_above(loop)
        slopes = self.family.parameter_gradients(x, loop.model, gradient[None])
        return Pieces(Role.BOUND, np.array([-_APPROACH * max(GAIN_ABOVE_SAMPLES - gain, 0.0)]), slopes)

    def _decay_bound(self, rates: Array, gradients: Array) -> Pieces:
        room = np.maximum(rates - _CLEARANCE * self.least_decay, 0.0)
        return Pieces(Role.BOUND, -_APPROACH * room, -gradients)
