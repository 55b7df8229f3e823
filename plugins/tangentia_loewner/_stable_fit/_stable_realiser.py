"""The realiser for measured data."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.measures import RelativeRms
from tangentia.numerics import CANCELLED, EXACT_FIT, GROSS_ERROR, SAME, TINY, Array, largest_gains
from tangentia.plugin import (
    Count,
    Flag,
    FrequencyBand,
    Positive,
    Whole,
    check_band,
    check_choice,
    check_flag,
    check_positive,
    find_method,
)
from tangentia_loewner._samples import (
    Samples,
    hidden_resonances,
    midpoints,
    refuse_order_above_model,
    require_samples,
)
from tangentia_loewner._screening._outliers import fit_without_outliers, outlier_cautions
from tangentia_loewner._stable_fit._delays import channel_delays, fit_behind_delays
from tangentia_loewner._stable_fit._fitter import FEWEST_TO_VALIDATE, FittedSystem, Fitter
from tangentia_loewner._stable_fit._measurements import CLEAN
from tangentia_loewner._stable_fit._noise_weights import weights_by_deviation, weights_by_noise

# A fit of a function is confirmed if checks between its samples raise the error by less than this factor.
_CONFIRMED = 1.5
# Otherwise they join the samples: this many times at most, and up to this many samples.
_MOST_REFINEMENTS, _MOST_SAMPLES = 2, 3000
# A delay found in noisy samples may be off by this many radians at the highest frequency.
_DELAY_DOUBT = 2.0
_WHY_POOR = "The data may be very noisy, too sparse for their delay, or of an unstable system (try loewner)."
_BY_DEVIATION = "Each sample is weighted by its deviation, with room for errors that repeat."
_BY_GAIN = (
    "The noise grows with the gain, so the samples are weighted by one over the gain, down to its floor."
)


@dataclass(frozen=True, kw_only=True)
class StableFit(tg.Realiser):
    """A stable model fitted by least squares: a Loewner start, pole relocation, then a descent.

    Use it for measured or noisy data. Without an order, it takes the lowest that predicts held-out samples
    about as well as any, so it does not fit the noise. The outliers of a table are left out and named.

    Attributes:
        band: (low, high) in rad/s, to fit within.
        weights: A factor on the error at each frequency: an array along the sorted `data.omega`,
            a function of ω, "relative" for one over the gain, or "absolute" for all alike. By default each
            sample counts by its precision: by the data's `deviation` or, without one, by whether their noise
            is found to be relative or absolute.
        integrators: The power of 1/s to fit exactly: 2 for the position of a free mass. These poles count
            in the order. By default, what the data state, or none.
        scale_channels: Bring every input and output to the same peak gain first, so that units do not decide
            what is fitted.
        feedthrough: Whether the model has a D. By default it has one if the samples call for it.
        max_order: The highest order that is chosen automatically.
        max_iterations: The most steps of the final descent.
        tolerance: Take the lowest order whose reported error is at most this. A miss is not converged.
        keep_outliers: Fit every sample of a table, however far it stands out from its neighbours.
        delay: "auto" finds the pure delay in each channel of a continuous table. Or give it in seconds: a
            number, or a matrix (output, input). It is pulled out before the fit, and the result's `.system`
            is a `DelaySystem` that holds it exactly.
        passive: Make the model of a network passive at every frequency. The source's `ports` must be known.
        reciprocal: Make its matrix symmetric.
    """

    name = "stable-fit"
    family_method = "family-fit"

    band: FrequencyBand | None = None
    weights: Any = None
    scale_channels: Flag = False
    feedthrough: bool | None = None
    max_order: Count = 200
    max_iterations: Count = 200
    tolerance: Positive | None = None
    keep_outliers: Flag = False
    delay: Any = None
    integrators: Whole | None = None
    passive: Flag = False
    reciprocal: Flag = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.weights, str):
            check_choice(self.weights, "weights", ["relative", "absolute"])
        check_flag(self.feedthrough or False, "feedthrough")
        if isinstance(self.delay, str):
            check_choice(self.delay, "delay", ["auto"])
        elif self.delay is not None:
            for each in np.array(self.delay, dtype=object).ravel():
                check_positive(each, "delay", or_zero=True)

    def realise(
        self, source: tg.FrequencyDataSource, frequencies: Array | None, order: int | None
    ) -> tg.Result:
        if self.passive or self.reciprocal:
            constraints = {"passive": self.passive, "reciprocal": self.reciprocal}
            plain = replace(self, passive=False, reciprocal=False)
            network_fit = find_method(tg.Realiser, "network-fit", realiser=plain, **constraints)
            return network_fit.realise(source, frequencies, order)
        if self.integrators is None and getattr(source, "integrators", None):
            return replace(self, integrators=source.integrators).realise(source, frequencies, order)  # type: ignore[attr-defined]
        if order is not None and order < (self.integrators or 0):
            raise InputError(f"The order {order} has no room for {self.integrators} integrators. Raise it.")
        if self.delay is not None:
            return self._with_delays(source, frequencies, order)
        refuse_order_above_model(source, order)
        samples, weights = self._samples(source, frequencies)
        _require_enough(samples, order)
        outliers, held_out = samples.omega[:0], 0
        weighing = (_BY_DEVIATION,) * (self.weights is None and weights is not None)
        if isinstance(source, tg.FrequencyData):
            found, outliers = self._from_table(samples, weights, order)
            sound = samples[~np.isin(samples.omega, outliers)]
            channels = np.outer(*self._fitter.scales(sound))
            if weights is None and (by_noise := weights_by_noise(sound, found.system, channels)) is not None:
                found, weighing = self._fitter.fit(sound, by_noise, order), (_BY_GAIN,)
        elif frequencies is None and not np.ndim(self.weights):
            found, samples, held_out = self._from_refined_samples(source, samples, weights, order)
        else:
            found = self._fitter.fit(samples, weights, order)
        shortfall, unweighted = self._shortfall(found, order), self._unweighted(source, frequencies)
        poor = "The fit is poor. " + "The order may be too low. " * (order is not None) + _WHY_POOR
        report = tg.RealisationReport(
            error=found.error,
            measure=self._measure(samples[~np.isin(samples.omega, outliers)], found.weights, unweighted),
            band=samples.band,
            samples=len(samples) - len(outliers),
            held_out=held_out,
            outliers=tuple(outliers.tolist()),
            iterations=found.iterations,
            converged=found.converged and not shortfall,
            notes=weighing + found.notes + shortfall,
            weak_spots=(poor,) * (found.error > GROSS_ERROR),
            cautions=outlier_cautions(outliers) + found.cautions,
        )
        return tg.Result(found.system, report)

    def _with_delays(
        self, source: tg.FrequencyDataSource, frequencies: Array | None, order: int | None
    ) -> tg.Result:
        if not isinstance(source, tg.FrequencyData) or source.dt:
            raise InputError(
                f"delay is for a table in continuous time, not for {source!r}. Leave it out, or tabulate a "
                "continuous source with tg.sample."
            )
        samples, weights = self._samples(source, frequencies)
        delays = channel_delays(samples) if isinstance(self.delay, str) else np.asarray(self.delay, float)
        if delays.shape not in ((), source.shape):
            raise InputError(f"delay has shape {delays.shape}. Give one number, or shape {source.shape}.")
        # Each input may be fitted alone, so all get the weights of the whole table.
        table = tg.FrequencyData(samples.omega, samples.values)
        plain = replace(self, delay=None, weights=weights)
        result = fit_behind_delays(table, np.broadcast_to(delays, source.shape), plain, order)
        kept = ~np.isin(samples.omega, result.report.outliers)
        error = self._fitter.error(result.system, samples[kept], None if weights is None else weights[kept])
        report = replace(
            result.report,
            error=error,
            samples=int(kept.sum()),
            measure=self._measure(
                samples[kept],
                weights if weights is None else weights[kept],
                self._unweighted(source, frequencies),
            ),
        )
        if isinstance(self.delay, str) and error > CLEAN:
            doubt = (
                "In noisy samples a delay and a fast lag look alike, so the delays found may be off by "
                f"{_DELAY_DOUBT / samples.omega[-1]:.2g} s or more. If you know them, give them as delay."
            )
            report = replace(report, notes=(*report.notes, doubt))
        return tg.Result(result.system, report)

    @property
    def remedies(self) -> dict[str, str]:
        unused = {
            "channel": "scale_channels=True weighs all channels alike." * (not self.scale_channels),
            "range": 'weights="relative" weighs all frequencies alike.' * (self.weights is None),
        }
        return super().remedies | {fault: text for fault, text in unused.items() if text}

    def _unweighted(self, source: tg.FrequencyDataSource, frequencies: Array | None) -> Array:
        """The frequencies of a table's samples that the user gave a weight of zero."""
        if self.weights is None or not isinstance(source, tg.FrequencyData):
            return np.zeros(0)
        frequencies = source.omega if frequencies is None else frequencies
        samples = Samples.of(source, frequencies)
        return samples.omega[self._weights(samples, frequencies) == 0]

    def _measure(self, samples: Samples, weights: Array | None, unweighted: Array) -> RelativeRms:
        """The measure with the weights of these samples, which between them are interpolated."""
        channels = np.outer(*self._fitter.scales(samples))

        def factors(omega: Array) -> Array:
            along = np.ones(len(omega)) if weights is None else np.interp(omega, samples.omega, weights)
            return np.where(np.isin(omega, unweighted), 0.0, along)[:, None, None] * channels

        return RelativeRms(
            ("weighted " if (weights is not None and np.ptp(weights)) or self.scale_channels else "")
            + RelativeRms.name,
            factors=factors,
            is_weighted=self.weights is not None and not isinstance(self.weights, str),
            is_banded=self.band is not None,
        )

    @property
    def _fitter(self) -> Fitter:
        return Fitter(
            scale_channels=self.scale_channels,
            max_order=self.max_order,
            feedthrough=self.feedthrough,
            tolerance=self.tolerance,
            max_iterations=self.max_iterations,
            integrators=self.integrators or 0,
        )

    def _from_table(
        self, samples: Samples, weights: Array | None, order: int | None
    ) -> tuple[FittedSystem, Array]:
        """The fit, and the frequencies of the outliers."""

        def fit(kept: Array, fitter: Fitter = self._fitter, order: int | None = order) -> FittedSystem:
            return fitter.fit(samples[kept], None if weights is None else weights[kept], order)

        if self.keep_outliers:
            return self._fitter.fit(samples, weights, order), samples.omega[:0]
        free = Fitter(
            integrators=self.integrators or 0,
            scale_channels=self.scale_channels or samples.values[0].size > 1,
            max_order=max(Fitter.max_order, self.max_order),
        )
        is_free = order is None and free == self._fitter
        return fit_without_outliers(samples, fit, None if is_free else partial(fit, fitter=free, order=None))

    def _from_refined_samples(
        self, source: tg.FrequencyDataSource, samples: Samples, weights: Array | None, order: int | None
    ) -> tuple[FittedSystem, Samples, int]:
        """The fit, its samples, and the number of others that confirm it. Checks that do not are added."""
        for remaining in reversed(range(_MOST_REFINEMENTS + 1)):
            found, omega = self._fitter.fit(samples, weights, order), samples.omega
            checks = np.union1d(midpoints(omega), hidden_resonances(found.system, omega))
            denser, weights = self._samples(source, np.union1d(omega, checks))
            error = self._fitter.error(found.system, denser, weights)
            if (
                error <= max(_CONFIRMED * found.error, EXACT_FIT)
                or len(denser) > _MOST_SAMPLES
                or not remaining
            ):
                break
            samples = denser
        return replace(found, error=error), samples, len(denser) - len(samples)

    def _shortfall(self, found: FittedSystem, order: int | None) -> tuple[str, ...]:
        """A note if the tolerance was missed or the order ran into its cap, with the remedy."""
        if self.tolerance is None:
            return (f"The order is held at max_order={self.max_order}. Raise it.",) * found.is_capped
        if found.error <= self.tolerance:
            return ()
        if order is not None:
            remedy = "Raise the order, or leave it out."
        elif found.is_capped:
            remedy = "Raise max_order."
        else:
            remedy = "More states gain little, so the rest is noise or not rational. Loosen the tolerance."
        return (f"The tolerance of {self.tolerance:g} is missed. {remedy}",)

    def _samples(
        self, source: tg.FrequencyDataSource, frequencies: Array | None
    ) -> tuple[Samples, Array | None]:
        if self.feedthrough is False and source.dt:
            raise InputError(
                "feedthrough=False is for continuous data. Fit z·H(z) and delay the result instead."
            )
        if frequencies is None:
            # The table is sampled once: a user's function may be slow.
            source = source if isinstance(source, tg.FrequencyData) else tg.sample(source, self.band)
            frequencies = source.omega
        samples = Samples.of(source, frequencies)
        weights = self._weights(samples, frequencies)
        low, high = check_band(self.band, source.dt)
        used = (weights > 0) & (samples.omega >= low) & (samples.omega <= high * (1 + SAME))
        used &= (samples.omega > 0) | (not self.integrators)
        require_samples(int(used.sum()))
        if self.weights is None and isinstance(source, tg.FrequencyData) and source.deviation is not None:
            deviation = tg.FrequencyData(source.omega, source.deviation, dt=source.dt).response(
                samples.omega[used]
            )
            channels = np.outer(*self._fitter.scales(samples[used]))
            return samples[used], weights_by_deviation(samples[used], deviation, channels)
        return samples[used], None if self.weights is None else weights[used]

    def _weights(self, samples: Samples, frequencies: Array) -> Array:
        if self.weights is None or (isinstance(self.weights, str) and self.weights == "absolute"):
            return np.ones(len(samples))
        if isinstance(self.weights, str):
            gains = largest_gains(samples.values)
            return 1 / np.maximum(gains, CANCELLED * gains.max() + TINY)
        given = np.array(
            [self.weights(each) for each in frequencies] if callable(self.weights) else self.weights
        ).ravel()
        if (
            given.dtype.kind not in "biuf"
            or len(given) != len(frequencies)
            or not (np.isfinite(given) & (given >= 0)).all()
        ):
            raise InputError(
                f"The weights do not fit. Give {len(frequencies)} finite real numbers, none negative."
            )
        return given[len(given) - len(samples) :].astype(float)


def _require_enough(samples: Samples, order: int | None) -> None:
    if order is None and len(samples) < FEWEST_TO_VALIDATE:
        raise InputError(
            f"There are too few points to choose an order from: {len(samples)}. Give an order, or more."
        )
    most = (len(samples) - 1) * min(samples.values.shape[1:])
    if order is not None and order > most:
        raise InputError(
            f"There are too few points for order {order}: {len(samples)} frequencies give order {most} "
            "at most. Give more frequencies, or a lower order."
        )
