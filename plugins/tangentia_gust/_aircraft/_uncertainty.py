"""What is uncertain in a study's models, and a case at one point of that box."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from tangentia.errors import InputError
from tangentia.plugin import Checked, Flag, FrequencyBand, Positive, check_choice, check_positive
from tangentia.robust import Delay, UncertainSystem, uncertain_delay, uncertain_gain
from tangentia_gust._aircraft._case import Case, built_model, uncertain_model
from tangentia_gust._aircraft._load_groups import is_number
from tangentia_gust._aircraft._roles import Channels, arranged

Range = tuple[float, float]
# A value for each parameter, by the name of its block.
Values = Mapping[str, float]

# The search's work grows with the cube of the parameters. With this many, a case takes minutes.
_MOST_PARAMETERS = 130


@dataclass(frozen=True, kw_only=True)
class Uncertainty(Checked):
    """The box within which every model of a study may be wrong. Each range must hold the model itself.

    The modes of aerodynamic tables are the elastic modes in vacuum. Those of a `BusinessJet`, or of a file in
    a study file, are the airframe's oscillatory poles, before any actuators that the study adds. Those of any
    other system are all its oscillatory poles, so give a `band` that leaves out actuators, filters and rigid
    modes. A system's mode keeps its static gain as its frequency changes.

    Attributes:
        frequency: The lowest and the highest factor on each mode's frequency, such as (0.9, 1.1).
        damping: Those on each mode's damping ratio, such as (0.5, 1).
        band: The natural frequencies of the modes that are uncertain, in rad/s. By default, all are.
        together: Whether all modes share the two factors. By default, each mode has its own.
        gain: The lowest and the highest factor on each control. Or a range by name, for controls and
            measurements.
        added_delay: The most seconds by which the measurements, all together, may be later than in the
            model. Or that by name, for controls and measurements that are each late by themselves.
        proof_seconds: The time that the proof of stability may take in each case. With None there is no
            proof, and stability is only searched.

    Raises:
        InputError: Nothing is uncertain, or a range does not hold the factor 1.
    """

    frequency: Range | None = None
    damping: Range | None = None
    band: FrequencyBand | None = None
    together: Flag = False
    gain: Range | Mapping[str, Range] | None = None
    added_delay: float | Mapping[str, float] | None = None
    proof_seconds: Positive | None = 60.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks: dict[str, Any] = {
            "frequency": _factors,
            "damping": _factors,
            "gain": _factors,
            "added_delay": check_positive,
        }
        for name, check in checks.items():
            if isinstance(given := getattr(self, name), Mapping) and name in ("gain", "added_delay"):
                object.__setattr__(self, name, {key: check(each, name) for key, each in given.items()})
            elif given is not None:
                object.__setattr__(self, name, check(given, name))
        if not any(getattr(self, name) for name in checks):
            raise InputError(f"Nothing is uncertain. Give at least one of {', '.join(checks)}.")
        if self.frequency and not self.frequency[0]:
            raise InputError(f"frequency is {self.frequency}. Give factors above 0, such as (0.9, 1.1).")

    def plant(self, case: Case, channels: Channels) -> UncertainSystem:
        """What `case.plant(channels)` gives, with a block for each parameter, for `tangentia.robust`.

        Raises:
            InputError: No mode is in the band, or there are more than 130 parameters.
        """
        check_signals(self, channels)
        modes = {name: getattr(self, name) for name in ("frequency", "damping", "band", "together")}
        has_modes = self.frequency or self.damping
        model = uncertain_model(case, channels, modes) if has_modes else built_model(case, channels)
        plant, gain, delay = arranged(model, channels), self.gain, self.added_delay
        # By position, as a measurement that is also a load must stay a true load.
        sides: dict[str, dict[str, Any]] = {
            name: {side: [index - len(names)]}
            for side, names in (("outputs", channels.measurements), ("inputs", channels.controls))
            for index, name in enumerate(names)
        }
        for name, ends in (
            dict.fromkeys(channels.controls, gain) if isinstance(gain, tuple) else gain or {}
        ).items():
            plant = uncertain_gain(plant, f"gain of {name}", ends, **sides[name])
        if isinstance(delay, Mapping):
            for name, most in delay.items():
                plant = uncertain_delay(plant, f"added delay of {name}", (0.0, most), **sides[name])
        elif delay:
            measured = list(range(-len(channels.measurements), 0))
            plant = uncertain_delay(plant, "added delay", (0.0, delay), outputs=measured, together=True)
        if len(plant.blocks) > _MOST_PARAMETERS:
            raise InputError(
                f"The model has {len(plant.blocks)} parameters, and a study takes {_MOST_PARAMETERS}. "
                "Give the uncertainty a band with fewer modes in it."
            )
        assert isinstance(plant, UncertainSystem)
        return plant


def _factors(given: Any, name: str) -> Range:
    is_pair = isinstance(given, list | tuple | np.ndarray) and len(given) == 2 and all(map(is_number, given))
    if not (is_pair and 0 <= given[0] <= 1 <= given[1] and given[0] < given[1]):
        raise InputError(
            f"{name} is {given!r}. Give the lowest and the highest factor on the model's own value, with 1 "
            "among them, such as (0.9, 1.1)."
        )
    return float(given[0]), float(given[1])


def check_signals(uncertainty: Uncertainty, channels: Channels) -> None:
    for name in ("gain", "added_delay"):
        for signal in given if isinstance(given := getattr(uncertainty, name), Mapping) else ():
            check_choice(signal, f"A signal in {name}", (*channels.controls, *channels.measurements))
    if isinstance(uncertainty.added_delay, float) and not channels.measurements:
        raise InputError("The study has no measurement to delay. Give added_delay for each control by name.")


def block_ranges(plant: UncertainSystem) -> dict[str, Any]:
    return {block.name: getattr(block, "between", ()) for block in plant.blocks}


def nominal_values(plant: UncertainSystem) -> dict[str, float]:
    """The point at which the plant is the case's own model, which need not be the middle of the box."""
    return {block.name: 0.0 if isinstance(block, Delay) else 1.0 for block in plant.blocks}


def plant_at(plant: UncertainSystem, values: Values) -> Any:
    """The plant at a point. Cases may differ in their modes, so it passes over any that it lacks."""
    return plant.at({name: values.get(name, own) for name, own in nominal_values(plant).items()})


@dataclass(frozen=True, kw_only=True)
class VariedCase(Case):
    """A case at one point of the box."""

    uncertainty: Uncertainty
    values: Values = field(default_factory=dict)

    def plant(self, channels: Channels) -> Any:
        return plant_at(self.uncertainty.plant(self, channels), self.values)


def varied(case: Case, uncertainty: Uncertainty, values: Values) -> VariedCase:
    own = {each.name: getattr(case, each.name) for each in fields(Case)}
    return VariedCase(**own, uncertainty=uncertainty, values=values)
