"""Designing a law: by multi-model H∞ on the reduced models, and by tuning on the gust peaks themselves."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import ConvergenceWarning
from tangentia.simulation import hold_equivalent
from tangentia.synthesis import ControllerPoles, Gain, Goal, Loop, Sensitivity
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._filter_bank import FilterBank, idle_law
from tangentia_gust._design._requirements import Limits, actuator_bounds
from tangentia_gust._goals._damped_poles import DampedPoles
from tangentia_gust._goals._gust_peaks import GustPeaks
from tangentia_gust._goals._handling import Handling
from tangentia_gust._goals._turbulence_loads import TurbulenceLoads

# A design aims this far inside each limit, so that another simulator also finds it met. The sensitivity needs
# most room, as it alone is judged on small models.
_PEAK_ROOM, _HANDLING_ROOM, _SENSITIVITY_ROOM = 0.997, 0.98, 0.95
# Peaks are tuned over this time after the longest gust has passed. They are verified over the whole duration.
_SETTLING = 3.0
# The most steps of the first descent, which only mixes fixed filters.
_MIXING_ITERATIONS = 25
# The order of the small models on which stability and the sensitivity are tuned.
_LOOP_ORDER = 24


@dataclass(frozen=True, kw_only=True)
class DesignProblem:
    """One family's design problem: its cases, their reduced models, and its worst loads without a law."""

    setting: Setting
    limits: Limits
    design: Design
    cases: Mapping[str, Case]
    reduced: Mapping[str, tg.System]
    worst_loads: Mapping[str, float]
    worst_turbulence: Mapping[str, float]
    sizing_gradient: float


def design_laws(problem: DesignProblem, dt: float) -> dict[str, tg.Result]:
    """The law tuned at the period `dt`, as "peaks". To compare at dt = 0, also the law by H∞, as "hinf"."""
    designer = _Designer(problem)
    with warnings.catch_warnings():
        # A descent that is still improving has its note in the report, and the limits are verified later.
        warnings.simplefilter("ignore", ConvergenceWarning)
        laws = {"peaks": designer.on_peaks(dt)}
        if problem.design.compare and not dt:
            laws["hinf"] = designer.by_hinf()
    return laws


