"""Universal files (UFF), through pyuff."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError, InputError
from tangentia.plugin import check_integer
from tangentia_files._file_sizes import MOST_BYTES, check_size
from tangentia_files._labels import read_label, signal_names
from tangentia_files._messages import damaged, listed, require
from tangentia_files._text import head_of, unmarked, with_plain_exponents
from tangentia_files._uncertainty import usable_errors
from tangentia_files._units import RADIANS_PER_SECOND, check_unit, plot_unit, settle_unit
from tangentia_files._unread_formats import refuse_other_format

Dataset = dict[str, Any]

_FUNCTION, _FREQUENCY_RESPONSE, _COHERENCES = 58, 4, (6, 26)
_FUNCTION_TYPES = {
    0: "general function",
    1: "time response",
    2: "auto spectrum",
    3: "cross spectrum",
    5: "transmissibility",
    6: "coherence",
    7: "auto correlation",
    8: "cross correlation",
    9: "power spectral density",
    12: "spectrum",
}
_ABSCISSA_UNITS = {18: "Hz", 19: "rpm"}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_DOUBLE_TYPES = {4: "f8", 6: "c16"}
_FORTRAN_LETTERS = bytes.maketrans(b"Dd", b"EE")
_PADDED_DELIMITER = re.compile(rb"    -1[ \t]+(?=\r?\n|\Z)")
_TEXT_FUNCTION = re.compile(
    rb"(?P<header>    -1\r?\n {4}58(?![bB])[^\n]*\n(?:[^\n]*\n){11})(?P<numbers>(?:(?!    -1\s)[^\n]*\n)*+)"
)
_UNITS = re.compile(rb"    -1\r?\n {3}164[^\n]*\n[^\n]{10}([^\n]{0,20})[^\n]*\n\s*(\S+)\s+(\S+)")
_BINARY_HEADER = re.compile(rb"    -1 *\r?\n {4}58[bB][^\n]*\n(?:[^\n]*\n){11}")


@dataclass(frozen=True, kw_only=True)
class Uff(tg.FileFormat):
    """The frequency responses of a universal file: dataset 58 with function type 4. Needs pyuff.

    Responses become outputs and references inputs.

    An abscissa that is marked as a frequency is in Hz unless its label says otherwise. Values stay in the
    file's units, and a note gives those of its dataset 164 if they are not SI.

    Attributes:
        datasets: Which datasets to read, counted from 1, where they do not all make up one matrix.
        frequency_unit: The unit of an abscissa that is not marked as a frequency.
    """

    name = "uff"
    suffixes = (".uff", ".unv", ".ufb", ".uf", ".buff", ".bunv")

    datasets: int | Sequence[int] | None = None
    frequency_unit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency_unit", check_unit(self.frequency_unit, "frequency"))
        if self.datasets is not None:
            given = self.datasets if isinstance(self.datasets, list | tuple | range) else [self.datasets]
            if not given:
                raise InputError("datasets is empty. Give at least one, counted from 1.")
            object.__setattr__(self, "datasets", tuple(check_integer(k, "A dataset", 1) for k in given))

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return (
            re.match(rb"\s*?    -1 *\r?\n {2,4}(15|18|58|82|151|164|24\d\d)[bB\s]", head_of(path)) is not None
        )

    def read(self, path: Path) -> tuple[tg.FrequencyData, Sequence[str]]:
        require("pyuff", "pyuff", "uff", "A universal file")
        refuse_other_format(path)
        check_size(path.stat().st_size, MOST_BYTES, "bytes")
        raw = _tidied(unmarked(path.read_bytes()))
        responses, coherences = _frequency_responses(raw)
        responses = self._chosen(responses)
        notes = [f"Read the frequency response in dataset {listed(responses)}.", *_unit_notes(raw, responses)]
        units = {number: self._unit(each, notes) for number, each in responses.items()}
        grids = {number: responses[number]["x"] * RADIANS_PER_SECOND[unit] for number, unit in units.items()}
        omega = next(iter(grids.values()))
        cells = {(_point(each, "rsp"), _point(each, "ref")): each for each in responses.values()}
        rows, columns = (list(dict.fromkeys(side)) for side in zip(*cells, strict=True))
        alike = all(each.shape == omega.shape and np.allclose(each, omega, atol=0) for each in grids.values())
        if not alike or not len(responses) == len(cells) == len(rows) * len(columns):
            raise FileFormatError(
                f"Its {len(responses)} responses do not make up one matrix at one set of frequencies: "
                f"{_catalogue(responses)}. Say which to read, as in datasets={next(iter(responses))}."
            )
        values = np.array([[cells[row, column]["data"] for row in rows] for column in columns]).T
        if not np.iscomplexobj(values):
            notes.append("The values are stored as real numbers, so they carry no phase.")
        # An analyser writes NaN at 0 Hz where it divides by the frequency.
        kept = (omega != 0) | np.isfinite(values).all(axis=(1, 2))
        notes += ["The value at 0 Hz is not a number, and is left out."] * (not kept.all())
        names: dict[str, Any] = {"outputs": signal_names(rows, "y"), "inputs": signal_names(columns, "u")}
        shown = plot_unit(next(iter(units.values())))
        found = [[_coherence_of(cells[row, column], coherences) for row in rows] for column in columns]
        is_whole = all(each is not None for column in found for each in column)
        errors = usable_errors({"coherence": np.array(found).T[kept]} if is_whole else {}, notes)
        data = tg.FrequencyData(omega[kept], values[kept], dt=0.0, plot_unit=shown, **names, **errors)
        return data, list(dict.fromkeys(notes))

    def _chosen(self, responses: dict[int, Dataset]) -> dict[int, Dataset]:
        if not isinstance(self.datasets, tuple):
            return responses
        for number in self.datasets:
            if number not in responses:
                raise FileFormatError(
                    f"Dataset {number} is no frequency response. Choose from: {_catalogue(responses)}."
                )
        return {number: responses[number] for number in self.datasets}

    def _unit(self, dataset: Dataset, notes: list[str]) -> str:
        label = read_label(f"frequency {dataset['abscissa_axis_lab']} ({dataset['abscissa_axis_units_lab']})")
        customary = _ABSCISSA_UNITS.get(dataset["abscissa_spec_data_type"])
        unit, known = settle_unit("frequency", "the abscissa", self.frequency_unit, label.unit, customary)
        notes.append(f"Frequencies in {known}.")
        return unit


def _coherence_of(response: Dataset, coherences: list[Dataset]) -> Any:
    """That of the same two points or, failing that, the multiple coherence of the response's point."""
    for each in sorted(coherences, key=lambda each: each["func_type"]):
        sides = ("rsp", "ref") if each["func_type"] == _COHERENCES[0] else ("rsp",)
        count = len(response["x"])
        is_alike = np.array_equal(each["x"][:count], response["x"]) and len(each["data"]) >= count
        if is_alike and all(_point(each, side) == _point(response, side) for side in sides):
            return each["data"][:count].real
    return None


