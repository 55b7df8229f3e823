"""The number of directions and the order that give the best model of one set of samples."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.fitting import refitted
from tangentia.numerics import ALIKE, NEGLIGIBLE_ERROR, POOR_FIT, Array, channel_scales
from tangentia_loewner._framework import loewner_model, loewner_pencil, projected_pencil
from tangentia_loewner._loewner._checked_model import has_many_unstable_poles
from tangentia_loewner._pencil import (
    RANK_TOLERANCE,
    Pencil,
    has_rank_above,
    pencil_shape,
    slowest_part,
    to_system,
)
from tangentia_loewner._samples import Samples

MAX_ORDER = 1000
# More directions are added only while the pencil stays this small.
_MOST_AUTOMATIC_ENTRIES = 2400**2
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
# Truncation does not minimise the error, so at the true order it may be this many times the least.
_TRUNCATION_COST = 10.0
# An RMS error at which the largest, some ten times more, is still no poor fit.
_FINE = POOR_FIT / 10
# A pole above this fraction of the highest frequency is beyond the samples.
_BAND_EDGE = 0.9


@dataclass(frozen=True)
class Interpolant:
    """A model of samples.

    It is `determined` if their pencil had rank to spare, and `rational` if its singular values end in a gap.
    It `is_cut` if states that only followed noise were left out.
    """

    model: tg.System
    determined: bool
    rational: bool = False
    is_cut: bool = False
    rank: int = MAX_ORDER


@dataclass(frozen=True)
class Interpolator:
    """The settings of the Loewner realiser that bear on one set of samples."""

    directions: str = "auto"
    rank_tolerance: float = RANK_TOLERANCE
    max_order: int = MAX_ORDER
    seed: int = 0

    def interpolate(self, used: Samples, check: Samples, order: int | None) -> Interpolant:
        """A model of `used`. Where the rank leaves the order open, the one that is best on `check` too."""
        outputs, inputs = channel_scales(np.abs((used + check).values).max(axis=0))
        scale = outputs[:, None] * inputs
        samples, check = (each.with_values(each.values * scale) for each in (used, check))
        pencil, count = self._pencil(samples, order)
        if order is not None and order > pencil.size:
            raise InputError(
                f"There are too few points for order {order}: {len(samples)} frequencies give order "
                f"{pencil.size} at most. Give more frequencies, or a lower order."
            )
        determined = pencil.rank < min(pencil.size, self._highest_rank(order))
        polynomial = tg.System.static(np.zeros(samples.values.shape[1:]), dt=samples.dt)
        if determined or order is None:
            states, model = self._above_the_noise(pencil, count, samples, check, is_determined=determined)
            is_cut, found = states < pencil.rank, _unscaled(model, outputs, inputs)
            # Samples that are rough in one region give a pencil of low rank that still misses them.
            determined = (determined or is_cut) and bool((scale * used.misfit(found)).max() < _MISSED)
            # A model that looks ahead in time is of no use as an approximation.
            determined &= not (is_cut and samples.dt) or model.is_proper()
            proper, coefficients = model.split_polynomial()
            if order is None or (determined and proper.order <= order):
                sigma = np.append(pencil.singular_values, self.rank_tolerance * pencil.singular_values[:1])
                is_rational = determined and (not states or sigma[states] < _GAP * sigma[states - 1])
                return Interpolant(found, determined, bool(is_rational), is_cut, pencil.rank)
            if determined:
                polynomial = tg.System.polynomial(coefficients, dt=samples.dt)
        if polynomial.order or polynomial.D.any():
            samples = samples.with_values(samples.values - polynomial.evaluate(samples.points))
            pencil = loewner_pencil(samples, count, self.rank_tolerance, self._highest_rank(order), self.seed)
        model = _truncated(pencil, samples, order or 0) + polynomial
        return Interpolant(_unscaled(model, outputs, inputs), determined)

    def _above_the_noise(
        self, pencil: Pencil, count: int, samples: Samples, check: Samples, *, is_determined: bool
    ) -> tuple[int, tg.System]:
        """How many of the pencil's states follow more than noise, and their model."""
        if is_determined and (whole := _exact(pencil, rank := self._clear_rank(pencil), samples)).is_stable():
            return rank, whole
        if len(check):
            states = _validated_order(pencil, samples, check)[0]
        else:
            # Samples are held out for this choice alone. If the others are then too few, all are
            # interpolated.
            held_out = np.arange(len(samples)) % 4 == 2
            states, error = pencil.rank, math.inf
            if held_out.sum() > 1:
                trial = loewner_pencil(
                    samples[~held_out], count, self.rank_tolerance, self.max_order, self.seed
                )
                states, error = _validated_order(trial, samples[~held_out], samples[held_out])
            if 2 * states > pencil.size or error > (
                NEGLIGIBLE_ERROR if _has_rank_to_spare(pencil, 0) else _FINE
            ):
                states = pencil.rank
        model = _exact(pencil, states := min(states, pencil.rank), samples)
        return states, _with_fitted_residues(model, samples + check) if states < pencil.rank else model

    def _clear_rank(self, pencil: Pencil) -> int:
        """The rank, without singular values that follow a gap and only hover at the tolerance."""
        sigma = pencil.singular_values[: pencil.rank]
        clear = int((sigma > _TRUNCATION_COST * self.rank_tolerance * sigma[:1]).sum())
        return clear if 0 < clear < len(sigma) and sigma[clear] < _GAP * sigma[clear - 1] else pencil.rank

    def _highest_rank(self, order: int | None) -> int:
        return (
            self.max_order
            if order is None
            else max(2 * order + _SPARE_RANK, min(self.max_order, _RANK_SOUGHT))
        )

    def _pencil(self, samples: Samples, order: int | None) -> tuple[Pencil, int]:
        widest, most = max(samples.values.shape[1:]), self._highest_rank(order)
        count = widest if self.directions == "block" else 1
        while True:  # the count doubles up to the number of channels
            model, (rows, columns) = (
                loewner_model(samples, count, self.seed),
                pencil_shape(samples, 2 * count),
            )
            size = min(model.shift_E_minus_A.shape)
            too_large = rows * columns > _MOST_AUTOMATIC_ENTRIES and size >= (order or 0)
            can_grow = count < widest and (min(rows, columns) > size or count < _FEW_DIRECTIONS)
            is_last, readable = self.directions != "auto" or too_large or not can_grow, _readable_rank(size)
            if (
                is_last
                or readable >= most
                or not has_rank_above(model.shift_E_minus_A, readable, self.rank_tolerance)
            ):
                pencil = projected_pencil(model, self.rank_tolerance, most)
                if is_last or _has_rank_to_spare(pencil, order or 0):
                    return pencil, count
            count *= 2


