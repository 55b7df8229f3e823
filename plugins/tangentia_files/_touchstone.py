"""Touchstone files, through scikit-rf."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia.plugin import check_choice
from tangentia_files._file_sizes import check_size
from tangentia_files._labels import signal_names
from tangentia_files._messages import damaged, listed, require
from tangentia_files._text import TextOptions
from tangentia_files._units import unit_named

_MOST_PORTS = 10_000
_PARAMETERS = ("s", "y", "z", "g", "h")
# Version 1 divides impedances by the reference resistance, and multiplies admittances.
_RESISTANCE_POWERS = {"z": 1, "y": -1, "h": [[1, 0], [0, -1]], "g": [[-1, 0], [0, 1]]}
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*)", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Touchstone(TextOptions, tg.FileFormat):
    """Network parameters in Touchstone 1 or 2, with one input and one output per port. Needs scikit-rf.

    Attributes:
        parameter: "s", "z" or "y" to convert to. By default, those that the file holds, in SI units.
    """

    name = "touchstone"
    suffixes = (".[syzgh][0-9]*p", ".snp", ".sp", ".ts")

    parameter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.parameter is not None:
            object.__setattr__(
                self, "parameter", check_choice(str(self.parameter).lower(), "parameter", _PARAMETERS)
            )

    def read(self, path: Path) -> tuple[tg.FrequencyData, Sequence[str]]:
        require("skrf", "scikit-rf", "touchstone", "A Touchstone file")
        notes: list[str] = []
        text, stored, ports = _prepared(self.text_of(path, notes), path.suffix)
        parsed = _parsed(text, ports)
        values, wanted = parsed.s, self.parameter or stored
        if stored != "s" and parsed.version.startswith("1"):
            values = values * parsed.z0[:, :1, None].real ** np.array(_RESISTANCE_POWERS[stored], float)
        if wanted != stored:
            values = _converted(values, stored, wanted, parsed)
        unit = unit_named(parsed.frequency_unit.upper(), "frequency")
        notes.append(f"Touchstone {parsed.version}: {stored.upper()} parameters, with frequencies in {unit}.")
        if wanted != stored:
            notes.append(f"Converted to {wanted.upper()} parameters.")
        if "s" in (stored, wanted):
            notes.append(_reference(parsed.z0))
        if parsed.noise is not None:
            notes.append("Its noise data are left out.")
        names = _port_names(parsed)
        data = tg.FrequencyData(2 * np.pi * parsed.f, values, inputs=names, outputs=names)
        if len(data.omega) < len(parsed.f):
            notes.append(f"{len(parsed.f) - len(data.omega)} repeated frequencies were averaged in.")
        return data, notes


def _keyword(text: str, name: str) -> str | None:
    found = re.search(rf"^[ \t]*\[{name}\]\s*([^\s!]+)", text, re.MULTILINE | re.IGNORECASE)
    return found[1].lower() if found else None


def _prepared(text: str, suffix: str) -> tuple[str, str, int]:
    """The text in the form that scikit-rf reads right, the parameter that it holds, and its ports.

    It is relabelled as S parameters, so that the numbers come back as they stand and unconverted.
    """
    option_line = _OPTION_LINE.search(text)
    by_suffix = re.fullmatch(r"\.[a-z](\d+)p", suffix.lower())
    ports = _keyword(text, "number of ports") or (by_suffix[1] if by_suffix else "")
    if option_line is None or not ports.isdecimal() or not int(ports):
        raise FileFormatError(
            "It holds no system: a Touchstone file has a line such as '# GHz S MA R 50', and states its "
            "ports by [Number of Ports] or by a suffix such as .s2p. Add what is missing."
        )
    check_size(int(ports), _MOST_PORTS, "ports")
    # The options may come in any order, and each has a default.
    words = option_line[1].lower().split()
    choices = (("ghz", "hz", "khz", "mhz"), _PARAMETERS, ("ma", "db", "ri"))
    unit, stored, form = (next((word for word in words if word in each), each[0]) for each in choices)
    rest = [word for word in words if word not in (unit, stored, form)]
    if rest[:1] not in ([], ["r"]):
        raise FileFormatError(f"Its option line has the unknown word {rest[0]!r}. Correct that line.")
    text = f"{text[: option_line.start()]}# {unit} s {form} {' '.join(rest)}{text[option_line.end() :]}"
    text = re.sub(r"(?is)\[begin information\].*?(\[end information\]|\Z)", "", text)
    if ports == "2" and _keyword(text, "matrix format") in ("lower", "upper"):
        # A triangle has no order to undo.
        text = re.sub(r"(?im)^[ \t]*\[two-port data order\].*", "", text)
        text = re.sub(r"(?im)^[ \t]*\[matrix format\]", r"[Two-Port Data Order] 12_21\n\g<0>", text)
    return text, stored, int(ports)


def _parsed(text: str, ports: int) -> Any:
    from skrf.io.touchstone import Touchstone as Parser

    if not re.search(r"(?m)^[ \t]*[-+.\d]", text):
        raise _no_points()
    if ports**2 > len(text):
        raise damaged(f"it is too short for one frequency of {ports} ports")
    stream = io.StringIO(text)
    stream.name = f"network.s{ports}p"
    # Not skrf.Network, which first tries to unpickle whatever file it is given.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            parsed = Parser(stream)
        except (ValueError, IndexError) as error:
            raise damaged(f"its lines do not make up {ports}-port data ({error})") from error
    if not len(parsed.f):
        raise _no_points()
    is_full = _keyword(text, "matrix format") in (None, "full")
    if parsed.s_flat.shape[1] != (ports**2 if is_full else ports * (ports + 1) // 2):
        raise damaged(f"its lines do not make up {ports}-port data")
    if parsed.noise is not None and parsed.noise.shape[1:] != (5,):
        raise damaged("its frequencies fall, and what follows is no noise data")
    if parsed.frequency_nb not in (None, len(parsed.f)):
        raise damaged(f"it declares {parsed.frequency_nb} frequencies and holds {len(parsed.f)}")
    return parsed


def _no_points() -> FileFormatError:
    return FileFormatError("It holds no system: it has a header and no data points. Export it with its data.")


def _converted(values: Array, stored: str, wanted: str, parsed: Any) -> Array:
    from skrf import network

    waves = {"s_def": parsed.s_def} if parsed.s_def else {}
    if stored != "s":
        values = getattr(network, f"{stored}2s")(values, parsed.z0)
    if wanted == "s":
        return values
    return getattr(network, f"s2{wanted}")(values, parsed.z0, **(waves if wanted in "yz" else {}))


def _reference(impedances: Array) -> str:
    if (impedances != impedances[0]).any():
        return "The reference impedance varies with frequency, and the data are not renormalised."
    texts = [f"{each if each.imag else each.real:g}" for each in impedances[0]]
    return f"The reference impedance is {listed(texts if len(set(texts)) > 1 else texts[:1])} Ω."


def _port_names(parsed: Any) -> list[str]:
    modes = {"D": " (differential)", "C": " (common)"}
    given = parsed.port_names or [""] * parsed.rank
    pairs = enumerate(zip(given, parsed.port_modes, strict=True), 1)
    return signal_names([(name or f"port {k}") + modes.get(mode, "") for k, (name, mode) in pairs], "port")
