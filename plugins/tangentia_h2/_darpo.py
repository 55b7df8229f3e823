"""The descent algorithm for residue and pole optimisation."""

from dataclasses import dataclass

from tangentia_h2._candidate import Candidate
from tangentia_h2._problem import Problem
from tangentia_h2._reducer import IterativeReducer
from tangentia_h2._searches import Search


@dataclass(frozen=True, kw_only=True)
class Darpo(IterativeReducer):
    """Descent on the H2 error in a band, over poles and rank-one residues, from each result of "fl-istia".

    Use it for the most accurate model in a band.

    Attributes:
        band: (low, high) in rad/s, or None for the whole axis.
    """

    name = "darpo"

    band: tuple[float, float] | None = None

    def _search(self, problem: Problem, order: int) -> Candidate:
        search = Search(problem.target, order, self.max_iterations, self.convergence)
        return search.descent(search.fl_istia(problem.norm), problem.norm, static_gain=self.static_gain)
