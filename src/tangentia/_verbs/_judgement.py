"""A sampled controller judged in its loop, beside Tustin's and the continuous one."""

import math
import warnings
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from tangentia._base._checks import SAME
from tangentia._verbs._surrogate import continuous_surrogate
from tangentia.adapters import as_source
from tangentia.errors import AccuracyWarning, InputError, NumericalError, TangentiaError, UnsupportedError
from tangentia.families import FamilyReport, ModelFamily
from tangentia.families._members import frozen_loops
from tangentia.interfaces import Discretiser
from tangentia.registry import find_method
from tangentia.simulation import Loop
from tangentia.simulation._sampled import loop_plant
from tangentia.systems import DelaySystem, FrequencyData, FrequencyDataSource, System
from tangentia.systems._results import DiscretisationReport, Margins, Report, Result, in_unit_of
from tangentia.systems._signals import unnamed

Plant = System | DelaySystem | FrequencyData
_Kind = TypeVar("_Kind", bound=Report)

# A peak sensitivity is worth a warning at this many times Tustin's, and at this many times that of the
# continuous loop, with either sign.
_OVER_TUSTIN, _OVER_CONTINUOUS = 1.1, 2.0
SIGN_CONVENTION = "The loop is closed as u = K y, so negative feedback needs its minus sign in K: pass -K."


def plant_seen_by(controller: FrequencyDataSource, plant: Any) -> Plant:
    """The part of `plant` from its last inputs to its last outputs, round which `controller` is closed."""
    whole, (n_controls, n_measurements) = loop_plant(plant), controller.shape
    # Building the loop checks that the shapes and the names fit.
    Loop(
        whole, System.static(np.zeros(controller.shape), inputs=controller.inputs, outputs=controller.outputs)
    )
    return unnamed(whole[-n_measurements:, -n_controls:])


class Loops:
    """A continuous controller in the loop of each of its plants."""

    def __init__(self, plants: Any, controller: FrequencyDataSource | ModelFamily) -> None:
        with suppress(TangentiaError):  # a tuple of tuples is one plant, if it can be
            plants = as_source(plants) if isinstance(plants, tuple) else plants
        self._plants, pairs = plants, frozen_loops(plants, controller).items()
        self._loops = {name: (plant_seen_by(own, plant), own) for name, (plant, own) in pairs}

    def check_period(self, dt: float) -> None:
        for plant, _ in self._loops.values():
            if plant.dt and (plant.dt is True or not math.isclose(plant.dt, dt, rel_tol=SAME)):
                raise InputError(
                    f"The plant is discrete (dt = {plant.dt}). Sample the controller at that period, or pass "
                    "the continuous plant."
                )

    def most_fragile(self) -> System | DelaySystem | None:
        """A continuous model of the plant whose loop is nearest to instability before sampling, if any."""
        loops = list(self._loops.values())
        chosen = (
            loops[0] if len(loops) == 1 else min(loops, key=lambda each: _modulus(continuous_margins(*each)))
        )
        return continuous_surrogate(chosen[0])

    def judged(self, result: Result[Any], method: Discretiser) -> tuple[Result[Any], str]:
        """As `_judged`, in the loop that is nearest to instability after sampling."""
        sampled = {name: each for name, (_, each) in frozen_loops(self._plants, result.system).items()}

        def modulus(name: str) -> float:
            return _modulus(margins_of(_late(self._loops[name][0], method), sampled[name]))

        name = min(sampled, key=modulus) if len(sampled) > 1 else next(iter(sampled))
        plant, controller = self._loops[name]
        is_scheduled = isinstance(result.report, FamilyReport)
        own = Report(error=result.report.error) if is_scheduled else result.report
        there, instability = _judged(Result(sampled[name], own), controller, plant, method)
        where = (f"The margins are those on model {name}, the worst of {len(sampled)} that were tried.",) * (
            len(sampled) > 1
        )
        report: Any = there.report
        if is_scheduled:
            told = {
                each: getattr(result.report, each) + getattr(report, each) for each in ("notes", "cautions")
            }
            report = replace(result.report, margins=report.margins, **told)
        report = replace(report, notes=(*report.notes, *where))
        report = in_unit_of(report, plant, names=sampled)
        return Result(result.system, report), " ".join([instability, *where]) if instability else ""


def margins_of(plant: Plant, controller: Any) -> Margins:
    """Without warnings of what data leave open: most loops here are only for comparison."""
    with warnings.catch_warnings():
        if isinstance(plant, FrequencyData):
            warnings.simplefilter("ignore", AccuracyWarning)
        return Loop(plant, controller).margins()


