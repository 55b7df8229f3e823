"""Finding the faulty samples of a table, so that none of them becomes an undamped mode.

A sample is faulty if a model fitted without it follows its neighbours and misses it by far more than their
scatter. A resonance, however sharp, is told apart by its flanks, which the neighbours show. A fault in one
channel takes the whole frequency out, and the reported error does not count it.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

import tangentia as tg
from tangentia.numerics import (
    EXACT_FIT,
    ROUGH_MODAL_CONDITION,
    Array,
    channel_scales,
    modal_form,
    noise_levels,
)
from tangentia_loewner._samples import Samples, natural_frequencies
from tangentia_loewner._screening._spikes import (
    CERTAIN,
    spike_heights,
    windows,
)

# Among fewer samples, none can be told from its neighbours.
_FEWEST_SAMPLES = 12
_MOST_ROUNDS = 5
# Residuals count as noise if that makes up this fraction of them.
_MOSTLY_NOISE = 0.8
# Otherwise they are weak modes that the model lacks, whose tips pass for spikes up to this height.
_CERTAIN_AMID_MODES = 60.0
# Not so a sample with this fraction of the squared error or, once left out, more than all the others.
_DOMINANT = 0.1
# A fit bends towards such a sample, so a lower height is enough to try a fit without it.
_SUSPECT = 3.5
# So is a pole this close to a sample, which is where a fit puts the mode that it spends on a faulty one.
_ON_POLE_IN_GAPS = 0.01
# A narrow mode is real if it lowers the squared error of the other samples by this many variances.
_SUPPORTED = 30.0
# Residuals prove nothing where a model has more than this many unknowns for each value.
_SATURATED = 0.6
_MOST_NAMED = 10
# No pole counts as nearer to a sample than this fraction of the gap to the next.
_NEAREST_POLE = 1e-8
# An interpolant puts a pole right on a faulty sample, so it is evaluated this fraction of a gap away.
_BESIDE_SAMPLE = 1e-13


class Fitted(Protocol):
    @property
    def system(self) -> tg.System: ...

    @property
    def error(self) -> float: ...


F = TypeVar("F", bound=Fitted)


def fit_without_outliers(
    samples: Samples, fit: Callable[[Array], F], judge: Callable[[Array], F] | None = None
) -> tuple[F, Array]:
    """What `fit` makes of a mask of the sound samples, and the frequencies of the others.

    A model that is held to an order, or that neglects a channel, misses sound samples too. For such a `fit`,
    give a free one as `judge`.
    """
    if len(samples) < _FEWEST_SAMPLES:
        return fit(np.ones(len(samples), bool)), samples.omega[:0]
    left_out, cleared, first = _gross_faults(samples), np.zeros(len(samples), bool), None
    if judge and not left_out.any():
        first = fit(~left_out)
        if not _suspects(samples, first, left_out, cleared).any():
            return first, samples.omega[:0]
    for remaining in reversed(range(_MOST_ROUNDS)):
        found = (judge or fit)(~left_out)
        suspects = _suspects(samples, found, left_out, cleared)
        if is_settled := (suspects == left_out).all():
            break
        cleared, left_out = cleared | (left_out & ~suspects), suspects if remaining else suspects & left_out
    if judge or not is_settled:
        found = first if first and not left_out.any() else fit(~left_out)
    return found, samples.omega[left_out]


def outlier_cautions(outliers: Array) -> tuple[str, ...]:
    if not len(outliers):
        return ()
    listed = ", ".join(f"{each:.6g}" for each in outliers[:_MOST_NAMED])
    more = " and more (see report.outliers)" if len(outliers) > _MOST_NAMED else ""
    counted = "1 outlier" if len(outliers) == 1 else f"{len(outliers)} outliers"
    return (
        f"Left out {counted}, at {listed} rad/s{more}: the samples on either side show no trace of such a "
        "value. If a resonance is that sharp, sample it more finely, or set keep_outliers=True.",
    )


def _scaled(values: Array, sound: Array) -> Array:
    """A column for each channel, in units where the peaks of the `sound` values are about 1."""
    outputs, inputs = channel_scales(np.abs(sound).max(axis=0))
    return (values * (outputs[:, None] * inputs)).reshape(len(values), -1)


def _gross_faults(samples: Samples) -> Array:
    """Mask of the spikes that show without a model. Left in, they would wreck the first fit."""
    values, least = _scaled(samples.values, samples.values), np.full(len(samples), _CERTAIN_AMID_MODES)
    return spike_heights(samples.omega, values, np.ones(values.shape), least) > 0


def _suspects(samples: Samples, fitted: Fitted, left_out: Array, cleared: Array) -> Array:
    """Mask of the samples that stand out from what the model leaves. It was fitted without `left_out`."""
    model = fitted.system
    gaps, poles = np.abs(np.gradient(samples.points)), model.poles()
    distances = np.abs(samples.points[:, None] - poles[poles.imag >= 0]).min(axis=1, initial=np.inf) / gaps
    is_on_pole = ~left_out & ~cleared & (distances < _ON_POLE_IN_GAPS)
    if fitted.error < EXACT_FIT and not (left_out | cleared).any():
        return is_on_pole  # no other way is left to pass through a faulty sample
    residuals = _residuals(samples, model, left_out)
    squares = (np.abs(residuals) ** 2).sum(axis=1)
    is_dominant = squares > np.where(left_out, 1.0, _DOMINANT) * squares[~left_out].sum()
    is_noise = np.median(noise_levels(samples.omega, residuals) - _MOSTLY_NOISE * np.abs(residuals)) > 0
    least = np.where(is_noise | is_dominant, CERTAIN, _CERTAIN_AMID_MODES)
    least[is_dominant & ~left_out & ~cleared] = _SUSPECT
    # The flanks of a sharp resonance predict its tip only roughly.
    least[left_out] /= np.clip(distances[left_out], _NEAREST_POLE, 1.0) ** 2
    least[_is_saturated(samples, model)] = np.inf
    gains = np.abs(_scaled(samples.values, samples.values[~left_out]) - residuals)
    return is_on_pole | (spike_heights(samples.omega, residuals, gains, least) > 0)


def _is_saturated(samples: Samples, model: tg.System) -> Array:
    """Mask of the samples around which the model has so many poles that it could follow anything."""
    rows = windows(np.arange(len(samples)), len(samples))
    poles = np.bincount(_nearest_samples(samples, model.poles()), minlength=len(samples))[rows].sum(axis=1)
    return poles * sum(model.shape) / 2 > _SATURATED * rows.shape[1] * np.prod(model.shape)


def _nearest_samples(samples: Samples, poles: Array) -> Array:
    """The position of the sample at each pole's natural frequency."""
    return np.searchsorted(
        (samples.omega[1:] + samples.omega[:-1]) / 2, natural_frequencies(poles, samples.dt)
    )


