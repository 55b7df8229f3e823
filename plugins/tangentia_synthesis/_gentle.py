"""Laws that rest on a huge gain or a barely stable mode: telling them, and finding a gentler one.

The least gamma often lies at infinite gain or at the edge of stability, and its last fraction of a percent
costs most of the way there. A second descent lowers the gain, or raises the decay, with gamma as a limit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tangentia import System, linf_norm
from tangentia.numerics import Array, s_plane
from tangentia.plugin import nyquist
from tangentia.synthesis import ControllerGain, DecayRate, Goal, Loop, SynthesisReport
from tangentia_synthesis._optimiser._attempt import NEARLY_MET, Attempt
from tangentia_synthesis._optimiser._objective import LoopFamily, Performance, natural_frequencies
from tangentia_synthesis._optimiser._pieces import Point
from tangentia_synthesis._starts._random import channel_sizes

# A gain is huge if it is this many times that of a loop gain of 1 at the plants' median frequency, or if it
# makes a pole this many times their fastest.
_HUGE_GAIN, _FAST_POLE = 1e3, 100.0
# A mode is barely stable if it decays at less than this fraction of its own frequency, or the plants' median.
_BARELY_STABLE = 1e-3
# In a stiff plant that median may lie in a wide gap, so the gap's lower end counts too.
_OF_SLOW_HALF = 0.1
# It is the plant's own, as a weight's is, if it lies within this fraction of a stable pole's decay from it.
_UNMOVED = 0.5
# A lower gain must leave this fraction of the slowest decay, or one that is well clear of barely stable.
_DECAY_KEPT = 0.5
# Gamma is given up only for a gain this many times lower, or a decay this many times faster. A mode that
# stays barely stable takes the second factor.
_WORTHWHILE, _WORTHWHILE_UNCURED = 2.0, 10.0
# The second descent aims at this fraction of the allowance, so that it holds when measured exactly.
_ALLOWANCE_USED = 0.9
# This fraction of gamma is as good as none.
_FREE = 5e-5
# A descent ends when the gain or the decay changes by less than this fraction in 20 steps.
_TOLERANCE = 1e-2
# Near the optimum, half a percent of gamma buys a gain several times lower. Under a smaller penalty than
# that price, a descent runs outside its limit, and may not be back when its steps are spent.
_PRICE_OF_GAMMA = 200.0


@dataclass(frozen=True)
class TunedLaw:
    """The controller of the parameters `x`, and how extreme it is."""

    family: LoopFamily
    x: Array
    report: SynthesisReport

    @cached_property
    def _laws(self) -> list[System]:
        return [self._loops[model].controller for model in self.family.with_own_controller]

    @cached_property
    def gain_band(self) -> tuple[float, float] | None:
        """Where the gain counts: everywhere, or well above its integrators and undamped poles."""
        dt = self.family.template.dt
        undamped = np.concatenate([law.poles()[law.pole_sides() == 0] for law in self._laws])
        if not len(undamped):
            return None
        above = 2 * np.abs(s_plane(undamped, dt)).max()
        return max(self._typical_frequency, above), nyquist(dt)

    @cached_property
    def gain(self) -> float:
        """The peak gain, or 0 where no band is left to take it in."""
        if self.gain_band and (self.family.template.dt is True or self.gain_band[0] >= self.gain_band[1]):
            return 0.0
        return max(linf_norm(law, self.gain_band) for law in self._laws)

    @cached_property
    def speed(self) -> float:
        """The fastest closed-loop pole over the plants' fastest. A sampled loop has no such pole."""
        fastest = max(np.abs(loop.poles).max(initial=0.0) for loop in self._loops)
        return (
            0.0 if self.family.template.dt else float(fastest / natural_frequencies(self.family.plants)[-1])
        )

    @cached_property
    def huge_gain(self) -> float:
        sizes = channel_sizes(self.family.plants, self.family.template, self._typical_frequency, whole=True)
        return _HUGE_GAIN / float(sizes.max())

    @property
    def has_huge_gain(self) -> bool:
        return self.gain > self.huge_gain or self.speed > _FAST_POLE

    @cached_property
    def _moved_poles(self) -> Array:
        """The closed-loop poles that the controller has made or moved."""
        moved = [np.zeros(0)]
        for loop in self._loops:
            poles, own = (s_plane(each, loop.dt) for each in (loop.poles, loop.plant.poles()))
            if len(own):
                nearest = own[np.abs(poles[:, None] - own).argmin(axis=1)]
                poles = poles[~(np.abs(poles - nearest) < -_UNMOVED * nearest.real)]
            moved.append(poles)
        return np.concatenate(moved)

    @property
    def decay(self) -> float:
        """The slowest decay among those poles."""
        return float(-self._moved_poles.real.max(initial=-math.inf))

    @property
    def safe_decay(self) -> float:
        slow_half = np.quantile(natural_frequencies(self.family.plants), 0.5, method="lower")
        return min(_BARELY_STABLE * self._typical_frequency, _OF_SLOW_HALF * float(slow_half))

    @property
    def is_barely_stable(self) -> bool:
        poles = self._moved_poles
        return bool((-poles.real < np.maximum(self.safe_decay, _BARELY_STABLE * np.abs(poles.imag))).any())

    def notes(self) -> list[str]:
        """What the result rests on, and what to do about it."""
        notes = []
        if self.has_huge_gain:
            fast = f", which makes a pole {self.speed:,.0f} times faster than the plant's"
            notes.append(
                f"The result rests on a huge gain for this plant, {self.gain:.3g}"
                f"{fast * (self.speed > _FAST_POLE)}. "
                "Bound it with `max_gain`, or weight the controls and add measurement noise."
            )
        if self.is_barely_stable or self.family.is_at_edge(self.x):
            notes.append(
                f"A mode is barely stable: it decays at {self.report.decay_rate:.3g} /s. To keep a margin, "
                "add DecayRate(rate=..., hard=True)."
            )
        if self.family.is_at_edge(self.x, of_controller=True):
            notes.append(
                "The controller is barely stable. For a margin, add ControllerPoles(rate=..., hard=True)."
            )
        return notes

    @cached_property
    def _loops(self) -> list[Loop]:
        return self.family.loops(self.x) or []

    @cached_property
    def _typical_frequency(self) -> float:
        return float(np.median(natural_frequencies(self.family.plants)))


