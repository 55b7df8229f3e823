"""Tangentia and its peers side by side, as a Markdown table: python benchmarks/speed.py DATA_FOLDER

Each side runs in a process of its own, so that its peak memory is its own. It is timed up to five times
within six seconds, or a quick job for half a second, and the best time counts. The peer gets the better of
one BLAS thread and all of them. The sides of a quick job take three turns each, as a machine's speed drifts.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from races import JOBS, Race
from threadpoolctl import threadpool_limits


class Outcome(NamedTuple):
    seconds: float
    megabytes: float
    error: float


def _measure(
    set_up: Callable[[], Race], side: str, clock: Callable[[], float], threads: int | None
) -> Outcome:
    warnings.simplefilter("ignore")
    race, times = set_up(), []
    with threadpool_limits(threads):
        while (len(times) < 5 and sum(times) < 6) or sum(times) < 0.5:
            started = clock()
            value = getattr(race, side)()
            times.append(clock() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Outcome(min(times), peak, race.error(value))


def measure(set_up: Callable[[], Race], side: str, clock: Callable[[], float] = time.perf_counter) -> Outcome:
    outcomes = []
    for threads in (None, 1) if side == "peer" else (None,):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            outcomes.append(pool.submit(_measure, set_up, side, clock, threads).result())
    return min(outcomes)


def best_of_both(set_up: Callable[[], Race], clock: Callable[[], float]) -> tuple[Outcome, Outcome]:
    """The best outcome of each side."""
    ours, peer = ([measure(set_up, side, clock)] for side in ("ours", "peer"))
    for _ in range(2 if peer[0].seconds < 1 else 0):
        ours.append(measure(set_up, "ours", clock))
        peer.append(measure(set_up, "peer", clock))
    return min(ours), min(peer)


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))


def print_tables(description: str, folders: str, *makers: Callable[[Path], None]) -> None:
    """The command line of a benchmark in which each function makes one table from the public data."""
    tables = {each.__name__: each for each in makers}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help=f"the folder of public data, with {folders}")
    parser.add_argument("--only", choices=tables, nargs="+", default=list(tables))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        tables[name](arguments.data)
        print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder of public data, with mor/, aircraft/ and touchstone/"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="run the jobs whose name contains this")
    parser.add_argument("--cpu", action="store_true", help="count processor time, for a machine that is busy")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    print_header("job", "peer", "times faster", "target", "seconds, ours / peer", "peak MB", "error")
    for name, (peer_name, target, set_up) in JOBS.items():
        if arguments.only in name:
            ours, peer = best_of_both(partial(set_up, arguments.data), clock)
            print_row(
                name,
                peer_name,
                f"**{peer.seconds / ours.seconds:.3g}**",
                "" if math.isnan(target) else target,
                f"{ours.seconds:.2g} / {peer.seconds:.3g}",
                f"{ours.megabytes:.0f} / {peer.megabytes:.0f}",
                f"{ours.error:.3g} / {peer.error:.3g}",
            )


if __name__ == "__main__":
    main()
