"""The best stable model that one set of samples gives."""

from dataclasses import dataclass, replace

import numpy as np

import tangentia as tg
from tangentia.fitting import integrator_cautions
from tangentia.numerics import (
    CANCELLED,
    EXACT_FIT,
    GROSS_ERROR,
    POOR_FIT,
    Array,
    channel_scales,
    noise_levels,
    to_discrete,
)
from tangentia_loewner._samples import Samples
from tangentia_loewner._stable_fit._finishing import gains_outside
from tangentia_loewner._stable_fit._measurements import ABOUT_AS_GOOD, CLEAN, Measurements, ModalModel
from tangentia_loewner._stable_fit._order_search import OrderSearch
from tangentia_loewner._stable_fit._rigid_body import with_integrators

FEWEST_TO_VALIDATE = 6
# Weak samples count for more only as long as they stand this many times above their noise.
_ABOVE_NOISE = 20.0
# To mend a neglected range, the plain error may grow by this factor or, at a free order, to this size.
_ALLOWED_GROWTH, _SMALL_ERROR = 1.5, 1e-3
# A resonance outside the band that is still this many times the samples' peak is worth a caution.
_ALARMING_GAIN = 10.0
# A pole below this fraction of the lowest frequency stands for an integrator.
_INTEGRATING = 1e-6
# A pole that decays at less than this fraction of the fastest rate cannot be told from one on the boundary.
_LEAST_DECAY = 1e-14
# The bilinear map sends the Nyquist frequency to infinity, for which this stands.
_AT_NYQUIST = 1e8
# An error of this many times the noise is more than noise.
_WELL_ABOVE_NOISE = 3


@dataclass(frozen=True)
class FittedSystem:
    """A stable system, with its weighted relative RMS error and what there is to say about it.

    It `is_capped` if the highest order allowed stopped the search well above the noise.
    """

    system: tg.System
    error: float
    weights: Array | None
    iterations: int
    converged: bool
    is_capped: bool
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Fitter:
    """The settings of the realiser "stable-fit" that bear on one set of samples."""

    scale_channels: bool
    max_order: int = 200
    feedthrough: bool | None = None
    tolerance: float | None = None
    max_iterations: int = 200
    integrators: int = 0

    def fit(self, samples: Samples, weights: Array | None, order: int | None) -> FittedSystem:
        """A model of `samples`. Without `weights`, weak frequencies get more of them if they need it."""
        outputs, inputs = self.scales(samples)
        values, flip = samples.values * outputs[:, None] * inputs, len(outputs) < len(inputs)
        # The fit runs in continuous time, at a scale where the highest frequency is about 1.
        dt = samples.dt
        omega = (
            np.minimum(np.tan(np.minimum(samples.omega * dt, np.pi) / 2), _AT_NYQUIST)
            if dt
            else samples.omega
        )
        unit = float(omega[-2] if dt and len(omega) > 2 else omega[-1])
        data = Measurements(
            omega / unit,
            values.transpose(0, 2, 1) if flip else values,
            np.ones(len(omega)) if weights is None else weights / weights.max(),
            feedthrough=self.feedthrough is not False or bool(dt),
            feedthrough_is_optional=self.feedthrough is None and not dt,
            integrators=self.integrators,
        )
        stable_order = None if order is None else order - self.integrators
        model, notes, found = self._found(data, stable_order, weights is None, 1 / unit if dt else 0.0)
        if order is not None and found.order > order:  # several bodies, each with its own integrators
            stable_order = max(order - (found.order - model.order), 0)
            model, notes, found = self._found(data, stable_order, weights is None, 1 / unit if dt else 0.0)
        found = tg.System(found.A.T, found.C.T, found.B.T, found.D.T) if flip else found
        A, B, C = found.A * unit, found.B * np.sqrt(unit) / inputs, found.C * np.sqrt(unit) / outputs[:, None]
        D = found.D / outputs[:, None] / inputs
        system = tg.System(*(to_discrete(A, B, C, D) if dt else (A, B, C, D)), dt=dt)
        cautions = _resonance_outside(data, model, unit, dt)
        error = self.error(system, samples, data.weights)
        cautions += (
            integrator_cautions(system, samples.table) if error < POOR_FIT and not self.integrators else ()
        )
        return FittedSystem(
            system,
            error,
            weights,
            model.iterations,
            model.converged,
            is_capped=order is None and model.order >= self.max_order - 1 and _is_above_noise(data, model),
            notes=notes,
            cautions=cautions,
        )

    def error(self, system: tg.System, samples: Samples, weights: Array | None) -> float:
        """The weighted relative RMS error."""
        outputs, inputs = self.scales(samples)
        factors = outputs[:, None] * inputs * (1.0 if weights is None else weights[:, None, None])
        missed, size = (np.linalg.norm(factors * each) for each in (samples.misfit(system), samples.values))
        return float(missed / (size or 1.0))

    @property
    def _orders(self) -> OrderSearch:
        return OrderSearch(self.max_iterations)

    def scales(self, samples: Samples) -> tuple[Array, Array]:
        peaks = np.abs(samples.values).max(axis=0)
        return channel_scales(peaks if self.scale_channels else np.full(peaks.shape, peaks.max()))

    def _found(
        self, data: Measurements, order: int | None, may_reweight: bool, least_scale: float
    ) -> tuple[ModalModel, tuple[str, ...], tg.System]:
        model, notes = self._search(data, order)
        if may_reweight and (reweighted := self._reweighted(data, model, order)):
            model, notes = reweighted
        clear = _clear_of_the_origin(data, model, least_scale)
        return model, notes, with_integrators(data, clear) if self.integrators else clear.system()

    def _search(self, data: Measurements, order: int | None) -> tuple[ModalModel, tuple[str, ...]]:
        if order is not None:
            model = self._orders.at_order(data, order if data.values.any() else 0)
            return model, (f"The samples need only {model.order + self.integrators} poles.",) * (
                model.order < order
            )
        model, error = self._orders.validated(data, self.max_order)
        if self.tolerance is not None:
            return self._orders.within(data, self.tolerance, model, self.max_order), ()
        return model, (
            f"The order was chosen with every fourth sample held out; the error on those was {error:.3g}.",
        )

    def _reweighted(
        self, data: Measurements, model: ModalModel, order: int | None
    ) -> tuple[ModalModel, tuple[str, ...]] | None:
        """A fit by relative error, if `model` neglects a weak range that this mends at little cost."""
        if len(data) < FEWEST_TO_VALIDATE or not data.gains.any():
            return None
        sizes = np.maximum(data.gains, _ABOVE_NOISE * _noise(data) + CANCELLED * data.gains.max())
        if (before := _worst_range(data, model, sizes)) <= POOR_FIT:
            return None
        is_free = order is None and self.tolerance is None
        weighted = replace(data, weights=sizes.min() / sizes)
        reweighted, notes = self._search(weighted, None if is_free else order or model.order)
        if is_free and reweighted.order > 2 * model.order:
            # Weights that span many decades defeat the dropping of modes, which fresh fits do not need.
            enough = ABOUT_AS_GOOD * weighted.error(reweighted)
            reweighted = self._orders.within(weighted, enough, reweighted, self.max_order)
        allowed = max(_ALLOWED_GROWTH * data.error(model), _SMALL_ERROR * is_free)
        if self.tolerance is not None and data.error(model) <= self.tolerance:
            allowed = self.tolerance
        if data.error(reweighted) > allowed or _worst_range(data, reweighted, sizes) > min(
            before / 2, GROSS_ERROR
        ):
            return None
        return reweighted, (
            *notes,
            "A plain fit neglected the weak frequencies, so they were given more weight.",
        )


