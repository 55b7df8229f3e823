"""What a study is given, and the checks that its parts fit together."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, TangentiaWarning
from tangentia.numerics import SAME
from tangentia.plugin import (
    Checked,
    NonNegative,
    Positive,
    Whole,
    check_choice,
    check_positive,
)
from tangentia_gust._aircraft._case import Case
from tangentia_gust._aircraft._gusts import Certification, checked_gradients, gradient_range
from tangentia_gust._aircraft._preview import Preview
from tangentia_gust._aircraft._roles import Channels, all_loads, has_patterns
from tangentia_gust._aircraft._uncertainty import Uncertainty, check_signals
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._requirements import (
    Limits,
    actuator_bounds,
    limited_loads,
    loads_meant,
    noise_bounds,
    stops,
)
from tangentia_gust._study._failure_cases import FailureCases, check_failure_names

_DEFAULT_STEPS = (
    {"verb": "realise", "method": "loewner", "frequencies": {"start": 0.01, "stop": 200.0, "count": 600}},
    {"verb": "stabilise", "method": "kohler"},
    {"verb": "reduce", "method": "fl-istia", "order": 30, "band": (0.0, 60.0), "scale_channels": True},
)


@dataclass(frozen=True, kw_only=True)
class Specification(Checked):
    """The fields of a `Study`, which explains them."""

    cases: Mapping[str, Case]
    channels: Channels
    certification: Certification
    limits: Limits = field(default_factory=Limits)
    dt: NonNegative = 0.0
    controller: Any = None
    design: Design = field(default_factory=Design)
    steps: Sequence[Any] = _DEFAULT_STEPS
    gradients: int | Sequence[float] = 8
    duration: Positive = 10.0
    title: str = "Gust load alleviation"
    description: str = ""
    noise: Mapping[str, float] = field(default_factory=dict)
    seed: Whole = 0
    preview: Preview | None = None
    rivals: Mapping[str, Any] = field(default_factory=dict)
    uncertainty: Uncertainty | None = None
    failure_cases: FailureCases | None = None
    stabiliser: Any = None
    checksums: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        cases = self.cases if isinstance(self.cases, Mapping) else {}
        if not all(isinstance(case, Case) for case in cases.values()) or all(
            case.stability_only for case in cases.values()
        ):
            raise InputError("Give cases as a dict of Case by name, at least one of them not stability_only.")
        object.__setattr__(
            self, "gradients", checked_gradients(self.gradients, gradient_range(self.certification))
        )
        object.__setattr__(self, "steps", tuple(tg.Pipeline(self.steps).steps) if self.steps else ())
        slowest = min(case.flight.true_airspeed_m_s for case in cases.values())
        passing = 2 * max(checked_gradients(self.gradients)) / slowest
        if self.duration < 2 * passing:
            raise InputError(
                f"duration is {self.duration:g} s, and the longest gust takes {passing:.3g} s to pass. "
                "Give at least twice that, or the peaks are missed."
            )
        if not has_patterns(self.channels):
            self._check_load_names()
        if not isinstance(self.noise, Mapping):
            raise InputError(f"noise is {self.noise!r}. Give an RMS value for each measurement by name.")
        for name, level in self.noise.items():
            check_positive(
                level,
                f"The noise of {check_choice(name, 'A noisy signal', self.channels.measurements)!r}",
                or_zero=True,
            )
        checked_gradients(self.design.gradients or self.gradients, gradient_range(self.certification))
        for name in self.design.cases or ():
            check_choice(name, "A case to design on", self.cases)
        for name in self.design.focus or ():
            check_choice(name, "A case to focus on", self.cases)
        actuator_bounds(self.limits, self.channels)
        actuator_bounds(self.limits, self.channels, "turbulence_")
        stops(self.limits, self.channels)
        self._check_preview()
        self._check_clearance()
        if not isinstance(self.rivals, Mapping):
            raise InputError("Give rivals as a dict of laws by name.")
        rivals = {
            label: self._checked_law(law, f"The rival {label!r}", law_inputs(self))
            for label, law in self.rivals.items()
        }
        object.__setattr__(self, "rivals", rivals)
        if self.controller is not None:
            law, inputs = tg.as_system(self.controller), law_inputs(self)
            if self.preview and self.channels.measurements and {*law.inputs} == {*self.preview.signals}:
                signals = self.preview.signals
                law = (law[:, signals] * np.eye(len(signals), len(inputs))).renamed(
                    inputs=inputs, outputs=law.outputs
                )
            # A law of the measurements alone is the feedback that a preview law is designed beside.
            inputs = (
                tuple(self.channels.measurements)
                if law.shape[1] == len(self.channels.measurements)
                else inputs
            )
            object.__setattr__(self, "controller", self._checked_law(law, "The controller", inputs))
        elif self.design.compare and not self.steps and self.preview is None:
            raise InputError(
                "The H∞ design needs steps that give it small models. Give some, or set compare to false."
            )

    def _check_load_names(self) -> None:
        for key in limited_loads(self.limits):
            loads_meant(key, self.channels)
        counted = {name: case for name, case in self.cases.items() if not case.stability_only}
        loads = all_loads(self.channels)
        for name, case in counted.items():
            if case.steady_loads and case.steady_loads.keys().isdisjoint(loads):
                check_choice(next(iter(case.steady_loads)), f"A steady load of {name!r}", loads)
        for load in loads:
            lacking = [name for name, case in counted.items() if load not in case.steady_loads]
            if 0 < len(lacking) < len(counted):
                raise InputError(
                    f"The case {lacking[0]!r} has no steady load for {load}, and others do. Give it in every "
                    "case or in none, or the totals would leave cases out."
                )

    def _check_clearance(self) -> None:
        for name, kind in (
            ("uncertainty", Uncertainty),
            ("failure_cases", FailureCases),
            ("checksums", Mapping),
        ):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give it as {kind.__name__}(...).")
        if self.uncertainty is not None:
            check_signals(self.uncertainty, self.channels)
        if self.failure_cases is not None:
            check_failure_names(self.failure_cases, self.channels)
        if self.stabiliser is not None:
            law = self._checked_law(self.stabiliser, "The stabiliser", self.channels.measurements)
            object.__setattr__(self, "stabiliser", law)

    def _check_preview(self) -> None:
        preview, has_noise_limit = self.preview, bool(noise_bounds(self.limits, self.channels))
        if preview is None:
            if not self.channels.measurements or has_noise_limit:
                lack = "limits a noise gain" if has_noise_limit else "names no measurement"
                raise InputError(f"The study {lack}, and has no preview. Give it one, or change that.")
        elif not isinstance(preview, Preview) or not self.dt:
            raise InputError("Give preview as a Preview, and dt as the period of the law that reads it.")
        elif preview.filter is not None and preview.filter.dt is not True:
            self._check_period(preview.filter, "The preview's filter")

    def _checked_law(self, given: Any, label: str, inputs: Sequence[str]) -> tg.System:
        law, controls = tg.as_system(given).standard(), self.channels.controls
        takes_preview = len(inputs) > len(self.channels.measurements)
        if law.shape != (len(controls), len(inputs)):
            raise InputError(
                f"{label} is {law!r}. It needs an output for each of the {len(controls)} controls and an "
                f"input for each of the {len(inputs)} {'preview signals and ' * takes_preview}measurements."
            )
        self._check_period(law, label)
        if takes_preview and not law.dt:
            if law.order:
                raise InputError(f"{label} is continuous. Sample a preview law first, with tg.discretise.")
            law = tg.System.static(law.D, dt=self.dt).renamed(inputs=law.inputs, outputs=law.outputs)
        # A law that names its signals is matched by name, whatever their order.
        if {*law.inputs} == {*inputs} and {*law.outputs} == {*controls}:
            return law[controls, inputs]
        for given, wired in ((law.inputs, inputs), (law.outputs, controls)):
            if any(name != each and name in wired for name, each in zip(given, wired, strict=True)):
                warnings.warn(
                    f"{label} is wired by position: its {', '.join(given)} to {', '.join(wired)}. "
                    "To wire it by name, give all its inputs and outputs the names of the study's channels.",
                    TangentiaWarning,
                    stacklevel=2,
                )
        return law.renamed(inputs=inputs, outputs=controls)

    def _check_period(self, system: tg.System, label: str) -> None:
        dt = system.dt
        if dt is True or (dt and self.dt and abs(dt - self.dt) > SAME * self.dt):
            raise InputError(
                f"{label} is {system!r}, and the study has dt = {self.dt:g}. Give it that period."
            )


def law_inputs(study: Specification) -> tuple[str, ...]:
    """The preview's signals, then the measurements."""
    return (*(study.preview.signals if study.preview else ()), *study.channels.measurements)
