"""The pure delay in each channel of a table, which a rational model would spend most of its states on.

The impulse response shows when a channel first answers. That is a little after its delay, since the rest of
the channel takes time too. So the delay is the one nearby that leaves the best fit by a few stable poles.
In noisy samples a short delay may be left to the poles, above all behind strong echoes. At 1 % noise the
delay found can be off by two radians at the highest frequency. The reported error is true either way.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, optimize

import tangentia as tg
from tangentia.numerics import EXACT_FIT, Array, noise_levels
from tangentia_loewner._samples import Samples, spread
from tangentia_loewner._stable_fit._measurements import Measurements
from tangentia_loewner._stable_fit._relocation import Relocator

# Fewer samples than this cannot tell a delay from a few poles.
_FEWEST_SAMPLES = 24
# The even grid of the impulse response has at most this many points, and is padded by this factor.
_MOST_EVEN_POINTS, _PADDING = 2**16, 8
# Above this fraction of its peak, a response counts by its phase alone, which sharpens its arrival.
_WEAK = 1e-2
# An arrival is above this fraction of the strongest, and above this multiple of the median, which is noise.
_LEAST_ARRIVAL, _ABOVE_NOISE = 1e-2, 6.0
# Arrivals are distinct if they are this many radians apart over the width of the band.
_DISTINCT = 30.0
# The trial fits take this many samples, these numbers of poles in turn, and this many relocations.
_TRIAL_SAMPLES, _TRIAL_POLES, _RELOCATIONS = 300, (0, 1, 2, 3, 4, 6, 8, 16, 32), 6
# They take a sample to be no more precise than this fraction of its size, or of the second if that is more.
_MISFIT, _WEAKEST = 3e-3, 1e-6
# A fit is within the noise up to this many times that precision.
_WITHIN_NOISE = 1.5
# The delays tried lie before the arrival by these phases at the highest frequency, in radians.
_LEADS = np.array([-1.0, 0, 1, 2, 3, 4.5, 6, 9, 13, 20, 30])
# The best of them is refined to this phase, in at most this many steps.
_RESOLUTION, _MOST_STEPS = 1e-9, 25
# A delay, or more poles, must bring the error down to this fraction.
_WORTHWHILE = 0.6
# No delay is needed to lower an error that is below this.
_NEGLIGIBLE = 1e-5
# Above this error more poles are tried regardless.
_NOT_YET_FITTED = 0.1
# Delays that differ by less than this phase at the highest frequency count as one.
_SAME_DELAY = 0.05


def channel_delays(samples: Samples) -> Array:
    """The delay in seconds of each channel (output, input), or 0 where none helps."""
    delays, top = np.zeros(samples.values.shape[1:]), samples.omega[-1]
    if len(samples) < _FEWEST_SAMPLES:
        return delays
    is_idle = ~samples.values.any(axis=0)
    for row, column in np.argwhere(~is_idle):
        values = samples.values[:, row, column]
        delays[row, column] = _delay(samples.omega / top, values / np.abs(values).max()) / top
    # A delay that all inputs or all outputs share lets one set of states serve the whole table.
    for axis in (0, 1):
        known = np.ma.masked_array(delays, is_idle)
        if (known.max(axis=axis) - known.min(axis=axis)).filled(0.0).max() * top < _SAME_DELAY:
            return np.broadcast_to(known.min(axis=axis, keepdims=True).filled(0.0), delays.shape).copy()
    return delays


def _delay(omega: Array, values: Array) -> float:
    """For frequencies that end at 1."""
    first, strongest = _arrivals(omega, values)
    fits = _TrialFits(omega, values, strongest)
    # The slow tail of a lag can pass for an earlier arrival. If so, the strongest explains all the samples.
    best, least, poles = fits.best_near(strongest)
    if first < strongest and least > fits.noise:
        best, least, poles = fits.best_near(first)
    # Where no few poles fit at all, as with echoes, the arrival is what there is to go by.
    if least > _NOT_YET_FITTED and first > _DISTINCT:
        return min(best, first) if best else max(first - _LEADS[-1], 0.0)
    return best if max(least, _NEGLIGIBLE) < _WORTHWHILE * fits.error(0.0, poles) else 0.0


class _TrialFits:
    """Fits by a few stable poles behind a delay.

    Attributes:
        noise: The relative error of a fit that is as close as the samples are precise.
    """

    def __init__(self, omega: Array, values: Array, arrival: float) -> None:
        # A delay shows most at high frequencies, where a plant is weak. So samples count by their precision.
        noise = noise_levels(omega, (values * np.exp(1j * omega * arrival))[:, None])[:, 0]
        weights = 1 / (noise + _MISFIT * np.maximum(np.abs(values), _WEAKEST))
        chosen = spread(len(omega), _TRIAL_SAMPLES)
        self._omega, self._values, self._weights = omega[chosen], values[chosen], weights[chosen]
        self.noise = _WITHIN_NOISE / math.sqrt(np.mean(np.abs(self._values * self._weights) ** 2))
        self.error = cache(self._error)

    def _error(self, delay: float, count: int) -> float:
        advanced = (self._values * np.exp(1j * self._omega * delay))[:, None, None]
        data = Measurements(self._omega, advanced, self._weights / self._weights.max(), feedthrough=True)
        relocator = Relocator(data)
        start = relocator.grown(np.zeros(0, complex), np.ones(len(data)), count)
        return math.sqrt(relocator.relocated(start, _RELOCATIONS)[1].sum()) / (data.size or 1.0)

    def best_near(self, arrival: float) -> tuple[float, float, int]:
        """The best delay before an arrival, its error, and the fewest poles that reach about that."""
        trials = np.unique(np.maximum(arrival - _LEADS, 0.0))
        best, least, poles = 0.0, math.inf, 0
        for count in (each for each in _TRIAL_POLES if 4 * each <= len(self._omega)):
            index = int(np.argmin([self.error(delay, count) for delay in trials]))
            centre, around = trials[index], trials[[max(index - 1, 0), min(index + 1, len(trials) - 1)]]
            refined = optimize.minimize_scalar(
                lambda step, centre=centre, count=count: self.error(centre + step, count) ** 2,
                bounds=around - centre,
                options={"xatol": _RESOLUTION, "maxiter": _MOST_STEPS},
            )
            found, delay = min((self.error(each, count), each) for each in (centre, centre + refined.x))
            if found < _WORTHWHILE * least:
                best, least, poles = float(delay), found, count
            elif least < _NOT_YET_FITTED and count >= 2 * max(poles, 1) + 2:
                break
            if least < EXACT_FIT:
                break
        return best, least, poles


def _arrivals(omega: Array, values: Array) -> tuple[float, float]:
    """When the impulse response of the band first peaks, and when it peaks most sharply."""
    phases = values / (np.abs(values) + _WEAK)
    times, envelope = _envelope(omega, phases)
    # Late times are those just before zero, seen a period of the grid later.
    strongest = float(times[envelope[: len(times) * 7 // 8].argmax()])
    # With that delay out the samples turn slowly, so they interpolate well.
    times, envelope = _envelope(omega, values * np.exp(1j * omega * strongest))
    times = (times + strongest) % (len(times) * times[1])
    level = max(_LEAST_ARRIVAL * envelope.max(), _ABOVE_NOISE * np.median(envelope))
    margin = _DISTINCT / (omega[-1] - omega[0])
    is_peak = (envelope > level) & (envelope >= np.roll(envelope, 1)) & (envelope >= np.roll(envelope, -1))
    if envelope[times.argmin()] > level and strongest > margin:
        return 0.0, strongest
    return float(times[is_peak & (times < strongest - margin)].min(initial=strongest)), strongest


def _envelope(omega: Array, values: Array) -> tuple[Array, Array]:
    """Times, and the size there of the impulse response, under a window that leaks next to nothing."""
    middle = min(int(np.searchsorted(omega, (omega[0] + omega[-1]) / 2)), len(omega) - 1)
    count = round((omega[-1] - omega[0]) / (omega[middle] - omega[middle - 1])) + 1
    even, step = np.linspace(
        omega[0], omega[-1], np.clip(count, _FEWEST_SAMPLES, _MOST_EVEN_POINTS), retstep=True
    )
    size = fft.next_fast_len(_PADDING * len(even))
    response = fft.ifft(np.interp(even, omega, values) * np.blackman(len(even)), size)
    return 2 * np.pi * np.arange(size) / (size * step), np.abs(response)


def fit_behind_delays(
    table: tg.FrequencyData, delays: Array, realiser: tg.Realiser, order: int | None
) -> tg.Result:
    """The delayed model, with the report of its worst part.

    Delays at the inputs alone or the outputs alone leave one fit. Any others need states for each input.
    """
    values = table.values * np.exp(1j * table.omega[:, None, None] * delays)
    count = table.shape[1]
    at_inputs, at_outputs = (delays == delays[:1]).all(), (delays == delays[:, :1]).all()
    groups = [list(range(count))] if at_inputs or at_outputs else [[column] for column in range(count)]
    model: Any = tg.System.static(np.zeros(table.shape))
    reports = []
    for position, columns in enumerate(groups):
        fraction = None if order is None else len(range(position, order, len(groups)))
        part = realiser.realise(tg.FrequencyData(table.omega, values[:, :, columns]), None, fraction)
        where = {"inputs": delays[0]} if at_inputs else {"outputs": delays[:, columns[0]]}
        model = model + part.system.delayed(**where) * np.eye(count)[columns]
        reports.append(part.report)
    if not isinstance(model, tg.DelaySystem):
        model = tg.DelaySystem.from_core(model, [])
    joined = {
        name: tuple(dict.fromkeys(each for report in reports for each in getattr(report, name)))
        for name in ("notes", "cautions", "weak_spots", "outliers")
    }
    worst = max(reports, key=lambda report: report.error)
    converged, listed = all(each.converged for each in reports), tuple(map(tuple, delays.tolist()))
    return tg.Result(model, replace(worst, **joined, converged=converged, delays=listed))
