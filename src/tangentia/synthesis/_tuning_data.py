"""Measured data, as a method tunes on them."""

import numpy as np

from tangentia._verbs._surrogate import surrogate
from tangentia.numerics import Array
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._closed_loop._measured import LoopData, MeasuredLoop
from tangentia.systems import FrequencyData, System


class TuningData:
    """A generalised plant that is known by its samples, for a `Synthesiser` that `takes_data`.

    Args:
        plant: The samples.
        n_measurements: How many of the last outputs the controller reads.
        n_controls: How many of the last inputs it drives.

    Attributes:
        plant: Those samples.
        surrogate: A rough model from the controls to the measurements. Its poles show the way to stability,
            and no goal should be measured on it.
    """

    plant: FrequencyData
    surrogate: System

    def __init__(self, plant: FrequencyData, n_measurements: int, n_controls: int) -> None:
        self.plant, self._data = plant, LoopData(plant, n_measurements, n_controls)
        self.surrogate = surrogate(self._data.path.data)

    def loop(self, controller: System, model: int = 0) -> Loop:
        """The loop on the samples. It has gradients and a verdict on stability, but no poles or matrices."""
        return MeasuredLoop(self._data, controller, model)

    @staticmethod
    def gain_above(loop: Loop) -> tuple[float, Array]:
        """The highest loop gain above the samples, and its gradient. From 1 on, stability cannot be told."""
        return loop.gain_above() if isinstance(loop, MeasuredLoop) else (0.0, np.zeros(loop.gradient_shape))
