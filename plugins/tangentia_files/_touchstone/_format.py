"""Touchstone files, through scikit-rf."""

import io
import math
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError, InputError, TangentiaWarning
from tangentia.numerics import Array
from tangentia.plugin import Positive, check_choice
from tangentia_files._labels import signal_names
from tangentia_files._messages import damaged, listed, require
from tangentia_files._text import TextOptions, opening_text
from tangentia_files._touchstone._lines import PARAMETERS, Scan
from tangentia_files._touchstone._writing import write_touchstone
from tangentia_files._units import RADIANS_PER_SECOND, unit_named
from tangentia_files._unread_formats import refuse_other_format

_NUMBERS_IN_A_BATCH = 100_000
# Version 1 divides impedances by the reference resistance and multiplies admittances. The power, by port:
_RESISTANCE_POWERS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
_MODE_IMPEDANCES = {"D": 2.0, "C": 0.5}
_OPENING = re.compile(
    r"(?:\s*![^\n]*\n)*\s*(\[version\]\s*2|#\s*[kmg]?hz\s+[syzgh]\s+(ri|ma|db)\s+r\s+\d)", re.IGNORECASE
)


@dataclass(frozen=True, kw_only=True)
class Touchstone(TextOptions, tg.FileFormat):
    """Network parameters in Touchstone 1 or 2, with one input and one output per port. Needs scikit-rf.

    Under a suffix such as .txt, the layout of the lines tells the number of ports. A two-port of version 2
    that does not state the order of S12 and S21 gives a warning.

    Attributes:
        parameter: "s", "z" or "y" to convert to. By default, those that the file holds, in SI units.
        reference: The reference impedance in Ω to renormalise S parameters to. By default, the file's.
        frequencies: For writing a model, where to sample it in rad/s. By default, finely enough to draw it,
            in the band that it was fitted in.
    """

    name = "touchstone"
    suffixes = (".[syzgh][0-9]*p", ".snp", ".sp", ".ts")
    read_only_suffixes = (".sp",)  # more often a SPICE netlist

    parameter: str | None = None
    reference: Positive | None = None
    frequencies: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.parameter is not None:
            object.__setattr__(
                self, "parameter", check_choice(str(self.parameter).lower(), "parameter", PARAMETERS)
            )

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return _OPENING.match(opening_text(path)) is not None

    def read(self, path: Path) -> tuple[tg.FrequencyData, Sequence[str]]:
        require("skrf", "scikit-rf", "touchstone", "A Touchstone file")
        refuse_other_format(path)
        notes: list[str] = []
        by_suffix = re.fullmatch(r"\.[a-z](\d+)p", path.suffix.lower())
        scan = Scan(int(by_suffix[1]) if by_suffix else _ports_by_layout(opening_text(path)))
        frequencies, values, modes = _network(scan.records(self.lines_of(path, notes)), scan)
        for doubt in scan.doubts(values, self.parameter or scan.parameter):
            warnings.warn(doubt, TangentiaWarning, stacklevel=2)
            notes.append(doubt)
        impedances, waves = _reference_impedances(scan, len(frequencies), modes)
        version, stored, wanted = (
            scan.word("version") or "1.0",
            scan.parameter,
            self.parameter or scan.parameter,
        )
        if stored != "s" and version.startswith("1"):
            roots = impedances.real ** (np.array(_RESISTANCE_POWERS[stored]) / 2)
            values = values * roots[:, :, None] * roots[:, None, :]
        unit = unit_named(scan.unit.upper(), "frequency") or "Hz"
        notes.append(f"Touchstone {version}: {stored.upper()} parameters, with frequencies in {unit}.")
        if wanted != stored:
            values = _converted(values, stored, wanted, impedances, waves)
            notes.append(f"Converted to {wanted.upper()} parameters.")
        if self.reference:
            others = np.full(impedances.shape, self.reference, complex)
            values = _renormalised(values, impedances, others, waves) if wanted == "s" else values
            impedances = others
        notes += [_reference_note(impedances)] * ("s" in (stored, wanted))
        notes += ["Its noise data are left out."] * scan.has_noise
        names, omega = _port_names(scan, modes), frequencies * RADIANS_PER_SECOND[unit]
        data = tg.FrequencyData(omega, values, inputs=names, outputs=names, plot_unit="Hz")
        if len(data.omega) < len(omega):
            notes.append(f"{len(omega) - len(data.omega)} repeated frequencies were averaged in.")
        return data.with_ports(wanted, impedances) if wanted in "szy" else data, notes

    def write(self, value: Any, path: Path) -> Sequence[str]:
        if self.parameter or self.reference:
            raise InputError(
                "parameter and reference are for reading. Leave them out, and convert on loading."
            )
        return write_touchstone(tg.as_source(value), path, self.frequencies)


