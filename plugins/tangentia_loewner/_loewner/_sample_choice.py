"""Which samples to interpolate, and which to check on."""

from dataclasses import dataclass, replace

import numpy as np

import tangentia as tg
from tangentia.fitting import leaves_only_noise
from tangentia.measures import OverOutputPeaks
from tangentia.numerics import ALIKE, NEGLIGIBLE_ERROR, POOR_FIT, SAME, Array
from tangentia.plugin import check_band, progress
from tangentia_loewner._loewner._checked_model import (
    CheckedModel,
    notes_on,
    spurious_pole_cautions,
    unsettled_order,
    with_marginal_poles,
)
from tangentia_loewner._loewner._order_choice import MAX_ORDER, Interpolator
from tangentia_loewner._loewner._roll_off import with_roll_off
from tangentia_loewner._samples import Samples, hidden_resonances, midpoints, require_samples, spread
from tangentia_loewner._screening._outliers import fit_without_outliers, outlier_cautions
from tangentia_loewner._stable_fit._fitter import FEWEST_TO_VALIDATE, Fitter

# A shorter table is interpolated whole. From a longer one, every tenth sample is held out.
_SHORTEST_TO_HOLD_OUT, _HELD_OUT = 40, slice(5, -1, 10)
# The cost grows with the square of the samples, so no more are used until the others show a need.
_FIRST_SAMPLES = 1000
# The most times that the samples of a function are added to.
_MOST_ROUNDS = 10
# Above this order, an interpolant full of spurious poles is not worth building again for a few more samples.
_COSTLY_ORDER = 250
MAX_FREQUENCIES = 3000
# A function is first sampled to this tolerance of `tg.sample`, and this many of the samples are used.
_FIRST_GRID_TOLERANCE, _FIRST_ADAPTIVE_SAMPLES = 0.3, 400
# At a given order, samples are held out only if there are this many for each state.
_SAMPLES_PER_STATE = 1.25
# With this fraction of the samples interpolated, the others can add little.
_NEARLY_ALL = 0.8
# A check joins the interpolated samples if its error is above this fraction of the tolerance.
_FAILED_CHECK = 0.01
# An order that grew by this factor in the last round shows that new dynamics are still being found.
_STILL_GROWING = 1.1
# An interpolant with a larger error than this may be following noise.
_MAY_BE_NOISE = 1e-8
# An unstable part is an artefact if a stable model follows the samples to this fraction of its size.
_ARTEFACT = 0.1
# Short of that, losing spurious poles is worth this many times their size, as long as the error stays slight.
_ERROR_PER_SPURIOUS_PART, _SLIGHT_ERROR = 30.0, 1e-3


