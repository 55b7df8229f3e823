"""Proofs against known values and brute force: python benchmarks/robust.py [--only PART]"""

import argparse
import math
import time
import warnings
from functools import partial

import numpy as np
import robust_problems as problems
from speed import print_header, print_row

import tangentia as tg
from tangentia.robust import performance_margin, stability_margin, worst_gain


def known() -> None:
    print_header("problem", "proven", "found", "apart, %", "certificates", "seconds")
    for name, build, prove in (
        ("de Gaston, margin", problems.de_gaston, stability_margin),
        ("column, performance margin", problems.column, performance_margin),
        ("column, worst gain", problems.column, worst_gain),
        ("Ferreres, margin", problems.ferreres, stability_margin),
        ("DC-3, margin", problems.dc3, stability_margin),
    ):
        model, start = build(), time.process_time()
        bounds = prove(model)
        apart = 100 * abs(bounds.proven / bounds.found - 1)
        seconds = time.process_time() - start
        print_row(
            name,
            f"{bounds.proven:.6g}",
            f"{bounds.found:.6g}",
            f"{apart:.2f}",
            bounds.certificates,
            f"{seconds:.2f}",
        )


def seeded(first: int, count: int) -> None:
    """Each margin, and the worst gain with the ranges at half of it, or as they are if that is less."""
    rows = []
    for seed in range(first, first + count):
        model = problems.seeded(seed)
        margin = stability_margin(model, seconds=20)
        inside = problems.with_ranges_times(model, min(margin.proven / 2, 1e3))
        gain = worst_gain(inside, seconds=20)
        is_false = problems.brute_margin(model, margin.proven) < margin.proven
        is_false |= problems.brute_gain(inside) > gain.proven
        is_bad = not problems.is_witness(model, margin) or tg.hinf_norm(
            inside.at(gain.witness)
        ) < gain.found * (1 - 1e-6)
        gaps = [
            abs(each.proven / each.found - 1) if each.found < math.inf else 0.0 for each in (margin, gain)
        ]
        rows.append(
            (
                is_false,
                is_bad,
                not margin.converged,
                not gain.converged,
                max(gaps),
                margin.seconds + gain.seconds,
            )
        )
        if any(rows[-1][:4]):
            print(f"seed {seed}: {rows[-1]}", flush=True)
    table = np.array(rows, float)
    print_header(
        "problems",
        "false proofs",
        "false witnesses",
        "open margins",
        "open gains",
        "widest gap, %",
        "median s",
        "most s",
    )
    counts = table[:, :4].sum(axis=0).astype(int)
    print_row(
        count,
        *counts,
        f"{100 * table[:, 4].max():.2f}",
        f"{np.median(table[:, 5]):.2f}",
        f"{table[:, 5].max():.1f}",
    )


def loops(first: int, count: int) -> None:
    rows = []
    for seed in range(first, first + count):
        model = problems.seeded_loop(seed)
        margin = stability_margin(model, seconds=20)
        is_bad = margin.witness is not None and problems.growth(model.at(margin.witness)) < -1e-5
        is_false = not problems.is_stable_at_samples(model, margin.proven)
        rows.append(
            (is_false, is_bad, not margin.converged, 1 - margin.proven / margin.found, margin.seconds)
        )
        if any(rows[-1][:3]):
            print(f"seed {seed}: {rows[-1]}, {model}", flush=True)
    table = np.array(rows, float)
    print_header("loops", "false proofs", "false witnesses", "open", "widest gap, %", "median s", "most s")
    times = f"{np.median(table[:, 4]):.2f}", f"{table[:, 4].max():.1f}"
    print_row(count, *table[:, :3].sum(axis=0).astype(int), f"{100 * table[:, 3].max():.2f}", *times)


def design() -> None:
    print_header("order", "μ, proven", "seconds")
    for order in (4, 6, 8):
        plant, start = problems.column_plant(), time.process_time()
        law = tg.synthesise(plant, 2, 2, order)
        mu = 1 / performance_margin(tg.lft(plant, law)).proven
        print_row(order, f"{mu:.4f}", f"{time.process_time() - start:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["known", "seeded", "loops", "design"])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=500)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tg.TangentiaWarning)
    parts = {
        "known": known,
        "seeded": partial(seeded, arguments.first, arguments.count),
        "loops": partial(loops, arguments.first, arguments.count // 5),
        "design": design,
    }
    for name, part in parts.items():
        if arguments.only in (None, name):
            part()


if __name__ == "__main__":
    main()
