"""Finding every system in a tree of variables, and taking the one that is meant."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tangentia.errors import FileFormatError
from tangentia.plugin import suggestion
from tangentia_files._messages import listed
from tangentia_files._workspace._loose_models import model_candidates
from tangentia_files._workspace._loose_responses import response_candidates
from tangentia_files._workspace._objects import MODEL_CLASSES, object_candidates
from tangentia_files._workspace._options import WorkspaceOptions
from tangentia_files._workspace._variables import CLASS, FoundModel, Reading, Struct, is_numeric

_MOST_CHOICES = 40


def read_workspace(variables: Struct, options: WorkspaceOptions) -> Reading:
    found = list(_in_struct("", variables, options))
    if not found:
        raise _nothing_found(variables, options)
    chosen = found if options.variable is None else _matching(found, options.variable)
    if len(chosen) > 1:
        choices = listed((f"{each.name} ({each.description})" for each in chosen), _MOST_CHOICES)
        raise FileFormatError(
            f'It holds {len(chosen)} systems: {choices}. Say which, as in variable="{chosen[0].name}".'
        )
    source, notes = chosen[0].build()
    name, description = chosen[0].name, chosen[0].description
    is_loose = description.startswith((f"{name},", f"{name} "))
    return source, [f"Read {description}." if is_loose else f"Read {name} ({description}).", *notes]


def _matching(found: list[FoundModel], variable: str) -> list[FoundModel]:
    wanted = variable.replace(" ", "").replace("(:,:,", "(")
    exact = [each for each in found if each.name == wanted]
    inside = [each for each in found if each.name.startswith(tuple(wanted + mark for mark in ".({"))]
    if not exact and not inside:
        raise FileFormatError(
            f"It holds no system called {variable!r}. {suggestion(variable, [each.name for each in found])}"
        )
    return exact or inside


def _in_struct(name: str, struct: Struct, options: WorkspaceOptions) -> Iterator[FoundModel]:
    prefix = f"{name}." if name else ""
    loose = [*model_candidates(struct, options), *response_candidates(struct, options)]
    for each in loose:
        yield replace(each, name=name if name and len(loose) == 1 else prefix + each.name)
    for key, value in struct.items():
        yield from _in_value(prefix + key, value, options)


def _in_value(name: str, value: Any, options: WorkspaceOptions) -> Iterator[FoundModel]:
    if isinstance(value, dict) and value.get(CLASS) in MODEL_CLASSES:
        if not options.roles:
            yield from object_candidates(name, value, options)
    elif isinstance(value, dict):
        yield from _in_struct(name, value, options)
    elif isinstance(value, list):
        for index, each in enumerate(value, 1):
            yield from _in_value(f"{name}({index})", each, options)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        for index, each in enumerate(value.ravel(order="F"), 1):
            yield from _in_value(f"{name}{{{index}}}", each, options)


def _nothing_found(variables: Struct, options: WorkspaceOptions) -> FileFormatError:
    held = listed(f"{name} ({_kind(value)})" for name, value in variables.items()) or "none"
    if options.roles:
        return FileFormatError(
            f"It holds no system with roles={options.roles}. Its variables are: {held}. Name A and B; or M, "
            "K and B; or a frequency and a response of the same length."
        )
    return FileFormatError(
        "It holds no system: no matrices A and B, no M and K, no num and den, no complex response beside "
        f"its frequencies, and no ss, tf, zpk or frd object. Its variables are: {held}. "
        'If they have other names, say so, as in roles={"A": "F", "B": "G"}.'
    )


def _kind(value: Any) -> str:
    if is_numeric(value):
        return "×".join(map(str, value.shape)) or "scalar"
    if isinstance(value, dict):
        return value.get(CLASS) or f"struct of {listed(value, 5) or 'nothing'}"
    return {str: "text", list: "struct array", np.ndarray: "cell array"}.get(type(value), "not read")