@dataclass(frozen=True)
class SampleChoice:
    """The search for the samples to interpolate. Its fields are options of the realiser "loewner"."""

    interpolator: Interpolator
    band: tuple[float, float] | None = None
    tolerance: float | None = None
    max_frequencies: int = MAX_FREQUENCIES
    keep_outliers: bool = False

    @property
    def _goal(self) -> float:
        return NEGLIGIBLE_ERROR if self.tolerance is None else self.tolerance

    def realise(
        self, source: tg.FrequencyDataSource, frequencies: Array | None, order: int | None
    ) -> tg.Result:
        """Interpolate as many samples as it takes, and report the error on those and on others."""
        adaptive = frequencies is None and not isinstance(source, tg.FrequencyData)
        if frequencies is None:
            table = tg.sample(source, self.band, tolerance=_FIRST_GRID_TOLERANCE)
            samples = Samples(table.omega, table.values, table.dt)
        else:
            low, high = check_band(self.band, source.dt)
            samples = Samples.of(
                source, frequencies[(frequencies >= low) & (frequencies <= high * (1 + SAME))]
            )
        require_samples(len(samples))
        outliers = samples.omega[:0]
        if adaptive:
            fit = self._from_adaptive_samples(source, samples, order)
        elif isinstance(source, tg.FrequencyData) and not self.keep_outliers:
            fit, outliers = self._from_table(samples, _unseen(source, samples), order)
        else:
            fit = self._from_given_samples(samples, _unseen(source, samples), order)
        if not adaptive and order is None:
            fit = self._with_roll_off(fit)
        fit = with_marginal_poles(fit)
        shortfall = self._shortfall(fit, order, adaptive=adaptive)
        report = tg.RealisationReport(
            error=fit.error,
            measure=OverOutputPeaks(is_banded=self.band is not None),
            band=samples.band,
            samples=len(fit.used),
            held_out=len(fit.check),
            outliers=tuple(outliers.tolist()),
            converged=not shortfall,
            notes=shortfall + notes_on(fit, order),
            weak_spots=() if shortfall else unsettled_order(fit, order),
            cautions=outlier_cautions(outliers) + spurious_pole_cautions(fit, order),
        )
        return tg.Result(fit.system, report)

    def _from_adaptive_samples(
        self, source: tg.FrequencyDataSource, samples: Samples, order: int | None
    ) -> CheckedModel:
        """Interpolate, check between the samples, and add the checks that failed."""
        count = min(max(_FIRST_ADAPTIVE_SAMPLES, 2 * (order or 0)), self.max_frequencies)
        used = samples[spread(len(samples), count)]
        for _ in range(_MOST_ROUNDS):
            if len(used) >= 2 * (order or 0):
                break
            used += Samples.of(source, midpoints(used.omega))
        fits: list[CheckedModel] = []
        for _ in progress(range(_MOST_ROUNDS), "sampling"):
            check = Samples.of(source, midpoints(used.omega)) + samples[~np.isin(samples.omega, used.omega)]
            fits.append(fit := _checked_at_resonances(self._interpolated(used, check, order), source))
            if fit.error <= self._goal or _has_stalled(fits, order) or len(used) >= self.max_frequencies:
                break
            used += self._worst_checks(fit)
        fit = min(fits[-2:], key=lambda each: each.error)
        if order is not None or not is_doubtful(fit, self._goal):
            return fit
        used = fit.used + fit.check
        used = used[spread(len(used), self.max_frequencies)]
        better = self._better(fit, used, Samples.of(source, midpoints(used.omega)))
        return _checked_at_resonances(better, source)

    def _from_table(self, samples: Samples, unseen: Samples, order: int | None) -> tuple[CheckedModel, Array]:
        """The fit, and the frequencies of the outliers. The samples that only check may be outliers too."""
        table = samples + unseen
        is_given = np.isin(table.omega, samples.omega)

        def fit(kept: Array) -> CheckedModel:
            return self._from_given_samples(table[kept & is_given], table[kept & ~is_given], order)

        def judge(kept: Array) -> CheckedModel:
            free = Interpolator(seed=self.interpolator.seed)
            return SampleChoice(free)._from_given_samples(table[kept], table[:0], None)

        is_free = order is None and not len(unseen) and self.interpolator.max_order >= MAX_ORDER
        return fit_without_outliers(table, fit, None if is_free else judge)

    def _from_given_samples(self, samples: Samples, unseen: Samples, order: int | None) -> CheckedModel:
        chosen = np.zeros(len(samples), bool)
        chosen[spread(len(samples), min(max(_FIRST_SAMPLES, 3 * (order or 0)), self.max_frequencies))] = True
        if (
            chosen.all()
            and not len(unseen)
            and len(samples) >= max(_SHORTEST_TO_HOLD_OUT, _SAMPLES_PER_STATE * (order or 0))
        ):
            chosen[_HELD_OUT] = False
        fit = self._interpolated(samples[chosen], samples[~chosen] + unseen, order)
        if order is not None:
            # Far below the interpolating order no sample is interpolated, so none needs holding out.
            truncated = fit.error > self._goal and 2 * order <= len(samples) <= _FIRST_SAMPLES
            return self._interpolated(samples, unseen, order) if truncated and not chosen.all() else fit
        fit = self._with_missed_samples(fit, samples, unseen)
        return self._better(fit, fit.used, fit.check) if is_doubtful(fit, self._goal) else fit

    def _with_roll_off(self, fit: CheckedModel) -> CheckedModel:
        """One noisy channel, fitted again by each sample's precision. The outliers must be gone by now."""
        interpolant, samples = fit.replaced or fit, fit.used + fit.check
        start = interpolant.system
        if not (interpolant.is_cut and start.shape == (1, 1) and start.is_proper()):
            return fit
        model = with_roll_off(start, interpolant.used, self.interpolator.max_order)
        if model is None or not leaves_only_noise(model, samples, 1 / samples.noise(model)):
            return fit
        return replace(interpolant, system=model, determined=True, rational=True)

    def _with_missed_samples(self, first: CheckedModel, samples: Samples, unseen: Samples) -> CheckedModel:
        """Interpolate the samples that `first` misses too: they may hold dynamics that the others lack."""
        fit, is_nearly_all = first, len(first.used) > _NEARLY_ALL * len(samples)
        if first.is_cut and first.error < POOR_FIT and leaves_only_noise(first.system, samples):
            return first
        if is_nearly_all and first.system.order > _COSTLY_ORDER and first.spurious_part > POOR_FIT:
            return first
        for _ in range(2):
            if fit.error <= self._goal or len(fit.used) >= self.max_frequencies:
                break
            wanted = np.isin(samples.omega, (fit.used + self._worst_checks(fit)).omega)
            if wanted.sum() == len(fit.used):
                break
            retry = self._interpolated(samples[wanted], samples[~wanted] + unseen, None)
            if not retry.determined or retry.error > fit.error:
                break
            fit = retry
        # If it took spurious poles to pass through them, they held noise, and are better kept as a check.
        return first if 2 * len(fit.check) < len(first.check) and fit.spurious_part else fit

    def _better(self, interpolant: CheckedModel, used: Samples, check: Samples) -> CheckedModel:
        """A stable fit of `used`, if it is worth taking for the interpolant and keeps to a met tolerance."""
        stable = stable_substitute(interpolant, used, check, self.interpolator)
        keeps_tolerance = self.tolerance is None or not interpolant.error <= self.tolerance < stable.error
        return stable if keeps_tolerance and is_worth_taking(stable, interpolant) else interpolant

    def _shortfall(self, fit: CheckedModel, order: int | None, *, adaptive: bool) -> tuple[str, ...]:
        """Why the fit does not count as converged, and what to do, if it does not."""
        if fit.error <= self._goal or (order is not None and self.tolerance is None):
            return ()
        if order is not None:
            return (f"The tolerance of {self._goal:g} is missed. Raise the order, or leave it out.",)
        if fit.replaced and fit.error > ALIKE * fit.replaced.error:
            return ("Only spurious poles would fit closer. Narrow the band, or loosen tolerance.",)
        is_capped = (
            2 * fit.system.order >= self.interpolator.max_order or len(fit.used) >= self.max_frequencies
        )
        if adaptive or is_capped:
            return ("Narrow the band, or raise max_frequencies, max_order or tolerance.",)
        if self.tolerance is not None or fit.error > POOR_FIT:
            return ("The samples are too few or too noisy for a closer fit. Give more, or loosen tolerance.",)
        return ()

    def _worst_checks(self, fit: CheckedModel) -> Samples:
        failed = np.flatnonzero(fit.check_errors > _FAILED_CHECK * self._goal)
        room = min(self.max_frequencies - len(fit.used), len(fit.used))
        return fit.check[np.sort(failed[np.argsort(-fit.check_errors[failed])[:room]])]

    def _interpolated(self, used: Samples, check: Samples, order: int | None) -> CheckedModel:
        found = self.interpolator.interpolate(used, check, order)
        return CheckedModel(
            found.model, used, check, found.determined, found.rational, found.is_cut, found.rank
        )