def _ports_by_layout(text: str) -> int:
    """The ports of the first record, or 0. Only a record's first line has an odd count of numbers."""
    lines = (line.partition("!")[0].split() for line in text.split("\n"))
    counts = [len(words) for words in lines if words and words[0][0] not in "#["]
    end = next((k for k, count in enumerate(counts) if k and count % 2), len(counts))
    total = sum(counts[:end])
    ports = math.isqrt(total // 2)
    return ports if total == 1 + 2 * ports**2 else 0


def _network(records: Iterator[list[str]], scan: Scan) -> tuple[Array, Array, Sequence[str]]:
    """The frequencies and matrices as they stand, and the mode of each port."""
    frequencies, values = array("d"), array("d")
    for first in records:
        batch = _parsed([first, *islice(records, _NUMBERS_IN_A_BATCH // len(first))], scan)
        frequencies.frombytes(batch.f.tobytes())
        values.frombytes(batch.s.tobytes())
        modes = batch.port_modes
        vars(batch).clear()  # the parser refers to itself, and would keep its numbers until a collection
    if not frequencies:
        raise FileFormatError(
            "It holds no system: it has a header and no data points. Export it with its data."
        )
    declared = scan.word("number of frequencies")
    if declared and int(declared) != len(frequencies):
        raise damaged(f"it declares {declared} frequencies and holds {len(frequencies)}")
    matrices = np.frombuffer(values, complex).reshape(-1, scan.ports, scan.ports)
    return np.frombuffer(frequencies), matrices, modes


def _parsed(records: list[list[str]], scan: Scan) -> Any:
    """The records under a plain header, as S parameters in Hz so that no number is converted."""
    # Not skrf.Network, which first tries to unpickle whatever file it is given.
    from skrf.io.touchstone import Touchstone as Parser

    layout = scan.word("matrix format") or "full"
    # A triangle has no order to undo.
    order = (scan.word("two port data order") or "21_12") if layout == "full" else "12_21"
    modes = " ".join(scan.keywords.get("mixed mode order", ()))
    header = [
        f"[Version] 2.0\n# Hz S {scan.form} R 50\n[Number of Ports] {scan.ports}",
        f"[Two-Port Data Order] {order}\n[Matrix Format] {layout}",
        *[f"[Mixed-Mode Order] {modes}"] * bool(modes),
    ]
    if layout not in ("full", "lower", "upper") or order not in ("12_21", "21_12"):
        raise FileFormatError(
            f"Its matrices have the unknown layout {layout!r}, {order!r}. Correct that keyword."
        )
    stream = io.StringIO("\n".join([*header, *map(" ".join, records)]))
    stream.name = f"network.s{scan.ports}p"
    with np.errstate(all="ignore"):
        try:
            return Parser(stream)
        except (ValueError, IndexError) as error:
            raise damaged(f"its lines do not make up {scan.ports}-port data ({error})") from error


def _reference_impedances(scan: Scan, count: int, modes: Sequence[str]) -> tuple[Array, dict[str, str]]:
    """By frequency and port, with the definition of the waves if the file implies one."""
    factors = np.array([_MODE_IMPEDANCES.get(mode, 1.0) for mode in modes])
    with suppress(ValueError):  # comments that are not one impedance a port and frequency are just comments
        stated = np.array(scan.impedances, float).view(complex).reshape(count, scan.ports, -1)
        if len(scan.impedances) == count and stated.shape[2] in (1, scan.ports):
            own = stated[:, :, 0] if stated.shape[2] == 1 else np.diagonal(stated, axis1=1, axis2=2)
            return own * factors, {"s_def": scan.waves}
    words = scan.keywords.get("reference") or scan.resistances or ["50"]
    try:
        return np.broadcast_to(list(map(complex, words)), (count, scan.ports)) * factors, {}
    except ValueError:
        raise FileFormatError(
            f"Its reference impedances are {listed(words)}. "
            f"Give one number, or one for each of {scan.ports} ports."
        ) from None


def _converted(values: Array, stored: str, wanted: str, impedances: Array, waves: dict[str, str]) -> Array:
    from skrf import network

    if stored != "s":
        values = getattr(network, f"{stored}2s")(values, impedances)
    if wanted == "s":
        return values
    return getattr(network, f"s2{wanted}")(values, impedances, **(waves if wanted in "yz" else {}))


def _renormalised(values: Array, impedances: Array, others: Array, waves: dict[str, str]) -> Array:
    from skrf.network import renormalize_s

    return renormalize_s(values, impedances, others, **waves)


def _reference_note(impedances: Array) -> str:
    if (impedances != impedances[0]).any():
        return "The reference impedance varies with frequency, and the data are not renormalised."
    texts = [f"{each if each.imag else each.real:g}" for each in impedances[0]]
    return f"The reference impedance is {listed(texts if len(set(texts)) > 1 else texts[:1])} Ω."


def _port_names(scan: Scan, modes: Sequence[str]) -> list[str]:
    endings = {"D": " (differential)", "C": " (common)"}
    given = scan.names or (dict(enumerate(scan.nets, 1)) if len(scan.nets) == scan.ports else {})
    names = [given.get(k, f"port {k}") + endings.get(mode, "") for k, mode in enumerate(modes, 1)]
    return signal_names(names, "port")
