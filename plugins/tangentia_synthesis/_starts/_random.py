"""Random controllers that suit the plants' frequencies and units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tangentia import System
from tangentia.numerics import Array, channel_scales
from tangentia.synthesis import Template


class Start(NamedTuple):
    """Parameters, the size of a telling change in each, and the frequency around which they were drawn."""

    x: Array
    scales: Array
    frequency: float


def natural_frequencies(plants: Sequence[System]) -> Array:
    """The sizes in rad/s of the plants' poles, without integrators and pure delays. It is never empty."""
    poles, dt = np.concatenate([plant.poles() for plant in plants]), plants[0].dt
    sizes = np.abs(np.log(poles[np.abs(poles) > 1e-6]) / dt if dt else poles)
    sizes = np.sort(sizes[sizes > 1e-6 * (1 / dt if dt else sizes.max(initial=0.0))])
    # Integrators have only the sizes of their links to go by.
    link = 0.3 / dt if dt else max(np.abs(plant.A).max(initial=0.0) for plant in plants) or 1.0
    has_integrators = len(sizes) < len(poles)
    return np.append(sizes, link) if not len(sizes) or (has_integrators and link > 30 * sizes[-1]) else sizes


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
    return Start(matrix[template.free], scales[template.free], frequency)


def start_at(core: System, plants: Sequence[System], template: Template, rng: np.random.Generator) -> Start:
    """The start whose tuned part is `core`. The states that it lacks listen, but do not act yet."""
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
    return Start(matrix[template.free], scales[template.free], frequency)


def _parameter_scales(plants: Sequence[System], template: Template, frequency: float, rates: Array) -> Array:
    """For each entry of the tuned matrix, a size that gives states of these rates and a loop gain of 1."""
    outputs, inputs = channel_scales(_channel_sizes(plants, template, frequency))
    k = template.order
    # Where the path into a state is fixed, as in a PID, the path out of it must make up for that.
    into = np.abs(np.where(template.free, 0.0, template.fixed)[:k, k:] / outputs).max(axis=1, initial=0.0)
    into = np.where(into > 0, into, np.sqrt(rates))
    return np.outer(np.concatenate([into, inputs]), np.concatenate([rates / into, outputs]))


def _channel_sizes(plants: Sequence[System], template: Template, frequency: float) -> Array:
    """The gains that the tuned part sees, off the axis so that no resonance or notch decides them."""
    points = frequency * np.array([0.31 + 0.73j, 0.43 + 1.27j])
    if template.dt:
        points = np.exp(points * min(template.dt, 1 / frequency))
    before, after = template.before.evaluate(points), template.after.evaluate(points)
    rows, columns = before.shape[2], after.shape[1]
    seen = [before @ plant.evaluate(points)[:, -rows:, -columns:] @ after for plant in plants]
    # A channel that is all but silent here may be loud elsewhere, so the sizes of B and C set a floor.
    first = plants[0]
    sight = np.abs(before[0]) @ np.linalg.norm(first.C[-rows:], axis=1)
    reach = np.linalg.norm(first.B[:, -columns:], axis=0) @ np.abs(after[0])
    floor = 1e-2 * np.outer(sight, reach) / (np.abs(first.A).sum(axis=0).max(initial=0.0) + abs(points[0]))
    sizes = np.maximum(np.abs(seen).mean(axis=(0, 1)), floor)
    # A channel that closes no loop, as in feedforward, gives no scale of its own.
    sizes[~sizes.any(axis=1)] = sizes.max() or 1.0
    sizes[:, ~sizes.any(axis=0)] = sizes.max(axis=1, keepdims=True)
    return sizes
