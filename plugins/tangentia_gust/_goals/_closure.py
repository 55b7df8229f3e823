"""A law closed around a full model at a few complex points, which is all that the goals need of the loop."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, axis_points, hold_response
from tangentia.synthesis import Loop
from tangentia_gust._responses._aircraft import GustPlant, sensitivity


class Closure:
    """Q = K (I − G K)⁻¹, from what the sensors would see without a law to the commands with it.

    Every closed-loop signal is affine in Q.

    Attributes:
        Q: An array (point, control, measurement).
    """

    def __init__(self, law: tg.System, points: Array, G: Array) -> None:
        bare = bare_loop(law)
        signals = bare.plant.inputs, bare.plant.outputs
        K, (left, right) = bare.transfer(points, *signals), bare.transfer_factors(points, *signals)
        S = sensitivity(G, K)
        self.Q = K @ S
        # A small change Δ of the law's matrices changes Q by left Δ right.
        self._left, self._right = (np.eye(law.shape[0]) + self.Q @ G) @ left, right @ S

    def gradient(self, weights: Array) -> Array:
        """For each k, the gradient of Re Σ weights[k] · Q with respect to the law's matrices."""
        count, points, _, measurements = weights.shape
        total: Any = sum(
            (weights[..., y].swapaxes(0, 1) @ self._left).reshape(points, -1).T @ self._right[..., y]
            for y in range(measurements)
        )
        return total.real.reshape(count, self._left.shape[2], self._right.shape[1])


class AffineResponse:
    """The frequency response of one output to one input, as that without a law plus a linear effect of Q.

    Attributes:
        without_law: Its value at each frequency.
        effect: An array (frequency, control, measurement).
    """

    def __init__(
        self, aircraft: GustPlant, dt: float, omega: Array, output: str | int, source: str | int
    ) -> None:
        plant, G = aircraft.plant, aircraft.plant.response(omega)
        row, column = plant.output_positions([output])[0], plant.input_positions([source])[0]
        sensed = hold_response(omega, dt)[:, None, None] * G[:, None, aircraft.measured, column]
        self.without_law, self.effect = G[:, row, column], G[:, row, aircraft.controls, None] * sensed
        self._points = axis_points(omega, dt)
        self._seen = (
            aircraft.seen(dt).evaluate(self._points) if dt else G[:, aircraft.measured, aircraft.controls]
        )

    def under(self, law: tg.System) -> tuple[Closure, Array]:
        """The closed loop, and what it adds to the response."""
        closure = Closure(law, self._points, self._seen)
        return closure, np.einsum("pcy,pcy->p", self.effect, closure.Q)


@lru_cache(maxsize=1)
def bare_loop(law: tg.System) -> Loop:
    """Around a plant of zero, the loop from the measurements to the controls is the law itself."""
    return Loop(tg.System.static(np.zeros(law.shape[::-1]), dt=law.dt), law)


def full_model(plants: Sequence[Any], loop: Loop) -> Any:
    """The full model that the plant of `loop` stands for."""
    if loop.model >= len(plants):
        raise InputError(
            f"The goal has {len(plants)} full models, and is asked about model {loop.model}. "
            "Give one for each plant of the design, in the same order."
        )
    return tg.as_source(plants[loop.model])
