"""What all the reducers share: their options, and everything around the search for the reduced model."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import NEGLIGIBLE_ERROR, ModalForm, real_form
from tangentia.plugin import Count, Flag, Positive
from tangentia.reduction import ProblemReducer
from tangentia_h2._criteria._criterion import Criterion, criterion_of
from tangentia_h2._criteria._loop import InLoop
from tangentia_h2._criteria._search import StagedDescent
from tangentia_h2._criteria._starts import WeightedBalancing
from tangentia_h2._criteria._statement import Statement, stated_error
from tangentia_h2._model._candidate import Candidate
from tangentia_h2._model._norm import Norm
from tangentia_h2._model._reduction import Reduction
from tangentia_h2._model._static_gain import with_static_gain
from tangentia_h2._multistart._given import given_start
from tangentia_h2._multistart._selection import MultiStart

# What is reported of a search that was not needed.
_ALL_KEPT = Candidate((np.zeros((0, 0)),) * 3)


@dataclass(frozen=True, kw_only=True)
class H2Reducer(ProblemReducer):
    """The options of every reducer here. Unstable and marginal poles and a polynomial part are kept.

    Attributes:
        static_gain: Keep the static gain exactly.
    """

    problem_class = Reduction

    static_gain: Flag = False

    @property
    def remedies(self) -> dict[str, str]:
        ours = {"static gain": "Raise the order." if self.static_gain else "static_gain=True keeps it."}
        if not self._measures_peak:
            ours["loop"] = 'Raise the order, or use "peak", which searches widest and may change D.'
        if not hasattr(self, "band"):
            ours["range"] = 'If it matters, raise the order, or give it as the band of "darpo".'
        return super().remedies | ours

    def problem(self, system: Any, *, for_peaks: bool = False) -> Reduction:
        problem: Reduction = super().problem(system, for_peaks=for_peaks or self._measures_peak)
        return problem

    @property
    def _measures_peak(self) -> bool:
        """Whether the error is taken at its peak, as it must be if D changes: H2 is then infinite."""
        return False

    def _search(self, problem: Reduction, order: int) -> Candidate:
        """A reduced model of the problem's target, for the H2 error without frequency weights."""
        return self._search_by(criterion_of(problem, peak=False), order)

    def _search_by(self, criterion: Criterion, order: int) -> Candidate:
        """A reduced model of the target for any other error."""
        raise NotImplementedError

    def order_range(self, system: Any) -> tuple[int, int]:
        problem = self.problem(system)
        least = min(problem.source.shape) if self.static_gain else 1
        return problem.unstable.order + least, problem.unstable.order + problem.stable.order

    def reduce(self, system: Any, order: int) -> tg.Result:
        return self._reduced(self.problem(system), order, None)

    def reduce_in_loop(self, system: tg.System, order: int, plant: Any) -> tg.Result:
        problem = self.problem(system)
        if problem.band or problem.filters:
            raise InputError(
                "With a plant, the loop itself weights the error. Leave out the band or weights."
            )
        return self._reduced(problem, order, plant)

    def _reduced(self, problem: Reduction, order: int, plant: Any) -> tg.Result:
        problem = problem.for_order(order)
        candidate, statement = self._attempt(problem, order, plant)
        # The surrogate was made for a forecast of the error, which the model may have beaten by far.
        reached = statement.plain if statement else _h2_error(problem, candidate)
        is_coarse = statement or problem.shortfall(reached)
        if is_coarse and (closer := problem.for_error(reached)) is not problem:
            problem, (candidate, statement) = closer, self._attempt(closer, order, plant)
        part, found = problem.part(candidate) if candidate else problem.stable, candidate or _ALL_KEPT
        if statement:
            error, shortfall = (
                statement.error,
                None if problem.samples else problem.shortfall(statement.plain),
            )
            is_settled = found.converged or error < NEGLIGIBLE_ERROR
        else:
            own = _h2_error(problem, candidate)
            shortfall = problem.shortfall(error := problem.against_source(part, own))
            is_settled = found.converged or (own < NEGLIGIBLE_ERROR and not found.note)
        poles = part.order + problem.unstable.order
        note = found.note or (_why_fewer(problem, poles, candidate) if poles < order else None)
        return problem.result(
            part,
            error=error,
            estimated=statement.estimated if statement else problem.surrogate_error is not None,
            peak_gain=statement.peak_gain if statement else None,
            floor=_floor(problem, order, statement),
            start=found.start,
            history=found.history,
            iterations=found.iterations,
            converged=is_settled and not shortfall,
            notes=tuple(filter(None, (note, shortfall))),
            cautions=found.cautions,
        )

    def _attempt(
        self, problem: Reduction, order: int, plant: Any
    ) -> tuple[Candidate | None, Statement | None]:
        """The reduced model, or None if all is kept; and its error, unless that has a closed form."""
        wanted = order - problem.unstable.order
        if not problem.stable.order or not (problem.filters or self._measures_peak or plant):
            return self._candidate(problem, wanted, None), None
        stated = criterion_of(problem, peak=self._measures_peak or plant is not None)
        candidate = self._candidate(problem, wanted, stated if plant is None else InLoop(problem, plant))
        return candidate, stated_error(problem, stated, candidate)

    def _candidate(self, problem: Reduction, order: int, criterion: Criterion | None) -> Candidate | None:
        if order >= problem.stable.order:
            return None
        target = problem.target
        rank = target.balancer.available(order + 1, Norm())
        if criterion and order < rank and (order or self._measures_peak):
            return self._search_by(criterion, order)
        if not min(order, rank):
            if self.static_gain and target.static_gain.any():
                raise InputError("No stable pole is left to hold the static gain. Raise the order.")
            return Candidate((np.zeros((0, 0)), target.B[:0], target.C[:, :0]))
        candidate = target.balanced(rank, Norm()) if order >= rank else self._search(problem, order)
        return with_static_gain(target, candidate, problem.norm) if self.static_gain else candidate