def _tidied(raw: bytes) -> bytes:
    """The file as pyuff needs it: bare delimiters, and lines of numbers that end with their last field."""

    def numbers(match: re.Match[bytes]) -> bytes:
        header = match["header"].splitlines()
        kind, _, is_even = (int(each) for each in header[8].split()[:3])
        width = 13 if kind not in _DOUBLE_TYPES else 20 if is_even else 33 if kind == 4 else 53
        lines = (line.rstrip() for line in match["numbers"].translate(_FORTRAN_LETTERS).splitlines())
        return match["header"] + b"".join(
            line + b" " * (-len(line) % width) + b"\n" for line in lines if line
        )

    return _TEXT_FUNCTION.sub(numbers, _PADDED_DELIMITER.sub(b"    -1", raw))


def _unit_notes(raw: bytes, responses: dict[int, Dataset]) -> list[str]:
    """Axis labels overrule dataset 164, which is often left at a default, so nothing is converted."""
    sides = ("ordinate_axis_units_lab", "orddenom_axis_units_lab")
    pairs = dict.fromkeys(tuple(each[side] for side in sides) for each in responses.values())
    labelled = [" over ".join(pair) for pair in pairs if not {"", "NONE"} & set(pair)]
    notes = [f"Its axes are labelled {listed(labelled)}."] * bool(labelled)
    for found in _UNITS.finditer(raw):
        length, force = (1 / float(with_plain_exponents(each.decode())) for each in found.group(2, 3))
        name = found[1].decode("latin-1").strip()
        if not np.allclose([length, force], 1):
            notes.append(
                f"Its units are {name!r}, and the values are kept in them. "
                f"Its unit of length is {length:.6g} m, and of force {force:.6g} N."
            )
    return notes