@dataclass(frozen=True, kw_only=True)
class _Capped(Goal):
    """Another goal, as a hard limit at `level`."""

    goal: Goal
    level: float

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        values, gradients = self.goal.pieces(loop)
        return values / self.level, gradients / self.level


class _NearLimits(Performance):
    """Undefined where a limit is far from met.

    A decay can rise a thousandfold, which outweighs any penalty. A step that took that gain would leave the
    valley in which gamma is low, and might not find the way back.
    """

    def __call__(self, x: Array) -> Point | None:
        point = super().__call__(x)
        return point if point and point.violation <= NEARLY_MET else None


@dataclass(frozen=True)
class Softening:
    """The search for a gentler controller, among those whose gamma is within `allowance` of the best.

    Attributes:
        scales: The size of a significant change in each parameter.
        steps: The most steps of each descent.
    """

    goals: Sequence[Goal]
    allowance: float
    scales: Array
    steps: int
    out_of_time: Callable[[], bool]

    def gentlest(self, best: TunedLaw) -> tuple[TunedLaw, list[str]]:
        """`best`, or a controller that is clearly gentler, with a note of the trade."""
        if not (best.report.feasible and best.report.gamma):
            return best, []
        # Where gamma is flat, the gentle controller costs nothing, and the allowance is not spent.
        design, notes = replace(self, allowance=min(_FREE, self.allowance))._within_allowance(best)
        if self.allowance > _FREE and (design.has_huge_gain or design.is_barely_stable):
            return self._within_allowance(best)
        return design, notes

    def _within_allowance(self, best: TunedLaw) -> tuple[TunedLaw, list[str]]:
        design, gained, models = best, [], best.family.with_own_controller
        if best.has_huge_gain and best.gain:
            aim = ControllerGain(limit=best.gain, band=best.gain_band, models=models)
            floor = min(_DECAY_KEPT * (best.report.decay_rate or math.inf), _WORTHWHILE * best.safe_decay)
            found = self._descended(best, best, aim, DecayRate(rate=floor, hard=True))
            if found and _WORTHWHILE * found.gain <= best.gain:
                design, gained = found, [f"a gain of {found.gain:.3g} in place of {best.gain:.3g}"]
        if design.is_barely_stable:
            ceiling = _WORTHWHILE * design.gain if design.has_huge_gain else design.huge_gain
            limit = ControllerGain(limit=ceiling, band=design.gain_band, hard=True, models=models)
            found = self._descended(design, best, DecayRate(rate=design.decay), *[limit] * bool(design.gain))
            needed = _WORTHWHILE_UNCURED if found and found.is_barely_stable else _WORTHWHILE
            if found and found.decay >= needed * design.decay:
                gained.append(f"a slowest decay of {found.decay:.3g} /s in place of {design.decay:.3g}")
                design = found
        cost = max(design.report.gamma / best.report.gamma - 1, 0.0)
        price = f"{cost:.2%}" if round(cost, 4) else "under 0.01%"
        note = (
            f"At a cost of {price} of gamma, it has {' and '.join(gained)}. gentle=0 gives the least gamma."
        )
        return design, [note] * bool(gained)

    def _descended(self, start: TunedLaw, best: TunedLaw, aim: Goal, *limits: Goal) -> TunedLaw | None:
        family, level = start.family, (1 + _ALLOWANCE_USED * self.allowance) * best.report.gamma
        # With no soft goal, gamma is the largest hard value.
        hard_level = min(level, 1.0) if all(goal.hard for goal in self.goals) else 1.0
        capped = [
            _Capped(goal=goal, level=hard_level if goal.hard else level, hard=True, models=goal.models)
            for goal in self.goals
        ]
        least_decay = min(family.least_decay, _DECAY_KEPT * family.slowest_decay(start.x))
        objective = _NearLimits(family, [aim, *capped, *limits], least_decay)
        if (point := objective(start.x)) is None:
            return None
        attempt = Attempt(objective, point, self.scales, _TOLERANCE, _PRICE_OF_GAMMA)
        while attempt.iterations < self.steps and not (attempt.finished or self.out_of_time()):
            attempt.advance()
        report = family.checked(attempt.best.x, self.goals)
        is_as_good = report.feasible and report.gamma <= (1 + self.allowance) * best.report.gamma
        return TunedLaw(family, attempt.best.x, report) if is_as_good else None
