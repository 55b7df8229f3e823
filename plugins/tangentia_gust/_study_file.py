"""A study described in TOML."""

import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.errors import FamilyFileError, FileFormatError, InputError, TangentiaError
from tangentia.plugin import check_integer, check_positive, read_versioned_toml, suggestion
from tangentia.reading import member_names
from tangentia_gust._aircraft._airframe_inputs import Patch
from tangentia_gust._aircraft._case import Case, ModelFile
from tangentia_gust._aircraft._flight import FlightPoint
from tangentia_gust._aircraft._gusts import Certification
from tangentia_gust._aircraft._load_groups import LoadGroup, read_load_groups, rows_by_load
from tangentia_gust._aircraft._preview import Preview
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._aircraft._tabulated import TableFiles, flight_grid
from tangentia_gust._aircraft._uncertainty import Uncertainty
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._requirements import OPTIONAL_LIMITS, Limits
from tangentia_gust._procedure import Study
from tangentia_gust._study._checksums import of_files
from tangentia_gust._study._failure_cases import FailureCases

_VERSION = 1
_SECTIONS: dict[str, type] = {
    "channels": Channels,
    "certification": Certification,
    "limits": Limits,
    "design": Design,
    "uncertainty": Uncertainty,
    "failure_cases": FailureCases,
}
_GRID_KEYS = (
    "altitudes_m",
    "true_airspeeds_m_s",
    "equivalent_airspeeds_m_s",
    "mach_numbers",
    "at_dive_speed",
)
_MODEL_KEYS = (
    "path",
    "tables",
    "load",
    "outputs",
    "inputs",
    "input_scales",
    "patches",
    "actuators",
    "delay",
    "command_delay",
)


def load_study(path: str | os.PathLike[str]) -> Study:
    """The study that a TOML file describes. Paths in it start at its own folder.

    Its keys are the fields of `Study` and of its parts. `[model]` and `[flight]` hold what the cases share,
    and `steady_loads` at the top serves them all. `controller`, `stabiliser`, each of `[rivals]` and the
    preview's `filter` are files, and `[[steps]]` are those of a pipeline.

    In a model's `outputs`, `"torsion_*" = { start = 720, step = 6, count = 43 }`, or a list of rows, numbers
    many outputs from 1. A `path` that holds a family gives a case for each member. A list in that case's
    `flight` then has a value for each member, and `load.member` takes one alone.

    In `[envelope]`, a mass is a file of aerodynamic tables, a list of them, or a case without `flight`.
    `[[envelope]]` may be repeated, as for speeds with `at_dive_speed`, and `[cases]` may stand beside it.

    Returns:
        The study, ready to `run`. Its models are built when it runs.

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
            [*_fields(Study), "model", "flight", "steady_loads", "envelope"],
            ["channels", "certification", *["cases"] * ("envelope" not in document)],
        )
        shared = {key: _table(document.pop(key, {}), key) for key in ("model", "flight")}
        files, steady = [path], document.pop("steady_loads", {})
        for key in filter(document.__contains__, _SECTIONS):
            with _within(f"[{key}]"):
                if key == "channels" and "groups" in _table(document[key], "It"):
                    document[key]["groups"] = _groups(document[key]["groups"], path.parent, files)
                document[key] = _built(_SECTIONS[key], document[key])
        cases: dict[str, Case] = {}
        reader = _CaseReader(document["channels"], path.parent)
        listed = _table(document.get("cases", {}), "cases").items()
        for name, table in [*listed, *_envelope(document.pop("envelope", []), shared["flight"])]:
            with _within(f"case {name!r}"):
                own = _merged(shared, _table(table, "A case"))
                own["steady_loads"] = _steady_loads(own.get("steady_loads", steady), path.parent, files)
                for label, case in reader.cases(name, own):
                    if cases.setdefault(label, case) is not case:
                        raise InputError(f"Two cases are named {label!r}. Give each its own name.")
        files += reader.files
        _read_laws(document, path.parent, files)
        checksums = {**_table(document.get("checksums", {}), "checksums"), **of_files(files)}
        return Study(**{**document, "cases": cases, "checksums": checksums}), files


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file a value is wrong. TOML can put any type anywhere, so a TypeError is one too."""
    try:
        yield
    except (InputError, TypeError) as error:
        raise FileFormatError(f"{place}: {error}") from None


def _read_laws(document: dict[str, Any], folder: Path, files: list[Path]) -> None:
    """Put the laws and the preview in place of their paths, which are added to `files`."""

    def loaded(text: Any) -> Any:
        files.append(_located(text, folder))
        return tg.load(files[-1])

    for key in filter(document.__contains__, ("controller", "stabiliser")):
        document[key] = loaded(document[key])
    document["rivals"] = {
        name: loaded(text) for name, text in _table(document.get("rivals", {}), "rivals").items()
    }
    if "preview" in document:
        with _within("[preview]"):
            table = _table(document["preview"], "It")
            sensor = {"filter": loaded(table["filter"])} if "filter" in table else {}
            document["preview"] = _built(Preview, table | sensor)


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
    return {row["name"]: row["value"] for row in rows_by_load(path, "value", number="value")}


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


