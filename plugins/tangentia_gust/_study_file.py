"""A study described in TOML."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.errors import FileFormatError, InputError
from tangentia.plugin import check_integer, check_positive, read_versioned_toml, suggestion
from tangentia_gust._aircraft._airframe_inputs import Patch
from tangentia_gust._aircraft._case import Case, ModelFile
from tangentia_gust._aircraft._flight import FlightPoint
from tangentia_gust._aircraft._gusts import Certification
from tangentia_gust._aircraft._load_groups import LoadGroup, read_load_groups, read_table, table_number
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._requirements import OPTIONAL_LIMITS, Limits
from tangentia_gust._procedure import Study

_VERSION = 1
_SECTIONS: dict[str, type] = {
    "channels": Channels,
    "certification": Certification,
    "limits": Limits,
    "design": Design,
}
_MODEL_KEYS = ("path", "load", "outputs", "inputs", "patches", "actuators", "delay")


def load_study(path: str | os.PathLike[str]) -> Study:
    """The study that a TOML file describes. Paths in it start at its own folder.

    Returns:
        The study, ready to `run`. Its models are read when it runs.

    Raises:
        FileFormatError: A key or a value is wrong. The message says where.
        OSError: The file cannot be read.
    """
    return read_study(Path(path))[0]


def read_study(path: Path) -> tuple[Study, list[Path]]:
    """The study, and the files that it reads."""
    document = read_versioned_toml(path, _VERSION)
    with _within(str(path)):
        _check_keys(
            document,
            [*_fields(Study), "model", "flight", "steady_loads"],
            ["channels", "certification", "cases"],
        )
        shared = {key: _table(document.pop(key, {}), key) for key in ("model", "flight")}
        files, steady = [path], document.pop("steady_loads", {})
        for key in filter(document.__contains__, _SECTIONS):
            with _within(f"[{key}]"):
                if key == "channels" and "groups" in _table(document[key], "It"):
                    document[key]["groups"] = _groups(document[key]["groups"], path.parent, files)
                document[key] = _built(_SECTIONS[key], document[key])
        cases = {}
        for name, table in _table(document["cases"], "cases").items():
            with _within(f"case {name!r}"):
                own = _merged(shared, _table(table, "A case"))
                own["steady_loads"] = _steady_loads(own.get("steady_loads", steady), path.parent, files)
                cases[name] = _case(own, document["channels"], path.parent)
        files += [case.model.path for case in cases.values()]
        if "controller" in document:
            files.append(_located(document["controller"], path.parent))
            document["controller"] = tg.load(files[-1])
        return Study(**{**document, "cases": cases}), files


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file a value is wrong. TOML can put any type anywhere, so a TypeError is one too."""
    try:
        yield
    except (InputError, TypeError) as error:
        raise FileFormatError(f"{place}: {error}") from None


def _groups(given: Any, folder: Path, files: list[Path]) -> dict[str, LoadGroup]:
    """From a table of groups, or from the path of a CSV file, which is added to `files`."""
    if isinstance(given, str):
        files.append(folder / given)
        return read_load_groups(files[-1])
    groups = {}
    for name, table in _table(given, "groups").items():
        with _within(f"group {name!r}"):
            groups[name] = _built(LoadGroup, table)
    return groups


def _steady_loads(given: Any, folder: Path, files: list[Path]) -> Any:
    """Likewise, from a table of numbers or a CSV file with the columns name and value."""
    if not isinstance(given, str):
        return given
    files.append(path := folder / given)
    return {row["name"]: table_number(row, "value", path) for row in read_table(path, ("name", "value"))}


def _numbered(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """The outputs, where a name with a `*` takes many rows, and the `*` counts them from 1."""
    named = {}
    for name, rows in outputs.items():
        if isinstance(rows, dict):
            _check_keys(rows, ["start", "step", "count"], ["start", "count"])
            start, step = check_integer(rows["start"], "start"), check_integer(rows.get("step", 1), "step", 1)
            rows = list(range(start, start + step * check_integer(rows["count"], "count", 1), step))
        if not isinstance(rows, list):
            named[name] = rows
        elif "*" not in name:
            raise InputError(f"The output {name!r} takes several rows. Put a * in its name, to number them.")
        else:
            named |= {name.replace("*", str(number)): row for number, row in enumerate(rows, 1)}
    return named


def _case(table: dict[str, Any], channels: Channels, folder: Path) -> Case:
    _check_keys(table, _fields(Case), [])
    flight, model = _built(FlightPoint, table["flight"]), dict(_table(table["model"], "model"))
    _check_keys(model, _MODEL_KEYS, ["path"])
    for key in ("load", "outputs", "inputs", "actuators"):
        _table(model.get(key, {}), key)
    if actuators := model.get("actuators"):
        _check_keys(actuators, *[["surfaces", "frequency", "damping"]] * 2)
    model["outputs"] = _numbered(model.get("outputs", {}))
    model["path"] = _located(model["path"], folder)
    model["patches"] = tuple(
        _patch(dict(_table(each, "A patch")), flight) for each in model.get("patches", ())
    )
    source = ModelFile(**model, gust=channels.gust, measurements=channels.measurements)
    return Case(**{**table, "model": source, "flight": flight})


def _patch(table: dict[str, Any], flight: FlightPoint) -> Patch:
    _check_keys(table, [*_fields(Patch), "distance_m"], [])
    if "distance_m" in table:
        if "delay" in table:
            raise InputError("A patch has both a delay and a distance_m. Give one of them.")
        table["delay"] = (
            check_positive(table.pop("distance_m"), "distance_m", or_zero=True) / flight.true_airspeed_m_s
        )
    return _built(Patch, table)


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    both = {
        key: _merged(shared[key], value)
        for key, value in own.items()
        if isinstance(value, dict) and isinstance(shared.get(key), dict)
    }
    return {**shared, **own, **both}


def _built(kind: type, table: Any) -> Any:
    required = [
        each.name
        for each in dataclasses.fields(kind)
        if each.default is each.default_factory is dataclasses.MISSING
    ]
    _check_keys(_table(table, "It"), _fields(kind), required)
    # TOML has no None, so `false` takes a limit away.
    optional = OPTIONAL_LIMITS if kind is Limits else ()
    return kind(
        **{key: None if key in optional and value is False else value for key, value in table.items()}
    )


def _fields(kind: type) -> list[str]:
    return [each.name for each in dataclasses.fields(kind)]


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table of keys and values.")
    return value


def _check_keys(table: Mapping[str, Any], known: Any, required: list[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"The key {key!r} is unknown. {suggestion(key, known)}")
    if missing := [key for key in required if key not in table]:
        raise InputError(f"It lacks {', '.join(missing)}. Add {'it' if len(missing) == 1 else 'them'}.")


def _located(text: Any, folder: Path) -> Path:
    if not isinstance(text, str):
        raise InputError(f"{text!r} is not a path. Put a path in quotes.")
    return folder / text
