"""The synthetic business jet as a gust study sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import Checked, NonNegative, check_positive
from tangentia_gust._aircraft._airframe_inputs import Patch, with_actuators, with_single_gust
from tangentia_gust._aircraft._case import with_uncertain_modes
from tangentia_gust._aircraft._flight import FlightPoint
from tangentia_gust._aircraft._gusts import Certification
from tangentia_gust._aircraft._load_groups import LoadGroup
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._demo._airframe import (
    BODY_MASS,
    PATCHES,
    SECTION_LOADS,
    STATIONS,
    SURFACES,
    WING_MASS,
    airframe,
)

_MOST_FUEL, _MOST_PAYLOAD, _HIGHEST_MACH = 6000.0, 1500.0, 0.87
_ACTUATOR_FREQUENCY, _ACTUATOR_DAMPING = 25.0, 0.75
# Degrees of elevator per degree per second of pitch rate, at a dynamic pressure of 10 kPa.
_DAMPER_GAIN, _DAMPER_WASHOUT = 0.1, 0.5


@dataclass(frozen=True, kw_only=True)
class BusinessJet(Checked):
    """A synthetic business jet of 21 m span, built from physics for demonstrations. It is no real aircraft.

    It plunges and pitches, with a pitch damper. Its wing is a swept, tapered beam with 12 modes. The air acts
    on 66 strips, with Wagner's and Küssner's lags and apparent mass, but no downwash at the tail. The gust
    meets nose, wing and tail in turn. The elevator and two pairs of ailerons have actuators of 25 rad/s.

    Attributes:
        flight: The flight point, below Mach 0.87.
        fuel_kg: The fuel in the wings, up to 6000.
        payload_kg: The payload in the fuselage, up to 1500.
        delay: The time by which the measured angle of attack is late, in seconds.
        channels: What its inputs and outputs are for.
        groups: The shear and the torsion at its wing stations, for `Channels`.
        certification: Its design masses and ceiling.

    Raises:
        InputError: The flight point, a mass or the delay is out of range.
    """

    flight: FlightPoint
    fuel_kg: float = 3000.0
    payload_kg: float = 800.0
    delay: NonNegative = 0.03

    channels: ClassVar[Channels] = Channels(
        gust="gust",
        controls=SURFACES,
        measurements=["alpha"],
        stations=STATIONS,
        other_loads=["tail_root"],
        pilot="pilot",
        load_factor="load_factor",
        positions=[f"{surface}_position" for surface in SURFACES],
        rates=[f"{surface}_rate" for surface in SURFACES],
    )
    groups: ClassVar[dict[str, LoadGroup]] = {
        f"wing {kind}": LoadGroup(
            outputs=SECTION_LOADS[kind], kind=kind, unit=unit, stations=[*STATIONS.values()]
        )
        for kind, unit in (("shear", "N"), ("torsion", "N·m"))
    }
    certification: ClassVar[Certification] = Certification(
        max_altitude_m=13700.0,
        max_takeoff_mass_kg=BODY_MASS + WING_MASS + _MOST_PAYLOAD + _MOST_FUEL,
        max_landing_mass_kg=16000.0,
        max_zero_fuel_mass_kg=BODY_MASS + WING_MASS + _MOST_PAYLOAD,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, most in (("fuel_kg", _MOST_FUEL), ("payload_kg", _MOST_PAYLOAD)):
            if check_positive(getattr(self, name), name, or_zero=True) > most:
                raise InputError(f"{name} is {getattr(self, name):g}. The aircraft carries at most {most:g}.")
        if self.flight.mach > _HIGHEST_MACH:
            raise InputError(
                f"The flight point is at Mach {self.flight.mach:.2f}. The model holds up to {_HIGHEST_MACH}."
            )

    def plant(self) -> tg.DelaySystem:
        """The delayed descriptor model, with its actuators and its pitch damper.

        The inputs are the gust in m/s, and the pilot's and the law's commands in degrees, trailing edge down.
        The outputs are bending moments in N·m, the load factor in g, the surfaces' positions and rates in
        degrees and degrees per second, and last the delayed angle of attack at the nose in degrees.
        """
        return self._assembled([*SECTION_LOADS["shear"], *SECTION_LOADS["torsion"]])

    def plant_with_section_loads(self) -> tg.DelaySystem:
        """The same with the outputs of `groups` too, in N and N·m."""
        return self._assembled([])

    def _uncertain_plant(self, modes: Mapping[str, Any]) -> Any:
        return self._assembled([], modes)

    def _assembled(self, left_out: list[str], modes: Mapping[str, Any] | None = None) -> tg.DelaySystem:
        speed = self.flight.true_airspeed_m_s
        bare = airframe(self.flight, self.fuel_kg, self.payload_kg)
        driven = with_actuators(
            bare if modes is None else with_uncertain_modes(bare, modes),
            {name: [name] for name in SURFACES},
            frequency=_ACTUATOR_FREQUENCY,
            damping=_ACTUATOR_DAMPING,
        )
        gain = _DAMPER_GAIN * (1e4 / (self.flight.density * speed**2 / 2)) ** 0.5
        damper = tg.System([[-_DAMPER_WASHOUT]], [[_DAMPER_WASHOUT]], [[-gain]], [[gain]])
        kept = sorted(
            set(driven.outputs) - {"pitch_rate", *left_out},
            key=lambda name: (name == "alpha", driven.outputs.index(name)),
        )
        gusts = driven.inputs[: -len(SURFACES)]
        # The pilot's command and the damper's add to the law's command of the elevator.
        commands = driven.input_positions([*gusts, "elevator", *SURFACES, "elevator"])
        damped = tg.lft(driven[[*kept, "pitch_rate"], :] * np.eye(driven.shape[1])[:, commands], damper)
        patches = [
            Patch(inputs=gusts[3 * index : 3 * index + 3], delay=x / speed)
            for index, x in enumerate(PATCHES.values())
        ]
        plant = with_single_gust(damped.renamed(inputs=[*gusts, "pilot", *SURFACES], outputs=kept), patches)
        return plant.delayed(outputs={"alpha": self.delay})
