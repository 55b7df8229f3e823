"""What an error means. Each measure computes itself from probes, so that like is compared with like."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from tangentia._analysis._probes import Probes, has_cheap_poles
from tangentia.interfaces import Resampler
from tangentia.numerics import CANCELLED, Array, channel_scales, hold_response, largest_gains, response_or_nan
from tangentia.systems import System
from tangentia.systems._results import ProjectionReport, RealisationReport, ReductionReport, Report
from tangentia.systems._sampling import s_plane_poles

# Probes that resolve a resonance come within 4 % of its top, so a report stands up to this factor.
MEASURED_SLACK = 1.1


class Measure(str):
    """The `measure` of a report: its words, and how to compute it.

    Subclass it with a `name` and `errors` to bring your own. The verb then checks your error against the
    user's source. A report that is copied or saved keeps the words alone.

    Args:
        words: What the report says, if that is more than the `name`.
        is_weighted: Whether the user's own weights say which errors do not matter, so that none is a weak
            spot.
        is_banded: Whether the user chose the report's band, so that its edges matter as its middle does.

    Attributes:
        name: The measure in words.
        is_average: Whether `errors` are squares that add up, and not sizes of which the largest counts.
        density: The probes that it needs for each resonance.
    """

    name: ClassVar[str] = "error"
    is_average: ClassVar[bool] = False
    density: ClassVar[float] = 3.0

    def __new__(cls, words: str = "", **_: Any) -> Self:
        return super().__new__(cls, words or cls.name)

    def __init__(self, words: str = "", *, is_weighted: bool = False, is_banded: bool = False) -> None:
        self.is_weighted, self.is_banded = is_weighted, is_banded

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)

    def errors(self, probes: Probes) -> Array:
        """The error at each probe, or what each adds to its square."""
        raise NotImplementedError

    def error(self, probes: Probes) -> float:
        errors = self.errors(probes)
        return float(np.sqrt(errors.sum()) if self.is_average else errors.max())

    def unit(self, probes: Probes) -> float:
        """The error of a model that is wholly wrong."""
        return 1.0

    def corrected(self, probes: Probes) -> Report:
        """The report with the error as measured, and with whatever follows from that."""
        return replace(probes.report, error=self.error(probes), estimated=not probes.complete)


class RelativeH2(Measure):
    """Over the norm of the part that is reduced: without D, a polynomial part and unstable poles.

    In a band, over the norm of the whole if that is less. The report's weights apply.
    """

    name = ReductionReport.measure
    is_average = True
    density = 1.0

    def errors(self, probes: Probes) -> Array:
        part = probes.wanted - _kept(probes, probes.omega) - _polynomial(probes.model)[0]
        missed, whole, reduced = (
            probes.weights * _squares(_weighted(probes, probes.omega, each))
            for each in (probes.missed, probes.wanted, part)
        )
        most = whole.sum() if probes.band else np.inf
        return missed / (np.clip(reduced.sum(), CANCELLED * whole.sum(), most) or 1.0)


class RelativePeak(Measure):
    """Over the peak gain of the stable part with D. The report's weights apply."""

    name = "relative peak error"
    density = 6.0

    def errors(self, probes: Probes) -> Array:
        return largest_gains(_weighted(probes, probes.omega, probes.missed)) / self._peak(probes)

    def corrected(self, probes: Probes) -> Report:
        report = super().corrected(probes)
        if not isinstance(report, ReductionReport):
            return report
        peak = self._peak(probes)
        return replace(
            report, peak_gain=peak, floor=report.floor and report.floor * (report.peak_gain or peak) / peak
        )

    def _peak(self, probes: Probes) -> float:
        omega, values = probes.omega, probes.wanted
        if not probes.complete:
            # A few probes miss the source's resonances, but the model has the highest of them.
            tops, (low, high) = s_plane_poles(probes.model), probes.band or (0.0, np.inf)
            tops = tops.imag[(tops.real < 0) & (tops.imag >= low) & (tops.imag <= high)]
            omega = np.append(omega, tops)
            values = np.concatenate([values, np.nan_to_num(response_or_nan(probes.model, tops))])
        part, whole = (
            largest_gains(_weighted(probes, omega, each)) for each in (values - _kept(probes, omega), values)
        )
        return float(max(part.max(), CANCELLED**0.5 * whole.min())) or 1.0


