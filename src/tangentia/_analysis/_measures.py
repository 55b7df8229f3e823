"""The measures that reports state, each computed from probes, so that like is compared with like."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from tangentia._analysis._discretisation_error import DiscretisationMeasure, has_no_pole_on_axis
from tangentia._analysis._probes import Probes, has_cheap_poles
from tangentia._base._checks import Band
from tangentia.interfaces import Method
from tangentia.numerics import Array, channel_scales, hold_response, largest_gains, response_or_nan
from tangentia.systems import FrequencyDataSource, System
from tangentia.systems._results import (
    DiscretisationReport,
    ProjectionReport,
    RealisationReport,
    ReductionReport,
    Report,
    Result,
)
from tangentia.systems._sampling import s_plane_poles

# A reduced part with less than this share of the energy is rounding: the whole source was kept.
_ALL_KEPT = 1e-12
# A report stands unless the error, as measured, is this many times larger.
MEASURED_SLACK = 1.1


class ErrorMeasure(ABC):
    """One measure of one result's error.

    Attributes:
        name: The measure, as a report words it.
        density: The probes that it needs for each resonance.
        band: Where the report claims its error, or None for everywhere.
        filters: The report's frequency weights (V, W), or none.
    """

    name: str
    density = 3.0

    def __init__(self, result: Result, source: FrequencyDataSource, method: Method) -> None:
        self.model, self.report, self.source, self.method = result.system, result.report, source, method
        self.band: Band | None = getattr(result.report, "band", None)
        self.filters: tuple[System, ...] = getattr(result.report, "frequency_weights", None) or ()

    @abstractmethod
    def shares(self, probes: Probes) -> Array:
        """What each probe adds to the error."""

    def error(self, probes: Probes) -> float:
        return float(self.shares(probes).max())

    def assured(self, probes: Probes) -> float:
        """As much of the error as does not depend on where a single probe falls."""
        return self.error(probes)

    def unit(self, probes: Probes) -> float:
        """The error of a model that is wholly wrong."""
        return 1.0

    def corrected(self, report: Report, probes: Probes) -> Report:
        return replace(report, error=self.error(probes), estimated=not probes.complete)


class _SumOfSquares(ErrorMeasure):
    def error(self, probes: Probes) -> float:
        return float(np.sqrt(self.shares(probes).sum()))

    def assured(self, probes: Probes) -> float:
        shares = np.sort(self.shares(probes))
        if not probes.complete and len(shares) > 1:
            # A probe that happens on a sharp resonance would count its top for the whole gap around it.
            shares[-1] = shares[-2]
        return float(np.sqrt(shares.sum()))


class _OfReducedPart(ErrorMeasure):
    """A reducer's error is weighted, and is relative to the source without what is kept as it is."""

    def _weighted(self, omega: Array, *responses: Array) -> list[Array]:
        outputs, inputs = getattr(self.report, "weights", None) or (1.0, 1.0)
        scaled = [np.outer(outputs, inputs) * each for each in responses]
        if not self.filters:
            return scaled
        left, right = (each.response(omega) for each in self.filters)
        return [left @ each @ right for each in scaled]

    def _kept(self, omega: Array) -> Array:
        """The response of the unstable poles and the polynomial part, without its constant."""
        model, source = self.model, self.source
        higher = self._polynomial[1:]
        kept = np.zeros((len(omega), *model.shape), complex)
        if higher:
            kept += System.polynomial([0 * model.D, *higher], dt=model.dt).response(omega)
        if model.is_stable() or (
            isinstance(source, System) and has_cheap_poles(source) and source.is_stable()
        ):
            return kept
        return kept + np.nan_to_num(response_or_nan(model.split_at_stability_boundary()[1], omega))

    @cached_property
    def _polynomial(self) -> tuple[Array, ...]:
        return (self.model.D,) if self.model.E is None else self.model.split_polynomial()[1]


