"""The plots of all the loads: along the span, and bending against torsion."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import spatial

from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import check_choice
from tangentia.report import literal, new_figure
from tangentia_gust._aircraft._roles import along_the_span, paired
from tangentia_gust._report._style import BOUND, WITH, WITHOUT, legend, prefixed
from tangentia_gust._study._envelope import Outcome, counted, evidence_of, worst, worst_turbulence
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import group_of, station_of, unit_of

_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 90))
# A group with more stations than this is drawn without markers.
_MOST_MARKERS = 12


def plot_envelope(result: Findings, ax: Any = None, *, group: str | None = None) -> Any:
    """The worst of a group's loads along its stations, with the law and without. A rise in gusts is shaded.

    Args:
        result: What `Study.run` returned.
        ax: Matplotlib's axes to draw on. By default, new ones.
        group: The group's name. By default, the wing's bending.

    Returns:
        The axes.

    Raises:
        InputError: The group is unknown.
    """
    ax, groups = ax or new_figure()[1], along_the_span(result.study.channels)
    bending = next(name for name, each in groups.items() if (each.part, each.kind) == ("wing", "bending"))
    chosen, families = (
        groups[bending if group is None else check_choice(group, "group", groups)],
        _families(result),
    )
    places = np.array(chosen.stations or range(1, len(chosen.outputs) + 1))
    names, places = [chosen.outputs[index] for index in np.argsort(places)], np.sort(places)
    gusts = np.array([[worst(each, name).value for name in names] for each in families])
    scale, unit = prefixed(chosen.unit, gusts[0].max())
    for outcomes, values, style in zip(families, gusts, (WITHOUT, WITH), strict=False):
        ax.plot(places, values / scale, marker="o" * (len(names) <= _MOST_MARKERS), markersize=3.5, **style)
        turbulence = [worst_turbulence(outcomes, name) / scale for name in names]
        ax.plot(places, turbulence, "--", color=style["color"], linewidth=1.0)
    ax.plot([], [], "--", color="#333333", linewidth=1.0, label="in turbulence")
    if (is_raised := gusts[-1] > gusts[0]).any():
        shade = {"color": BOUND["color"], "alpha": 0.2, "linewidth": 0, "label": "raised"}
        ax.fill_between(places, *gusts / scale, where=is_raised, interpolate=True, **shade)
    ax.set(xlabel="station (m)" if chosen.stations else "station", ylabel=literal(f"increment ({unit})"))
    ax.set_ylim(bottom=0)
    ax.set_title(literal(f"{chosen.part} {chosen.kind}"), fontsize="medium")
    legend(ax)
    return ax


def plot_bending_torsion(result: Findings, ax: Any = None, *, load: str | None = None) -> Any:
    """Bending against torsion at one station, over all cases, with the law and without.

    Solid lines enclose the paths in the discrete gusts, and dashed ones the ellipses of equal probability in
    turbulence. Dots are the sizing cases. With loads at 1 g these are totals, and otherwise increments.

    Args:
        result: What `Study.run` returned.
        ax: Matplotlib's axes to draw on. By default, new ones.
        load: The name of the bending or the torsion there. By default, the first station that has both.

    Returns:
        The axes.

    Raises:
        InputError: No station has both loads, or `load` is not one of them.
    """
    channels, envelope = result.study.channels, result.envelope
    pairs = {name: pair for pair in paired(channels) for name in pair}
    if not pairs:
        raise InputError("No station has both bending and torsion. Add a group of the kind torsion.")
    ax, pair = ax or new_figure()[1], pairs[check_choice(load or next(iter(pairs)), "load", pairs)]
    has_totals = all(name in envelope.totals for name in pair)
    reach = [
        np.abs(envelope.totals[name][0]).max() if has_totals else envelope.all_loads[name].without.value
        for name in pair
    ]
    scales, units = zip(*map(prefixed, (unit_of(name, channels) for name in pair), reach), strict=True)
    sizing = [
        (each.case, [each.increments[name] for name in pair])
        for each in result.sizing_cases
        if each.gust and each.load in pair
    ]
    for outcomes, style in zip(_families(result), (WITHOUT, WITH), strict=False):
        centres = {
            case: [each.steady_loads[name] if has_totals else 0.0 for name in pair]
            for case, each in outcomes.items()
        }
        paths = _placed(
            [(case, evidence_of(each).outlines[pair]) for case, each in outcomes.items()], centres
        )
        ellipses = _placed([(case, _ellipse(each, pair)) for case, each in outcomes.items()], centres)
        dots = _placed(sizing if style is WITH else [], centres)
        ax.plot(*_outline(np.vstack([paths, dots]) / scales).T, **style)
        ax.plot(*_outline(ellipses / scales).T, "--", color=style["color"], linewidth=1.0)
        ax.plot(*(dots / scales).T, "o", color=style["color"], markersize=4)
    ax.plot([], [], "--", color="#333333", linewidth=1.0, label="in turbulence")
    kind = "total " * has_totals
    ax.set(xlabel=literal(f"{kind}bending ({units[0]})"), ylabel=literal(f"{kind}torsion ({units[1]})"))
    group, station = group_of(pair[1], channels), station_of(pair[1], channels)
    title = pair[1] if group is None or station is None else f"{group.part} at {station:g} m"
    ax.set_title(literal(title), fontsize="medium")
    legend(ax)
    return ax


def _families(result: Findings) -> list[dict[str, Outcome]]:
    """The cases that count: without the law, and with it unless its loop is unstable."""
    envelope = result.envelope
    return [counted(envelope.baseline), *([] if envelope.unstable else [counted(envelope.cases)])]


def _ellipse(outcome: Outcome, pair: tuple[str, str]) -> Array:
    """The pairs of loads that are as likely as each one's limit value. It touches the box of those values."""
    covariance = evidence_of(outcome).covariances[pair]
    correlation = covariance[0, 1] / (np.sqrt(covariance.diagonal()).prod() or 1.0)
    turned = _CIRCLE * np.exp(1j * np.arccos(np.clip(correlation, -1, 1)))
    return np.column_stack([_CIRCLE.real, turned.real]) * [outcome.turbulence[name] for name in pair]


def _placed(increments: Sequence[tuple[str, Any]], centres: Mapping[str, Sequence[float]]) -> Array:
    """Each case's points and their mirrors, around its centre."""
    points = [sign * np.atleast_2d(values) + centres[case] for case, values in increments for sign in (1, -1)]
    return np.vstack([np.zeros((0, 2)), *points])


def _outline(points: Array) -> Array:
    """The convex hull, as a closed line."""
    sizes = np.ptp(points, axis=0)
    if not sizes.any():
        return points[:1]
    # Joggling lets points that lie on one line have a hull too.
    corners = spatial.ConvexHull(points / np.where(sizes > 0, sizes, 1.0), qhull_options="QJ").vertices
    return points[[*corners, corners[0]]]