def _noise(data: Measurements) -> Array:
    """A rough size of the noise at each frequency."""
    return np.linalg.norm(noise_levels(data.omega, data.values.reshape(len(data), -1)), axis=1)


def _is_above_noise(data: Measurements, model: ModalModel) -> bool:
    return data.error(model) > max(
        _WELL_ABOVE_NOISE * float(np.linalg.norm(data.weights * _noise(data))) / (data.size or 1.0), CLEAN
    )


def _worst_range(data: Measurements, model: ModalModel, sizes: Array) -> float:
    """The largest error over `sizes` that holds for three samples in a row."""
    errors = np.linalg.norm(model.response(data.omega) - data.values, axis=(1, 2)) / sizes
    return float(np.lib.stride_tricks.sliding_window_view(errors, 3).min(axis=1).max())


def _clear_of_the_origin(data: Measurements, model: ModalModel, least_scale: float) -> ModalModel:
    """With no pole so slow that rounding would make it an integrator. The model is to be stable."""
    poles = model.form.poles
    least = min(_LEAST_DECAY * np.abs(poles).max(initial=least_scale), _INTEGRATING * data.omega[0])
    decay = np.maximum(-poles.real, least)
    return replace(model, form=model.form._replace(poles=-decay + 1j * poles.imag))


def _resonance_outside(data: Measurements, model: ModalModel, unit: float, dt: float) -> tuple[str, ...]:
    omega, gains = gains_outside(data, model)
    gains = gains * np.isin(omega, model.form.poles.imag)
    if gains.max() <= _ALARMING_GAIN or data.error(model) < EXACT_FIT:
        return ()
    where = unit * omega[gains.argmax()]
    return (
        f"The model has a resonance at {2 * np.arctan(where) / dt if dt else where:.4g} rad/s, outside the "
        f"samples, of {gains.max():.3g} times their peak. They show only its flank: extend them past it.",
    )
