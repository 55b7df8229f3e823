"""MATLAB's `ss`, `tf`, `zpk` and `frd` objects."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia_files._messages import damaged
from tangentia_files._units import RADIANS_PER_SECOND, settle_unit, unit_named
from tangentia_files._workspace._matrices import first_order
from tangentia_files._workspace._member_names import beside, member_labels, sampling_grid
from tangentia_files._workspace._options import WorkspaceOptions
from tangentia_files._workspace._timing import clock, in_seconds, stated_period, time_unit, with_delays
from tangentia_files._workspace._transfer_matrices import from_coefficients, from_roots
from tangentia_files._workspace._variables import CLASS, FoundModel, Reading, Struct, dense, field, named

_READABLE = ("ss", "tf", "zpk", "frd")
# Models that are not read must still be listed, or another in the file would be taken in silence.
MODEL_CLASSES = frozenset(
    [*_READABLE, "pid", "pid2", "pidstd", "pidstd2", "sparss", "mechss", "genss", "genfrd", "uss", "ufrd"]
    + [f"id{kind}" for kind in ("ss", "tf", "frd", "poly", "proc", "grey")]
)


def object_candidates(
    name: str, model: Struct, scope: Struct, options: WorkspaceOptions
) -> Iterator[FoundModel]:
    """The object, or each member of an array of models. `scope` holds the variables beside it."""
    data, description = model.get("Data_"), f"{model[CLASS]} object"
    if not isinstance(data, list):
        yield FoundModel(name, description, partial(_read, model, data, options))
        return
    grid = sampling_grid(model.get("SamplingGrid_"), len(data))
    labels = member_labels(beside(scope, [len(data)]) | grid, len(data), options.name_by or list(grid))
    for index, (member, label) in enumerate(zip(data, labels, strict=True), 1):
        yield FoundModel(f"{name}({index})", description, partial(_read, model, member, options), label)


def _read(model: Struct, data: Any, options: WorkspaceOptions) -> Reading:
    kind = model[CLASS]
    if kind not in _READABLE or not isinstance(data, dict):
        raise FileFormatError(
            f"This {kind} object is not stored as a current ss, tf, zpk or frd, which are the ones read. "
            "In MATLAB, convert it with ss(sys) or frd(sys), or save the matrices from dssdata(sys)."
        )
    notes: list[str] = []
    seconds = time_unit(model, notes)
    dt = _period(data, seconds, options.dt, notes)
    source: Any
    if kind == "frd":
        source = _response(model, data, dt, seconds, options, notes)
    elif kind == "ss":
        source = first_order({role: data[role.lower()] for role in "ABCDE"}, dt, notes)
    elif kind == "tf":
        source = from_coefficients(data["num"], data["den"], dt)
    else:
        source = from_roots(data["z"], data["p"], data["k"], dt)
    source = source if kind == "frd" else in_seconds(source, seconds)
    source = with_delays(source, data.get("Delay") or {}, seconds, notes)
    if "IOSize_" in model and source.shape != tuple(dense(model["IOSize_"], "The size").ravel()):
        raise damaged(f"the object's data are {source.shape}, which is not the size that it states")
    return named(source.renamed(**_unnamed(source)), model), notes


def _unnamed(source: tg.FrequencyDataSource) -> dict[str, list[str]]:
    p, m = source.shape
    return {"inputs": [f"u[{j}]" for j in range(m)], "outputs": [f"y[{i}]" for i in range(p)]}


def _period(data: Struct, seconds: float, given: float | None, notes: list[str]) -> float:
    _, dt = stated_period(data, seconds) or ("", 0.0)
    if given is not None and dt is True and given:
        notes.append(f"{clock(given)}, as you said.")
        return given
    if given is not None and (given is True or not math.isclose(given, dt)):
        raise FileFormatError(f"The object states its time base ({clock(dt).lower()}). Leave dt out.")
    notes.append(f"{clock(dt)}, as stated.")
    return dt


def _response(
    model: Struct, data: Struct, dt: float, seconds: float, options: WorkspaceOptions, notes: list[str]
) -> tg.FrequencyData:
    both = {**data, **model}
    key = field(both, "FrequencyUnit_", "FreqUnits")
    # An unset property has MATLAB's default.
    text = str(both[key]) if key else "rad/TimeUnit"
    stated = unit_named(text.replace("TimeUnit", "s"), "frequency")
    unit, known = settle_unit("frequency", "the frequency", options.frequency_unit, stated)
    notes.append(f"Frequencies in {known}.")
    omega = dense(data["Frequency"], "Frequency").ravel() * RADIANS_PER_SECOND[unit]
    values = np.atleast_3d(dense(data["Response"], "Response"))
    return tg.FrequencyData(omega / (seconds if "TimeUnit" in text else 1), np.moveaxis(values, 2, 0), dt=dt)
