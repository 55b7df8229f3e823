"""A witness: values of the blocks at which the loop has a pole on the axis.

From signals that the scalings could not rule out, SLSQP lowers the level while an eigenvalue of M(jω) Δ stays
at 1. That is a local search. The proof makes it global, since it cannot close while a better witness exists.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from tangentia.numerics import CANCELLED, SAME, TINY, Array, to_discrete
from tangentia.robust._interconnection import Interconnection, Slot
from tangentia.systems import System
from tangentia.systems._blocks import Delay, Dynamic, copy_shape

# A search that will converge needs about twenty steps.
_MOST_STEPS = 80
# This factor beyond its poles, M is at its limit to six digits.
_BEYOND_POLES = 1e6
# One search changes the level by at most e to this power, which keeps every number finite.
_FURTHEST = 40.0
# The step of the difference that gives M's slope, as a fraction of the distance to the nearest pole.
_SLOPE_STEP = 1e-4


class Witness(NamedTuple):
    """For each block its δ, or its complex matrix at `omega`; and the level that they need.

    `shares` is the fraction by which that level falls as the range of each block grows by a fraction.
    """

    level: float
    omega: float
    values: list[Array]
    shares: Array


def witness_near(loop: Interconnection, level: float, omega: float, z: Array, w: Array) -> Witness | None:
    """The best witness that a search finds from the signals z and w at a frequency, if it finds one."""
    slowest, fastest = loop.rates
    limits = slowest / _BEYOND_POLES, fastest * _BEYOND_POLES
    # At either end of the axis M is real, so a real witness there is one that has no neighbours.
    starts = {omega, float(np.clip(omega, slowest / 10, fastest * 10))} if omega in (0, math.inf) else {omega}
    found = (_WitnessSearch(loop, level, start, limits).run(z, w) for start in sorted(starts))
    return min(filter(None, found), key=lambda each: each.level, default=None)


class _WitnessSearch:
    """Its variables are the logarithms of the level and of the frequency, then those of each block."""

    def __init__(
        self, loop: Interconnection, level: float, omega: float, limits: tuple[float, float]
    ) -> None:
        self._loop, self._level, self._omega, self._limits = loop, level, omega, limits
        self._is_at_end = omega in (0, math.inf)
        counts = [2 * sum(copy_shape(s.block)) if isinstance(s.block, Dynamic) else 1 for s in loop.slots]
        edges = 2 + np.cumsum([0, *counts])
        self._parts = [slice(*each) for each in pairwise(edges)]
        # A unit of the frequency's variable is about the width of the nearest resonance.
        self._width = 0.0 if self._is_at_end else min(self._room(omega) / omega, 1.0)
        self._known: tuple[bytes, tuple[complex, Array, Array]] | None = None

    def run(self, z: Array, w: Array) -> Witness | None:
        if self._omega == math.inf and self._loop.delays:
            return None
        if self._is_at_end:
            turn = np.exp(-0.5j * np.angle(w @ w))
            z, w = (z * turn).real, (w * turn).real
        x = np.concatenate(
            [[0.0, 0.0], *(self._start(slot, z[slot.z], w[slot.w]) for slot in self._loop.slots)]
        )
        reach = (-1.0, 1.0) if self._is_at_end else np.log(np.divide(self._limits, self._omega)) / self._width
        bounds = [(-_FURTHEST, _FURTHEST), tuple(reach)]
        for slot, part in zip(self._loop.slots, self._parts, strict=True):
            bounds += [(None, None) if isinstance(slot.block, Dynamic) else (-1, 1)] * (
                part.stop - part.start
            )
        objective = np.eye(len(x))[0]
        found = optimize.minimize(
            lambda x: (x[0], objective),
            x,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints={
                "type": "eq",
                "fun": lambda x: self._parts_of(self._miss(x)[0]),
                "jac": lambda x: self._parts_of(self._miss(x)[1]),
            },
            options={"maxiter": _MOST_STEPS, "ftol": CANCELLED},
        )
        miss, _, by_radius = self._miss(found.x)
        if not abs(miss) < SAME:
            return None
        level, omega = self._level_and_frequency(found.x)
        values = [
            _value(slot, found.x[part], level)
            for slot, part in zip(self._loop.slots, self._parts, strict=True)
        ]
        return Witness(level, omega, values, np.abs(found.multipliers @ self._parts_of(by_radius)))

    def _parts_of(self, values: complex | Array) -> Array:
        return np.array([np.real(values), np.imag(values)][: 1 if self._is_at_end else 2])

    def _room(self, omega: float) -> float:
        return float(np.abs(1j * omega - self._loop.poles).min(initial=2 * omega)) + SAME * omega

    def _level_and_frequency(self, x: Array) -> tuple[float, float]:
        return self._level * math.exp(x[0]), self._omega * math.exp(self._width * x[1])

    def _start(self, slot: Slot, z: Array, w: Array) -> Array:
        """The variables of the block that comes nearest to giving w from z."""
        block, radius = slot.block, slot.radius(self._level)
        if isinstance(block, Dynamic):
            left, _, right = np.linalg.svd(
                w.reshape(block.repeats, -1).T @ z.reshape(block.repeats, -1).conj()
            )
            return np.append(left[:, 0], right[0]).astype(complex).view(float)
        if isinstance(block, Delay):
            spread = 0.0 if self._is_at_end else self._omega * (block.value(1.0) - block.value(0.0))
            lag = -np.angle(np.vdot(z, z + w) * np.exp(1j * self._omega * block.value(0.0)))
            return np.clip([lag / (radius * spread) if spread else 0.0], -1, 1)
        return np.clip([np.vdot(z, w).real / (radius * np.vdot(z, z).real + TINY)], -1, 1)

    def _miss(self, x: Array) -> tuple[complex, Array, Array]:
        """log λ for the eigenvalue nearest to 1, and its slopes by the variables and by the blocks' radii."""
        if self._known is None or self._known[0] != x.tobytes():
            self._known = x.tobytes(), self._measured(x)
        return self._known[1]

    def _measured(self, x: Array) -> tuple[complex, Array, Array]:
        loop, (level, omega) = self._loop, self._level_and_frequency(x)
        step = 0.0 if self._is_at_end else _SLOPE_STEP * min(self._room(omega) / omega, 1.0)
        before, M, after = loop.response(omega * np.array([1 - step, 1, 1 + step]))
        values = [_value(slot, x[part], level) for slot, part in zip(loop.slots, self._parts, strict=True)]
        delta = perturbation(loop, values, omega)
        eigenvalues, left, right = linalg.eig(M @ delta, left=True, check_finite=False)
        nearest = np.abs(eigenvalues - 1).argmin()
        eigenvalue, z, y = eigenvalues[nearest], right[:, nearest], left[:, nearest].conj()
        slopes, by_radius = np.zeros(len(x), complex), np.zeros(len(loop.slots), complex)
        if abs(eigenvalue * (y @ z)) < CANCELLED:  # there is no loop here, so the search ends
            return -_FURTHEST, slopes, by_radius
        y = y / (eigenvalue * (y @ z))
        slopes[1] = y @ (after - before) @ delta @ z / (2 * step) if step else 0.0
        y = y @ M
        for index, (slot, part, value) in enumerate(zip(loop.slots, self._parts, values, strict=True)):
            block, radius = slot.block, slot.radius(level)
            by_entry = y[slot.w].reshape(block.repeats, -1).T @ z[slot.z].reshape(block.repeats, -1)
            if isinstance(block, Dynamic):
                by_radius[index] = (by_entry * value).sum()
                slopes[part] = _direction_slopes(radius * by_entry, x[part].view(complex), by_radius[index])
                continue
            by_delta = by_entry.item()
            if isinstance(block, Delay):
                delay = block.value(value.item())
                by_phase = -1j * np.exp(-1j * omega * delay) * by_delta
                slopes[1] += by_phase * omega * delay
                by_delta = by_phase * omega * (block.value(1.0) - block.value(0.0)) * (delay > 0)
            slopes[part], by_radius[index] = radius * by_delta, value.item() * by_delta
        slopes[0] = sum(each for each, slot in zip(by_radius, loop.slots, strict=True) if slot.grows)
        slopes[1] *= self._width
        return np.log(eigenvalue), slopes, by_radius