def _h2_error(problem: Reduction, candidate: Candidate | None) -> float:
    if candidate is None:
        return 0.0
    if len(candidate.matrices[0]):
        return problem.target.error(candidate, problem.norm)
    return float(problem.target.energy(problem.norm) > 0)


def _why_fewer(problem: Reduction, poles: int, candidate: Candidate | None) -> str:
    """A note for a result with fewer poles than were asked for."""
    kept = poles - problem.unstable.order
    if candidate and problem.target.balancer.available(kept + 1, Norm()) > kept:
        return f"Its order is {poles}, as no larger model was found that does better."
    whole = "the model of high order" if problem.surrogate_error else "the model"
    return f"Order {poles} already reproduces {whole}."


def _floor(problem: Reduction, order: int, statement: Statement | None) -> float | None:
    """σ(r+1) over the peak gain, for a peak error that counts all frequencies alike."""
    if not (statement and statement.peak_gain) or problem.measured_band or problem.filters:
        return None
    dropped = problem.target.balancer.all_states()[2][order - problem.unstable.order :]
    return min(float(dropped.max(initial=0.0)) / statement.peak_gain, statement.error)


@dataclass(frozen=True, kw_only=True)
class IterativeReducer(H2Reducer):
    """The further options of the reducers that iterate.

    Attributes:
        max_iterations: The most iterations of each stage from each start.
        convergence: The relative change of the poles, or of the error in a descent, at which to stop. With
            frequency weights it is not used: the descent ends once a whole stage gains little.
        start: Your own start, which turns the multi-start method into the textbook one. It is a model, a list
            of shifts, or a dict of the shifts "sigma" and their tangential directions, the rows of "b" and
            "c" (ones if left out). The result is the last iterate, and `report.history` has each
            iterate of a fixed-point method. The shifts come with their conjugates, and are points z for a
            discrete model.
    """

    max_iterations: Count = 300
    convergence: Positive = 1e-8
    start: Any = None

    def reduce_to_tolerance(self, system: Any, tolerance: float) -> tg.Result:
        if self.start is not None:
            raise InputError("A start fixes the order, so no tolerance can choose it. Give the order.")
        return super().reduce_to_tolerance(system, tolerance)

    def _search(self, problem: Reduction, order: int) -> Candidate:
        if self.start is not None:
            return self._from_start(problem, given_start(self.start, problem, order))
        return self._from_many_starts(
            problem, MultiStart(problem.target, order, self.max_iterations, self.convergence)
        )

    def _search_by(self, criterion: Criterion, order: int) -> Candidate:
        """No fixed point meets the conditions of a weighted optimum, so every method descends to one."""
        problem, search = criterion.problem, StagedDescent(criterion, static_gain=self.static_gain)
        search = replace(search, steps=min(search.steps, self.max_iterations))
        if self.start is not None:
            return search.best(
                [Candidate(real_form(given_start(self.start, problem, order).mirrored()), "given")]
            )
        return search.best(WeightedBalancing(criterion).starts(order))

    @abstractmethod
    def _from_start(self, problem: Reduction, start: ModalForm) -> Candidate:
        """The textbook method."""

    @abstractmethod
    def _from_many_starts(self, problem: Reduction, search: MultiStart) -> Candidate:
        """The default method."""
