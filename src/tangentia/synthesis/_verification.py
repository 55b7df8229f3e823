"""Measuring a given controller against goals, on models of any kind."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tangentia.adapters import as_source, as_system
from tangentia.errors import InputError, NumericalError, UnsupportedError
from tangentia.families._family import family_in
from tangentia.families._members import frozen_loops
from tangentia.numerics import limited_threads
from tangentia.numerics._boundary import worst_verdict
from tangentia.synthesis._closed_loop._estimated import EstimatedLoop, loop_of
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._closed_loop._measured import MeasuredLoop
from tangentia.synthesis._goal_values import GoalValue, SynthesisReport
from tangentia.synthesis._goals._gains import Gain
from tangentia.synthesis._goals._goal import Goal
from tangentia.synthesis._plant_family import named_family, visible_family
from tangentia.synthesis._weights import check_time_base
from tangentia.systems._results import in_unit_of
from tangentia.systems._signals import warn_of_crossed_names

# A value within this fraction of gamma, or of a hard limit, is active.
_ACTIVE = 2e-3
_SEARCHED = "With several channels, the worst case within the deviations is from a search, and is no bound."


def check(plants: Any, controller: Any, goals: Goal | Sequence[Goal] | None = None) -> SynthesisReport:
    """Measure a controller on the models that it was designed for, or on the full or delayed ones.

    On a rational model the gains are exact. On a delayed one, a function, a table or a sparse model of over
    2000 states they are the peaks of a sampled response, and the report is marked as estimated. A loop
    round a table is judged by the Nyquist criterion, and one that cannot be judged is not feasible.
    A delayed loop is judged with its exact delays. Goals on poles, and a loop whose delays act on its highest
    derivative, use Padé approximants.

    Args:
        plants: One generalised plant, a list or a dict by name: anything that `as_source` takes. A
            `ModelFamily` is checked at the points of its `cover`; `worst_case` searches between them.
        controller: The controller u = K y, from the plants' last outputs to their last inputs. On a
            family it may be scheduled.
        goals: What to measure. By default, the H∞ norm.

    Returns:
        The value of each goal on each model, and whether the loops are stable. An unstable loop is no
        error: its values are infinite.

    Raises:
        InputError: The controller or a goal does not fit a plant, or a loop is ill-posed.
        UnsupportedError: A goal needs poles or matrices that a model cannot give.
        NumericalError: A goal's value is NaN.
    """
    started = time.perf_counter()
    family, dropped = visible_family(named_family(plants, as_source))
    scheduled = family_in(controller)
    whole: Any = scheduled or as_system(controller).standard()
    controllers = (
        [as_system(each).standard() for _, each in frozen_loops(plants, whole).values()]
        if scheduled
        else [whole] * len(family)
    )
    goals = as_goals(goals, len(family))
    values, stabilities, notes = [], [], list(dropped)
    rates: list[float] = []
    cautions: list[str] = []
    estimated = undecided = False
    for position, ((name, plant), own) in enumerate(zip(family.items(), controllers, strict=True)):
        check_time_base(own, plant.dt, "controller")
        warn_of_crossed_names(plant, own)
        with limited_threads(getattr(plant, "order", 0)):
            loop = loop_of(plant, own, position)
            stable = loop.is_stable()
            values += [_measured(goal, loop, name, stable) for goal in goals if goal.applies_to(position)]
            if isinstance(loop, MeasuredLoop):
                notes += _assumptions(plant, [each for each in values if each.model == name])
                if loop.has_several_errors and any(getattr(each, "deviations", 0) for each in goals):
                    notes.append(_SEARCHED)
                undecided |= stable is None
                found = loop.curve.cautions() if stable else [loop.curve.count.doubt] * (stable is None)
                cautions += [f"Model {name}: " * (len(family) > 1) + each for each in found]
            elif not isinstance(loop, EstimatedLoop) or loop.has_poles:
                rates += loop.decay_rates(1)[0].tolist()
        stabilities.append(stable)
        estimated |= isinstance(loop, EstimatedLoop | MeasuredLoop)
        if stable is False or not (stable or isinstance(loop, MeasuredLoop)):
            verdict = (
                "is unstable" if stable is False else "may or may not be stable: its poles are not known"
            )
            notes.append(f"The loop on model {name} {verdict}.")
    soft = [each.value for each in values if not each.hard]
    gamma = max(soft or [each.value for each in values])
    is_plain = len(goals) == 1 and type(goals[0]) is Gain and goals[0].weight is None and goals[0] == Gain()
    report = SynthesisReport(
        error=gamma,
        measure=SynthesisReport.measure if is_plain else f"largest {'soft' if soft else 'hard'} value",
        estimated=estimated,
        goals=tuple(
            replace(each, active=each.value >= (1 - _ACTIVE) * (1 if each.hard and soft else gamma))
            for each in values
        ),
        loop_stable=False if False in stabilities else None if None in stabilities else True,
        undecided=undecided,
        decay_rate=min(rates, default=None),
        notes=tuple(dict.fromkeys(notes + cautions)),
        cautions=tuple(cautions),
        method="check",
        order=controllers[0].order,
        stable=all(each.is_stable() for each in controllers),
        stability=worst_verdict(each.stability() for each in controllers),
        seconds=time.perf_counter() - started,
    )
    return in_unit_of(report, *family.values(), names=family)


def _assumptions(data: Any, values: Sequence[GoalValue]) -> list[str]:
    count, ends = data.unstable_poles, data.omega[[0, -1]]
    basis = (
        f"Stability is by the Nyquist criterion, for a measured plant with {count or 'no'} unstable poles."
    )
    return [
        *[basis] * (count is not None),
        *(
            f"The goal {each.goal!r} peaks at an end of the samples, and may be higher beyond."
            for each in values
            if each.frequency and np.isclose(each.frequency, ends, rtol=_ACTIVE, atol=0).any()
        ),
    ]


def as_goals(goals: Any, n_models: int) -> tuple[Goal, ...]:
    """The option `goals` as a checked tuple, for a family of `n_models`.

    Args:
        goals: A goal, a table as for `Goal.from_table`, or a list of those. None is the H∞ norm.
        n_models: The number of models.

    Returns:
        At least one goal.

    Raises:
        InputError: The list is empty, a table is wrong, or a goal names a model that the family lacks.
        UnsupportedError: An item is neither a goal nor a table.
    """
    given = goals if isinstance(goals, list | tuple) else [Gain() if goals is None else goals]
    listed = tuple(Goal.from_table(each) if isinstance(each, Mapping) else each for each in given)
    if not listed:
        raise InputError("goals is empty. Give at least one, or leave it out to lower the H∞ norm.")
    for goal in listed:
        if not isinstance(goal, Goal):
            raise UnsupportedError(
                f"{goal!r} is not a goal. Give a list of Gain(...), Sensitivity(...), DecayRate(...) or "
                "instances of your own subclass of Goal."
            )
        if goal.models is not None and max(goal.models) >= n_models:
            raise InputError(
                f"The goal {goal.name or goal.describe()!r} names the model {max(goal.models)}. "
                f"Give positions from 0 to {n_models - 1}."
            )
    return listed


def _measured(goal: Goal, loop: Loop, model: str, stable: bool | None) -> GoalValue:
    value, frequency = (math.inf, None) if stable is False else goal.measure(loop)
    name = goal.name or goal.describe()
    if math.isnan(value):
        raise NumericalError(f"The goal {name!r} is NaN on model {model}. Scale the model, or mend the goal.")
    return GoalValue(goal=name, model=model, value=float(value), hard=bool(goal.hard), frequency=frequency)
