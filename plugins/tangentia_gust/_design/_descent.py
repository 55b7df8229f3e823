"""One descent on a law, under the limits that every design shares: stability, margins and handling."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import ConvergenceWarning
from tangentia.plugin import LongRun
from tangentia.simulation import hold_equivalent
from tangentia.synthesis import ControllerPoles, DiskMargin, Goal, Sensitivity
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._preview import feedback_part
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._filter_bank import FilterBank, idle_law
from tangentia_gust._design._problem import DesignProblem
from tangentia_gust._goals._damped_poles import DampedPoles
from tangentia_gust._goals._handling import Handling
from tangentia_gust._responses._aircraft import GustPlant
from tangentia_gust._responses._superposition import Superposition, design_responses

# A design aims this far inside each limit, so that another simulator also finds it met. The margins need
# most room, as they alone are judged on small models.
PEAK_ROOM, _HANDLING_ROOM, _MARGIN_ROOM = 0.997, 0.98, 0.95
# A loop that need only be stable still keeps this peak sensitivity, or it would end on the very boundary.
_STABLE_SENSITIVITY = 10.0
# The most steps of a descent that only mixes fixed filters.
MIXING_ITERATIONS = 12
# The order of the small models on which stability and the margins are tuned.
_LOOP_ORDER = 24
# A law's poles decay at this fraction of the longest gust's frequency or faster, so that none integrates.
_SLOWEST = 1 / 16


class LawDescent:
    """The plants of a problem, and the descents on them.

    Attributes:
        plants: The full model of each case, with the loads that have a bound.
        aircraft: The same, with the roles of their signals.
        counted: The positions of the cases whose loads count.
    """

    def __init__(self, problem: DesignProblem) -> None:
        self._problem, self._channels, cases = problem, problem.setting.channels, problem.cases.values()
        self.plants = [case.plant(self._channels) for case in cases]
        sizes = len(self._channels.controls), len(self._channels.measurements)
        self.aircraft = [GustPlant(plant, *sizes) for plant in self.plants]
        self.counted = [index for index, case in enumerate(cases) if not case.stability_only]
        self._omega = _gust_frequency(problem.setting, problem.cases)
        self._responses: dict[tuple[int, float, tg.System | None], Superposition] = {}

    def responses(self, index: int, law: tg.System) -> Superposition:
        """The pulse responses of one case. Those of a stable one serve every law of the same period."""
        key = index, law.dt, None if self.aircraft[index].is_stable else law
        if key not in self._responses:
            setting, case = self._problem.setting, list(self._problem.cases.values())[index]
            longest = setting.longest_gust(case)
            self._responses[key] = design_responses(
                self.aircraft[index], law.dt, longest, setting.duration, setting.shortest, law
            )
        return self._responses[key]

    def run(
        self,
        plants: Mapping[str, tg.System],
        goals: Sequence[Goal],
        start: tg.System,
        iterations: int,
        *,
        poles: bool,
    ) -> tg.Result:
        """Mix the law's filters, a nearly convex problem. With `poles`, move their poles too."""
        channels, design = self._channels, self._problem.design
        # Left free, one pole tends to infinity to make a feedthrough, and another to the origin.
        region = ControllerPoles(
            rate=_SLOWEST * self._omega,
            frequency=None if start.dt else 8 * max(self._omega, self._unstable_rate),
            hard=True,
            models=[0],
        )
        found = _synthesise(
            plants,
            len(channels.measurements),
            len(channels.controls),
            design.order,
            design.synthesiser,
            goals=[
                *goals,
                *self._shared_goals,
                *([region, DampedPoles(hard=True, models=[0])] if poles else []),
            ],
            structure=FilterBank(idle=start, poles=poles),
            start=start,
            starts=1,
            iterations=iterations,
        )
        return tg.Result(
            found.system.renamed(inputs=channels.measurements, outputs=channels.controls), found.report
        )

    @cached_property
    def is_stable(self) -> bool:
        """Whether every case is stable without a law."""
        return all(each.is_stable for each in self.aircraft)

    def first_law(self, dt: float) -> tg.System:
        """A law to begin from: an idle one, or one that stabilises the cases if they need it."""
        if self.is_stable:
            return self.idle_law(dt)
        return stabilising_law(self._problem.setting, self._problem.design, dt, self._problem.cases)

    def idle_law(self, dt: float) -> tg.System:
        """A law with poles around the longest gust's frequency, and no effect yet."""
        responses = [path.evaluate(self._omega * (0.5 + 0.5j))[0] for path in self.loop_paths.values()]
        rates = self._omega * 4 ** np.linspace(-1, 1, self._problem.design.order)
        return idle_law(rates, np.abs(responses).max(axis=(0, 2)), len(self._channels.controls), dt)

    @cached_property
    def loop_paths(self) -> dict[str, tg.System]:
        """Each model from the controls to the measurements, where a small model of it alone is accurate."""
        problem, plants = self._problem, zip(self._problem.cases, self.plants, strict=True)
        return {
            name: problem.loop_paths.get(name) or _loop_path(plant, self._channels, problem.design)
            for name, plant in plants
        }

    @cached_property
    def _unstable_rate(self) -> float:
        """The size of the fastest unstable pole, in rad/s, which a law must keep up with."""
        poles = np.concatenate([path.poles() for path in self.loop_paths.values()])
        return float(np.abs(poles[poles.real > 0]).max(initial=0.0))

    @cached_property
    def _shared_goals(self) -> list[Goal]:
        channels, limits, tightened = self._channels, self._problem.limits, self._problem.tightened
        goals: list[Goal] = []
        if limits.sensitivity is not None:
            limit = 1 + _MARGIN_ROOM * tightened.get("sensitivity", 1.0) * (limits.sensitivity - 1)
            goals.append(Sensitivity(limit=limit, hard=True, models=self.counted))
        unbounded = [
            index
            for index in range(len(self.plants))
            if limits.sensitivity is None or index not in self.counted
        ]
        if unbounded:
            limit = 1 + tightened.get("stability", 1.0) * (_STABLE_SENSITIVITY - 1)
            goals.append(Sensitivity(limit=limit, hard=True, models=unbounded, name="stability"))
        if limits.disk is not None:
            # An open loop has the margin 2, so the room is a fraction of the way from there.
            limit = 2 - _MARGIN_ROOM**0.25 * tightened.get("disk", 1.0) * (2 - limits.disk)
            places = ("measurements", "controls")[
                : 1 + (len(channels.controls) * len(channels.measurements) > 1)
            ]
            goals += [DiskMargin(limit=limit, at=at, hard=True, models=self.counted) for at in places]
        if limits.handling is not None and channels.pilot is not None:
            handling = partial(
                Handling, plants=self.plants, pilot=1, output=len(channels.watched), band=limits.handling_band
            )
            limit = _HANDLING_ROOM * tightened.get("handling", 1.0) * limits.handling
            goals.append(handling(limit=limit, hard=True, models=self.counted))
        return goals


