"""The gain and phase errors of discrete controllers behind a hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tangentia._analysis import sample
from tangentia._analysis._discretisation_error import discrete_system
from tangentia._base._checks import PLOT_UNITS, check_positive, nyquist
from tangentia.adapters import as_source
from tangentia.errors import InputError
from tangentia.numerics import Array, hold_response
from tangentia.report._figures import literal, new_figure
from tangentia.report._responses import _finish, _positive, _style, axis_unit
from tangentia.systems import FrequencyData, FrequencyDataSource

# A notch or a pole on the axis makes a ratio of gains unbounded, so the view stops at these.
_MOST_DECIBELS = 20.0
_MOST_DEGREES = 185.0


def plot_discretisation(
    controller: Any,
    discrete: Mapping[str, Any],
    axes: Any = None,
    *,
    output: int | str | None = None,
    input: int | str | None = None,
    delay: float = 0.0,
    unit: str | None = None,
) -> Any:
    """The gain and phase of each discrete controller behind its hold, less those of the continuous one.

    Args:
        controller: The continuous controller: anything that `as_source` takes.
        discrete: The discrete controllers by label.
        axes: A pair of axes, for the gain and the phase. They are returned.
        output: The output to show. By default, that of the strongest channel.
        input: The input to show, likewise.
        delay: A computing delay in seconds, which follows each discrete controller.
        unit: That of the frequency axis, "rad/s" or "Hz".
    """
    if not isinstance(discrete, Mapping) or not discrete:
        raise InputError('There is nothing to plot. Give discrete controllers by label, as {"tustin": Kd}.')
    source, delay = as_source(controller), check_positive(delay, "delay", or_zero=True)
    systems = {label: discrete_system(each, source) for label, each in discrete.items()}
    edges = [nyquist(system.dt) for system in systems.values()]
    omega = _frequencies(source, min(edges), max(edges))
    wanted, unit = source.response(omega), axis_unit(unit, [source])
    places = omega / PLOT_UNITS[unit]
    row, column = _channel(source, wanted, output, input)
    gain, phase = new_figure(2, sharex=True)[1] if axes is None else axes
    for index, (label, system) in enumerate(systems.items(), 1):
        # The last point stops just short of z = −1, where Tustin's rule puts a zero or a pole.
        shown = (omega < nyquist(system.dt) * (1 - 1e-4)) & (wanted[:, row, column] != 0)
        held = hold_response(omega[shown], system.dt, delay) * system.response(omega[shown])[:, row, column]
        ratio, style = held / wanted[shown, row, column], _style(index, label, system)
        gain.semilogx(places[shown], 20 * np.log10(np.maximum(np.abs(ratio), 1e-16)), **style)
        phase.semilogx(places[shown], _without_jumps(np.angle(ratio, deg=True)), **style)
    for ax, limit in ((gain, _MOST_DECIBELS), (phase, _MOST_DEGREES)):
        ax.axhline(0.0, color="#a8a8a8", linewidth=2.0, zorder=1)
        ax.axvline(
            min(edges) / PLOT_UNITS[unit], color="#555555", linewidth=0.8, linestyle="--", label="Nyquist"
        )
        ax.set_ylim(
            *np.clip(ax.get_ylim(), -limit, limit) if np.abs(ax.get_ylim()).min() < limit else (-limit, limit)
        )
    if source.shape != (1, 1):
        gain.set_title(literal(f"From {source.inputs[column]} to {source.outputs[row]}"), fontsize="medium")
    _finish(gain, "gain error (dB)", None, unit, legend=False)
    _finish(phase, "phase error (°)", None, unit, legend=False)
    # A hold lags most at the right, which leaves this corner free.
    phase.legend(loc="lower left", ncols=2, fontsize="small", framealpha=0.85, edgecolor="none")
    if axes is None:
        gain.set_xlabel("")
    return gain, phase


def _frequencies(source: FrequencyDataSource, lowest_edge: float, highest_edge: float) -> Array:
    """Two decades below Nyquist, or more where the controller changes slowly against the sampling."""
    if isinstance(source, FrequencyData):
        return _positive(sample(source, (0.0, highest_edge))).omega
    slowest = np.clip(sample(source, tolerance=0.3).omega[0] * 3, 1e-5 * lowest_edge, 1e-2 * lowest_edge)
    band = float(slowest), highest_edge * 0.9997391
    return np.union1d(sample(source, band).omega, np.geomspace(*band, 500))


def _channel(source: FrequencyDataSource, values: Array, output: Any, input: Any) -> tuple[int, int]:
    rows, columns = source.output_positions(output), source.input_positions(input)
    sizes = np.abs(values).mean(axis=0)[np.ix_(rows, columns)]
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    return rows[row], columns[column]


def _without_jumps(degrees: Array) -> Array:
    """A gap where the phase wraps round, in place of a line across the plot."""
    return np.where(np.abs(np.diff(degrees, prepend=degrees[:1])) > 180, np.nan, degrees)