class RelativeRms(Measure):
    """The root of the sum of the squared errors of the samples, over that of the samples.

    Args:
        factors: Takes frequencies, and gives the factors on the entries there: (frequency, output, input).
    """

    name = "relative RMS error"
    is_average = True

    def __init__(
        self, words: str = "", *, factors: Callable[[Array], Array] | None = None, **flags: bool
    ) -> None:
        super().__init__(words, **flags)
        self._factors = factors

    def factors(self, omega: Array) -> Array:
        """The factors on the entries at these frequencies."""
        return self._factors(omega) if self._factors else np.ones((len(omega), 1, 1))

    def errors(self, probes: Probes) -> Array:
        factors = self.factors(probes.omega)
        return _squares(factors * probes.missed) / (_squares(factors * probes.wanted).sum() or 1.0)


class OverOutputPeaks(Measure):
    """The largest error of any entry, over the peak gain of its output."""

    name = RealisationReport.measure

    def errors(self, probes: Probes) -> Array:
        outputs, _ = channel_scales(np.abs(probes.wanted).max(axis=0))
        return np.abs(probes.missed * outputs[:, None]).max(axis=(1, 2))


class Distance(Measure):
    """The peak gain of the difference, in the units of the system."""

    name = ProjectionReport.measure

    def errors(self, probes: Probes) -> Array:
        return largest_gains(probes.missed)

    def unit(self, probes: Probes) -> float:
        return float(largest_gains(probes.wanted).max())

    def corrected(self, probes: Probes) -> Report:
        report = super().corrected(probes)
        if isinstance(report, ProjectionReport):
            return replace(report, relative_error=report.error / (self.unit(probes) or 1.0))
        return report


class ResponseChange(Distance):
    """The peak gain of the difference, over that of the source."""

    name = Resampler.measure

    def errors(self, probes: Probes) -> Array:
        return super().errors(probes) / (super().unit(probes) or 1.0)

    def unit(self, probes: Probes) -> float:
        return 1.0


class Undefined(Measure):
    """Words that name no measure. Only a claim below every usual reading of them is contradicted."""

    def __init__(self, words: str = "", *, usual: Measure) -> None:
        super().__init__()
        self.usual = usual

    def errors(self, probes: Probes) -> Array:
        return self.usual.errors(probes)

    def error(self, probes: Probes) -> float:
        if probes.model.dt and not probes.source.dt:
            held = hold_response(probes.omega, probes.model.dt)[:, None, None] * probes.found
            probes = replace(
                probes, found=min(held, probes.found, key=lambda each: np.abs(each - probes.wanted).max())
            )
        missed, sizes = (
            np.abs(_weighted(probes, probes.omega, each)) for each in (probes.missed, probes.wanted)
        )
        peak, energy = missed.max(), probes.weights @ _squares(missed)
        readings = [peak, peak / (sizes.max() or 1.0), np.sqrt(_squares(missed).mean()), np.sqrt(energy)]
        readings.append(np.sqrt(energy / (probes.weights @ _squares(sizes) or 1.0)))
        readings.append(np.sqrt(_squares(missed).sum() / (_squares(sizes).sum() or 1.0)))
        return float(min(readings))

    def unit(self, probes: Probes) -> float:
        return min(1.0, float(np.abs(probes.wanted).max()))

    def corrected(self, probes: Probes) -> Report:
        return replace(self.usual.corrected(probes), measure=self.usual)


def _squares(values: Array) -> Array:
    return (values.real**2 + values.imag**2).sum(axis=(1, 2))


def _weighted(probes: Probes, omega: Array, values: Array) -> Array:
    """With the report's weights on the channels, and its frequency weights outside those."""
    outputs, inputs = getattr(probes.report, "weights", None) or (1.0, 1.0)
    values = np.outer(outputs, inputs) * values
    if filters := getattr(probes.report, "frequency_weights", None):
        return filters[0].response(omega) @ values @ filters[1].response(omega)
    return values


def _polynomial(model: System) -> tuple[Array, ...]:
    return (model.D,) if model.E is None else model.split_polynomial()[1]


def _kept(probes: Probes, omega: Array) -> Array:
    """The response of a reduced model's unstable poles and polynomial part, without its constant."""
    model, source = probes.model, probes.source
    kept = np.zeros((len(omega), *model.shape), complex)
    if higher := _polynomial(model)[1:]:
        kept += System.polynomial([0 * model.D, *higher], dt=model.dt).response(omega)
    if model.is_stable() or (isinstance(source, System) and has_cheap_poles(source) and source.is_stable()):
        return kept
    return kept + np.nan_to_num(response_or_nan(model.split_at_stability_boundary()[1], omega))
