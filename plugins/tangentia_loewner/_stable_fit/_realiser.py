"""The realiser for measured data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, channel_scales, largest_gains, to_discrete
from tangentia.plugin import check_band, check_choice, check_flag, check_integer
from tangentia_loewner._refit import transposed
from tangentia_loewner._samples import Samples, refuse_order_above_model, require_samples
from tangentia_loewner._stable_fit._fitting import (
    fit_order,
    fit_validated,
    without_hidden_peaks,
    without_idle_feedthrough,
    without_runaway_poles,
)
from tangentia_loewner._stable_fit._measurements import Measurements, Model

_FEWEST_TO_VALIDATE = 6


@dataclass(frozen=True, kw_only=True)
class StableFit(tg.Realiser):
    """A stable model fitted by least squares: a Loewner start, pole relocation, then a descent.

    Use it for measured or noisy data. Without an order, it takes the lowest that predicts held-out samples
    about as well as any, so it does not fit the noise.

    Attributes:
        band: (low, high) in rad/s, to fit within.
        weights: A factor on the error at each frequency: an array along the sorted `data.omega`,
            a function of ω, or "relative" for one over the gain.
        scale_channels: Bring every input and output to the same peak gain first, so that units do not decide
            what is fitted.
        feedthrough: Whether the model has a D. By default it has one if the samples call for it.
        max_order: The highest order that is chosen automatically.
        max_iterations: The most steps of the final descent.
    """

    name = "stable-fit"

    band: tuple[float, float] | None = None
    weights: Any = None
    scale_channels: bool = False
    feedthrough: bool | None = None
    max_order: int = 200
    max_iterations: int = 200

    def __post_init__(self) -> None:
        check_band(self.band)
        if isinstance(self.weights, str):
            check_choice(self.weights, "weights", ["relative"])
        check_flag(self.scale_channels, "scale_channels")
        check_flag(self.feedthrough or False, "feedthrough")
        check_integer(self.max_order, "max_order", 1)
        check_integer(self.max_iterations, "max_iterations", 1)

    def realise(
        self, source: tg.FrequencyDataSource, frequencies: Array | None, order: int | None
    ) -> tg.Result:
        refuse_order_above_model(source, order)
        samples, weights = self._samples(source, frequencies)
        _require_enough(samples, order)
        peaks = np.abs(samples.values).max(axis=0)
        outputs, inputs = channel_scales(peaks if self.scale_channels else np.full(peaks.shape, peaks.max()))
        values, flip = samples.values * outputs[:, None] * inputs, source.shape[0] < source.shape[1]
        # The fit runs in continuous time, at a scale where the highest frequency is about 1.
        omega = (
            np.minimum(np.tan(np.minimum(samples.omega * source.dt, np.pi) / 2), 1e8)
            if source.dt
            else samples.omega
        )
        unit = float(omega[-2] if source.dt and len(omega) > 2 else omega[-1])
        with_D = self.feedthrough is not False or bool(source.dt)
        data = Measurements(
            omega / unit, values.transpose(0, 2, 1) if flip else values, weights / weights.max(), with_D
        )
        model, notes = self._fit(data, order, may_drop_D=self.feedthrough is None and not source.dt)
        found = transposed(model.system()) if flip else model.system()
        A, B, C = found.A * unit, found.B * np.sqrt(unit) / inputs, found.C * np.sqrt(unit) / outputs[:, None]
        D = found.D / outputs[:, None] / inputs
        system = tg.System(*(to_discrete(A, B, C, D) if source.dt else (A, B, C, D)), dt=source.dt)
        factors = weights[:, None, None] * outputs[:, None] * inputs
        misfit = samples.misfit(system)
        missed, size = (np.linalg.norm(factors * each) for each in (misfit, samples.values))
        weighted = self.weights is not None or self.scale_channels
        report = tg.RealisationReport(
            error=float(missed / (size or 1.0)),
            measure=("weighted " if weighted else "") + "relative RMS error",
            band=samples.band,
            samples=len(samples),
            iterations=model.iterations,
            converged=model.converged,
            notes=notes + (() if weighted else _neglected_output(misfit, samples.values, source.outputs)),
        )
        return tg.Result(system, report)

    def _fit(
        self, data: Measurements, order: int | None, *, may_drop_D: bool
    ) -> tuple[Model, tuple[str, ...]]:
        notes = []
        if order is None:
            model, error = fit_validated(data, self.max_order, self.max_iterations)
            notes.append(
                f"The order was chosen with every fourth sample held out; the error on those was {error:.3g}."
            )
        else:
            model = fit_order(data, order if data.values.any() else 0, self.max_iterations)
            if model.order < order:
                notes.append(f"The samples need only {model.order} poles.")
        model = without_runaway_poles(data, model) if order is None else model
        model = without_hidden_peaks(data, model) if model.order else model
        if data.error(model) > 0.2:
            notes.append(
                "The fit is poor: the data may be very noisy, or of an unstable system (try loewner)."
            )
        return without_idle_feedthrough(data, model) if may_drop_D else model, tuple(notes)

    def _samples(self, source: tg.FrequencyDataSource, frequencies: Array | None) -> tuple[Samples, Array]:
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
        used = (weights > 0) & (samples.omega >= low) & (samples.omega <= high * (1 + 1e-9))
        require_samples(int(used.sum()))
        return samples[used], weights[used]

    def _weights(self, samples: Samples, frequencies: Array) -> Array:
        if self.weights is None:
            return np.ones(len(samples))
        if isinstance(self.weights, str):
            gains = largest_gains(samples.values)
            return 1 / np.maximum(gains, 1e-12 * gains.max() + 1e-300)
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


def _neglected_output(misfit: Array, values: Array, names: tuple[str, ...]) -> tuple[str, ...]:
    """A note if the small overall error hides a faint output that is fitted badly."""
    missed, sizes = (np.linalg.norm(each, axis=(0, 2)) for each in (misfit, values))
    errors = np.divide(missed, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    worst = int(np.argmax(errors))
    if errors[worst] <= 0.05 or errors[worst] * np.linalg.norm(sizes) <= 10 * np.linalg.norm(missed):
        return ()
    return (
        f"The faint output {names[worst]} is off by {errors[worst]:.0%} of its own size. "
        "The option scale_channels weighs all channels alike.",
    )


def _require_enough(samples: Samples, order: int | None) -> None:
    if order is None and len(samples) < _FEWEST_TO_VALIDATE:
        raise InputError(
            f"There are too few points to choose an order from: {len(samples)}. Give an order, or more."
        )
    most = (len(samples) - 1) * min(samples.values.shape[1:])
    if order is not None and order > most:
        raise InputError(
            f"There are too few points for order {order}: {len(samples)} frequencies give order {most} "
            "at most. Give more frequencies, or a lower order."
        )