def doubts_on_data(plant: Plant, controller: System) -> list[str]:
    """Those warnings, for the one loop that is delivered."""
    curve = Loop(plant, controller)._curve
    return [] if curve is None else [curve.count.doubt] if curve.count.doubt else curve.cautions()


def _modulus(margins: Margins | None) -> float:
    return margins.modulus if margins else 1.0


def _late(plant: Plant, method: Discretiser) -> Plant:
    """With the computing delay that the method makes up for."""
    return plant.delayed(inputs=delay) if (delay := getattr(method, "delay", 0.0)) else plant


def _judged(
    result: Result[Any], controller: FrequencyDataSource, plant: Plant, method: Discretiser
) -> tuple[Result[DiscretisationReport], str]:
    """The result with the margins of the three loops and any cautions, and why its loop is unstable."""
    law, late, remedy = result.system, _late(plant, method), method.remedies["loop"]
    ours, continuous = margins_of(late, law), continuous_margins(plant, controller)
    tustin = _tustin_margins(late, controller, law.dt)
    opposite = continuous_margins(-plant, controller) if continuous else margins_of(-late, law)
    report = replace(
        as_report(result.report, DiscretisationReport),
        margins=ours,
        tustin_margins=tustin,
        continuous_margins=continuous,
    )
    cautions: list[str] = []
    instability = ""
    continuous = None if continuous and continuous.doubt else continuous
    if ours.doubt:
        cautions = []
    elif opposite and (continuous or ours).sensitivity > _OVER_CONTINUOUS * opposite.sensitivity:
        state = "far less robust than with the other sign" if (continuous or ours).stable else "unstable"
        verdict = f"The sign of the controller looks wrong: its loop is {state}. {SIGN_CONVENTION}"
        cautions, instability = ([verdict], "") if ours.stable else ([], verdict)
    elif not ours.stable:
        instability = f"The sampled loop is unstable{_cause(tustin, continuous, remedy)}"
    else:
        cautions = _losses(ours, tustin, continuous, remedy)
    cautions += doubts_on_data(late, law) if ours.stable or ours.doubt else []
    notes = report.notes + (instability,) * bool(instability)
    return Result(law, replace(report, notes=notes, cautions=(*report.cautions, *cautions))), instability


def _cause(tustin: Margins | None, continuous: Margins | None, remedy: str) -> str:
    if continuous and not continuous.stable:
        return ", and so is the continuous one. Check the plant and the controller, which close as u = K y."
    if tustin and tustin.stable:
        return f", though Tustin's is stable. {remedy}"
    return ". Sample faster, or design the controller for the lag of the hold."


def _losses(ours: Margins, tustin: Margins | None, continuous: Margins | None, remedy: str) -> list[str]:
    found = f"The sampled loop has a peak sensitivity of {ours.sensitivity:.3g}"
    if tustin and ours.sensitivity > _OVER_TUSTIN * tustin.sensitivity:
        return [f"{found}, against {tustin.sensitivity:.3g} under Tustin's controller. {remedy}"]
    if continuous and ours.sensitivity > _OVER_CONTINUOUS * continuous.sensitivity:
        return [f"{found}, against {continuous.sensitivity:.3g} before sampling. Sample faster."]
    return []


def continuous_margins(plant: Plant, controller: FrequencyDataSource) -> Margins | None:
    if plant.dt:
        return None
    if isinstance(controller, System) and controller.is_proper():
        return margins_of(plant, controller)
    if isinstance(plant, FrequencyData):
        return None
    if isinstance(controller, System | DelaySystem):
        # Delays and derivatives join the plant, which may make the loop neutral.
        with suppress(InputError):
            return Loop(plant * controller, np.eye(plant.shape[0])).margins()
    return None


def _tustin_margins(plant: Plant, controller: FrequencyDataSource, dt: float) -> Margins | None:
    try:
        law = find_method(Discretiser, "tustin").discretise(controller, dt, None).system
    except (InputError, NumericalError, UnsupportedError):
        return None
    return margins_of(plant, law)


def as_report(report: Report, kind: type[_Kind]) -> _Kind:
    """The report of a plugin, which may be of another class, with room for the margins."""
    if isinstance(report, kind):
        return report
    common = {field.name: getattr(report, field.name) for field in fields(Report)}
    common["notes"] += tuple(f"{label}: {text}" for label, text in report.details())
    return kind(**common)
