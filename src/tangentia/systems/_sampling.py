"""Choosing frequencies that show a source's dynamics."""

import math

import numpy as np

from tangentia._base._checks import Band, nyquist
from tangentia._base._limits import MOST_STATES_FOR_POLES
from tangentia.errors import InputError
from tangentia.numerics import Array, channel_scales, s_plane
from tangentia.systems._data import FrequencyData
from tangentia.systems._delay import DelaySystem
from tangentia.systems._source import FrequencyDataSource
from tangentia.systems._system import System

_MOST_FREQUENCIES = 6000
_PER_DECADE = 12
# An irrational factor keeps the grid off the round frequencies where undamped poles tend to sit.
_OFFSET = 1.0000739085
# A discrete pole this near to z = 0 is a delay of one period.
_PURE_DELAY = 1e-12


def sample(source: FrequencyDataSource, band: Band | None, tolerance: float) -> FrequencyData:
    if isinstance(source, FrequencyData):
        inside = (source.omega >= band[0]) & (source.omega <= band[1]) if band else source.omega >= 0
        if not inside.any():
            raise InputError(f"The data have no frequency in the band {band}. They are {source!r}.")
        return _table(source, source.omega[inside], source.values[inside])
    poles = known_poles(source)
    low, high = band or (0.0, math.inf)
    if low == 0 or high == math.inf:
        slowest, fastest = dynamic_range(source)
        high = high if high < math.inf else max(fastest, 100 * low)
        low = low or min(slowest, high / 100)
    grid = np.geomspace(low, high, max(int(_PER_DECADE * math.log10(high / low)), 24))
    grid[1:-1] *= _OFFSET ** (1 if high > 1.01 * low else 0)
    resonances = np.abs(poles.imag)[np.abs(poles.real) > 1e-9 * np.abs(poles)]
    omega = np.unique(np.concatenate([grid, resonances[(resonances > low) & (resonances < high)]]))
    return _table(source, *_refined(source, omega, tolerance))


def _table(source: FrequencyDataSource, omega: Array, values: Array) -> FrequencyData:
    return FrequencyData(omega, values, dt=source.dt, inputs=source.inputs, outputs=source.outputs)


def s_plane_poles(system: System, drop_within: float = 0.0) -> Array:
    """The poles as rates in 1/s, those on the boundary exactly so; none for those that near to z = 0."""
    poles, marginal = system.poles(), system.pole_sides() == 0
    lasting = (np.abs(poles) > drop_within) | (not system.dt)
    rates = s_plane(poles[lasting], system.dt)
    return np.where(marginal[lasting], 1j * rates.imag, rates)


def known_poles(source: FrequencyDataSource, drop_within: float = _PURE_DELAY) -> Array:
    """The `s_plane_poles` of a source without its delays, or none unless they are cheap to find."""
    system = source.core if isinstance(source, DelaySystem) else source
    if not isinstance(system, System) or system.order > MOST_STATES_FOR_POLES:
        return np.zeros(0, complex)
    return s_plane_poles(system, drop_within)


def dynamic_range(source: FrequencyDataSource) -> Band:
    """The frequencies from a decade below the slowest dynamics to a decade above the fastest."""
    rates = np.abs(known_poles(source))
    rates = rates[rates > 1e-12 * rates.max(initial=0.0)]
    if not len(rates):
        rates = _corners(source)
    slowest, fastest = rates.min() / _OFFSET / 10, rates.max() * _OFFSET * 10
    if isinstance(source, DelaySystem) and (longest := source.delays.max(initial=0.0)):
        # A delay turns the phase for ever, and past a hundred radians no small model can follow it.
        return min(slowest, 0.1 / longest), float(np.clip(fastest, 10 / longest, 100 / longest))
    limit = nyquist(source.dt)
    return min(slowest, limit / 100), limit if source.dt else fastest


def _corners(source: FrequencyDataSource) -> Array:
    """Frequencies at which the gain bends on a log-log plot, from a sweep over all plausible scales."""
    top = nyquist(source.dt) / 1.1 if source.dt else 1e13
    omega = np.geomspace(top * (1e-8 if source.dt else 1e-20), top, 61) * _OFFSET
    values = np.full((len(omega), *source.shape), np.nan, complex)
    for index, frequency in enumerate(omega):
        try:
            values[index] = source.response(frequency)[0]
        except (InputError, OverflowError):
            continue  # a formula may overflow at scales far from its own
    gains = np.abs(values).max(axis=(1, 2))
    with np.errstate(all="ignore"):
        bends = np.abs(np.diff(np.log(gains), 2)) > 0.03
    if not bends.any():  # an all-pass shows its dynamics in its phase alone
        turning = np.flatnonzero(np.abs(np.diff(values, axis=0)).max(axis=(1, 2)) > 0.5 * gains[1:])
        steady = np.isfinite(gains).all() and np.ptp(gains) <= 0.1 * gains.max()
        return omega[turning[:1] + 1] if len(turning) and steady else np.array([min(1.0, top)])
    # Ripple from a delay goes on for ever: stop where the gain is negligible, or three decades on.
    found = omega[1:-1][bends]
    audible = found[gains[1:-1][bends] >= 1e-3 * gains[1:-1][bends].max()]
    return audible[audible <= 1e3 * audible[0]] if bends[-6:].any() else audible


def _refined(source: FrequencyDataSource, omega: Array, tolerance: float) -> tuple[Array, Array]:
    values = source.response(omega)
    outputs, inputs = channel_scales(np.abs(values).max(axis=0))
    scale = outputs[:, None] * inputs
    open_gaps = np.ones(len(omega) - 1, bool)
    for _ in range(16):
        gaps = np.flatnonzero(open_gaps)[: max(_MOST_FREQUENCIES - len(omega), 0)]
        if not len(gaps):
            break
        middle = np.sqrt(omega[gaps] * omega[gaps + 1])
        found = source.response(middle)
        stray = np.abs((found - (values[gaps] + values[gaps + 1]) / 2) * scale).max(axis=(1, 2))
        rough = stray > tolerance * np.maximum(np.abs(found * scale).max(axis=(1, 2)), 1e-3)
        open_gaps[gaps] = rough
        omega, values = np.insert(omega, gaps + 1, middle), np.insert(values, gaps + 1, found, axis=0)
        open_gaps = np.insert(open_gaps, gaps + 1, rough)
    return omega, values
