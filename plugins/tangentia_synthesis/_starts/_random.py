"""Starts that suit the plants' frequencies and units: random ones, and those around a known controller."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tangentia import System
from tangentia.numerics import ROUNDING, Array, channel_scales
from tangentia.synthesis import Template
from tangentia_synthesis._optimiser._objective import natural_frequencies

# Channel gains are taken at these multiples of a frequency, where no resonance or notch decides them.
_OFF_AXIS = np.array([0.31 + 0.73j, 0.43 + 1.27j])
# A channel's gain counts as at least this fraction of the terms that add up to it.
_LEAST_GAIN = 1e-2
# A change of a filter's angle by this much moves its parameter through about a tenth of its range.
_ANGLE_SCALE = 0.2
# A state that is this much slower than the others would be thrown across the axis by steps of their size.
NEAR_INTEGRATOR = 1e-3


class Start(NamedTuple):
    """Parameters, the size of a significant change in each, and the frequency that they were drawn for."""

    x: Array
    scales: Array
    frequency: float


def random_start(
    plants: Sequence[System], template: Template, frequency: float, gain: float, rng: np.random.Generator
) -> Start:
    """A stable controller with poles around `frequency`, where its loop gain is about `gain`."""
    k, dt = template.order, template.dt
    rates = frequency * np.exp(rng.normal(0.0, 1.0, k))
    rates = 1 - np.exp(-rates * dt) if dt else rates
    scales = _parameter_scales(plants, template, frequency, rates)
    draw = rng.standard_normal(scales.shape)
    draw[:k, :k] = 0.5 * (draw[:k, :k] - draw[:k, :k].T) * (not dt) - np.eye(k)
    draw[k:] *= gain
    matrix = scales * draw
    matrix[:k, :k] += np.eye(k) * bool(dt)
    return _start(template, matrix, scales, np.arcsin(rng.uniform(-1, 1, template.n_angles)), frequency)


def _start(template: Template, matrix: Array, scales: Array, angles: Array, frequency: float) -> Start:
    sizes = np.append(scales[template.free], np.full(len(angles), _ANGLE_SCALE))
    return Start(np.append(matrix[template.free], angles), sizes, frequency)


def start_at(core: System, plants: Sequence[System], template: Template, rng: np.random.Generator) -> Start:
    """The start whose tuned part is `core`. The states that it lacks are driven, but drive nothing."""
    k, own = template.order, core.order
    frequency = float(np.median(natural_frequencies([core] if own else plants)))
    spare = random_start(plants, template, frequency, 0.0, rng)
    matrix = template.matrix(spare.x)
    matrix[:own, own:k] = matrix[own:k, :own] = 0
    matrix[:own, :own], matrix[:own, k:], matrix[k:, :own], matrix[k:, k:] = core.A, core.B, core.C, core.D
    rate = 1 - np.exp(-frequency * template.dt) if template.dt else frequency
    scales = _parameter_scales(plants, template, frequency, np.full(k, rate))
    # The states come in units of their own, which balancing finds.
    sizes = np.abs(matrix / scales)
    bordered = np.zeros((k + 1, k + 1))
    bordered[:k, :k], bordered[:k, k] = sizes[:k, :k] * (1 - np.eye(k)), sizes[:k, k:].max(axis=1)
    bordered[k, :k] = sizes[k:, :k].max(axis=0)
    units = linalg.matrix_balance(bordered, permute=False, separate=True)[1][0]
    scales[:k] *= units[:k, None] / units[k]
    scales[:, :k] /= units[:k] / units[k]
    # A near-integrator, as a weight calls for, takes steps of its own size.
    links = np.abs(matrix[:k, :k] - bool(template.dt) * np.eye(k))
    slowness = np.sqrt(links.sum(axis=0) * links.sum(axis=1)) / rate
    slowness = np.where((slowness > 0) & (slowness < NEAR_INTEGRATOR), slowness, 1.0)
    scales[:k, :k] *= np.sqrt(np.outer(slowness, slowness))
    return _start(template, matrix, scales, spare.x[len(spare.x) - template.n_angles :], frequency)


def _parameter_scales(plants: Sequence[System], template: Template, frequency: float, rates: Array) -> Array:
    """For each entry of the tuned matrix, a size that gives states of these rates and a loop gain of 1."""
    outputs, inputs = channel_scales(channel_sizes(plants, template, frequency))
    k = template.order
    # Where the path into a state is fixed, as in a PID, the path out of it must make up for that.
    into = np.abs(np.where(template.free, 0.0, template.fixed)[:k, k:] / outputs).max(axis=1, initial=0.0)
    into = np.where(into > 0, into, np.sqrt(rates))
    return np.outer(np.concatenate([into, inputs]), np.concatenate([rates / into, outputs]))


def channel_sizes(
    plants: Sequence[System], template: Template, frequency: float, *, whole: bool = False
) -> Array:
    """The gains around the tuned part, or around the `whole` controller, near `frequency`."""
    points = frequency * _OFF_AXIS
    if template.dt:
        points = np.exp(points * min(template.dt, 1 / frequency))
    before, after = template.before.evaluate(points), template.after.evaluate(points)
    rows, columns = before.shape[2], after.shape[1]
    if whole:
        before, after = np.eye(rows)[None], np.eye(columns)[None]
    seen = [before @ plant.evaluate(points)[:, -rows:, -columns:] @ after for plant in plants]
    # A channel that cancels here may be large elsewhere. Its terms set a floor, in any units of the states.
    first = plants[0]
    states = np.linalg.solve(points[0] * np.eye(first.order) - first.A, first.B[:, -columns:])
    read, driven = np.abs(before[0]) @ np.abs(first.C[-rows:]), np.abs(states) @ np.abs(after[0])
    sizes = np.maximum(np.abs(seen).mean(axis=(0, 1)), _LEAST_GAIN * read @ driven)
    sizes[sizes < ROUNDING * np.outer(read.sum(axis=1), driven.sum(axis=0))] = 0
    # A channel that closes no loop, as in feedforward, gives no scale of its own.
    sizes[~sizes.any(axis=1)] = sizes.max() or 1.0
    sizes[:, ~sizes.any(axis=0)] = sizes.max(axis=1, keepdims=True)
    return sizes
