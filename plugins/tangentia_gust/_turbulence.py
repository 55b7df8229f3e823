"""The response to continuous turbulence with von Kármán's spectrum."""

from typing import Any

import numpy as np

from tangentia.errors import InputError, NumericalError
from tangentia.numerics import Array
from tangentia.plugin import check_positive
from tangentia.simulation import Loop

_SCALE_M = 762.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_TOLERANCE = 1e-7
_MOST_HALVINGS, _MOST_PANELS = 40, 20_000


def turbulence_response(
    loop: Any, true_airspeed_m_s: float, *, gust: str | int = 0, highest: float = 1000.0
) -> Array:
    """Ā of CS-25.341(b) for each output: its RMS value per m/s of RMS turbulence.

    Args:
        loop: A stable plant, or a `tangentia.simulation.Loop` of one with its law.
        true_airspeed_m_s: The true airspeed.
        gust: The input that takes the gust's velocity in m/s.
        highest: Where the integral ends, in rad/s. A model that differentiates the gust holds only up to some
            frequency, and its integral over the whole axis is infinite.
    """
    loop = loop if isinstance(loop, Loop) else Loop(loop)
    seconds = _SCALE_M / check_positive(true_airspeed_m_s, "true_airspeed_m_s")
    column = loop.plant.input_positions([gust])[0]
    if not loop.is_stable():
        raise InputError(
            "The loop is unstable, so its response to turbulence has no RMS value. Stabilise it."
        )

    def integrals(low: Array, high: Array) -> Array:
        omega = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * _NODES
        x = (1.339 * seconds * omega) ** 2
        weights = (
            seconds / np.pi * (1 + 8 / 3 * x) / (1 + x) ** (11 / 6) * (high - low)[:, None] / 2 * _WEIGHTS
        )
        gains = np.abs(loop.response(omega.ravel())[:, :, column]).reshape(*omega.shape, -1)
        return np.einsum("pn,pno->po", weights, gains**2)

    edges = check_positive(highest, "highest") * np.append(0.0, np.geomspace(1e-6, 1, 60))
    low, high = edges[:-1], edges[1:]
    whole = integrals(low, high)
    total = np.zeros(whole.shape[1])
    # A panel is halved until its halves agree with it, which finds barely damped modes by their flanks.
    for _ in range(_MOST_HALVINGS):
        middle = (low + high) / 2
        low, high = np.append(low, middle), np.append(middle, high)
        halves = integrals(low, high)
        both = halves[: len(whole)] + halves[len(whole) :]
        settled = (np.abs(both - whole) <= _TOLERANCE * (total + both.sum(axis=0))).all(axis=1)
        total, again = total + both[settled].sum(axis=0), np.tile(~settled, 2)
        low, high, whole = low[again], high[again], halves[again]
        if not len(low):
            return np.sqrt(total)
        if len(low) > _MOST_PANELS:
            break
    raise NumericalError(
        "The turbulence integral did not converge. End it at a lower frequency with `highest`."
    )
