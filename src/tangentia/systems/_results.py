"""What every step returns: a system, and a report of what the step cost."""

import html
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from tangentia._base._checks import PLOT_UNITS, Band
from tangentia._base._streams import printable
from tangentia._base._tables import html_table, number_of, text_table
from tangentia.errors import InputError
from tangentia.systems import System
from tangentia.systems._delay import rational_part

Row = tuple[str, str]
_AnyReport = TypeVar("_AnyReport", bound="Report")
MARGINAL = "marginal, as with an integrator"

_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_FREQUENCIES = re.compile(rf"(?<![\w.])((?:{_NUMBER}(?:, | to | and ))*(?:{_NUMBER}|inf)) rad/s")


def _yes_no(flag: bool) -> str:
    return "yes" if flag else "NO"


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """What one step did. A plugin states the error; the method, order, stability and time are filled in.

    Attributes:
        error: The error that the step made, as measured.
        measure: What `error` is, in words.
        estimated: Whether `error` is an estimate, because the exact value was out of reach.
        converged: Whether the method met its own stopping test.
        iterations: How many iterations it ran.
        notes: Anything else that the user should know.
        cautions: The notes that the user must not miss. The verb also gives them as a warning.
        weak_spots: The notes on weak channels, weak frequencies or a static gain that are badly wrong
            though `error` is small. The facades, which return no report, give them as a warning.
        claimed: The error that the method stated, if the check against the source had to raise it.
        method: The name of the method.
        order: The number of states of the result.
        stable: Whether the result is stable.
        stability: The result's `System.stability()`, which tells "marginal" and "unknown" from "unstable".
        seconds: The time taken.
        unit: The unit in which it prints frequencies: "Hz" if the data came in that. Its fields are in rad/s.
        findings: Rows (label, text) that plugins add about the result, such as whether a network is passive.
    """

    error: float
    measure: str = "error"
    estimated: bool = False
    converged: bool = True
    iterations: int = 0
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    weak_spots: tuple[str, ...] = ()
    claimed: float | None = None
    method: str = ""
    order: int = 0
    stable: bool = True
    stability: str = ""
    seconds: float = 0.0
    unit: str = "rad/s"
    findings: tuple[Row, ...] = ()

    def details(self) -> list[Row]:
        """Rows of (label, text) that a subclass adds to the table, below the error."""
        return []

    def rows(self) -> list[Row]:
        """The report as rows of (label, text)."""
        iterations = f" ({number_of(self.iterations, 'iteration')})" if self.iterations else ""
        return [
            ("method", self.method or "unnamed"),
            ("order", str(self.order)),
            ("error", f"{self.error:.4g} ({'estimate of the ' if self.estimated else ''}{self.measure})"),
            *self.details(),
            ("stable", _verdict(self)),
            *self.findings,
            ("converged", _yes_no(self.converged) + iterations),
            ("time", f"{self.seconds:.3g} s"),
            *(("CAUTION" if note in self.cautions else "note", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        return text_table(self._shown())

    def _repr_html_(self) -> str:
        return html_table((), self._shown())

    def _shown(self) -> list[Row]:
        names = self._given_names()
        return [
            (label, text if text in self.notes else in_unit(text, self.unit, names))
            for label, text in self.rows()
        ]

    def _given_names(self) -> list[str]:
        """The user's own words in the report."""
        return []


def in_unit(text: str, unit: str, names: Iterable[str] = ()) -> str:
    """Every method writes its frequencies in rad/s. They are converted here, except within the `names`."""

    def converted(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        return (
            re.sub(_NUMBER, lambda number: f"{float(number[0]) / PLOT_UNITS[unit]:.4g}", found[1])
            + f" {unit}"
        )

    if unit == "rad/s":
        return text
    kept = sorted(filter(_FREQUENCIES.search, names), key=len, reverse=True)
    return re.sub("|".join([*map(re.escape, kept), _FREQUENCIES.pattern]), converted, text)


def in_unit_of(report: _AnyReport, *sources: Any, names: Iterable[str] = ()) -> _AnyReport:
    """The report in the unit of the first of the sources that has one other than rad/s."""
    units = (getattr(each, "plot_unit", "rad/s") for each in sources)
    unit = next((each for each in units if each != "rad/s"), report.unit)
    if unit == "rad/s":
        return report
    signals = (name for each in sources for name in (*each.inputs, *each.outputs))
    names = [*names, *signals, *report._given_names()]
    told: dict[str, Any] = {
        field: tuple(in_unit(text, unit, names) for text in getattr(report, field))
        for field in ("notes", "cautions", "weak_spots")
    }
    return replace(report, unit=unit, **told)


def _verdict(report: Report) -> str:
    words = {"marginal": MARGINAL, "unknown": "cannot be told"}
    return words.get(report.stability) or _yes_no(report.stable)


SUMMARY_HEADER = ("method", "order", "error", "measured as", "stable", "converged", "time")


def summary(report: Report) -> tuple[str, ...]:
    """The report as one row under `SUMMARY_HEADER`."""
    measure = report.measure + (" (estimate)" if report.estimated else "")
    flags = _verdict(report).partition(",")[0], _yes_no(report.converged)
    return report.method, str(report.order), f"{report.error:.3g}", measure, *flags, f"{report.seconds:.2f} s"


def band_row(band: Band | None) -> list[Row]:
    return [("band", f"{band[0]:g} to {band[1]:g} rad/s")] if band else []


@dataclass(frozen=True, kw_only=True, repr=False)
class RealisationReport(Report):
    """The report of a realiser.

    Attributes:
        band: The lowest and highest frequency sampled, in rad/s. Outside it the model is a guess.
        samples: The number of frequencies that the model was built from.
        held_out: The number of other frequencies that `error` was measured on; 0 if there were none.
        outliers: The frequencies of a table's samples that were left out as faulty, in rad/s.
        delays: The delay in seconds that was pulled out of each channel (output, input), if asked for.
    """

    measure: str = "largest error over each output's peak"
    band: Band | None = None
    samples: int = 0
    held_out: int = 0
    outliers: tuple[float, ...] = ()
    delays: tuple[tuple[float, ...], ...] = ()

    def details(self) -> list[Row]:
        checked = f"error on {self.held_out} others" if self.held_out else "error on the same"
        listed = "; ".join(", ".join(f"{delay:.6g}" for delay in row) for row in self.delays)
        delays = [("delays", f"{listed} s")] if self.delays else []
        return [*band_row(self.band), ("frequencies", f"built from {self.samples}, {checked}"), *delays]


@dataclass(frozen=True, kw_only=True, repr=False)
class ProjectionReport(Report):
    """The report of a stabiliser. Its `error` is absolute, in the units of the system.

    Attributes:
        unstable_poles: How many poles were unstable.
        floor: The least L∞ error that any stable system could have, σ₁.
        relative_error: `error` over the L∞ norm of the system.
    """

    measure: str = "L∞ distance"
    unstable_poles: int = 0
    floor: float | None = None
    relative_error: float | None = None

    def details(self) -> list[Row]:
        known = {"over peak gain": self.relative_error, "least possible": self.floor}
        rows = [(label, f"{value:.4g}") for label, value in known.items() if value is not None]
        return [*rows, ("unstable poles", f"{self.unstable_poles or 'none'} before")]


@dataclass(frozen=True)
class Iteration:
    """One iterate of a fixed-point reducer.

    Attributes:
        shifts: The mirror images of its poles, sorted: where the next step interpolates.
        change: The largest relative move of a pole since the last iterate.
        error: Its relative H2 error, which is infinite if it is unstable.
    """

    shifts: tuple[complex, ...]
    change: float
    error: float


@dataclass(frozen=True, kw_only=True, repr=False)
class ReductionReport(Report):
    """The report of a reducer.

    Attributes:
        band: The band of the error in rad/s, or None for the whole axis.
        start: The start that gave the result, for a method that tries several.
        history: Each iterate, for an iteration from the user's own `start`.
        weights: The factors on the error of each output and of each input, or None if all are 1.
        outliers: The frequencies of a table's samples that were left out as faulty, in rad/s.
        frequency_weights: The systems (V, W) in the error V (G − Ĝ) W, outside those factors; or None.
        peak_gain: What a peak error is relative to. Their product is the H∞ error in the model's units.
        floor: The peak error that no model of this order can beat, σ(r+1), in the unit of `error`.
        margins: With a plant, the margins of the loop under the result.
        full_margins: Those under the controller that was given.
    """

    measure: str = "relative H2 error"
    band: Band | None = None
    start: str | None = None
    history: tuple[Iteration, ...] = ()
    weights: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    outliers: tuple[float, ...] = ()
    frequency_weights: tuple[System, System] | None = None
    peak_gain: float | None = None
    floor: float | None = None
    margins: "Margins | None" = None
    full_margins: "Margins | None" = None

    def details(self) -> list[Row]:
        rows = []
        if self.floor is not None:
            hankel = f" (σ(r+1) = {self.floor * self.peak_gain:.4g})" if self.peak_gain else ""
            rows.append(("floor", f"{self.floor:.4g}{hankel}"))
        if self.peak_gain is not None:
            rows.append(("peak gain", f"{self.peak_gain:.4g}"))
        loops = {"reduced loop": self.margins, "full loop": self.full_margins}
        rows += [(label, margins_text(each)) for label, each in loops.items() if each]
        return rows + band_row(self.band) + ([("best start", self.start)] if self.start else [])


@dataclass(frozen=True, kw_only=True)
class Margins:
    """How far a loop is from instability. An unstable loop has no margins, so all are those of no change.

    With several measurements, the gain, phase and delay margins are the worst of changing one at a time.

    Attributes:
        stable: Whether the closed loop is stable.
        gain: The factors (lower, upper) between which the loop gain can be scaled.
        phase: The least shift of phase, of either sign, that destabilises the loop, in degrees.
        delay: The least added delay that does, in seconds: the phase lag to spare over its frequency.
        modulus: The least distance to the critical point: 1 over the peak sensitivity.
        disk: The balanced disk margin α at the measurements. The loop stays stable while every measurement
            at once is multiplied by its own (2 + δ)/(2 − δ), with δ complex and |δ| < α.
        disk_at_controls: The same for the controls.
    """

    stable: bool
    gain: tuple[float, float] = (1.0, 1.0)
    phase: float = 0.0
    delay: float = 0.0
    modulus: float = 0.0
    disk: float = 0.0
    disk_at_controls: float = 0.0

    @property
    def doubt(self) -> str:
        """Why measured data cannot decide whether the loop is stable, which it is then not taken to be."""
        return self.reason if isinstance(self, UndecidedMargins) else ""

    @property
    def sensitivity(self) -> float:
        """The peak of the sensitivity function."""
        return 1 / self.modulus if self.modulus else math.inf

    def __str__(self) -> str:
        return margins_text(self) + f", disk {self.disk:.3g}" * self.stable


@dataclass(frozen=True, kw_only=True)
class UndecidedMargins(Margins):
    reason: str


def margins_text(margins: Margins) -> str:
    if not margins.stable:
        return "stability unknown" if margins.doubt else "UNSTABLE"
    return (
        f"peak sensitivity {margins.sensitivity:.3g}, gain {margins.gain[0]:.3g} to {margins.gain[1]:.3g}, "
        f"phase {margins.phase:.3g} degrees, delay {margins.delay:.3g} s"
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class DiscretisationReport(Report):
    """The report of a discretiser. Its `error` is e∞ over the peak gain: 0.05 is 5 %.

    Attributes:
        floor: The error that no stable causal controller of any order can beat, in the same unit.
        frequency: Where the error peaks, in rad/s.
        band: The band of the error in rad/s, or None for all frequencies up to Nyquist.
        margins: With a plant, the margins of the sampled loop under the result.
        tustin_margins: Those under Tustin's controller, if the controller has one.
        continuous_margins: Those under the continuous controller, if it has matrices.
    """

    measure: str = "e∞ over the peak gain"
    floor: float | None = None
    frequency: float | None = None
    band: Band | None = None
    margins: Margins | None = None
    tustin_margins: Margins | None = None
    continuous_margins: Margins | None = None

    def details(self) -> list[Row]:
        floor = [] if self.floor is None else [("floor", f"{self.floor:.4g}")]
        worst = [] if self.frequency is None else [("worst at", f"{self.frequency:.4g} rad/s")]
        loops = {
            "sampled loop": self.margins,
            "Tustin's loop": self.tustin_margins,
            "continuous loop": self.continuous_margins,
        }
        margins = [(label, margins_text(each)) for label, each in loops.items() if each]
        return floor + worst + band_row(self.band) + margins


R = TypeVar("R", bound=Report, covariant=True)


@dataclass(frozen=True, repr=False)
class Result(Generic[R]):
    """A system and the report of the step that made it. Every verb takes a `Result` in place of its system.

    Attributes:
        system: The model or controller. A fit that is asked to pull out a `delay` gives a `DelaySystem`, and
            a step on a `ModelFamily` gives a `PolynomialFamily`.
        report: The measured error, the order, stability, convergence and time.
        steps: From a pipeline, the result of each step; `system` and `report` are then the last one's.
    """

    system: System
    report: R
    steps: tuple["Result[Any]", ...] = ()

    def __post_init__(self) -> None:
        core = rational_part(self.system)
        if not hasattr(core, "order"):
            raise InputError(
                f"A Result holds a System, a DelaySystem or a PolynomialFamily, not a {type(core).__name__}. "
                "Convert a model with tg.as_system, or fit samples with tg.realise."
            )
        # Taken from the system itself, so that no plugin can misreport them.
        facts: dict[str, Any] = {
            "order": core.order,
            "stable": core.is_stable(),
            "stability": core.stability(),
        }
        said = *self.report.notes, *self.report.cautions, *self.report.weak_spots
        facts["notes"] = tuple(dict.fromkeys(said))
        if any(getattr(self.report, name) != fact for name, fact in facts.items()):
            object.__setattr__(self, "report", replace(self.report, **facts))

    def __repr__(self) -> str:
        if not self.steps:
            return f"{self.system!r}\n{self.report!r}"
        table = text_table([SUMMARY_HEADER, *(summary(step.report) for step in self.steps)])
        notes = (f"{step.report.method}: {note}" for step in self.steps for note in step.report.notes)
        found = (f"{label}: {in_unit(text, self.report.unit)}" for label, text in self.report.findings)
        return printable("\n".join([repr(self.system), table, *found, *notes]))

    def _repr_html_(self) -> str:
        steps = html_table(SUMMARY_HEADER, [summary(step.report) for step in self.steps])
        table = steps if self.steps else self.report._repr_html_()
        return f"<p><code>{html.escape(repr(self.system))}</code></p>{table}"
