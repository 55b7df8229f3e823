"""Does each report tell the truth? Seeded ordinary problems for all four verbs, against closed forms.

python benchmarks/trust.py [--count 540] [--seed 0] [--only TEXT] [--verbose]
"""

import argparse
import sys
from collections import defaultdict

import numpy as np
from loky import get_reusable_executor

import tangentia as tg
from tangentia.plugin import find_method
from tangentia.testing._audit import KINDS, audit

METHODS = {
    "realise": (tg.Realiser, ["loewner", "stable-fit"]),
    "stabilise": (tg.Stabiliser, ["kohler", "nehari"]),
    "reduce": (tg.Reducer, ["irka", "darpo", "balanced", "fl-istia", "tf-irka"]),
    "discretise": (tg.Discretiser, ["optimal", "tustin", "zoh", "loewner", "optimal", "foh", "backward"]),
}
# Each verb's share of the problems.
ROUND = [
    "reduce",
    "realise",
    "reduce",
    "discretise",
    "reduce",
    "realise",
    "reduce",
    "discretise",
    "stabilise",
]
COLUMNS = ["problems", "refused", "warned", "corrected", "crashed", "understated", "stability misstated"]


def problem(seed, index):
    rng, verb = np.random.default_rng([seed, index]), ROUND[index % len(ROUND)]
    interface, names = METHODS[verb]
    kind, name = KINDS[verb][rng.integers(len(KINDS[verb]))], str(rng.choice(names))
    return f"{index} {verb} {name} {kind.__name__}", verb, find_method(interface, name), kind, rng


def outcome(seed, index):
    """The verb, what to count, the true error over the reported one, and a line that tells the case."""
    label, verb, method, kind, rng = problem(seed, index)
    try:
        found = audit(method, kind, rng)
    except tg.TangentiaError as error:
        return verb, {"refused"}, 0.0, f"{label}: {error}"
    except Exception as error:
        return verb, {"crashed"}, 0.0, f"{label}: {error!r}"
    report, silent = found.result.report, not found.warnings
    flags = {
        "warned": not silent,
        "corrected": report.claimed is not None,
        "understated": silent and found.understates(report.error),
        "stability misstated": silent and found.misstates_stability,
    }
    ratio = found.error / max(report.error, 1e-7 * found.unit) * silent
    line = f"{label}: reported {report.error:.3g}, true {found.error:.3g}, {report.seconds:.1f} s"
    return verb, {name for name, flag in flags.items() if flag}, ratio, " ".join([line, *found.warnings])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=540)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the problems whose label holds this text")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="tell every warning and refusal")
    given = parser.parse_args()
    indices = [each for each in range(given.count) if given.only in problem(given.seed, each)[0]]
    pool = get_reusable_executor(given.workers, env={"OPENBLAS_NUM_THREADS": "1"})
    counts, worst, failed = defaultdict(lambda: dict.fromkeys(COLUMNS, 0)), defaultdict(float), False
    for verb, flags, ratio, line in pool.map(outcome, [given.seed] * len(indices), indices):
        for row in (verb, "all"):
            worst[row] = max(worst[row], ratio)
            for flag in {"problems", *flags}:
                counts[row][flag] += 1
        wrong = bool(flags & set(COLUMNS[-3:]))
        failed |= wrong
        if wrong or (given.verbose and flags):
            print(sorted(flags), line, file=sys.stderr, flush=True)
    print("| verb |", " | ".join(COLUMNS), "| worst true / reported |\n" + "|---" * (len(COLUMNS) + 2) + "|")
    for row in (*METHODS, "all"):
        print(f"| {row} |", " | ".join(map(str, counts[row].values())), f"| {worst[row]:.2f} |")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
