"""Random controllers that suit the plants' frequencies and units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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
    if len(sizes):
        return sizes
    # Chains of integrators have only the sizes of their links to go by.
    return np.array([0.3 / dt if dt else max(np.abs(plant.A).max(initial=0.0) for plant in plants) or 1.0])


def random_start(
    plants: Sequence[System], template: Template, frequency: float, gain: float, rng: np.random.Generator
) -> Start:
    """A stable controller with poles around `frequency`, where its loop gain is about `gain`."""
    k, dt = template.order, template.dt
    rates = frequency * np.exp(rng.normal(0.0, 1.0, k))
    rates = 1 - np.exp(-rates * dt) if dt else rates
    scales = parameter_scales(plants, template, frequency, rates)
    draw = rng.standard_normal(scales.shape)
    draw[:k, :k] = 0.5 * (draw[:k, :k] - draw[:k, :k].T) * (not dt) - np.eye(k)
    draw[k:] *= gain
    matrix = scales * draw
    matrix[:k, :k] += np.eye(k) * bool(dt)
    return Start(matrix[template.free], scales[template.free], frequency)


def parameter_scales(plants: Sequence[System], template: Template, frequency: float, rates: Array) -> Array:
    """For each entry of the tuned matrix, a size that gives states of these rates and a loop gain of 1."""
    outputs, inputs = channel_scales(_channel_sizes(plants, template, frequency))
    k = template.order
    # Where the path into a state is fixed, as in a PID, the path out of it must make up for that.
    into = np.abs(np.where(template.free, 0.0, template.fixed)[:k, k:] / outputs).max(axis=1, initial=0.0)
    into = np.where(into > 0, into, np.sqrt(rates))
    return np.outer(np.concatenate([into, inputs]), np.concatenate([rates / into, outputs]))


def _channel_sizes(plants: Sequence[System], template: Template, frequency: float) -> Array:
    """The gains that the tuned part sees, a little off the axis so that no resonance or notch decides them."""
    points = frequency * np.array([0.31 + 0.73j, 0.43 + 1.27j])
    if template.dt:
        points = np.exp(points * min(template.dt, 1 / frequency))
    before, after = template.before.evaluate(points), template.after.evaluate(points)
    rows, columns = before.shape[2], after.shape[1]
    seen = [before @ plant.evaluate(points)[:, -rows:, -columns:] @ after for plant in plants]
    sizes = np.abs(seen).mean(axis=(0, 1))
    # A channel that closes no loop, as in feedforward, gives no scale of its own.
    sizes[~sizes.any(axis=1)] = sizes.max() or 1.0
    sizes[:, ~sizes.any(axis=0)] = sizes.max(axis=1, keepdims=True)
    return sizes
