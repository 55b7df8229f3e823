"""Tuning a law on the peaks of the full models: tune, search for the critical gusts, add them, and again."""

import math
from dataclasses import replace

import numpy as np

import tangentia as tg
from tangentia.numerics import Array
from tangentia.simulation import hold_equivalent
from tangentia.synthesis import Goal
from tangentia_gust._aircraft._roles import actuator_rows, rows_of
from tangentia_gust._design._descent import MIXING_ITERATIONS, PEAK_ROOM, LawDescent
from tangentia_gust._design._problem import DesignProblem, bounds_by_row, case_bounds
from tangentia_gust._goals._gust_peaks import ChosenPeaks, Trial
from tangentia_gust._goals._turbulence_loads import TurbulenceLoads, bounded_terms
from tangentia_gust._responses._critical_gusts import Candidates, searched
from tangentia_gust._responses._flights import LinearFlights
from tangentia_gust._responses._superposition import Superposition
from tangentia_gust._responses._turbulence import RandomInput, Terms

# The fractions of the design's iterations after each of which the critical gusts are searched for.
_STAGES = (0.3, 0.3, 0.25, 0.15)
# The later stages are left out once one has changed the loads by less than this fraction.
_SETTLED = 3e-4
# While a limit is still passed, up to this many descents of this many steps follow. Each leaves this much
# more room than the one before, so that the last ones cannot miss.
_MOST_REPAIRS, _REPAIR_ITERATIONS, _MORE_ROOM = 8, 6, 1.4
# Peaks are tuned over this time after the longest gust has passed, or this multiple of the latest one's time.
_SETTLING, _BEYOND_PEAK = 2.0, 1.3
# A gust that is found is added if its peak is above the first fraction of what is allowed. It is dropped
# again below the second.
_ADDED, _KEPT = 0.93, 0.8
# A search adds gusts for at most this many outputs of a case. A design starts with as many grouped loads.
_MOST_OUTPUTS = 12
# The worst point of a box moves a little with each new law, so the limits are held this far inside there.
_VARIANT_ROOM = 0.99


def tuned_on_peaks(problem: DesignProblem, descent: LawDescent, dt: float) -> tg.Result:
    """The law of period `dt` that lowers the worst peaks most, within the hard limits in every gust."""
    tuning = _Tuning(problem, descent, dt)
    iterations = problem.design.iterations if dt else math.ceil(problem.design.iterations / 2)
    if problem.start is None:
        tuning.descend(MIXING_ITERATIONS, poles=False)
    else:
        tuning.search()
        iterations = math.ceil(iterations / 2)
    for fraction in _STAGES:
        tuning.descend(math.ceil(fraction * iterations), poles=True)
        if tuning.holds and tuning.has_settled:
            break
    for repair in range(_MOST_REPAIRS):
        if tuning.holds or tuning.is_stuck:
            break
        tuning.descend(_REPAIR_ITERATIONS, poles=True, room=1 - (1 - PEAK_ROOM) * _MORE_ROOM**repair)
    return tuning.best()


class _Tuning:
    """A law on its way, and the gusts that it is tuned on."""

    def __init__(self, problem: DesignProblem, descent: LawDescent, dt: float) -> None:
        self._descent = descent
        self._law = problem.start or descent.first_law(dt)
        self._paths = {
            name: hold_equivalent(path, dt) if dt else path for name, path in descent.loop_paths.items()
        }
        names = list(problem.cases)
        self._cases = {
            index: _CaseGusts(problem, names[index], descent.responses(index, self._law))
            for index in descent.counted
        }
        self._reached: list[tuple[float, float, tg.Result]] = []
        self._iterations = 0

    @property
    def holds(self) -> bool:
        """Whether the latest law meets every hard limit in every gust."""
        return self._reached[-1][0] <= 1

    @property
    def has_settled(self) -> bool:
        """Whether the latest descent gained next to nothing."""
        levels = [level for _, level, _ in self._reached[-2:]]
        return len(levels) == 2 and abs(levels[1] - levels[0]) < _SETTLED * levels[0]

    @property
    def is_stuck(self) -> bool:
        """Whether the last descents missed the limits even in their own gusts, and came no nearer."""
        latest = self._reached[-3:]
        return (
            not any(each[2].report.feasible for each in latest) and latest[-1][0] > PEAK_ROOM * latest[0][0]
        )

    def descend(self, iterations: int, *, poles: bool, room: float = PEAK_ROOM) -> None:
        result = self._descent.run(self._paths, self._goals(room), self._law, iterations, poles=poles)
        self._law, self._iterations = result.system, self._iterations + result.report.iterations
        excess, level = self.search()
        others = [
            each.value * PEAK_ROOM
            for each in result.report.goals
            if each.hard and each.goal != "peaks to hold"
        ]
        # A descent goes astray from far outside its limits, and the actuators' motion follows the law's gain.
        law, overuse = self._law, max(each.overuse for each in self._cases.values())
        if overuse > 1 and self._descent.is_stable:
            self._law = law.with_matrices(law.A, law.B, law.C * room / overuse, law.D * room / overuse)
        self._reached.append((max(1.0, excess, *others), max(level, result.report.gamma), result))

    def search(self) -> tuple[float, float]:
        """Add the law's critical gusts. Returns its highest held and lowered peaks, over their bounds."""
        found = [each.search(self._law) for each in self._cases.values()]
        excess, level = np.max(found, axis=0).tolist()
        for each in self._cases.values():
            each.exchange(level)
        return excess, level

    def best(self) -> tg.Result:
        result = min(self._reached, key=lambda each: each[:2])[2]
        return tg.Result(result.system, replace(result.report, iterations=self._iterations))

    def _goals(self, room: float) -> list[Goal]:
        goals: list[Goal] = []
        for is_held, name in ((False, "loads to lower"), (True, "peaks to hold")):
            trials = {
                index: each.trial(is_held, room if is_held else 1.0) for index, each in self._cases.items()
            }
            if chosen := {index: trial for index, trial in trials.items() if trial}:
                goals.append(ChosenPeaks(trials=chosen, models=list(chosen), hard=is_held, name=name))
            terms = {index: each.turbulence(self._law, is_held) for index, each in self._cases.items()}
            if bounded := {index: each for index, each in terms.items() if each}:
                goals.append(
                    TurbulenceLoads(terms=bounded, models=list(bounded), hard=is_held, name="turbulence")
                )
        return goals


