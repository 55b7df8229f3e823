"""The flight and mass cases of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import Checked, Flag, NonNegative
from tangentia.robust import UncertainSystem, uncertain_modes
from tangentia_gust._aircraft._airframe_inputs import Patch, with_actuators, with_single_gust
from tangentia_gust._aircraft._flight import FlightPoint
from tangentia_gust._aircraft._gusts import Certification, Gust
from tangentia_gust._aircraft._load_groups import is_number
from tangentia_gust._aircraft._preview import Preview, from_the_sampler, stages
from tangentia_gust._aircraft._roles import Channels, arranged


@dataclass(frozen=True, kw_only=True)
class Case(Checked):
    """One model of the aircraft, and where it flies.

    Attributes:
        model: A continuous system, with or without delays. For a large family, give a frozen dataclass whose
            `plant()` builds it, such as a `BusinessJet`: it is then built where it is needed.
        flight: The flight point, which sets the gusts.
        stability_only: Ask only for a stable loop on this model. Its loads stay out of the envelope.
        steady_loads: The loads in level flight at 1 g, by name. With them the report gives totals.

    Raises:
        InputError: `flight` is not a `FlightPoint`, or `model` is not a model.
    """

    model: Any
    flight: FlightPoint
    stability_only: Flag = False
    steady_loads: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.flight, FlightPoint):
            raise InputError(f"flight is {self.flight!r}. Give a FlightPoint.")
        if not isinstance(self.steady_loads, Mapping) or not all(map(is_number, self.steady_loads.values())):
            raise InputError("Give steady_loads as a finite number for each load's name.")
        if not hasattr(self.model, "plant"):
            object.__setattr__(self, "model", tg.as_source(self.model))

    def plant(self, channels: Channels) -> Any:
        """The model with only the study's signals: gust, pilot and controls in, measurements last out.

        Raises:
            InputError: The model lacks a signal that `channels` names.
        """
        return arranged(built_model(self, channels), channels)


def built_model(case: Case, channels: Channels) -> Any:
    """The case's model with all its signals. Some builders leave out the loads of groups unless asked."""
    if channels.groups and hasattr(case.model, "plant_with_section_loads"):
        return case.model.plant_with_section_loads()
    return case.model.plant() if hasattr(case.model, "plant") else case.model


def uncertain_model(case: Case, channels: Channels, modes: Mapping[str, Any]) -> Any:
    """The same with uncertain modes. Our own builders put those in the airframe, and not in the actuators."""
    if hasattr(case.model, "_uncertain_plant"):
        return case.model._uncertain_plant(modes)
    return with_uncertain_modes(built_model(case, channels), modes)


def with_uncertain_modes(airframe: Any, modes: Mapping[str, Any]) -> UncertainSystem:
    """`modes` holds the options of `uncertain_modes`."""
    return uncertain_modes(airframe, "mode", **modes)


@dataclass(frozen=True, kw_only=True)
class ModelFile(Checked):
    """A model in a file, and what a study file adds to it, in the order of the fields."""

    path: Path
    load: Mapping[str, Any] = field(default_factory=dict)
    outputs: Mapping[str, str | int] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    input_scales: Mapping[str, float] = field(default_factory=dict)
    patches: Sequence[Patch] = ()
    actuators: Mapping[str, Any] = field(default_factory=dict)
    delay: NonNegative = 0.0
    command_delay: NonNegative = 0.0
    gust: str
    controls: Sequence[str] = ()
    measurements: Sequence[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(map(is_number, self.input_scales.values())):
            raise InputError("Give input_scales as a finite number for each input's name.")

    def plant(self) -> Any:
        return self.wired(tg.load(self.path, **self.load))

    def _uncertain_plant(self, modes: Mapping[str, Any]) -> Any:
        return self.wired(with_uncertain_modes(tg.load(self.path, **self.load), modes))

    def notes(self) -> list[str]:
        """What is known of the model's accuracy."""
        return []

    def description(self) -> str:
        shown = {
            **self.load,
            **{key: self.actuators[key] for key in ("frequency", "damping") if self.actuators},
        }
        return ", ".join(
            [self.path.name, *(f"{key} {value}" for key, value in shown.items()), f"delay {self.delay:g} s"]
        )

    def wired(self, model: Any) -> Any:
        """The file's model with what the study adds to it."""
        if self.outputs:
            model = model[list(self.outputs.values()), :].renamed(outputs=self.outputs)
        if self.inputs:
            # Inputs that are listed together move together, as the left and right ailerons do.
            groups = [model.input_positions(group) for group in self.inputs.values()]
            joined = [[group.count(index) for group in groups] for index in range(model.shape[1])]
            model = (model * joined).renamed(inputs=self.inputs, outputs=model.outputs)
        if self.input_scales:
            scales = np.ones(model.shape[1])
            scales[model.input_positions(list(self.input_scales))] = list(self.input_scales.values())
            model = (model * np.diag(scales)).renamed(inputs=model.inputs, outputs=model.outputs)
        if self.actuators:
            model = with_actuators(model, **self.actuators)
        if self.patches:
            model = with_single_gust(model, self.patches, self.gust)
        if self.command_delay:
            model = model.delayed(inputs=dict.fromkeys(self.controls, self.command_delay))
        return model.delayed(outputs=dict.fromkeys(self.measurements, self.delay))


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What every case of a study has in common.

    Attributes:
        shortest: The gradient at which the search for critical gusts begins.
        stabiliser: The law that stands for no law where the aircraft is unstable without one.
    """

    channels: Channels
    certification: Certification
    gradients: Sequence[float]
    duration: float
    noise: Mapping[str, float]
    seed: int
    shortest: float
    preview: Preview | None = None
    stabiliser: tg.System | None = None

    def lead(self, case: Case) -> float:
        """How long the gust takes from the preview sensor to the aircraft."""
        return self.preview.range_m / case.flight.true_airspeed_m_s if self.preview else 0.0

    def from_the_sampler(self, law: tg.System) -> tg.System:
        """The law behind any digital stage of the preview sensor."""
        return law if self.preview is None else from_the_sampler(law, stages(self.preview, law.dt)[1])

    def longest_gust(self, case: Case) -> Gust:
        # The limits are symmetric, so even with them a downward gust gives the mirror of an upward one.
        return self.certification.gusts(case.flight, 2, both_signs=False)[-1]