def _frequency_responses(raw: bytes) -> tuple[dict[int, Dataset], list[Dataset]]:
    """The responses by their numbers, and the coherences."""
    import pyuff

    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "tidied.uff").write_bytes(raw)
        return _responses_in(pyuff.UFF(str(copy)), raw)


def _responses_in(file: Any, raw: bytes) -> tuple[dict[int, Dataset], list[Dataset]]:
    # pyuff renamed these in 2.8, which needs a newer Python than we do, and drops the old names in 3.0.
    is_renamed = hasattr(file, "read_datasets")
    read = file.read_datasets if is_renamed else file.read_sets
    kinds = [int(kind) for kind in (file.get_dataset_types() if is_renamed else file.get_set_types())]
    # pyuff passes over a dataset that is not closed.
    if not kinds or not raw.rstrip(b" \t\r\n\0\x1a").endswith(b"    -1") or _is_left_open(raw):
        raise damaged("its last dataset is not closed by a line '    -1'")
    binary_starts = (header.end() for header in _BINARY_HEADER.finditer(raw))
    responses, others, coherences = {}, [], []
    for index, kind in enumerate(kinds):
        if kind != _FUNCTION:
            others.append(f"dataset type {kind}")
            continue
        header = read(index, header_only=True)
        start = next(binary_starts, len(raw)) if header["binary"] else 0
        if header["func_type"] != _FREQUENCY_RESPONSE:
            others.append(_FUNCTION_TYPES.get(header["func_type"], f"function type {header['func_type']}"))
            coherences += [index] * (header["func_type"] in _COHERENCES)
        elif header["binary"] and not header["abscissa_spacing"] and header["ord_data_type"] in _DOUBLE_TYPES:
            responses[index + 1] = _whole(header | _mixed_records(header, memoryview(raw)[start:]), index + 1)
        else:
            with np.errstate(all="ignore"):
                responses[index + 1] = _whole(read(index), index + 1)
    if not responses:
        raise FileFormatError(
            f"It holds no system, only: {listed(dict.fromkeys(others))}. "
            "Export the frequency response, as dataset 58 with function type 4."
        )
    return responses, [read(index) for index in coherences]


def _is_left_open(raw: bytes) -> bool:
    return re.search(rb"    -1\s*\n    -1\s*\Z", raw[-400:]) is not None


def _mixed_records(header: Dataset, body: memoryview) -> Dataset:
    """Double values at uneven frequencies, which are single: pyuff reads those as double too."""
    order = "<" if header["byte_ordering"] == 1 else ">"
    for abscissa in ("f4", "f8"):  # pyuff's own files have double frequencies
        record = np.dtype([("x", order + abscissa), ("data", order + _DOUBLE_TYPES[header["ord_data_type"]])])
        size = header["num_pts"] * record.itemsize
        if re.match(rb"\r?\n?    -1", bytes(body[size : size + 8])):
            records = np.frombuffer(body[:size], record)
            return {"x": records["x"].astype(float), "data": records["data"]}
    raise damaged("a binary dataset has another length than it declares")


def _whole(dataset: Dataset, number: int) -> Dataset:
    """The dataset without what pads its last line."""
    count, held = dataset["num_pts"], min(len(dataset["x"]), len(dataset["data"]))
    if not 0 < count <= held <= count + 5:
        raise damaged(f"dataset {number} declares {count:,} points and holds {held:,}")
    if dataset.get("fp_format", 2) not in (0, 2):
        raise FileFormatError(f"Dataset {number} is not in IEEE floating point. Export it as text.")
    return dataset | {"x": dataset["x"][:count], "data": dataset["data"][:count]}


def _point(dataset: Dataset, side: str) -> str:
    """A degree of freedom such as "wing 22 -Z"."""
    entity, node, direction = (dataset[f"{side}_{key}"] for key in ("ent_name", "node", "dir"))
    axis = _DIRECTIONS[abs(direction)] if abs(direction) < len(_DIRECTIONS) else str(abs(direction))
    parts = ("" if entity == "NONE" else entity, str(node or ""), axis and "+-"[direction < 0] + axis)
    return " ".join(filter(None, parts))


def _catalogue(responses: dict[int, Dataset]) -> str:
    return listed(
        f"{number} ({_point(each, 'rsp') or 'unnamed'} over {_point(each, 'ref') or 'unnamed'})"
        for number, each in responses.items()
    )
