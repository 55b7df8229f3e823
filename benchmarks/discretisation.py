"""The errors of the discretisers: four reference controllers, a seeded family, and real control laws.

Usage: python benchmarks/discretisation.py [--laws FOLDER] [--skip-family]
"""

import argparse
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import control as ct
import numpy as np
from scipy import linalg

import tangentia as tg

s = ct.tf("s")

REFERENCES = {
    "two light modes": (
        (1 + 0.05 * s / 2**0.5 + s**2 / 2) / ((1 + 0.1 * s + s**2) * (1 + 0.05 * s / 5**0.5 + s**2 / 5)),
        0.4,
    ),
    "band-pass": (1200 * s / ((s**2 + 10 * s + 100) * (s + 40)), 0.04),
    "low-pass": (100 / (s**2 + 14 * s + 100), 0.1),
    "lead and notch": (
        60 * (s + 2) * (s**2 + 2 * s + 400) / ((s + 20) * (s**2 + 20 * s + 400) * (s + 60)),
        0.04,
    ),
}
RIVALS = ("zoh", "tustin", "loewner")
KINDS = ("PI", "PID with filter", "lead", "notch", "resonant", "MIMO")


def ordinary_controller(kind: str, rng: np.random.Generator) -> tuple[tg.System, float]:
    """A controller for a crossover 5 to 30 times below the Nyquist frequency. Half of them roll off."""

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    dt = between(1e-3, 0.1)
    crossover = np.pi / dt / between(5, 30)
    x = s / crossover

    def law(kind: str) -> ct.TransferFunction:
        ratio, centre = between(1.5, 4), between(1.5, 4)
        return (
            between(0.1, 10)
            * {
                "PI": 1 + 1 / (between(2, 10) * x),
                "PID with filter": 1 + 1 / (between(3, 10) * x) + x / (1 + x / between(3, 10)),
                "lead": (1 + ratio * x) / (1 + x / ratio),
                "notch": (x**2 + between(0.02, 0.2) * centre * x + centre**2)
                / (x**2 + centre * x + centre**2),
                "resonant": 1 + between(0.1, 1) * x / (x**2 + between(0.005, 0.05) * x + between(0.1, 1)),
            }[kind]
        )

    def rolled_off(system: ct.TransferFunction) -> tg.System:
        return tg.as_system(system / (1 + x / between(3, 10)) if rolls_off else system)

    rolls_off = rng.random() < 0.5
    if kind != "MIMO":
        return rolled_off(law(kind)), dt
    loops = [rolled_off(law(KINDS[rng.integers(5)])) for _ in range(rng.integers(2, 4))]
    mixing = [np.eye(len(loops)) + 0.4 * rng.standard_normal((len(loops),) * 2) for _ in range(2)]
    return mixing[0] * tg.append(*loops) * mixing[1], dt


def family(count: int = 100, seed: int = 0) -> Iterator[tuple[str, tg.System, float]]:
    for index in range(count):
        kind = KINDS[index % len(KINDS)]
        yield kind, *ordinary_controller(kind, np.random.default_rng([seed, index]))


def large_law() -> tg.System:
    """A seeded 4×8 law of order 15, with a feedthrough and modes up to two thirds of π rad/s."""
    rng = np.random.default_rng(15)
    modes = [omega * np.array([[-rng.uniform(0.05, 0.7), 1], [-1, 0]]) for omega in np.geomspace(0.05, 2, 7)]
    A = linalg.block_diag(*modes, -0.5)
    B = np.abs(A).max(axis=1)[:, None] * rng.standard_normal((15, 8))
    return tg.System(A, B, rng.standard_normal((4, 15)), rng.standard_normal((4, 8)))


def flight_laws(folder: Path) -> Iterator[tuple[str, tg.System]]:
    yield "GeriAFSC_4x8", tg.load(folder / "GeriAFSC_4x8.mat")
    for name in ("PitchController", "RollController", "AutoThrottle", "AltitudeController", "RollDamper"):
        yield name, tg.load(folder / "BaseLineController.mat", variable=name)


def print_table(header: str, rows: Iterable[Sequence[object]]) -> None:
    print(f"| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def percentages(controller: tg.System, dt: float) -> list[float]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "loewner")  # it is of no use on a law that does not roll off
        reports = [tg.discretise(controller, dt, method).report for method in (*RIVALS, "optimal")]
    return [100 * report.error for report in reports] + [100 * reports[-1].floor]


def ratios(controller: tg.System, dt: float) -> tuple[float, float, float]:
    """The error of optimal over Tustin's, over the floor, and over Tustin's at low frequencies."""
    ours, tustin = (tg.discretise(controller, dt, method) for method in ("optimal", "tustin"))
    low = [tg.discretisation_error(controller, each, (0, 0.1 * np.pi / dt)).error for each in (ours, tustin)]
    return ours.report.error / tustin.report.error, ours.report.error / ours.report.floor, low[0] / low[1]


def roll_off(controller: tg.System, dt: float) -> float:
    """The gain at the Nyquist frequency over that at a sixth of it, in the direction where that is most."""
    low, high = np.linalg.svd(controller.response(np.array([1 / 6, 1]) * np.pi / dt), compute_uv=False)
    return float((high / low).max())


def summary(label: str, found: np.ndarray) -> list[object]:
    spreads = [f"{np.median(column):.3f} / {column.max():.3f}" for column in found.T]
    return [label, len(found), int((found[:, 1] <= 1.05).sum()), *spreads]


def family_rows() -> Iterator[list[object]]:
    members = list(family())
    found = np.array([ratios(controller, dt) for _, controller, dt in members])
    yield summary("all", found)
    for kind in KINDS:
        yield summary(kind, found[[each == kind for each, _, _ in members]])
    left = np.array([roll_off(controller, dt) for _, controller, dt in members])
    for low, high in ((0, 0.33), (0.33, 0.67), (0.67, np.inf)):
        yield summary(f"gain left at Nyquist: {low} to {high}", found[(left > low) & (left <= high)])


def timed(label: str, controller: tg.System, dt: float) -> list[object]:
    started = time.process_time()
    report = tg.discretise(controller, dt).report
    return [label, f"{time.process_time() - started:.1f}", report.error / report.floor]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", type=Path, help="the folder of the mAEWing1 control laws")
    parser.add_argument("--skip-family", action="store_true", help="leave out the 100 controllers")
    arguments = parser.parse_args()
    columns = "zoh | tustin | loewner | optimal | floor"
    print_table(
        f"controller | period (s) | {columns}",
        ([name, dt, *percentages(K, dt)] for name, (K, dt) in REFERENCES.items()),
    )
    if arguments.laws:
        laws = [(name, law.order, percentages(law, 0.01)) for name, law in flight_laws(arguments.laws)]
        rows = (
            [name, order, *errors, errors[3] / errors[1], errors[3] / errors[4]]
            for name, order, errors in laws
        )
        print_table(f"law | order | {columns} | over tustin | over floor", rows)
    sixth_order = REFERENCES["band-pass"][0] * (s**2 + s + 400) / (s**2 + 12 * s + 400) / (s / 30 + 1)
    cases = ("SISO, order 6", tg.as_system(sixth_order), 0.04), ("4×8, order 15", large_law(), 1.0)
    print_table("law | CPU time (s) | over floor", (timed(*case) for case in cases))
    if not arguments.skip_family:
        header = "controllers | count | near the floor | over tustin | over floor | low band, over tustin"
        print_table(header, family_rows())


if __name__ == "__main__":
    main()
