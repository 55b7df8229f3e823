"""An aircraft in a file, in the conventions of the tool that wrote it."""

import hashlib
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError, InputError
from tangentia.interfaces import AircraftFormat
from tangentia.plugin import Flag, NonNegative, find_method, suggestion
from tangentia.reading import read_variables
from tangentia_aeroelastic._files._op4 import Op4

if TYPE_CHECKING:
    from tangentia_aeroelastic._aircraft import Aircraft
    from tangentia_aeroelastic._fit._fitted import AerodynamicFit
    from tangentia_aeroelastic._flutter._diagram import Flutter

# A process keeps this many fits, the latest last, so that a study of many flight points makes each once.
_KEPT_FITS = 8
_FITS: dict[tuple[bytes, str], tuple["Aircraft", "AerodynamicFit"]] = {}

_TABLES = ("Qhh", "Qhg", "Qhc", "Qlh", "Qlg", "Qlc")
_NAMES = ("mode_names", "control_names", "load_names", "sensor_names")
_ROLES = ("Mhh", "Dhh", "Khh", "k", "b_ref", *_TABLES, "Mlh", "Csh", *_NAMES, "sensor_xyz", "x_gust", "mach")
_MATRICES = ("Mhh", "Dhh", "Khh", "Mlh", "Csh")
# The names that NASTRAN and other tools have for two of them.
_ALSO_CALLED = {"Dhh": ("BHH", "CHH"), "Qhh": ("QHHL",)}
_HOW_TO_GIVE = {
    "k": "k=[...], in the order of the tables",
    "b_ref": "b_ref=..., the length in k = ω·b_ref/V: in NASTRAN, half of REFC",
}


