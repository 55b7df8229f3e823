"""A frequency response as rows of cells."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia_files._file_sizes import MOST_CELLS
from tangentia_files._tables._options import TableOptions
from tangentia_files._tables._reading import PERIOD_LINE, UNSTATED
from tangentia_files._uncertainty import errors_of
from tangentia_files._units import RADIANS_PER_SECOND


def sampled(value: Any, options: TableOptions) -> tg.FrequencyData:
    source = tg.as_source(value)
    if options.frequencies is None:
        data = tg.sample(source)
    else:
        values = source.response(options.frequencies)
        data = tg.FrequencyData(
            options.frequencies, values, dt=source.dt, inputs=source.inputs, outputs=source.outputs
        )
    if (2 + len(errors_of(data))) * data.values.size + len(data.omega) > MOST_CELLS:
        raise InputError(
            f"{data!r} is past the limit of {MOST_CELLS:,} cells for a table. "
            "Select fewer channels or frequencies, or save it as .mat or .tgn."
        )
    return data


def as_rows(data: tg.FrequencyData) -> Iterator[list[Any]]:
    """Each heading starts with a word of ours, so no signal name can be taken for a formula."""
    if data.dt:
        yield [PERIOD_LINE + (UNSTATED if data.dt is True else repr(data.dt))]
    channels = [f"{_tidy(output)} <- {_tidy(input)}" for output in data.outputs for input in data.inputs]
    errors = errors_of(data)
    yield [
        f"frequency ({data.plot_unit})",
        *(f"{part}({channel})" for channel in channels for part in ("real", "imag")),
        *(f"{kind}({channel})" for kind in errors for channel in channels),
    ]
    parts = np.ascontiguousarray(data.values).reshape(len(data.omega), -1).view(float)
    beside = [each.reshape(len(data.omega), -1) for each in errors.values()]
    yield from (row.tolist() for row in np.column_stack([_frequencies(data), parts, *beside]))


def _frequencies(data: tg.FrequencyData) -> Array:
    return data.omega / RADIANS_PER_SECOND[data.plot_unit]


def summary(data: tg.FrequencyData) -> list[str]:
    return [
        f"Real and imaginary parts at {len(data.omega)} frequencies, "
        f"from {_frequencies(data)[0]:g} to {_frequencies(data)[-1]:g} {data.plot_unit}."
    ]


def _tidy(name: str) -> str:
    return "".join(each if each.isprintable() else " " for each in name).replace(" <- ", "<-")
