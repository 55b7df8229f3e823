"""The input signals of a simulation, read at the instants that a stepper asks for."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.simulation._stepping import Sample
from tangentia.systems import FrequencyDataSource

Signal = Callable[..., Any]
Run = dict[int, Signal]


def checked_runs(signals: Any, plant: FrequencyDataSource) -> list[Run]:
    """For each run, its signals by the position of their input."""
    many = isinstance(signals, Iterable) and not isinstance(signals, Mapping) and not callable(signals)
    runs = [run if isinstance(run, Mapping) else {0: run} for run in (signals if many else [signals])]
    if not runs or not all(run and all(map(callable, run.values())) for run in runs):
        raise InputError(
            "signals must be a function of time, a dict of them by input, or a list of those with one entry "
            "per run. For a recorded signal, pass scipy.interpolate.CubicSpline(time, values)."
        )
    return [{plant.input_positions([name])[0]: signal for name, signal in run.items()} for run in runs]


def read(runs: Sequence[Run], samples: Sequence[Sample], step: float, steps: int, block: int) -> Array:
    """Values (run, step, sample) until every signal has ended, in whole multiples of `block` steps."""
    groups = defaultdict(list)
    for column, sample in enumerate(samples):
        groups[sample.input, sample.derivative].append(column)
    found, length = [], 1
    for (position, derivative), columns in groups.items():
        times = (np.arange(steps)[:, None] + [samples[column].offset for column in columns]) * step
        earliest = times.min(axis=1)
        for index, run in enumerate(runs):
            if position in run:
                wanted = times[: 1 + np.searchsorted(earliest, getattr(run[position], "duration", np.inf))]
                values = _evaluate(run[position], np.maximum(wanted, 0.0).ravel(), derivative)
                found.append((index, columns, values.reshape(wanted.shape) * (wanted >= 0)))
                length = max(length, len(wanted))
    table = np.zeros((len(runs), -(-length // block) * block, len(samples)))
    for index, columns, values in found:
        table[index][: len(values), columns] = values
    return table


def _evaluate(signal: Signal, times: Array, derivative: int) -> Array:
    if derivative:
        try:
            inspect.signature(signal).bind(times, derivative)
        except (TypeError, ValueError):
            takes_order = False
        else:
            takes_order = not isinstance(signal, np.ufunc)
        if not takes_order:
            raise InputError(
                f"The plant differentiates this input, so its signal must give derivative {derivative} as "
                f"signal(time, {derivative}). SciPy's splines and Tangentia's gusts do."
            )
    values = np.asarray(signal(times, derivative) if derivative else signal(times))
    if (
        values.shape not in ((), times.shape)
        or values.dtype.kind not in "biuf"
        or not np.isfinite(values).all()
    ):
        raise InputError("A signal must return one finite real number for each entry of its array of times.")
    return np.broadcast_to(values, times.shape).astype(float)
