"""The search for the best stable model: of a given order, or of the order that validates best."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tangentia.numerics import Array, ModalForm, modal_form
from tangentia.plugin import progress
from tangentia_loewner._deflation import slowest_part
from tangentia_loewner._pencil import loewner_pencil
from tangentia_loewner._samples import Samples, spread
from tangentia_loewner._stable_fit._measurements import Measurements, Model
from tangentia_loewner._stable_fit._relocation import Relocator, paired

# Below this relative error the data are exact, and only rounding is left to fit.
_EXACT = 1e-9
# One step of descent seldom lowers a squared error by more than this factor.
_CURABLE = 2.0


def fit_order(data: Measurements, order: int, iterations: int) -> Model:
    """The best end of a descent from a Loewner model and from relocated poles."""
    if not order:
        return _static(data)
    starts = [
        data.with_residues(data.pruned(form, order)) for form in progress(_starts(data, order), "starts")
    ]
    highest = max(each.order for each in starts)
    leaders = sorted((each for each in starts if each.order == highest), key=data.error)
    heat = 4 if data.is_costly(order) else iterations
    ends = [data.descended(each, heat) for each in leaders[: 2 if data.is_costly(order) else None]]
    return data.descended(min(ends, key=data.error), iterations)


def _static(data: Measurements) -> Model:
    p, m = data.values.shape[1:]
    return data.with_residues(ModalForm(np.zeros(0, complex), np.zeros((0, m)), np.zeros((p, 0))))


def _starts(data: Measurements, order: int) -> Iterator[ModalForm]:
    relocator, m = Relocator(data), data.values.shape[2]
    most = min(order, len(data) - 1)
    if (interpolant := _loewner_start(data, order)) is not None:
        yield interpolant
        if len(interpolant.poles) <= most and (m == 1 or order <= 60):
            yield relocator.rank_one_terms(
                relocator.relocated(paired(interpolant.poles), 15)[0], 2 * order + 4
            )
    # From residues of full rank to residues of rank one, and for a single input a few poles to spare.
    least = min(math.ceil(order / m), most)
    wanted = {
        least,
        min(2 * least if m > 1 else order + 2 + order // 8, len(data) - 1),
        most if order <= 60 else least,
    }
    if not data.is_costly(order):
        wanted |= {min(count, len(data) - 1) for count in (least + 1, least + 2, order + 2, 2 * order)}
    for poles in _ladder(relocator, data, sorted(wanted)):
        if len(poles) in wanted:
            yield relocator.rank_one_terms(relocator.relocated(poles, 10)[0], 2 * order + 4)


def _loewner_start(data: Measurements, order: int) -> ModalForm | None:
    chosen = spread(len(data), max(300, 2 * order))
    chosen = chosen[data.omega[chosen] < 1e6]
    if len(chosen) < 2:
        return None
    m = data.values.shape[2]
    pencil = loewner_pencil(Samples(data.omega[chosen], data.values[chosen], 0.0), 2, 1e-13, order + m, 0)
    model = slowest_part(pencil, min(pencil.rank, order + m * data.feedthrough), order, 0.0)
    form = modal_form(model.A, model.B, model.C, limit=1e12) if model.order else None
    return form and form.mirrored()


def _ladder(relocator: Relocator, data: Measurements, stops: list[int]) -> Iterator[Array]:
    """Ever more shared poles, each set grown from the last, passing through every count in `stops`."""
    poles, missed = np.zeros(0, complex), data.weights**2
    for stop in stops:
        while len(poles) < stop:
            count = min(len(poles) + 2 * max(1, round(len(poles) / 6)), stop)
            poles, missed = relocator.relocated(relocator.grown(poles, missed, count), 4)
            yield poles


def fit_validated(data: Measurements, most: int, iterations: int) -> tuple[Model, float]:
    """The model of the lowest order that about does best on held-out samples, and its error on them."""
    held_out = np.arange(len(data)) % 4 == 2
    training, validation = data[~held_out], data[held_out]
    relocator = Relocator(training)
    best_poles, least, idle = None, validation.error(_static(training)), 0
    highest = min(most, max(2 * len(training) // 3, 1))
    for poles in progress(_ladder(relocator, training, [highest]), "orders"):
        error = relocator.error_on(validation, poles)
        idle = 0 if error < 0.95 * least or least > 0.3 else idle + 1
        if error < least:
            best_poles, least = poles, error
        if idle >= (2 if training.is_costly(len(poles) * data.values.shape[2]) else 3) or least < _EXACT:
            break
    if best_poles is None:
        return _static(data), least
    best = training.with_residues(training.pruned(relocator.rank_one_terms(best_poles, 2 * most), most))
    # Data without noise are best served by interpolation, which finds their exact order.
    if least < 1e-5 and (interpolant := _loewner_start(training, min(2 * best.order, most))) is not None:
        best = min(
            training.with_residues(interpolant), best, key=lambda each: max(validation.error(each), _EXACT)
        )
    best = _smallest_as_good(training, validation, best)
    return data.descended(data.with_residues(best.form), iterations), validation.error(best)


def _smallest_as_good(training: Measurements, validation: Measurements, best: Model) -> Model:
    """Bisect on the order, dropping the modes that only fit noise."""
    too_low, least = -1, validation.misses(best)
    while best.order - too_low > max(1, best.order // 12):
        order = (too_low + best.order + 1) // 2
        # Cutting a pair in two would spoil an order that is otherwise enough, so its neighbour gets a try.
        for tried in [order, order - 1] if too_low + 1 < order <= 24 else [order]:
            model = training.with_residues(training.pruned(best.form, tried))
            costly, misses = training.is_costly(tried), validation.misses(model)
            # On a large model, a descent is spent only where it could change the verdict.
            if not costly or (not _is_as_good(misses, least) and misses.sum() < _CURABLE * least.sum()):
                model = training.descended(model, 1 if costly else 8, tolerance=1e-2)
                misses = validation.misses(model)
            if _is_as_good(misses, least):
                best, least = model, min(least, misses, key=np.sum)
                break
        else:
            too_low = order
    return best


def _is_as_good(misses: Array, least: Array) -> bool:
    """Whether the excess error is small, or could be chance: within two standard errors, sample by sample."""
    excess = misses - least
    chance = min(2 * float(np.std(excess)) * math.sqrt(len(excess)), least.sum())
    return bool(excess.sum() <= max(chance, 0.02 * least.sum(), _EXACT**2))


def without_hidden_peaks(data: Measurements, model: Model) -> Model:
    """Damp the resonances that hide between or beyond the samples, unless the samples call for them."""
    error, poles = data.error(model), model.form.poles
    if error < 1e-6:
        return model
    above = np.clip(np.searchsorted(data.omega, poles.imag), 1, len(data) - 1)
    gaps = np.maximum(data.omega[above] - data.omega[above - 1], poles.imag - data.omega[-1])
    widths = np.minimum(0.4 * np.maximum(gaps, data.omega[0] - poles.imag), poles.imag)
    misses, (p, m) = data.misses(model), data.values.shape[1:]
    narrow = np.flatnonzero((poles.imag > 0) & (-poles.real < widths / 2))
    current = data.projection(model.form).error if len(narrow) else error
    for index in narrow:
        damped = poles.copy()
        damped[index : index + 2] += -widths[index] - poles[index].real
        trial = data.projection(model.form._replace(poles=damped)).error
        # By fitting noise, a mode gains at most a few times its parameters' worth of the noise around it.
        noise = misses[max(above[index] - 12, 0) : above[index] + 12].mean() / (p * m)
        if trial**2 - current**2 <= 15 * (p + m) * noise:
            poles, current = damped, trial
    if poles is model.form.poles:
        return model
    refitted = data.with_residues(model.form._replace(poles=poles))
    return replace(model, form=refitted.form, D=refitted.D)


def without_runaway_poles(data: Measurements, model: Model) -> Model:
    """Leave to D the poles far beyond the samples, which are scaled to end at 1.

    In discrete time they would lie at z = −1 to within rounding.
    """
    poles, B, C = model.form
    near = np.abs(poles) < 1e4
    if near.all() or not data.feedthrough:
        return model
    refitted = data.with_residues(ModalForm(poles[near], B[near], C[:, near]))
    is_idle = data.error(refitted) <= max(1.05 * data.error(model), _EXACT)
    return replace(model, form=refitted.form, D=refitted.D) if is_idle else model


def without_idle_feedthrough(data: Measurements, model: Model) -> Model:
    """Drop D if the samples hardly miss it: a strictly proper model has an H2 norm and rolls off."""
    plain = replace(data, feedthrough=False).with_residues(model.form)
    allowance = 1 + 2 * (model.D.size + 2) / data.values.size
    is_idle = data.error(plain) <= max(min(allowance, 1.05) * data.error(model), 1e-3 * _EXACT)
    return replace(model, form=plain.form, D=plain.D) if is_idle else model
