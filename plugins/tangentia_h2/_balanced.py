"""Balanced truncation."""

from dataclasses import dataclass, replace

from tangentia_h2._candidate import Candidate
from tangentia_h2._problem import Problem
from tangentia_h2._reducer import H2Reducer
from tangentia_h2._starts import balanced_start


@dataclass(frozen=True, kw_only=True)
class Balanced(H2Reducer):
    """Balanced truncation, with Gramians over the whole axis or over a band.

    Use it for a quick answer without iteration, or for its bound on the peak error: over the whole axis,
    twice the sum of the dropped Hankel values.

    Attributes:
        band: (low, high) in rad/s, or None for the whole axis.
    """

    name = "balanced"

    band: tuple[float, float] | None = None

    def _search(self, problem: Problem, order: int) -> Candidate:
        return replace(balanced_start(problem.target, order, problem.norm), start=None)
