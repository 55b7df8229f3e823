"""The frequency-limited iterative SVD-tangential interpolation algorithm."""

from dataclasses import dataclass

from tangentia_h2._candidate import Candidate
from tangentia_h2._problem import Problem
from tangentia_h2._reducer import IterativeReducer
from tangentia_h2._searches import Search


@dataclass(frozen=True, kw_only=True)
class FlIstia(IterativeReducer):
    """Interpolation on one side and the band's observability Gramian on the other, from several starts.

    It is the paper's reducer. In its band it is never worse than "irka", which is one of its starts;
    "darpo" goes on from its results.

    Attributes:
        band: (low, high) in rad/s, or None for the whole axis.
    """

    name = "fl-istia"

    band: tuple[float, float] | None = None

    def _search(self, problem: Problem, order: int) -> Candidate:
        search = Search(problem.target, order, self.max_iterations, self.convergence)
        return problem.target.best(search.fl_istia(problem.norm), problem.norm)
