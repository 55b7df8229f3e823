"""OpenFAST's linearisations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._labels import signal_names
from tangentia_files._messages import damaged, listed
from tangentia_files._text import TextOptions, opening_text, with_plain_exponents

_MATRIX = re.compile(r"^[ \t]*(\w+):\s*(\d+)\s*x\s*(\d+)[ \t]*$", re.MULTILINE)
# A number, the operating point, whether the frame rotates, and in later versions the derivative order.
_SIGNAL = re.compile(r"\s*\d+\s+[-+.,*\dENaInf\s]+?\s(?P<rotates>[TF])\s+(?:\d\s+)?(?P<name>.*)")
_CONDITIONS = re.compile(r"^\s*(Wind Speed|Rotor Speed|Azimuth):\s*(\S+ \S+)", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class OpenFast(TextOptions, tg.FileFormat):
    """The .lin file of an OpenFAST linearisation, with the names and units of its inputs and outputs.

    The notes give the operating point, and say if states are in the rotating frame: no multi-blade
    transformation is applied. It was tested on a real file of a floating turbine.
    """

    name = "openfast"
    suffixes = (".lin",)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return opening_text(path).lstrip().startswith("Linearized model:")

    def read(self, path: Path) -> tuple[tg.System, Sequence[str]]:
        notes: list[str] = []
        text = self.text_of(path, notes)
        n, m, p = (_count(text, what) for what in ("continuous states", "inputs", "outputs"))
        if not m or not p:
            raise FileFormatError(
                f"It holds no system: it has {m} inputs and {p} outputs. "
                "Set LinInputs and LinOutputs to 1, and run OpenFAST again."
            )
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
        A, B, C, D = (_matrix(text, name, shape) for name, shape in shapes.items())
        states, inputs, outputs = (
            _signals(text, what, count)
            for what, count in (("continuous states", n), ("inputs", m), ("outputs", p))
        )
        conditions = [f"{name.lower()} {value}" for name, value in _CONDITIONS.findall(text)]
        notes.append(f"Deviations from the operating point{' at ' * bool(conditions)}{listed(conditions)}.")
        if any(each["rotates"] == "T" for each in states):
            notes.append(
                "Some states are in the rotating frame, so the model holds at this azimuth only. "
                "For a turning rotor, transform to multi-blade coordinates and average."
            )
        names = {"inputs": _names(inputs, "u"), "outputs": _names(outputs, "y")}
        return tg.System(A, B, C, D, None, dt=0.0, **names), notes


def _count(text: str, what: str) -> int:
    found = re.search(rf"Number of {what}:\s*(\d+)", text)
    if found is None:
        raise FileFormatError(
            f"It is no OpenFAST linearisation, or is cut short: it does not state its number of {what}. "
            'For a table, say format="csv".'
        )
    return int(found[1])


def _matrix(text: str, name: str, shape: tuple[int, int]) -> Array:
    if 0 in shape:
        return np.zeros(shape)
    heading = next((each for each in _MATRIX.finditer(text) if each[1] == name), None)
    if heading is None or (int(heading[2]), int(heading[3])) != shape:
        raise damaged(f"it has no matrix {name} of {shape[0]}×{shape[1]}")
    rows = " ".join(text[heading.end() :].lstrip().split("\n", shape[0])[: shape[0]])
    if "*" in rows:
        raise FileFormatError(
            f"Some entries of {name} did not fit their field. Widen OutFmt, and run it again."
        )
    try:
        return np.array(with_plain_exponents(rows).split(), float).reshape(shape)
    except ValueError:
        raise damaged(f"its matrix {name} is incomplete") from None


def _signals(text: str, what: str, count: int) -> list[re.Match[str]]:
    # Two lines of headings come first.
    lines = text.partition(f"Order of {what}:")[2].lstrip().split("\n", count + 2)[2 : count + 2]
    found = [match for line in lines if (match := _SIGNAL.fullmatch(line[:1000]))]
    if len(found) != count:
        raise damaged(f"it declares {count} {what} and lists {len(found)}")
    return found


def _names(signals: list[re.Match[str]], prefix: str) -> list[str]:
    """As in "ED GenSpeed (rpm)": the unit goes in brackets, since lists of names have commas between them."""
    texts = (re.sub(r", \(?([^,]*?)\)?$", r" (\1)", each["name"].strip()) for each in signals)
    return signal_names([text.removesuffix(" (-)").replace(",", "") for text in texts], prefix)
