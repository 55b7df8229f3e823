"""Many cases of the synthetic jet: realise, stabilise, reduce, and 100 gusts under one law.

Usage: python benchmarks/fleet.py [--cases 200] [--workers N] [--scheduler ADDRESS]
"""

import argparse
import dataclasses
import tempfile
import threading
import time
from pathlib import Path

import psutil
from scipy.stats import qmc

from tangentia.plugin import add_family_arguments
from tangentia_gust import BusinessJet, Case, Design, FlightPoint, Limits, Study, demo_study


def fleet(count: int) -> dict[str, Case]:
    """Cases spread evenly over altitude, speed, fuel and payload."""
    cases = {}
    for index, (height, pace, fuel, payload) in enumerate(
        qmc.Halton(4, scramble=False).random(count).tolist()
    ):
        # The top speed is a limit on dynamic pressure low down, and on the Mach number higher up.
        fastest = min(180 + 120 * height, 250)
        flight = FlightPoint(altitude_m=12000 * height, true_airspeed_m_s=fastest * (1 - 0.2 * pace))
        jet = BusinessJet(flight=flight, fuel_kg=6000 * fuel, payload_kg=1500 * payload)
        cases[f"case {index + 1}"] = Case(model=jet, flight=flight)
    return cases


def watch_memory(samples: list[float], done: threading.Event) -> None:
    """Sample the resident megabytes of this process and its workers."""
    process = psutil.Process()
    while not done.wait(0.2):
        try:
            samples.append(sum(each.memory_info().rss for each in [process, *process.children(True)]) / 1e6)
        except psutil.NoSuchProcess:
            continue


def run_and_measure(study: Study, arguments: argparse.Namespace) -> None:
    """Run a study and write its report, then print the time and the memory that it took."""
    samples: list[float] = []
    threading.Thread(target=watch_memory, args=(samples, done := threading.Event()), daemon=True).start()
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        result = study.run(
            workers=arguments.workers, client=arguments.scheduler, store=Path(folder, "store"), say=print
        )
        result.write(folder)
    seconds = time.perf_counter() - started
    done.set()
    busy = sum(sum(each.cpu_times()[:4]) for each in [psutil.Process(), *psutil.Process().children(True)])
    quarters = [max(samples[len(samples) * k // 4 : len(samples) * (k + 1) // 4 + 1]) for k in range(4)]
    print(result)
    print(f"{len(study.cases)} cases in {seconds:.0f} s, report included; {len(result.failures)} failed")
    print(f"CPU time of all processes: {busy:.0f} s")
    print(
        "peak memory of all processes in each quarter of the run:",
        ", ".join(f"{peak:.0f} MB" for peak in quarters),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=200)
    add_family_arguments(parser)
    arguments = parser.parse_args()
    designing = dataclasses.replace(
        demo_study(quick=True), steps=(), design=Design(iterations=10, compare=False)
    )
    law = designing.run(workers=1).controller
    study = dataclasses.replace(
        demo_study(),
        cases=fleet(arguments.cases),
        controller=law,
        limits=Limits(handling=None),
        gradients=100,
        duration=10.0,
    )
    run_and_measure(study, arguments)
