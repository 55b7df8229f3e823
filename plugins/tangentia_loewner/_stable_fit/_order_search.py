"""The search for the best stable model: at a given order, at a validated one, or within a tolerance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tangentia.numerics import EXACT_FIT, ROUGH_MODAL_CONDITION, Array, ModalForm, modal_form
from tangentia.plugin import progress
from tangentia_loewner._framework import loewner_pencil
from tangentia_loewner._pencil import RANK_TOLERANCE, slowest_part
from tangentia_loewner._samples import Samples, spread
from tangentia_loewner._stable_fit._finishing import finished
from tangentia_loewner._stable_fit._measurements import CLEAN, Measurements, ModalModel
from tangentia_loewner._stable_fit._relocation import Relocator, SharedPoles, paired

# One step of descent seldom lowers a squared error by more than this factor.
_GAIN_OF_ONE_STEP = 2.0
# Modes that only fit noise do not lower the error on their own samples by this factor.
_MORE_THAN_NOISE = 3.0
# On clean data, states are needless unless the error falls faster than this power of the order.
_WORTHWHILE_DECAY = 3
# Up to this order, fresh fits at lower orders are affordable.
_SMALL_ORDER = 20
# Twice the order must bring the error down to this fraction, or it is only fitting noise.
_PROGRESS = 0.7
# With several inputs, a start that gives each state a pole of its own is relocated only up to this order.
_RELOCATED_WHOLE = 60
# The most relocations of the Loewner poles, and of a grown set of poles that becomes a start.
_LOEWNER_RELOCATIONS, _FINAL_RELOCATIONS = 15, 10
# Those of a set that will grow further.
_GROWTH_RELOCATIONS = 4
# A start for a single input has a pole to spare for this many states.
_STATES_PER_SPARE_POLE = 8
# The Loewner start takes this many samples, below the scaled frequency that stands for z = −1.
_START_SAMPLES, _HIGHEST_START_FREQUENCY = 300, 1e6
# A set of poles grows by one pair for this many that it has.
_POLES_PER_NEW_PAIR = 6
# Below this held-out error, an interpolant is tried too.
_NOISELESS = 1e-5
# More poles help if they bring the error down to this fraction. Above this error, they are added regardless.
_MORE_POLES_HELP, _NOT_YET_FITTED = 0.95, 0.3
# From this many on, the held-out samples are enough to drop the worst, and to bound the training error.
_ENOUGH_HELD_OUT = 10
# The bisection ends within the order over this. Up to this order, it tries the next lower one too.
_ORDER_RESOLUTION, _NEIGHBOUR_TRIED = 12, 24
# The descent that each order of the bisection gets.
_TRIAL_STEPS, _TRIAL_TOLERANCE = 8, 1e-2
# A squared error that is larger by less than this fraction is as good.
_SMALL_EXCESS = 0.02


@dataclass(frozen=True)
class OrderSearch:
    """Fits that start from a Loewner model, and descend for at most `iterations` steps."""

    iterations: int

    def at_order(self, data: Measurements, order: int) -> ModalModel:
        """The best end of a descent from a Loewner model and from relocated poles."""
        if not order:
            return _static(data)
        starts = [
            data.with_residues(data.pruned(form, order)) for form in progress(_starts(data, order), "starts")
        ]
        highest = max(each.order for each in starts)
        ranked = sorted((each for each in starts if each.order == highest), key=data.error)
        steps = 4 if data.is_costly(order) else self.iterations
        ends = [data.descended(each, steps) for each in ranked[: 2 if data.is_costly(order) else None]]
        return finished(data, min(ends, key=data.error), self.iterations)

    def validated(self, data: Measurements, most: int) -> tuple[ModalModel, float]:
        """The smallest model that about does best on held-out samples, and its error on them."""
        held_out = np.arange(len(data)) % 4 == 2
        training, validation = data[~held_out], data[held_out]
        shared, least = _validated_poles(training, validation, most)
        if shared is None:
            return _static(data), validation.error(_static(training))
        best = training.with_residues(training.pruned(shared.rank_one_terms(2 * most), most))
        # Interpolation finds the exact order of data without noise.
        rank = min(2 * best.order, most)
        if least < _NOISELESS and (form := _loewner_start(training, rank)) is not None:
            pair = sorted([training.with_residues(form), best], key=lambda each: each.order)
            best = pair[0] if _is_worth_its_error(validation, *pair) else min(pair, key=validation.error)
        best = _smallest_as_good(training, validation, best)
        model = finished(data, data.with_residues(best.form), self.iterations, order_is_free=True)
        # Dropping modes seldom finds the best small model of clean data. If cheap, fit afresh.
        is_cheap = model.order <= _SMALL_ORDER and not data.is_costly(model.order)
        if EXACT_FIT < data.error(model) < CLEAN and is_cheap:
            model = self._lowest(data, model, partial(_is_worth_its_error, data))
        return model, max(validation.error(best), validation.error(model))

    def within(self, data: Measurements, tolerance: float, start: ModalModel, most: int) -> ModalModel:
        """The smallest model that meets `tolerance`, searched from `start`; failing that, the best."""
        most = min(most, (len(data) - 1) * data.values.shape[2] // 2)
        best = start
        for _ in range(most.bit_length()):
            if data.error(best) <= tolerance or best.order >= most:
                break
            larger = self.at_order(data, min(max(2 * best.order, 2), most))
            if data.error(larger) > max(_PROGRESS * data.error(best), tolerance):
                break
            best = larger
        if data.error(best) > tolerance:
            return best
        return self._lowest(data, best, lambda smaller, _: data.error(smaller) <= tolerance)

    def _lowest(
        self, data: Measurements, best: ModalModel, will_do: Callable[[ModalModel, ModalModel], bool]
    ) -> ModalModel:
        """Bisect on the order, fitting afresh each time, for the smallest that will do for `best`."""
        too_low = -1
        for _ in progress(range(best.order.bit_length() + 1), "lowering the order"):
            if best.order - too_low <= 1:
                break
            order = (too_low + best.order + 1) // 2
            model = self.at_order(data, order)
            too_low, best = (too_low, model) if will_do(model, best) else (order, best)
        return best


def _static(data: Measurements) -> ModalModel:
    p, m = data.values.shape[1:]
    return data.with_residues(ModalForm(np.zeros(0, complex), np.zeros((0, m)), np.zeros((p, 0))))


def _starts(data: Measurements, order: int) -> Iterator[ModalForm]:
    relocator, m = Relocator(data), data.values.shape[2]
    most = min(order, len(data) - 1)
    if (interpolant := _loewner_start(data, order)) is not None:
        yield interpolant
        if len(interpolant.poles) <= most and (m == 1 or order <= _RELOCATED_WHOLE):
            fit = relocator.relocated(paired(interpolant.poles), _LOEWNER_RELOCATIONS)[0]
            yield fit.rank_one_terms(2 * order + 4)
    # From residues of full rank to residues of rank one, and for a single input a few poles to spare.
    least = min(math.ceil(order / m), most)
    wanted = {
        least,
        min(2 * least if m > 1 else order + 2 + order // _STATES_PER_SPARE_POLE, len(data) - 1),
        most if order <= _RELOCATED_WHOLE else least,
    }
    if not data.is_costly(order):
        wanted |= {min(count, len(data) - 1) for count in (least + 1, least + 2, order + 2, 2 * order)}
    for fit in _growing_pole_sets(relocator, data, sorted(wanted)):
        if len(fit.poles) in wanted:
            yield relocator.relocated(fit.poles, _FINAL_RELOCATIONS)[0].rank_one_terms(2 * order + 4)


def _loewner_start(data: Measurements, order: int) -> ModalForm | None:
    chosen = spread(len(data), max(_START_SAMPLES, 2 * order))
    chosen = chosen[data.omega[chosen] < _HIGHEST_START_FREQUENCY]
    if len(chosen) < 2:
        return None
    m = data.values.shape[2]
    order += m * data.integrators  # the interpolant has those among its poles, and pruning takes them out
    pencil = loewner_pencil(
        Samples(data.omega[chosen], data.values[chosen], 0.0), 2, RANK_TOLERANCE, order + m, 0
    )
    model = slowest_part(pencil, min(pencil.rank, order + m * data.feedthrough), order, 0.0)
    form = modal_form(model.A, model.B, model.C, limit=ROUGH_MODAL_CONDITION) if model.order else None
    return form and form.mirrored()


def _growing_pole_sets(relocator: Relocator, data: Measurements, stops: list[int]) -> Iterator[SharedPoles]:
    """Ever more shared poles, each set grown from the last, passing through every count in `stops`."""
    poles, missed = np.zeros(0, complex), data.weights**2
    for stop in stops:
        while len(poles) < stop:
            count = min(len(poles) + 2 * max(1, round(len(poles) / _POLES_PER_NEW_PAIR)), stop)
            fit, missed = relocator.relocated(relocator.grown(poles, missed, count), _GROWTH_RELOCATIONS)
            poles = fit.poles
            yield fit


def _validated_poles(
    training: Measurements, validation: Measurements, most: int
) -> tuple[SharedPoles | None, float]:
    """The shared poles that do best on the held-out samples, if any beat a constant, and the error there."""
    best: SharedPoles | None = None
    least, idle = _trimmed_error(validation.misses(_static(training))), 0
    highest = min(most, max(2 * len(training) // 3, 1))
    for fit in progress(_growing_pole_sets(Relocator(training), training, [highest]), "orders"):
        error, count = _trimmed_error(fit.misses_on(validation)), len(fit.poles)
        fraction = len(best.poles) / count if best else 0.0
        to_beat = least * fraction**_WORTHWHILE_DECAY if least < CLEAN else least
        idle = 0 if error < _MORE_POLES_HELP * to_beat or least > _NOT_YET_FITTED else idle + 1
        if error < to_beat:
            best, least = fit, error
        if idle >= (2 if training.is_costly(count * training.values.shape[2]) else 3) or least < EXACT_FIT:
            break
    return best, least


def _trimmed_error(misses: Array) -> float:
    """The error without the worst of ten samples or more, so that no single one decides the order."""
    return math.sqrt(np.sort(misses)[: len(misses) - (len(misses) >= _ENOUGH_HELD_OUT)].sum())


def _is_worth_its_error(data: Measurements, smaller: ModalModel, larger: ModalModel) -> bool:
    """Whether both models are clean, and the larger one gains too little for its states."""
    growth = larger.order / max(smaller.order, 1)
    return data.error(smaller) <= max(min(data.error(larger) * growth**_WORTHWHILE_DECAY, CLEAN), EXACT_FIT)


def _smallest_as_good(training: Measurements, validation: Measurements, best: ModalModel) -> ModalModel:
    """Bisect on the order, dropping the modes that only fit noise, or that gain next to nothing."""
    too_low, least = -1, validation.misses(best)
    # The held-out samples may all miss a sharp resonance, so the error on the others is bounded too.
    ceiling = max(
        _MORE_THAN_NOISE * training.error(best),
        EXACT_FIT,
        0.0 if len(validation) >= _ENOUGH_HELD_OUT else math.inf,
    )
    while best.order - too_low > max(1, best.order // _ORDER_RESOLUTION):
        order = (too_low + best.order + 1) // 2
        # Cutting a pair in two would spoil an order that is otherwise enough, so its neighbour gets a try.
        for tried in [order, order - 1] if too_low + 1 < order <= _NEIGHBOUR_TRIED else [order]:
            model = training.with_residues(training.pruned(best.form, tried))
            costly, misses = training.is_costly(tried), validation.misses(model)
            # On a large model, a descent is spent only where it could change the choice.
            if not costly or (
                not _is_as_good(misses, least) and misses.sum() < _GAIN_OF_ONE_STEP * least.sum()
            ):
                model = training.descended(model, 1 if costly else _TRIAL_STEPS, tolerance=_TRIAL_TOLERANCE)
                misses = validation.misses(model)
            if _is_as_good(misses, least) and training.error(model) <= ceiling:
                best, least = model, min(least, misses, key=np.sum)
                break
            if least.sum() < CLEAN**2 and _is_worth_its_error(validation, model, best):
                best, least = model, misses
                break
        else:
            too_low = order
    return best


def _is_as_good(misses: Array, least: Array) -> bool:
    """Whether the excess error is small, or could be chance: within two standard errors, sample by sample."""
    excess = misses - least
    chance = min(2 * float(np.std(excess)) * math.sqrt(len(excess)), least.sum())
    return bool(excess.sum() <= max(chance, _SMALL_EXCESS * least.sum(), EXACT_FIT**2))
