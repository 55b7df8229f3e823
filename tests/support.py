"""Models and oracles that many tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io, linalg, sparse

import tangentia as tg

ROOT = Path(__file__).resolve().parents[1]
DC3 = ROOT / "examples" / "data" / "dc3_M3_M0.27.mat"
DATA = ROOT.parent / "shared" / "data"


def data_file(relative):
    """The path of a public data file. The test is skipped where the data are absent."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"needs the public data file ../shared/data/{relative}")
    return path


def case_file(name):
    """The path of an input that once went wrong. The test is skipped where those are absent."""
    return data_file(f"../cases/files/{name}")


def benchmark_model(name):
    """A model of the reduction benchmarks, read without our own readers."""
    found = {key.upper(): value for key, value in io.loadmat(data_file(f"mor/{name}.mat")).items()}
    return tg.System(found["A"], found["B"], found.get("C", found["B"].T), found.get("D"), found.get("E"))


def random_system(seed, order=6, outputs=2, inputs=2, *, dt=0.0, unstable=0, feedthrough=False):
    """A system with well-spread poles, of which `unstable` are unstable, in dense coordinates."""
    rng = np.random.default_rng(seed)

    def blocks(count, sign):
        rates = sign * rng.uniform(0.2, 2.0, (count + 1) // 2)
        turns = rng.uniform(0.5, 6.0, count // 2)
        pairs = [[[rate, turn], [-turn, rate]] for rate, turn in zip(rates, turns, strict=False)]
        return pairs + [[[rates[-1]]]] * (count % 2) if count else []

    A = linalg.block_diag(np.zeros((0, 0)), *blocks(order - unstable, -1), *blocks(unstable, 1))
    Q = np.linalg.qr(rng.standard_normal((order, order)))[0] * rng.uniform(0.5, 2.0, order)
    A = Q @ (linalg.expm(0.3 * A) if dt and order else A) @ np.linalg.inv(Q)
    B, C = rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order))
    return tg.System(A, B, C, feedthrough * rng.standard_normal((outputs, inputs)), dt=dt)


def solved_response(system, points):
    """The transfer matrix by one plain solve per point."""
    A, E = (M.toarray() if sparse.issparse(M) else M for M in (system.A, system.E))
    E = np.eye(system.order) if E is None else E
    return np.array([system.C @ np.linalg.solve(s * E - A, system.B) + system.D for s in points])


def relative_gap(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def install_example_plugin(folder):
    """Install the example third-party package into `folder`, and return the path to import it from."""
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder / "site"]
    package = ROOT / "examples" / "modal_truncation"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, package], check=True, capture_output=True
    )
    return folder / "site"