def stabilising_law(setting: Setting, design: Design, dt: float, cases: Mapping[str, Case]) -> tg.System:
    """The law with the widest disk margin, whatever it does to the loads. It begins from any stabiliser."""
    channels, n_measurements = setting.channels, len(setting.channels.measurements)
    paths = [small_loop_path(channels, design, case) for case in cases.values()]
    start = setting.stabiliser and feedback_part(setting.stabiliser, n_measurements)
    settling = ControllerPoles(rate=_SLOWEST * _gust_frequency(setting, cases), hard=True, models=[0])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # any stable loop will do
        found = _synthesise(
            [hold_equivalent(path, dt) if dt else path for path in paths],
            n_measurements,
            len(channels.controls),
            design.order,
            design.synthesiser,
            goals=[DiskMargin(limit=1.0), settling],
            start=start if start and start.order <= design.order else None,
            iterations=design.iterations,
        )
    return found.system.renamed(inputs=channels.measurements, outputs=channels.controls)


def small_loop_path(channels: Channels, design: Design, case: Case) -> tg.System:
    """The case from the controls to the measurements, at the order on which the margins are tuned."""
    return _loop_path(case.plant(replace(channels, groups={})), channels, design)


def _synthesise(*problem: Any, **options: Any) -> tg.Result:
    with LongRun(keeps_best=False):  # Ctrl-C is meant for the study, not for one of its many descents
        return tg.synthesise(*problem, **options)


def _loop_path(plant: Any, channels: Channels, design: Design) -> tg.System:
    path = GustPlant(plant, len(channels.controls), len(channels.measurements)).loop_path
    if isinstance(path, tg.System) and path.order <= _LOOP_ORDER:
        return path.standard()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the margins are verified
        return tg.reduce(path, _LOOP_ORDER, design.loop_reducer).system


def _gust_frequency(setting: Setting, cases: Mapping[str, Case]) -> float:
    return 2 * math.pi / max(setting.longest_gust(case).duration for case in cases.values())
