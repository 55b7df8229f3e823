"""A design goal on the loads in continuous turbulence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tangentia.numerics import Array
from tangentia.synthesis import Goal, Loop
from tangentia_gust._aircraft._turbulence import turbulence_quadrature
from tangentia_gust._goals._closure import AffineResponse, full_model


@dataclass(frozen=True, kw_only=True)
class TurbulenceLoads(Goal):
    """Loads U_σ·Ā over their `bounds`, on full `plants` whose first input is the gust."""

    plants: Sequence[Any]
    speeds: Sequence[float]
    intensities: Sequence[float]
    bounds: Mapping[str, float]
    _prepared: dict[tuple[int, float], tuple[AffineResponse, Array]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        if (loop.model, loop.dt) not in self._prepared:
            self._prepared[loop.model, loop.dt] = self._prepare(loop)
        response, weights = self._prepared[loop.model, loop.dt]
        closure, change = response.under(loop.controller)
        gains = response.without_law + change
        values = np.sqrt((weights * np.abs(gains) ** 2).sum(axis=1))
        return values, closure.gradient(
            (weights * gains.conj() / values[:, None])[:, :, None, None] * response.effect
        )

    def _prepare(self, loop: Loop) -> tuple[AffineResponse, Array]:
        # A law of low gain barely moves the aircraft's resonances, so frequencies that suit those will do.
        plant, speed, outputs = full_model(self.plants, loop), self.speeds[loop.model], list(self.bounds)
        omega, weights = turbulence_quadrature(plant[outputs, 0], speed)
        scales = self.intensities[loop.model] / np.array(list(self.bounds.values()))
        return AffineResponse(plant, loop, omega, outputs, 0), np.outer(scales**2, weights)
