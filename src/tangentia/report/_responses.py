"""Bode, sigma and error plots. `models` maps a label to anything that `as_source` takes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tangentia._analysis import sample
from tangentia._base._checks import PLOT_UNITS, Band, check_choice, nyquist
from tangentia.adapters import as_source
from tangentia.errors import InputError
from tangentia.numerics import TINY, Array, largest_gains
from tangentia.report._figures import COLOURS, literal, new_figure
from tangentia.systems import FrequencyData, FrequencyDataSource
from tangentia.systems._data import changed

# A band of doubt that reaches zero is drawn down to this fraction of the gain.
_LOWEST_SHADE = 0.1
_DASHES = ("-", (0, (5, 2)), (0, (1.5, 1.5)), (0, (5, 1.5, 1.5, 1.5)))


def plot_bode(
    models: Mapping[str, Any],
    axes: Any = None,
    *,
    output: int | str = 0,
    input: int | str = 0,
    band: Band | None = None,
    mark: float | None = None,
    unit: str | None = None,
) -> Any:
    """Gain and phase of one channel, on a pair of axes. `mark` is a frequency to draw a line at.

    `band` and `mark` are in rad/s. The axis is in `unit`, "rad/s" or "Hz": by default, the data's own.
    """
    gain, phase = new_figure(2, sharex=True)[1] if axes is None else axes
    first = _first(models)
    (row,), (column,) = first.output_positions(output), first.input_positions(input)
    anchor, unit = None, axis_unit(unit, models.values())
    for style, table in _curves(models, band):
        omega, channel = table.omega, table.values[:, row, column]
        degrees = np.degrees(np.unwrap(np.angle(channel)))
        anchor = anchor or (omega, degrees)
        # Each curve is drawn on the turn nearest to the first, so that equal phases look equal.
        degrees -= 360 * np.round((degrees - np.interp(omega, *anchor)) / 360)
        if table.deviation is not None:
            spread = table.deviation[:, row, column]
            _shade(gain, phase, omega / PLOT_UNITS[unit], np.abs(channel), degrees, spread, style["color"])
        gain.semilogx(omega / PLOT_UNITS[unit], _decibels(np.abs(channel)), **style)
        phase.semilogx(omega / PLOT_UNITS[unit], degrees, **style)
    gain.set_title(literal(f"From {first.inputs[column]} to {first.outputs[row]}"), fontsize="medium")
    _finish(gain, "gain (dB)", mark, unit)
    _finish(phase, "phase (°)", mark, unit, legend=False)
    return gain, phase


def plot_sigma(
    models: Mapping[str, Any],
    ax: Any = None,
    *,
    band: Band | None = None,
    mark: float | None = None,
    unit: str | None = None,
) -> Any:
    """The largest singular value of each model."""
    ax = new_figure()[1] if ax is None else ax
    unit = axis_unit(unit, [_first(models), *models.values()])
    for style, table in _curves(models, band):
        ax.semilogx(table.omega / PLOT_UNITS[unit], _decibels(largest_gains(table.values)), **style)
    ax.set_title("All channels", fontsize="medium")
    return _finish(ax, "largest singular value (dB)", mark, unit)


def plot_error(
    reference: Any,
    models: Mapping[str, Any],
    ax: Any = None,
    *,
    band: Band | None = None,
    mark: float | None = None,
    unit: str | None = None,
) -> Any:
    """Each model's largest error against `reference`, relative to each output's peak."""
    table, unit = _positive(sample(reference, band)), axis_unit(unit, [reference, *_labelled(models)])
    ax = new_figure()[1] if ax is None else ax
    peaks = np.maximum(np.abs(table.values).max(axis=(0, 2)), TINY)[:, None]
    for index, (label, model) in enumerate(models.items(), 1):
        source = as_source(model)
        below = table.omega <= nyquist(source.dt)
        error = np.abs(source.response(table.omega[below]) - table.values[below]) / peaks
        ax.loglog(
            table.omega[below] / PLOT_UNITS[unit],
            np.maximum(error.max(axis=(1, 2)), 1e-17),
            **_style(index, label, source),
        )
    if table.deviation is not None:
        spread = np.maximum((table.deviation / peaks).max(axis=(1, 2)), 1e-17)
        ax.loglog(
            table.omega / PLOT_UNITS[unit], spread, color="#a8a8a8", label="deviation of the data", zorder=1
        )
    ax.set_title("Error" if table.shape == (1, 1) else "Worst channel", fontsize="medium")
    return _finish(ax, "error over the output's peak", mark, unit)


def model_figure(
    reference: Any,
    models: Mapping[str, Any],
    *,
    output: int | str | None = None,
    input: int | str | None = None,
    band: Band | None = None,
    mark: float | None = None,
    unit: str | None = None,
) -> Figure:
    """Bode, sigma and error plots of `models` against `reference`; by default of its strongest channel.

    The sigma plot is left out for a single channel, where it would repeat the gain.
    """
    table, unit = _positive(sample(reference, band)), axis_unit(unit, [reference, *_labelled(models)])
    row, column = np.unravel_index(np.abs(table.values).max(axis=0).argmax(), table.shape)
    span = float(table.omega[0]), float(table.omega[-1])
    label = "data" if isinstance(as_source(reference), FrequencyData) else "original"
    curves = {label: table if label == "data" else _Curve(table), **models}
    channel: dict[str, Any] = {
        "output": int(row) if output is None else output,
        "input": int(column) if input is None else input,
    }
    has_sigma, has_error = table.shape != (1, 1), bool(models) or table.deviation is not None
    figure, axes = new_figure(2, 2, sharex=True)
    plot_bode(curves, axes[:, 0], band=span, mark=mark, unit=unit, **channel)
    if has_sigma:
        plot_sigma(curves, axes[0, 1], band=span, mark=mark, unit=unit)
    if has_error:
        plot_error(table, models, axes[1, 1], mark=mark, unit=unit)
    for ax in axes[0]:
        ax.set_xlabel("")
    for ax in (axes[0, 1], axes[1, 1])[: 1 + (table.deviation is None)]:
        if ax.get_legend():
            ax.get_legend().remove()
    _fill_gaps(figure, axes, [has_sigma, has_error])
    return figure


def _fill_gaps(figure: Figure, axes: Any, is_used: list[bool]) -> None:
    """Remove the unused plots of the right column, and give their room to the others."""
    if all(is_used):
        return
    grid = figure.add_gridspec(2, 1 + any(is_used))
    for row, (left, right) in enumerate(axes):
        left.set_subplotspec(grid[row, 0])
        if is_used[row]:
            right.set_subplotspec(grid[:, 1])
            right.set_xlabel(axes[1, 0].get_xlabel())
            right.tick_params(labelbottom=True)
        else:
            right.remove()


def axis_unit(unit: str | None, sources: Iterable[Any]) -> str:
    """The unit that was asked for, or else that of the first table."""
    tables = (each.plot_unit for each in map(as_source, sources) if isinstance(each, FrequencyData))
    return next(tables, "rad/s") if unit is None else check_choice(unit, "unit", PLOT_UNITS)


class _Curve(FrequencyData):
    """Samples of a model, drawn as a line where measured data get dots."""

    def __init__(self, table: FrequencyData) -> None:
        super().__init__(table.omega, table.values, dt=table.dt, inputs=table.inputs, outputs=table.outputs)


def _labelled(models: Mapping[str, Any], least: int = 0) -> list[Any]:
    if not isinstance(models, Mapping) or len(models) < least:
        raise InputError('Give the models to plot as a dict by label, such as {"full": G, "reduced": R}.')
    return list(models.values())


def _first(models: Mapping[str, Any]) -> FrequencyDataSource:
    return as_source(_labelled(models, 1)[0])


def _positive(table: FrequencyData) -> FrequencyData:
    if table.omega[-1] == 0:
        raise InputError(
            "The data have only the frequency 0, which a logarithmic axis cannot show. Print them."
        )
    return changed(table, table.omega > 0)


def _shade(
    gain: Any, phase: Any, x: Array, sizes: Array, degrees: Array, deviation: Array, colour: str
) -> None:
    """Two deviations either side, which hold 98 % of the errors. Where they reach zero, any phase may be."""
    ratios, style = 2 * deviation / (sizes + TINY), {"color": colour, "alpha": 0.35, "linewidth": 0}
    lowest = sizes * np.maximum(1 - ratios, _LOWEST_SHADE)
    gain.fill_between(x, _decibels(lowest), _decibels(sizes + 2 * deviation), label="± 2 deviations", **style)
    turn = np.where(ratios < 1, np.degrees(np.arcsin(np.minimum(ratios, 1))), 180)
    phase.fill_between(x, degrees - turn, degrees + turn, **style)


def _curves(models: Mapping[str, Any], band: Band | None) -> Iterator[tuple[dict[str, Any], FrequencyData]]:
    _first(models)
    for index, (label, model) in enumerate(models.items()):
        source = as_source(model)
        if band and band[0] < band[1] and source.dt is not True:
            table = _positive(sample(source, (band[0], min(band[1], nyquist(source.dt)))))
        else:
            table = _positive(sample(source))
        band = band or (float(table.omega[0]), float(table.omega[-1]))
        yield _style(index, label, source), table


def _style(index: int, label: str, source: FrequencyDataSource) -> dict[str, Any]:
    """The first curve is the reference, broad and grey. The others keep their look from plot to plot."""
    colours = ("#a8a8a8", *COLOURS[:-1])
    style: dict[str, Any] = {"label": literal(str(label)), "color": colours[index % len(colours)]}
    if type(source) is FrequencyData:
        return {**style, "linestyle": "", "marker": ".", "markersize": 5}
    return {
        **style,
        "linewidth": 1.2 if index else 3.0,
        "linestyle": _DASHES[max(index - 1, 0) % len(_DASHES)],
    }


def _decibels(gains: Array) -> Array:
    return 20 * np.log10(np.maximum(gains, 1e-16 * gains.max() + TINY))


def _finish(ax: Any, label: str, mark: float | None, unit: str, *, legend: bool = True) -> Any:
    if mark is not None and 0 < mark < np.inf:
        place = mark / PLOT_UNITS[unit]
        ax.axvline(place, color="#555555", linewidth=0.8, linestyle="--", label=f"{place:.4g} {unit}")
    ax.set(xlabel=f"frequency ({unit})", ylabel=label)
    if legend:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax
