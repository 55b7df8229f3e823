"""A gust study: reduce each model, design a law, sample it, and verify it on the full models."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tangentia.errors import InputError, NumericalError
from tangentia.pipeline import FamilyResult, map_family
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._gusts import checked_gradients
from tangentia_gust._design._designer import DesignProblem, design_laws
from tangentia_gust._design._laws import Laws, designed_laws, given_laws
from tangentia_gust._report._deliverables import write_files
from tangentia_gust._study._assessment import outcome, prepare, verify
from tangentia_gust._study._envelope import Envelope, Outcome, counted, worst, worst_turbulence
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._specification import Specification
from tangentia_gust._study._words import count


@dataclass(frozen=True, kw_only=True)
class Study(Specification):
    """A family of aircraft models, the gusts that it must stand, and the limits on its law.

    Attributes:
        cases: The models by name.
        channels: The roles of their signals.
        certification: What sets the gusts.
        limits: What the law must achieve.
        dt: The period of the on-board computer in seconds, or 0 for a continuous law.
        controller: A law u = K y to verify instead of designing one. A continuous one is sampled at `dt`.
        design: How to design the law.
        steps: The pipeline that gives each case a small model. By default, Loewner on 0.01 to 200 rad/s,
            Köhler's projection, and FL-ISTIA to order 30 up to 60 rad/s. Only the H∞ design needs them.
        gradients: The gusts' gradients in metres, or how many to space evenly from 9 to 107 m.
        duration: The time simulated for each gust, in seconds.
        title: The title of the report.
        description: A line below it.

    Raises:
        InputError: The parts do not fit together, as when a limit names an unknown load.
    """

    def run(
        self,
        *,
        workers: int | None = None,
        client: Any = None,
        store: str | os.PathLike[str] | None = None,
        say: Callable[[str], Any] | None = None,
    ) -> "StudyResult":
        """Run the study. A case that fails is named in the result, and the others go on.

        Args:
            workers: The number of local processes. By default, all cores.
            client: A Dask `Client` or a scheduler's address, to run there instead.
            store: A folder that keeps each case's results and the design, so that a rerun resumes.
            say: Is told of each stage as it begins: pass `print` to follow the run.

        Returns:
            The law and its verification. A limit that is not met is no error: see `passed`.

        Raises:
            InputError: No case with loads could be computed. The message gives the reasons.
            NumericalError: The design, or the discretiser whose law is to be delivered, failed.
        """
        say = say or (lambda stage: None)
        map_cases = partial(map_family, workers=workers, client=client, store=store)
        setting = Setting(
            channels=self.channels,
            certification=self.certification,
            gradients=checked_gradients(self.gradients),
            duration=self.duration,
        )
        steps = "".join(f", {step.verb}" for step in self.steps)
        say(f"{count(len(self.cases), 'case')}: {count(len(setting.gradients), 'gust')} without a law{steps}")
        prepared = map_cases(partial(prepare, setting, self.steps), self.cases)
        cases = self._computed_cases(prepared, {})
        baseline, reports = {}, {}
        for name, record in prepared.results.items():
            baseline[name] = outcome(setting, name, cases[name], record["baseline"])
            reports[name] = tuple(step.report for step in record["steps"])

        if self.controller is None:
            say(f"designing a law of order {self.design.order}")
            laws = self._designed(map_cases, setting, prepared, baseline)
        else:
            laws = given_laws(self.controller, self.dt, self.design)

        say(f"verifying {count(len(laws.systems), 'law')} on the full models")
        verified = map_cases(partial(verify, setting, self.limits, laws.systems), cases)
        baseline = {name: baseline[name] for name in self._computed_cases(verified, prepared.failures)}
        outcomes: dict[str, dict[str, Outcome]] = {label: {} for label in laws.systems}
        for name, records in verified.results.items():
            for label, record in records.items():
                outcomes[label][name] = outcome(setting, name, cases[name], record)
        envelopes = {
            label: Envelope(channels=self.channels, baseline=baseline, cases=each)
            for label, each in outcomes.items()
        }
        sizing = envelopes[laws.chosen].loads[self.channels.loads[0]].with_law.case
        failures = {**prepared.failures, **verified.failures}
        return StudyResult(
            self, setting, laws, envelopes, failures, reports, sizing, prepared.results[sizing]["steps"]
        )

    def _computed_cases(self, family: FamilyResult, earlier: Mapping[str, str]) -> dict[str, Case]:
        cases = {name: self.cases[name] for name in family.results}
        if all(case.stability_only for case in cases.values()):
            reasons = [f"{name}: {reason}" for name, reason in {**earlier, **family.failures}.items()]
            raise InputError(f"No case is left to take loads from. {' '.join(reasons[:3])}")
        return cases

    def _designed(
        self,
        map_cases: Callable[..., FamilyResult],
        setting: Setting,
        prepared: FamilyResult,
        baseline: Mapping[str, Outcome],
    ) -> Laws:
        names = [name for name in baseline if self.design.cases is None or name in self.design.cases]
        if not counted({name: baseline[name] for name in names}):
            raise InputError("No case with loads is left to design on. Name others in the design's cases.")
        problem = DesignProblem(
            setting=replace(setting, gradients=checked_gradients(self.design.gradients or setting.gradients)),
            limits=self.limits,
            design=self.design,
            cases={name: self.cases[name] for name in names},
            reduced={name: prepared.results[name]["steps"][-1].system for name in names if self.steps},
            worst_loads={name: worst(baseline, name).value for name in self.channels.loads},
            worst_turbulence={name: worst_turbulence(baseline, name) for name in self.channels.loads},
            sizing_gradient=worst(baseline, self.channels.loads[0]).gradient_m,
        )
        # The two designs do not depend on each other, so they run side by side and are stored like cases.
        periods = {"sampled law": self.dt} if self.dt else {}
        if self.design.compare or not self.dt:
            periods["continuous laws"] = 0.0
        found = map_cases(partial(design_laws, problem), periods)
        for name, reason in found.failures.items():
            raise NumericalError(f"The design of the {name} failed: {reason}")
        return designed_laws(
            found.results.get("sampled law"), found.results.get("continuous laws"), self.dt, self.design
        )


class StudyResult(Findings):
    """A law and its proof, from `Study.run`. It prints as the verdict and the envelope.

    Attributes:
        study: The study.
        controller: The law delivered, u = K y. The plant's delays are not in it.
        envelope: What it does over the family.
        laws: That law and those that it is compared with, by label.
        envelopes: What each of them does.
        limits: Each limit, with the delivered law's value and whether it is met.
        failures: For each case that could not be computed, the reason.
        step_reports: For each other case, the report of each model step.
    """

    study: Study

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, controller.mat, relief.png and the CSV tables.

        Returns:
            The path of the page.

        Raises:
            OSError: A file cannot be written.
        """
        return write_files(self, Path(folder))
