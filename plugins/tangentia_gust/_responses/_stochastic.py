"""Limit loads in continuous turbulence where the actuators saturate, by simulation.

CS-25.341(b)(5) sets the turbulence at 40 % of U_σ. The limit load is the one that is as likely to be exceeded
there as U_σ·Ā is in the linear model, where it is 2.5 times the RMS value. That can mean for as much of the
time, which is 1.24 % with both signs, or as many times. The larger load of the two readings counts.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, interpolate, special

from tangentia.numerics import Array
from tangentia.simulation import ActuatorLimit, Loop
from tangentia_gust._responses._turbulence import HIGHEST, von_karman

RMS_FRACTION = 0.4
_EXCEEDED = special.erfc(1 / RMS_FRACTION / math.sqrt(2))
# One field of turbulence is flown in this many stretches, each of this many seconds after some to settle.
STRETCHES, STRETCH, _SETTLING = 32, 60.0, 8.0
# Each stretch fades in over this time, in seconds.
_FADE = 1.0
# The field has frequencies up to this fraction of the most that the time step can hold.
_BAND_FRACTION = 0.5
# About this many values are simulated at a time, and every so many instants is counted. That is a prime, so
# that it meets every part of the law's period.
_BATCH, _STRIDE = 3 * 10**7, 3
# Crossings are counted at this many levels of each load, up to this multiple of its largest RMS value.
_LEVELS, _TOP_LEVEL = 4096, 16.0


def limit_loads(
    loop: Loop,
    limits: Sequence[ActuatorLimit],
    step: float,
    air: tuple[float, float],
    linear: Array,
    seed: int,
    bare: Loop,
) -> Array:
    """The limit value of each output.

    The linear aircraft flies through the same field, with the law and without. The one that the saturating
    loop follows more closely calibrates each output, so most of the sampling error cancels.

    Args:
        loop: The aircraft under its law.
        limits: Where its actuators stop.
        step: The time step.
        air: The true airspeed and U_σ.
        linear: U_σ·Ā of each output, as an array (2, output): with the linear law, and without a law.
        seed: Chooses the field.
        bare: The aircraft without a law.
    """
    signals, p = _stretches(step, *air, seed), loop.plant.shape[0]
    size = max(1, int(_BATCH * step / (STRETCH + _SETTLING) / p))
    stride = _STRIDE if loop.controller and round(loop.controller.dt / step) % _STRIDE else 1
    highest: list[Array] = [np.zeros((p, 0))] * 3
    distances, count = np.zeros((2, p)), 0
    crossings, spacing = np.zeros((2, p, _LEVELS)), _TOP_LEVEL / _LEVELS * RMS_FRACTION * linear.max(axis=0)

    def flown(flying: Loop, runs: Sequence[Any], stops: Sequence[ActuatorLimit] = ()) -> Array:
        length = math.ceil((STRETCH + _SETTLING) / step) * step
        values = flying.simulate(runs, length, step=step, limits=stops).values
        return values[:, :, round(_SETTLING / step) :: stride].swapaxes(0, 1).copy()

    for first in range(0, STRETCHES, size):
        runs = signals[first : first + size]
        histories = [flown(loop, runs, limits), flown(loop, runs), flown(bare, runs)]
        crossings += [_crossings(each, spacing) for each in histories[:2]]
        histories = [each.reshape(p, -1) for each in histories]
        distances += [((histories[0] - each) ** 2).sum(axis=1) for each in histories[1:]]
        count = math.ceil(_EXCEEDED * STRETCHES * histories[0].shape[1] / len(runs))
        highest = [
            -np.partition(-np.hstack([kept, np.abs(new)]), count - 1, axis=1)[:, :count]
            for kept, new in zip(highest, histories, strict=True)
        ]
    stopped, *levels = (each.min(axis=1) for each in highest)
    nearer = distances.argmin(axis=0), np.arange(p)
    level = np.array(levels)[nearer]
    values = np.where(level > 0, linear[nearer] * stopped / np.where(level > 0, level, 1.0), stopped)
    values = np.maximum(values, _by_crossings(crossings, spacing, levels[0], linear[0]))
    # An actuator has no motion without the law, and its stops need no calibration.
    for limit in limits:
        for output, bound in ((limit.position, limit.max_position), (limit.rate, limit.max_rate)):
            row = loop.plant.output_positions([output])[0]
            scaled = linear[0, row] * stopped[row] / (levels[0][row] or 1.0)
            values[row] = bound if stopped[row] >= bound * (1 - _EXCEEDED) else min(scaled, bound)
    return values


def _crossings(histories: Array, spacing: Array) -> Array:
    """How often the size of `histories` (output, run, instant) rises past each multiple of `spacing`."""
    counts = np.zeros((len(histories), _LEVELS + 1))
    for row in np.flatnonzero(spacing):
        passed = np.minimum(np.ceil(np.abs(histories[row]) / spacing[row]), _LEVELS).astype(int)
        rises = passed[:, 1:] > passed[:, :-1]
        for sign, ends in ((1, passed[:, :-1]), (-1, passed[:, 1:])):
            counts[row] += sign * np.bincount(ends[rises], minlength=_LEVELS + 1)
    return counts.cumsum(axis=1)[:, :-1]


def _by_crossings(crossings: Array, spacing: Array, level: Array, linear: Array) -> Array:
    """The level that the saturating loop crosses as often as the linear one crosses its limit load.

    In this field that load is `level`, and in truth `linear`.
    """
    values, grid = np.zeros(len(spacing)), np.arange(_LEVELS)
    for row in np.flatnonzero(level * spacing):
        # Low levels are crossed seldom too, so each count is taken as the most at that level or above.
        stopped, free = np.maximum.accumulate(crossings[:, row, ::-1], axis=1)[:, ::-1]
        often = np.interp(level[row] / spacing[row], grid, free)
        values[row] = np.interp(-often, -stopped, grid) * spacing[row] * linear[row] / level[row]
    return values


def _stretches(step: float, speed: float, intensity: float, seed: int) -> list[Any]:
    """One periodic field with von Kármán's amplitudes and random phases, cut into signals."""
    stride, lead = round(STRETCH / step), round(_SETTLING / step)
    omega = 2 * math.pi * fft.rfftfreq(STRETCHES * stride, step)
    is_fed = (omega > 0) & (omega < min(HIGHEST, _BAND_FRACTION * math.pi / step))
    amplitudes = RMS_FRACTION * intensity * np.sqrt(von_karman(omega, speed) * omega[1] / 2) * is_fed
    phases = np.exp(2j * math.pi * np.random.default_rng(seed).random(len(omega)))
    field = fft.irfft(amplitudes * phases, STRETCHES * stride, norm="forward")
    instants = np.arange(lead + stride + 4)
    fade = np.sin(math.pi / 2 * np.minimum(instants * step / _FADE, 1.0)) ** 4
    return [
        interpolate.CubicSpline(instants * step, fade * field.take(instants + index * stride, mode="wrap"))
        for index in range(STRETCHES)
    ]
