"""Cases whose models come from aerodynamic tables, alone or as a grid over the flight envelope.

The tables are read by whichever plugin registers the file format "aircraft".
"""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.errors import InputError
from tangentia.interfaces import AircraftFormat, FlutterOnset
from tangentia.plugin import check_positive, find_method
from tangentia_gust._aircraft._case import Case, ModelFile
from tangentia_gust._aircraft._flight import SEA_LEVEL_DENSITY, FlightPoint
from tangentia_gust._aircraft._roles import Channels, arranged

_FORMAT = "aircraft"

FilePaths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True, kw_only=True)
class TabulatedModel(ModelFile):
    """The model that a file of aerodynamic tables gives at one flight point.

    Attributes:
        flight: That point.
        mach: The Mach number of the tables, if the file states one.
    """

    flight: FlightPoint
    mach: float | None

    def plant(self) -> Any:
        return self.wired(tg.load(self.path, _FORMAT, **self._options))

    def _uncertain_plant(self, modes: Mapping[str, Any]) -> Any:
        return self.wired(tg.load(self.path, _FORMAT, **self._options, uncertain_modes=modes))

    def notes(self) -> list[str]:
        return list(find_method(AircraftFormat, _FORMAT, **self._options).read(self.path)[1])

    @property
    def _options(self) -> dict[str, Any]:
        return {"speed": self.flight.true_airspeed_m_s, "density": self.flight.density, **self.load}

    def flutter(self, channels: Channels, law: tg.System, speeds: Sequence[float]) -> FlutterOnset:
        """The flutter analysis under the law, at this point's density."""
        return _reader(self.load).flutter(
            self.path,
            self.flight.density,
            speeds,
            law=law,
            plant=lambda each: arranged(self.wired(each), channels),
        )

    def description(self) -> str:
        mach = "" if self.mach is None else f", tables of Mach {self.mach:g}"
        return f"{self.path.name}{mach}, flown at Mach {self.flight.mach:.3f}, delay {self.delay:g} s"


class TableFiles:
    """The files of one mass case, with the Mach numbers at which each has tables."""

    def __init__(self, paths: Sequence[Path], load: Mapping[str, Any]) -> None:
        if not paths:
            raise InputError("No file of tables is named. Give one, or one for each Mach number.")
        self.paths, self._load, reader = paths, load, _reader(load)
        self._tables: list[tuple[float | None, Path]] = []
        for path in paths:
            try:
                self._tables += [(mach, path) for mach in reader.mach_numbers(path)] or [(None, path)]
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        numbers = [mach for mach, _ in self._tables]
        if len(numbers) > 1 and (None in numbers or len(set(numbers)) < len(numbers)):
            raise InputError(
                f"The tables are at the Mach numbers {numbers}, so none can be chosen. Give each file "
                "its own variable mach, and list other mass cases separately."
            )

    def model(self, flight: FlightPoint, **wiring: Any) -> TabulatedModel:
        """The model from the tables that are nearest in Mach number. `wiring` is that of a `ModelFile`."""
        wanted = self._load.get("near_mach", flight.mach)
        mach, path = min(self._tables, key=lambda each: abs((each[0] or 0.0) - wanted))
        load = {**self._load, "near_mach": mach}
        return TabulatedModel(path=path, load=load, flight=flight, mach=mach, **wiring)


