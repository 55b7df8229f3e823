"""What a law must achieve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from tangentia.errors import InputError
from tangentia.plugin import check_choice, check_flag, check_positive
from tangentia.simulation import ActuatorLimit
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._goals._handling import handling_frequencies


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The requirements on a law, over all gusts and cases. None sets no limit. The loop must be stable.

    Attributes:
        relief: The least relief of each load: 0.18 asks for 18 % off, and −0.01 allows a rise of 1 %. A
            design holds loads with 0 or less as hard limits, and lowers the other stations as far as it can.
        turbulence: The least relief of each load in continuous turbulence, likewise. All are hard limits.
        position: The largest actuator position: one for all, or one for each control by name.
        rate: The largest actuator rate, likewise.
        sensitivity: The highest peak of the sensitivity at the measurements.
        handling: The largest relative change of the load factor per pilot command, if there is a pilot.
        handling_band: The frequencies over which that counts, in rad/s.
        saturate: Simulate the actuators as stopping at their limits, instead of requiring that they stay
            within them.

    Raises:
        InputError: A relief is not a share below 1, or another limit is not positive.
    """

    relief: Mapping[str, float] = field(default_factory=dict)
    turbulence: Mapping[str, float] = field(default_factory=dict)
    position: float | Mapping[str, float] | None = None
    rate: float | Mapping[str, float] | None = None
    sensitivity: float | None = 2.0
    handling: float | None = 0.05
    handling_band: tuple[float, float] = (0.2, 1.0)
    saturate: bool = False

    def __post_init__(self) -> None:
        for name, table in (("relief", self.relief), ("turbulence", self.turbulence)):
            shares = table.values() if isinstance(table, Mapping) else [None]
            if not all(isinstance(share, Real) and -math.inf < float(share) < 1 for share in shares):
                raise InputError(f"{name} is {table!r}. Give each load a share below 1: 0.18 is 18 %.")
        for name in ("position", "rate", "sensitivity", "handling"):
            given = getattr(self, name)
            by_control = isinstance(given, Mapping) and name in ("position", "rate")
            for value in given.values() if by_control else [] if given is None else [given]:
                check_positive(value, name)
        handling_frequencies(self.handling_band, 2)
        object.__setattr__(self, "handling_band", tuple(self.handling_band))
        check_flag(self.saturate, "saturate")


def actuator_bounds(limits: Limits, channels: Channels) -> dict[str, float]:
    """The bound on each limited position and rate, by the name of its output."""
    bounds = {}
    for kind, outputs in (("position", channels.positions), ("rate", channels.rates)):
        given = getattr(limits, kind)
        if given is not None and not outputs:
            raise InputError(
                f"There is a {kind} limit, but the channels name no {kind}s. Name those outputs."
            )
        each = (
            given
            if isinstance(given, Mapping)
            else {}
            if given is None
            else dict.fromkeys(channels.controls, given)
        )
        for control, bound in each.items():
            check_choice(control, f"A control in the {kind} limits", channels.controls)
            bounds[outputs[channels.controls.index(control)]] = float(bound)
    return bounds


def stops(limits: Limits, channels: Channels) -> list[ActuatorLimit]:
    """The limits at which simulated actuators stop."""
    if not limits.saturate:
        return []
    if not (channels.positions and channels.rates):
        raise InputError("To saturate the actuators, the channels must name both their positions and rates.")
    bounds = actuator_bounds(limits, channels)
    return [
        ActuatorLimit(
            command=index - len(channels.controls),
            position=position,
            rate=rate,
            max_position=bounds.get(position, math.inf),
            max_rate=bounds.get(rate, math.inf),
        )
        for index, (position, rate) in enumerate(zip(channels.positions, channels.rates, strict=True))
    ]
