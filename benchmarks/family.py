"""A pipeline over a family, in one process and on all cores: python benchmarks/family.py [--models 24]"""

import argparse
import time

import numpy as np
from models import flexible_structure, relative_gap
from speed import print_header, print_row

import tangentia as tg


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=24)
    structure, omega = flexible_structure(), np.geomspace(0.1, 300, 50)
    delays = np.linspace(0.01, 0.05, parser.parse_args().models)
    models = [structure.delayed(outputs={0: delay}) for delay in delays]
    pipeline = tg.Pipeline([("loewner", {"band": (0.1, 1000)}), "kohler", ("irka", {"order": 30})])
    seconds, responses = [], []
    for workers in (1, None):
        started = time.perf_counter()
        family = pipeline.run_family(models, workers=workers)
        seconds.append(time.perf_counter() - started)
        responses.append(np.array([each.system.response(omega) for each in family.results.values()]))
    print_header("models", "one process, s", "all cores, s", "times faster", "largest difference")
    ratio, gap = seconds[0] / seconds[1], relative_gap(*responses)
    print_row(len(family.results), f"{seconds[0]:.1f}", f"{seconds[1]:.1f}", f"{ratio:.2f}", f"{gap:.1g}")


if __name__ == "__main__":
    main()
