"""The search for a controller that makes every loop stable."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tangentia.numerics import Array
from tangentia_synthesis._optimiser._objective import Design
from tangentia_synthesis._optimiser._pieces import Pieces, Point, Role
from tangentia_synthesis._optimiser._sqp import Descent
from tangentia_synthesis._starts._random import Start

_FIRST_STEPS, _SHIFTS, _STEPS_PER_SHIFT, _LAST_STEPS = 15, 30, 3, 40
# Each shift leaves this share of the gap to the fastest-growing mode.
_GAP_KEPT = 0.6
_TOLERANCE = 1e-9


def stabilising_path(design: Design, start: Start) -> Iterator[Array]:
    """A bounded sequence of parameters that heads for stability. The caller stops it on arrival.

    Pushing the rightmost poles is quickest, but it sticks where several meet. The energy of the shifted
    impulse response is smooth there, so it takes over in between.
    """
    x = start.x
    for x in _pushed(design, start, _FIRST_STEPS):
        yield x
    # On a stable plant, or nearly so, a small enough gain will do.
    is_output = np.nonzero(design.template.free)[0] >= design.template.order
    for gain in (1e-1, -1e-1, 1e-2, -1e-2, 1e-4, -1e-4):
        yield np.where(is_output, gain, 1.0) * start.x
    for x in _shifted(design, start._replace(x=x)):  # noqa: B020
        yield x
    yield from _pushed(design, start._replace(x=x), _LAST_STEPS)


def _pushed(design: Design, start: Start, steps: int) -> Iterator[Array]:
    problem = Growth(design, start.frequency)
    if point := problem(start.x):
        descent = Descent(problem, point, start.scales, _TOLERANCE)
        while descent.iterations < steps and not descent.finished:
            descent.advance()
            yield descent.point.x


def _shifted(design: Design, start: Start) -> Iterator[Array]:
    growth = -design.slowest_decay(start.x)
    problem = Energy(design, growth + max(abs(growth), 0.1 * start.frequency))
    point = problem(start.x) if math.isfinite(growth) else None
    if point is None:
        return
    descent = Descent(problem, point, start.scales, _TOLERANCE)
    for _ in range(_SHIFTS):
        for _ in range(_STEPS_PER_SHIFT):
            descent.advance()
            yield descent.point.x
        growth = -design.slowest_decay(descent.point.x)
        problem = Energy(design, growth + _GAP_KEPT * (problem.shift - growth))
        if not descent.switch_to(problem):
            return


@dataclass(frozen=True)
class Growth:
    """The fastest growth of any mode, in units of `rate`."""

    design: Design
    rate: float

    def __call__(self, x: Array) -> Point | None:
        loops = self.design.loops(x)
        if loops is None:
            return None
        found = self.design.decay_rates(x, loops)
        return Point.of(x, [Pieces(Role.SOFT, -rates / self.rate, -G / self.rate) for rates, G in found])


@dataclass(frozen=True)
class Energy:
    """The logarithm of ∫ ‖e^((A − shift)·t)‖² dt, summed over everything that must be stable."""

    design: Design
    shift: float

    def __call__(self, x: Array) -> Point | None:
        loops = self.design.loops(x)
        if loops is None:
            return None
        total, gradient = 0.0, np.zeros(len(x))
        for loop, to_parameters in self.design.watched(x, loops):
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
