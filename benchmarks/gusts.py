"""100 gusts on the CRM's closed loop, against a loop over python-control's forced_response.

Usage: python benchmarks/gusts.py MODEL.mat
"""

import runpy
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np

import tangentia as tg
from tangentia.simulation import Loop
from tangentia_gust import Certification, FlightPoint

DURATION, STEP, DELAY = 10.0, 0.005, 0.04
# Any stabilising law will do. It is continuous, since forced_response cannot mix the two time bases.
LAW = tg.as_system(control.tf([[[5, 0]], [[-40, 0]], [[-40, 0]]], [[[1, 23, 60]]] * 3))


class Race(NamedTuple):
    """Each side goes from the open-loop plant to peaks (gust, output). `error` rates such peaks."""

    ours: Callable[[], np.ndarray]
    peer: Callable[[], np.ndarray]
    error: Callable[[np.ndarray], float]


def gust_race(model: str | Path) -> Race:
    crm_plant = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "crm_plant.py"))["crm_plant"]
    plant = crm_plant(model, delay=0.0)
    certification = Certification(
        max_altitude_m=13100,
        max_takeoff_mass_kg=260e3,
        max_landing_mass_kg=200e3,
        max_zero_fuel_mass_kg=195e3,
    )
    gusts = certification.gusts(FlightPoint(altitude_m=9100, true_airspeed_m_s=260.89), 100, both_signs=False)
    rational, law = plant.to_control(), LAW.to_control()

    def ours() -> np.ndarray:
        loop = Loop(plant.delayed(outputs={"alpha": DELAY}), LAW)
        return loop.simulate(gusts, DURATION, step=STEP).peaks[:, :-1]

    def peer(chosen: slice = slice(None), step: float = STEP, pade_order: int = 3) -> np.ndarray:
        late_law = law * control.ss(control.tf(*control.pade(DELAY, pade_order)))
        loop, instants = rational.lft(late_law, 3, 1)[:, 0], np.arange(0, DURATION + step / 2, step)
        responses = (control.forced_response(loop, instants, gust(instants)) for gust in gusts[chosen])
        return np.array([np.abs(response.outputs).max(axis=-1).ravel() for response in responses])

    def error(peaks: np.ndarray) -> float:
        """The largest relative error of a peak in four gusts, against the peer at a 20th of the step."""
        chosen = slice(0, None, 33)
        return float(np.abs(peaks[chosen] / peer(chosen, STEP / 20, 6) - 1).max())

    return Race(ours, peer, error)


if __name__ == "__main__":
    race, seconds = gust_race(sys.argv[1]), {}
    for side, repeats in (("ours", 3), ("peer", 1)):
        for _ in range(repeats):
            started = time.process_time()
            peaks = getattr(race, side)()
            seconds[side] = min(seconds.get(side, np.inf), time.process_time() - started)
        print(f"{side}: {seconds[side]:.3f} s of CPU, peaks off by {race.error(peaks):.1e}")
    print(f"{seconds['peer'] / seconds['ours']:.1f} times faster")
