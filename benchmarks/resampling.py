"""Resampling and inversion on seeded systems, against SciPy and NumPy: python benchmarks/resampling.py"""

import warnings

import numpy as np
from models import flexible_structure, relative_gap
from scipy import signal
from speed import print_header, print_row

import tangentia as tg

PERIOD = 0.008
OMEGA = np.geomspace(0.1, 300, 200)


def by_scipy(system: tg.System, dt: float, rule: str) -> tg.System:
    matrices = system.A, system.B, system.C, system.D
    return tg.as_system(signal.cont2discrete(matrices, dt, rule)) if dt else system


def main() -> None:
    warnings.simplefilter("ignore", tg.TangentiaWarning)
    systems = [flexible_structure(states, size, size) for states in (4, 8, 12, 20) for size in (1, 2)]
    print_header("new period over the old", "zoh, gap", "tustin, gap", "zoh", "tustin", "fit")
    for ratio in (0, 0.4, 1.25):
        dt, gaps, errors = ratio * PERIOD, [], []
        for method, rule in (("zoh", "zoh"), ("tustin", "bilinear")):
            found = [tg.resample(by_scipy(each, PERIOD, rule), dt, method).system for each in systems]
            pairs = zip(found, (by_scipy(each, dt, rule) for each in systems), strict=True)
            gaps.append(max(relative_gap(ours.response(OMEGA), peer.response(OMEGA)) for ours, peer in pairs))
        for method in ("zoh", "tustin", "fit"):
            results = [tg.resample(by_scipy(each, PERIOD, "zoh"), dt, method) for each in systems]
            errors.append(max(each.report.error for each in results))
        print_row(ratio, *(f"{gap:.0e}" for gap in gaps), *(f"{error:.2g}" for error in errors))
    gap = max(
        relative_gap(each.inverse().response(OMEGA), np.linalg.inv(each.response(OMEGA))) for each in systems
    )
    print(f"Largest gap of an inverse: {gap:.0e}")


if __name__ == "__main__":
    main()