@dataclass(frozen=True, kw_only=True)
class AircraftFile(AircraftFormat):
    """Modal matrices and aerodynamic tables in a MAT, NPZ or NASTRAN OP4 file.

    `load_aircraft` takes these options. `tg.load(path, "aircraft", speed=..., density=...)` gives the model
    at one flight point. OP4 files need pyYeti.

    Names match in any letter case and inside a struct. QHHL stands for Qhh, and BHH or CHH for Dhh. In an OP4
    file, as text or binary, one name may be repeated for each table.

    Attributes:
        roles: The file's name for each variable of `Aircraft` that it calls otherwise, as in {"Qhh": "GAF"}.
            A list of names holds one table each. "" leaves a variable out.
        values: Variables that the file lacks or has wrong, as in {"load_names": [...]}.
        k: The reduced frequencies, where the file has none.
        b_ref: The length in k = ω·b_ref/V, likewise.
        mach: The Mach number of the tables, likewise. With a list, the tables run through every k at each,
            or card by card as NASTRAN writes them. Or `mach` and `k` both have a value for each table.
        near_mach: Of tables at several Mach numbers, take those nearest to this one.
        sign: -1 if the tables stand on the left of the equations, as + q·Q. Or a sign by table: {"Qhh": -1}.
        conjugate: Whether the tables are for motion as exp(−jωt).
        gust_lead: How far ahead of the gust tables' phase reference the input is taken.
        damping_ratio: A viscous damping ratio to add to each elastic mode.
        sensors: More outputs by name, each a `Sensor` or a table of its fields.
        modes: The modes to keep, by name or position from 0.
        speed: For `tg.load`, the true airspeed.
        density: For `tg.load`, the air's density.
        fit: For `tg.load`, the arguments of `Aircraft.fit`.
        uncertain_modes: For `tg.load`, the options of `AerodynamicFit.uncertain_system`, to get that.
    """

    name = "aircraft"
    suffixes = (".op4",)

    roles: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    k: Sequence[float] | None = None
    b_ref: float | None = None
    mach: float | Sequence[float] | None = None
    near_mach: NonNegative | None = None
    sign: int | Mapping[str, int] = 1
    conjugate: Flag = False
    gust_lead: float = 0.0
    damping_ratio: float = 0.0
    sensors: Mapping[str, Any] | None = None
    modes: Sequence[str | int] | None = None
    speed: float | None = None
    density: float | None = None
    fit: Mapping[str, Any] = field(default_factory=dict)
    uncertain_modes: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        fit_options = "method", "tolerance", "order", "gust_order", "lags"
        keyed = {
            "roles": (self.roles, _ROLES),
            "values": (self.values, _ROLES),
            "fit": (self.fit, fit_options),
            "uncertain_modes": (self.uncertain_modes, ("frequency", "damping", "band", "together")),
        }
        for option, (given, known) in {**keyed, "sign": (self._signs, _TABLES)}.items():
            if not isinstance(given, Mapping):
                raise InputError(f"{option} is {given!r}. Give a table with keys such as {known[0]!r}.")
            for key in set(given) - set(known):
                raise InputError(f"{option} cannot have the key {key!r}. {suggestion(key, known)}")
        if any(sign not in (1, -1) for sign in self._signs.values()):
            raise InputError(f"sign is {self.sign!r}. Give 1 or -1, for all tables or by name.")

    def read(self, path: Path) -> tuple[tg.FrequencyDataSource, Sequence[str]]:
        if self.speed is None or self.density is None:
            raise InputError(
                "Aerodynamic tables give a model only at a flight point. Give speed and density, or use "
                "tangentia_aeroelastic.load_aircraft."
            )
        aircraft, fit = self._fitted(path)
        note = f"Fitted with {fit.report.order} aerodynamic states, to an error of {fit.report.error:.2g}."
        model_at = (
            partial(fit.uncertain_system, **self.uncertain_modes) if self.uncertain_modes else fit.system
        )
        return model_at(speed=self.speed, density=self.density), [repr(aircraft), note]

    def flutter(self, path: Path, density: float, speeds: Any, **loop: Any) -> "Flutter":
        """`Aircraft.flutter` on the models that `read` gives, for a caller that has only the format."""
        aircraft, fit = self._fitted(path)
        return aircraft.flutter(density, speeds, method=fit, **loop)

    def mach_numbers(self, path: Path) -> list[float]:
        from tangentia_aeroelastic._files._mach import mach_of_tables

        return list(dict.fromkeys(mach_of_tables(self._variables(path, ["mach"]))))

    def aircraft(self, path: Path) -> "Aircraft":
        """The aircraft in the file. See `load_aircraft`."""
        from tangentia_aeroelastic._aircraft import Aircraft
        from tangentia_aeroelastic._files._mach import at_one_mach
        from tangentia_aeroelastic._model._arrays import finite

        variables = self._variables(path, _ROLES)
        for name in filter(variables.__contains__, _TABLES):
            tables = self._signs.get(name, 1) * finite(variables[name], name, complex)
            # A list holds one matrix for each k, and a list of lists those of each Mach number.
            if isinstance(variables[name], list) and tables.ndim > 2:
                tables = np.moveaxis(tables.T, 0, 1)
            variables[name] = tables.conj() if self.conjugate else tables
        for name in filter(variables.__contains__, _MATRICES):
            variables[name] = _once(variables[name])
        if finite(variables["b_ref"], "b_ref").size == 1:
            variables["b_ref"] = finite(variables["b_ref"], "b_ref").item()
        return Aircraft(
            **at_one_mach(variables, self.near_mach),
            gust_lead=self.gust_lead,
            damping_ratio=self.damping_ratio,
            sensors=self.sensors,
            modes=self.modes,
        )

    def _fitted(self, path: Path) -> tuple["Aircraft", "AerodynamicFit"]:
        """The aircraft and its fit, which are kept for other flight points of the same file and options."""
        with path.open("rb") as file, np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            key = (
                hashlib.file_digest(file, "sha256").digest(),
                repr(replace(self, speed=None, density=None, uncertain_modes={})),
            )
        if key not in _FITS:
            aircraft = self.aircraft(path)
            _FITS[key] = aircraft, aircraft.fit(**self.fit)
            for old in list(_FITS)[:-_KEPT_FITS]:
                del _FITS[old]
        return _FITS[key]

    @property
    def _signs(self) -> Mapping[str, Any]:
        return self.sign if isinstance(self.sign, Mapping) else dict.fromkeys(_TABLES, self.sign)

    def _variables(self, path: Path, roles: Sequence[str]) -> dict[str, Any]:
        """The values of those `roles` that the options or the file have."""
        given = {"k": self.k, "b_ref": self.b_ref, "mach": self.mach}
        given = {**self.values, **{name: value for name, value in given.items() if value is not None}}
        named = [str(name) for each in self.roles.values() for name in np.ravel(each)]
        named += [name for each in _ALSO_CALLED.values() for name in each]
        stored = _flattened(read_variables(path, {name.lower() for name in (*roles, *named)}, default=Op4()))
        found = {role: given[role] if role in given else self._stored(role, stored) for role in roles}
        for role in ("Mhh", "Khh", "Qhh", "k", "b_ref"):
            if role in found and found[role] is None:
                option = f", or give {_HOW_TO_GIVE[role]}" if role in _HOW_TO_GIVE else ""
                raise InputError(
                    f'It has no {role}. Name it, as in roles={{"{role}": "name"}}{option}. '
                    f"It holds: {', '.join(list(stored)[:40])}."
                )
        return {role: value for role, value in found.items() if value is not None}

    def _stored(self, role: str, stored: Mapping[str, Any]) -> Any:
        name = self.roles.get(role)
        if name is None:
            others = [key for each in _ALSO_CALLED.get(role, ()) for key in _matches(each, stored)]
            keys = _matches(role, stored) or others
            # A variable that plays another role, such as a stiffness K, is not also taken for k.
            taken = {
                key for each in self.roles.values() if isinstance(each, str) for key in _matches(each, stored)
            }
            keys = [key for key in keys if key not in taken]
            if len(keys) > 1:
                raise InputError(
                    f'{role} could be {" or ".join(keys)}. Say which: roles={{"{role}": "{keys[0]}"}}.'
                )
            return stored[keys[0]] if keys else None
        if not name:
            return None
        values = []
        for each in map(str, np.ravel(name)):
            if len(keys := _matches(each, stored)) != 1:
                raise InputError(f"It has no single variable {each!r}. {suggestion(each, stored)}")
            values.append(stored[keys[0]])
        return values[0] if isinstance(name, str) else values


