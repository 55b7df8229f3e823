"""A gust study: reduce each model, design a law, sample it, and verify it on the full models."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.pipeline import FamilyResult, map_family
from tangentia.plugin import check_choice, check_positive
from tangentia_gust._aircraft._case import Case
from tangentia_gust._aircraft._gusts import Certification, checked_gradients
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._designer import Problem, design_laws
from tangentia_gust._design._laws import Laws, designed_laws, given_laws
from tangentia_gust._design._requirements import Limits, actuator_bounds, stops
from tangentia_gust._report._words import count
from tangentia_gust._study._assessment import Setting, outcome, prepare, verify
from tangentia_gust._study._envelope import Envelope, Outcome, counted, worst, worst_turbulence
from tangentia_gust._study._findings import StudyResult

_DEFAULT_STEPS = (
    {"verb": "realise", "method": "loewner", "frequencies": {"start": 0.01, "stop": 200.0, "count": 600}},
    {"verb": "stabilise", "method": "kohler"},
    {"verb": "reduce", "method": "fl-istia", "order": 30, "band": (0.0, 60.0), "scale_channels": True},
)


@dataclass(frozen=True, kw_only=True)
class Study:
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
    """

    cases: Mapping[str, Case]
    channels: Channels
    certification: Certification
    limits: Limits = field(default_factory=Limits)
    dt: float = 0.0
    controller: Any = None
    design: Design = field(default_factory=Design)
    steps: Sequence[Any] = _DEFAULT_STEPS
    gradients: int | Sequence[float] = 8
    duration: float = 10.0
    title: str = "Gust load alleviation"
    description: str = ""

    def __post_init__(self) -> None:
        cases = self.cases if isinstance(self.cases, Mapping) else {}
        if not all(isinstance(case, Case) for case in cases.values()) or all(
            case.stability_only for case in cases.values()
        ):
            raise InputError("Give cases as a dict of Case by name, at least one of them not stability_only.")
        check_positive(self.dt, "dt", or_zero=True)
        check_positive(self.duration, "duration")
        object.__setattr__(self, "gradients", checked_gradients(self.gradients))
        object.__setattr__(self, "steps", tuple(tg.Pipeline(self.steps).steps) if self.steps else ())
        slowest = min(case.flight.true_airspeed_m_s for case in cases.values())
        passing = 2 * max(checked_gradients(self.gradients)) / slowest
        if self.duration < 2 * passing:
            raise InputError(
                f"duration is {self.duration:g} s, and the longest gust takes {passing:.3g} s to pass. "
                "Give at least twice that, or the peaks are missed."
            )
        for name in (*self.limits.relief, *self.limits.turbulence):
            check_choice(name, "A load in the limits", self.channels.loads)
        for name in self.design.cases or ():
            check_choice(name, "A case to design on", self.cases)
        for name in self.design.focus or ():
            check_choice(name, "A case to focus on", self.design.cases or self.cases)
        actuator_bounds(self.limits, self.channels)
        stops(self.limits, self.channels)
        if self.controller is not None:
            object.__setattr__(self, "controller", self._checked_law())
        elif self.design.compare and not self.steps:
            raise InputError(
                "The H∞ design needs steps that give it small models. Give some, or set compare to false."
            )

    def _checked_law(self) -> tg.System:
        law, channels = tg.as_system(self.controller).standard(), self.channels
        if law.shape != (len(channels.controls), len(channels.measurements)):
            raise InputError(
                f"The controller is {law!r}. It needs an output for each of the {len(channels.controls)} "
                f"controls and an input for each of the {len(channels.measurements)} measurements."
            )
        if law.dt is True or (law.dt and self.dt and abs(law.dt - self.dt) > 1e-9 * self.dt):
            raise InputError(
                f"The controller is {law!r}, and the study has dt = {self.dt:g}. Give it that period."
            )
        # A law that names its signals is matched by name, whatever their order.
        if {*law.inputs} == {*channels.measurements} and {*law.outputs} == {*channels.controls}:
            return law[channels.controls, channels.measurements]
        return law.renamed(inputs=channels.measurements, outputs=channels.controls)

    def run(
        self,
        *,
        workers: int | None = None,
        client: Any = None,
        store: str | os.PathLike[str] | None = None,
        say: Callable[[str], Any] | None = None,
    ) -> StudyResult:
        """Run the study. A case that fails is named in the result, and the others go on.

        Args:
            workers: The number of local processes. By default, all cores.
            client: A Dask `Client` or a scheduler's address, to run there instead.
            store: A folder that keeps each case's results and the design, so that a rerun resumes.
            say: Is told of each stage as it begins: pass `print` to follow the run.
        """
        say = say or (lambda stage: None)
        spread = partial(map_family, workers=workers, client=client, store=store)
        setting = Setting(
            channels=self.channels,
            certification=self.certification,
            gradients=checked_gradients(self.gradients),
            duration=self.duration,
        )
        steps = "".join(f", {step.verb}" for step in self.steps)
        say(f"{count(len(self.cases), 'case')}: {count(len(setting.gradients), 'gust')} without a law{steps}")
        prepared = spread(partial(prepare, setting, self.steps), self.cases)
        cases = self._survivors(prepared, {})
        baseline, reports = {}, {}
        for name, record in prepared.results.items():
            baseline[name] = outcome(setting, name, cases[name], record["baseline"])
            reports[name] = tuple(step.report for step in record["steps"])

        if self.controller is None:
            say(f"designing a law of order {self.design.order}")
            laws = self._designed(spread, setting, prepared, baseline)
        else:
            laws = given_laws(self.controller, self.dt, self.design)

        say(f"verifying {count(len(laws.systems), 'law')} on the full models")
        verified = spread(partial(verify, setting, self.limits, laws.systems), cases)
        baseline = {name: baseline[name] for name in self._survivors(verified, prepared.failures)}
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

    def _survivors(self, family: FamilyResult, earlier: Mapping[str, str]) -> dict[str, Case]:
        cases = {name: self.cases[name] for name in family.results}
        if all(case.stability_only for case in cases.values()):
            reasons = [f"{name}: {reason}" for name, reason in {**earlier, **family.failures}.items()]
            raise InputError(f"No case is left to take loads from. {' '.join(reasons[:3])}")
        return cases

    def _designed(
        self,
        spread: Callable[..., FamilyResult],
        setting: Setting,
        prepared: FamilyResult,
        baseline: Mapping[str, Outcome],
    ) -> Laws:
        names = [name for name in baseline if self.design.cases is None or name in self.design.cases]
        if not counted({name: baseline[name] for name in names}):
            raise InputError("No case with loads is left to design on. Name others in the design's cases.")
        problem = Problem(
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
        found = spread(partial(design_laws, problem), periods)
        for name, reason in found.failures.items():
            raise NumericalError(f"The design of the {name} failed: {reason}")
        return designed_laws(
            found.results.get("sampled law"), found.results.get("continuous laws"), self.dt, self.design
        )
