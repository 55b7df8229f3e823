"""What all the reducers share: their options, and everything around the search for the reduced model."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import ModalForm, real_form
from tangentia.plugin import check_band, check_flag, check_integer, check_positive
from tangentia_h2._criteria._criterion import Criterion, criterion_of
from tangentia_h2._criteria._loop import InLoop
from tangentia_h2._criteria._search import StagedDescent
from tangentia_h2._criteria._starts import WeightedBalancing
from tangentia_h2._criteria._statement import Statement, stated_error
from tangentia_h2._model._candidate import Candidate
from tangentia_h2._model._job import Job
from tangentia_h2._model._norm import Norm
from tangentia_h2._model._reduction import Reduction
from tangentia_h2._model._static_gain import with_static_gain
from tangentia_h2._multistart._given import given_start
from tangentia_h2._multistart._selection import MultiStart
from tangentia_h2._multistart._starts import balanced_start
from tangentia_h2._response import FunctionJob, TableJob
from tangentia_h2._sparse import matrix_job

# A model this close to the full one is as good as rounding lets any search tell.
_ROUNDING_LEVEL = 1e-6


@dataclass(frozen=True, kw_only=True)
class H2Reducer(tg.Reducer):
    """The options of every reducer here. Unstable and marginal poles and a polynomial part are kept.

    Attributes:
        scale_channels: Bring every input and output to the same peak gain first, so that units do not decide
            what is kept.
        input_weights: A stable system W that makes the error (G − Ĝ) W; a SISO one serves every input. Or a
            factor or a SISO system for each input, as a list or a dict by name.
        output_weights: The same for V in the error V (G − Ĝ).
        static_gain: Keep the static gain exactly.
        realiser: For a source without matrices, the method that builds a high-order model of it first. If it
            has an option `band` that is unset, the reducer chooses one.
        table_realiser: The realiser of a table, where `realiser` is not given.
        function_realiser: The same for a function or a delayed model.
        stabiliser: The method that removes that model's spurious unstable poles.
    """

    needs_matrices = False

    scale_channels: bool = False
    input_weights: Any = None
    output_weights: Any = None
    static_gain: bool = False
    realiser: Any = None
    table_realiser: Any = "stable-fit"
    function_realiser: Any = "loewner"
    stabiliser: Any = "kohler"

    def __post_init__(self) -> None:
        check_flag(self.scale_channels, "scale_channels")
        check_flag(self.static_gain, "static_gain")
        check_band(getattr(self, "band", None))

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
        problem = self._job(system).problem
        least = min(problem.source.shape) if self.static_gain else 1
        return problem.unstable.order + least, problem.unstable.order + problem.stable.order

    def reduce_to_tolerance(self, system: Any, tolerance: float) -> tg.Result:
        job = self._job(system)
        job.prepare_for_tolerance(check_positive(tolerance, "tolerance"))
        return super().reduce_to_tolerance(job, tolerance)

    def reduce(self, system: Any, order: int) -> tg.Result:
        return self._reduced(self._job(system), order, None)

    def reduce_in_loop(self, system: tg.System, order: int, plant: Any) -> tg.Result:
        job = self._job(system)
        if job.band or job.problem.filters:
            raise InputError(
                "With a plant, the loop itself weights the error. Leave out the band or weights."
            )
        return self._reduced(job, order, plant)

    def _reduced(self, job: Job, order: int, plant: Any) -> tg.Result:
        job.prepare_for_order(order)
        first, (candidate, statement) = job.problem, self._attempt(job, order, plant)
        if statement:
            job.prepare_for_error(statement.plain)
            if job.problem is not first:
                candidate, statement = self._attempt(job, order, plant)
        problem, notes = job.problem, list(job.problem.notes)
        reduced = (problem.part(candidate) if candidate else problem.stable) + problem.kept
        if statement:
            error, settled = statement.error, candidate is None or candidate.converged
            shortfall = job.shortfall(statement.plain) if job.samples() is None else None
        else:
            error = _h2_error(problem, candidate)
            settled = not candidate or candidate.converged or (error < _ROUNDING_LEVEL and not candidate.note)
            error = job.error(reduced, error)
            shortfall = job.shortfall(error)
        notes += [candidate.note] if candidate and candidate.note else []
        if (poles := len(reduced.poles())) < order and not (candidate and candidate.note):
            notes.append(_why_fewer(problem, poles, candidate))
        weights = tuple(problem.outputs.tolist()), tuple(problem.inputs.tolist())
        report = tg.ReductionReport(
            error=error,
            measure=problem.measure(
                job.measured_band, peak=bool(statement and statement.peak_gain is not None)
            ),
            estimated=statement.estimated if statement else problem.stand_in.error is not None,
            band=job.measured_band,
            weights=weights if problem.is_weighted else None,
            frequency_weights=problem.filters,
            peak_gain=statement.peak_gain if statement else None,
            floor=_floor(job, order, statement),
            outliers=job.outliers,
            start=candidate.start if candidate else None,
            history=candidate.history if candidate else (),
            iterations=candidate.iterations if candidate else 0,
            converged=(settled or (error < _ROUNDING_LEVEL and bool(statement))) and not shortfall,
            notes=(*notes, shortfall) if shortfall else tuple(notes),
            cautions=job.cautions,
            weak_spots=problem.weak_spots,
        )
        return tg.Result(reduced, report)

    def _attempt(self, job: Job, order: int, plant: Any) -> tuple[Candidate | None, Statement | None]:
        """The reduced model, or None if all is kept; and its error, unless that has a closed form."""
        problem = job.problem
        wanted = order - problem.unstable.order
        if wanted < 0:
            raise InputError(
                f"The order {order} is below the {problem.unstable.order} unstable or marginal poles, which "
                "are kept. Ask for at least that many, or stabilise the model first if they are spurious."
            )
        if not problem.stable.order or not (problem.filters or self._measures_peak or plant):
            return self._candidate(job, wanted, None), None
        stated = criterion_of(problem, peak=self._measures_peak or plant is not None)
        candidate = self._candidate(job, wanted, stated if plant is None else InLoop(problem, plant))
        return candidate, stated_error(job, stated, candidate)

    def _job(self, system: Any) -> Job:
        if isinstance(system, Job):
            return system
        band = getattr(self, "band", None)
        band = None if band is None else check_band(band, system.dt)
        weights = {
            name: getattr(self, name) for name in ("scale_channels", "input_weights", "output_weights")
        }
        if isinstance(system, tg.FrequencyData):
            return TableJob(system, band, weights, self.realiser or self.table_realiser, self.stabiliser)
        if not isinstance(system, tg.System):
            return FunctionJob(
                system, band, weights, self.realiser or self.function_realiser, self.stabiliser
            )
        return matrix_job(system, band, weights, for_peaks=self._measures_peak)

    def _candidate(self, job: Job, order: int, criterion: Criterion | None) -> Candidate | None:
        problem = job.problem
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
        candidate = balanced_start(target, rank, Norm()) if order >= rank else self._search(problem, order)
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
        return f"It has {poles} poles, as none with more was found that does better."
    whole = "the model of high order" if problem.stand_in.error else "the model"
    return f"{poles} poles already reproduce {whole}."


def _floor(job: Job, order: int, statement: Statement | None) -> float | None:
    """σ(r+1) over the peak gain, for a peak error that counts all frequencies alike."""
    problem = job.problem
    if not (statement and statement.peak_gain) or job.measured_band or problem.filters:
        return None
    dropped = problem.target.balancer.all_states()[2][order - problem.unstable.order :]
    return min(float(dropped.max(initial=0.0)) / statement.peak_gain, statement.error)


@dataclass(frozen=True, kw_only=True)
class IterativeReducer(H2Reducer):
    """The further options of the reducers that iterate.

    Attributes:
        max_iterations: The most iterations of each stage from each start.
        convergence: The relative change of the poles, or of the error in a descent, at which to stop.
        start: Your own start, which turns the multi-start method into the textbook one. It is a model, a list
            of shifts, or a dict of the shifts "sigma" and their tangential directions, the rows of "b" and
            "c" (ones if left out). The result is the last iterate, and `report.history` has each
            iterate of a fixed-point method.
    """

    max_iterations: int = 300
    convergence: float = 1e-8
    start: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer(self.max_iterations, "max_iterations", 1)
        check_positive(self.convergence, "convergence")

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
