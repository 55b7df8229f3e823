"""Check the search of the DC-3's box against points that it did not choose.

Usage: python benchmarks/dc3_uncertainty.py CONTROLLER.mat [--points 24] [--workers N]

CONTROLLER.mat is what examples/dc3_gust_study.py wrote. Each point is a study of its own, on all 12 cases.
Eight have all modes, both gains and the delay each at one end. The others are random.
"""

import argparse
import itertools
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np

import tangentia as tg

EXAMPLE = Path(__file__).parents[1] / "examples" / "dc3_gust_study.py"


def figures(envelope):
    return {
        "loss of root relief, %": -100 * envelope.loads["WR01_Mx"].relief,
        "rise in gusts, %": -100 * min(envelope.reliefs().values()),
        "rise in turbulence, %": -100 * min(envelope.reliefs(turbulent=True).values()),
        "rate, °/s": max(envelope.actuators[name].value for name in envelope.channels.rates),
        "sensitivity": envelope.sensitivity,
        "handling, %": 100 * envelope.handling,
    }


def places(names, count):
    """Each parameter's place in its range, from 0 to 1."""
    for frequency, gain, delay in itertools.product((0, 1), repeat=3):
        ends = {"frequency": frequency, "damping": 0, "gain": gain, "delay": delay}
        yield [next(end for kind, end in ends.items() if kind in name) for name in names]
    for index, place in enumerate(np.random.default_rng(0).random((count - 8, len(names)))):
        yield place.round() if index % 2 else place


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("controller", type=Path)
    parser.add_argument("--points", type=int, default=24)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    study = runpy.run_path(str(EXAMPLE))["dc3_study"]()
    study = replace(study, controller=tg.load(arguments.controller), failure_cases=None)
    result = study.run(workers=arguments.workers)
    searched = [figures(each.envelope) for each in result.variants.values()]
    plants = {name: study.uncertainty.plant(case, study.channels) for name, case in study.cases.items()}
    blocks, tried = next(iter(plants.values())).blocks, []
    for place in places([block.name for block in blocks], arguments.points):
        values = {
            block.name: np.interp(at, [0, 1], block.between) for block, at in zip(blocks, place, strict=True)
        }
        cases = {name: replace(case, model=plants[name].at(values)) for name, case in study.cases.items()}
        exact = replace(study, cases=cases, channels=result.study.channels, uncertainty=None)
        tried.append(figures(exact.run(workers=arguments.workers).envelope))
    print(f"{'worst':<24}{'nominal':>9}{'searched':>10}{'others':>9}")
    for name, nominal in figures(result.envelope).items():
        found, others = (max(each[name] for each in rows) for rows in (searched, tried))
        print(f"{name:<24}{nominal:9.2f}{found:10.2f}{others:9.2f}")
