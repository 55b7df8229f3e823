"""Fixed-order H∞ design against published values, `hinfsyn` and Slycot's norm, all with default options.

    python benchmarks/synthesis.py DATA [references] [full-order] [family] [gentle] [ranges]
        [sweep-0] [sweep-2] [gentle-sweep]

DATA is the folder that holds compleib/. The exit code is 1 if a target is missed.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np
from scipy import io, linalg

import tangentia as tg

# The best static gains known: from a long direct search, or as reported for HIFOO (HE4, DLR2).
REFERENCES = {
    "AC4": 0.93547,
    "AC8": 2.005,
    "AC10": 13.237,
    "AC15": 15.169,
    "REA2": 1.1457,
    "HE4": 22.8382,
    "DLR2": 4006.6,
}

# Plants whose least gamma lies at a huge gain or at the edge of stability.
EXTREME = ("HF2D11", "HE1", "REA1", "TF1")


class Problem(NamedTuple):
    plants: list[tg.System]
    n_measurements: int
    n_controls: int


class Outcome(NamedTuple):
    gamma: float
    gap: float
    converged: bool
    seconds: float
    # The gap once a plain solve at the reported frequency has had its say, for peaks that Slycot overlooks.
    settled_gap: float


def compleib(path: Path) -> Problem:
    m = {name: value.astype(float) for name, value in io.loadmat(path).items() if name[0] != "_"}
    sizes = len(m["C"]), m["B"].shape[1]
    D = np.block([[m["D11"], m["D12"]], [m["D21"], np.zeros(sizes)]])
    return Problem([tg.System(m["A"], np.hstack([m["B1"], m["B"]]), np.vstack([m["C1"], m["C"]]), D)], *sizes)


def small_problems(data: Path) -> dict[str, Problem]:
    problems = {path.stem: compleib(path) for path in sorted((data / "compleib").glob("*.mat"))}
    return {name: problem for name, problem in problems.items() if problem.plants[0].order <= 60}


def slycot_norm(plant: tg.System, controller: tg.System) -> float:
    loop = tg.lft(plant, controller).to_control()
    if (loop.poles().real >= 0).any():
        return float("inf")
    # At a tight tolerance Slycot now and then overlooks the highest peak. Each value is one that it attained.
    return max(float(control.linfnorm(loop, tol=tolerance)[0]) for tolerance in (1e-10, 1e-8, 1e-7))


def solved_gain(loop: tg.System, omega: float) -> float:
    states = (
        np.linalg.solve(1j * omega * np.eye(loop.order) - loop.A, loop.B) if omega < np.inf else 0 * loop.B
    )
    return float(np.linalg.norm(loop.C @ states + loop.D, 2))


def design(problem: Problem, order: int) -> Outcome:
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.errors.ConvergenceWarning)
        result = tg.synthesise(*problem, order)
    seconds, gamma = time.process_time() - started, result.report.gamma
    peer = max(slycot_norm(plant, result.system) for plant in problem.plants)
    solved = max(
        solved_gain(tg.lft(plant, result.system), goal.frequency)
        for plant, goal in zip(problem.plants, result.report.goals, strict=True)
    )
    gap, settled = (abs(value - gamma) / (gamma or 1.0) for value in (peer, max(peer, solved)))
    return Outcome(gamma, gap, result.report.converged, seconds, settled)


def references(data: Path) -> bool:
    print("| plant | states | reference | gamma | ratio | gap to Slycot | CPU s |\n" + "|---" * 7 + "|")
    passed = True
    for name, reference in REFERENCES.items():
        problem = compleib(data / "compleib" / f"{name}.mat")
        gamma, gap, _, seconds, _ = design(problem, 0)
        print(
            f"| {name} | {problem.plants[0].order} | {reference:g} | {gamma:.6g} | {gamma / reference:.4f} "
            f"| {gap:.0e} | {seconds:.1f} |"
        )
        passed &= gamma <= 1.01 * reference and gap <= 1e-6 and seconds < 60
    return passed


def regular_problems() -> Iterator[tuple[str, Problem]]:
    for seed, (n, p, m) in enumerate([(3, 1, 1), (4, 2, 1), (6, 1, 2), (8, 2, 2), (12, 2, 2), (16, 3, 2)]):
        rng = np.random.default_rng(100 + seed)
        A, B, C = (rng.standard_normal(shape) for shape in [(n, n), (n, 2 + p + m), (2 + m + p, n)])
        D = 0.3 * rng.standard_normal((len(C), B.shape[1])) * (seed % 2)
        D[2:-p, -m:], D[-p:, 2:-m] = np.eye(m), np.eye(p)
        yield "random" + ", full D" * (seed % 2), Problem([tg.System(A - np.eye(n), B, C, D)], p, m)
    s = control.tf("s")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        mixed = control.augw(200 / (10 * s + 1) / (0.05 * s + 1) ** 2, (s / 1.5 + 10) / (s + 1e-3), s**0)
    yield "mixed sensitivity", Problem([tg.as_system(mixed)], 1, 1)


def full_order(_: Path) -> bool:
    print("| plant | states | hinfsyn | gamma | ratio | gap to Slycot | CPU s |\n" + "|---" * 7 + "|")
    passed = True
    for name, problem in regular_problems():
        plant = problem.plants[0]
        peer = control.hinfsyn(plant.to_control(), *problem[1:])[2]
        gamma, gap, _converged, seconds, _settled = design(problem, plant.order)
        print(
            f"| {name} | {plant.order} | {peer:.6g} | {gamma:.6g} | {gamma / peer:.4f} | {gap:.0e} "
            f"| {seconds:.1f} |"
        )
        passed &= gamma <= 1.02 * peer and gap <= 1e-6
    return passed


def flexible_family(count: int = 8, modes: int = 15) -> Problem:
    """Structures with lightly damped modes whose frequencies scatter by 5 %, and a cost on the controls."""
    rng = np.random.default_rng(0)
    B, C = rng.standard_normal((2 * modes, 4)), rng.standard_normal((6, 2 * modes))
    C[2:4] = 0
    D = np.zeros((6, 4))
    D[2:4, 2:], D[4:, :2] = np.eye(2), 0.1 * np.eye(2)
    damping, plants = rng.uniform(0.005, 0.05, modes), []
    for _ in range(count):
        omega = np.geomspace(1, 100, modes) * (1 + 0.05 * rng.standard_normal(modes))
        A = linalg.block_diag(
            *(w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(omega, damping, strict=True))
        )
        plants.append(tg.System(A, B, C, D))
    return Problem(plants, 2, 2)


def family(_: Path) -> bool:
    problem = flexible_family()
    before = max(tg.hinf_norm(plant[:-2, :-2]) for plant in problem.plants)
    gamma, gap, converged, seconds, _settled = design(problem, 4)
    print(
        f"Order 4 over 8 models of order 30: gamma {gamma:.5g} from {before:.5g} in open loop, "
        f"gap to Slycot {gap:.0e}, converged: {converged}, {seconds:.1f} CPU s"
    )
    return gap <= 1e-6 and seconds < 120


def gentle(data: Path) -> bool:
    print("| plant | least gamma | cost | gain | slowest decay | still noted |\n" + "|---" * 6 + "|")
    passed = True
    for name in EXTREME:
        problem = compleib(data / "compleib" / f"{name}.mat")
        least, found = (tg.synthesise(*problem, 0, gentle=share) for share in (0, None))
        cost = slycot_norm(problem.plants[0], found.system) / least.report.gamma - 1
        gains, decays = (
            " → ".join(f"{value(each):.3g}" for each in (least, found))
            for value in (lambda each: tg.linf_norm(each.system), lambda each: each.report.decay_rate)
        )
        noted = [words for words in ("huge gain", "barely stable") if words in " ".join(found.report.notes)]
        print(f"| {name} | {least.report.gamma:.6g} | {cost:.2%} | {gains} | {decays} | {', '.join(noted)} |")
        passed &= cost <= 0.005
    return passed


def gentle_sweep(data: Path) -> bool:
    """Every static design with and without the gentle law. Gains and poles are read from the matrices."""
    rows = []
    for name, problem in small_problems(data).items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", tg.errors.ConvergenceWarning)
                least, found = (tg.synthesise(*problem, 0, gentle=share) for share in (0, None))
        except tg.TangentiaError:
            continue
        norms = [slycot_norm(problem.plants[0], each.system) for each in (least, found)]
        gains = [np.linalg.norm(each.system.D, 2) for each in (least, found)]
        is_noted = "huge gain" in " ".join(found.report.notes)
        rows.append(
            (
                norms[1] / norms[0] - 1 if norms[0] else 0.0,
                gains[0] > 1e3,
                gains[1] > 1e3,
                gains[1] > 1e3 and not is_noted,
            )
        )
        print(
            f"{name:9} cost {rows[-1][0]:.3%}, gain {gains[0]:.3g} → {gains[1]:.3g}, noted: {is_noted}",
            flush=True,
        )
    costs, before, after, silent = np.transpose(rows)
    print(
        f"Of {len(rows)} laws, {before.sum():.0f} have a gain above 1000 with gentle=0 and {after.sum():.0f} "
        f"by default, {silent.sum():.0f} of them in silence. The largest cost is {costs.max():.2%}."
    )
    return bool(costs.max() <= 0.005 and not silent.any())


def two_masses(stiffness: float, mass: float) -> tg.System:
    """A force on one mass holds the other, whose position is measured, against a load."""
    coupling = np.array([[-1, 1], [1 / mass, -1 / mass]])
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [stiffness * coupling, 0.1 * coupling]])
    B, C = np.zeros((4, 3)), np.zeros((3, 4))
    B[3, 0], B[2, 2], C[[0, 2], 1] = 1 / mass, 1, 1
    return tg.System(A, B, C, [[0, 0, 0], [0, 0, 0.3], [0, 0.05, 0]])


def ranges(_: Path) -> bool:
    box, started = {"stiffness": (0.7, 1.5), "mass": (0.7, 1.4)}, time.process_time()
    result = tg.synthesise(two_masses, 1, 1, 3, ranges=box, starts=3)
    seconds = time.process_time() - started
    nominal = tg.synthesise(two_masses(1.1, 1.05), 1, 1, 3, starts=3)
    grid = [
        two_masses(k, m) for k in np.linspace(*box["stiffness"], 31) for m in np.linspace(*box["mass"], 31)
    ]
    ours, plain = (max(slycot_norm(plant, each.system) for plant in grid) for each in (result, nominal))
    print(
        f"Over ranges: gamma {result.report.gamma:.6g} on {len(result.report.goals)} models in {seconds:.0f} "
        f"CPU s. Slycot's worst on a grid: {ours:.6g}, and {plain:.6g} for the design on the centre alone."
    )
    return ours <= 1.001 * result.report.gamma


def sweep(order: int, data: Path) -> bool:
    problems = small_problems(data)
    outcomes, refused = [], []
    for name, problem in problems.items():
        try:
            outcomes.append(design(problem, order))
            print(f"{name:9} {outcomes[-1]}", flush=True)
        except tg.TangentiaError as error:
            refused.append(name)
            print(f"{name:9} {error}", flush=True)
    times, gap = [each.seconds for each in outcomes], max(each.gap for each in outcomes)
    print(
        f"Order {order}: {len(outcomes)} of {len(problems)} stabilised (not {', '.join(refused)}), "
        f"{sum(each.converged for each in outcomes)} converged, largest gap to Slycot {gap:.0e}, "
        f"CPU s median {statistics.median(times):.1f} and longest {max(times):.1f}"
    )
    return max(each.settled_gap for each in outcomes) <= 1e-6


PARTS: dict[str, Callable[[Path], bool]] = {
    "references": references,
    "full-order": full_order,
    "family": family,
    "gentle": gentle,
    "gentle-sweep": gentle_sweep,
    "ranges": ranges,
    "sweep-0": partial(sweep, 0),
    "sweep-2": partial(sweep, 2),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    missed = [name for name in arguments.parts or PARTS if not PARTS[name](arguments.data)]
    print(f"Missed: {', '.join(missed)}" if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    raise SystemExit(main())
