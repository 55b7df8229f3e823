"""Beams and plates against their closed forms: python benchmarks/structures.py [--only TEXT]"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

from meshes import Mesh, beam, plate, true_error
from speed import print_header, print_row

import tangentia as tg

# The mesh, its sizes, α and β of the damping, the order and the top of the band.
CASES: dict[str, tuple[Callable[[int], Mesh], tuple[int, ...], tuple[float, float], int, float]] = {
    "cantilever": (beam, (125, 1250, 25_000), (0.0, 1e-5), 12, 5000.0),
    "cantilever, α = 0.5": (beam, (125, 1250, 25_000), (0.5, 1e-5), 12, 5000.0),
    "free beam": (partial(beam, free=True), (124, 1249, 24_999), (0.0, 1e-5), 10, 5000.0),
    "supported plate": (plate, (15, 50, 224), (0.5, 1e-4), 16, 600.0),
    "sliding plate": (partial(plate, free=True), (15, 50, 224), (0.0, 1e-4), 16, 400.0),
}


def cells(mesh: Mesh, damping: tuple[float, float], order: int, band: float | None) -> list[str]:
    options = {"method": "darpo", "band": (0, band)} if band else {}
    system, start = mesh.system(*damping), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.TangentiaWarning)
        result = tg.reduce(system, order, **options)
    seconds, report = time.process_time() - start, result.report
    warned = " †" if report.cautions or not report.converged else ""
    return [f"{report.error:.3g}{warned}", f"{true_error(mesh, damping, result):.3g}", f"{seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the models whose name holds this text")
    only = parser.parse_args().only
    columns = "reported", "true", "seconds"
    print_header("model", "states", "order", *columns, *(f"band: {column}" for column in columns))
    for name, (build, sizes, damping, order, band) in CASES.items():
        for mesh in map(build, sizes if only in name else ()):
            runs = [cell for each in (None, band) for cell in cells(mesh, damping, order, each)]
            print_row(name, str(2 * len(mesh.B)), str(order), *runs)


if __name__ == "__main__":
    main()