def _checked_at_resonances(fit: CheckedModel, source: tg.FrequencyDataSource) -> CheckedModel:
    """A spurious pole near the axis can hide between the checks, so the source is asked there too."""
    omega = hidden_resonances(fit.system, fit.used.omega)
    return replace(fit, check=fit.check + Samples.of(source, omega)) if len(omega) else fit


def _has_stalled(fits: list[CheckedModel], order: int | None) -> bool:
    """Whether more samples have stopped lowering the error, which may lag while they show new dynamics."""
    last = fits[-1]
    if len(fits) < 2 or (order is None and not last.determined):
        return False
    lag = 2 if order is None and last.system.order > _STILL_GROWING * fits[-2].system.order else 1
    return len(fits) > lag and ALIKE * last.error > fits[-1 - lag].error


def _unseen(source: tg.FrequencyDataSource, samples: Samples) -> Samples:
    """The response at other frequencies in the same range, if the source can give any."""
    if isinstance(source, tg.FrequencyData):
        inside = (source.omega > samples.omega[0]) & (source.omega < samples.omega[-1])
        return Samples.of(source, source.omega[inside & ~np.isin(source.omega, samples.omega)])
    between = midpoints(samples.omega)
    return Samples.of(source, between[spread(len(between), _FIRST_SAMPLES)])


def is_doubtful(interpolant: CheckedModel, tolerance: float) -> bool:
    """Whether a substitute may serve better."""
    is_sound = interpolant.error <= tolerance or (interpolant.determined and interpolant.system.is_stable())
    is_spurious = interpolant.spurious_part > (0.0 if interpolant.error > _MAY_BE_NOISE else tolerance)
    return len(interpolant.used) >= FEWEST_TO_VALIDATE and (is_spurious or not is_sound)


def stable_substitute(
    interpolant: CheckedModel, used: Samples, check: Samples, interpolator: Interpolator
) -> CheckedModel:
    max_order = min(interpolator.max_order, Fitter.max_order, max(interpolant.rank, 1))
    fitter = Fitter(scale_channels=True, max_order=max_order)
    system = fitter.fit(used, np.ones(len(used)), None).system
    return CheckedModel(system, used, check, interpolant.determined, replaced=interpolant)


def is_worth_taking(substitute: CheckedModel, interpolant: CheckedModel) -> bool:
    """Whether the substitute is as accurate as the interpolant, or shows its poles to be spurious."""
    allowed = interpolant.error * (
        1.0 if interpolant.system.is_stable() and not interpolant.is_cut else ALIKE
    )
    if spurious := interpolant.spurious_part:
        affordable = min(_ERROR_PER_SPURIOUS_PART * max(spurious, interpolant.error), _SLIGHT_ERROR)
        allowed = max(allowed, affordable, min(_ARTEFACT * spurious, POOR_FIT))
    return substitute.error <= allowed
