"""The Nyquist plot of a loop, with the circle that its sensitivity must stay out of."""

import math
from typing import Any

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.patches import Circle

from tangentia._base._checks import PLOT_UNITS, check_positive
from tangentia.errors import InputError
from tangentia.families._members import is_many, named_members
from tangentia.numerics import Array
from tangentia.report._figures import COLOURS, literal, new_figure
from tangentia.report._responses import axis_unit
from tangentia.simulation import Loop
from tangentia.systems import FrequencyData
from tangentia.systems._data import changed
from tangentia.systems._sampling import sample

# The view holds the critical point, the unit circle and the way in from a high gain.
_REAL, _IMAGINARY = (-3.0, 1.5), (-2.0, 1.5)
# A model's curve is drawn within this fraction of its gain, which is finer than a line.
_SMOOTH = 2e-3
# Between two samples it is drawn in this many pieces, as the margins interpolate it.
_PARTS = 8


def plot_nyquist(
    plants: Any, controller: Any, ax: Any = None, *, sensitivity: float = 2.0, unit: str | None = None
) -> Any:
    """The loop gain −G K round the critical point −1, for positive frequencies.

    Measured data are drawn as dots, each with a disc of two deviations if it has one. The legend gives each
    loop's verdict, or its peak sensitivity.

    Args:
        plants: A plant as `Loop` takes it, a list of them or a dict by label.
        controller: The controller u = K y, with one input or one output. It may be sampled.
        ax: The axes to draw on. By default, those of a new figure.
        sensitivity: The peak sensitivity whose circle is drawn.
        unit: "rad/s" or "Hz", for the frequencies in the legend. By default, the data's own.

    Returns:
        The axes.

    Raises:
        InputError: The controller does not fit a plant, or closes several loops.
    """
    loops = {name: Loop(plant, controller) for name, plant in named_members(plants).items()}
    unit, radius = (
        axis_unit(unit, [each.plant for each in loops.values()]),
        1 / check_positive(sensitivity, "sensitivity"),
    )
    if ax is None:
        figure, ax = new_figure()
        figure.set_size_inches(6.4, 5.4)
    ax.add_patch(Circle((0, 0), 1, fill=False, color="#999999", linestyle=":"))
    ax.add_patch(
        Circle((-1, 0), radius, color=COLOURS[1], alpha=0.15, label=f"sensitivity above {sensitivity:g}")
    )
    ax.plot(-1, 0, "+", color="k")
    for index, (name, loop) in enumerate(loops.items()):
        omega, gains, deviations = _curve(loop)
        colour, nearest = (COLOURS[0], *COLOURS[2:])[index % (len(COLOURS) - 1)], np.abs(1 + gains).argmin()
        peak = f"peak {1 / abs(1 + gains[nearest]):.3g} at {omega[nearest] / PLOT_UNITS[unit]:.4g} {unit}"
        verdict = {"stable": peak, "unknown": "stability unknown"}
        label = f"{name}: " * is_many(plants) + verdict.get(loop._stability, "NOT STABLE")
        marker = "." if isinstance(loop.plant, FrequencyData) else ""
        ax.plot(
            gains.real,
            gains.imag,
            color=colour,
            linewidth=0.8,
            marker=marker,
            markersize=4,
            markevery=_PARTS,
            label=literal(label),
        )
        near = (
            (np.abs(gains) < math.hypot(_REAL[0], _IMAGINARY[0]))
            & (deviations > 0)
            & (np.arange(len(omega)) % _PARTS == 0)
        )
        discs = [
            Circle((at.real, at.imag), 2 * size)
            for at, size in zip(gains[near], deviations[near], strict=True)
        ]
        ax.add_collection(PatchCollection(discs, color=colour, alpha=0.15, linewidth=0))
    ax.set(xlim=_REAL, ylim=_IMAGINARY, aspect="equal", xlabel="real part of −G K", ylabel="imaginary part")
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", loc="upper left")
    return ax


def _curve(loop: Loop) -> tuple[Array, Array, Array]:
    """The frequencies, the loop gain and its deviation."""
    law, seen = loop._law_for_margins(), loop._seen_by_law
    if min(law.shape) > 1:
        raise InputError("A Nyquist plot is for one loop. Close the others first, or use Loop.margin_table.")
    is_data = isinstance(loop.plant, FrequencyData)
    omega = seen.omega if is_data else sample(seen * law, None, _SMOOTH).omega
    if is_data:
        omega = np.append(np.linspace(omega[:-1], omega[1:], _PARTS, endpoint=False).T, omega[-1])
    K, deviations = law.response(omega), np.zeros(len(omega))
    if is_data and seen.data.deviation is not None:
        own = changed(seen.data, seen.data.omega > 0)
        nearest = np.interp(omega, own.omega, np.arange(len(own.omega))).round().astype(int)
        deviations = np.linalg.norm(np.asarray(own.deviation)[nearest] * K.mT, axis=(1, 2))
    return omega, -np.einsum("kij,kji->k", seen.response(omega), K), deviations
