"""How far the Krylov projection of a sparse model is refined."""

from collections.abc import Mapping
from typing import Any

import tangentia as tg
from tangentia_h2._job import Job, forecast
from tangentia_h2._sparse._krylov import KrylovStandIn

# A Krylov stand-in is refined until its own error is this share of the reduced model's.
_STAND_IN_SHARE = 0.02
_FINEST_STAND_IN = 1e-11


class SparseJob(Job):
    def __init__(
        self, source: tg.System, band: tuple[float, float] | None, weights: Mapping[str, Any]
    ) -> None:
        self._krylov = KrylovStandIn(source, band)
        super().__init__(source, band, weights, self._krylov.refined(1e-4))

    def prepare_for_order(self, order: int) -> None:
        for _ in range(4):
            if not self._refine(forecast(self.problem, order)):
                break

    def prepare_for_tolerance(self, tolerance: float) -> None:
        for _ in range(3):
            self._refine(tolerance)

    def shortfall(self, error: float) -> str | None:
        if (self.problem.stand_in.error or 0.0) > max(0.3 * error, 1e-8):
            return "The Krylov basis reached its limit. Narrow the band, or reduce fewer channels at once."
        return None

    def _refine(self, error: float) -> bool:
        """Make the stand-in good enough for a reduced model of this error, and say whether it changed."""
        size, known = self._krylov.size, self.problem.stand_in.error or 0.0
        accuracy = max(_STAND_IN_SHARE * error, _FINEST_STAND_IN)
        if known > accuracy:
            self.pose(self._krylov.refined(max(accuracy / 10, 1e-4 * known)))
        return self._krylov.size > size
