"""Design one gust load alleviation law for a DC-3 over its flight envelope, from its aerodynamic tables.

Usage: python dc3_gust_study.py [FOLDER [OUT]] [--nominal]

FOLDER holds dc3_M3_M0.27.mat, the tutorial aircraft of DLR's Loads Kernel as modal matrices and tables. By
default it is data/ beside this script, and OUT is dc3-report. The law must hold over a box of uncertainty,
and its failures are judged. That takes about 5 minutes of processor time. --nominal leaves both out, and
takes under a minute of it.
"""

import argparse
import math
from pathlib import Path

from tangentia_aeroelastic import Sensor
from tangentia_gust import (
    Certification,
    Channels,
    Design,
    FailureCases,
    Limits,
    LoadGroup,
    Study,
    Uncertainty,
    envelope_cases,
)

DATA = Path(__file__).parent / "data"
SPAN = {"WR01": 0.0, "WR05": 2.10, "WR09": 4.12, "WR15": 6.74, "WR21": 9.36, "WR27": 11.98}
CHANNELS = Channels(
    gust="gust",
    controls=["elevator", "aileron"],
    measurements=["alpha"],
    stations={"WR01_Mx": 0.0},
    pilot="elevator",
    load_factor="load_factor",
    positions=["elevator_position", "aileron_position"],
    rates=["elevator_rate", "aileron_rate"],
    groups={
        "bending": LoadGroup(outputs="WR*_Mx", kind="bending", stations=list(SPAN.values())),
        "torsion": LoadGroup(outputs="WR*_My", kind="torsion"),
        "shear": LoadGroup(outputs="WR*_Fz", kind="shear", unit="N"),
        "tail bending": LoadGroup(outputs="HR*_Mx", kind="bending", part="tailplane"),
        "tail torsion": LoadGroup(outputs="HR*_My", kind="torsion", part="tailplane"),
        "tail shear": LoadGroup(outputs="HR*_Fz", kind="shear", part="tailplane", unit="N"),
    },
)
CERTIFICATION = Certification(
    max_altitude_m=8046.72,
    max_takeoff_mass_kg=11883.98,
    max_landing_mass_kg=11793.40,
    max_zero_fuel_mass_kg=10594.47,
)
UNCERTAINTY = Uncertainty(frequency=(0.9, 1.1), damping=(0.5, 1.0), gain=(0.8, 1.2), added_delay=0.02)


def dc3_study(folder=DATA, speeds=(70, 81, 92), altitudes=(0, 2286, 4572, 6401), nominal=False) -> Study:
    sensors = {
        "alpha": Sensor(pitch="nose_pitch", heave="nose_z", scale=math.degrees(1)),
        "load_factor": Sensor(acceleration="cg_z", scale=1 / 9.80665),
    }
    cases = envelope_cases(
        {"loaded": folder / "dc3_M3_M0.27.mat"},
        CHANNELS,
        altitudes_m=altitudes,
        true_airspeeds_m_s=speeds,
        load={"sensors": sensors},
        inputs={"gust": "gust", "elevators": ["ELE-LFT", "ELE-RIG"], "ailerons": ["AIL-LFT", "AIL-RIG"]},
        input_scales=dict.fromkeys(["elevators", "ailerons"], math.radians(1)),
        actuators={
            "frequency": 25,
            "damping": 0.75,
            "surfaces": {"elevator": ["elevators"], "aileron": ["ailerons"]},
        },
        delay=0.02,
    )
    return Study(
        title="Gust load alleviation of a DC-3",
        description="The tutorial aircraft of DLR's Loads Kernel, from its aerodynamic tables at Mach 0.27.",
        cases=cases,
        channels=CHANNELS,
        certification=CERTIFICATION,
        limits=Limits(
            relief={"WR01_Mx": 0.28 if nominal else 0.15},
            rise={"*": 0.1},
            position=20,
            rate=60,
        ),
        dt=0.02,
        design=Design(order=4, iterations=250, compare=False),
        steps=[],
        duration=7.0,
        uncertainty=None if nominal else UNCERTAINTY,
        failure_cases=None if nominal else FailureCases(hard_over={"alpha": 20}),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=DATA, help="the folder of dc3_M3_M0.27.mat")
    parser.add_argument("out", type=Path, nargs="?", default="dc3-report", help="the folder for the report")
    parser.add_argument(
        "--nominal", action="store_true", help="take the models as exact, and judge no failures"
    )
    arguments = parser.parse_args()
    result = dc3_study(arguments.folder, nominal=arguments.nominal).run(say=print)
    print(result, f"wrote {result.write(arguments.out)}", sep="\n\n")
    raise SystemExit(0 if result.passed else 3)
