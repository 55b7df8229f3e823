"""The iterative rational Krylov algorithm."""

from dataclasses import dataclass

from tangentia_h2._candidate import Candidate
from tangentia_h2._problem import Problem
from tangentia_h2._reducer import IterativeReducer
from tangentia_h2._searches import Search


@dataclass(frozen=True, kw_only=True)
class Irka(IterativeReducer):
    """H2-optimal interpolation at the mirror images of the reduced poles, from several starts.

    Use it when all frequencies matter. It is never worse in H2 than balanced truncation, one of its starts.
    """

    name = "irka"

    def _search(self, problem: Problem, order: int) -> Candidate:
        search = Search(problem.target, order, self.max_iterations, self.convergence)
        best = search.irka()
        return search.descent([best], problem.norm, static_gain=True) if self.static_gain else best
