"""A family against one of its parameters: its poles, its gains and its error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from tangentia._analysis import sample
from tangentia._base._checks import check_choice, check_positive, nyquist
from tangentia.errors import InputError
from tangentia.families import FamilyReport, ModelFamily
from tangentia.families._box import Values, point_label
from tangentia.families._family import family_in
from tangentia.numerics import DEAD_POLE, ROUGH_SAMPLING, Array, s_plane
from tangentia.report._figures import COLOURS, literal, new_figure
from tangentia.simulation import MarginCurves
from tangentia.systems import System

# The damping axis is linear up to about this ratio, where flutter is decided, and logarithmic beyond.
_LIGHT_DAMPING = 0.05
# A legend with more channels than this would hide their curves.
_MOST_IN_LEGEND = 8
_MARGIN_LABELS = {
    "gain_db": "gain margin of one loop (dB)",
    "phase": "phase margin of one loop (°)",
    "delay": "delay margin of one loop (s)",
    "disk_at_both": "disk margin of all loops at once",
}


def plot_poles(family: Any, parameter: str | None = None, axes: Any = None, **others: float) -> Any:
    """The natural frequency and the damping ratio of each pole against a parameter, with the first crossing.

    A pole has the same colour in both panels.

    Args:
        family: A `ModelFamily` of rational models, or a `Result` that holds one.
        parameter: By default, the first.
        axes: A pair of axes, for the frequency and the damping. They are returned.
        **others: The values of the other parameters. By default, the centre of their ranges.
    """
    family, name, points = _sweep(family, parameter, others)
    if not isinstance(family.at(**points[0]), System):
        raise InputError(f"The members of {family!r} have no poles. First call tg.realise on it.")
    found = [s_plane(family.at(**each).poles(), family.dt, drop_within=DEAD_POLE) for each in points]
    values, poles = np.repeat([each[name] for each in points], list(map(len, found))), np.concatenate(found)
    shown = (poles.imag >= 0) & (poles != 0)
    values, poles = values[shown], poles[shown]
    frequency, damping = new_figure(2, sharex=True)[1] if axes is None else axes
    style = {"c": np.abs(poles), "norm": LogNorm(), "cmap": "turbo", "s": 16 if family.samples else 4}
    for ax, heights in ((frequency, np.abs(poles)), (damping, -poles.real / np.abs(poles))):
        ax.scatter(values, heights, **style if len(poles) else {})
    frequency.set(yscale="log", ylabel="natural frequency (rad/s)")
    damping.set_yscale("asinh", linear_width=_LIGHT_DAMPING)
    damping.axhline(0.0, color="#555555", linewidth=0.8)
    low, high = damping.dataLim.intervaly
    damping.set_yticks([-1, -0.2, -0.05, 0, 0.02, 0.05, 0.1, 0.2, 0.5, 1])
    damping.set(ylabel="damping ratio", ylim=(1.2 * low - 0.005, 1.2 * high + 0.005))
    damping.minorticks_off()
    damping.yaxis.set_major_formatter(ScalarFormatter())
    if crossing := None if family.samples else family.crossing(name, **others):
        text = f"unstable from {name} = {crossing.value:.5g}, at {crossing.frequency:.4g} rad/s"
        for ax in (frequency, damping):
            ax.axvline(crossing.value, color=COLOURS[1], linestyle="--", label=literal(text))
        damping.legend(loc="lower left", fontsize="small", framealpha=0.85, edgecolor="none")
    _name_parameter(damping, name, points[0])
    return frequency, damping


def plot_gains(
    family: Any,
    parameter: str | None = None,
    ax: Any = None,
    *,
    frequency: float | None = None,
    **others: float,
) -> Any:
    """The gain of each channel against a parameter, as for the schedule of a controller.

    Args:
        family: A `ModelFamily`, or a `Result` that holds one.
        parameter: By default, the first.
        ax: The axes to draw on, which are returned.
        frequency: Where the gains are taken, in rad/s. By default, amid the central member's dynamics. Those
            of a static family are drawn with their signs.
        **others: The values of the other parameters. By default, the centre of their ranges.
    """
    family, name, points = _sweep(family, parameter, others)
    members = [family.at(**each) for each in points]
    ax = new_figure()[1] if ax is None else ax
    if all(isinstance(each, System) and not each.order for each in members):
        gains, title = np.array([each.D for each in members]), "gain"
    else:
        omega = _typical(members[len(members) // 2]) if frequency is None else frequency
        omega = check_positive(omega, "frequency", or_zero=True)
        gains, title = np.abs([each.response([omega])[0] for each in members]), f"gain at {omega:.3g} rad/s"
    for row, column in np.argwhere(gains.any(axis=0)):
        channel = literal(f"{family.inputs[column]} → {family.outputs[row]}")
        marker = "o" if family.samples else ""
        ax.plot([each[name] for each in points], gains[:, row, column], marker=marker, label=channel)
    if 1 < len(ax.lines) <= _MOST_IN_LEGEND:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    ax.set_ylabel(title)
    return _name_parameter(ax, name, points[0])


def plot_family_error(result: Any, parameter: str | None = None, ax: Any = None) -> Any:
    """The error at each point where it was measured, against one parameter.

    Args:
        result: What `realise`, `reduce` or `discretise` made of a family.
        parameter: By default, the first.
        ax: The axes to draw on, which are returned.
    """
    if not isinstance(report := getattr(result, "report", None), FamilyReport):
        raise InputError("Give the Result of tg.realise, tg.reduce or tg.discretise on a ModelFamily.")
    name = check_choice(parameter or result.system.along()[0], "The parameter", result.system.ranges)
    values, errors = np.array([each[name] for each in report.points]), np.array(report.errors)
    ax, is_held = new_figure()[1] if ax is None else ax, np.array(report.held_out)
    for chosen, text, marker in ((~is_held, "used to build it", "o"), (is_held, "held out", "D")):
        if chosen.any():
            ax.plot(values[chosen], errors[chosen], marker, markersize=5, label=text)
    if 0 < is_held.sum() < len(is_held):
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    ax.set(ylabel="relative error", yscale="log" if errors.any() else "linear")
    return _name_parameter(ax, name, {})


def plot_margins(curves: MarginCurves | Mapping[str, MarginCurves], axes: Any = None) -> Any:
    """The least gain, phase and delay margin of any loop against a parameter, and the disk margin of all.

    Args:
        curves: What `margin_curves` returned, or a dict of those by the name of the controller.
        axes: Four axes, which are returned.
    """
    named = curves if isinstance(curves, Mapping) else {"": curves}
    if not named or not all(isinstance(each, MarginCurves) for each in named.values()):
        raise InputError("Give what tangentia.simulation.margin_curves returned, or a dict of those.")
    axes = np.ravel(new_figure(2, 2, sharex=True)[1] if axes is None else axes)
    first = next(iter(named.values()))
    for ax, (margin, label) in zip(axes, _MARGIN_LABELS.items(), strict=True):
        for name, each in named.items():
            values = each.curve(margin)
            ax.plot(
                each.values, np.where(np.isfinite(values), values, np.nan), marker=".", label=literal(name)
            )
        if margin in first.required:
            ax.axhline(first.required[margin], color="#555555", linestyle="--", linewidth=1.0)
        ax.set_ylabel(label)
    for ax in axes[2:]:
        ax.set_xlabel(literal(first.parameter))
    if isinstance(curves, Mapping):
        axes[0].legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return axes


def family_figure(value: Any) -> Figure:
    """A column for each parameter of a family or its `Result`: gains, and poles and error if it has them."""
    family = _sweep(value, None, {})[0]
    central, names = family.at(**family.centre), family.varying or tuple(family.ranges)[:1]
    has_poles = isinstance(central, System) and central.order > 0
    has_error = isinstance(getattr(value, "report", None), FamilyReport)
    figure, axes = new_figure(1 + 2 * has_poles + has_error, len(names), squeeze=False, sharex="col")
    for name, column in zip(names, axes.T, strict=True):
        plot_gains(family, name, column[0])
        if has_poles:
            plot_poles(family, name, column[1:3])
        if has_error:
            plot_family_error(value, name, column[-1])
    return figure


def _sweep(value: Any, parameter: str | None, others: Values) -> tuple[ModelFamily, str, list[Values]]:
    if (family := family_in(value)) is None:
        raise InputError(
            f"This plots a ModelFamily, not a {type(value).__name__}. For one model, use plot_bode."
        )
    name, points = family.along(parameter, **others)
    if not points:
        raise InputError(f"The family has no sample at {point_label(others)}. First call tg.realise on it.")
    return family, name, points


def _typical(member: Any) -> float:
    """A round frequency amid those at which the response changes."""
    omega: Array = sample(member, tolerance=ROUGH_SAMPLING).omega
    return min(float(f"{np.median(omega):.1g}"), float(omega[-1]), nyquist(member.dt))


def _name_parameter(ax: Any, name: str, point: Values) -> Any:
    held = point_label({other: value for other, value in point.items() if other != name})
    ax.set_xlabel(literal(f"{name} (at {held})" if held else name))
    return ax
