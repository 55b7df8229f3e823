"""The peak error, weights, loops and modes, as Markdown tables: python benchmarks/reduction.py DATA_FOLDER"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from models import reduction_model
from scipy import io, linalg
from speed import print_header, print_row

import tangentia as tg

PEAK_ORDERS = {
    "building": (10, 20),
    "iss": (10, 20),
    "beam": (10, 20),
    "heat-cont": (3, 6),
    "heat-disc": (3, 6),
    "LF10": (2, 4),
    "rail_1357": (10,),
    "rail_5177": (10,),
    "MNA_1": (20,),
    "MNA_4": (20,),
    "bips98_606": (20,),
}
# The range of plant orders for which the loops are tried.
LOOP_PLANTS = (8, 12)


def _arrays(*systems: tg.System) -> Iterator[np.ndarray]:
    for each in map(tg.System.standard, systems):
        yield from (np.array(matrix, order="F") for matrix in (each.A, each.B, each.C, each.D))


def _leading(matrices: tuple[np.ndarray, ...], order: int) -> tg.System:
    A, B, C, D = matrices[:4]
    return tg.System(A[:order, :order], B[:order], C[:, :order], D)


def peak(data: Path) -> None:
    print_header("model", "order", "error", "over the floor", "balanced", "residualised", "seconds")
    for name, orders in PEAK_ORDERS.items():
        system = reduction_model(data, name)
        for order in orders:
            started = time.process_time()
            report = tg.reduce(system, order, "peak").report
            seconds = time.process_time() - started
            settled = tg.reduce(system, order, "balanced", residualise=True).report
            truncated, missed = tg.reduce(system, order, "balanced").system, ""
            if not system.is_sparse or system.order <= tg.numerics.MOST_STATES_DENSE_BY_CHOICE:
                missed = f"{tg.linf_norm(system - truncated) / report.peak_gain / report.floor:.2f}"
            ratios = f"**{report.error / report.floor:.2f}**", missed, f"{settled.error / settled.floor:.2f}"
            error = f"{report.error:.3g}" + " (estimate)" * report.estimated
            print_row(
                name, order, error + " (not converged)" * (not report.converged), *ratios, f"{seconds:.1f}"
            )


def weights(data: Path) -> None:
    import ctrlsys

    print_header("model", "order", "H2: AB09ID", "balanced", "irka", "peak: AB09ID", "residualised", "peak")
    for name, order, centre in (("building", 6, 20), ("iss", 10, 10), ("beam", 6, 3), ("heat-cont", 3, 10)):
        G = reduction_model(data, name).standard()
        (p, m), band_pass = G.shape, tg.as_system(([centre, 0], [1, centre, centre**2]))
        V, W = (tg.append(*[band_pass] * count) for count in (p, m))
        theirs = []
        for job in "BS":
            sizes = G.order, m, p, V.order, p, W.order, m, order
            found = ctrlsys.ab09id(
                "C", "S", "S", job, "B", "S", "F", *sizes, 0, 0, 0, *_arrays(G, V, W), 0, 0
            )
            theirs.append(_leading(found, found[-3]))
        options = {"output_weights": V, "input_weights": W}
        ours = [
            tg.reduce(G, order, method, **options).system
            for method in ("balanced", "irka", {"method": "balanced", "residualise": True}, "peak")
        ]
        columns = (tg.h2_norm, [theirs[0], *ours[:2]]), (tg.hinf_norm, [theirs[1], *ours[2:]])
        errors = (norm(V * (G - each) * W) / norm(V * G * W) for norm, models in columns for each in models)
        print_row(name, order, *(f"{error:.4g}" for error in errors))


def _loops(data: Path) -> Iterator[tuple[tg.System, tg.System]]:
    """Each COMPleib plant of a middling order, with its LQG controller of unit weights."""
    for path in sorted((data / "compleib").glob("*.mat")):
        found = io.loadmat(path)
        if not LOOP_PLANTS[0] <= found["A"].shape[0] <= LOOP_PLANTS[1]:
            continue
        G = tg.System(found["A"], found["B"], found["C"]).standard()
        A, B, C = G.A, G.B, G.C
        try:
            P = linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
            Q = linalg.solve_continuous_are(A.T, C.T, np.eye(len(A)), np.eye(len(C)))
        except (np.linalg.LinAlgError, ValueError):
            continue
        K = tg.System(A - B @ B.T @ P - Q @ C.T @ C, Q @ C.T, -B.T @ P)
        if _closed(G, K).is_stable():
            yield G, K


def _closed(G: tg.System, K: tg.System) -> tg.System:
    return (G * K).feedback(np.eye(G.shape[0]), sign=1)


def loops(data: Path) -> None:
    import ctrlsys

    errors: dict[str, list[float]] = {}
    for G, K in _loops(data):
        order, T = max(K.order // 3, int((K.pole_sides() >= 0).sum()) + 1), _closed(G, K)
        laws = {"`balanced`, without the plant": [tg.reduce(K, order, "balanced").system]}
        for job, label in (("B", "truncation"), ("S", "singular perturbation")):
            sizes = G.order, *G.shape[::-1], K.order, order
            found = [
                ctrlsys.sb16ad("C", "S", "S", job, side, "S", "F", *sizes, 0, *_arrays(G, K), 0, 0)
                for side in "OIP"
            ]
            laws[f"SB16AD, {label}"] = [_leading(each, each[4]) for each in found if not each[-1]]
        for label, method in (
            ("`balanced`", "balanced"),
            ("`balanced`, residualised", {"method": "balanced", "residualise": True}),
            ("`irka`, the default", "irka"),
            ("`peak`", "peak"),
        ):
            laws[label] = [tg.reduce(K, order, method, plant=G).system]
        for label, each in laws.items():
            closed = [loop for loop in (_closed(G, law) for law in each) if loop.pruned().is_stable()]
            least = min((tg.linf_norm(T - loop) for loop in closed), default=np.inf)
            errors.setdefault(label, []).append(least / tg.linf_norm(T))
    print_header(
        "method", "stable loops", "against SB16AD", "lost where it is stable", "error ratio: median", "worst"
    )
    for label, found in errors.items():
        peer = (
            "singular perturbation"
            if any(word in label for word in ("resid", "peak", "singular"))
            else "truncation"
        )
        ours, theirs = np.array(found), np.array(errors[f"SB16AD, {peer}"])
        both = np.isfinite(ours + theirs)
        ratios = ours[both] / theirs[both]
        stable, lost = f"{np.isfinite(ours).sum()} of {len(ours)}", (np.isfinite(theirs) & ~both).sum()
        print_row(label, stable, peer, lost, f"{np.median(ratios):.3g}", f"{ratios.max():.3g}")


def modes(data: Path) -> None:
    print_header("model", "order", "H2 error", "balanced", "worst pole against dense eigenvalues", "seconds")
    for name, order in (("building", 10), ("iss", 20), ("beam", 10), ("rail_1357", 10)):
        system, started = reduction_model(data, name), time.process_time()
        result = tg.reduce(system, order, "modal")
        seconds, poles = time.process_time() - started, result.system.poles()
        A = system.A.toarray() if system.is_sparse else system.A
        exact = linalg.eigvals(A) if system.E is None else linalg.eigvalsh(A, system.E.toarray())
        worst = (np.abs(poles[:, None] - exact).min(axis=1) / np.abs(poles)).max()
        errors = (f"{each.report.error:.3g}" for each in (result, tg.reduce(system, order, "balanced")))
        print_row(name, order, *errors, f"{worst:.0e}", f"{seconds:.2g}")


def main() -> None:
    tables = {each.__name__: each for each in (peak, weights, loops, modes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data, with mor/ and compleib/")
    parser.add_argument("--only", choices=tables, help="make this table alone")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, table in tables.items():
        if arguments.only in (None, name):
            table(arguments.data)
            print()


if __name__ == "__main__":
    main()
