"""Gain, phase, delay, modulus and disk margins from the frequency response of a loop."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tangentia._base._checks import SAME
from tangentia.errors import AccuracyWarning
from tangentia.numerics import CANCELLED, TINY, Array, RememberedResponse, largest_gains
from tangentia.numerics._grids import around_poles, refined, sweep
from tangentia.numerics._peaks import highest_peak
from tangentia.numerics._structured_gain import structured_gains
from tangentia.simulation._margin_table import MarginTable, SignalMargins
from tangentia.systems import FrequencyDataSource
from tangentia.systems._results import Margins

Ratio = Callable[[Array], Array]

# Each round halves the intervals of highest gain: this many, or a tenth of the grid if that is more.
_MOST_ROUNDS, _PER_ROUND = 50, 1000
# Past this many frequencies, only a range that could change the margins is refined further.
_MANY_FREQUENCIES = 20_000
# The most that a loop's gain may change between two frequencies, against its distance from 0 and from −1.
_MOST_TURN = 0.3
# An interval of this fraction of its frequency is not halved: it holds a pole on the axis.
_NARROWEST = 1e-10
# A range left coarse is warned of if its gain is this fraction above that of the strongest phase crossing.
_MARGIN_TOLERANCE = 1e-2
# Phase crossings below this loop gain, 80 dB down, are not looked for.
_LEAST_GAIN = 1e-4
# Towards ω = 0 the search ends at this loop gain, whose rounding hides the weaker directions.
_MOST_GAIN = 1e10
# A pole resonates if its real part is below the first fraction of its frequency, and counts as at least the
# second fraction wide. It gets frequencies at these offsets, none of which is on it.
_RESONANT, _LEAST_WIDTH, _FLANKS = 0.2, 1e-7, (-3, -1, -0.3, 0.37, 1, 3)
# The maxima of the sensitivity on the grid that are refined.
_MOST_PEAKS = 5
# For the disk margin, only those within this fraction of the highest, and this often: to about six digits.
_RIVAL_PEAK, _DISK_ROUNDS = 0.8, 4
# Crossings depend on the zeros too, which are not known. So the first grid is wide and dense.
_BELOW_POLES, _ABOVE_POLES, _FEWEST_POINTS = 1e-5, 1e4, 400
# A gain is real, constant or on a crossing if it misses by less than this fraction of its size.
_NEGLIGIBLE = 1e-3
# A crossing takes about six steps to find.
_MOST_STEPS = 30


def stable_margins(
    plant: Ratio, law: Ratio, poles: Array, nyquist: float, delay: float, samples: Any = ()
) -> Margins:
    """The margins of a stable loop, from its two responses, its open and closed poles and longest delay."""
    plant, law = RememberedResponse(plant), RememberedResponse(law)

    def ratio(omega: Array) -> Array:
        return plant(omega) @ law(omega)

    def sensitivity(omega: Array) -> Array:
        L = ratio(omega)
        return largest_gains(np.linalg.inv(np.eye(L.shape[1]) - L))

    loops = _SingleLoops(ratio, _first_grid(ratio, poles, nyquist, delay, samples), nyquist, delay)
    each, omega = [loops.margins(index, 0) for index in range(loops.count)], loops.omega
    disk = loops.disk(0) if loops.count == 1 else _disk_margin(ratio, omega)
    is_one_loop = law(omega[:1]).size == 1
    return Margins(
        stable=True,
        gain=(max(one.gain[0] for one in each), min(one.gain[1] for one in each)),
        phase=min(one.phase for one in each),
        delay=min(one.delay for one in each),
        modulus=1 / highest_peak(sensitivity, omega, most=_MOST_PEAKS, least_share=0.0)[0],
        disk=disk,
        disk_at_controls=disk if is_one_loop else _disk_margin(lambda at: law(at) @ plant(at), omega),
    )


def least_margins(several: list[Margins]) -> Margins:
    """Those that hold in each of several stable loops."""
    low, high = np.transpose([each.gain for each in several])
    names = ("phase", "delay", "modulus", "disk", "disk_at_controls")
    least = {name: min(getattr(each, name) for each in several) for name in names}
    return replace(several[0], gain=(float(low.max()), float(high.min())), **least)


def margin_table(
    plant: Ratio,
    law: FrequencyDataSource,
    poles: Array,
    nyquist: float,
    delay: float,
    samples: Any,
    n_unstable: int,
) -> MarginTable:
    """The same for each loop on both sides of `law`, whose closed loop has so many unstable roots."""
    (n_controls, n_measurements), plant, controller = (
        law.shape,
        RememberedResponse(plant),
        RememberedResponse(law.response),
    )

    def at_measurements(omega: Array) -> Array:
        return plant(omega) @ controller(omega)

    def at_both(omega: Array) -> Array:
        ratio = np.zeros((len(omega), *[n_controls + n_measurements] * 2), complex)
        ratio[:, :n_controls, n_controls:], ratio[:, n_controls:, :n_controls] = (
            controller(omega),
            plant(omega),
        )
        return ratio

    loops = _SingleLoops(
        at_both, _first_grid(at_measurements, poles, nyquist, delay, samples), nyquist, delay
    )
    places = [("controls", name) for name in law.outputs] + [("measurements", name) for name in law.inputs]
    rows = tuple(
        replace(
            loops.margins(index, n_unstable),
            at=at,
            signal=name,
            disk=0.0 if n_unstable else loops.disk(index),
        )
        for index, (at, name) in enumerate(places)
    )
    if n_unstable:
        return MarginTable(stable=False, loops=rows)
    return MarginTable(
        stable=True,
        loops=rows,
        disk_at_controls=_disk_margin(lambda at: controller(at) @ plant(at), loops.omega),
        disk_at_measurements=_disk_margin(at_measurements, loops.omega),
        disk_at_both=_disk_margin(at_both, loops.omega),
    )


class _Crossings(NamedTuple):
    """For each: the loop, the frequency, its gain there, and the roots that passing it makes unstable."""

    loop: Array
    omega: Array
    value: Array
    roots: Array

    def of(self, chosen: Array) -> "_Crossings":
        return _Crossings(*(column[chosen] for column in self))


class _SingleLoops:
    """Each loop of a return ratio with the others closed, and where it crosses the axis or the circle."""

    def __init__(self, ratio: Ratio, omega: Array, nyquist: float, delay: float) -> None:
        self._ratio = ratio
        self.omega, values = _resolved(self._gains, omega, delay)
        self.count, self._on_grid = values.shape[1], values
        self._rolls_off = (np.abs(values[-1]) < 1) | (nyquist < math.inf)
        self._unit = _roots(self._gains, lambda L: 1 - np.abs(L), self.omega, values)
        real = _Crossings(
            *map(
                np.concatenate,
                zip(
                    _roots(self._gains, np.imag, self.omega, values), _real_ends(values, nyquist), strict=True
                ),
            )
        )
        self._negative = real.of(real.value.real < -_LEAST_GAIN)

    def margins(self, index: int, n_unstable: int) -> SignalMargins:
        """The roots are counted across each crossing, so an unstable loop gets the changes that mend it."""
        real, unit = (each.of(each.loop == index) for each in (self._negative, self._unit))
        factors, lags = -1 / real.value.real, np.angle(-unit.value) % (2 * math.pi)
        low, high, gain_at = _stable_range(np.log(factors), real.roots, real.omega, n_unstable)
        shifts = (lags + math.pi) % (2 * math.pi) - math.pi
        lead, lag, phase_at = _stable_range(shifts, unit.roots, unit.omega, n_unstable)
        has_room = self._rolls_off[index] and not n_unstable
        return SignalMargins(
            gain=(math.exp(low), math.exp(high)),
            phase=math.degrees(min(-lead, lag)),
            delay=float((lags / unit.omega).min(initial=math.inf)) if has_room else 0.0,
            gain_frequency=gain_at,
            phase_frequency=phase_at,
        )

    def disk(self, index: int) -> float:
        def gains(omega: Array) -> Array:
            values = self._on_grid if omega is self.omega else self._gains(omega)
            return np.abs(1 / (1 + values[:, index]) - 0.5)

        return _least_disk(gains, self.omega)

    def _gains(self, omega: Array) -> Array:
        """In the sign of negative feedback."""
        L = self._ratio(omega)
        S = np.linalg.inv(np.eye(L.shape[1]) - L)
        return -np.einsum("wij,wji->wi", L, S) / np.einsum("wii->wi", S)


def _stable_range(
    changes: Array, roots: Array, omega: Array, n_unstable: int
) -> tuple[float, float, float | None]:
    """The ends of the stable range of a change that is nearest to none, and the frequency of the nearer end.

    At each of `changes`, passed upwards, so many `roots` turn unstable. With no stable range, it is (∞, −∞).
    """
    order = np.argsort(changes)
    ends, counts = np.concatenate([[-math.inf], changes[order], [math.inf]]), np.cumsum([0, *roots[order]])
    counts = counts - counts[np.searchsorted(ends, 0.0) - 1] + n_unstable
    rooms = np.where(counts == 0, np.minimum(-ends[:-1], ends[1:]), -math.inf)
    best = int(rooms.argmax())
    if counts[best]:
        return math.inf, -math.inf, None
    nearer = best - 1 if -ends[best] < ends[best + 1] else best
    return float(ends[best]), float(ends[best + 1]), float(omega[order][nearer]) if len(order) else None


def _real_ends(values: Array, nyquist: float) -> _Crossings:
    """The response is real at both ends of the axis without changing sign, and one root passes there."""
    ends, inside = values[[0, -1]], values[[1, -2]]
    is_real = np.abs(ends.imag) < _NEGLIGIBLE * np.abs(ends)
    # Behind a double integrator it is real at the low end too, but there it grows without bound.
    is_real[0] &= np.abs(ends[0] - inside[0]) < _NEGLIGIBLE * np.abs(ends[0])
    side, loop = np.nonzero(is_real)
    roots = np.sign(inside.imag[is_real]).astype(int) * (1 - 2 * side)
    return _Crossings(loop, np.array([0.0, nyquist])[side], ends[is_real], roots)


def _disk_margin(ratio: Ratio, omega: Array) -> float:
    """1 over the peak of μ(S − I/2), with S = (I − ratio)⁻¹."""

    def gains(omega: Array) -> Array:
        L = ratio(omega)
        identity = np.eye(L.shape[1])
        return structured_gains(np.linalg.inv(identity - L) - identity / 2)

    return _least_disk(gains, omega)


def _least_disk(gains: Ratio, omega: Array) -> float:
    peak = highest_peak(gains, omega, most=_MOST_PEAKS, least_share=_RIVAL_PEAK, rounds=_DISK_ROUNDS)[0]
    return 1 / peak if peak else math.inf


def _first_grid(ratio: Ratio, poles: Array, nyquist: float, delay: float, samples: Any) -> Array:
    """Frequencies from far below the slowest dynamics to far above the fastest, and at each resonance."""
    sizes = np.append(np.abs(poles[poles != 0]), [1 / delay] if delay else [])
    high = nyquist * (1 - SAME) if nyquist < math.inf else _ABOVE_POLES * max(sizes, default=1.0)
    low = _BELOW_POLES * sizes.min(initial=high)
    resonant = poles[np.abs(poles.real) < _RESONANT * poles.imag]
    near = around_poles(resonant, _FLANKS, least_width=_LEAST_WIDTH * resonant.imag)
    near = np.append(near, samples)
    omega = np.union1d(sweep(low, high, fewest=_FEWEST_POINTS), near[near < high])
    return omega[np.argmax(np.abs(np.linalg.eigvals(ratio(omega))).max(axis=1) < _MOST_GAIN) :]


def _resolved(loops: Ratio, omega: Array, delay: float) -> tuple[Array, Array]:
    """More frequencies, until no loop's gain or return difference turns far between two; and the gains."""

    def coarse(omega: Array, values: Array, _: Array) -> Array:
        gains, strongest = _unresolved_gains(omega, values, delay)
        urgency = (gains / strongest).max(axis=1)
        if len(omega) > _MANY_FREQUENCIES and urgency.max() <= 1 + _MARGIN_TOLERANCE:
            return np.zeros(0, int)
        # Behind a delay the phase turns for ever, but only the strongest phase crossing matters.
        gaps = np.flatnonzero((gains > np.maximum(_LEAST_GAIN, strongest / 3)).any(axis=1))
        return np.sort(gaps[np.argsort(-urgency[gaps], kind="stable")[: max(_PER_ROUND, len(omega) // 10)]])

    omega, values = refined(omega, loops, coarse, _MOST_ROUNDS)
    gains, strongest = _unresolved_gains(omega, values, delay)
    urgency = (gains * (gains > (1 + _MARGIN_TOLERANCE) * strongest)).max(axis=1)
    if urgency.any():
        warnings.warn(
            f"The margins may be overstated: near {omega[urgency.argmax()]:.4g} rad/s the loop's phase "
            f"turns too often to be followed, at a gain of {urgency.max():.3g}. Add roll-off there, or "
            "shorten the delay.",
            AccuracyWarning,
            stacklevel=5,
        )
    return omega, values


def _unresolved_gains(omega: Array, values: Array, delay: float) -> tuple[Array, Array]:
    """Each loop's gain in each interval that turns too far, or 0; and at its strongest phase crossing."""
    sizes, widths = np.abs(values), np.diff(omega)
    turn = np.abs(np.diff(values, axis=0)) / np.maximum(np.minimum(sizes, abs(1 + values))[1:], TINY)
    # A delay may turn the phase a whole number of times between two samples, which then look alike.
    fine = np.maximum(turn, delay * widths[:, None]) <= _MOST_TURN
    gains = np.maximum(sizes[1:], sizes[:-1])
    crossing = fine & (values[1:].imag * values[:-1].imag < 0) & (values[1:].real < 0) & (gains < 1)
    unresolved = np.where(fine, 0.0, gains) * (widths > _NARROWEST * omega[1:])[:, None]
    return unresolved, (gains * crossing).max(axis=0, initial=_LEAST_GAIN)


def _roots(loops: Ratio, measure: Callable[[Array], Array], omega: Array, values: Array) -> _Crossings:
    """Where the `measure` of any loop changes sign. One that rises there takes a pair of roots outwards."""
    above = measure(values) > 0
    index, loop = np.nonzero((above[1:] != above[:-1]) & (np.abs(values[1:]) > _LEAST_GAIN))
    far, near, found = omega[index], omega[index + 1], values[index + 1, loop]
    at_far = measure(values[index, loop])
    for _ in range(_MOST_STEPS):
        # An interval that is narrow already may hold an undamped pole, which the search would end on.
        is_open = np.abs(near - far) > _NARROWEST * near
        if not len(live := np.flatnonzero(is_open & (np.abs(measure(found)) > CANCELLED * np.abs(found)))):
            break
        last, at_last = near[live], measure(found[live])
        near[live] += (far[live] - last) * at_last / (at_last - at_far[live])
        found[live] = loops(near[live])[np.arange(len(live)), loop[live]]
        # The Illinois form of regula falsi: an end that stays counts half, so both ends close in.
        stays = (measure(found[live]) > 0) == (at_last > 0)
        far[live], at_far[live] = np.where(stays, far[live], last), np.where(stays, at_far[live] / 2, at_last)
    # The sign also changes across a pole on the axis, where the measure is far from zero.
    true = np.abs(measure(found)) < _NEGLIGIBLE * np.abs(found)
    return _Crossings(loop, near, found, np.where(above[index, loop], -2, 2)).of(true)
