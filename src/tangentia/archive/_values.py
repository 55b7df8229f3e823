"""Values as JSON, with their arrays set aside. Anything but a plain value or a list is {tag: content}."""

import dataclasses
import math
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from tangentia.errors import UnsupportedError
from tangentia.families import Basis, PolynomialFamily
from tangentia.families._family import SampledFamily
from tangentia.numerics import Array
from tangentia.registry import installed
from tangentia.systems import DelaySystem, FrequencyData, System
from tangentia.systems._blocks import Delay, Dynamic, Real
from tangentia.systems._data import Spread, with_spread
from tangentia.systems._ports import Ports, checked_ports
from tangentia.systems._results import Report, Result
from tangentia.systems._source import on_ports
from tangentia.systems._uncertain import UncertainSystem

_NAMES = ("inputs", "outputs")
# These are stored only where a table has other than their defaults.
_OPTIONAL = ("plot_unit", "deviation", "coherence", "integrators", "unstable_poles")
# For each tag: the class, what builds it, and the attributes that are its arguments.
_CLASSES: dict[str, tuple[type, Callable[..., Any], tuple[str, ...]]] = {
    "system": (System, System, ("A", "B", "C", "D", "E", "dt", *_NAMES)),
    "delay_system": (DelaySystem, DelaySystem.from_core, ("core", "delays", *_NAMES)),
    "frequency_data": (FrequencyData, FrequencyData, ("omega", "values", "dt", *_NAMES)),
    "basis": (Basis, Basis, ("ranges", "forms", "degrees")),
    "polynomial_family": (PolynomialFamily, PolynomialFamily, ("basis", *"ABCDE", "dt", *_NAMES)),
    "sampled_family": (SampledFamily, SampledFamily, ("sources", "parameters")),
    "uncertain_system": (UncertainSystem, UncertainSystem, ("core", "blocks", *_NAMES)),
    "real_block": (Real, Real, ("name", "repeats", "between", "holds_up_to")),
    "dynamic_block": (Dynamic, Dynamic, ("name", "size", "repeats")),
    "delay_block": (Delay, Delay, ("name", "between", "repeats")),
    "ports": (Ports, Ports, ("parameter", "impedances", "band")),
    "result": (Result, Result, ("system", "report", "steps")),
}


def encode(value: Any, arrays: list[Array], *, in_report: bool = False) -> Any:
    def each(items: Any) -> list[Any]:
        return [encode(item, arrays, in_report=in_report) for item in items]

    def attributes(names: Any) -> dict[str, Any]:
        return dict(zip(names, each(getattr(value, name) for name in names), strict=True))

    if value is None or isinstance(value, str | int | float | complex | np.generic):
        return _encode_scalar(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcU":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if sparse.issparse(value):
        matrix = sparse.csc_array(value)
        return {"sparse": each([matrix.data, matrix.indices, matrix.indptr, matrix.shape])}
    if isinstance(value, list | tuple):
        return each(value) if isinstance(value, list) else {"tuple": each(value)}
    if isinstance(value, Mapping):
        return {"dict": [each(pair) for pair in value.items()]}
    for tag, (cls, _, names) in _CLASSES.items():
        if isinstance(value, cls):
            stated = [
                name
                for name in _OPTIONAL * (cls is FrequencyData)
                if not np.array_equal(getattr(value, name), getattr(cls, name))
            ]
            stated += ["ports"] * bool(getattr(value, "ports", None))
            shared = {"spread": each(vars(value)["_spread"])} if "_spread" in vars(value) else {}
            return {tag: attributes([*names, *stated]) | shared}
    if isinstance(value, Report) or (in_report and dataclasses.is_dataclass(value)):
        in_report = True
        fields = attributes([field.name for field in dataclasses.fields(value) if field.init])
        details = value.details() if isinstance(value, Report) else None
        return {"record": {"class": type(value).__name__, "fields": fields, "details": details}}
    raise UnsupportedError(
        f"A {type(value).__name__} cannot be stored. Store systems, tables, results, arrays, numbers "
        "and text; for a function, store its samples from tg.sample, or its model from tg.realise."
    )


def _encode_scalar(value: Any) -> Any:
    if isinstance(value, complex):
        return {"complex": repr(value)}
    return {"float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def decode(stored: Any, array: Callable[[int], Array]) -> Any:
    if isinstance(stored, list):
        return [decode(item, array) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    if tag in _CLASSES:
        _, build, names = _CLASSES[tag]
        optional = set(_OPTIONAL) & set(content)
        value = build(**{name: decode(content[name], array) for name in (*names, *optional)})
        if "spread" in content:
            value = with_spread(value, Spread(*decode(content["spread"], array)))
        if "ports" in content:
            value = on_ports(value, checked_ports(value.shape, **vars(decode(content["ports"], array))))
        return value
    if tag == "record":
        fields = {name: decode(item, array) for name, item in content["fields"].items()}
        return rebuilt_record(content["class"], fields, content["details"])
    builders: dict[str, Callable[[Any], Any]] = {
        "array": array,
        "complex": complex,
        "dict": dict,
        "float": float,
        "sparse": _sparse_matrix,
        "tuple": tuple,
    }
    return builders[tag](decode(content, array))


def _sparse_matrix(parts: list[Any]) -> Any:
    matrix = sparse.csc_array(tuple(parts[:3]), shape=parts[3])
    matrix.check_format(full_check=True)
    return matrix


def rebuilt_record(name: str, fields: dict[str, Any], details: list[list[str]] | None) -> Any:
    """The report, or the part of one. Without its plugin, a plain `Report` with the details as notes."""
    cls = _find(name, fields)
    if cls is None:
        _load_report_classes()
        cls = _find(name, fields)
    if cls is not None:
        return cls(**fields)
    if details is None:
        return fields
    common = {field.name: fields[field.name] for field in dataclasses.fields(Report) if field.name in fields}
    common["notes"] = (*common.get("notes", ()), *(f"{label}: {text}" for label, text in details))
    return Report(**common)


def _load_report_classes() -> None:
    import tangentia.synthesis  # noqa: F401

    installed()


def _find(name: str, fields: dict[str, Any]) -> type | None:
    for cls in _record_classes(Report, set()):
        if cls.__name__ == name and fields.keys() <= {field.name for field in dataclasses.fields(cls)}:
            return cls
    return None


def _record_classes(hint: Any, seen: set[type]) -> Iterator[Any]:
    related = list(typing.get_args(hint))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and hint not in seen:
        seen.add(hint)
        yield hint
        related = [*hint.__subclasses__()]
        with suppress(NameError):  # a hint may name a class that is imported for type checking only
            related += typing.get_type_hints(hint).values()
    for each in related:
        yield from _record_classes(each, seen)
