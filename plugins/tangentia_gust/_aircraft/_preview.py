"""A sensor that sees the gust before it reaches the aircraft."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import Checked, NonNegative


@dataclass(frozen=True, kw_only=True, eq=False)
class Preview(Checked):
    """A lidar or another sensor of the gust ahead. With no filter it is ideal, and has one signal.

    The law takes its signals first, and then the study's measurements, if it has any. Times in the results
    count from when the gust reaches the sensor.

    Attributes:
        range_m: How far ahead of the model's gust input the sensor meets the gust.
        filter: A stable system from that gust in m/s to the signals: continuous, or at the study's period.
        taps: In place of `filter`, its impulse response at the study's period, as an array (sample, signal).
        noise: The RMS value of white noise on each signal, from sample to sample. The report gives the
            actuators' motion from it, but the loads leave it out.

    Raises:
        InputError: A figure is negative, or the filter is unstable, has several inputs or is given twice.
    """

    range_m: NonNegative
    filter: Any = None
    taps: Any = None
    noise: NonNegative = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.filter is not None and self.taps is not None:
            raise InputError("The preview has both a filter and taps. Give one of them.")
        if self.taps is not None:
            try:
                taps = np.array(self.taps, float)
            except (TypeError, ValueError):
                taps = np.zeros(0)
            if taps.ndim not in (1, 2) or not taps.any() or not np.isfinite(taps).all():
                raise InputError("Give taps as finite numbers, not all zero, in an array (sample, signal).")
            object.__setattr__(self, "taps", taps.reshape(len(taps), -1))
        if self.filter is not None:
            object.__setattr__(self, "filter", system := tg.as_system(self.filter).standard())
            if system.shape[1] != 1 or not system.is_stable():
                raise InputError(f"The preview's filter is {system!r}. Give a stable one with one input.")

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The names of its signals, as inputs of the law."""
        count = self.taps.shape[1] if self.taps is not None else self.filter.shape[0] if self.filter else 1
        return ("preview",) if count == 1 else tuple(f"preview_{index + 1}" for index in range(count))


def stages(preview: Preview, dt: float) -> tuple[tg.System, tg.System]:
    """The sensor before the sampler, and after it."""
    if preview.filter is not None and not preview.filter.dt:
        return preview.filter, tg.System.static(np.eye(len(preview.signals)), dt=dt)
    ideal = tg.System.static(1.0)
    if preview.filter is None:
        return ideal, fir(np.ones((1, 1, 1)) if preview.taps is None else preview.taps[:, :, None], dt)
    return ideal, tg.System(preview.filter.A, preview.filter.B, preview.filter.C, preview.filter.D, dt=dt)


def fir(taps: Array, dt: float) -> tg.System:
    """The system with the impulse response `taps` (sample, output, input), on the shorter shift register."""
    length, p, m = taps.shape
    if length == 1:
        return tg.System.static(taps[0], dt=dt)
    if p < m:
        dual = fir(taps.transpose(0, 2, 1), dt)
        return tg.System(dual.A.T, dual.C.T, dual.B.T, dual.D.T, dt=dt)
    n = (length - 1) * m
    return tg.System(np.eye(n, k=-m), np.eye(n, m), np.hstack(list(taps[1:])), taps[0], dt=dt)


def with_preview(plant: Any, sensor: tg.System, lead: float, n_measurements: int) -> Any:
    """The plant whose first input is the gust `lead` seconds ahead. The sensor precedes the measurements."""
    (p, m), count = plant.shape, sensor.shape[0]
    both = tg.append(plant.delayed(inputs={0: lead}), sensor) * np.vstack([np.eye(m), np.eye(1, m)])
    rows = [*range(p - n_measurements), *range(p, p + count), *range(p - n_measurements, p)]
    return both[rows, :].renamed(inputs=plant.inputs)


def from_the_sampler(law: tg.System, digital: tg.System) -> tg.System:
    """The law with the sensor's digital stage in front of its first inputs."""
    others = law.shape[1] - digital.shape[0]
    return law * (tg.append(digital, np.eye(others)) if others else digital)


def feedback_part(law: tg.System, n_measurements: int) -> tg.System | None:
    """The law from the measurements alone, or None if there are none."""
    if n_measurements == law.shape[1]:
        return law
    return law[:, -n_measurements:].pruned() if n_measurements else None


def noise_gains(law: tg.System, preview: Preview) -> Array:
    """For each command, the root of the summed squares of the law's impulse response from the preview."""
    part = law[:, : len(preview.signals)].pruned()
    if not part.is_stable():
        return np.full(law.shape[0], np.inf)
    return np.array([tg.h2_norm(part[row, :]) for row in range(law.shape[0])])
