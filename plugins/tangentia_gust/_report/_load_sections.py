"""The parts of the page on the loads."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tangentia.report import Page, new_figure
from tangentia_gust._aircraft._roles import Channels, along_the_span, paired
from tangentia_gust._report._load_plots import plot_bending_torsion, plot_envelope
from tangentia_gust._report._plots import plot_gradients, plot_relief, plot_sizing_gust
from tangentia_gust._responses._stochastic import STRETCH, STRETCHES
from tangentia_gust._study._envelope import counted, evidence_of, worst_turbulence
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import (
    MOST_ROWS,
    case_label,
    described,
    group_of,
    number,
    percent,
    sized,
    station_of,
    unit_of,
)

# The plots in a row of a figure, the stations of a part whose bending is drawn against torsion, and the
# loads side by side in a table.
_COLUMNS, _STATIONS_DRAWN, _MOST_COLUMNS = 3, 3, 6


def span_picture(page: Page, result: Findings) -> None:
    """The wing's loads along the span."""
    wing = {name: each for name, each in along_the_span(result.study.channels).items() if each.part == "wing"}
    names = sorted(wing, key=lambda name: wing[name].kind != "bending")
    figure = _panels(names, lambda ax, name: plot_envelope(result, ax, group=name))
    page.figure(figure, "The worst load at each station over all cases, in discrete gusts and in turbulence.")


def named_loads(page: Page, result: Findings) -> None:
    channels, loads = result.study.channels, result.envelope.loads
    page.section("Load envelope")
    page.table(
        ("load", "span (m)", "without", "sized by", "with the law", "sized by", "relief"),
        [
            (
                name,
                channels.stations.get(name, ""),
                number(load.without.value),
                sized(load.without),
                number(load.with_law.value),
                sized(load.with_law),
                percent(load.relief),
            )
            for name, load in loads.items()
        ],
        f"Peak loads in {channels.load_unit}. Relief is 1 − worst load with the law / worst load without.",
    )
    cases = result.envelope.cases
    if len(cases) > 1:
        shown = list(cases)
        if len(shown) > MOST_ROWS:
            shown = sorted(cases, key=lambda name: -cases[name].peaks[channels.loads[0]].value)[:MOST_ROWS]
        page.table(
            ("case", *channels.loads),
            [
                (
                    case_label(name, cases[name]),
                    *(percent(load.relief) for load in result.envelope.over(name).loads.values()),
                )
                for name in shown
            ],
            "The relief of each case by itself."
            + f" These {MOST_ROWS} have the highest root load." * (len(cases) > MOST_ROWS),
        )
    if result.envelope.unstable:
        return
    figure, (left, right) = new_figure(1, 2)
    plot_relief(result, left, laws=[result._laws.chosen])
    plot_gradients(result, right)
    root, sizing = channels.loads[0], loads[channels.loads[0]].with_law
    page.figure(figure, f"Relief along the span, and the peak of {root} by gradient in “{sizing.case}”.")
    figure, axes = new_figure(2, 2)
    plot_sizing_gust(result, axes)
    page.figure(
        figure, f"The gust that sizes {root} under the law ({sized(sizing)}). Limits in view are dotted."
    )


def every_load(page: Page, result: Findings) -> None:
    channels, envelope = result.study.channels, result.envelope
    if not channels.groups:
        return
    gusts, air, rows = envelope.reliefs(), envelope.reliefs(turbulent=True), []
    for name, group in channels.groups.items():
        raised, raised_in_air = (min(group.outputs, key=each.__getitem__) for each in (gusts, air))
        rows.append(
            (
                name + f" (floor {100 * group.floor:g} %)" * bool(group.floor),
                len(group.outputs),
                percent(max(gusts[load] for load in group.outputs)),
                percent(gusts[raised]),
                _place(raised, channels),
                percent(air[raised_in_air]),
                _place(raised_in_air, channels),
            )
        )
    page.section("Every load")
    page.table(
        ("group", "loads", "most relief", "least relief", "at", "least in turbulence", "at"),
        rows,
        "A negative relief is a rise. Each load is in loads.csv.",
    )
    if others := [
        name for name, group in channels.groups.items() if group.part != "wing" and len(group.outputs) > 1
    ]:
        figure = _panels(others, lambda ax, name: plot_envelope(result, ax, group=name))
        page.figure(figure, "The other parts. The wing is at the top of the page.")


