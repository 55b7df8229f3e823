"""The kinds of method that a plugin can provide.

A method is a frozen, keyword-only dataclass: its fields are its options, and declare their checks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from tangentia._base._checks import Checked, check_positive
from tangentia._base._progress import progress
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import Array
from tangentia.systems import DelaySystem, FrequencyDataSource, System
from tangentia.systems._results import (
    DiscretisationReport,
    ProjectionReport,
    RealisationReport,
    ReductionReport,
    Result,
)

__all__ = [
    "AircraftFormat",
    "Discretiser",
    "FileFormat",
    "FlutterOnset",
    "FrequencyDataSource",
    "Method",
    "Realiser",
    "Reducer",
    "Resampler",
    "Result",
    "Stabiliser",
    "Synthesiser",
]

if TYPE_CHECKING:
    from tangentia.families import Basis, ModelFamily

# The largest order that a search for a tolerance tries.
_HIGHEST_SEARCHED_ORDER = 512
_FOR_WEAK_SPOTS = {
    "channel": "Scale the channels, or raise the order.",
    "range": "If it matters, raise the order.",
    "static gain": "Raise the order, or try another method.",
}


class Method(Checked, ABC):
    """Base of every method.

    Attributes:
        name: What users call it, as in `method="irka"`.
        kind: The word for its interface, as in "reducer". Names are unique within a kind.
        verb: The name of the interface's step in a pipeline, and of its method that takes a source and gives
            a `Result`. A subclass with a `kind` and a `verb` of its own is a new interface.
        measure: The name of the interface's usual measure. It is empty if a result does not stand for its
            source, and so cannot be checked against it.
        takes_families: Whether it may be given a `ModelFamily`. A verb then returns a `PolynomialFamily`.
        family_method: If not, the name of a method that takes its place for one. It is not inherited.
        needs_family: Whether it takes nothing else.
        needs_ports: Whether the conformance checks must give it a network, whose `ports` are known.
    """

    name: ClassVar[str] = ""
    kind: ClassVar[str] = "method"
    verb: ClassVar[str] = ""
    measure: ClassVar[str] = ""
    takes_families: ClassVar[bool] = False
    family_method: ClassVar[str] = ""
    needs_family: ClassVar[bool] = False
    needs_ports: ClassVar[bool] = False

    @property
    def remedies(self) -> dict[str, str]:
        """What to tell the user to do about each kind of fault. Extend it to name options that are unset.

        The kinds are a weak "channel", a weak frequency "range" and a wrong "static gain", which are looked
        for only if they are here; a "resonance" between samples; an "unstable" result, or a "marginal" fit;
        and a worse "loop".
        """
        return {}


class Realiser(Method):
    """Builds a rational model from a frequency response."""

    kind, verb, measure = "realiser", "realise", RealisationReport.measure

    @property
    def remedies(self) -> dict[str, str]:
        return _FOR_WEAK_SPOTS | {
            "resonance": "Lower the order, or sample more finely there.",
            "unstable": "If the true system is stable, pass it to tg.stabilise.",
            "marginal": "It has an integrator or an undamped mode. If the true system has none, give "
            "samples nearer to that pole.",
        }

    @abstractmethod
    def realise(self, source: FrequencyDataSource, frequencies: Array | None, order: int | None) -> Result:
        """A model of `source` from its response at `frequencies`, sorted and distinct, in rad/s.

        The method chooses the frequencies or the order where it is given None.
        """


class Stabiliser(Method):
    """Replaces an unstable system by a stable one with nearly the same frequency response."""

    kind, verb, measure = "stabiliser", "stabilise", ProjectionReport.measure

    @property
    def remedies(self) -> dict[str, str]:
        return dict.fromkeys(
            _FOR_WEAK_SPOTS, "The unstable part is no small artefact there. Fit the model again."
        )

    @abstractmethod
    def stabilise(self, system: System) -> Result:
        """A stable system near `system`."""


class Reducer(Method):
    """Lowers the order of a model.

    Attributes:
        needs_matrices: Set it to False to be given delayed models and functions too, not only a `System`.
    """

    kind, verb, measure = "reducer", "reduce", ReductionReport.measure
    needs_matrices: ClassVar[bool] = True

    @property
    def remedies(self) -> dict[str, str]:
        return _FOR_WEAK_SPOTS | {
            "unstable": "Unstable poles of the full model are kept; if it has none, try another method.",
            "loop": "Raise the order.",
        }

    @abstractmethod
    def reduce(self, system: Any, order: int) -> Result:
        """A model of `system` with at most `order` poles."""

    def reduce_in_loop(self, system: System, order: int, plant: System | DelaySystem) -> Result:
        """The same for a controller in the stable loop u = K y. Override it to use the plant.

        `plant` leads from u to y, in the controller's time base. The report is that of the controller
        alone: the verb measures the loop.
        """
        return self.reduce(system, order)

    def order_range(self, system: Any) -> tuple[int, int]:
        """The lowest and highest order that a search for a tolerance should try."""
        own = system.order if isinstance(system, System) else _HIGHEST_SEARCHED_ORDER
        return 1, min(own, _HIGHEST_SEARCHED_ORDER)

    def reduce_to_tolerance(self, system: Any, tolerance: float) -> Result:
        """A model of low order whose reported error is at most `tolerance`, by doubling and bisection."""
        tolerance = check_positive(tolerance, "tolerance")
        lowest, highest = self.order_range(system)
        order = min(lowest, highest)
        failed, least_error = order - 1, float("inf")
        passed: tuple[int, Result] | None = None
        for _ in progress(range(2 * highest.bit_length() + 2), "searching for the order"):
            result = self.reduce(system, order)
            least_error = min(least_error, result.report.error)
            if result.report.error <= tolerance:
                passed = order, result
            else:
                failed = order
            if failed == highest or (passed and passed[0] == failed + 1):
                break
            order = (failed + passed[0]) // 2 if passed else min(max(2 * order, 1), highest)
        if passed is None:
            raise InputError(
                f"No order up to {highest} reaches the tolerance {tolerance:g}: the least error is "
                f"{least_error:.3g}. Ask for a looser tolerance, or give an order."
            )
        return passed[1]


class Discretiser(Method):
    """Turns a continuous controller into one that runs at a fixed period behind a zero-order hold."""

    kind, verb, measure = "discretiser", "discretise", DiscretisationReport.measure

    @property
    def remedies(self) -> dict[str, str]:
        return {
            "static gain": "Try another method.",
            "unstable": "Unless the controller has an integrator or is unstable itself, try another method.",
            "loop": 'Use method="optimal".',
        }

    @abstractmethod
    def discretise(self, source: FrequencyDataSource, dt: float, order: int | None) -> Result:
        """A discrete system of period `dt` for the continuous `source`. An order of None is its own."""

    def discretise_in_loop(
        self, source: FrequencyDataSource, dt: float, order: int | None, plant: System | DelaySystem
    ) -> Result:
        """The same for the loop u = K y, where `plant` leads from u to y. Override it to use the plant."""
        return self.discretise(source, dt, order)


class Resampler(Method):
    """Carries a discrete system to another period, or to continuous time."""

    kind, verb, measure = "resampler", "resample", "largest change of the response, over the peak gain"

    @property
    def remedies(self) -> dict[str, str]:
        return {"unstable": "Try another method."}

    @abstractmethod
    def resample(self, system: System, dt: float, band: tuple[float, float]) -> Result:
        """The system at the period `dt`, or 0, with its error in the `band`, which is in rad/s."""


class Synthesiser(Method):
    """Designs one controller for one or more plants.

    Attributes:
        takes_data: Whether a plant may also be a `FrequencyData`. Delays are handled by the verb.
    """

    kind, verb = "synthesiser", "synthesise"
    takes_data: ClassVar[bool] = False

    @abstractmethod
    def synthesise(
        self, plants: Sequence[System], n_measurements: int, n_controls: int, order: int
    ) -> Result:
        """A controller u = K y, from the plants' last outputs to their last inputs."""

    def synthesise_scheduled(
        self, plants: "ModelFamily", n_measurements: int, n_controls: int, order: int, basis: "Basis"
    ) -> Result:
        """The same as a `PolynomialFamily` in `basis`, for a family of samples. Override it to offer that."""
        raise UnsupportedError(f"{self.name} tunes no schedule. Leave `schedule` or the method out.")


