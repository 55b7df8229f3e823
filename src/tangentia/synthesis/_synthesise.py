"""The verb that designs a controller."""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tangentia._base._checks import check_integer
from tangentia._base._long_run import LongRun
from tangentia._verbs._running import run_method
from tangentia.adapters import SourceLike, as_system
from tangentia.errors import (
    AccuracyWarning,
    ConvergenceWarning,
    InputError,
    NumericalError,
    PluginError,
    UnsupportedError,
)
from tangentia.families import Basis, ModelFamily
from tangentia.families._box import Ranges
from tangentia.interfaces import Synthesiser
from tangentia.numerics import TINY
from tangentia.registry import find_method
from tangentia.simulation._sampled import loop_plant
from tangentia.synthesis._closed_loop._ports import check_sizes
from tangentia.synthesis._goal_values import SynthesisReport
from tangentia.synthesis._parameter_ranges import WorstCaseReport, family_of, tuned_over
from tangentia.synthesis._plant_family import check_stabilisable, named_family, visible_family
from tangentia.synthesis._uncertain_plant import opened
from tangentia.synthesis._verification import check
from tangentia.systems import DelaySystem, FrequencyData, System
from tangentia.systems._results import Report, Result, in_unit_of
from tangentia.systems._signals import warn_of_crossed_names
from tangentia.systems._uncertain import UncertainSystem

# The first has few enough fast poles not to mislead the starts. The second follows a delay to 10⁻⁶ for three
# radians, which is past the crossover of any loop round it.
_PADE_ORDERS = (2, 6, 12, 24)
# An approximant is good enough if gamma is within this of its value with the exact delays.
_AGREE = 1e-3
_INTERRUPTED = "It was stopped by Ctrl-C. To go on, pass this result as `start`."
_FROZEN = (
    "The loops are stable with the parameters frozen. That proves nothing about fast changes: fly those with "
    "tangentia.simulation.ScheduledLoop."
)


def synthesise(
    plants: SourceLike
    | Sequence[SourceLike]
    | Mapping[Any, SourceLike]
    | Callable[..., SourceLike]
    | ModelFamily,
    n_measurements: int,
    n_controls: int,
    order: int,
    method: str | Synthesiser = "nonsmooth",
    *,
    ranges: Ranges | None = None,
    schedule: Sequence[str] = (),
    schedule_degree: int = 1,
    **options: Any,
) -> Result[SynthesisReport]:
    """One controller u = K y of fixed order, with the least worst-case H∞ norm that the method finds.

    Args:
        plants: A generalised plant, a list of them or a dict of them by name: models, with or without delays,
            or measured data, all continuous or all discrete. Or a `ModelFamily`: the design then searches for
            the worst case, adds it and tunes again. Its `WorstCaseReport` is a search, not a proof. Or an
            `UncertainSystem`: its parameters are searched so, and its dynamic blocks are met by the goal
            `RobustPerformance`.
        n_measurements: How many of the last outputs the controller reads.
        n_controls: How many of the last inputs it drives.
        order: The number of states to tune. 0 is a static gain.
        method: "nonsmooth", another plugin's name, or a `Synthesiser`.
        ranges: With a function as `plants`, short for `ModelFamily(plants, ranges)`.
        schedule: The parameters of a family that the controller measures, such as ["speed"]. It is then a
            polynomial in those, and robust to the others. For another variable than q itself, write "1/q",
            "sqrt(q)", "log(q)" or "q^2".
        schedule_degree: The total degree of that polynomial.
        **options: The method's options. `tangentia plugins NAME` explains those of any method.

    Returns:
        The controller as `.system`, and a `.report` with `gamma` and the value of each goal on each plant. A
        scheduled controller is a `ModelFamily` over the parameters that it measures.

    Raises:
        InputError: The sizes do not fit, or a plant has an unstable mode that no controller can move.
        UnknownMethodError: No installed plugin has this method.
        UnknownOptionError: The method has no such option.
        NumericalError: No controller of this order was found that stabilises every plant.
        PluginError: A goal or the method broke its interface, as by returning an unstable loop.

    Warns:
        ConvergenceWarning: A hard goal is not met, the steps or the time ran out, or Ctrl-C ended the search.

    Examples:
        For x' = −x + w + u with z = (x, u) and y = x, the best static gain is −1, with gamma = 1/√2.

        >>> plant = tg.System(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
        >>> round(tg.synthesise(plant, 1, 1, order=0).report.gamma, 3)
        0.707
    """
    started, synthesiser = time.perf_counter(), find_method(Synthesiser, method, **options)
    if isinstance(plants, UncertainSystem):
        plants, synthesiser = _against_uncertainty(plants, synthesiser)
    family = family_of(plants, ranges)
    basis = _schedule(family, schedule, check_integer(schedule_degree, "schedule_degree", 1))
    takes_start = is_dataclass(synthesiser) and hasattr(synthesiser, "start")

    def design(
        basis: Basis | None, cases: Any, start: Any = None, alone: bool = False, *, seconds: float = math.inf
    ) -> Result[SynthesisReport]:
        restarted: Any = synthesiser
        if takes_start and start is not None:
            restarted = _refining(restarted, start, None) if alone else replace(restarted, start=start)
        if seconds < math.inf:
            restarted = replace(restarted, seconds=max(seconds, TINY))
        return _designed(restarted, cases, n_measurements, n_controls, order, basis)

    goals = getattr(synthesiser, "goals", None)

    def over(family: ModelFamily) -> Result[WorstCaseReport]:
        fixed, limit = None, (is_dataclass(synthesiser) and getattr(synthesiser, "seconds", None)) or math.inf
        if basis and takes_start and getattr(synthesiser, "start", None) is None:
            with suppress(NumericalError):  # a schedule may stabilise what no fixed controller does
                fixed = tuned_over(family, None, goals, partial(design, None), started + limit / 2)
        return tuned_over(family, basis, goals, partial(design, basis), started + limit, fixed)

    with LongRun() as run:
        try:
            result: Result[Any] = design(None, plants) if family is None else over(family)
        except NumericalError:
            if run.interrupted():  # there is no best controller yet, and no sign that none exists
                raise KeyboardInterrupt from None
            raise
        if run.interrupted():
            notes = (_INTERRUPTED, *result.report.notes)
            result = Result(result.system, replace(result.report, converged=False, notes=notes))
    if not (report := result.report).converged:
        message = f"{report.method} did not converge; its best controller has gamma = {report.gamma:.6g}."
        warnings.warn(" ".join([message, *report.notes]), ConvergenceWarning, stacklevel=2)
    elif report.cautions:
        warnings.warn(" ".join(report.cautions), AccuracyWarning, stacklevel=2)
    return result


