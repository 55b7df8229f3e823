"""The response to continuous turbulence with von Kármán's spectrum."""

from typing import Any

import numpy as np

from tangentia.errors import InputError, NumericalError
from tangentia.numerics import Array
from tangentia.plugin import check_positive
from tangentia.simulation import Loop

_SCALE_M, _HIGHEST = 762.0, 1000.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# A panel is halved until that changes the integral by less than this share: to report, and to tune a law.
_TOLERANCE, _TUNING_TOLERANCE = 1e-6, 1e-4
_MOST_HALVINGS, _MOST_PANELS = 40, 20_000


def turbulence_response(
    loop: Any, true_airspeed_m_s: float, *, gust: str | int = 0, highest: float = _HIGHEST
) -> Array:
    """Ā of CS-25.341(b) for each output: its RMS value per m/s of RMS turbulence.

    Args:
        loop: A stable plant, or a `tangentia.simulation.Loop` of one with its law.
        true_airspeed_m_s: The true airspeed.
        gust: The input that takes the gust's velocity in m/s.
        highest: Where the integral ends, in rad/s. A model that differentiates the gust holds only up to some
            frequency, and its integral over the whole axis is infinite.

    Returns:
        One value for each of the plant's outputs.

    Raises:
        InputError: The loop is unstable, or has no such input.
        NumericalError: The integral does not converge.
    """
    loop = loop if isinstance(loop, Loop) else Loop(loop)
    speed, column = (
        check_positive(true_airspeed_m_s, "true_airspeed_m_s"),
        loop.plant.input_positions([gust])[0],
    )
    if not loop.is_stable():
        raise InputError(
            "The loop is unstable, so its response to turbulence has no RMS value. Stabilise it."
        )
    edges = check_positive(highest, "highest") * np.append(0.0, np.geomspace(1e-6, 1, 40))
    return np.sqrt(_integrate(loop, column, speed, edges, _TOLERANCE)[0])


def turbulence_quadrature(plant: Any, true_airspeed_m_s: float) -> tuple[Array, Array]:
    """Frequencies and weights that sum the squared gains from the plant's one input to Ā²."""
    edges = _HIGHEST * np.append(0.0, np.geomspace(1e-5, 1, 24))
    panels = _integrate(Loop(plant), 0, true_airspeed_m_s, edges, _TUNING_TOLERANCE)[1]
    omega, weights = _nodes(panels, true_airspeed_m_s)
    return omega.ravel(), weights.ravel()


def _nodes(panels: Array, speed: float) -> tuple[Array, Array]:
    """Gauss's frequencies in each panel (low, high), and their weights with the spectrum."""
    seconds, halves = _SCALE_M / speed, np.diff(panels) / 2
    omega = panels[:, :1] + halves * (1 + _NODES)
    x = (1.339 * seconds * omega) ** 2
    return omega, seconds / np.pi * (1 + 8 / 3 * x) / (1 + x) ** (11 / 6) * halves * _WEIGHTS


def _integrate(loop: Loop, column: int, speed: float, edges: Array, tolerance: float) -> tuple[Array, Array]:
    """Each output's variance, and the panels that resolve it."""

    def integrals(panels: Array) -> Array:
        omega, weights = _nodes(panels, speed)
        gains = np.abs(loop.response(omega.ravel())[:, :, column]).reshape(*omega.shape, -1)
        return np.einsum("pn,pno->po", weights, gains**2)

    panels, done = np.column_stack([edges[:-1], edges[1:]]), []
    whole = integrals(panels)
    total = np.zeros(whole.shape[1])
    # A panel is halved until its halves agree with it, which finds barely damped modes by their flanks.
    for _ in range(_MOST_HALVINGS):
        (low, high), middle = panels.T, panels.mean(axis=1)
        split = np.column_stack([np.append(low, middle), np.append(middle, high)])
        halves = integrals(split)
        both = halves[: len(whole)] + halves[len(whole) :]
        settled = (np.abs(both - whole) <= tolerance * (total + both.sum(axis=0))).all(axis=1)
        done.append(panels[settled])
        total, again = total + both[settled].sum(axis=0), np.tile(~settled, 2)
        panels, whole = split[again], halves[again]
        if not len(panels):
            return total, np.vstack(done)
        if len(panels) > _MOST_PANELS:
            break
    raise NumericalError(
        "The turbulence integral did not converge. End it at a lower frequency with `highest`."
    )
