"""The best model that one set of samples gives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia_loewner._loewner._choices._checked_model import has_many_unstable_poles
from tangentia_loewner._loewner._framework import Pencil, loewner_pencil, pencil_shape
from tangentia_loewner._pencil import slowest_part, to_system
from tangentia_loewner._refit import refitted
from tangentia_loewner._samples import Samples

# More directions are added only while the pencil stays this small.
_MOST_AUTOMATIC_ENTRIES = 2400**2
# An error, relative to the peak, that is worth trading for a model without spurious poles.
_HARMLESS = 1e-6
# An error above this on its own samples shows that a model does not interpolate them.
_MISSED = 1e-4
# A fall of the singular values by this factor marks the order of a rational function.
_GAP = 1e-3


@dataclass(frozen=True)
class Interpolant:
    """A model of samples scaled to a peak of 1.

    It is `determined` if their pencil had rank to spare, and `rational` if its singular values end in a gap.
    """

    model: tg.System
    determined: bool
    rational: bool = False


@dataclass(frozen=True, kw_only=True)
class Interpolator:
    """The settings of the Loewner realiser that bear on one set of samples."""

    directions: str
    rank_tolerance: float
    max_order: int
    seed: int

    def interpolate(self, samples: Samples, check: Samples, order: int | None) -> Interpolant:
        """A model of `samples`. Where the rank leaves the order open, the one that is best on `check` too."""
        pencil, count = self._pencil(samples, order)
        if order is not None and order > pencil.size:
            raise InputError(
                f"There are too few points for order {order}: {len(samples)} frequencies give order "
                f"{pencil.size} at most. Give more frequencies, or a lower order."
            )
        determined = pencil.rank < min(pencil.size, self._most(order))
        polynomial = tg.System.static(np.zeros(samples.values.shape[1:]), dt=samples.dt)
        must_interpolate = order is None and not len(check)
        if determined or must_interpolate:
            gap = _order_at_gap(pencil)
            model = _exact(pencil, gap or pencil.rank, samples)
            # Samples that are rough in one region give a pencil of low rank that still misses them.
            determined = determined and _worst(model, samples) < _MISSED
            proper, coefficients = model.split_polynomial()
            fits_order = order is None or proper.order <= order
            if must_interpolate or (determined and fits_order):
                ends_in_gap = (
                    gap
                    or (
                        _GAP * pencil.singular_values > self.rank_tolerance * pencil.singular_values[:1]
                    ).all()
                )
                return Interpolant(model, determined, rational=determined and bool(ends_in_gap))
            if determined:
                polynomial = tg.System.polynomial(coefficients, dt=samples.dt)
        if order is None:
            return Interpolant(_validated(pencil, samples, check), determined)
        if polynomial.order or polynomial.D.any():
            samples = samples.with_values(samples.values - polynomial.evaluate(samples.points))
            pencil = loewner_pencil(samples, count, self.rank_tolerance, self._most(order), self.seed)
        return Interpolant(_truncated(pencil, samples, order) + polynomial, determined)

    def _most(self, order: int | None) -> int:
        return self.max_order if order is None else max(2 * order + 20, min(self.max_order, 400))

    def _pencil(self, samples: Samples, order: int | None) -> tuple[Pencil, int]:
        widest = max(samples.values.shape[1:])
        count = widest if self.directions == "block" else 1
        while True:  # the count doubles up to the number of channels
            pencil = loewner_pencil(samples, count, self.rank_tolerance, self._most(order), self.seed)
            roomy = pencil.size >= 1.5 * max(pencil.rank, order or 0) + 2
            rows, columns = pencil_shape(samples, 2 * count)
            too_large = rows * columns > _MOST_AUTOMATIC_ENTRIES and pencil.size >= (order or 0)
            can_grow = count < widest and (min(rows, columns) > pencil.size or count < 8)
            if self.directions != "auto" or roomy or too_large or not can_grow:
                return pencil, count
            count *= 2


def _worst(model: tg.System, samples: Samples) -> float:
    return float(samples.misfit(model).max())


def _total(model: tg.System, samples: Samples) -> float:
    return float(np.linalg.norm(samples.misfit(model)))


def _order_at_gap(pencil: Pencil) -> int | None:
    """The order at a clear gap in the singular values, if what follows it is only noise."""
    sigma = pencil.singular_values
    gaps = np.flatnonzero((sigma[1:] < _GAP * sigma[:-1]) & (sigma[1:] < 1e-9 * sigma[:1]))
    return int(gaps[-1]) + 1 if len(gaps) and sigma[gaps[-1] + 1] < 100 * sigma[-1] else None


def _exact(pencil: Pencil, states: int, samples: Samples) -> tg.System:
    return _without_guessed_instability(to_system(pencil, states, samples, 1e-8), samples)


def _without_guessed_instability(model: tg.System, samples: Samples) -> tg.System:
    """Mirror the unstable poles beyond the samples into the stable side, unless the samples object.

    Such poles only shape the edge of the band, yet a stabiliser would spread their size all over it.
    """
    edge = 0.9 * samples.omega[-1]

    def guessed(poles: np.ndarray) -> np.ndarray:
        return (poles.real > 0) & (np.abs(poles) > edge)

    if samples.dt or not guessed(model.poles()).any() or has_many_unstable_poles(model, samples):
        return model
    proper, (constant, *higher) = model.split_polynomial()
    growth = tg.System.polynomial([0 * constant, *higher])
    try:
        wrong, kept = proper.split(guessed)
    except NumericalError:
        return model
    mirrored = kept + wrong.with_matrices(-wrong.A, wrong.B, wrong.C)
    rest = samples.with_values(samples.values - growth.evaluate(samples.points))
    allowed = max(3 * _worst(model, samples), _HARMLESS)
    for feedthrough in (True,) if constant.any() else (False, True):
        candidate = refitted(mirrored, rest, feedthrough=feedthrough) + growth
        if _worst(candidate, samples) <= allowed:
            return candidate
    return model


def _truncations(pencil: Pencil, samples: Samples, order: int) -> Iterator[tuple[tg.System, float]]:
    """Models of at most `order` poles, each with a handicap: a feedthrough must earn its place."""
    states = min(order, pencil.rank)
    yield (plain := to_system(pencil, states, samples, 1e-8)), 1.0
    if plain.is_proper():
        yield refitted(plain.split_polynomial()[0], samples, feedthrough=bool(plain.D.any())), 1.0
    for extra in sorted({1, min(samples.values.shape[1:])}):
        try:
            slow = slowest_part(pencil, min(order + extra, pencil.rank), order, samples.dt)
        except NumericalError:
            continue
        yield refitted(slow, samples, feedthrough=True), 1.0 if samples.dt else 2.0


def _truncated(pencil: Pencil, samples: Samples, order: int) -> tg.System:
    return min(_truncations(pencil, samples, order), key=lambda pair: pair[1] * _total(pair[0], samples))[0]


def _validated(pencil: Pencil, samples: Samples, check: Samples) -> tg.System:
    """Noise or too few samples leave no rank to read, so take the lowest order that about does best."""
    sigma = pencil.singular_values
    gaps = np.argsort(sigma[1:] / sigma[:-1])[:2] + 1
    orders = np.unique([*gaps, *np.geomspace(max(pencil.rank / 30, 1), pencil.rank, 9).round().astype(int)])
    models = [to_system(pencil, int(order), samples, 1e-8) for order in orders]

    def error(model: tg.System) -> float:
        return max(_total(model, each) / np.sqrt(len(each)) for each in (samples, check))

    errors = np.array([error(model) for model in models])
    best = int(np.argmax(errors <= 1.5 * errors.min()))
    return min(models[best], _truncated(pencil, samples, int(orders[best])), key=error)