def _envelope(given: Any, shared_flight: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and the table of each case of an envelope, or of a list of them."""
    for table in given if isinstance(given, list) else [given]:
        with _within("[envelope]"):
            _check_keys(_table(table, "It"), ["masses", *_GRID_KEYS], ["masses", "altitudes_m"])
            if "density_kg_m3" in shared_flight:
                raise InputError("It flies in the standard atmosphere. Move [flight]'s density to its cases.")
            points = flight_grid(**{key: value for key, value in table.items() if key != "masses"})
            masses = {
                name: own if isinstance(own, dict) else {"model": {"tables": own}}
                for name, own in _table(table["masses"], "masses").items()
            }
            if not masses or any(
                "flight" in own or "tables" not in own.get("model", ()) for own in masses.values()
            ):
                raise InputError(
                    "Give each of masses its file of tables, or a case with model.tables and no flight."
                )
        for mass, own in masses.items():
            for name, point in points.items():
                yield f"{mass}, {name}", {**own, "flight": dataclasses.asdict(point)}


class _CaseReader:
    """Builds cases from their tables, and looks into each file once."""

    def __init__(self, channels: Channels, folder: Path) -> None:
        self._channels, self._folder = channels, folder
        self._tables: dict[str, TableFiles] = {}
        self._families: dict[str, list[str]] = {}
        self.files: list[Path] = []

    def cases(self, name: str, table: dict[str, Any]) -> Iterator[tuple[str, Case]]:
        """The case, or one for each model of a family file."""
        _check_keys(table, _fields(Case), [])
        model = self._checked_model(table["model"])
        load, patches = model.pop("load", {}), model.pop("patches", ())
        tables = self._table_files(model.pop("tables"), load) if "tables" in model else None
        paths = tables.paths if tables else [_located(model.pop("path"), self._folder)]
        members = [] if tables else self._members(paths[0], load)
        self.files += paths
        for member, point in zip(members or [""], _flights(table["flight"], members), strict=True):
            model["patches"] = tuple(_patch(dict(_table(each, "A patch")), point) for each in patches)
            own = {**load, "member": member} if member else load
            source = tables.model(point, **model) if tables else ModelFile(path=paths[0], load=own, **model)
            yield f"{name}, {member}" if member else name, Case(**{**table, "model": source, "flight": point})

    def _checked_model(self, given: Any) -> dict[str, Any]:
        model = _table(given, "model")
        _check_keys(model, _MODEL_KEYS, [] if "tables" in model else ["path"])
        if "path" in model and "tables" in model:
            raise InputError("The model has both a path and tables. Give one of them.")
        for key in ("load", "outputs", "inputs", "input_scales", "actuators"):
            _table(model.get(key, {}), key)
        if actuators := model.get("actuators"):
            _check_keys(actuators, *[["surfaces", "frequency", "damping"]] * 2)
        roles = {role: getattr(self._channels, role) for role in ("gust", "controls", "measurements")}
        return {**model, **roles, "outputs": _numbered(model.get("outputs", {}))}

    def _table_files(self, given: Any, load: Mapping[str, Any]) -> TableFiles:
        if (key := repr((given, load))) not in self._tables:
            paths = [_located(each, self._folder) for each in (given if isinstance(given, list) else [given])]
            self._tables[key] = TableFiles(paths, load)
        return self._tables[key]

    def _members(self, path: Path, load: Mapping[str, Any]) -> list[str]:
        """The names of a family's models, or none for one model. A bad file fails when its case runs."""
        if (key := repr((path, load))) not in self._families:
            self._families[key] = []
            with suppress(TangentiaError, OSError), warnings.catch_warnings(action="ignore"):
                try:
                    tg.load(path, **load)
                except FamilyFileError:
                    # The names alone, since `load_family` would leave a bad member out of the study.
                    self._families[key] = member_names(path, **load)
        return self._families[key]


def _flights(given: Any, members: Sequence[str]) -> list[FlightPoint]:
    """The flight point of each member of a family, where a list has one value for each."""
    table = _table(given, "flight")
    lists = {key: values for key, values in table.items() if members and isinstance(values, list)}
    for key, values in lists.items():
        if len(values) != len(members):
            raise InputError(
                f"{key} has {len(values)} values. Give one, or one for each of {', '.join(members)}."
            )
    return [
        _built(FlightPoint, table | {key: values[index] for key, values in lists.items()})
        for index in range(len(members) or 1)
    ]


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