class FileFormat(Method):
    """Reads or writes one kind of file. Override `read`, `write` or both.

    Attributes:
        suffixes: Patterns of the lower-case suffixes that it claims, such as ".mat" or ".s*p".
        read_only_suffixes: Those among them that it leaves to other formats to write.
        is_fallback: Whether it takes a file only if no other format recognises it, as plain tables do.
    """

    kind = "format"
    suffixes: ClassVar[tuple[str, ...]] = ()
    read_only_suffixes: ClassVar[tuple[str, ...]] = ()
    is_fallback: ClassVar[bool] = False

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Whether a file or folder whose suffix no format claims is in this format, by a quick look at it."""
        return False

    def paths(self, path: Path) -> Sequence[Path]:
        """Every file that reading or writing `path` touches, so that no command overwrites an input."""
        return [path]

    def read(self, path: Path) -> tuple[FrequencyDataSource | Result, Sequence[str]]:
        """What the file holds, and short sentences that say how it was understood."""
        raise UnsupportedError(
            f"The format {self.name!r} is for writing only. Load the model from its source."
        )

    def read_family(
        self, path: Path
    ) -> Mapping[str, Callable[[], tuple[FrequencyDataSource | Result, Sequence[str]]]]:
        """For each system in the file, by name and in order, a call that returns what `read` would.

        Override it if a file may hold several. Where they are an array of models, `read` should raise
        `FamilyFileError`, so that pipelines and commands take the file as a family.
        """
        return {path.stem: lambda: self.read(path)}

    def read_variables(self, path: Path, wanted: Collection[str]) -> dict[str, Any]:
        """What `tangentia.reading.read_variables` gives. Override it if the format holds named arrays."""
        raise UnsupportedError(f"The format {self.name!r} holds no named arrays. Save them as MAT or NPZ.")

    def read_records(
        self, path: Path, required: Sequence[str], numbers: Sequence[str]
    ) -> list[dict[str, Any]]:
        """What `tangentia.reading.read_records` gives. Override it if the format holds headed rows."""
        raise UnsupportedError(f"The format {self.name!r} holds no rows under headings. Save them as CSV.")

    def write(self, value: FrequencyDataSource | Result, path: Path) -> Sequence[str]:
        """Write `value` through `atomic_path`, and return short sentences on what the user should know."""
        raise UnsupportedError(f"The format {self.name!r} is for reading only. Save to another format.")


class FlutterOnset(Protocol):
    """Where an aircraft first turns unstable: a true airspeed in m/s, which is infinite if it does not.

    It may also have `unjudged`: the modes beyond its tables, each with the speed up to which it is.
    """

    @property
    def speed(self) -> float: ...
    @property
    def frequency_hz(self) -> float | None: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def without_law(self) -> "FlutterOnset | None": ...


class AircraftFormat(FileFormat):
    """A format of aerodynamic tables. `read` gives the model at its options `speed` and `density`."""

    @abstractmethod
    def mach_numbers(self, path: Path) -> list[float]:
        """The Mach numbers at which the file has tables. The list is empty if it states none."""

    @abstractmethod
    def flutter(self, path: Path, density: float, speeds: Any, **loop: Any) -> FlutterOnset:
        """The first onset within the `speeds`, under any `law` and through any `plant` in `loop`."""
