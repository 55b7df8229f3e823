"""How the default discretiser's loops compare with Tustin's, on a seeded family of closed loops.

Usage: python benchmarks/sampled_loops.py [--plant] [--count N] [--seed N] [--samples LOW HIGH]
"""

import argparse
import warnings

import control as ct
import numpy as np
from discretisation import print_table
from loop_family import KINDS, Case, family, peak_sensitivity

import tangentia as tg

HEADER = (
    "laws | loops | Tustin's unstable | of those, ours stable | destabilised | 10 % worse | 10 % better "
    "| ratio, median / worst | warned"
)


def judged(case: Case, with_plant: bool) -> tuple[float, float, bool]:
    """The peak sensitivity under the default law and under Tustin's, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        law = tg.discretise(case.law, case.dt, plant=case.plant if with_plant else None).system.to_control()
    tustin = ct.c2d(case.law, case.dt, "tustin")
    return peak_sensitivity(case.plant, law), peak_sensitivity(case.plant, tustin), bool(told)


def summary(label: str, found: np.ndarray) -> list[object]:
    ours, tustin, warned = found.T
    lost = np.isinf(tustin)
    ratios = ours[~lost] / tustin[~lost]
    counts = lost, np.isfinite(ours[lost]), np.isinf(ratios), ratios > 1.1, ratios < 1 / 1.1
    spread = f"{np.median(ratios):.3f} / {ratios.max():.3f}"
    return [label, len(found), *(int(each.sum()) for each in counts), spread, int(warned.sum())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", action="store_true", help="pass the plant to the discretiser")
    parser.add_argument("--count", type=int, default=306)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--samples", type=float, nargs=2, help="samples a crossover period (12 or 5, to 100)")
    arguments = parser.parse_args()
    samples = arguments.samples or (5 if arguments.plant else 12, 100)
    cases = list(family(arguments.count, arguments.seed, samples))
    found, kinds = (
        np.array([judged(case, arguments.plant) for case in cases]),
        np.array([c.kind for c in cases]),
    )
    print_table(HEADER, [*(summary(kind, found[kinds == kind]) for kind in KINDS), summary("all", found)])


if __name__ == "__main__":
    main()
