"""Several starts compared: each is stabilised and descends for a while, and the best ones go on."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import linalg

from tangentia.numerics import Array
from tangentia.plugin import progress
from tangentia.synthesis import Goal
from tangentia_synthesis._optimiser._attempt import Attempt
from tangentia_synthesis._optimiser._objective import LoopFamily, Performance
from tangentia_synthesis._optimiser._pieces import Pieces, Point, Role
from tangentia_synthesis._optimiser._sqp import SqpDescent
from tangentia_synthesis._starts._on_data import stable_on_data
from tangentia_synthesis._starts._random import Start

# After each fraction of the iterations, that fraction of the starts is left.
_ROUNDS = ((0.05, 1.0), (0.18, 0.35), (1.0, 0.0))
# The best few are measured exactly, in case the descent's cheaper norm has understated one.
_SHORTLIST = 3
# A stiff loop is returned only if it is better than the others by this many tolerances.
_WORTH_STIFFNESS = 10
# Once one start is stable, further ones may take up this fraction of the time limit.
_TIME_TO_STABILISE = 0.2
# A start counts as stabilised from this fraction of the least decay, since a slow mode that no controller
# moves must not rule out every controller. Its descent must then keep one part in this many of its decay.
_STABILISED, _DECAY_KEPT = 1e-2, 20
_FIRST_STEPS, _SHIFTS, _STEPS_PER_SHIFT, _LAST_STEPS = 15, 30, 3, 40
# Each shift leaves this fraction of the gap to the fastest-growing mode.
_GAP_KEPT = 0.6
# The first shift lies at least this fraction of the start's frequency to the right of that mode.
_FIRST_GAP = 0.1
# The factors on a start's gain that are tried.
_SMALL_GAINS = (1e-1, -1e-1, 1e-2, -1e-2, 1e-4, -1e-4)
# These descents end on less progress than this, so in effect only when they cannot move.
_TOLERANCE = 1e-9


def stabilising_path(family: LoopFamily, start: Start) -> Iterator[Array]:
    """A bounded sequence of parameters that heads for stability. The caller stops it on arrival.

    Moving the rightmost poles is quickest, but it stalls where several meet. The energy of the shifted
    impulse response is smooth there, so it takes over in between.
    """
    x = start.x
    for x in _lowering_growth(family, start, _FIRST_STEPS):
        yield x
    # On a stable plant, or nearly so, a small enough gain will do.
    rows = np.pad(np.nonzero(family.template.free)[0], (0, family.template.n_angles), constant_values=-1)
    is_output = np.tile(rows >= family.template.order, family.n_terms)
    for gain in _SMALL_GAINS:
        yield np.where(is_output, gain, 1.0) * start.x
    for x in _lowering_energy(family, start._replace(x=x)):  # noqa: B020
        yield x
    yield from _lowering_growth(family, start._replace(x=x), _LAST_STEPS)


def _lowering_growth(family: LoopFamily, start: Start, steps: int) -> Iterator[Array]:
    objective = FastestGrowth(family, start.frequency)
    if point := objective(start.x):
        descent = SqpDescent(objective, point, start.scales, _TOLERANCE)
        while descent.iterations < steps and not descent.finished:
            descent.advance()
            yield descent.point.x


def _lowering_energy(family: LoopFamily, start: Start) -> Iterator[Array]:
    growth = -family.slowest_decay(start.x)
    objective = ShiftedEnergy(family, growth + max(abs(growth), _FIRST_GAP * start.frequency))
    point = objective(start.x) if math.isfinite(growth) else None
    if point is None:
        return
    descent = SqpDescent(objective, point, start.scales, _TOLERANCE)
    for _ in range(_SHIFTS):
        for _ in range(_STEPS_PER_SHIFT):
            descent.advance()
            yield descent.point.x
        growth = -family.slowest_decay(descent.point.x)
        objective = ShiftedEnergy(family, growth + _GAP_KEPT * (objective.shift - growth))
        if not descent.switch_to(objective):
            return


@dataclass(frozen=True)
class FastestGrowth:
    """The fastest growth of any mode, in units of `rate`."""

    family: LoopFamily
    rate: float

    def __call__(self, x: Array) -> Point | None:
        loops = self.family.loops(x)
        if loops is None:
            return None
        found = self.family.decay_rates(x, loops)
        return Point.of(x, [Pieces(Role.SOFT, -rates / self.rate, -G / self.rate) for rates, G in found])


@dataclass(frozen=True)
class ShiftedEnergy:
    """The logarithm of ∫ ‖e^((A − shift)·t)‖² dt, summed over everything that must be stable."""

    family: LoopFamily
    shift: float

    def __call__(self, x: Array) -> Point | None:
        loops = self.family.loops(x)
        if loops is None:
            return None
        total, gradient = 0.0, np.zeros(len(x))
        for loop, to_parameters in self.family.constrained(x, loops):
            if loop.decay_rates(1)[0].min(initial=math.inf) <= -self.shift:
                return None
            energy, derivative = _energy(loop.matrices(0, 0)[0], self.shift, loop.dt)
            total += energy
            gradient += to_parameters(loop.matrix_gradient(derivative[None], outputs=0, inputs=0))[0]
        if not total > 0:
            return None
        return Point.of(x, [Pieces(Role.SOFT, np.log([total]), gradient[None] / total)])


def _energy(A: Array, shift: float, dt: float) -> tuple[float, Array]:
    """The trace of the shifted Gramian, and its derivative with respect to A."""
    identity = np.eye(len(A))
    if not len(A):
        return 0.0, A
    if dt:
        # The bilinear image (A − r)(A + r)⁻¹ is stable exactly where the poles lie within the radius r.
        radius = np.exp(shift * dt)
        inverse = np.linalg.inv(A + radius * identity)
        energy, derivative = _energy(identity - 2 * radius * inverse, 0.0, 0.0)
        return energy, 2 * radius * inverse.T @ derivative @ inverse.T
    T, Z = linalg.schur(A - shift * identity, check_finite=False)
    P = linalg.lapack.dtrsyl(T, T, -identity, tranb="T")[0]
    Q = linalg.lapack.dtrsyl(T, T, -identity, trana="T")[0]
    return float(np.trace(P)), 2 * Z @ Q @ P @ Z.T


class StartPool:
    """The starts of one design, and their descents.

    Attributes:
        attempts: The starts that were stabilised.
        best_decay: The best decay rate of the slowest mode that any start was brought to.
        goal_not_finite: Whether a stable start was lost because a goal was not finite on it.
        doubt: Why the last start was not stable on measured data, if it was not.
        iterations: The steps taken so far, to stabilise and to descend.
        finished: Whether the best descent stopped by itself, and not for want of budget.
    """

    def __init__(
        self, family: LoopFamily, goals: Sequence[Goal], tolerance: float, seconds: float | None
    ) -> None:
        self.attempts: list[Attempt] = []
        self.finished, self.doubt = False, ""
        self.best_decay, self.goal_not_finite, self.iterations = -math.inf, False, 0
        self._family, self._goals, self._tolerance = family, goals, tolerance
        self._started, self._seconds = time.monotonic(), seconds or math.inf

    def out_of_time(self, fraction: float = 1.0) -> bool:
        """Whether that fraction of the time budget is spent."""
        return time.monotonic() - self._started > fraction * self._seconds

    def fill(self, starts: Iterator[Start], count: int) -> None:
        """Add starts until `count` are stable. The first is tried however short the time."""
        if len(self.attempts) < count:
            for start in progress(starts, "stabilising"):
                self.add(start)
                time_fraction = _TIME_TO_STABILISE if self.attempts else 1.0
                if len(self.attempts) == count or self.out_of_time(time_fraction):
                    return

    def add(self, start: Start) -> None:
        """Add a start, if it can be stabilised. One with no schedule of its own is the same everywhere."""
        scales = np.tile(start.scales, self._family.n_terms)
        start = start._replace(x=np.pad(start.x, (0, len(scales) - len(start.x))), scales=scales)
        x, decay = self._stabilised(start)
        self.best_decay = max(self.best_decay, decay)
        if decay < _STABILISED * self._family.least_decay:
            return
        least_decay = min(self._family.least_decay, decay / _DECAY_KEPT)
        if self._family.data:
            x, self.doubt = stable_on_data(self._family, start._replace(x=x), least_decay)
            if self.doubt:
                return
        objective = Performance(self._family, self._goals, least_decay)
        if point := objective(x):
            self.attempts.append(Attempt(objective, point, start.scales, self._tolerance))
        else:
            self.goal_not_finite = True

    def descend(self, iterations: int) -> None:
        """Give the best attempt `iterations` steps, and the others fewer."""
        for fraction, kept in _ROUNDS:
            count = max(1, math.ceil(kept * len(self.attempts)))
            best = sorted(self.attempts, key=Attempt.early_rank)[:count]
            self._run(best, math.ceil(fraction * iterations), math.sqrt(fraction))
        # The early and final ranks may disagree, and the attempt that is returned must have all its steps.
        first = sorted(self.attempts, key=Attempt.rank)[:1]
        self._run(first, iterations, 1.0)
        for attempt in first:
            attempt.step_inside()
        for attempt in self.attempts:
            attempt.step_back()
        self.finished = all(attempt.finished for attempt in first)

    def shortlist(self) -> list[Attempt]:
        """The best few attempts, without those whose far higher gain hardly lowers gamma."""
        ranked = sorted(self.attempts, key=Attempt.rank)
        moderate = [attempt for attempt in ranked if not self._family.is_stiff(attempt.best.x)]
        if moderate:
            missed, objective = ranked[0].rank()
            if moderate[0].rank() < (missed, objective + _WORTH_STIFFNESS * self._tolerance):
                ranked = moderate
        return ranked[:_SHORTLIST]

    def _run(self, attempts: Sequence[Attempt], steps: int, time_fraction: float) -> None:
        for step in progress(range(steps), f"descending from {len(attempts)} of {len(self.attempts)} starts"):
            for attempt in attempts:
                if attempt.iterations <= step and not attempt.finished:
                    attempt.advance()
                    self.iterations += 1
            if self.out_of_time(time_fraction) or all(attempt.finished for attempt in attempts):
                return

    def _stabilised(self, start: Start) -> tuple[Array, float]:
        """The first stable parameters on the way, or else the least unstable, and their decay rate."""
        best, is_first = (start.x, -math.inf), self.best_decay == -math.inf
        for x in chain([start.x], stabilising_path(self._family, start)):
            self.iterations += x is not start.x
            best = max(best, (x, self._family.slowest_decay(x)), key=lambda each: each[1])
            if best[1] > self._family.least_decay or (self.out_of_time() and not is_first):
                break
        return best
