"""The last descent of a fit, and the removal of what it would claim where there are no samples."""

from dataclasses import replace
from itertools import product

import numpy as np

from tangentia.numerics import CANCELLED, EXACT_FIT, Array, ModalForm, largest_gains
from tangentia_loewner._stable_fit._measurements import AGREEMENT, CLEAN, Measurements, ModalModel

# A gain outside the band that is this many times the samples' peak is held down, if the samples allow it.
_LARGE_GAIN = 2.0
# The restraints that are tried for that, as fractions of the error.
_RESTRAINTS = (0.03, 0.003)
# By what factor the error may grow for it: on any data, and on clean data.
_ALLOWED_GROWTH, _ALLOWED_GROWTH_IF_CLEAN = 1.2, 3.0
# Once the order reaches the noise, a costly descent stops at a gain below this fraction.
_ENOUGH_AT_FREE_ORDER = 0.04
# The widths that a hidden resonance is tried at, as fractions of the gap between the samples around it.
_WIDTHS = (0.4, 0.1, 0.02)
# That gap counts as no more than this many times the frequency of the resonance.
_WIDEST_GAP = 2.5
# A resonance is damped if that costs less than the mean squared error of this many samples on each side,
# times this for each input and output.
_NOISE_WINDOW, _NOISE_FITTED = 12, 15
# A pole outside the band starts at these decay rates, over its distance from the band: near enough to keep
# the fit, and then far enough to leave a narrow peak behind.
_STARTING_DAMPINGS = (0.05, 1.0)
# A pole this many times beyond the samples acts on them as a constant.
_FAR = 1e4
# However few the samples, a term that lowers their error by this factor is kept.
_HARDLY_WORSE = 1.05


def finished(
    data: Measurements, start: ModalModel, iterations: int, *, order_is_free: bool = False
) -> ModalModel:
    """`start` after a full descent, with no peaks or feedthrough that the samples do not call for."""
    tolerance = _ENOUGH_AT_FREE_ORDER if order_is_free and data.is_costly(start.order) else None
    data, model = _descended_within_bounds(data, start, iterations, tolerance)
    model = _without_needless_poles(data, model) if order_is_free else model
    model = _without_hidden_peaks(data, model)
    if not data.feedthrough_is_optional or (plain := _without_needless_feedthrough(data, model)) is model:
        return model
    if data.is_costly(model.order):
        return plain
    # The poles were placed for a model with D, so without it they can do better.
    strictly_proper = replace(data, feedthrough=False, feedthrough_is_optional=False)
    return min(plain, finished(strictly_proper, plain, iterations), key=data.error)


def gains_outside(data: Measurements, model: ModalModel) -> tuple[Array, Array]:
    """Frequencies outside the band, and the model's gain there over what the samples lead one to expect."""
    omega, allowed = data.outside(model.form.poles)
    return omega, largest_gains(model.stable_response(omega) * data.peak_factors) / allowed


def _descended_within_bounds(
    data: Measurements, start: ModalModel, iterations: int, tolerance: float | None
) -> tuple[Measurements, ModalModel]:
    """The data with a restraint on the gain outside the band, if needed, and the end of a descent on them."""

    def is_bounded(model: ModalModel) -> bool:
        return bool(gains_outside(data, model)[1].max() <= _LARGE_GAIN) or data.error(model) < EXACT_FIT

    if was_bounded := is_bounded(start):
        start = data.descended(start, iterations, tolerance)
        if is_bounded(start):
            return data, start
    error = data.error(start)
    allowed = max(_ALLOWED_GROWTH * error, min(_ALLOWED_GROWTH_IF_CLEAN * error, CLEAN))
    allowed_fits = []
    for fraction, damping in product(_RESTRAINTS, _STARTING_DAMPINGS):
        restrained = data.fitted_with(feedthrough=data.feedthrough, restraint=fraction * error)
        widened = restrained.with_residues(_widened(data, start, damping))
        model = restrained.descended(start.with_terms_of(widened), iterations, tolerance)
        if data.error(model) <= allowed:
            allowed_fits.append((restrained, model))
            if is_bounded(model) or len(allowed_fits) == len(_STARTING_DAMPINGS):
                return min(allowed_fits, key=lambda fit: gains_outside(data, fit[1])[1].max())
    if allowed_fits:
        return allowed_fits[0]
    return data, start if was_bounded else data.descended(start, iterations, tolerance)


