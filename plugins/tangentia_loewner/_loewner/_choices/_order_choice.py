"""The number of directions and the order that give the best model of one set of samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia_loewner._loewner._choices._checked_model import has_many_unstable_poles
from tangentia_loewner._pencil import (
    RANK_TOLERANCE,
    Pencil,
    PencilBuilder,
    pencil_shape,
    slowest_part,
    to_system,
)
from tangentia_loewner._refit import refitted
from tangentia_loewner._samples import Samples

MAX_ORDER = 1000
# More directions are added only while the pencil stays this small.
_MOST_AUTOMATIC_ENTRIES = 2400**2
# An error, relative to the peak, that is worth trading for a model without spurious poles.
_HARMLESS_ERROR = 1e-6
# An error above this on its own samples shows that a model does not interpolate them.
_MISSED = 1e-4
# A fall of the singular values by this factor marks the order of a rational function.
_GAP = 1e-3
# A continuous model gets a feedthrough only if that lowers its error by this factor.
_FEEDTHROUGH_PENALTY = 2.0
# Mirroring the unstable poles beyond the samples may raise the error by this factor.
_MIRRORING_COST = 3
# At a given order, the SVD goes this far past twice the order, and at least to this rank.
_SPARE_RANK, _RANK_SOUGHT = 20, 400
# The rank can be read from a pencil that is this many times its size.
_SPARE_SIZE = 1.5
# Below this many, directions are added even if only the longer side of the pencil grows.
_FEW_DIRECTIONS = 8
# What follows a gap is noise if it is below this share of the largest value, and level within this factor.
_NOISE_LEVEL, _NOISE_SPREAD = 1e-9, 100
# So is what follows a cliff, if it takes up this share of the pencil. It has no fall by the second factor.
_NOISE_FILLS, _STEP = 0.25, 0.1
# Where noise begins without a gap, leaving it out may raise the error by this factor. The singular values are
# cut at these multiples of that error.
_NOISE_COST, _NOISE_CUTS = 10.0, 10.0 ** np.arange(-3, 1, 0.5)
# A pole above this share of the highest frequency is beyond the samples.
_BAND_EDGE = 0.9
# Without a rank to read, this many orders are tried, down to the rank over this. The lowest wins whose error
# is within this factor of the least.
_ORDERS_TRIED, _ORDER_SPAN, _ABOUT_AS_GOOD = 9, 30, 1.5


@dataclass(frozen=True)
class Interpolant:
    """A model of samples scaled to a peak of 1.

    It is `determined` if their pencil had rank to spare, and `rational` if its singular values end in a gap.
    It `is_cut` if states that only followed noise were left out.
    """

    model: tg.System
    determined: bool
    rational: bool = False
    is_cut: bool = False


@dataclass(frozen=True)
class Interpolator:
    """The settings of the Loewner realiser that bear on one set of samples."""

    pencil_of: PencilBuilder
    directions: str = "auto"
    rank_tolerance: float = RANK_TOLERANCE
    max_order: int = MAX_ORDER
    seed: int = 0

    def interpolate(self, samples: Samples, check: Samples, order: int | None) -> Interpolant:
        """A model of `samples`. Where the rank leaves the order open, the one that is best on `check` too."""
        pencil, count = self._pencil(samples, order)
        if order is not None and order > pencil.size:
            raise InputError(
                f"There are too few points for order {order}: {len(samples)} frequencies give order "
                f"{pencil.size} at most. Give more frequencies, or a lower order."
            )
        determined = pencil.rank < min(pencil.size, self._highest_rank(order))
        polynomial = tg.System.static(np.zeros(samples.values.shape[1:]), dt=samples.dt)
        must_interpolate = order is None and not len(check)
        if determined or must_interpolate:
            gap = _order_at_gap(pencil) or (_order_at_cliff(pencil) if must_interpolate else None)
            determined = determined or bool(gap)
            model = whole = _exact(pencil, gap or pencil.rank, samples)
            if order is None and len(check) and not gap and not model.is_stable():
                model = _above_the_noise(pencil, whole, samples, check)
            # Samples that are rough in one region give a pencil of low rank that still misses them.
            determined = determined and _largest_error(model, samples) < _MISSED
            proper, coefficients = model.split_polynomial()
            fits_order = order is None or proper.order <= order
            if must_interpolate or (determined and fits_order):
                ends_in_gap = (
                    gap
                    or (
                        _GAP * pencil.singular_values > self.rank_tolerance * pencil.singular_values[:1]
                    ).all()
                )
                return Interpolant(model, determined, determined and bool(ends_in_gap), model is not whole)
            if determined:
                polynomial = tg.System.polynomial(coefficients, dt=samples.dt)
        if order is None:
            return Interpolant(_validated(pencil, samples, check), determined)
        if polynomial.order or polynomial.D.any():
            samples = samples.with_values(samples.values - polynomial.evaluate(samples.points))
            pencil = self.pencil_of(samples, count, self.rank_tolerance, self._highest_rank(order), self.seed)
        return Interpolant(_truncated(pencil, samples, order) + polynomial, determined)

    def _highest_rank(self, order: int | None) -> int:
        return (
            self.max_order
            if order is None
            else max(2 * order + _SPARE_RANK, min(self.max_order, _RANK_SOUGHT))
        )

    def _pencil(self, samples: Samples, order: int | None) -> tuple[Pencil, int]:
        widest = max(samples.values.shape[1:])
        count = widest if self.directions == "block" else 1
        while True:  # the count doubles up to the number of channels
            pencil = self.pencil_of(samples, count, self.rank_tolerance, self._highest_rank(order), self.seed)
            has_rank_to_spare = pencil.size >= _SPARE_SIZE * max(pencil.rank, order or 0) + 2
            rows, columns = pencil_shape(samples, 2 * count)
            too_large = rows * columns > _MOST_AUTOMATIC_ENTRIES and pencil.size >= (order or 0)
            can_grow = count < widest and (min(rows, columns) > pencil.size or count < _FEW_DIRECTIONS)
            if self.directions != "auto" or has_rank_to_spare or too_large or not can_grow:
                return pencil, count
            count *= 2


def _largest_error(model: tg.System, samples: Samples) -> float:
    return float(samples.misfit(model).max())


def _total_error(model: tg.System, samples: Samples) -> float:
    return float(np.linalg.norm(samples.misfit(model)))


def _order_at_gap(pencil: Pencil) -> int | None:
    """The order at a clear gap in the singular values, if what follows it is only noise."""
    sigma = pencil.singular_values
    gaps = np.flatnonzero((sigma[1:] < _GAP * sigma[:-1]) & (sigma[1:] < _NOISE_LEVEL * sigma[:1]))
    return int(gaps[-1]) + 1 if len(gaps) and sigma[gaps[-1] + 1] < _NOISE_SPREAD * sigma[-1] else None


def _order_at_cliff(pencil: Pencil) -> int | None:
    """The order before a tail that fills the pencil, as a table's last digits do and faint modes do not."""
    sigma = pencil.singular_values
    falls = sigma[1:] / sigma[:-1]
    cliffs = np.flatnonzero((falls < _GAP**2) & (sigma[1:] < _HARMLESS_ERROR * sigma[:1]))
    if not len(cliffs) or pencil.rank - cliffs[-1] <= _NOISE_FILLS * pencil.size:
        return None
    # Faint modes may stand on a step at the cliff's foot.
    return int(np.flatnonzero(falls[: (cliffs[-1] + pencil.rank) // 2] < _STEP)[-1]) + 1


def _above_the_noise(pencil: Pencil, whole: tg.System, samples: Samples, check: Samples) -> tg.System:
    """The smallest model that is about as close as `whole` is between its samples, if it is less unstable."""
    allowed = min(_NOISE_COST * _largest_error(whole, check), _HARMLESS_ERROR)
    shares = pencil.singular_values / pencil.singular_values[0]
    for order in np.unique([np.count_nonzero(shares > cut * allowed) for cut in _NOISE_CUTS]):
        if order >= pencil.rank:
            break
        model = _exact(pencil, int(order), samples)
        if _largest_error(model, samples + check) <= allowed:
            return model if (model.pole_sides() > 0).sum() < (whole.pole_sides() > 0).sum() else whole
    return whole


def _exact(pencil: Pencil, states: int, samples: Samples) -> tg.System:
    return _without_instability_beyond_samples(to_system(pencil, states, samples), samples)


def _without_instability_beyond_samples(model: tg.System, samples: Samples) -> tg.System:
    """Mirror the unstable poles beyond the samples into the stable side, if the samples allow it.

    Such poles only shape the edge of the band, yet a stabiliser would spread their size all over it.
    """
    edge = _BAND_EDGE * samples.omega[-1]

    def is_unstable_beyond(poles: np.ndarray) -> np.ndarray:
        return (poles.real > 0) & (np.abs(poles) > edge)

    if samples.dt or not is_unstable_beyond(model.poles()).any() or has_many_unstable_poles(model, samples):
        return model
    proper, (constant, *higher) = model.split_polynomial()
    growth = tg.System.polynomial([0 * constant, *higher])
    try:
        wrong, kept = proper.split(is_unstable_beyond)
    except NumericalError:
        return model
    mirrored = kept + wrong.with_matrices(-wrong.A, wrong.B, wrong.C)
    rest = samples.with_values(samples.values - growth.evaluate(samples.points))
    allowed = max(_MIRRORING_COST * _largest_error(model, samples), _HARMLESS_ERROR)
    for feedthrough in (True,) if constant.any() else (False, True):
        candidate = refitted(mirrored, rest, feedthrough=feedthrough) + growth
        if _largest_error(candidate, samples) <= allowed:
            return candidate
    return model


def _truncations(pencil: Pencil, samples: Samples, order: int) -> Iterator[tuple[tg.System, float]]:
    """Models of at most `order` poles, each with a factor on its error, which counts against a D."""
    states = min(order, pencil.rank)
    yield (plain := to_system(pencil, states, samples)), 1.0
    if plain.is_proper():
        yield refitted(plain.split_polynomial()[0], samples, feedthrough=bool(plain.D.any())), 1.0
    for extra in sorted({1, min(samples.values.shape[1:])}):
        try:
            slow = slowest_part(pencil, min(order + extra, pencil.rank), order, samples.dt)
        except NumericalError:
            continue
        yield refitted(slow, samples, feedthrough=True), 1.0 if samples.dt else _FEEDTHROUGH_PENALTY


def _truncated(pencil: Pencil, samples: Samples, order: int) -> tg.System:
    return min(
        _truncations(pencil, samples, order), key=lambda pair: pair[1] * _total_error(pair[0], samples)
    )[0]


def _validated(pencil: Pencil, samples: Samples, check: Samples) -> tg.System:
    """Noise or too few samples leave no rank to read, so take the lowest order that about does best."""
    sigma = pencil.singular_values
    gaps = np.argsort(sigma[1:] / sigma[:-1])[:2] + 1
    orders = np.unique(
        [
            *gaps,
            *np.geomspace(max(pencil.rank / _ORDER_SPAN, 1), pencil.rank, _ORDERS_TRIED).round().astype(int),
        ]
    )
    models = [to_system(pencil, int(order), samples) for order in orders]

    def error(model: tg.System) -> float:
        return max(_total_error(model, each) / np.sqrt(len(each)) for each in (samples, check))

    errors = np.array([error(model) for model in models])
    best = int(np.argmax(errors <= _ABOUT_AS_GOOD * errors.min()))
    return min(models[best], _truncated(pencil, samples, int(orders[best])), key=error)