class _RelativeH2(_OfReducedPart, _SumOfSquares):
    """Over the norm of the part that is reduced: without D, a polynomial part and unstable poles.

    In a band, over the norm of the whole if that is less.
    """

    name = ReductionReport.measure

    def __init__(self, result: Result, source: FrequencyDataSource, method: Method) -> None:
        super().__init__(result, source, method)
        self.density = 1.0 if self.band is None else 2.0

    def shares(self, probes: Probes) -> Array:
        part = probes.wanted - self._kept(probes.omega) - self._polynomial[0]
        missed, whole, reduced = (
            probes.weights * _squares(each)
            for each in self._weighted(probes.omega, probes.missed, probes.wanted, part)
        )
        return missed / (
            np.clip(reduced.sum(), _ALL_KEPT * whole.sum(), whole.sum() if self.band else np.inf) or 1.0
        )


class _RelativePeak(_OfReducedPart):
    """Over the peak gain of the stable part with D."""

    name = "relative peak error"
    # The probes then come within 4 % of the top of every resonance.
    density = 6.0

    def shares(self, probes: Probes) -> Array:
        return largest_gains(*self._weighted(probes.omega, probes.missed)) / self._peak(probes)

    def corrected(self, report: Report, probes: Probes) -> Report:
        corrected = super().corrected(report, probes)
        if not isinstance(corrected, ReductionReport):
            return corrected
        peak = self._peak(probes)
        floor = corrected.floor and corrected.floor * (corrected.peak_gain or peak) / peak
        return replace(corrected, peak_gain=peak, floor=floor)

    def _peak(self, probes: Probes) -> float:
        omega, values = probes.omega, probes.wanted
        if not probes.complete:
            # A few probes miss the source's resonances, but the model has the highest of them.
            tops, (low, high) = s_plane_poles(self.model), self.band or (0.0, np.inf)
            tops = tops.imag[(tops.real < 0) & (tops.imag >= low) & (tops.imag <= high)]
            omega = np.append(omega, tops)
            values = np.concatenate([values, np.nan_to_num(response_or_nan(self.model, tops))])
        part, whole = map(largest_gains, self._weighted(omega, values - self._kept(omega), values))
        return float(max(part.max(), _ALL_KEPT**0.5 * whole.min())) or 1.0


class _RelativeRms(_SumOfSquares):
    name = "relative RMS error"

    def shares(self, probes: Probes) -> Array:
        return _squares(probes.missed) / (_squares(probes.wanted).sum() or 1.0)


class _OverOutputPeaks(ErrorMeasure):
    name = RealisationReport.measure

    def shares(self, probes: Probes) -> Array:
        outputs, _ = channel_scales(np.abs(probes.wanted).max(axis=0))
        return np.abs(probes.missed * outputs[:, None]).max(axis=(1, 2))


class _Distance(ErrorMeasure):
    name = ProjectionReport.measure

    def shares(self, probes: Probes) -> Array:
        return largest_gains(probes.missed)

    def unit(self, probes: Probes) -> float:
        return float(largest_gains(probes.wanted).max())

    def corrected(self, report: Report, probes: Probes) -> Report:
        corrected = super().corrected(report, probes)
        if isinstance(corrected, ProjectionReport):
            return replace(corrected, relative_error=corrected.error / (self.unit(probes) or 1.0))
        return corrected