def _residuals(samples: Samples, model: tg.System, left_out: Array) -> Array:
    """What the model leaves of the scaled samples, without the modes that serve one sample alone."""
    gaps, sound = np.abs(np.gradient(samples.points)), samples.values[~left_out]
    points = samples.points + _BESIDE_SAMPLE * gaps
    residuals = _scaled(samples.values - model.evaluate(points), sound)
    proper = model.split_polynomial()[0]
    form = modal_form(proper.A, proper.B, proper.C, limit=ROUGH_MODAL_CONDITION) if proper.order else None
    if form is None:
        return residuals
    poles, B, C = form
    nearest, residues = _nearest_samples(samples, poles), _scaled(C.T[:, :, None] * B[:, None, :], sound)
    is_narrow = np.abs(poles.real + 1j * np.abs(poles.imag) - points[nearest]) < gaps[nearest] / 2
    centres, idle = np.unique(nearest[is_narrow]), np.zeros(len(poles), bool)
    for centre, rows in zip(centres, windows(centres, len(samples)), strict=True):
        modes, others = is_narrow & (nearest == centre), rows[(rows != centre) & ~left_out[rows]]
        flanks = 1 / (points[others, None] - poles[modes]) @ residues[modes]
        squares = np.abs(residuals[others]) ** 2
        gains = (np.abs(residuals[others] + flanks) ** 2 - squares).sum(axis=0)
        if (gains < _SUPPORTED * (squares.mean(axis=0) + EXACT_FIT**2)).all():
            idle |= modes
    return residuals + 1 / (points[:, None] - poles[idle]) @ residues[idle]
