"""Choosing frequencies that show a source's dynamics."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tangentia._base._checks import Band, check_band, nyquist
from tangentia._base._limits import MOST_STATES_FOR_POLES
from tangentia.errors import InputError
from tangentia.numerics import (
    CANCELLED,
    DEAD_POLE,
    LEAST_DAMPING,
    OFF_ROUND,
    Array,
    channel_scales,
    refined,
    s_plane,
    sweep,
)
from tangentia.systems._arrays import numbers
from tangentia.systems._data import FrequencyData, changed
from tangentia.systems._delay import DelaySystem
from tangentia.systems._source import FrequencyDataSource
from tangentia.systems._system import System

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES, _MOST_HALVINGS = 24, 6000, 16
# Denser than a grid from poles, as the resonances of a function are not known.
_PER_DECADE = 12
# Off the round frequencies, by less than any step.
_OFFSET = OFF_ROUND**1e-3
# A range that we choose spans at least the first factor, and goes the second beyond the dynamics.
_LEAST_SPAN, _MARGIN = 100, 10
# A band narrower than this ratio has no room for the offset.
_NARROW_BAND = 1.01
# The longest delay's phase in radians: at most, where a range starts; at least and at most, where it ends.
_FIRST_PHASE, _LAST_PHASE = 0.1, (10, 100)
# Where no poles are known, a sweep of this many points ends here in rad/s, or this factor below the Nyquist
# frequency. It starts at these fractions of its end, in continuous and in discrete time.
_SWEEP_POINTS, _SWEEP_END, _BELOW_NYQUIST = 61, 1e13, 1.1
_SWEEP_START, _DISCRETE_SWEEP_START = 1e-20, 1e-8
# The log of the gain bends where its second difference is above this, and is flat if it varies by the second.
_BEND, _FLAT = 0.03, 0.1
# Bends in this many last points are ripple, which is followed up to this factor above the first bend.
_LAST_BENDS, _RIPPLE_SPAN = 6, 1e3
# A gain below this fraction of the peak is neither searched for bends nor resolved to its own size.
_NEGLIGIBLE_GAIN = 1e-3


def sample(source: FrequencyDataSource, band: Band | None, tolerance: float) -> FrequencyData:
    if isinstance(source, FrequencyData):
        inside = (source.omega >= band[0]) & (source.omega <= band[1]) if band else source.omega >= 0
        if not inside.any():
            raise InputError(f"The data have no frequency in the band {band}. They are {source!r}.")
        return changed(source, inside)
    poles = known_poles(source)
    low, high = band or (0.0, math.inf)
    if low == 0 or high == math.inf:
        slowest, fastest = dynamic_range(source)
        high = high if high < math.inf else max(fastest, _LEAST_SPAN * low)
        low = low or min(slowest, high / _LEAST_SPAN)
    grid = np.append(sweep(low, high, per_decade=_PER_DECADE, spare=0, fewest=_FEWEST_FREQUENCIES)[:-1], high)
    grid[1:-1] *= _OFFSET ** (1 if high > _NARROW_BAND * low else 0)
    resonances = np.abs(poles.imag)[np.abs(poles.real) > LEAST_DAMPING * np.abs(poles)]
    omega = np.unique(np.concatenate([grid, resonances[(resonances > low) & (resonances < high)]]))
    omega, values = _refined(source, omega, tolerance)
    return FrequencyData(omega, values, dt=source.dt, inputs=source.inputs, outputs=source.outputs)


def s_plane_poles(system: System, drop_within: float = 0.0) -> Array:
    """The poles as rates in 1/s, those on the boundary exactly so; none for those that near to z = 0."""
    if not system.dt and system.is_stable():
        return system.poles()
    poles, marginal = system.poles(), system.pole_sides() == 0
    lasting = (np.abs(poles) > drop_within) | (not system.dt)
    rates = s_plane(poles[lasting], system.dt)
    return np.where(marginal[lasting], 1j * rates.imag, rates)


def known_poles(source: FrequencyDataSource, drop_within: float = DEAD_POLE) -> Array:
    """The `s_plane_poles` of a source without its delays, or none unless they are cheap to find."""
    system = source.core if isinstance(source, DelaySystem) else source
    if not isinstance(system, System) or system.order > MOST_STATES_FOR_POLES:
        return np.zeros(0, complex)
    return s_plane_poles(system, drop_within)


def dynamic_range(source: FrequencyDataSource) -> Band:
    """The frequencies from a decade below the slowest dynamics to a decade above the fastest."""
    rates = np.abs(known_poles(source))
    rates = rates[rates > CANCELLED * rates.max(initial=0.0)]
    if not len(rates):
        rates = _corners(source)
    slowest, fastest = rates.min() / _OFFSET / _MARGIN, rates.max() * _OFFSET * _MARGIN
    if isinstance(source, DelaySystem) and (longest := source.delays.max(initial=0.0)):
        # A delay turns the phase for ever, and past a hundred radians no small model can follow it.
        return min(slowest, _FIRST_PHASE / longest), float(np.clip(fastest, *np.divide(_LAST_PHASE, longest)))
    limit = nyquist(source.dt)
    return min(slowest, limit / _LEAST_SPAN), limit if source.dt else fastest


def _corners(source: FrequencyDataSource) -> Array:
    """Frequencies at which the gain bends on a log-log plot, from a sweep over all plausible scales."""
    top = nyquist(source.dt) / _BELOW_NYQUIST if source.dt else _SWEEP_END
    start = top * (_DISCRETE_SWEEP_START if source.dt else _SWEEP_START)
    omega = np.geomspace(start, top, _SWEEP_POINTS) * _OFFSET
    values = np.full((len(omega), *source.shape), np.nan, complex)
    for index, frequency in enumerate(omega):
        try:
            values[index] = source.response(frequency)[0]
        except (InputError, OverflowError):
            continue  # a formula may overflow at scales far from its own
    gains = np.abs(values).max(axis=(1, 2))
    with np.errstate(all="ignore"):
        bends = np.abs(np.diff(np.log(gains), 2)) > _BEND
    if not bends.any():  # an all-pass shows its dynamics in its phase alone
        turning = np.flatnonzero(np.abs(np.diff(values, axis=0)).max(axis=(1, 2)) > 0.5 * gains[1:])
        steady = np.isfinite(gains).all() and np.ptp(gains) <= _FLAT * gains.max()
        return omega[turning[:1] + 1] if len(turning) and steady else np.array([min(1.0, top)])
    # Ripple from a delay goes on for ever: stop where the gain is negligible, or three decades on.
    found = omega[1:-1][bends]
    corners = found[gains[1:-1][bends] >= _NEGLIGIBLE_GAIN * gains[1:-1][bends].max()]
    return corners[corners <= _RIPPLE_SPAN * corners[0]] if bends[-_LAST_BENDS:].any() else corners


def _refined(source: FrequencyDataSource, omega: Array, tolerance: float) -> tuple[Array, Array]:
    """The grid and its values, halved wherever the middle of an interval strays from the mean of its ends."""

    def coarse(omega: Array, values: Array, latest: Array) -> Array:
        gaps = np.arange(len(omega) - 1)
        if len(latest):
            found, ends = values[latest] * scale, (values[latest - 1] + values[latest + 1]) * scale
            sizes = np.maximum(np.abs(found).max(axis=(1, 2)), _NEGLIGIBLE_GAIN)
            rough = latest[np.abs(found - ends / 2).max(axis=(1, 2)) > tolerance * sizes]
            gaps = np.union1d(rough - 1, rough)
        else:
            scale[:] = np.outer(*channel_scales(np.abs(values).max(axis=0)))
        return gaps[: max(_MOST_FREQUENCIES - len(omega), 0)]

    scale = np.ones(source.shape)
    return refined(omega, source.response, coarse, _MOST_HALVINGS)


def check_frequencies(frequencies: ArrayLike | None, source: FrequencyDataSource) -> Array | None:
    """The frequencies at which a user wants `source` sampled, sorted and distinct."""
    if frequencies is None:
        return None
    omega = np.unique(np.abs(numbers(frequencies, "frequencies")))
    if not omega.size:
        raise InputError("frequencies is empty, which is too few points. Give some, or leave it out.")
    if omega[-1] > 0 and source.dt is not True:
        check_band((0, omega[-1]), source.dt)
    return omega