class _BehindTheHold(ErrorMeasure):
    """e∞. The peak that it is relative to has conventions, which `DiscretisationMeasure` holds."""

    name = DiscretisationReport.measure

    @cached_property
    def _delay(self) -> float:
        return getattr(self.method, "delay", 0.0) if "with a delay" in self.report.measure else 0.0

    @cached_property
    def _measure(self) -> DiscretisationMeasure:
        weight = getattr(self.method, "weight", None) if "weighted" in self.report.measure else None
        return DiscretisationMeasure(self.source, self.model.dt, self.band, weight=weight, delay=self._delay)

    def shares(self, probes: Probes) -> Array:
        held = hold_response(probes.omega, self.model.dt, self._delay)[:, None, None] * probes.found
        gains, missed = largest_gains(probes.wanted), largest_gains(probes.wanted - held)
        # A gain near the top of the band is at most the peak, and spares finding it for a true report.
        # So is any gain at all, where no undamped pole is left out of the peak.
        is_bounded = has_no_pole_on_axis(self.source)
        least_peak = gains.max() if is_bounded else gains[probes.omega >= probes.omega[-1] / 2].min()
        bounds = missed / np.maximum(gains, least_peak or 1.0)
        if "weighted" not in self.report.measure and bounds.max() <= MEASURED_SLACK * self.report.error:
            return bounds
        return missed * self._measure.scale(probes.omega, gains)

    def corrected(self, report: Report, probes: Probes) -> Report:
        error = max(self.error(probes), self._measure.report(self.model).error)
        corrected = replace(report, error=error)
        if isinstance(corrected, DiscretisationReport):
            return replace(corrected, frequency=float(probes.omega[self.shares(probes).argmax()]))
        return corrected


class _Unknown(ErrorMeasure):
    """For a plugin's own measure or weights. Only a claim below every usual reading of it is contradicted."""

    name = ""

    def __init__(self, result: Result, source: FrequencyDataSource, method: Method) -> None:
        super().__init__(result, source, method)
        self._usual = _USUAL[method.kind][0](result, source, method)

    def shares(self, probes: Probes) -> Array:
        return self._usual.shares(probes)

    def error(self, probes: Probes) -> float:
        if self.method.kind == "discretiser":
            probes = replace(probes, found=_nearer_of_held_and_plain(probes, self.model.dt))
        missed, sizes = np.abs(probes.missed), np.abs(probes.wanted)
        if "weighted" in self.report.measure or "scaled" in self.report.measure:
            # Whatever the weights, a relative error is at least the least one of any entry anywhere.
            return float((missed[sizes > 0] / sizes[sizes > 0]).min(initial=1.0))
        peak, energy = missed.max(), probes.weights @ _squares(missed)
        readings = [peak, peak / (sizes.max() or 1.0), np.sqrt(_squares(missed).mean()), np.sqrt(energy)]
        readings.append(np.sqrt(energy / (probes.weights @ _squares(sizes) or 1.0)))
        readings.append(np.sqrt(_squares(missed).sum() / (_squares(sizes).sum() or 1.0)))
        return float(min(readings))

    def unit(self, probes: Probes) -> float:
        return min(1.0, float(np.abs(probes.wanted).max()))

    def corrected(self, report: Report, probes: Probes) -> Report:
        return replace(self._usual.corrected(report, probes), measure=self._usual.name)


# The measures of each kind of method. A correction of an unknown one is given in the first.
_USUAL: dict[str, tuple[type[ErrorMeasure], ...]] = {
    "realiser": (_OverOutputPeaks, _RelativeRms),
    "stabiliser": (_Distance,),
    "reducer": (_RelativeH2, _RelativePeak),
    "discretiser": (_BehindTheHold,),
}


def is_checked(method: Method) -> bool:
    """Whether the method's result stands for its source. A synthesiser's does not."""
    return method.kind in _USUAL


def measure_for(result: Result, source: FrequencyDataSource, method: Method) -> ErrorMeasure:
    """The measure that the report names."""
    measure = result.report.measure
    if method.kind == "discretiser":
        measure = measure.removeprefix("weighted ")
    weights_known = any(getattr(result.report, name, None) for name in ("weights", "frequency_weights"))
    plain = weights_known or not ("weighted" in measure or "scaled" in measure)
    named = (each for each in _USUAL[method.kind] if plain and measure.startswith(each.name))
    return next(named, _Unknown)(result, source, method)


def _squares(values: Array) -> Array:
    return (values.real**2 + values.imag**2).sum(axis=(1, 2))


def _nearer_of_held_and_plain(probes: Probes, dt: float) -> Array:
    held = hold_response(probes.omega, dt)[:, None, None] * probes.found
    return min(held, probes.found, key=lambda found: np.abs(found - probes.wanted).max())
