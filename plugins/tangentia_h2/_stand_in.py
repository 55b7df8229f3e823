"""Dense rational stand-ins for the models that the reducers cannot factorise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, largest_gains
from tangentia.plugin import find_method, nyquist


@dataclass(frozen=True)
class StandIn:
    """A dense system in place of the source, with an estimate of its relative error; None if it is exact."""

    system: tg.System
    error: float | None = None
    notes: tuple[str, ...] = ()


def realised(
    source: tg.FrequencyDataSource, band: tuple[float, float] | None, realiser: Any, stabiliser: Any
) -> StandIn:
    """A high-order model of a source that has only a response, unstable only where the source is."""
    if realiser is None:
        sampled = None if band is None or band[1] == math.inf else (0.0, min(4 * band[1], nyquist(source.dt)))
        realiser = (
            "stable-fit" if isinstance(source, tg.FrequencyData) else {"method": "loewner", "band": sampled}
        )
    found = find_method(tg.Realiser, realiser).realise(source, None, None)
    band = getattr(found.report, "band", None)
    table = tg.sample(found.system, band, tolerance=0.3)
    peak = largest_gains(table.values).max() or 1.0

    def is_guess(poles: Array) -> Array:
        """Beyond the samples, which say little about it."""
        return np.abs(poles) > (10.0 if source.dt else 0.9 * table.omega[-1])

    rest, unstable = found.system.split_at_stability_boundary()
    artefacts, true = unstable.split(is_guess)
    if largest_gains(true.response(table.omega)).max() <= max(1e-4, 10 * found.report.error) * peak:
        artefacts, true = unstable, 0 * tg.System.static(unstable.D)
    stable = find_method(tg.Stabiliser, stabiliser).stabilise(artefacts)
    span = f"{table.omega[0]:.3g} to {table.omega[-1]:.3g} rad/s"
    note = f"Reduced from a model of order {found.system.order}, fitted from {span}."
    return StandIn(rest + stable.system + true, found.report.error + stable.report.error / peak, (note,))
