"""From a user's source to the stable, strictly proper part that is reduced, and back to a result."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from tangentia._analysis import sample
from tangentia._analysis._probes import probed_response
from tangentia._base._checks import Band, Flag, check_band, check_positive, nyquist
from tangentia._base._tables import number_of
from tangentia.errors import InputError
from tangentia.interfaces import Reducer
from tangentia.measures import Measure, RelativeH2, RelativePeak
from tangentia.numerics import (
    ROUGH_SAMPLING,
    Array,
    balanced_realisation,
    band_quadrature,
    channel_scales,
    response_or_nan,
)
from tangentia.reduction._fits import FunctionFits, TableFit
from tangentia.reduction._sparse import matrix_surrogates
from tangentia.reduction._surrogates import Surrogates
from tangentia.reduction._weights import both_filters, channel_weights
from tangentia.systems import FrequencyData, FrequencyDataSource, System
from tangentia.systems._results import ReductionReport, Result

_CHANGED_FEEDTHROUGH = (
    "The result has another D than the source, so its H2 error over all frequencies is infinite, and not the "
    "one reported. Give a band, or have the method report its peak error."
)


class ReductionProblem:
    """A source of any kind, as a dense part to reduce and a part to keep. `ProblemReducer.problem` gives it.

    A large sparse model is projected, and a table, a function or a delayed model is fitted. That surrogate is
    only as close as it need be, so ask for the problem `for_order` before you reduce it.

    Attributes:
        source: What the user gave.
        stable: The part to reduce: dense, stable and strictly proper.
        unstable: The unstable and marginal poles.
        kept: Those poles with the feedthrough and any polynomial part.
        band: Where the error counts in rad/s, or None for everywhere.
        outputs: The factor on the error of each output.
        inputs: The same for each input.
        filters: The frequency weights (V, W) outside those factors, or None.
        surrogate_error: An estimate of the relative error of `stable + kept`, or None if that is the source.
    """

    def __init__(self, surrogates: Surrogates, options: "ProblemReducer") -> None:
        self._surrogates, surrogate = surrogates, surrogates.surrogate
        self.source, self.band, self.surrogate_error = surrogates.source, surrogates.band, surrogate.error
        system, dropped = surrogate.system.without_hidden_instability()
        self._notes = [*surrogate.notes, *dropped]
        # A hidden mode that grows is something that no error shows.
        grows = (surrogate.system.pole_sides() > 0).sum() > (system.pole_sides() > 0).sum()
        self._weak_spots = dropped if grows else ()
        stable, self.unstable = system.split_at_stability_boundary()
        self.stable, polynomial = stable.split_polynomial()
        self.kept = self.unstable + System.polynomial(polynomial, dt=system.dt)
        if self.unstable.order:
            self._notes.append(
                f"It keeps {number_of(self.unstable.order, 'unstable or marginal pole')} unchanged."
            )
        if algebraic := self.kept.order - self.unstable.order:
            self._notes.append(
                f"The polynomial part is kept as it is, in {algebraic} states beyond the order asked for."
            )
        self.outputs, after = channel_weights(options.output_weights, "output", self.source)
        self.inputs, before = channel_weights(options.input_weights, "input", self.source)
        self.filters = both_filters(after, before, self.source)
        if options.scale_channels and self.stable.order:
            peaks = np.abs(sample(self.stable, self.band, tolerance=ROUGH_SAMPLING).values).max(axis=0)
            outputs, inputs = channel_scales(peaks)
            self.outputs, self.inputs = self.outputs * outputs, self.inputs * inputs
        by_hand = options.output_weights is not None, options.input_weights is not None
        self._is_weighted_by_hand = any(by_hand)
        self._has_factors = (
            options.scale_channels or (by_hand[0] and not after) or (by_hand[1] and not before)
        )

    def for_order(self, order: int) -> Self:
        """The problem with a surrogate that is close enough for a model of this order.

        Raises:
            InputError: The order cannot hold the poles that are kept.
        """
        self._surrogates.prepare_for_order(order)
        problem: Self = self._surrogates.problem
        if order < problem.unstable.order:
            raise InputError(
                f"The order {order} is below the {problem.unstable.order} unstable or marginal poles, which "
                "are kept. Ask for at least that many, or stabilise the model first if they are spurious."
            )
        return problem

    def for_error(self, error: float) -> Self:
        """The same for a model whose relative H2 error, without frequency weights, will be about this."""
        self._surrogates.prepare_for_error(error)
        problem: Self = self._surrogates.problem
        return problem

    def expected_error(self, order: int) -> float:
        """About the relative H2 error of a model of this order. Override it with a cheaper forecast."""
        stable, wanted = self.stable, order - self.unstable.order
        if not 0 < wanted < stable.order:
            return float(wanted <= 0)
        A, B, C, _ = balanced_realisation(
            stable.A, stable.B * self.inputs, self.outputs[:, None] * stable.C, stable.dt
        )
        truncated = stable.with_matrices(
            A[:wanted, :wanted], B[:wanted] / self.inputs, C[:, :wanted] / self.outputs[:, None]
        )
        missed, size = self.h2_error(truncated)
        return missed / (size or 1.0)

    @property
    def factors(self) -> Array:
        """The factor on the error of each channel (output, input)."""
        return self.outputs[:, None] * self.inputs

    @property
    def samples(self) -> tuple[Array, Array, Array] | None:
        """For a source without matrices: frequencies, their widths, and its values without the kept part."""
        return self._surrogates.samples()

    @property
    def measured_band(self) -> Band | None:
        """Where an error holds: the `band`, or less if the source allows no more."""
        return self._surrogates.measured_band

    def weighted(self, omega: Array, values: Array) -> Array:
        """A response (frequency, output, input) with all the weights."""
        if self.filters is None:
            return values * self.factors
        return self.filters[0].response(omega) @ (values * self.factors) @ self.filters[1].response(omega)

    def h2_error(self, part: System) -> tuple[float, float]:
        """The weighted H2 error of `part` in place of `stable`, and the norm that it is relative to."""
        if (samples := self.samples) is None:
            poles = np.concatenate([each.poles() for each in (self.stable, part, *(self.filters or ()))])
            omega, widths = band_quadrature(poles, self.band or (0.0, nyquist(part.dt)), part.dt, nodes=8)
            samples = omega, widths, probed_response(self.stable, omega)
        omega, widths, values = samples

        def norm(response: Array) -> float:
            return math.sqrt(widths @ (np.abs(self.weighted(omega, response)) ** 2).sum(axis=(1, 2)))

        size = norm(values)
        if self.measured_band:
            size = min(size, norm(values + np.nan_to_num(response_or_nan(self.kept, omega))))
        return 0.0 if part is self.stable and not self.samples else norm(values - part.response(omega)), size

    def against_source(self, part: System, error: float) -> float:
        """The relative H2 error of `part` with the kept part, given its `error` against `stable` alone."""
        return self._surrogates.error(part + self.kept, error)

    def shortfall(self, error: float) -> str | None:
        """Why the surrogate is too coarse for a model of this error, and what to do; or None."""
        return self._surrogates.shortfall(error)

    def result(self, part: System, **report: Any) -> Result[ReductionReport]:
        """The result that has `part` in place of `stable`, with a report that is filled in.

        Args:
            part: The reduced stable part.
            **report: Fields of the `ReductionReport`. Without an `error`, the relative H2 error is measured.
                With a `peak_gain`, the error is the peak error over it.
        """
        if (
            part.D.any()
            and report.get("peak_gain") is None
            and not (self.measured_band or self.filters or part.dt)
        ):
            report["cautions"] = (*report.get("cautions", ()), _CHANGED_FEEDTHROUGH)
        if "error" not in report:
            missed, size = self.h2_error(part)
            error = missed / (size or 1.0)
            report["error"] = error if self.samples else math.hypot(error, self.surrogate_error or 0.0)
            if shortfall := self.shortfall(report["error"]):
                report |= {"converged": False, "notes": (*report.get("notes", ()), shortfall)}
        surrogates, factors = self._surrogates, (tuple(self.outputs.tolist()), tuple(self.inputs.tolist()))
        known: dict[str, Any] = {
            "measure": self._measure(is_peak=report.get("peak_gain") is not None),
            "estimated": self.surrogate_error is not None,
            "band": self.measured_band,
            "weights": factors if self._has_factors else None,
            "frequency_weights": self.filters,
            "outliers": surrogates.outliers,
        }
        said = {"notes": self._notes, "cautions": surrogates.cautions, "weak_spots": self._weak_spots}
        report |= {name: (*ours, *report.get(name, ())) for name, ours in said.items()}
        return Result(part + self.kept, ReductionReport(**known | report))

    @cached_property
    def cancellation(self) -> float:
        """How many times larger the reduced part is than the whole model in the band, and at least 1.

        Poles above a band may all but cancel D in it. An error that is small against them is then not small.
        """
        if self.band is None or not self.stable.order or not (self.kept.order or self.kept.D.any()):
            return 1.0
        omega, widths = band_quadrature(self.stable.poles(), self.band, self.stable.dt, nodes=4)
        reduced = self.stable.response(omega)
        part, whole = (
            widths @ (np.abs(each * self.factors) ** 2).sum(axis=(1, 2))
            for each in (reduced, reduced + np.nan_to_num(response_or_nan(self.kept, omega)))
        )
        return math.sqrt(part / whole) if part > whole > 0 else 1.0

    def _measure(self, *, is_peak: bool) -> Measure:
        kind = RelativePeak if is_peak else RelativeH2
        is_of_part = (
            self.kept.order if is_peak else (self.kept.order or self.kept.D.any()) and self.cancellation == 1
        )
        details = {
            " in the band": self.measured_band,
            ", channels weighted": self._has_factors,
            ", frequency-weighted": self.filters,
            ", of the reduced part": is_of_part,
        }
        words = kind.name + "".join(detail for detail, applies in details.items() if applies)
        return kind(words, is_weighted=self._is_weighted_by_hand)


@dataclass(frozen=True, kw_only=True)
class ProblemReducer(Reducer):
    """A reducer that takes any source, with weights. Begin its `reduce` with `self.problem(system)`.

    If it has an option `band`, the error counts only there. Its `problem_class` may be a subclass of its own.

    Attributes:
        scale_channels: Bring every input and output to the same peak gain first, so that units do not decide
            what is kept.
        input_weights: A stable system W that makes the error (G − Ĝ) W; a SISO one serves every input. Or a
            factor or a SISO system for each input, as a list or a dict by name.
        output_weights: The same for V in the error V (G − Ĝ).
        realiser: For a source without matrices, the method that builds a high-order model of it first. If it
            has an option `band` that is unset, the reducer chooses one.
        table_realiser: The realiser of a table, where `realiser` is not given.
        function_realiser: The same for a function or a delayed model.
        stabiliser: The method that removes that model's spurious unstable poles.
    """

    needs_matrices = False
    problem_class: ClassVar[type[ReductionProblem]] = ReductionProblem

    scale_channels: Flag = False
    input_weights: Any = None
    output_weights: Any = None
    realiser: Any = None
    table_realiser: Any = "stable-fit"
    function_realiser: Any = "loewner"
    stabiliser: Any = "kohler"

    @property
    def remedies(self) -> dict[str, str]:
        unused = {} if self.scale_channels else {"channel": "scale_channels=True weighs all channels alike."}
        if getattr(self, "band", ...) is None:
            unused["range"] = "If it matters, give it as the band, or raise the order."
        return super().remedies | unused

    def problem(self, system: FrequencyDataSource | ReductionProblem, *, for_peaks: bool = False) -> Any:
        """The `ReductionProblem` of a source under these options, or the latest of one that is given.

        Args:
            system: What `reduce` was given. In a search for a tolerance, that is a problem already.
            for_peaks: Whether resonances matter that are too narrow to hold energy.
        """
        if isinstance(system, ReductionProblem):
            return system._surrogates.problem
        band, pose = getattr(self, "band", None), partial(self.problem_class, options=self)
        band = None if band is None else check_band(band, system.dt)
        if isinstance(system, System):
            return matrix_surrogates(system, band, pose, for_peaks=for_peaks).problem
        if isinstance(system, FrequencyData):
            return TableFit(system, band, pose, self.realiser or self.table_realiser, self.stabiliser).problem
        return FunctionFits(
            system, band, pose, self.realiser or self.function_realiser, self.stabiliser
        ).problem

    def order_range(self, system: Any) -> tuple[int, int]:
        problem = self.problem(system)
        return problem.unstable.order + 1, problem.unstable.order + problem.stable.order

    def reduce_to_tolerance(self, system: Any, tolerance: float) -> Result:
        problem = self.problem(system)
        problem._surrogates.prepare_for_tolerance(check_positive(tolerance, "tolerance"))
        return super().reduce_to_tolerance(problem, tolerance)
