"""A source on its way through one reduction, or through all the orders of a search for a tolerance."""

import math
from collections.abc import Mapping
from typing import Any

import tangentia as tg
from tangentia.numerics import Array
from tangentia_h2._model._reduction import Reduction
from tangentia_h2._model._stand_in import StandIn


class Job:
    """A source and its current `Reduction`. A subclass refines a stand-in as the reduced model needs it.

    Attributes:
        measured_band: Where `error` holds: the band asked for, or less if the source allows no more.
        outliers: The frequencies of a table that were left out.
        cautions: What the user must know of the stand-in.
    """

    outliers: tuple[float, ...] = ()
    cautions: tuple[str, ...] = ()

    def __init__(
        self,
        source: tg.FrequencyDataSource,
        band: tuple[float, float] | None,
        weights: Mapping[str, Any],
        stand_in: StandIn,
    ) -> None:
        self.source, self.band, self._weights = source, band, weights
        self.measured_band = band
        self.pose(stand_in)

    def pose(self, stand_in: StandIn) -> None:
        self.problem = Reduction(self.source, stand_in, self.band, **self._weights)

    def prepare_for_order(self, order: int) -> None:
        """Make the stand-in good enough for a reduced model of this order."""

    def prepare_for_tolerance(self, tolerance: float) -> None:
        """Make the stand-in good enough for a reduced model of this error."""

    def prepare_for_error(self, error: float) -> None:
        """The same for an error that is only expected, so that falling short of it is no reason to refuse."""

    def samples(self) -> tuple[Array, Array, Array] | None:
        """For a source without matrices: frequencies, their weights, and its values without the kept part."""
        return None

    def error(self, reduced: tg.System, against_stand_in: float) -> float:
        """The error of a reduced model against the source."""
        return self.problem.cancellation * math.hypot(against_stand_in, self.problem.stand_in.error or 0.0)

    def shortfall(self, error: float) -> str | None:
        """Why the stand-in is too coarse for a reduced model of this error, and what to do; or None."""
        return None
