"""Actuators that run into their rate and position limits.

A limit acts as a change of the actuator's command, over one step, by just enough to keep it within bounds.
For an actuator of first or second order that tends to a saturated integrator as the step shrinks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tangentia._base._checks import check_positive
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.numerics._algebraic_loop import loop_inverse
from tangentia.simulation._command_limits import CommandLimits
from tangentia.simulation._lifting import Recurrence
from tangentia.systems import FrequencyDataSource, System


@dataclass(frozen=True, kw_only=True)
class ActuatorLimit:
    """The limits of an actuator that is part of the plant, the same in both directions.

    Attributes:
        command: The plant's input that commands the actuator, by name or position.
        position: The plant's output that is the actuator's position.
        rate: The plant's output that is its rate.
        max_position: The largest position, in the unit of that output.
        max_rate: The largest rate, in the unit of that output.
    """

    command: str | int
    position: str | int
    rate: str | int
    max_position: float = math.inf
    max_rate: float = math.inf

    def __post_init__(self) -> None:
        for name in ("max_position", "max_rate"):
            if getattr(self, name) != math.inf:
                check_positive(getattr(self, name), name)


class Limiter:
    """The limits of one plant's actuators, by position, and those of its sampled controller."""

    def __init__(self, given: Any, plant: FrequencyDataSource, law: System | None = None) -> None:
        given = given if isinstance(given, Sequence) else [given]
        limits = [each for each in given if isinstance(each, ActuatorLimit)]
        own = [each for each in given if isinstance(each, CommandLimits)]
        if len(limits) + len(own[: law is not None]) < len(given):
            raise InputError(
                f"limits is {given!r}. Give a list of ActuatorLimit and, for a discrete controller, at most "
                "one CommandLimits."
            )
        self._clamps = (own[0].bounds(law)[:, :, None], own[0].anti_windup(law)) if own and law else None
        self.commands = [plant.input_positions(limit.command)[0] for limit in limits]
        if len(set(self.commands)) < len(limits):
            raise InputError("Two limits have the same command. Give each actuator one ActuatorLimit.")
        self._names = [plant.inputs[index] for index in self.commands]
        self._positions = [plant.output_positions(limit.position)[0] for limit in limits]
        self._rates = [plant.output_positions(limit.rate)[0] for limit in limits]
        self._bounds = np.array([[limit.max_position, limit.max_rate] for limit in limits]).reshape(-1, 2).T

    def exceeded(self, values: Array) -> Array:
        """Mask of the runs whose `values` (run, output, time) pass a limit."""
        largest = np.abs(values[:, np.array([self._positions, self._rates], int)]).max(axis=-1)
        within = (largest <= self._bounds).all(axis=(1, 2))
        if self._clamps:
            (low, high, step), commands = self._clamps[0], values[:, -self._clamps[0].shape[1] :]
            is_slow = np.abs(np.diff(commands, prepend=0.0)) <= step
            within &= ((low <= commands) & (commands <= high) & is_slow).all(axis=(1, 2))
        return ~within

    def run(
        self,
        plant: Recurrence,
        law: System | None,
        period: int,
        measured: slice,
        table: Array,
        steps: int,
        step: float,
    ) -> Array:
        """Outputs (run, output, time) of a plant that takes samples, controls and then changes of command."""
        A, B, C, D = plant
        runs, active, n_samples = table.shape
        changes = slice(B.shape[1] - len(self.commands), None)
        controls = slice(n_samples, changes.start)
        guards = self._guards(plant, changes, step)
        feed = D[self._rates, changes].diagonal()
        immediate = feed != 0
        closure = np.eye(0) if law is None else loop_inverse(law.D @ D[measured, controls])
        x, v = np.zeros((len(A), runs)), np.zeros((B.shape[1], runs))
        memory = np.zeros((0 if law is None else law.order, runs))
        outputs = np.empty((steps, len(C), runs))
        for index in range(steps):
            v[:n_samples] = table[:, index].T if index < active else 0.0
            v[changes] = 0.0
            if law is not None and index % period == 0:
                y = C[measured] @ x + D[measured, :n_samples] @ v[:n_samples]
                command = closure @ (law.C @ memory + law.D @ y)
                if self._clamps:
                    low, high, most = self._clamps[0]
                    command = command.clip(v[controls] - most, v[controls] + most).clip(low, high)
                v[controls], y = command, y + D[measured, controls] @ command
                unwinding = self._clamps[1] @ (command - law.C @ memory - law.D @ y) if self._clamps else 0.0
                memory = law.A @ memory + law.B @ y + unwinding
            for (of_state, of_inputs, effect), bound in zip(guards, self._bounds[:, :, None], strict=True):
                ahead = of_state @ x + of_inputs @ v
                v[changes] += (np.clip(ahead, -bound, bound) - ahead) / effect
            outputs[index] = C @ x + D @ v
            if immediate.any():
                # A rate that starts a step above its mean is shown at its limit.
                rates, bound = outputs[index, self._rates], self._bounds[1, :, None]
                excess = (np.clip(rates, -bound, bound) - rates)[immediate] / feed[immediate, None]
                outputs[index] += D[:, changes][:, immediate] @ excess
            x = A @ x + B @ v
        return outputs.transpose(2, 1, 0)

    def _guards(self, plant: Recurrence, changes: slice, step: float) -> list[tuple[Array, Array, Array]]:
        """What to keep within the position and the rate limit, and how a change of command moves it."""
        A, B, C, D = plant
        now = np.hstack([C, D])
        later = np.hstack([C @ A, C @ B + D])
        immediate = D[self._rates, changes].diagonal()[:, None] != 0
        # A first-order actuator slows down within a step, so it is its mean rate that is limited.
        mean = (later[self._positions] - now[self._positions]) / step
        rate = np.where(immediate, mean, later[self._rates])
        # Looking half a step further brings a second-order actuator to rest at its stop, with no bounce.
        position = later[self._positions] + np.where(immediate, 0.0, step / 2) * rate
        guards = [
            (M[:, : len(A)], M[:, len(A) :], M[:, len(A) :][:, changes].diagonal()[:, None])
            for M in (position, rate)
        ]
        for name, *effects in zip(self._names, *(effect for _, _, effect in guards), strict=True):
            if not all(effects):
                raise InputError(
                    f"The command {name!r} does not move its actuator's position and rate within one step. "
                    "Name the outputs of that actuator, with no delay after it."
                )
        return guards
