"""A gust study: reduce each model, design a law, sample it, and verify it on the full models."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.errors import TangentiaError
from tangentia.pipeline import map_family, shared_workers
from tangentia_gust._aircraft._case import built_model
from tangentia_gust._aircraft._roles import has_patterns, with_patterns_matched
from tangentia_gust._design._laws import (
    given_laws,
)
from tangentia_gust._report._deliverables import write_files
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._run import StudyRun
from tangentia_gust._study._specification import Specification, law_inputs


@dataclass(frozen=True, kw_only=True)
class Study(Specification):
    """A family of aircraft models, the gusts that it must stand, and the limits on its law.

    With a case that is unstable without a law, no laws are designed for comparison and `steps` are left out.

    Attributes:
        cases: The models by name.
        channels: The roles of their signals.
        certification: What sets the gusts.
        limits: What the law must achieve.
        dt: The period of the on-board computer in seconds, or 0 for a continuous law.
        controller: A law u = K y to verify instead of designing one. A continuous one is sampled at `dt`
            by each of the design's discretisers, and the last one's form is delivered.
        design: How to design the law.
        steps: The pipeline that gives each case a small model. By default, Loewner on 0.01 to 200 rad/s,
            Köhler's projection, and FL-ISTIA to order 30 up to 60 rad/s. Only the H∞ design needs them.
        gradients: The gusts to tabulate and to begin a design on: their gradients in metres, or how many to
            space evenly. The verdict rests on a search of the certification's whole range, which a
            shorter one among these extends.
        duration: The time simulated for each gust, in seconds.
        title: The title of the report.
        description: A line below it.
        noise: The RMS value of white noise on each measurement, by name. By default, 1 on each. It is
            that of the samples, or for a continuous law that up to 1000 rad/s.
        seed: Chooses the turbulence that is simulated where actuators saturate.
        preview: A sensor of the gust ahead. Its law is designed beside the feedback law, which is
            `controller` if that takes the measurements alone. A `controller` that takes both is verified.
        rivals: Other laws by name, to verify as they are and to show beside the delivered one.
        uncertainty: The box within which the models may be wrong. The design and the verdict then cover it.
        failure_cases: The failures to judge, besides each surface dead.
        stabiliser: For an aircraft that is unstable without a law, the law against which relief is measured.
            By default it is `controller`, or else one that is designed for stability alone.
        checksums: The SHA-256 of more inputs by name, for the report. `load_study` gives those of its files.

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
        study, map_cases = self._spelt_out(), partial(map_family, workers=workers, client=client, store=store)
        with shared_workers():
            run = StudyRun(study, self.channels, map_cases, say)
            given = None if study.controller is None else given_laws(study.controller, study.dt, study.design)
            if given and study.controller.inputs == law_inputs(study):
                run.verify(given)
            elif study.preview is None:
                run.design()
            else:
                run.design_preview(given.systems[given.chosen] if given else study._feedback(run))
            return run.findings(StudyResult)

    def _feedback(self, run: StudyRun) -> tg.System | None:
        """The feedback law of this study without its preview, if it has measurements."""
        if not self.channels.measurements:
            return None
        limits, design = replace(self.limits, noise_gain=None), replace(self.design, compare=False)
        alone = run.of(replace(self, preview=None, limits=limits, design=design, steps=(), rivals={}))
        alone.design()
        return alone.law

    def _spelt_out(self) -> "Study":
        """The study with the loads that its patterns match in the first model that can be built."""
        if not has_patterns(self.channels):
            return self
        for remaining, case in zip(range(len(self.cases) - 1, -1, -1), self.cases.values(), strict=True):
            try:
                outputs = tg.as_source(built_model(case, self.channels)).outputs
                break
            except (TangentiaError, OSError):
                if not remaining:
                    raise
        return replace(self, channels=with_patterns_matched(self.channels, outputs))


class StudyResult(Findings):
    """A law and its proof, from `Study.run`. It prints as the verdict and the envelope.

    Attributes:
        study: The study.
        controller: The law delivered, u = K y. The plant's delays are not in it.
        envelope: What it does over the family.
        laws: That law and those that it is compared with, by label.
        envelopes: What each of them does.
        limits: Each limit, with the delivered law's value and whether it is met.
        dead_surfaces: For each control, the envelope when the law's command to it is lost.
        design_cases: The cases that the law was tuned on in the end.
        flutter: For models from aerodynamic tables, each `FlutterSpeed` with and without the law.
        variants: With an uncertainty, each `Variant` that the search found, by name. `limits` are the worst
            of these and the nominal cases. Everything else here is nominal.
        proofs: With an uncertainty, the `StabilityProof` of each case.
        failure_loads: Each `Failure` that was judged, by a name such as "aileron oscillating".
        stabilised: The cases that are unstable without a law.
        failures: For each case that could not be computed, the reason.
        step_reports: For each other case, the report of each model step.
    """

    study: Study

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, relief.png, the CSV tables, and the law as controller.mat and, if sampled, as C.

        limits.csv has each limit, envelope.csv each named load under each law, loads.csv every load, and
        sizing_cases.csv the balanced cases, in both signs. For each case, peaks.csv has the critical gusts,
        turbulence and noise, gradients.csv the peaks in the study's gradients, and cases.csv the margins and
        handling. failures.csv has the loads in each failure. With an uncertainty, variants.csv has the worst
        points, and variant_loads.csv the loads there.

        Returns:
            The path of the page.

        Raises:
            OSError: A file cannot be written.
        """
        return write_files(self, Path(folder))
