"""The 1-cosine gust, and the gusts and turbulence that CS-25.341 asks for."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tangentia.errors import InputError
from tangentia.numerics import SAME, Array
from tangentia.plugin import Checked, NonNegative, Positive, check_integer, check_positive
from tangentia_gust._aircraft._flight import CEILING, SEA_LEVEL_DENSITY, FlightPoint, check_altitude

# The rule's range of gradients in metres.
SHORTEST, LONGEST = 9.0, 107.0


@dataclass(frozen=True, kw_only=True)
class Gust(Checked):
    """A 1-cosine gust in time. Call it for its velocity in m/s, or for a derivative of that.

    Attributes:
        gradient_m: The distance H to its peak, which is half its length.
        amplitude_m_s: Its peak velocity as a true airspeed, upwards if positive.
        true_airspeed_m_s: The speed at which the aircraft flies through it.
        start_s: When it begins. A sampled law reads its sensors at time 0.

    Raises:
        InputError: A figure is not finite, or the gradient or the speed is not positive.
    """

    gradient_m: Positive
    amplitude_m_s: float
    true_airspeed_m_s: Positive
    start_s: NonNegative = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.amplitude_m_s, Real) or not math.isfinite(self.amplitude_m_s):
            raise InputError(f"amplitude_m_s is {self.amplitude_m_s!r}. Give a finite number.")

    @property
    def duration(self) -> float:
        """The time by which it has passed, in seconds."""
        return self.start_s + 2 * self.gradient_m / self.true_airspeed_m_s

    def __call__(self, time: ArrayLike, derivative: int = 0) -> Array:
        time, omega = (
            np.asarray(time, float) - self.start_s,
            math.pi * self.true_airspeed_m_s / self.gradient_m,
        )
        inside, values = (
            (time >= 0) & (time <= 2 * self.gradient_m / self.true_airspeed_m_s),
            np.zeros(time.shape),
        )
        cosine = omega ** check_integer(derivative, "derivative") * np.cos(
            omega * time[inside] + derivative * math.pi / 2
        )
        values[inside] = self.amplitude_m_s / 2 * ((derivative == 0) - cosine)
        return values


@dataclass(frozen=True, kw_only=True)
class Certification(Checked):
    """The figures of an aircraft type that set its design gusts under CS-25.341.

    A discrete gust is U_ds/2 · (1 − cos(πs/H)) over a distance s up to 2H, with H from 9 to 107 m. Its
    U_ds = U_ref·F_g·(H/107)^(1/6) is converted from an equivalent airspeed to a true one. Turbulence has von
    Kármán's spectrum with a scale of 762 m, whatever the range of gradients.

    Attributes:
        max_altitude_m: The maximum operating altitude Z_mo.
        max_takeoff_mass_kg: MTOW.
        max_landing_mass_kg: MLW.
        max_zero_fuel_mass_kg: MZFW.
        cruise_eas_m_s: V_C as an equivalent airspeed, or 0 for none. From there to V_D, U_σ falls to half.
        dive_eas_m_s: V_D, likewise. Discrete gusts keep their full velocity below it, and half from it on.
        cruise_mach: M_C, which is V_C wherever it is the slower.
        dive_mach: M_D, likewise.
        shortest_gradient_m: The shortest gust's gradient, if not the rule's, as in a wind tunnel.
        longest_gradient_m: The longest gust's, likewise.
        gust_m_s: The true velocity of the longest gust, or 0 for the rule's. U_σ changes in proportion.

    Raises:
        InputError: A figure is not positive, a mass is above MTOW, the altitude is above 60,000 ft, or a
            cruise speed has no higher dive speed.
    """

    max_altitude_m: float
    max_takeoff_mass_kg: float
    max_landing_mass_kg: float
    max_zero_fuel_mass_kg: float
    cruise_eas_m_s: NonNegative = 0.0
    dive_eas_m_s: NonNegative = 0.0
    cruise_mach: NonNegative = 0.0
    dive_mach: NonNegative = 0.0
    shortest_gradient_m: Positive = SHORTEST
    longest_gradient_m: Positive = LONGEST
    gust_m_s: NonNegative = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for kind in ("eas_m_s", "mach"):
            cruise, dive = getattr(self, f"cruise_{kind}"), getattr(self, f"dive_{kind}")
            if (cruise or dive) and not (cruise or math.inf) < dive:
                raise InputError(f"Give both cruise_{kind} and a higher dive_{kind}, or neither.")
        if not self.shortest_gradient_m < self.longest_gradient_m <= LONGEST:
            raise InputError(
                f"Give shortest_gradient_m below longest_gradient_m, and that at most {LONGEST:g}."
            )
        check_altitude(check_positive(self.max_altitude_m, "max_altitude_m"), "max_altitude_m")
        takeoff = check_positive(self.max_takeoff_mass_kg, "max_takeoff_mass_kg")
        for name in ("max_landing_mass_kg", "max_zero_fuel_mass_kg"):
            if check_positive(getattr(self, name), name) > takeoff:
                raise InputError(f"{name} is above max_takeoff_mass_kg, {takeoff:g}. Give all three in kg.")

    def alleviation_factor(self, altitude_m: float) -> float:
        """The flight profile alleviation factor F_g, which rises to 1 at the maximum operating altitude.

        Raises:
            InputError: The altitude is negative or above 60,000 ft.
        """
        check_altitude(altitude_m, "altitude_m")
        landing = self.max_landing_mass_kg / self.max_takeoff_mass_kg
        zero_fuel = self.max_zero_fuel_mass_kg / self.max_takeoff_mass_kg
        sea_level = (
            1 - self.max_altitude_m / 76200 + math.sqrt(zero_fuel * math.tan(math.pi * landing / 4))
        ) / 2
        return float(np.interp(altitude_m, [0, self.max_altitude_m], [sea_level, 1]))

    def gusts(
        self, flight: FlightPoint, gradients: int | Iterable[float] = 8, *, both_signs: bool = True
    ) -> list[Gust]:
        """The discrete gusts of paragraph (a): the upward ones, then the same downwards.

        Args:
            flight: The flight point.
            gradients: The gradients in metres, or how many to space evenly from the shortest to the longest.
            both_signs: False leaves out the downward gusts, to which a linear model's response is a mirror.

        Returns:
            The gusts, in the order of the gradients.

        Raises:
            InputError: A gradient is not positive or is above the longest, or their number is below 2.
        """
        halved = 0.5 if towards_dive(self, flight) == 1 else 1.0
        longest = Gust(
            gradient_m=self.longest_gradient_m,
            amplitude_m_s=halved * (self.gust_m_s or self._by_the_rule(flight)),
            true_airspeed_m_s=flight.true_airspeed_m_s,
        )
        upward = [design_gust(longest, each) for each in checked_gradients(gradients, gradient_range(self))]
        return upward + [replace(gust, amplitude_m_s=-gust.amplitude_m_s) for gust in upward if both_signs]

    def turbulence_intensity(self, flight: FlightPoint) -> float:
        """U_σ of paragraph (b), as a true airspeed in m/s. The limit load increment is U_σ times Ā."""
        reference = float(np.interp(flight.altitude_m, [0, 7315], [27.43, 24.08]))
        scale = self.gust_m_s / self._by_the_rule(flight) if self.gust_m_s else 1.0
        factor = self.alleviation_factor(flight.altitude_m) * (1 - towards_dive(self, flight) / 2)
        return reference * factor * scale

    def _by_the_rule(self, flight: FlightPoint) -> float:
        """The true velocity of the longest gust at V_C."""
        reference = float(np.interp(flight.altitude_m, [0, 4572, CEILING], [17.07, 13.41, 6.36]))
        factor = self.alleviation_factor(flight.altitude_m) * (self.longest_gradient_m / LONGEST) ** (1 / 6)
        return reference * factor * math.sqrt(SEA_LEVEL_DENSITY / flight.density)


def gradient_range(certification: Certification) -> tuple[float, float]:
    return certification.shortest_gradient_m, certification.longest_gradient_m


def towards_dive(certification: Certification, flight: FlightPoint) -> float:
    """Where the speed lies, from 0 at V_C and below to 1 at V_D and above."""
    if flight.at_dive_speed or not (certification.dive_eas_m_s or certification.dive_mach):
        return float(flight.at_dive_speed)
    equivalent = flight.true_airspeed_m_s * math.sqrt(flight.density / SEA_LEVEL_DENSITY)
    cruise, dive = (
        min((speed or math.inf) / equivalent, (mach or math.inf) / flight.mach)
        for speed, mach in (
            (certification.cruise_eas_m_s, certification.cruise_mach),
            (certification.dive_eas_m_s, certification.dive_mach),
        )
    )
    return 1.0 if dive <= 1 + SAME else max((1 - cruise) / (dive - cruise), 0.0)


@dataclass(frozen=True, eq=False)
class DesignGusts(Sequence[Gust]):
    """Many of `design_gust`, held as arrays since a search flies thousands."""

    longest: Gust
    gradients: Array
    starts: Array

    def __len__(self) -> int:
        return len(self.gradients)

    def __getitem__(self, index: Any) -> Any:
        kind = DesignGusts if isinstance(index, slice) else design_gust
        return kind(self.longest, self.gradients[index], self.starts[index])


def gust_velocities(gusts: Sequence[Gust], step: float, lags: Array) -> Array:
    """An array (lag, gust, instant), at each lag before the multiples of `step`, until all have passed."""

    def instants(end: float) -> Array:
        return np.arange(2 + math.ceil(end / step)) * step - lags[:, None]

    if not isinstance(gusts, DesignGusts):
        time = instants(max(gust.duration for gust in gusts))
        return np.stack([gust(time) for gust in gusts], axis=1)
    longest, gradients, starts = gusts.longest, gusts.gradients[:, None], gusts.starts[:, None]
    passing = 2 * gradients / longest.true_airspeed_m_s
    phases = np.clip((instants((starts + passing).max())[:, None] - starts) / passing, 0, 1)
    return _amplitude(longest, gradients) * np.sin(np.pi * phases) ** 2


def _amplitude(longest: Gust, gradient: Any) -> Any:
    return longest.amplitude_m_s * (gradient / longest.gradient_m) ** (1 / 6)


def design_gust(longest: Gust, gradient: float, start: float = 0.0) -> Gust:
    """The design gust of another gradient, at the flight point of the `longest`."""
    amplitude = _amplitude(longest, gradient)
    return replace(longest, gradient_m=float(gradient), amplitude_m_s=float(amplitude), start_s=float(start))


def checked_gradients(
    gradients: int | Iterable[float], ends: tuple[float, float] = (SHORTEST, LONGEST)
) -> tuple[float, ...]:
    """The gradients in metres: so many between the `ends`, or those of a list, which may be shorter."""
    if not isinstance(gradients, Iterable):
        return tuple(np.linspace(*ends, check_integer(gradients, "The number of gradients", 2)).tolist())
    listed = tuple(check_positive(gradient, "A gradient") for gradient in gradients)
    if not listed or max(listed) > ends[1]:
        raise InputError(
            f"The gradients are {listed}. Give metres, from {ends[0]:g} to {ends[1]:g} or shorter."
        )
    return listed
