"""A reduced controller judged in its loop, beside the full one, whichever plugin reduced it."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tangentia._analysis._norms import linf_norm, sample
from tangentia._analysis._probes import has_cheap_poles
from tangentia._verbs._judgement import (
    SIGN_CONVENTION,
    Plant,
    as_report,
    continuous_margins,
    doubts_on_data,
    margins_of,
)
from tangentia._verbs._running import run_method
from tangentia._verbs._surrogate import surrogate
from tangentia.adapters import as_source
from tangentia.adapters._connections import lft
from tangentia.errors import InputError, TangentiaError
from tangentia.families._members import named_members
from tangentia.interfaces import Reducer
from tangentia.numerics import highest_peak, largest_gains, s_plane
from tangentia.simulation import Loop
from tangentia.simulation._beyond_samples import ContinuedData
from tangentia.simulation._sampled import hold_equivalent, loop_plant
from tangentia.systems import DelaySystem, FrequencyData, System
from tangentia.systems._data import changed
from tangentia.systems._results import Margins, ReductionReport, Result, in_unit_of
from tangentia.systems._signals import unnamed, warn_of_crossed_names

_MEASURE = "peak change of the closed loop T, over its peak"
# A peak sensitivity, or the norm of the plant's other channels, is worth a warning once it has grown so much.
_MUCH_WORSE = 1.5
# So is the slowest time constant, once it has grown so much. No peak shows a pole that creeps to the origin.
_MUCH_SLOWER = 100.0


class LoopReducer(Reducer):
    """A reducer whose results are checked against the controller, and then measured in the loop u = K y.

    Of several plants, it works in the loop that is nearest to instability, and reports the worst.
    """

    def __init__(self, reducer: Reducer, controller: System, plants: Any) -> None:
        with suppress(TangentiaError):  # a tuple of tuples is one plant, if it can be
            plants = as_source(plants) if isinstance(plants, tuple) else plants
        self._reducer = reducer
        self._loops = {
            name: _FullLoop(reducer, controller, each) for name, each in named_members(plants).items()
        }

    @property
    def lost_stability(self) -> str:
        return (
            "The reduced controller makes the loop unstable: the method found none of this order that "
            f"keeps it stable. {self._reducer.remedies['loop']} Or give a tolerance, or tune one with "
            "tg.synthesise."
        )

    def order_range(self, system: Any) -> tuple[int, int]:
        lowest, highest = self._reducer.order_range(system)
        # A static gain, or an integrator with one, may be all that a loop needs.
        return lowest - (not getattr(self._reducer, "static_gain", False) and lowest == 1), highest

    def reduce(self, system: Any, order: int) -> Result:
        started, reducer = time.perf_counter(), self._reducer
        model = min(self._loops.values(), key=lambda each: each.margins.modulus).model
        result = run_method(
            reducer,
            lambda: reducer.reduce_in_loop(system, order, model),
            system,
            dt=system.dt,
            order=order,
        )
        reports = {name: each.judged(result, self.lost_stability) for name, each in self._loops.items()}
        name, report = max(reports.items(), key=lambda each: each[1].error)
        where = [f"The figures are those on model {name}, the worst of {len(reports)}."] * (len(reports) > 1)
        cautions = tuple(dict.fromkeys(text for each in reports.values() for text in each.cautions))
        seconds = time.perf_counter() - started
        return Result(
            result.system, replace(report, notes=(*report.notes, *where), cautions=cautions, seconds=seconds)
        )


class _FullLoop:
    """The loop of one plant under the full controller."""

    def __init__(self, reducer: Reducer, controller: System, plant: Any) -> None:
        self._reducer, self._controller = reducer, controller
        source = loop_plant(plant)
        self._whole = unnamed(_in_time_base(source, controller))
        warn_of_crossed_names(source, controller)
        n_controls, n_measurements = controller.shape
        self._plant = self._whole[-n_measurements:, -n_controls:]
        # Data keep their own samples for the margins, which a hold would fold.
        self._judge = (
            unnamed(source[-n_measurements:, -n_controls:])
            if isinstance(source, FrequencyData)
            else self._plant
        )
        self.margins = _margins(self._judge, controller)
        if self.margins.doubt:
            raise InputError(f"The loop under the full controller cannot be judged. {self.margins.doubt}")
        if not self.margins.stable:
            remedy = (
                f"With the other sign it is stable. {SIGN_CONVENTION}"
                if _margins(-self._judge, controller).stable
                else "Check the plant and the controller, which close as u = K y."
            )
            raise InputError(f"The loop is not stable even under the full controller. {remedy}")

    @cached_property
    def model(self) -> System | DelaySystem:
        """What a method may weight the controller's error by."""
        return surrogate(self._plant) if isinstance(self._plant, FrequencyData) else self._plant

    def judged(self, result: Result, lost_stability: str) -> ReductionReport:
        law, alone = result.system, as_report(result.report, ReductionReport)
        margins = _margins(self._judge, law)
        error, notes, cautions = math.inf, [margins.doubt or lost_stability], list[str]()
        if margins.stable:
            error = _peak(_closed(self._plant, law), self._closed) / (self._peak_gain or 1.0)
            notes, cautions = self._compared(law, margins)
            cautions += doubts_on_data(self._judge, law) if isinstance(self._judge, FrequencyData) else []
        notes.insert(0, f"The controller alone is off by {alone.error:.3g} ({alone.measure}).")
        report = replace(
            alone,
            error=error,
            measure=_MEASURE,
            estimated=not _has_exact_norm(self._closed),
            band=None,
            weights=None,
            frequency_weights=None,
            floor=None,
            peak_gain=self._peak_gain,
            margins=margins,
            full_margins=self.margins,
            notes=(*alone.notes, *notes),
            cautions=(*alone.cautions, *cautions),
        )
        return in_unit_of(report, self._judge)

    @cached_property
    def _closed(self) -> Plant:
        return _closed(self._plant, self._controller)

    @cached_property
    def _peak_gain(self) -> float:
        return _peak(self._closed)

    def _compared(self, law: System, margins: Margins) -> tuple[list[str], list[str]]:
        """Notes and cautions on what the loop has lost."""
        notes: list[str] = []
        cautions: list[str] = []

        def compare(name: str, ours: float, full: float, *, has_row: bool) -> None:
            found = f"The loop's {name} is {ours:.4g}, against {full:.4g} under the full controller."
            if ours > _MUCH_WORSE * full:
                cautions.append(f"{found} {self._reducer.remedies['loop']}")
            elif not has_row:
                notes.append(found)

        compare("peak sensitivity", margins.sensitivity, self.margins.sensitivity, has_row=True)
        if _has_exact_norm(self._closed):
            ours, full = (_slowest_time_constant(each) for each in (_closed(self._plant, law), self._closed))
            if ours > _MUCH_SLOWER * full > 0:
                cautions.append(
                    f"The loop is barely stable: its slowest time constant is {ours:.3g} s, against "
                    f"{full:.3g} s under the full controller. {self._reducer.remedies['static gain']}"
                )
        if min(np.subtract(self._whole.shape, self._plant.shape)) > 0:
            ours, full = (_peak(lft(self._whole, each)) for each in (law, self._controller))
            compare("peak gain between the plant's other signals", ours, full, has_row=False)
        return notes, cautions


