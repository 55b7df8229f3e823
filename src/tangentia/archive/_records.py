"""Rebuilding reports. A file names a class, and only classes that belong to a loaded report can answer."""

import dataclasses
import typing
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tangentia.registry import installed
from tangentia.systems._results import Report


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
