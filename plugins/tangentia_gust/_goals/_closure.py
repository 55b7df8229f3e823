"""A law closed around a full model at a few complex points, which is all that the goals need of the loop."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, axis_points, hold_response
from tangentia.simulation import hold_equivalent
from tangentia.synthesis import Loop


class Closure:
    """Q = K (I − G K)⁻¹, from what the sensors would see without a law to the commands with it.

    Every closed-loop signal is affine in Q.

    Attributes:
        Q: An array (point, control, measurement).
    """

    def __init__(self, law: tg.System, points: Array, G: Array) -> None:
        self._bare, self._points = bare_loop(law), points
        self._signals = self._bare.plant.inputs, self._bare.plant.outputs
        K = self._bare.transfer(points, *self._signals)
        loop = np.eye(law.shape[1]) - G @ K
        self._after = 1 / loop if law.shape[1] == 1 else np.linalg.inv(loop)
        self.Q = K @ self._after
        self._before = np.eye(law.shape[0]) + self.Q @ G

    def gradient(self, weights: Array) -> Array:
        """For each k, the gradient of Re Σ weights[k] · Q with respect to the law's matrices."""
        count, points, controls, measurements = weights.shape
        right = np.einsum("kpab,pyb->pkya", weights, self._after).reshape(points, -1, controls)
        on_law = (right @ self._before).reshape(points, count, measurements, controls).transpose(1, 0, 3, 2)
        return self._bare.transfer_gradient(self._points, on_law, *self._signals)


class AffineResponse:
    """The frequency response of some outputs to one input, as that without a law plus a linear effect of Q.

    Attributes:
        without_law: An array (output, frequency).
        effect: An array (output, frequency, control, measurement).
    """

    def __init__(
        self, plant: Any, loop: Loop, omega: Array, outputs: Sequence[str | int], source: str | int
    ) -> None:
        G, (n_controls, n_measurements) = plant.response(omega), loop.controller.shape
        rows, column = plant.output_positions(outputs), plant.input_positions([source])[0]
        sensed = hold_response(omega, loop.dt)[:, None, None] * G[:, None, -n_measurements:, column]
        self.without_law = G[:, rows, column].T
        self.effect = G[:, rows, -n_controls:, None].swapaxes(0, 1) * sensed
        self._points = axis_points(omega, loop.dt)
        self._seen = seen_by_law(plant, loop).evaluate(self._points)

    def under(self, law: tg.System) -> tuple[Closure, Array]:
        """The closed loop, and what it adds to the response."""
        closure = Closure(law, self._points, self._seen)
        return closure, np.einsum("opcy,pcy->op", self.effect, closure.Q)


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


def seen_by_law(plant: Any, loop: Loop) -> Any:
    """The path from the controls to the measurements, in the time base of the law."""
    n_controls, n_measurements = loop.controller.shape
    path = plant[-n_measurements:, -n_controls:]
    return hold_equivalent(path, loop.dt) if loop.dt else path
