"""Where each signal sits among a closed loop's inputs and outputs."""

from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from typing import Literal

import numpy as np

from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.systems import FrequencyDataSource
from tangentia.systems._signals import Selection, positions

Side = Literal["input", "output"]


class Junction(Enum):
    """A place where the loop is broken. As outputs, the signals there; as inputs, what adds to them."""

    MEASUREMENTS = "measurements"
    CONTROLS = "controls"


Signals = Selection | Junction


class LoopSignals:
    """The outputs are z, y, u and the controller's state. The inputs are w and what adds to the other three.

    Attributes:
        measured: The outputs y, as the controller receives them.
        applied: The outputs u, as the plant receives them.
        noise: The inputs that add to y.
        offset: The inputs that add to u.
        read: The outputs that the controller's matrix multiplies: its state, then y.
        driven: The inputs that the product adds to: the state's derivative, then u.
    """

    def __init__(self, shape: tuple[int, int], n_measurements: int, n_controls: int, order: int) -> None:
        p, m = shape
        self.measured, self.applied = np.arange(p - n_measurements, p), np.arange(p, p + n_controls)
        self.offset, self.noise = np.arange(m - n_controls, m), np.arange(m, m + n_measurements)
        self.read = np.concatenate([p + n_controls + np.arange(order), self.measured])
        self.driven = np.concatenate([m + n_measurements + np.arange(order), self.offset])
        self.shape = p + n_controls + order, m + n_measurements + order
        self._known: dict[tuple[object, ...], tuple[Array, Array]] = {}

    def channels(self, plant: FrequencyDataSource, outputs: Signals, inputs: Signals) -> tuple[Array, Array]:
        """The rows and the columns. A design asks for the same few at every trial."""
        key = plant.outputs, plant.inputs, outputs, inputs
        try:
            return self._known[key]
        except (KeyError, TypeError):  # a list or an array is no key
            pass
        found = np.array(self.find(plant, outputs, "output")), np.array(self.find(plant, inputs, "input"))
        with suppress(TypeError):
            self._known[key] = found
        return found

    def find(self, plant: FrequencyDataSource, selection: Signals, side: Side) -> list[int]:
        """The positions of signals given as the plant's, or by the name of a control or a measurement."""
        if selection is Junction.MEASUREMENTS:
            return (self.measured if side == "output" else self.noise).tolist()
        if selection is Junction.CONTROLS:
            return (self.applied if side == "output" else self.offset).tolist()
        if side == "output":
            own, from_other_side, exogenous = plant.outputs, plant.inputs[self.offset[0] :], self.measured[0]
        else:
            own, from_other_side, exogenous = plant.inputs, plant.outputs[self.measured[0] :], self.offset[0]
        if selection is None:
            if not exogenous:
                raise InputError(
                    f"The plant has no {side} besides the controller's, so there is no norm to lower. "
                    "Add some with generalised_plant, or give goals that name their signals."
                )
            return list(range(exogenous))
        if isinstance(selection, slice):
            return positions(selection, own, side)
        keys = (
            selection if isinstance(selection, Iterable) and not isinstance(selection, str) else [selection]
        )
        found = [
            positions(key, own + from_other_side if isinstance(key, str) else own, side)[0] for key in keys
        ]
        return found or positions([], own, side)


ports_of = lru_cache(maxsize=64)(LoopSignals)


def check_sizes(plant: FrequencyDataSource, n_measurements: int, n_controls: int) -> None:
    if n_measurements > plant.shape[0] or n_controls > plant.shape[1]:
        raise InputError(
            f"The controller has {n_measurements} measurements and {n_controls} controls, but the plant has "
            f"only {plant.shape[0]} outputs and {plant.shape[1]} inputs. Check the order of the two counts."
        )
