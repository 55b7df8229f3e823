"""How much a law changes the aircraft's response to its pilot."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.plugin import Positive, check_band
from tangentia.synthesis import Goal, Loop
from tangentia_gust._goals._closure import AffineResponse, full_model
from tangentia_gust._responses._aircraft import GustPlant

_FREQUENCIES = 15
# The limit is a circle. A polygon's sides at the band's ends show the descent how it curves.
_SIDES = np.kron(np.exp(2j * np.pi * np.arange(8) / 8)[:, None], np.eye(_FREQUENCIES)[[0, -1]])


@dataclass(frozen=True, kw_only=True)
class Handling(Goal):
    """The change |with the law / without − 1| of the response to the pilot, over its limit.

    It counts a change of phase as well as one of gain. Like `GustPeaks`, it is measured on the full models.

    Attributes:
        plants: The full continuous model for each plant of the design.
        pilot: The input for the pilot's command.
        output: The output that the pilot feels, such as the load factor.
        band: The frequencies that count, in rad/s.
        limit: The change that counts as 1.

    Raises:
        InputError: The limit is not positive, or the band is not finite and above 0.
    """

    plants: Sequence[Any]
    pilot: str | int
    output: str | int
    band: tuple[float, float] = (0.2, 1.0)
    limit: Positive = 0.05
    _responses: dict[tuple[int, float], AffineResponse] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        handling_frequencies(self.band, 2)

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        if (loop.model, loop.dt) not in self._responses:
            plant, omega = full_model(self.plants, loop), handling_frequencies(self.band, _FREQUENCIES)
            aircraft = GustPlant(plant, *loop.controller.shape)
            self._responses[loop.model, loop.dt] = AffineResponse(
                aircraft, loop.dt, omega, self.output, self.pilot
            )
        response = self._responses[loop.model, loop.dt]
        closure, change = response.under(loop.controller)
        scale = 1 / (self.limit * _checked(response.without_law))
        directions = scale * np.vstack([np.diag(np.exp(-1j * np.angle(scale * change))), _SIDES])
        return (directions @ change).real, closure.gradient(directions[:, :, None, None] * response.effect)

    def describe(self) -> str:
        return "handling"


def handling_changes(
    aircraft: GustPlant, laws: Sequence[tg.System], pilot: int, output: int, band: tuple[float, float]
) -> list[float]:
    """The largest relative change that each law makes to one channel over the band."""
    omega = handling_frequencies(band, 100)
    responses = {dt: AffineResponse(aircraft, dt, omega, output, pilot) for dt in {law.dt for law in laws}}
    return [
        float(np.abs(responses[law.dt].under(law)[1] / _checked(responses[law.dt].without_law)).max())
        for law in laws
    ]


def handling_frequencies(band: tuple[float, float], count: int) -> Array:
    low, high = check_band(band)
    if not 0 < low < high < np.inf:
        raise InputError(f"The handling band is {band!r}. Give (low, high) in rad/s, finite and above 0.")
    return np.geomspace(low, high, count)


def _checked(response: Array) -> Array:
    if not response.all():
        raise InputError("The pilot's command does not move the load factor. Check the names of the two.")
    return response
