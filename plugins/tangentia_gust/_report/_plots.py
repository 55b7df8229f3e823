"""The plots of a study. Each draws on the axes that it is given, or on new ones, and returns them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import check_choice
from tangentia.report import literal, new_figure
from tangentia.simulation import Loop
from tangentia_gust._aircraft._gusts import DesignGusts
from tangentia_gust._aircraft._preview import feedback_part
from tangentia_gust._design._requirements import actuator_bounds
from tangentia_gust._report._style import BOUND, CONTROLS, WITH, WITHOUT, legend, prefixed
from tangentia_gust._responses._aircraft import trimmed
from tangentia_gust._responses._flights import Flights
from tangentia_gust._study._envelope import counted
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import unit_of

_OTHERS = ("#333333", "#CC79A7", "#E69F00", "#8c564b", "#D55E00", "#56B4E9", "#009E73", "#7b52ab", "#7b52ab")
# The curve of a peak is drawn at this many gradients and arrivals.
_CURVE_GRADIENTS, _CURVE_ARRIVALS = 40, 6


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
        colour, marker = styles.get(label, (WITH["color"], "o"))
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
            color=BOUND["color"],
            markersize=16,
            markeredgewidth=2,
            label="required",
        )
    ax.axhline(0, color="#333333", linewidth=0.8)
    ax.set_title("Relief over all cases and gusts", fontsize="medium")
    ax.set(xlabel="distance from the centre line (m)", ylabel="relief of the worst load (%)")
    legend(ax, beside=len(ax.lines) > 6)
    return ax


def plot_gradients(result: Findings, ax: Any = None, *, load: str | None = None) -> Any:
    """The peak of a load against the gust's gradient, in the case that sizes it.

    Each point is the worst over the gust's arrivals. Dots mark the critical gusts.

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
    flown, outcomes = result._flown(case), (result.envelope.baseline[case], result.envelope.cases[case])
    scale, unit = prefixed(unit_of(name, result.study.channels), outcomes[0].peaks[name].value)
    for flights, outcome, style in zip(_flights(result, case), outcomes, (WITHOUT, WITH), strict=False):
        critical, row = outcome.critical_gust(name), flown.rows[flown.names.index(name)]
        gradients = np.geomspace(result._setting.shortest, flown.longest.gradient_m, _CURVE_GRADIENTS)
        gradients = np.union1d(gradients, critical.gradient_m)
        arrivals = np.union1d(flights.dt * np.arange(_CURVE_ARRIVALS) / _CURVE_ARRIVALS, critical.start_s)
        gusts = DesignGusts(flown.longest, gradients.repeat(len(arrivals)), np.tile(arrivals, len(gradients)))
        peaks = np.abs(flights.peaks(gusts, np.arange(len(gusts)), np.full(len(gusts), row))[0]) / scale
        curve, top = peaks.reshape(len(gradients), -1).max(axis=1), outcome.peaks[name].value / scale
        # The curve is drawn through the verified peak, from which it differs by the precision of the search.
        curve *= top / (curve.max() or 1.0)
        ax.plot(gradients, curve, marker="o", markevery=[int(curve.argmax())], **style)
    ax.set(xlabel="gust gradient H (m)", ylabel=literal(f"peak of {name} ({unit})"), ylim=(0, None))
    ax.set_title(literal(f"Sizing case: {case}"), fontsize="medium")
    legend(ax)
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
    peak, flown = result.envelope.all_loads[name].with_law, result._flown(case)
    gust, shown = (
        result.envelope.cases[case].critical_gust(name),
        [name, *channels.positions, *channels.rates],
    )
    flat: list[Any] = [*np.ravel(axes), None, None, None]
    scale, unit = prefixed(unit_of(name, channels), result.envelope.all_loads[name].without.value)
    for flights, style in zip(_flights(result, case), (WITHOUT, WITH), strict=False):
        values = flights.histories(gust, flown.rows[[flown.names.index(each) for each in shown]])[0]
        time, histories = flights.step * np.arange(values.shape[1]), dict(zip(shown, values, strict=True))
        flat[0].plot(time, histories[name] / scale, **style)
    if not channels.positions and case not in result.envelope.unstable:
        response = flown.loop(result.controller).simulate(gust, time[-1], step=flights.step)
        histories |= dict(zip(channels.controls, response.controls[0, :, : len(time)], strict=True))
    flat[0].set(ylabel=literal(f"{name} ({unit})"))
    flat[0].set_title(literal(f"Sizing gust: {case}; H = {peak.gradient_m:.3g} m"), fontsize="medium")
    legend(flat[0])
    for ax, kind, outputs in ((flat[1], "rate", channels.rates), (flat[3], "position", channels.positions)):
        if ax is not None:
            _plot_actuators(result, ax, time, histories, kind, outputs)
    if flat[2] is not None:
        flat[2].plot(time, gust(time), color="#333333")
        flat[2].set(ylabel=f"gust{' at the sensor' * bool(result.study.preview)} (m/s true)")
    end = max(
        6 * gust.duration,
        2.5 + result._setting.lead(result.study.cases[case]),
        1.5 * result.envelope.cases[case].peak_time(name),
    )
    for ax in np.ravel(axes):
        ax.set(xlabel="time (s)", xlim=(0, min(time[-1], end)))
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
    plant = trimmed(result.study.cases[name].plant(replace(channels, groups={}))[:, 1:])
    omega = result.study.limits.handling_band[1]
    period = 2 * np.pi / omega

    def doublet(time: Array) -> Array:
        return np.sin(omega * time) * (time < period)

    for law, style in zip(_laws_on(result, name), (WITHOUT, {**WITH, "linestyle": "--"}), strict=False):
        response = Loop(plant, law and feedback_part(law, len(channels.measurements))).simulate(
            doublet, 1.5 * period
        )
        values = response.values[0, len(channels.watched)]
        ax.plot(response.time, values, **style)
    stick = doublet(response.time)
    stick *= np.abs(values).max() * np.sign(stick @ values)
    ax.plot(response.time, stick, color="#333333", linewidth=0.8, linestyle=":", label="command (scaled)")
    ax.set(xlabel="time (s)", ylabel=literal(f"{channels.load_factor} per unit command"))
    ax.set_title(literal(name), fontsize="medium")
    legend(ax)
    return ax


