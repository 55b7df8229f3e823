"""DLR's lidar challenge in linear form: a static preview law for the Common Research Model, and its ceiling.

Usage: python crm_lidar_challenge.py FOLDER OUT [--feedback]

FOLDER holds C2_M0_86_9100m.mat and challenge/Wind_Est_Filters.mat, from github.com/dlr-ft-gla/GLA-Benchmark
(MIT licence, doi:10.2514/6.2022-1934). The lidar is DLR's linear model of it, which has no noise. DLR's own
laws are compared if FOLDER has challenge/published_laws.mat: docs/data.md says how to make that.
"""

import argparse
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from crm_gust_study import CERTIFICATION, FLIGHT
from crm_plant import SPAN, SURFACES, WING, crm_plant
from scipy import io

import tangentia as tg
from tangentia_gust import Case, Channels, Design, Limits, LoadGroup, Preview, Study

PERIOD, FOOT = 0.01, 0.3048
PUBLISHED = ("Default", "EuroGNC22", "IFASDCase1", "IFASDCase2", "IFASDCase3")


@dataclass(frozen=True)
class Aircraft:
    """The CRM with its actuators, whose commands are late."""

    path: Path
    delay: float
    frequency: float
    damping: float

    def plant(self) -> tg.DelaySystem:
        plant = crm_plant(self.path, self.frequency, 0.0, damping=self.damping)
        return plant.delayed(inputs=dict.fromkeys(SURFACES, self.delay))


def lidar_taps(folder: Path) -> np.ndarray:
    """The impulse response of DLR's estimate of the wind at 66 places."""
    lidar = tg.load(folder / "challenge" / "Wind_Est_Filters.mat", variable="Filt_CtrlWF_CtrlNative")[1:, 0]
    later = (lidar.C @ np.linalg.matrix_power(lidar.A, k) @ lidar.B for k in range(lidar.order))
    return np.hstack([lidar.D, *later]).T


def published_laws(folder: Path) -> dict[str, np.ndarray]:
    file = folder / "challenge" / "published_laws.mat"
    return {f"DLR {name}": io.loadmat(file)[name] for name in PUBLISHED} if file.exists() else {}


def challenge(folder: Path, *, feedback: bool = False) -> Study:
    cases = {
        f"{delay} s, {frequency} rad/s, ζ {damping}": Case(
            model=Aircraft(folder / "C2_M0_86_9100m.mat", delay, frequency, damping), flight=FLIGHT
        )
        for delay, frequency, damping in product((0.03, 0.08), (8, 10, 12), (0.65, 0.8, 0.95))
    }
    return Study(
        title="DLR's lidar challenge, in linear form",
        description="DLR's aircraft and its linear lidar model, without noise (doi:10.2514/6.2022-1934).",
        cases=cases,
        channels=Channels(
            gust="gust",
            controls=list(SURFACES),
            measurements=["alpha"] if feedback else [],
            stations=dict(zip(WING, SPAN, strict=True)),
            other_loads=["tail_root"],
            groups={
                "load factor": LoadGroup(
                    outputs=["load_factor"], part="aircraft", kind="load factor", unit="g"
                )
            },
            pilot="pilot" if feedback else None,
            load_factor="load_factor" if feedback else None,
            positions=[f"{surface}_position" for surface in SURFACES],
            rates=[f"{surface}_rate" for surface in SURFACES],
        ),
        certification=CERTIFICATION,
        # The taps start from the gust 55 samples ahead of the nose.
        preview=Preview(range_m=55 * PERIOD * FLIGHT.true_airspeed_m_s, taps=lidar_taps(folder)),
        limits=Limits(
            envelope={**dict.fromkeys(WING, 0.25), "tail_root": -1.0, "load_factor": 0.0},
            position=20,
            rate=40,
            turbulence_position=10,
            turbulence_rate=32,
            noise_gain=0.29,
        ),
        dt=PERIOD,
        design=Design(preview_length=1),
        rivals={} if feedback else published_laws(folder),
        gradients=[feet * FOOT for feet in (30, 90, 150, 210, 280, 350)],
        duration=12.0,
        steps=[],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of the CRM's files")
    parser.add_argument("out", type=Path, help="the folder for the report and controller.mat")
    parser.add_argument("--feedback", action="store_true", help="add a law on the angle of attack")
    arguments = parser.parse_args()
    result = challenge(arguments.folder, feedback=arguments.feedback).run(say=print)
    print(result, f"wrote {result.write(arguments.out)}", sep="\n")
    raise SystemExit(0 if result.passed else 3)
