"""Bode, sigma and error plots. `models` maps a label to anything that `as_source` takes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tangentia._analysis import sample
from tangentia._base._checks import Band, nyquist
from tangentia.adapters import as_source
from tangentia.errors import InputError
from tangentia.numerics import Array, largest_gains
from tangentia.report._figures import COLOURS, literal, new_figure
from tangentia.systems import FrequencyData, FrequencyDataSource

_DASHES = ("-", (0, (5, 2)), (0, (1.5, 1.5)), (0, (5, 1.5, 1.5, 1.5)))


def plot_bode(
    models: Mapping[str, Any],
    axes: Any = None,
    *,
    output: int | str = 0,
    input: int | str = 0,
    band: Band | None = None,
    mark: float | None = None,
) -> Any:
    """Gain and phase of one channel, on a pair of axes. `mark` is a frequency to draw a line at."""
    gain, phase = new_figure(2, sharex=True)[1] if axes is None else axes
    first = _first(models)
    (row,), (column,) = first.output_positions(output), first.input_positions(input)
    anchor = None
    for style, omega, values in _curves(models, band):
        channel = values[:, row, column]
        degrees = np.degrees(np.unwrap(np.angle(channel)))
        anchor = anchor or (omega, degrees)
        # Each curve is drawn on the turn nearest to the first, so that equal phases look equal.
        degrees -= 360 * np.round((degrees - np.interp(omega, *anchor)) / 360)
        gain.semilogx(omega, _decibels(np.abs(channel)), **style)
        phase.semilogx(omega, degrees, **style)
    gain.set_title(literal(f"From {first.inputs[column]} to {first.outputs[row]}"), fontsize="medium")
    _finish(gain, "gain (dB)", mark)
    _finish(phase, "phase (°)", mark, legend=False)
    return gain, phase


def plot_sigma(
    models: Mapping[str, Any], ax: Any = None, *, band: Band | None = None, mark: float | None = None
) -> Any:
    """The largest singular value of each model."""
    ax = new_figure()[1] if ax is None else ax
    for style, omega, values in _curves(models, band):
        ax.semilogx(omega, _decibels(largest_gains(values)), **style)
    ax.set_title("All channels", fontsize="medium")
    return _finish(ax, "largest singular value (dB)", mark)


def plot_error(
    reference: Any,
    models: Mapping[str, Any],
    ax: Any = None,
    *,
    band: Band | None = None,
    mark: float | None = None,
) -> Any:
    """Each model's largest error against `reference`, relative to each output's peak."""
    ax = new_figure()[1] if ax is None else ax
    table = _positive(sample(reference, band))
    peaks = np.maximum(np.abs(table.values).max(axis=(0, 2)), 1e-300)[:, None]
    for index, (label, model) in enumerate(models.items(), 1):
        source = as_source(model)
        below = table.omega <= nyquist(source.dt)
        error = np.abs(source.response(table.omega[below]) - table.values[below]) / peaks
        ax.loglog(
            table.omega[below], np.maximum(error.max(axis=(1, 2)), 1e-17), **_style(index, label, source)
        )
    ax.set_title("Worst channel", fontsize="medium")
    return _finish(ax, "error over the output's peak", mark)


def model_figure(
    reference: Any,
    models: Mapping[str, Any],
    *,
    output: int | str | None = None,
    input: int | str | None = None,
    band: Band | None = None,
    mark: float | None = None,
) -> Figure:
    """Bode, sigma and error plots of `models` against `reference`; by default of its strongest channel."""
    figure, axes = new_figure(2, 2, sharex=True)
    table = _positive(sample(reference, band))
    row, column = np.unravel_index(np.abs(table.values).max(axis=0).argmax(), table.shape)
    span = float(table.omega[0]), float(table.omega[-1])
    label = "data" if isinstance(as_source(reference), FrequencyData) else "original"
    curves = {label: table if label == "data" else _Curve(table), **models}
    channel: dict[str, Any] = {
        "output": int(row) if output is None else output,
        "input": int(column) if input is None else input,
    }
    plot_bode(curves, axes[:, 0], band=span, mark=mark, **channel)
    plot_sigma(curves, axes[0, 1], band=span, mark=mark)
    if models:
        plot_error(table, models, axes[1, 1], mark=mark)
    else:
        axes[1, 1].set_visible(False)
        axes[0, 1].tick_params(labelbottom=True)
    for ax in axes[0]:
        ax.set_xlabel("")
    for ax in (axes[0, 1], axes[1, 1]):
        if ax.get_legend():
            ax.get_legend().remove()
    return figure


class _Curve(FrequencyData):
    """Samples of a model, drawn as a line where measured data get dots."""

    def __init__(self, table: FrequencyData) -> None:
        super().__init__(table.omega, table.values, dt=table.dt, inputs=table.inputs, outputs=table.outputs)


def _first(models: Mapping[str, Any]) -> FrequencyDataSource:
    if not isinstance(models, Mapping) or not models:
        raise InputError('Give the models to plot as a dict by label, such as {"full": G, "reduced": R}.')
    return as_source(next(iter(models.values())))


def _positive(table: FrequencyData) -> FrequencyData:
    if table.omega[-1] == 0:
        raise InputError(
            "The data have only the frequency 0, which a logarithmic axis cannot show. Print them."
        )
    keep = table.omega > 0
    return FrequencyData(
        table.omega[keep], table.values[keep], dt=table.dt, inputs=table.inputs, outputs=table.outputs
    )


def _curves(models: Mapping[str, Any], band: Band | None) -> Iterator[tuple[dict[str, Any], Array, Array]]:
    _first(models)
    for index, (label, model) in enumerate(models.items()):
        source = as_source(model)
        if band and band[0] < band[1] and source.dt is not True:
            table = _positive(sample(source, (band[0], min(band[1], nyquist(source.dt)))))
        else:
            table = _positive(sample(source))
        band = band or (float(table.omega[0]), float(table.omega[-1]))
        yield _style(index, label, source), table.omega, table.values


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
    return 20 * np.log10(np.maximum(gains, 1e-16 * gains.max() + 1e-300))


def _finish(ax: Any, label: str, mark: float | None, *, legend: bool = True) -> Any:
    if mark is not None and 0 < mark < np.inf:
        ax.axvline(mark, color="#555555", linewidth=0.8, linestyle="--", label=f"{mark:.4g} rad/s")
    ax.set(xlabel="frequency (rad/s)", ylabel=label)
    if legend:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax
