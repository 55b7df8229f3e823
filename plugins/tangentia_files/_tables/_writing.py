"""A frequency response as rows of cells."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia_files._file_sizes import MOST_CELLS
from tangentia_files._tables._options import TableOptions
from tangentia_files._tables._reading import PERIOD_LINE, UNSTATED


def sampled(value: Any, options: TableOptions) -> tg.FrequencyData:
    source = tg.as_source(value)
    if options.frequencies is None:
        data = tg.sample(source)
    else:
        values = source.response(options.frequencies)
        data = tg.FrequencyData(
            options.frequencies, values, dt=source.dt, inputs=source.inputs, outputs=source.outputs
        )
    if 2 * data.values.size + len(data.omega) > MOST_CELLS:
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
    yield ["frequency (rad/s)", *(f"{part}({channel})" for channel in channels for part in ("real", "imag"))]
    parts = np.ascontiguousarray(data.values).reshape(len(data.omega), -1).view(float)
    yield from (row.tolist() for row in np.column_stack([data.omega, parts]))


def summary(data: tg.FrequencyData) -> list[str]:
    return [
        f"Real and imaginary parts at {len(data.omega)} frequencies, "
        f"from {data.omega[0]:g} to {data.omega[-1]:g} rad/s."
    ]


def _tidy(name: str) -> str:
    return "".join(each if each.isprintable() else " " for each in name).replace(" <- ", "<-")
