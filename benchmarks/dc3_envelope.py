"""Verify the DC-3's law on many flight points, with the search for each load's critical gust.

Usage: python benchmarks/dc3_envelope.py CONTROLLER.mat [--speeds 20] [--altitudes 10] [--workers N]

CONTROLLER.mat is what examples/dc3_gust_study.py --nominal wrote.
"""

import argparse
import dataclasses
import runpy
from pathlib import Path

import numpy as np
from fleet import run_and_measure

import tangentia as tg
from tangentia.plugin import add_family_arguments

EXAMPLE = Path(__file__).parents[1] / "examples" / "dc3_gust_study.py"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("controller", type=Path)
    parser.add_argument("--speeds", type=int, default=20)
    parser.add_argument("--altitudes", type=int, default=10)
    add_family_arguments(parser)
    arguments = parser.parse_args()
    speeds, altitudes = np.linspace(70, 92, arguments.speeds), np.linspace(0, 6401, arguments.altitudes)
    study = runpy.run_path(str(EXAMPLE))["dc3_study"](speeds=speeds, altitudes=altitudes, nominal=True)
    run_and_measure(dataclasses.replace(study, controller=tg.load(arguments.controller)), arguments)