class _CaseGusts:
    """The gusts that one case is tuned on, each with the output that it is critical for."""

    def __init__(self, problem: DesignProblem, name: str, responses: Superposition) -> None:
        setting, channels, case = problem.setting, problem.setting.channels, problem.cases[name]
        dt, self._shortest = responses.dt, setting.shortest
        in_gusts, in_air = case_bounds(problem, name)
        aircraft, rows = responses.aircraft, rows_of(channels)
        self._responses, self._longest = responses, setting.longest_gust(case)
        self._horizon = self._longest.duration + _SETTLING
        self._actuators = actuator_rows(channels)
        self._bounds = bounds_by_row(in_gusts, channels, aircraft.plant.shape[0])
        beside = _VARIANT_ROOM if name in problem.variants else 1.0
        self._bounds[1] *= beside
        self._outputs = np.flatnonzero(np.isfinite(self._bounds).any(axis=0))

        intensity = setting.certification.turbulence_intensity(case.flight)
        self._air = RandomInput(aircraft, dt, case.flight.true_airspeed_m_s, remembers=True)
        rooms = 1.0, beside * PEAK_ROOM * problem.tightened.get("turbulence", 1.0)
        self._rms_bounds = [
            {rows[output]: room * bound / intensity for output, bound in given.items()}
            for room, given in zip(rooms, in_air, strict=True)
        ]
        self._terms: tuple[list[Terms], list[Terms]] = [], []

        named, grouped = (
            self._outputs[self._outputs < len(channels.watched)],
            self._outputs[self._outputs >= len(channels.watched)],
        )
        first = [*named, *grouped[:: math.ceil(len(grouped) / _MOST_OUTPUTS) or 1]]
        starts = [
            (row, gradient, arrival)
            for row in first
            for gradient in setting.gradients
            for arrival in ((0.0, dt / 2) if dt and row in self._actuators else (0.0,))
        ]
        outputs, gradients, arrivals = map(np.array, zip(*starts, strict=True))
        self._chosen = self._found = Candidates(outputs, gradients, arrivals, *np.zeros((2, len(starts))))

    @property
    def overuse(self) -> float:
        """The highest peak of an actuator in the latest search, over its bound."""
        return float(
            self._fractions(self._found)[1, np.isin(self._found.outputs, self._actuators)].max(initial=0.0)
        )

    def trial(self, is_held: bool, room: float) -> Trial | None:
        bounds = self._bounds[int(is_held), self._chosen.outputs]
        chosen = self._chosen.taken(np.isfinite(bounds))
        if not len(chosen.outputs):
            return None
        gusts, runs = chosen.gusts(self._longest)
        return Trial(
            self._responses.over(self._horizon),
            gusts,
            runs,
            chosen.outputs,
            room * bounds[np.isfinite(bounds)],
        )

    def turbulence(self, law: tg.System, is_held: bool) -> Terms | None:
        bounds, terms = self._rms_bounds[is_held], self._terms[is_held]
        # The idle law moves no actuator, so the frequencies are chosen again for the first law that does.
        if bounds and len(terms) < 2:
            terms.append(bounded_terms(self._air, law, bounds))
        return terms[-1] if terms else None

    def search(self, law: tg.System) -> tuple[float, float]:
        """The highest held and lowered peaks of a law in any gust, over their bounds."""
        flights, chosen = LinearFlights(self._responses, law), self._chosen
        values, instants = flights.over(self._horizon).peaks(*chosen.gusts(self._longest), chosen.outputs)
        self._chosen = chosen._replace(values=values, instants=instants)
        self._found = searched(
            flights, self._longest, self._outputs, self._actuators, shortest=self._shortest
        ).rivals()
        lowered, held = self._fractions(self._found).max(axis=1)
        return held, lowered

    def exchange(self, level: float) -> None:
        """Add the gusts found near a bound, or near the `level` of the lowered loads. Drop those far off."""

        def urgency(candidates: Candidates) -> Array:
            return (self._fractions(candidates) / [[level], [1.0]]).max(axis=0)

        tops = self._found.highest()
        worst = tops.taken(np.argsort(-urgency(tops), kind="stable")[:_MOST_OUTPUTS])
        added = self._found.taken(
            np.isin(self._found.outputs, worst.outputs) & (urgency(self._found) > _ADDED)
        )
        self._chosen = self._chosen.taken(urgency(self._chosen) > _KEPT).merged(added, worst)
        if (latest := _BEYOND_PEAK * added.instants.max(initial=0.0)) > self._horizon:
            self._horizon = math.ceil(latest)

    def _fractions(self, candidates: Candidates) -> Array:
        return np.abs(candidates.values) / self._bounds[:, candidates.outputs]
