"""Writing Touchstone: version 1 where that can hold the network, since every program reads it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import atomic_path

# Version 1 allows no more on a line.
_PAIRS_PER_LINE = 4
# Simulators interpolate between samples, so a model's are close to a straight line.
_SAMPLING_TOLERANCE = 1e-3


def write_touchstone(source: tg.FrequencyDataSource, path: Path, frequencies: Any) -> list[str]:
    ports, count = source.ports, source.shape[0]
    if ports is None:
        raise InputError(
            f"Touchstone states the kind of its parameters, and that of {source!r} is not known. Say it with "
            'with_ports("s"), "z" or "y"; on the command line, with --ports.'
        )
    if ports.parameter == "s" and ports.impedances is None:
        raise InputError(
            "The reference impedances are complex or vary with frequency, which Touchstone cannot state. "
            "Read the data with reference=50 to renormalise them."
        )
    named = re.fullmatch(r"\.[a-z](\d+)p", path.suffix.lower())
    if named and int(named[1]) != count:
        raise InputError(f"The network has {count} ports, so end the file's name with .s{count}p.")
    if frequencies is None:
        data = tg.sample(
            source,
            None if isinstance(source, tg.FrequencyData) else ports.band,
            tolerance=_SAMPLING_TOLERANCE,
        )
    else:
        data = tg.FrequencyData(frequencies, source.response(frequencies))
    impedances = ports.impedances or (50.0,) * count
    # Version 1 has one reference, and readers disagree on how it normalises Z and Y.
    is_first = bool(named) and ports.parameter == "s" and len(set(impedances)) == 1
    lines = [f"! Port[{k}] = {_comment(name)}" for k, name in enumerate(source.inputs, 1)]
    option_line = f"# Hz {ports.parameter.upper()} RI R {impedances[0]!r}"
    if is_first:
        lines.append(option_line)
    else:
        lines += ["[Version] 2.0", option_line, f"[Number of Ports] {count}"]
        lines += ["[Two-Port Data Order] 21_12"] * (count == 2)
        lines += [
            f"[Number of Frequencies] {len(data.omega)}",
            f"[Reference] {' '.join(map(repr, impedances))}",
        ]
        lines.append("[Network Data]")
    lines += [*_records(data.omega / (2 * np.pi), data.values), *["[End]"] * (not is_first)]
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return [
        f"Touchstone {2 - is_first}.0: {ports.parameter.upper()} parameters at {len(data.omega)} frequencies."
    ]


def _comment(name: str) -> str:
    return "".join(each if each.isprintable() else " " for each in name)


def _records(hertz: Array, values: Array) -> Iterator[str]:
    """Each row of a matrix starts a line. A two-port is on one line, by columns."""
    rows = values.mT.reshape(-1, 1, 4) if values.shape[1] == 2 else values
    for frequency, matrix in zip(hertz.tolist(), rows.tolist(), strict=True):
        start = f"{frequency:.15g}"
        for row in matrix:
            for k in range(0, len(row), _PAIRS_PER_LINE):
                yield " ".join(
                    [start, *(f"{each.real!r} {each.imag!r}" for each in row[k : k + _PAIRS_PER_LINE])]
                )
                start = " "
