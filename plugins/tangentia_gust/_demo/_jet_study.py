"""The study that `tangentia demo` runs."""

from dataclasses import replace

from tangentia_gust._aircraft._case import Case
from tangentia_gust._aircraft._flight import FlightPoint
from tangentia_gust._demo._jet import BusinessJet
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._requirements import Limits
from tangentia_gust._procedure import Study

# Altitude in m, true airspeed in m/s, fuel and payload in kg.
_CASES = {
    "6 km, heavy": (6000, 235, 6000, 1500),
    "6 km, low fuel": (6000, 235, 600, 1500),
    "sea level, heavy": (0, 180, 6000, 1500),
    "sea level, light": (0, 180, 600, 0),
    "7.5 km, half fuel": (7500, 258, 3000, 1500),
    "12 km, half fuel": (12000, 240, 3000, 800),
}


def demo_study(*, quick: bool = False) -> Study:
    """The synthetic business jet in six flight and mass cases, under a computer of 25 Hz.

    Args:
        quick: Keep two cases, fewer gusts and a shorter design.

    Returns:
        The study, ready to `run`.
    """
    cases = {}
    for name, (altitude, speed, fuel, payload) in list(_CASES.items())[: 2 if quick else None]:
        flight = FlightPoint(altitude_m=altitude, true_airspeed_m_s=speed)
        cases[name] = Case(model=BusinessJet(flight=flight, fuel_kg=fuel, payload_kg=payload), flight=flight)
    *inboard, tip = BusinessJet.channels.stations
    return Study(
        title="Gust load alleviation of a synthetic business jet",
        description="The aircraft is built from physics for this demonstration. It is no real type.",
        cases=cases,
        channels=replace(BusinessJet.channels, groups=BusinessJet.groups),
        certification=BusinessJet.certification,
        limits=Limits(
            relief={**dict.fromkeys(inboard, 0.15), tip: 0.0, "tail_root": -0.01},
            turbulence=dict.fromkeys(BusinessJet.channels.loads, 0.0),
            position=20,
            rate=50,
            turbulence_rate=50,
        ),
        dt=0.04,
        design=Design(order=2, iterations=10, discretisers=["tustin"]) if quick else Design(iterations=30),
        gradients=5 if quick else 8,
        duration=5.0,
    )