def _widened(data: Measurements, model: ModalModel, damping: float) -> ModalForm:
    """With the poles outside the band clear of the axis, where a descent would hardly move them."""
    poles = model.form.poles
    distances = np.maximum(np.abs(poles.imag) - data.omega[-1], data.omega[0] - np.abs(poles.imag))
    decay = np.maximum(-poles.real, damping * np.minimum(distances, np.abs(poles.imag)))
    return model.form._replace(poles=-decay + 1j * poles.imag)


def _without_hidden_peaks(data: Measurements, model: ModalModel) -> ModalModel:
    """Damp the resonances that hide between the samples, as far as the samples allow."""
    poles, misses, (p, m) = model.form.poles, data.misses(model), data.values.shape[1:]
    above = np.clip(np.searchsorted(data.omega, poles.imag), 1, len(data) - 1)
    gaps = np.minimum(data.omega[above] - data.omega[above - 1], _WIDEST_GAP * poles.imag)
    narrow = np.flatnonzero((poles.imag > 0) & (-poles.real < _WIDTHS[0] * gaps / 2))
    if not len(narrow) or misses.sum() < EXACT_FIT**2:
        return model

    cost = data.cost(model)
    is_projection_sound = abs(data.projection(model.form).error - cost) < AGREEMENT * cost

    def squared_error(poles: Array) -> float:
        form = model.form._replace(poles=poles)
        return (
            data.projection(form).error if is_projection_sound else data.cost(data.with_residues(form))
        ) ** 2

    current = cost**2
    for index in narrow:
        # By fitting noise, a mode gains at most a few times its parameters' worth of the noise around it.
        noise = misses[max(above[index] - _NOISE_WINDOW, 0) : above[index] + _NOISE_WINDOW].mean() / (p * m)
        nearest = np.abs(1j * data.omega - poles[index]).min()
        for width in gaps[index] * np.array(_WIDTHS):
            # Less than the first width is worth a try only if the peak is far above what any sample sees.
            if width < _WIDTHS[0] * gaps[index] and -2 * poles[index].real > min(width, nearest / 2):
                break
            damped = poles.copy()
            damped[index : index + 2] += -width - poles[index].real
            if (trial := squared_error(damped)) - current <= _NOISE_FITTED * (p + m) * noise:
                poles, current = damped, trial
                break
    if poles is model.form.poles:
        return model
    return model.with_terms_of(data.with_residues(model.form._replace(poles=poles)))


def _without_needless_poles(data: Measurements, model: ModalModel) -> ModalModel:
    """Drop the poles below the samples, and those far above them, if the samples do not miss them.

    A slow one would claim a static gain that was never measured. In discrete time a fast one would lie at
    z = −1 to within rounding.
    """
    for low, high in ((0.0, _FAR), (data.omega[0], np.inf)):
        poles, B, C = model.form
        kept = (np.abs(poles) >= low) & (np.abs(poles) < high)
        if not kept.all():
            simpler = data.with_residues(ModalForm(poles[kept], B[kept], C[:, kept]))
            model = _simpler_if_as_good(
                data, model, simpler, int((~kept).sum()) * sum(model.D.shape), EXACT_FIT
            )
    return model


def _without_needless_feedthrough(data: Measurements, model: ModalModel) -> ModalModel:
    """Drop D if the samples do not miss it: a strictly proper model has an H2 norm and rolls off."""
    plain = data.fitted_with(feedthrough=False, restraint=data.restraint).with_residues(model.form)
    return _simpler_if_as_good(data, model, plain, model.D.size, CANCELLED)


def _simpler_if_as_good(
    data: Measurements, model: ModalModel, simpler: ModalModel, parameters: int, negligible: float
) -> ModalModel:
    """`simpler`, unless `model` gains more by its further `parameters` than it could by fitting noise."""
    allowance = min(1 + 2 * (parameters + 2) / data.values.size, _HARDLY_WORSE)
    is_as_good = data.cost(simpler) <= max(allowance * data.cost(model), negligible)
    return model.with_terms_of(simpler) if is_as_good else model