def envelope_cases(
    masses: Mapping[str, FilePaths],
    channels: Channels,
    *,
    altitudes_m: Sequence[float],
    true_airspeeds_m_s: Sequence[float] = (),
    equivalent_airspeeds_m_s: Sequence[float] = (),
    mach_numbers: Sequence[float] = (),
    at_dive_speed: bool = False,
    load: Mapping[str, Any] | None = None,
    outputs: Mapping[str, str | int] | None = None,
    inputs: Mapping[str, Any] | None = None,
    input_scales: Mapping[str, float] | None = None,
    actuators: Mapping[str, Any] | None = None,
    delay: float = 0.0,
) -> dict[str, Case]:
    """A case for each mass, altitude and speed in the standard atmosphere, from aerodynamic tables.

    Args:
        masses: For each mass case by name, its file of tables, or one for each Mach number.
        channels: The study's channels.
        altitudes_m: The pressure altitudes.
        true_airspeeds_m_s: Speeds to fly at each altitude.
        equivalent_airspeeds_m_s: More, as equivalent airspeeds.
        mach_numbers: More, as Mach numbers.
        at_dive_speed: Whether these are design dive speeds, where gusts are halved.
        load: The options of `tangentia_aeroelastic.load_aircraft`, such as `sensors`, and a table `fit`.
        outputs: The outputs to keep under new names, if not all.
        inputs: The same for inputs. Those in a list move together.
        input_scales: A factor on each input named, such as π/180 to command a surface in degrees.
        actuators: The arguments of `with_actuators`.
        delay: The delay of the measurements, in seconds.

    Returns:
        The cases by name. Each takes the tables nearest to its Mach number, and is built where it is needed.

    Raises:
        InputError: There is no mass, altitude or speed, or the files do not tell their Mach numbers apart.
        OSError: A file cannot be read.
    """
    points = flight_grid(
        altitudes_m=altitudes_m,
        true_airspeeds_m_s=true_airspeeds_m_s,
        equivalent_airspeeds_m_s=equivalent_airspeeds_m_s,
        mach_numbers=mach_numbers,
        at_dive_speed=at_dive_speed,
    )
    if not isinstance(masses, Mapping) or not masses:
        raise InputError(f"masses is {masses!r}. Give each mass case's file by name.")
    tables = {"outputs": outputs, "inputs": inputs, "input_scales": input_scales, "actuators": actuators}
    wiring: dict[str, Any] = {key: dict(value or {}) for key, value in tables.items()}
    wiring |= {"delay": delay, "gust": channels.gust, "measurements": channels.measurements}
    cases: dict[str, Case] = {}
    for mass, paths in masses.items():
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths
        files = TableFiles([Path(each) for each in listed], load or {})
        for name, point in points.items():
            cases[f"{mass}, {name}"] = Case(model=files.model(point, **wiring), flight=point)
    return cases


def flight_grid(
    *,
    altitudes_m: Any,
    true_airspeeds_m_s: Any = (),
    equivalent_airspeeds_m_s: Any = (),
    mach_numbers: Any = (),
    at_dive_speed: bool = False,
) -> dict[str, FlightPoint]:
    """Each speed at each altitude, by a name that states both."""
    points, altitudes = {}, list(_numbers(altitudes_m, "altitudes_m", or_zero=True))
    for altitude in altitudes:
        slow = FlightPoint(altitude_m=altitude, true_airspeed_m_s=1.0, at_dive_speed=at_dive_speed)
        kinds = (
            (true_airspeeds_m_s, "true_airspeeds_m_s", "{:g} m/s", 1.0),
            (
                equivalent_airspeeds_m_s,
                "equivalent_airspeeds_m_s",
                "{:g} m/s EAS",
                math.sqrt(SEA_LEVEL_DENSITY / slow.density),
            ),
            (mach_numbers, "mach_numbers", "Mach {:g}", 1 / slow.mach),
        )
        for speeds, key, label, to_true in kinds:
            for speed in _numbers(speeds, key):
                name = f"{altitude:g} m, {label.format(speed)}{' (V_D)' * at_dive_speed}"
                if name in points:
                    raise InputError(f"The envelope has {name} twice. List each altitude and speed once.")
                points[name] = replace(slow, true_airspeed_m_s=speed * to_true)
    if not points:
        raise InputError(
            "The envelope has no flight point. Give altitudes_m, and true_airspeeds_m_s, "
            "equivalent_airspeeds_m_s or mach_numbers."
        )
    return points


def _numbers(given: Any, name: str, *, or_zero: bool = False) -> Iterator[float]:
    for each in [given] if isinstance(given, str | Mapping) or not hasattr(given, "__iter__") else given:
        yield check_positive(each, f"A value of {name}", or_zero=or_zero)


def _reader(load: Mapping[str, Any]) -> AircraftFormat:
    if taken := [key for key in ("speed", "density") if key in load]:
        raise InputError(f"load cannot set {taken[0]}, which comes from the flight point. Leave it out.")
    return find_method(AircraftFormat, _FORMAT, **load)