def _in_time_base(source: Plant, controller: System) -> Plant:
    """The plant as the controller sees it, which may be through a hold and a sampler."""
    (p, m), (n_controls, n_measurements) = source.shape, controller.shape
    if n_controls > m or n_measurements > p:
        raise InputError(
            f"A controller with {n_measurements} inputs and {n_controls} outputs does not fit a plant with "
            f"{p} outputs and {m} inputs. It must take the plant's last outputs and drive its last inputs."
        )
    if isinstance(source, FrequencyData):
        source = changed(source, source.omega > 0)  # where a controller's integrator has no response
    if source.dt or not controller.dt:
        return source
    if controller.dt is True:
        raise InputError("The controller states no period. Set one with tg.as_system(K, dt=...).")
    if isinstance(source, FrequencyData):
        held = ContinuedData(source[-n_measurements:, -n_controls:], controller.dt)
        return changed(
            held.data,
            omega=held.omega,
            values=held.response(held.omega),
            dt=controller.dt,
            deviation=None,
            coherence=None,
        )
    return hold_equivalent(source, controller.dt)


def _slowest_time_constant(closed: Any) -> float:
    """In seconds, for a stable loop. A discrete one takes at least a period."""
    rates = -s_plane(closed.pruned().poles(), closed.dt, drop_within=0.0).real
    return max(float(closed.dt), 1 / rates.min(initial=math.inf))


def _closed(plant: Plant, law: System) -> Any:
    """T = G K (I − G K)⁻¹."""
    return (plant * law).feedback(np.eye(plant.shape[0]), sign=1)


def _margins(plant: Plant, law: System) -> Margins:
    if plant.dt or isinstance(plant, FrequencyData):
        return margins_of(plant, law)
    # Where the loop has no margins to compute, as a neutral one, building it says why.
    return continuous_margins(plant, law) or Loop(plant * law, np.eye(plant.shape[0])).margins()


def _has_exact_norm(system: Plant) -> bool:
    return isinstance(system, System) and has_cheap_poles(system)


def _peak(system: Any, less: Any = None) -> float:
    """The peak gain of a stable system, or of its difference from another."""
    whole = system if less is None else system - less
    if isinstance(whole, FrequencyData):
        return float(largest_gains(whole.values).max())
    # The norm is infinite only if rounding blurs a pole, as the loops are known to be stable.
    if _has_exact_norm(system) and (norm := linf_norm(whole)) < math.inf:
        return norm
    # Each loop is sampled by itself, as a difference at rounding level would be refined without end.
    omega = np.unique(np.concatenate([sample(each).omega for each in (system, less) if each is not None]))
    return highest_peak(lambda at: largest_gains(whole.response(at)), np.append(0.0, omega))[0]