def _unscaled(model: tg.System, outputs: Array, inputs: Array) -> tg.System:
    D = model.D / (outputs[:, None] * inputs)
    return model.with_matrices(model.A, model.B / inputs, model.C / outputs[:, None], D, model.E)


def _readable_rank(size: int) -> int:
    return max(math.floor((size - 2) / _SPARE_SIZE), 0)


def _has_rank_to_spare(pencil: Pencil, order: int) -> bool:
    return pencil.size >= _SPARE_SIZE * max(pencil.rank, order) + 2


def _largest_error(model: tg.System, samples: Samples) -> float:
    return float(samples.misfit(model).max())


def _total_error(model: tg.System, samples: Samples) -> float:
    return float(np.linalg.norm(samples.misfit(model)))


def _validated_order(pencil: Pencil, samples: Samples, check: Samples) -> tuple[int, float]:
    """The lowest order that follows the held-out samples about as well as any, and its RMS error."""

    @cache
    def error(states: int) -> float:
        model = to_system(pencil, states, samples)
        return max(_total_error(model, each) / np.sqrt(len(each)) for each in (samples, check))

    sigma, tried = pencil.singular_values, [0]
    steepest = np.argsort(sigma[1:] / sigma[:-1])[:2] + 1
    doubling = np.minimum(2 ** np.arange(pencil.rank.bit_length() + 1), pencil.rank)
    for states in np.union1d(steepest, doubling).tolist():
        tried.append(states)
        # A good model that four times the states do not improve on has reached the noise.
        if any(4 * each <= states and error(each) < min(ALIKE * error(states), _FINE) for each in tried[1:]):
            break
    least = min(map(error, tried[1:]))
    allowed = max(min(_TRUNCATION_COST * least, _FINE), ALIKE * least)
    too_low, enough = next(pair for pair in pairwise(tried) if error(pair[1]) <= allowed)
    states = bisect_left(
        range(enough), True, min(too_low + 1, enough), key=lambda each: error(each) <= allowed
    )
    return states, error(states)


def _with_fitted_residues(model: tg.System, samples: Samples) -> tg.System:
    """A truncation is off by the same amount everywhere, which swamps a roll-off. Least squares is not."""
    if not model.is_proper():
        return model
    proper, has_feedthrough = model.split_polynomial()[0], bool(model.D.any())
    plain = refitted(proper, samples, feedthrough=has_feedthrough)
    weighted = refitted(proper, samples, feedthrough=has_feedthrough, weights=1 / samples.noise(plain))
    least = min(_largest_error(each, samples) for each in (plain, model))
    fits = (each for each in (weighted, plain) if _largest_error(each, samples) <= ALIKE * least)
    return next(fits, model)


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
    allowed = max(_MIRRORING_COST * _largest_error(model, samples), NEGLIGIBLE_ERROR)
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