def correlated(page: Page, result: Findings) -> None:
    channels, pairs = result.study.channels, paired(result.study.channels)
    if result.envelope.unstable:
        return
    shown = list(dict.fromkeys([*channels.loads[:MOST_ROWS], *(pair[1] for pair in pairs[:1])]))
    page.section("Loads that act together")
    sized_by = {
        each.load: (each, each.gust)
        for each in result.sizing_cases[::-1]
        if each.gust and each.case == result.envelope.all_loads[each.load].with_law.case
    }
    columns = [sized_by[name] for name in dict.fromkeys([*shown[: _MOST_COLUMNS - 1], shown[-1]])]
    page.table(
        ("at the peak of", *(each.load for each, _ in columns)),
        [
            ("case", *(each.case for each, _ in columns)),
            (
                "gust",
                *(
                    f"{gust.gradient_m:.3g} m, {'up' if gust.amplitude_m_s > 0 else 'down'}"
                    for _, gust in columns
                ),
            ),
            ("time", *(f"{each.time_s:.3f} s" for each, _ in columns)),
            *(
                (
                    f"{name} ({unit_of(name, channels)})",
                    *(number(each.increments[name]) for each, _ in columns),
                )
                for name in shown
            ),
        ],
        "The loads at the moment when one of them peaks, under the law. sizing_cases.csv has every load, "
        "both signs, and the correlated and the equiprobable loads in turbulence.",
    )
    parts: dict[str, list[str]] = {}
    for _, torsion in pairs:
        parts.setdefault(getattr(group_of(torsion, channels), "part", ""), []).append(torsion)
    fractions = np.arange(_STATIONS_DRAWN) / _STATIONS_DRAWN
    if drawn := [
        names[at] for names in parts.values() for at in np.unique((fractions * len(names)).astype(int))
    ]:
        page.figure(
            _panels(drawn, lambda ax, name: plot_bending_torsion(result, ax, load=name)),
            "Bending against torsion over all cases: round the paths in 24 gusts, and dashed round the "
            "ellipses of equal probability in turbulence. Dots are the sizing cases.",
        )


def turbulence(page: Page, result: Findings) -> None:
    envelope, rows = result.envelope, []
    for name, relief in envelope.turbulence.items():
        without, with_law = (worst_turbulence(each, name) for each in (envelope.baseline, envelope.cases))
        sizing = "turbulence" if with_law > envelope.loads[name].with_law.value else "discrete gust"
        rows.append((name, number(without), number(with_law), percent(relief), sizing))
    linear = "as no actuator reaches its limit" if result.study.limits.saturate else "for linear actuators"
    method = f"They are Uσ·Ā, {linear}."
    if any(evidence_of(each).is_simulated for each in counted(envelope.cases).values()):
        method = (
            f"The actuators saturate, so they come from {STRETCHES * STRETCH:.0f} s of simulated turbulence "
            f"at 40 % of Uσ, as in paragraph (b)(5), with the seed {result.study.seed}. Each is the larger "
            "of the loads that are passed for as long, and crossed as often, as Uσ·Ā is in the linear model."
        )
    page.section("Continuous turbulence")
    page.table(
        ("load", "without", "with the law", "relief", "sized, with the law, by"),
        rows,
        f"Limit load increments of CS-25.341(b) in {envelope.channels.load_unit}. {method}",
    )


def totals(page: Page, result: Findings) -> None:
    channels, found = result.study.channels, result.envelope.totals
    if not found or result.envelope.unstable:
        return
    reliefs = {name: 1 - np.abs(ends[1]).max() / (np.abs(ends[0]).max() or 1) for name, ends in found.items()}
    named = [name for name in channels.loads if name in found]
    shown = list(dict.fromkeys([*named, *sorted(found, key=reliefs.__getitem__)]))[:MOST_ROWS]
    page.section("Total loads")
    page.table(
        ("load", "unit", "without", "with the law", "relief of the larger"),
        [
            (
                described(name, channels),
                unit_of(name, channels),
                *(" to ".join(map(number, ends)) for ends in found[name]),
                percent(reliefs[name]),
            )
            for name in shown
        ],
        f"{len(found)} of the {len(result.envelope.all_loads)} loads are given at 1 g. "
        "A total is a case's load at 1 g, plus and minus its larger increment of gusts and turbulence."
        + " After the named loads come those with the least relief."
        * (len(found) > len(named)),
    )


def _place(load: str, channels: Channels) -> str:
    station = station_of(load, channels)
    return load if station is None else f"{load}, {station:g}\u00a0m"


def _panels(names: Sequence[str], draw: Callable[[Any, str], Any]) -> Any:
    """A figure with a plot for each name, and one legend."""
    figure, axes = new_figure(math.ceil(len(names) / _COLUMNS), min(len(names), _COLUMNS), squeeze=False)
    entries: dict[str, Any] = {}
    for ax, name in zip(axes.ravel(), names, strict=False):
        draw(ax, name).get_legend().remove()
        entries |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    for ax in axes.ravel()[len(names) :]:
        ax.set_axis_off()
    figure.legend(handles=entries.values(), loc="outside lower center", ncols=len(entries), frameon=False)
    return figure
