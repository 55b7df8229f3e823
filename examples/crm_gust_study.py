"""Design a gust load alleviation law for DLR's Common Research Model, and prove it on the full model.

Usage: python crm_gust_study.py MODEL.mat OUT

MODEL.mat is libraries/CRM/Aircraft/C2_M0_86_9100m.mat of github.com/dlr-ft-gla/GLA-Benchmark.
"""

import argparse
from pathlib import Path

from crm_plant import GROUPS, SPAN, SURFACES, WING, crm_plant

from tangentia_gust import Case, Certification, Channels, Design, FlightPoint, Limits, Study

FLIGHT = FlightPoint(altitude_m=9100, true_airspeed_m_s=260.89, density_kg_m3=0.46076)
CERTIFICATION = Certification(
    max_altitude_m=13100, max_takeoff_mass_kg=260e3, max_landing_mass_kg=200e3, max_zero_fuel_mass_kg=195e3
)


def crm_study(path: Path) -> Study:
    cases = {"nominal": Case(model=crm_plant(path, section_loads=True), flight=FLIGHT)}
    for frequency in (8, 12):
        for delay in (0.04, 0.08):
            cases[f"{frequency} rad/s, {delay} s"] = Case(
                model=crm_plant(path, frequency, delay, section_loads=True), flight=FLIGHT
            )
    *inboard, tip = WING
    return Study(
        title="Gust load alleviation of the Common Research Model",
        description="DLR's model (doi:10.2514/6.2022-1934). The cases vary the actuators and the delay.",
        cases=cases,
        channels=Channels(
            gust="gust",
            controls=list(SURFACES),
            measurements=["alpha"],
            stations=dict(zip(WING, SPAN, strict=True)),
            other_loads=["tail_root"],
            pilot="pilot",
            load_factor="load_factor",
            positions=[f"{surface}_position" for surface in SURFACES],
            rates=[f"{surface}_rate" for surface in SURFACES],
            groups=GROUPS,
        ),
        certification=CERTIFICATION,
        limits=Limits(
            relief={**dict.fromkeys(inboard, 0.18), tip: 0.0, "tail_root": -0.01},
            # Without this, a law would buy its relief in gusts with higher loads in turbulence.
            turbulence={**dict.fromkeys(inboard, 0.14), tip: 0.0, "tail_root": 0.0},
            position=20,
            rate=40,
        ),
        dt=0.04,
        design=Design(order=6, focus=["nominal"]),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path, help="C2_M0_86_9100m.mat")
    parser.add_argument("out", type=Path, help="the folder for the report and controller.mat")
    arguments = parser.parse_args()
    result = crm_study(arguments.model).run(say=print)
    print(result.envelope.over("nominal"), result, f"wrote {result.write(arguments.out)}", sep="\n\n")
    raise SystemExit(0 if result.passed else 3)