def _plot_actuators(
    result: Findings, ax: Any, time: Array, signals: Mapping[str, Array], kind: str, outputs: Sequence[str]
) -> None:
    channels = result.study.channels
    histories = [signals[name] for name in outputs or channels.controls if name in signals]
    if not histories or (kind == "rate" and not outputs):
        ax.set_axis_off()
        return
    for control, values, colour in zip(channels.controls, histories, cycle(CONTROLS)):
        ax.plot(time, values, color=colour, linewidth=1.3, label=literal(control))
    for name, bound in actuator_bounds(result.study.limits, channels).items():
        if name in outputs and bound < 2 * np.abs(histories).max():
            ax.axhline(bound, **BOUND)
            ax.axhline(-bound, **BOUND)
            ax.margins(y=0.08)
    ax.set(
        ylabel=literal(f"{kind if outputs else 'command'} ({channels.angle_unit}{'/s' * (kind == 'rate')})")
    )
    legend(ax)


def _sizing(result: Findings, load: str | None) -> tuple[str, str]:
    loads = result.envelope.all_loads
    name = next(iter(loads)) if load is None else check_choice(load, "load", loads)
    return name, loads[name].with_law.case


def _laws_on(result: Findings, case: str) -> list[Any]:
    """No law, and then the study's, unless its loop is unstable in this case."""
    bare = result._setting.stabiliser if case in result.stabilised else None
    return [bare] if case in result.envelope.unstable else [bare, result.controller]


def _flights(result: Findings, case: str) -> list[Flights]:
    """The case without a law and with it, as it was verified. The law goes first, to set the time step."""
    flown, saturating = result._flown(case), result.envelope.cases[case].saturated > 0
    with_law = [flown.flights(law, saturating=saturating) for law in _laws_on(result, case)[1:]]
    return [flown.flights(None), *with_law]
