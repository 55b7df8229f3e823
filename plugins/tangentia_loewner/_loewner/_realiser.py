"""The Loewner realiser: which samples to interpolate, and which to check on."""

from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, channel_scales
from tangentia.plugin import check_band, check_choice, check_integer, check_positive, progress
from tangentia_loewner._loewner._interpolant import Interpolator
from tangentia_loewner._samples import Samples, midpoints, refuse_order_above_model, require_samples, spread

# A shorter table is interpolated whole. From a longer one, every tenth sample is held out.
_SHORTEST_TO_HOLD_OUT = 40
# The cost grows with the square of the samples, so no more are used until the others show a need.
_FIRST_SAMPLES = 1000
_MOST_ROUNDS = 8


@dataclass(frozen=True)
class _Fit:
    model: tg.System
    determined: bool
    used: Samples
    check: Samples
    errors: Array  # at each check frequency, or at each used one if there is none

    @property
    def error(self) -> float:
        return float(self.errors.max())


@dataclass(frozen=True, kw_only=True)
class Loewner(tg.Realiser):
    """Rational interpolation in the Loewner framework.

    Use it for exact responses: delayed models, functions of s, simulated data. The model may be unstable
    even so, so follow it with a stabiliser. For measured data, use "stable-fit".

    Attributes:
        band: (low, high) in rad/s, to sample within. By default, the range in which the source has dynamics.
        tolerance: The error at which adaptive sampling stops, relative to each output's peak.
        rank_tolerance: Singular values of the pencil below this share of the largest count as zero.
        directions: "tangential" uses one direction of each sample, "block" all of them, and "auto" as many
            as the rank needs.
        max_order: The highest order that is chosen automatically.
        max_frequencies: The most frequencies that are interpolated.
        seed: Of the tangential directions and the randomised SVD.
    """

    name = "loewner"

    band: tuple[float, float] | None = None
    tolerance: float = 1e-6
    rank_tolerance: float = 1e-13
    directions: str = "auto"
    max_order: int = 1000
    max_frequencies: int = 3000
    seed: int = 0

    def __post_init__(self) -> None:
        check_band(self.band)
        check_positive(self.tolerance, "tolerance")
        check_positive(self.rank_tolerance, "rank_tolerance")
        check_choice(self.directions, "directions", ["auto", "tangential", "block"])
        check_integer(self.max_order, "max_order", 1)
        check_integer(self.max_frequencies, "max_frequencies", 2)
        check_integer(self.seed, "seed")

    def realise(
        self, source: tg.FrequencyDataSource, frequencies: Array | None, order: int | None
    ) -> tg.Result:
        refuse_order_above_model(source, order)
        adaptive = frequencies is None and not isinstance(source, tg.FrequencyData)
        if frequencies is None:
            table = tg.sample(source, self.band, tolerance=0.3)
            samples = Samples(table.omega, table.values, table.dt)
        else:
            low, high = check_band(self.band, source.dt)
            samples = Samples.of(
                source, frequencies[(frequencies >= low) & (frequencies <= high * (1 + 1e-9))]
            )
        require_samples(len(samples))
        if adaptive:
            fit = self._from_adaptive_samples(source, samples, order)
        else:
            fit = self._from_given_samples(samples, _unseen(source, samples), order)
        missed = adaptive and order is None and fit.error > self.tolerance
        report = tg.RealisationReport(
            error=fit.error,
            band=samples.band,
            samples=len(fit.used),
            held_out=len(fit.check),
            converged=not missed,
            notes=_notes(fit, order, missed),
        )
        return tg.Result(fit.model, report)

    def _from_adaptive_samples(
        self, source: tg.FrequencyDataSource, samples: Samples, order: int | None
    ) -> _Fit:
        """Interpolate, check between the samples, and add the checks that failed."""
        used = samples[spread(len(samples), min(max(400, 2 * (order or 0)), self.max_frequencies))]
        for _ in range(_MOST_ROUNDS):
            if len(used) >= 2 * (order or 0):
                break
            used += Samples.of(source, midpoints(used.omega))
        fits: list[_Fit] = []
        for _ in progress(range(_MOST_ROUNDS), "sampling"):
            check = Samples.of(source, midpoints(used.omega)) + samples[~np.isin(samples.omega, used.omega)]
            fits.append(fit := self._fit(used, check, order))
            stalled = (
                len(fits) > 1 and (fit.determined or order is not None) and fit.error > 0.5 * fits[-2].error
            )
            if fit.error <= self.tolerance or stalled or len(used) >= self.max_frequencies:
                break
            used += self._worst_checks(fit)
        return min(fits[-2:], key=lambda each: each.error)

    def _from_given_samples(self, samples: Samples, unseen: Samples, order: int | None) -> _Fit:
        chosen = np.zeros(len(samples), bool)
        chosen[spread(len(samples), min(max(_FIRST_SAMPLES, 3 * (order or 0)), self.max_frequencies))] = True
        if (
            chosen.all()
            and not len(unseen)
            and len(samples) >= max(_SHORTEST_TO_HOLD_OUT, 1.25 * (order or 0))
        ):
            chosen[5:-1:10] = False
        fit = self._fit(samples[chosen], samples[~chosen] + unseen, order)
        if order is not None:
            # Far below the interpolating order no sample is interpolated, so none needs holding out.
            truncated = fit.error > self.tolerance and 2 * order <= len(samples) <= _FIRST_SAMPLES
            return self._fit(samples, unseen, order) if truncated and not chosen.all() else fit
        # Samples that were left out may hold dynamics that the others miss.
        for _ in range(2):
            if fit.error <= self.tolerance or len(fit.used) >= self.max_frequencies:
                break
            wanted = chosen | np.isin(samples.omega, self._worst_checks(fit).omega)
            if (wanted == chosen).all():
                break
            chosen, retry = wanted, self._fit(samples[wanted], samples[~wanted] + unseen, order)
            if not retry.determined or retry.error > fit.error:
                break
            fit = retry
        return fit

    def _worst_checks(self, fit: _Fit) -> Samples:
        failed = np.flatnonzero(fit.errors[: len(fit.check)] > 0.01 * self.tolerance)
        room = min(self.max_frequencies - len(fit.used), len(fit.used))
        return fit.check[np.sort(failed[np.argsort(-fit.errors[failed])[:room]])]

    def _fit(self, used: Samples, check: Samples, order: int | None) -> _Fit:
        peaks = np.abs((used + check).values).max(axis=0)
        outputs, inputs = channel_scales(peaks)
        scale = outputs[:, None] * inputs
        interpolator = Interpolator(
            directions=self.directions,
            rank_tolerance=self.rank_tolerance,
            max_order=self.max_order,
            seed=self.seed,
        )
        built, held_out = (each.with_values(each.values * scale) for each in (used, check))
        found = interpolator.interpolate(built, held_out, order)
        scaled = found.model
        errors = ((held_out if len(check) else built).misfit(scaled) / inputs).max(axis=(1, 2))
        model = scaled.with_matrices(
            scaled.A, scaled.B / inputs, scaled.C / outputs[:, None], scaled.D / scale, scaled.E
        )
        return _Fit(model, found.determined, used, check, errors)


def _unseen(source: tg.FrequencyDataSource, samples: Samples) -> Samples:
    """The response at other frequencies in the same range, if the source can give any."""
    if isinstance(source, tg.FrequencyData):
        inside = (source.omega > samples.omega[0]) & (source.omega < samples.omega[-1])
        return Samples.of(source, source.omega[inside & ~np.isin(source.omega, samples.omega)])
    between = midpoints(samples.omega)
    return Samples.of(source, between[spread(len(between), _FIRST_SAMPLES)])


def _notes(fit: _Fit, order: int | None, missed: bool) -> tuple[str, ...]:
    notes = []
    if missed:
        notes.append("Narrow the band, or raise max_frequencies, max_order or tolerance.")
    elif order is None and not fit.determined:
        notes.append(
            'The samples do not settle the order. Give more of them or, if they are noisy, use "stable-fit".'
        )
    poles = len(fit.model.poles())
    if order is not None and poles < order:
        notes.append(f"The samples need only {poles} poles.")
    if poles < fit.model.order:
        notes.append(
            f"The model is improper: {fit.model.order - poles} of its states hold its polynomial part."
        )
    return tuple(notes)
