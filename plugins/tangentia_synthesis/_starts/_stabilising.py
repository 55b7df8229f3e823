"""From any start to parameters at which every loop is stable."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tangentia.numerics import Array
from tangentia_synthesis._optimiser._objective import LoopFamily
from tangentia_synthesis._optimiser._pieces import Pieces, Point, Role
from tangentia_synthesis._optimiser._sqp import SqpDescent
from tangentia_synthesis._starts._random import Start

_FIRST_STEPS, _SHIFTS, _STEPS_PER_SHIFT, _LAST_STEPS = 15, 30, 3, 40
# Each shift leaves this fraction of the gap to the fastest-growing mode.
_GAP_KEPT = 0.6
# The first shift lies at least this fraction of the start's frequency to the right of that mode.
_FIRST_GAP = 0.1
# The factors on a start's gain that are tried. A sensor that is weak at the start's frequency, as behind a
# long diffusion, has a gain that is many decades too high at the others.
_SMALL_GAINS = [sign * gain for gain in (1e-1, 1e-2, 1e-4, 1e-8, 1e-16) for sign in (1, -1)]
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