class _Designer:
    def __init__(self, problem: DesignProblem) -> None:
        self._problem, self._channels, self._limits = problem, problem.setting.channels, problem.limits
        cases = list(problem.cases.values())
        self._plants = [case.plant(self._channels) for case in cases]
        self._gusts = [problem.setting.gusts(case) for case in cases]
        self._counted = [index for index, case in enumerate(cases) if not case.stability_only]
        focus = problem.design.focus or problem.cases
        self._focus = [
            index for index in self._counted if list(problem.cases)[index] in focus
        ] or self._counted
        self._longest = max(gust.duration for gusts in self._gusts for gust in gusts)
        self._duration = min(problem.setting.duration, self._longest + _SETTLING)
        self._omega = 2 * math.pi / self._longest
        allowed = {name: 1 - share for name, share in self._limits.relief.items()}
        self._held = {name: share for name, share in allowed.items() if share >= 1}
        self._lowered = {
            name: share
            for name, share in (dict.fromkeys(self._channels.stations, 1.0) | allowed).items()
            if name not in self._held
        } or dict.fromkeys(self._channels.stations, 1.0)

    def on_peaks(self, dt: float) -> tg.Result:
        """The law that lowers the worst peaks most, on the full models, within the hard limits."""
        worst = self._problem.worst_loads
        lowered = {name: share * worst[name] for name, share in self._lowered.items()}
        held = {name: share * worst[name] for name, share in self._held.items()}
        held |= actuator_bounds(self._limits, self._channels)
        peaks = partial(GustPeaks, plants=self._plants, gusts=self._gusts, duration=self._duration)
        goals: list[Goal] = [peaks(bounds=lowered, models=self._focus, name="loads to lower")]
        others = [index for index in self._counted if index not in self._focus]
        for limited, models in ((held, self._focus), (held | lowered, others)):
            if limited and models:
                bounds = {name: _PEAK_ROOM * bound for name, bound in limited.items()}
                goals.append(peaks(bounds=bounds, models=models, hard=True, name="peaks to hold"))
        if self._limits.turbulence:
            goals.append(self._turbulence_goal())
        paths = {name: hold_equivalent(path, dt) if dt else path for name, path in self._loop_paths.items()}
        return self._descend(paths, goals, dt, self._descend(paths, goals, dt))

    def _turbulence_goal(self) -> Goal:
        problem = self._problem
        flights = [case.flight for case in problem.cases.values()]
        return TurbulenceLoads(
            plants=self._plants,
            speeds=[flight.true_airspeed_m_s for flight in flights],
            intensities=[problem.setting.certification.turbulence_intensity(flight) for flight in flights],
            bounds={
                name: _PEAK_ROOM * (1 - share) * problem.worst_turbulence[name]
                for name, share in self._limits.turbulence.items()
            },
            models=self._counted,
            hard=True,
            name="turbulence",
        )

    def by_hinf(self) -> tg.Result:
        """The law that lowers the loads' H∞ norms on the reduced models.

        A 1-cosine gust is one cycle of a sine of half its height, and that sine stands for it here. The loads
        count up to the frequency of the gust that sizes the root, where its spectrum has fallen to half.
        """
        problem, plants = self._problem, {}
        omega = math.pi * self._gusts[0][0].true_airspeed_m_s / problem.sizing_gradient
        band = omega / 4, omega
        for (name, model), gusts in zip(problem.reduced.items(), self._gusts, strict=True):
            sines = tg.System([[-2 * omega]], [[omega]], [[max(gust.amplitude_m_s for gust in gusts)]])
            weighted = model * tg.append(sines, np.eye(model.shape[1] - 1))
            plants[name] = weighted.standard().renamed(inputs=model.inputs)
        counted = [list(plants.values())[index] for index in self._counted]
        gain = partial(Gain, inputs=0, models=self._counted)

        def load_goal(shares: Mapping[str, float], **options: Any) -> Goal:
            norms = [max(tg.linf_norm(plant[name, 0], band) for plant in counted) for name in shares]
            weight = 1 / (np.multiply(norms, list(shares.values())) * math.sqrt(len(shares)))
            return gain(outputs=list(shares), weight=weight, band=band, **options)

        goals = [load_goal(self._lowered, name="loads to lower")]
        # A norm is only a guide to a peak, and a little slack lets the idle law start within these limits.
        goals += [
            load_goal({name: share / _PEAK_ROOM}, name=name, hard=True) for name, share in self._held.items()
        ]
        bounds = actuator_bounds(self._limits, self._channels)
        use = [
            gain(outputs=[name], limit=bound, band=(band[0], 8 * omega), name=name, hard=True)
            for name, bound in bounds.items()
        ]
        first = self._descend(plants, goals + use, 0.0)
        if use:
            # A sine understates what a gust asks of the actuators. The first law shows by how much.
            peaks = GustPeaks(plants=self._plants, gusts=self._gusts, bounds=bounds, duration=self._duration)
            loops = (
                Loop(plant, first.system, index) for index, plant in zip(self._counted, counted, strict=True)
            )
            excess = max(1.0, *(peaks.measure(loop)[0] for loop in loops))
            use = [replace(goal, limit=goal.limit / excess) for goal in use]
            first = self._descend(plants, goals + use, 0.0)
        return self._descend(plants, goals + use, 0.0, first)

    @cached_property
    def _loop_paths(self) -> dict[str, tg.System]:
        """Each model from the controls to the measurements, where a small model of it alone is accurate."""
        y, u = len(self._channels.measurements), len(self._channels.controls)
        paths = {}
        for name, plant in zip(self._problem.cases, self._plants, strict=True):
            path = plant[-y:, -u:]
            is_small = isinstance(path, tg.System) and path.order <= _LOOP_ORDER
            paths[name] = (
                path.standard()
                if is_small
                else tg.reduce(path, _LOOP_ORDER, self._problem.design.loop_reducer).system
            )
        return paths

    @cached_property
    def _shared_goals(self) -> list[Goal]:
        channels, limits = self._channels, self._limits
        goals: list[Goal] = []
        if limits.sensitivity is not None:
            limit = 1 + _SENSITIVITY_ROOM * (limits.sensitivity - 1)
            goals.append(Sensitivity(limit=limit, hard=True, models=self._counted))
        if limits.handling is not None and channels.pilot is not None:
            handling = partial(
                Handling,
                plants=self._plants,
                pilot=1,
                output=len(channels.watched),
                band=limits.handling_band,
            )
            goals.append(handling(limit=_HANDLING_ROOM * limits.handling, hard=True, models=self._counted))
        return goals

    def _descend(
        self, plants: Mapping[str, tg.System], goals: list[Goal], dt: float, start: tg.Result | None = None
    ) -> tg.Result:
        """Mix the idle law's filters, a nearly convex problem. From such a `start`, move the poles too."""
        channels, design, idle = self._channels, self._problem.design, self._idle_law(dt)
        # Left free, one pole tends to infinity to make a feedthrough, and another to the origin.
        region = ControllerPoles(
            rate=self._omega / 16, frequency=None if dt else 8 * self._omega, hard=True, models=[0]
        )
        iterations = design.iterations if dt else math.ceil(design.iterations / 2)
        found = tg.synthesise(
            plants,
            len(channels.measurements),
            len(channels.controls),
            design.order,
            design.synthesiser,
            goals=[
                *goals,
                *self._shared_goals,
                *([region, DampedPoles(hard=True, models=[0])] if start else []),
            ],
            structure=FilterBank(idle=idle, poles=start is not None),
            start=start or idle,
            starts=1,
            iterations=iterations if start else _MIXING_ITERATIONS,
        )
        return tg.Result(
            found.system.renamed(inputs=channels.measurements, outputs=channels.controls), found.report
        )

    def _idle_law(self, dt: float) -> tg.System:
        """A law with poles around the longest gust's frequency, and no effect yet."""
        responses = [path.evaluate(self._omega * (0.5 + 0.5j))[0] for path in self._loop_paths.values()]
        rates = self._omega * 4 ** np.linspace(-1, 1, self._problem.design.order)
        return idle_law(rates, np.abs(responses).max(axis=(0, 2)), len(self._channels.controls), dt)