def _against_uncertainty(plant: UncertainSystem, synthesiser: Any) -> tuple[Any, Synthesiser]:
    plants, goals = opened(plant, getattr(synthesiser, "goals", None))
    if goals is None:
        return plants, synthesiser
    if not hasattr(synthesiser, "goals"):
        raise InputError(
            f'The method {synthesiser.name!r} takes no goals, as dynamic blocks need. Use "nonsmooth".'
        )
    return plants, replace(synthesiser, goals=goals)


def _schedule(family: ModelFamily | None, variables: Sequence[str], degree: int) -> Basis | None:
    if not variables:
        if degree != 1:
            raise InputError('schedule_degree needs a schedule, such as schedule=["speed"].')
        return None
    if family is None:
        raise InputError("A schedule needs the parameters of each plant. Give the plants as a ModelFamily.")
    ranges = {name: family.ranges[name] for name in Basis.parsed(family.ranges, variables)}
    return Basis.for_points(family.cover(), ranges, variables, degree)


def _designed(
    synthesiser: Synthesiser,
    plants: Any,
    n_measurements: int,
    n_controls: int,
    order: int,
    basis: Basis | None,
) -> Result[SynthesisReport]:
    """With approximants for the delays, of higher order until the exact delays give the same values."""
    exact = named_family(plants, partial(_as_plant, synthesiser))
    is_delayed = any(isinstance(each, DelaySystem) for each in exact.values())
    started, seconds = time.perf_counter(), getattr(synthesiser, "seconds", None)
    for pade_order in _PADE_ORDERS:
        family = {
            name: each.pade(pade_order).standard() if isinstance(each, DelaySystem) else each
            for name, each in exact.items()
        }
        result = _tuned(synthesiser, family, plants, (n_measurements, n_controls, order), basis)
        if not is_delayed:
            return result
        judges = exact if basis is None else ModelFamily.from_samples(list(exact.values()), plants.parameters)
        report = _remeasured(result.report, check(judges, result.system, getattr(synthesiser, "goals", None)))
        if report.feasible == result.report.feasible and math.isclose(
            report.gamma, result.report.gamma, rel_tol=_AGREE
        ):
            break
        left = seconds and max(seconds + started - time.perf_counter(), seconds / len(_PADE_ORDERS))
        synthesiser = _refining(synthesiser, result.system if report.loop_stable else None, left)
    if not report.loop_stable:
        raise NumericalError(
            "No controller was found that is stable with the exact delays. Add a hard Sensitivity, or a goal "
            "that makes the loop roll off."
        )
    return Result(result.system, report)


