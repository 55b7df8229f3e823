"""The plots of a study. Each draws on the axes that it is given, or on new ones, and returns them."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import check_choice
from tangentia.report import literal, new_figure
from tangentia.simulation import Loop, Response
from tangentia_gust._design._requirements import actuator_bounds, stops
from tangentia_gust._study._envelope import counted
from tangentia_gust._study._findings import Findings

_WITHOUT = {"color": "#8a919c", "label": "without the law", "linewidth": 1.6}
_WITH = {"color": "#0072B2", "label": "with the law", "linewidth": 2.0}
_BOUND = {"color": "#b3261e", "linestyle": ":", "linewidth": 1.2}
_OTHERS = ("#333333", "#CC79A7", "#E69F00", "#8c564b", "#D55E00", "#56B4E9", "#009E73", "#7b52ab", "#7b52ab")
_PREFIXES = {1.0: "", 1e3: "k", 1e6: "M"}


def plot_relief(result: Findings, ax: Any = None, *, laws: Sequence[str] | None = None) -> Any:
    """The relief along the span.

    Args:
        result: What `Study.run` returned.
        ax: Matplotlib's axes to draw on. By default, new ones.
        laws: The labels of the laws to show. By default, all with a stable loop.

    Returns:
        The axes.

    Raises:
        InputError: A label is unknown.
    """
    ax, stations = ax or new_figure()[1], result.study.channels.stations
    styles = dict(
        zip(
            (label for label in result.laws if label != result._laws.chosen),
            zip(cycle(_OTHERS), cycle("sv^<>xD++")),
            strict=False,
        )
    )
    for label in result.laws if laws is None else laws:
        envelope = result.envelopes[check_choice(label, "A law", result.laws)]
        if envelope.unstable:
            continue
        colour, marker = styles.get(label, (_WITH["color"], "o"))
        ax.plot(
            list(stations.values()),
            [100 * envelope.loads[name].relief for name in stations],
            "-" if result.laws[label].dt else "--",
            color=colour,
            marker=marker,
            markersize=4 if label in styles else 6,
            linewidth=1.1 if label in styles else 2.6,
            zorder=2 if label in styles else 3,
            label=literal(label),
        )
    required = {
        stations[name]: 100 * least for name, least in result.study.limits.relief.items() if name in stations
    }
    if required:
        ax.plot(
            list(required),
            list(required.values()),
            "_",
            color=_BOUND["color"],
            markersize=16,
            markeredgewidth=2,
            label="required",
        )
    ax.axhline(0, color="#333333", linewidth=0.8)
    ax.set_title("Relief over all cases and gusts", fontsize="medium")
    ax.set(xlabel="distance from the centre line (m)", ylabel="relief of the worst load (%)")
    _legend(ax, beside=len(ax.lines) > 6)
    return ax


def plot_gradients(result: Findings, ax: Any = None, *, load: str | None = None) -> Any:
    """The peak of a load against the gust's gradient, in the case that sizes it.

    Args:
        result: What `Study.run` returned.
        ax: Matplotlib's axes to draw on. By default, new ones.
        load: The load's name. By default, the station at the root.

    Returns:
        The axes.

    Raises:
        InputError: The load is unknown.
    """
    ax, (name, case) = ax or new_figure()[1], _sizing(result, load)
    row, gradients = result.study.channels.loads.index(name), np.array(result._setting.gradients)
    peaks = [response.peaks[:, row] for response in _responses(result, case, slice(None))]
    scale, unit = _load_unit(result, peaks[0].max())
    for values, style in zip(peaks, (_WITHOUT, _WITH), strict=False):
        ax.plot(
            np.sort(gradients),
            values[np.argsort(gradients)] / scale,
            marker="o" * (len(values) < 30),
            markersize=4,
            **style,
        )
    ax.set(xlabel="gust gradient H (m)", ylabel=literal(f"peak of {name} ({unit})"), ylim=(0, None))
    ax.set_title(literal(f"Sizing case: {case}"), fontsize="medium")
    _legend(ax)
    return ax


def plot_sizing_gust(result: Findings, axes: Any = None, *, load: str | None = None) -> Any:
    """The gust that sizes a load under the law, in time.

    It draws the load, the actuators' rates, the gust and the actuators' positions on up to four axes.

    Args:
        result: What `Study.run` returned.
        axes: Matplotlib's axes to draw on. By default, four new ones.
        load: The load's name. By default, the station at the root.

    Returns:
        The axes.

    Raises:
        InputError: The load is unknown.
    """
    axes = new_figure(2, 2, sharex=True)[1] if axes is None else axes
    channels, (name, case) = result.study.channels, _sizing(result, load)
    peak = result.envelope.loads[name].with_law
    index = result._setting.gradients.index(peak.gradient_m)
    gust = result._setting.gusts(result.study.cases[case])[index]
    responses = _responses(result, case, slice(index, index + 1))
    flat: list[Any] = [*np.ravel(axes), None, None, None]
    scale, unit = _load_unit(result, result.envelope.loads[name].without.value)
    for response, style in zip(responses, (_WITHOUT, _WITH), strict=False):
        flat[0].plot(response.time, response[name][0] / scale, **style)
    flat[0].set(ylabel=literal(f"{name} ({unit})"))
    flat[0].set_title(literal(f"Sizing gust: {case}; H = {peak.gradient_m:.3g} m"), fontsize="medium")
    _legend(flat[0])
    last = responses[-1]
    for ax, kind, outputs in ((flat[1], "rate", channels.rates), (flat[3], "position", channels.positions)):
        if ax is not None:
            _plot_actuators(result, ax, last, kind, outputs)
    if flat[2] is not None:
        flat[2].plot(last.time, gust(last.time), color="#333333")
        flat[2].set(ylabel="gust (m/s true)")
    for ax in np.ravel(axes):
        ax.set(xlabel="time (s)", xlim=(0, min(result.study.duration, max(6 * gust.duration, 2.5))))
    return axes


def plot_pilot_response(result: Findings, ax: Any = None) -> Any:
    """The load factor after a unit doublet from the pilot, in the case whose handling changes most.

    Args:
        result: What `Study.run` returned.
        ax: Matplotlib's axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The study has no pilot.
    """
    channels, cases = result.study.channels, counted(result.envelope.cases)
    if channels.pilot is None:
        raise InputError(
            "The study has no pilot. Name the pilot's input and the load factor in its channels."
        )
    ax, name = ax or new_figure()[1], max(cases, key=lambda name: cases[name].handling or 0.0)
    plant, omega = result.study.cases[name].plant(channels), result.study.limits.handling_band[1]
    period = 2 * np.pi / omega

    def doublet(time: Array) -> Array:
        return np.sin(omega * time) * (time < period)

    for law, style in zip(_laws_on(result, name), (_WITHOUT, {**_WITH, "linestyle": "--"}), strict=False):
        response = Loop(plant, law).simulate({1: doublet}, 1.5 * period)
        values = response.values[0, len(channels.watched)]
        ax.plot(response.time, values, **style)
    stick = doublet(response.time)
    stick *= np.abs(values).max() * np.sign(stick @ values)
    ax.plot(response.time, stick, color="#333333", linewidth=0.8, linestyle=":", label="command (scaled)")
    ax.set(xlabel="time (s)", ylabel=literal(f"{channels.load_factor} per unit command"))
    ax.set_title(literal(name), fontsize="medium")
    _legend(ax)
    return ax


def _plot_actuators(result: Findings, ax: Any, response: Response, kind: str, outputs: Sequence[str]) -> None:
    channels = result.study.channels
    if not outputs and (kind == "rate" or not response.controls.size):
        ax.set_axis_off()
        return
    histories = [response[name][0] for name in outputs] or response.controls[0]
    for control, values, colour in zip(
        channels.controls, histories, cycle(("#009E73", "#D55E00", "#CC79A7", "#E69F00"))
    ):
        ax.plot(response.time, values, color=colour, linewidth=1.3, label=literal(control))
    for name, bound in actuator_bounds(result.study.limits, channels).items():
        if name in outputs and bound < 2 * np.abs(histories).max():
            ax.axhline(bound, **_BOUND)
            ax.axhline(-bound, **_BOUND)
            ax.margins(y=0.08)
    ax.set(
        ylabel=literal(f"{kind if outputs else 'command'} ({channels.angle_unit}{'/s' * (kind == 'rate')})")
    )
    _legend(ax)


def _sizing(result: Findings, load: str | None) -> tuple[str, str]:
    loads = result.envelope.loads
    name = next(iter(loads)) if load is None else check_choice(load, "load", loads)
    return name, loads[name].with_law.case


def _laws_on(result: Findings, case: str) -> list[Any]:
    """No law, and then the study's, unless its loop is unstable in this case."""
    return [None] if case in result.envelope.unstable else [None, result.controller]


def _responses(result: Findings, name: str, gusts: slice) -> list[Response]:
    study, setting = result.study, result._setting
    case = study.cases[name]
    plant, limits = case.plant(study.channels), stops(study.limits, study.channels)
    return [
        Loop(plant, law).simulate(
            setting.gusts(case)[gusts],
            study.duration,
            step=setting.step(case, law),
            limits=limits if law else (),
        )
        for law in _laws_on(result, name)
    ]


def _load_unit(result: Findings, largest: float) -> tuple[float, str]:
    unit = result.study.channels.load_unit
    scale = max(size for size in _PREFIXES if size == 1 or (size <= largest and unit.startswith("N")))
    return scale, _PREFIXES[scale] + unit


def _legend(ax: Any, *, beside: bool = False) -> None:
    if ax.get_legend_handles_labels()[0]:
        place = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5)} if beside else {}
        ax.legend(fontsize="small", framealpha=1, edgecolor="#dddddd", **place)
