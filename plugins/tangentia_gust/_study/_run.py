"""The stages of a study, from the cases without a law to the findings."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.pipeline import FamilyResult
from tangentia.plugin import number_of
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._gusts import checked_gradients, gradient_range
from tangentia_gust._aircraft._preview import feedback_part
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._design._descent import small_loop_path, stabilising_law
from tangentia_gust._design._laws import (
    FEEDBACK,
    PREVIEW,
    Designs,
    Laws,
    Routes,
    beside_idle_preview,
    design_laws,
    designed_laws,
    given_laws,
    routes,
    without_control,
)
from tangentia_gust._design._problem import DesignProblem
from tangentia_gust._study._assessment import compared_setting, outcome, prepare, verify
from tangentia_gust._study._checksums import of_study
from tangentia_gust._study._clearance import Clearance, unstable_variants
from tangentia_gust._study._envelope import Envelope, Outcome, counted
from tangentia_gust._study._failure_cases import Failure, failure_records, worst_failures
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._flutter_speeds import flutter_speeds
from tangentia_gust._study._shortfalls import bounds_of, first_cases, next_problem, with_variants
from tangentia_gust._study._specification import Specification, law_inputs
from tangentia_gust._study._variants import BoxFindings, BoxRun

F = TypeVar("F", bound=Findings)

# The most times that a law is tuned again after it has been verified, and as many more with an uncertainty.
_MOST_REDESIGNS = 6


class StudyRun:
    """A study under way. It begins with the cases without a law."""

    def __init__(
        self,
        study: Specification,
        patterns: Channels,
        map_cases: Callable[..., FamilyResult],
        say: Callable[[str], Any],
    ) -> None:
        self._study, self._map, self._say = study, map_cases, say
        slowest = min(case.flight.true_airspeed_m_s for case in study.cases.values())
        (shortest, longest), self._checksums = gradient_range(study.certification), of_study(study)
        gradients = checked_gradients(study.gradients)
        self._setting = setting = Setting(
            channels=study.channels,
            certification=study.certification,
            gradients=gradients,
            shortest=min(shortest, *gradients),
            # The search takes in the longest gust, whatever the study's own gradients are.
            duration=max(study.duration, 4 * longest / slowest)
            + (study.preview.range_m / slowest if study.preview else 0),
            noise=study.noise,
            seed=study.seed,
            preview=study.preview,
        )
        steps = "".join(f", {step.verb}" for step in study.steps)
        say(f"{number_of(len(study.cases), 'case')}: the critical gusts without a law{steps}")
        prepared = map_cases(partial(prepare, setting, patterns, study.steps), study.cases)
        self._records, self._failures, self._stabiliser = dict(prepared.results), dict(prepared.failures), ""
        if unstable := {
            name: study.cases[name] for name, each in self._records.items() if not each["stable"]
        }:
            self._stabilise(unstable, patterns)
        self._cases = self._computed_cases(self._records)
        self._baseline, self._reports = {}, {}
        for name, case in self._cases.items():
            self._baseline[name] = outcome(setting, name, case, self._records[name]["baseline"])
            self._reports[name] = tuple(step.report for step in self._records[name]["steps"])
        if unstable and study.stabiliser is None:
            self._leave_out_of_baseline(unstable)
        if study.uncertainty:  # a box that does not fit the models is refused before any design
            study.uncertainty.plant(next(iter(self._cases.values())), study.channels)
        self._box = study.uncertainty and BoxRun(self._setting, study.limits, study.uncertainty, map_cases)
        self._outcomes: dict[str, dict[str, Outcome]] = {}
        self._designed_on: tuple[str, ...] = ()

    @property
    def law(self) -> tg.System:
        """The law to deliver, as last verified."""
        return self._laws.systems[self._laws.chosen]

    def of(self, study: Specification) -> "StudyRun":
        """A run of another study in the same place."""
        return StudyRun(study, study.channels, self._map, self._say)

    def design(self) -> None:
        """Design on a few cases, verify on all, add the worst, and so on until the verdict holds."""
        study, problem = self._study, self._first_problem()
        self._say(f"designing a law of order {study.design.order} on {number_of(len(problem.cases), 'case')}")
        # These take less time than it does to start more processes.
        paths = self._map(partial(small_loop_path, study.channels, study.design), problem.cases, workers=1)
        problem = replace(problem, loop_paths=dict(paths.results))
        chosen = routes(study.dt, study.design)
        self.verify(designed_laws(self._designs(problem, chosen), study.dt, study.design))
        self._settle(problem, chosen[self._laws.chosen])

    def design_preview(self, feedback: tg.System | None) -> None:
        """The same for a preview law, beside a fixed feedback law or alone."""
        study, problem = self._study, replace(self._first_problem(), feedback=feedback)
        self._say(f"designing the preview law on {number_of(len(problem.cases), 'case')}")
        result = self._designs(problem, {PREVIEW: (route := ("preview", study.dt))})[PREVIEW]
        alone = {} if feedback is None else {FEEDBACK: beside_idle_preview(feedback, law_inputs(study))}
        self.verify(Laws({PREVIEW: result.system, **alone}, PREVIEW, {PREVIEW: result.report}))
        self._settle(problem, route)

    def _stabilise(self, unstable: Mapping[str, Case], patterns: Channels) -> None:
        """Take the loads of unstable cases under a stabiliser. The H∞ design has no models of them."""
        study = replace(self._study, steps=(), design=replace(self._study.design, compare=False))
        try:
            laws = given_laws(self._stabilising_law(unstable), study.dt, study.design)
        except (InputError, NumericalError) as error:
            self._failures |= dict.fromkeys(unstable, f"The aircraft is unstable without the law. {error}")
            return
        law = beside_idle_preview(laws.systems[laws.chosen], law_inputs(study))
        setting = replace(self._setting, stabiliser=law)
        prepared = self._map(partial(prepare, setting, patterns, ()), unstable)
        self._records |= prepared.results
        self._failures |= prepared.failures
        if prepared.results:
            self._study, self._setting = study, setting

    def _leave_out_of_baseline(self, unstable: Collection[str]) -> None:
        """Loads under a law of our own choosing would hide a rise in the cases that need none."""
        if counted(self._baseline).keys() - unstable:
            self._stabiliser += ". Relief and rises are against the other cases alone"
            for name in self._baseline.keys() & unstable:
                self._baseline[name] = replace(self._baseline[name], stability_only=True)

    def _stabilising_law(self, unstable: Mapping[str, Case]) -> tg.System:
        study, n_measurements = self._study, len(self._study.channels.measurements)
        if not n_measurements:
            raise InputError("Name measurements, as a preview alone cannot stabilise it.")
        if law := study.stabiliser or (study.controller and feedback_part(study.controller, n_measurements)):
            given = "the given feedback itself: give a stabiliser to measure its relief against"
            self._stabiliser = "the stabiliser" if study.stabiliser else given
            return tg.as_system(law)
        self._say(f"designing a law that stabilises {number_of(len(unstable), 'case')}")
        self._stabiliser = "a law that was designed for stability alone"
        return stabilising_law(self._setting, study.design, study.dt, unstable)

    def _settle(self, problem: DesignProblem, route: tuple[str, float]) -> None:
        self._designed_on = tuple(problem.cases)
        for _ in range(_MOST_REDESIGNS * (1 + bool(self._box))):
            laws = self._laws
            following = self._next_problem(problem)
            if following is None and self._box:
                # The proof comes last as it is slow, and its witness may be a point that the search missed.
                self._prove()
                following = self._next_problem(problem)
            if following is None:
                return
            added = [name for name in following.cases if name not in problem.cases]
            self._say(f"tuning again, with {', '.join(added) or 'more room'}")
            is_unstable = self._envelope(laws.chosen).unstable or unstable_variants(self._found)
            problem = replace(following, start=None if is_unstable else self.law, reduced={})
            self._designed_on = tuple(problem.cases)
            result = self._designs(problem, {laws.chosen: route})[laws.chosen]
            systems, reports = (
                {**laws.systems, laws.chosen: result.system},
                {**laws.reports, laws.chosen: result.report},
            )
            self.verify(replace(laws, systems=systems, reports=reports))

    def _next_problem(self, problem: DesignProblem) -> DesignProblem | None:
        """What to tune on next, or None if that is no use."""
        both = with_variants(problem, self._envelope(self._laws.chosen), self._found.variants)
        following = next_problem(*both, self._cases | (self._box.cases if self._box else {}))
        report: Any = self._laws.reports[self._laws.chosen]
        return (
            following
            if following and (report.feasible or following.cases.keys() - problem.cases.keys())
            else None
        )

    @property
    def _found(self) -> BoxFindings:
        return self._box.found if self._box else BoxFindings()

    def _prove(self) -> None:
        if self._box and self._box.is_to_prove:
            self._say(f"proving stability over the uncertainty in {number_of(len(self._cases), 'case')}")
            self._box.prove()

    def verify(self, laws: Laws) -> None:
        """Fly every case under the delivered law, its failures, and the other laws that are still to fly."""
        rivals = {
            label: law for label, law in self._study.rivals.items() if laws.systems.get(label) is not law
        }
        if taken := [
            label
            for label in rivals
            if label in (*laws.systems, *map(_dead, self._study.channels.controls), "none")
        ]:
            raise InputError(f"The study has a law of its own called {taken[0]!r}. Rename that rival.")
        self._laws = laws = replace(laws, systems={**laws.systems, **rivals})
        law = laws.systems[laws.chosen]
        own = {laws.chosen: law} | {_dead(name): without_control(law, name) for name in law.outputs}
        others = {label: each for label, each in laws.systems.items() if label not in (*own, *self._outcomes)}
        self._say(
            f"verifying {number_of(1 + len(others), 'law')} on {number_of(len(self._cases), 'full model')}"
        )
        verified = self._map(partial(verify, self._setting, self._study.limits, own, others), self._cases)
        self._failures |= verified.failures
        self._cases = self._computed_cases(verified.results)
        self._outcomes |= {label: {} for label in (*own, *others)}
        for name, records in verified.results.items():
            for label, record in records.items():
                self._outcomes[label][name] = outcome(
                    self._setting_of(label), name, self._cases[name], record
                )
        if self._box:
            self._say("searching the uncertainty for the worst point of each limit")
            self._box.search(law, self._cases, self._envelope(laws.chosen), self._designed_on)

    def findings(self, kind: type[F]) -> F:
        self._prove()
        laws, study = self._laws, self._study
        envelopes = {label: self._envelope(label) for label in laws.systems}
        sizing = envelopes[laws.chosen].loads[study.channels.loads[0]].with_law.case
        steps = self._records[sizing]["steps"]
        feedback = feedback_part(self.law, len(study.channels.measurements))
        cases = {} if feedback is None else self._cases
        flutter, failures = flutter_speeds(self._map, cases, study.channels, feedback or self.law)
        dead = {name: self._envelope(_dead(name)) for name in study.channels.controls}
        clearance = Clearance(
            box=self._found,
            failure_loads=self._failure_loads(envelopes[laws.chosen], dead),
            stabilised=tuple(name for name in self._cases if not self._records[name]["stable"]),
            stabiliser=self._stabiliser,
            model_notes={name: self._records[name]["notes"] for name in self._cases},
            checksums=self._checksums,
        )
        self._failures |= failures | (self._box.failures if self._box else {})
        return kind(
            study,
            self._setting,
            laws,
            envelopes,
            self._failures,
            self._reports,
            sizing,
            steps,
            dead_surfaces=dead,
            design_cases=self._designed_on,
            flutter=flutter,
            clearance=clearance,
        )

    def _failure_loads(self, nominal: Envelope, dead: Mapping[str, Envelope]) -> dict[str, Failure]:
        study, records = self._study, dict[str, Any]()
        if nominal.unstable:
            return {}
        if study.failure_cases is not None:
            self._say("flying the failures")
            items = {
                name: (self._cases[name], [each.peaks[output].value for output in study.channels.positions])
                for name, each in nominal.cases.items()
            }
            found = self._map(
                partial(failure_records, self._setting, study.limits, study.failure_cases, self.law), items
            )
            records |= found.results
            self._failures |= {f"the failures of {name}": reason for name, reason in found.failures.items()}
        return dict(worst_failures(nominal, dead, records))

    def _setting_of(self, label: str) -> Setting:
        is_compared = label in self._laws.systems and label != self._laws.chosen
        return compared_setting(self._setting, self._study.limits) if is_compared else self._setting

    def _envelope(self, label: str) -> Envelope:
        baseline, cases = (
            {name: each[name] for name in self._cases} for each in (self._baseline, self._outcomes[label])
        )
        return Envelope(channels=self._setting_of(label).channels, baseline=baseline, cases=cases)

    def _computed_cases(self, records: Mapping[str, Any]) -> dict[str, Case]:
        cases = {name: self._study.cases[name] for name in records if name not in self._failures}
        if all(case.stability_only for case in cases.values()):
            reasons = [f"{name}: {reason}" for name, reason in self._failures.items()]
            raise InputError(f"No case is left to take loads from. {' '.join(reasons[:3])}")
        return cases

    def _first_problem(self) -> DesignProblem:
        study, design, setting = self._study, self._study.design, self._setting
        without_law = Envelope(channels=study.channels, baseline=self._baseline, cases=self._baseline)
        names = first_cases(without_law, self._cases, design.focus or (), study.preview is not None)
        names += [name for name in self._cases if name not in names and not self._records[name]["stable"]][
            -1:
        ]
        if design.cases is not None:
            names = [name for name in self._cases if name in (*design.cases, *(design.focus or ()))]
        if all(self._cases[name].stability_only for name in names):
            raise InputError("No case with loads is left to design on. Name others in the design's cases.")
        return DesignProblem(
            setting=replace(
                compared_setting(setting, study.limits),
                gradients=checked_gradients(
                    design.gradients or setting.gradients, gradient_range(study.certification)
                ),
            ),
            limits=study.limits,
            design=design,
            bounds=bounds_of(study.limits, without_law, only_asked=study.preview is not None),
            cases={name: self._cases[name] for name in names},
            reduced={name: self._records[name]["steps"][-1].system for name in names if study.steps},
            sizing_gradient=without_law.loads[study.channels.loads[0]].without.gradient_m,
        )

    def _designs(self, problem: DesignProblem, chosen: Routes) -> Designs:
        """The first law is designed beside the others, which together take about as long."""
        (label, route), *others = chosen.items()
        groups = filter(None, [{label: route}, dict(others)])
        # A task's name is quoted if it fails, and either of its laws may be the cause.
        tasks = {"” or “".join(group): group for group in groups}
        found = self._map(partial(design_laws, problem), tasks)
        for name, reason in found.failures.items():
            raise NumericalError(f"The design of the law “{name}” failed: {reason}")
        return {label: result for each in found.results.values() for label, result in each.items()}


def _dead(control: str) -> str:
    return f"{control} dead"