def _refining(synthesiser: Any, start: Any, seconds: float | None) -> Synthesiser:
    """The method from that start, if it takes one. With one more, it still seeks a gentle controller."""
    changes: dict[str, Any] = {"seconds": seconds} if seconds else {}
    if start is not None and hasattr(synthesiser, "start"):
        fewer = {"starts": min(synthesiser.starts, 2)} if hasattr(synthesiser, "starts") else {}
        changes |= {"start": start, **fewer}
    refining: Any = replace(synthesiser, **changes) if is_dataclass(type(synthesiser)) else synthesiser
    return refining


def _as_plant(synthesiser: Synthesiser, plant: Any) -> Any:
    source = loop_plant(plant)
    if isinstance(source, FrequencyData) and not synthesiser.takes_data:
        raise UnsupportedError(
            f'{synthesiser.name!r} needs a model. Use "nonsmooth", or fit one with tg.realise.'
        )
    if isinstance(source, FrequencyData) or (isinstance(source, DelaySystem) and source.delays.any()):
        return source
    return as_system(source).standard()


def _remeasured(report: SynthesisReport, exact: SynthesisReport) -> SynthesisReport:
    """With the values of `exact`. Any goal that the method added is on the controller alone, and stays."""
    measured = {each.goal for each in exact.goals}
    goals = (*exact.goals, *(each for each in report.goals if each.goal not in measured))
    report = replace(
        report,
        error=exact.error,
        goals=goals,
        estimated=True,
        loop_stable=exact.loop_stable,
        undecided=exact.undecided,
        decay_rate=exact.decay_rate,
    )
    if report.feasible or not report.converged:
        return report
    missed = "With the exact delays a hard goal is not met. Loosen it, or make the loop roll off."
    return replace(report, converged=False, notes=(*report.notes, missed))


def _tuned(
    synthesiser: Synthesiser,
    given: dict[str, Any],
    plants: Any,
    sizes: tuple[int, int, int],
    basis: Basis | None,
) -> Result[SynthesisReport]:
    (family, dropped), (n_measurements, n_controls, order) = visible_family(given), sizes
    n_measurements = check_integer(n_measurements, "n_measurements", 1)
    n_controls, order = check_integer(n_controls, "n_controls", 1), check_integer(order, "order")
    for name, plant in family.items():
        check_sizes(plant, n_measurements, n_controls)
        label = "The plant" if len(family) == 1 else f"Model {name}"
        if isinstance(plant, System):
            check_stabilisable(plant, n_measurements, n_controls, label)
    models = list(family.values())
    if isinstance(start := getattr(synthesiser, "start", None), System):
        warn_of_crossed_names(models[0], start)
    like = System.static(
        np.zeros((n_controls, n_measurements)),
        dt=models[0].dt,
        inputs=models[0].outputs[-n_measurements:],
        outputs=models[0].inputs[-n_controls:],
    )
    sizes = n_measurements, n_controls, order
    if basis is None:
        result = run_method(synthesiser, lambda: synthesiser.synthesise(models, *sizes), like, dt=like.dt)
    else:
        plants = ModelFamily.from_samples(models, plants.parameters)
        result = run_method(
            synthesiser, lambda: synthesiser.synthesise_scheduled(plants, *sizes, basis), like, dt=like.dt
        )
        dropped += (_FROZEN,)
    report = _completed(result, family if basis is None else plants, list(family))
    report = replace(report, notes=(*dropped, *report.notes))
    if report.loop_stable is False:
        raise PluginError(f"The synthesiser {report.method!r} returned an unstable loop. Try another.")
    return Result(result.system, in_unit_of(report, *models))


def _completed(result: Result, plants: Any, labels: Sequence[str]) -> SynthesisReport:
    """The report under the models' own names. It is measured here if the method gave only a plain one."""
    report = result.report
    if not isinstance(report, SynthesisReport):
        measured = ("error", "measure", "estimated")
        told = {each.name: getattr(report, each.name) for each in fields(Report) if each.name not in measured}
        return replace(check(plants, result.system), **told)
    names = {str(position): name for position, name in enumerate(labels)}
    goals = tuple(replace(each, model=names.get(each.model, each.model)) for each in report.goals)
    return replace(report, goals=goals)
