"""Balanced truncation."""

from dataclasses import dataclass, replace

from tangentia_h2._model._candidate import Candidate
from tangentia_h2._model._reduction import Reduction
from tangentia_h2._multistart._starts import balanced_start
from tangentia_h2._reducer import H2Reducer


@dataclass(frozen=True, kw_only=True)
class Balanced(H2Reducer):
    """Balanced truncation, with Gramians over the whole axis or over a band.

    Use it for a quick answer without iteration, or for its bound on the peak error: over the whole axis,
    twice the sum of the dropped Hankel values.

    With the Gramians P = R Rᵀ and Q = L Lᵀ, and the SVD Lᵀ R = U Σ Zᵀ, it projects with V = R Z Σ^(−1/2) and
    W = L U Σ^(−1/2), cut to the largest Hankel values Σ. Over a band the result may be unstable. Its unstable
    poles are then mirrored and its residues fitted again, with a note.

    Attributes:
        band: (low, high) in rad/s, or None for the whole axis.
    """

    name = "balanced"

    band: tuple[float, float] | None = None

    def _search(self, problem: Reduction, order: int) -> Candidate:
        return replace(balanced_start(problem.target, order, problem.norm), start=None)
