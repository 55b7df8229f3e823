"""Models over parameters, beside pyMOR: python benchmarks/parametric.py DATA [--only PART]"""

import argparse
import itertools
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import parametric_problems as problems
from parametric_problems import Problem
from pymor.core.logger import set_log_levels
from pymor.reductors.aaa import PAAAReductor
from pymor.reductors.h2 import IRKAReductor
from speed import print_header, print_row

import tangentia as tg


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def p_aaa(problem: Problem, most: int, in_parameters: int) -> float:
    """The error of p-AAA on the same scaled samples, with at most so many support points."""
    names, scales = list(problem.train[0]), problem.scales
    axes = [np.unique([each[name] for each in problem.train]) for name in names]
    values = scales * np.array([problem.source_at(**each).response(problem.omega) for each in problem.train])
    table = np.moveaxis(values, 1, 0).reshape(len(problem.omega), *map(len, axes), *scales.shape)
    reductor = PAAAReductor([1j * problem.omega, *axes], table, post_process=False)
    model = reductor.reduce(tol=1e-7, max_itpl=[most, *(min(in_parameters, len(each) - 1) for each in axes)])

    def response(point: dict[str, float], omega: np.ndarray) -> np.ndarray:
        mu = model.parameters.parse(list(point.values()))
        return np.array([model.eval_tf(1j * each, mu=mu) for each in omega]) / scales

    return problem.error(response)


def fits(data: Path) -> None:
    print_header("problem", "order", "basis", "reported", "true", "seconds", "p-AAA's best", "crossing")
    cases = {
        "DC-3(V)": (problems.dc3(), 24),
        "DC-3(V, ρ)": (problems.dc3(over_density=True), None),
        "MARGE": (problems.marge(data), None),
        "Penzl": (problems.penzl(), None),
    }
    for name, (problem, order) in cases.items():
        family = problem.responses()
        result, seconds = timed(lambda family=family, order=order: tg.realise(family, order=order))
        model, report = result.system, result.report
        peer = min(p_aaa(problem, *each) for each in itertools.product((12, 18, 26, 40), (2, 3, 4, 6)))
        crossing = model.crossing()
        print_row(
            name,
            str(model.order),
            repr(model.basis),
            f"{report.error:.2g}" + " †" * bool(report.cautions),
            f"{problem.error_of(model):.2g}",
            f"{seconds:.0f}",
            f"{peer:.2g}",
            f"{crossing.value:.2f} at {crossing.frequency / (2 * np.pi):.3f} Hz" if crossing else "none",
        )


def irka_at_corners(family: tg.ModelFamily, local_order: int, order: int) -> list[tg.ModelFamily]:
    """pyMOR's way: IRKA at each corner, and a Galerkin projection on a POD of its right bases, or of all."""
    right, left = [], []
    for corner in itertools.product(*family.ranges.values()):
        reductor = IRKAReductor(family.at(**dict(zip(family.ranges, corner, strict=True))).to_pymor())
        reductor.reduce(local_order)
        right.append(reductor.V.to_numpy())
        left.append(reductor.W.to_numpy())

    def projected(bases: list[np.ndarray]) -> tg.ModelFamily:
        V = np.linalg.svd(np.hstack(bases), full_matrices=False)[0][:, :order]
        return family.map(lambda G: tg.System(V.T @ (G.A @ V), V.T @ G.B, G.C @ V, E=V.T @ (G.E @ V)))

    return [projected(right), projected(right + left)]


def projection(data: Path) -> None:
    print_header("thermal model at order 40", "reported", "true", "seconds")
    family, problem = problems.thermal(data)
    family.cover()  # loads SciPy's Sobol sequences, as the imports above have loaded pyMOR
    result, seconds = timed(lambda: tg.reduce(family, 40))
    print_row(
        "ours", f"{result.report.error:.2g}", f"{problem.error_of(result.system):.2g}", f"{seconds:.1f}"
    )
    for local in (5, 6, 8):
        models, seconds = timed(lambda local=local: irka_at_corners(family, local, 40))
        error = min(map(problem.error_of, models))
        print_row(f"pyMOR, IRKA of order {local}", "", f"{error:.2g}", f"{seconds:.1f}")


def schedules(data: Path) -> None:
    print_header("controller on MARGE", "relief", "between", "worst limit", "between", "seconds")
    models = problems.marge_models(data)
    plants, whole = models.map(problems.marge_plant), tg.realise(models).system.map(problems.marge_plant)
    for schedule in ([], ["1/q"]):
        result, seconds = timed(
            lambda each=schedule: tg.synthesise(whole, **problems.MARGE_DESIGN, schedule=each)
        )
        dense = [{"q": each} for each in np.linspace(60, 343, 200)]
        between = tg.ModelFamily.from_samples(
            [whole.at(**each) for each in dense], {"q": [each["q"] for each in dense]}
        )
        reports = [
            tg.synthesis.check(each, result, problems.MARGE_DESIGN["goals"]) for each in (plants, between)
        ]
        print_row(
            f"affine in {schedule[0]}" if schedule else "fixed",
            *(f"{100 * (1 - each.gamma):.1f} %" for each in reports),
            *(f"{max(goal.value for goal in each.goals if goal.hard):.4f}" for each in reports),
            f"{seconds:.0f}",
        )


def growth(_: Path) -> None:
    print_header("samples of Penzl's model", "seconds", "peak memory (MB)")
    penzl = problems.penzl()
    for count in (7, 70):
        family = penzl._replace(train=problems.grid(p=np.linspace(10, 100, count))).responses()
        seconds = timed(lambda family=family: tg.realise(family))[1]
        tracemalloc.start()
        tg.realise(family)
        print_row(str(count), f"{seconds:.0f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
        tracemalloc.stop()


def main() -> None:
    parts = {each.__name__: each for each in (fits, projection, schedules, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore")
    for part in [arguments.only] if arguments.only else parts:
        parts[part](arguments.data)


if __name__ == "__main__":
    main()