def _value(slot: Slot, variables: Array, level: float) -> Array:
    """The least dynamic block has rank one and its full size, so only its two directions are searched."""
    if not isinstance(slot.block, Dynamic):
        return slot.radius(level) * variables
    u, v = np.split(variables.view(complex), [copy_shape(slot.block)[0]])
    return slot.radius(level) * np.outer(u / np.linalg.norm(u), v / np.linalg.norm(v))


def _direction_slopes(by_entry: Array, directions: Array, value: complex) -> Array:
    """The slopes of value = uᵀ·by_entry·v / (|u| |v|) by the real and imaginary parts of u and v."""
    u, v = np.split(directions, [len(by_entry)])
    size_u, size_v = np.linalg.norm(u), np.linalg.norm(v)
    direct = np.append(by_entry @ v, u @ by_entry) / (size_u * size_v)
    return np.outer(direct, [1, 1j]).ravel() - value * np.append(u / size_u**2, v / size_v**2).view(float)


def perturbation(loop: Interconnection, values: list[Array], omega: float) -> Array:
    """Δ at a frequency."""
    delta = np.zeros(loop.system.shape[::-1], complex)
    for (block, w, z, _), value in zip(loop.slots, values, strict=True):
        if isinstance(block, Delay):
            value = np.expm1(-1j * omega * block.value(value.item()))
        rows, columns = copy_shape(block)
        for copy in range(block.repeats):
            delta[w.start + copy * rows :, z.start + copy * columns :][:rows, :columns] = value
    return delta


def system_through(value: Array, omega: float, dt: float) -> System:
    """A stable real system that equals a matrix of rank one at jω, and has its gain at every frequency."""
    row, column = np.unravel_index(np.abs(value).argmax(), value.shape)
    if not value.imag.any():
        return System.static(value.real, dt=dt)
    left, right = (_all_passes(each, omega) for each in (value[:, column], value[row] / value[row, column]))
    found = left * np.ones(value.shape) * right
    return System(*to_discrete(found.A, found.B, found.C, found.D), dt=dt) if dt and found.order else found


def _all_passes(values: Array, omega: float) -> System:
    """A diagonal system with these values at jω, each of them ±|value|·(β − s)/(β + s), or a constant."""
    lagging = np.flatnonzero(np.abs(values.imag) > SAME * np.abs(values))
    gains = np.abs(values) * np.sign(values.real)
    gains[lagging] = np.abs(values[lagging]) * np.sign(values[lagging].imag)
    rates = omega / np.tan(-np.angle(-values[lagging] / gains[lagging]) / 2)
    chosen = np.eye(len(values))[lagging]
    return System(np.diag(-rates), chosen, -2 * chosen.T * rates * gains[lagging], np.diag(gains))