def _flattened(struct: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The variables, with a struct's fields as "struct.field"."""
    variables: dict[str, Any] = {}
    for name, value in struct.items():
        is_struct = isinstance(value, dict)
        variables |= _flattened(value, f"{prefix}{name}.") if is_struct else {prefix + name: _listed(value)}
    return variables


def _listed(value: Any) -> Any:
    """A cell array as a list (of columns, if it is a grid), and an empty array as None."""
    if not isinstance(value, np.ndarray) or (value.size and value.dtype != object):
        return value
    is_grid = value.ndim == 2 and min(value.shape) > 1
    return [_listed(each) for each in (value.T if is_grid else value.ravel("F"))] or None


def _once(matrix: Any) -> Any:
    """A matrix that was written again with each table, as a loop in NASTRAN does, or else itself."""
    repeated = isinstance(matrix, list) and all(isinstance(each, np.ndarray) for each in matrix)
    if (
        repeated
        and matrix
        and matrix[0].ndim == 2
        and all(np.array_equal(each, matrix[0]) for each in matrix)
    ):
        return matrix[0]
    return matrix


def _matches(name: str, stored: Mapping[str, Any]) -> list[str]:
    """The variables of that name: exactly, or else in another letter case or as a struct's field."""
    if name in stored:
        return [name]
    fields_ = [key for key in stored if key.rpartition(".")[2] == name]
    return fields_ or [key for key in stored if name.lower() in (key.lower(), key.rpartition(".")[2].lower())]


def load_aircraft(path: str | os.PathLike[str], **options: Any) -> "Aircraft":
    """The aircraft in a MAT, NPZ or NASTRAN OP4 file, with the variables that `Aircraft` takes.

    No convention is guessed: the tables are read as `Aircraft` defines them, unless an option says otherwise.

    Args:
        path: The file.
        **options: Those of `AircraftFile`, such as `roles={"Qhh": "GAF"}`, `k`, `b_ref`, `sign` and
            `sensors`.

    Returns:
        The aircraft.

    Raises:
        FileNotFoundError: There is no such file.
        FileFormatError: The file is damaged, or a variable is missing or does not fit the others.
        UnknownOptionError: There is no such option.
        MissingExtraError: The file needs a library that is not installed.
    """
    reader, file = find_method(tg.FileFormat, AircraftFile, **options), Path(path).expanduser()
    if reader.speed is not None or reader.density is not None or reader.fit or reader.uncertain_modes:
        raise InputError(
            "An aircraft has no speed, density, fit or uncertainty of its own. Give them to its methods."
        )
    try:
        return reader.aircraft(file)
    except InputError as error:
        raise FileFormatError(f"{file}: {str(error).removeprefix(f'{file}: ')}") from error
