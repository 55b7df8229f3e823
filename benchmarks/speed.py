"""Tangentia and its peers side by side, as a Markdown table: python benchmarks/speed.py DATA_FOLDER

Each side runs in a process of its own on one BLAS thread, and its CPU time counts, with that of its children.
It is timed up to five times within six seconds, or a quick job for half a second, and the best time counts.
The sides of a quick job take three turns each, as a machine's speed drifts.
"""

import argparse
import gc
import multiprocessing
import resource
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from races import JOBS, Race, demo
from threadpoolctl import threadpool_limits


class Outcome(NamedTuple):
    seconds: float
    megabytes: float
    error: float | None


def _usage() -> tuple[float, float]:
    """The CPU time of this process and its children, and the largest peak of memory among them in MB."""
    both = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peak = max(each.ru_maxrss for each in both) / (2**20 if sys.platform == "darwin" else 2**10)
    return sum(each.ru_utime + each.ru_stime for each in both), peak


def _measure(set_up: Callable[[], Race], side: str) -> Outcome | None:
    warnings.simplefilter("ignore")
    race, times = set_up(), []
    if (job := getattr(race, side)) is None:
        return None
    with threadpool_limits(1):
        while (len(times) < 5 and sum(times) < 6) or sum(times) < 0.5:
            gc.collect()
            started = _usage()[0]
            value = job()
            times.append(_usage()[0] - started)
    return Outcome(min(times), _usage()[1], race.error(value) if race.error and side != "floor" else None)


def measure(set_up: Callable[[], Race], side: str) -> Any:
    """The `Outcome` of "ours", "peer" or "floor", or None if the race has no such side."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, set_up, side).result()


def best_of_both(set_up: Callable[[], Race]) -> tuple[Outcome, Outcome]:
    """The best outcome of each side."""
    ours, peer = ([measure(set_up, side)] for side in ("ours", "peer"))
    for _ in range(2 if peer[0].seconds < 1 else 0):
        ours.append(measure(set_up, "ours"))
        peer.append(measure(set_up, "peer"))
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
    parser.add_argument(
        "--baseline", type=Path, metavar="PYTHON", help="race the demo against this interpreter's Tangentia"
    )
    arguments = parser.parse_args()
    jobs = {name: (peer, partial(set_up, arguments.data)) for name, (peer, set_up) in JOBS.items()}
    if arguments.baseline:
        for flags in ((), ("--workers", "1")):
            name = " ".join(["`tangentia demo", *flags]) + "`"
            jobs[name] = "baseline", partial(demo, arguments.baseline.absolute(), *flags)
    print_header("job", "peer", "times faster", "CPU, s", "peak MB", "error", "over the floor")
    for name, (peer_name, set_up) in jobs.items():
        if arguments.only in name:
            (ours, peer), floor = best_of_both(set_up), measure(set_up, "floor")
            print_row(
                name,
                peer_name,
                f"**{peer.seconds / ours.seconds:.3g}**",
                f"{ours.seconds:.2g} / {peer.seconds:.3g}",
                f"{ours.megabytes:.0f} / {peer.megabytes:.0f}",
                "" if ours.error is None else f"{ours.error:.3g} / {peer.error:.3g}",
                f"{ours.seconds / floor.seconds:.3g}" if floor else "",
            )


if __name__ == "__main__":
    main()
