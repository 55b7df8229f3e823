"""Small seeded systems, and the assertions that the checks share."""

import numpy as np
from scipy import linalg

from tangentia.systems import System
from tangentia.systems._results import Result


def example(
    order: int, outputs: int, inputs: int, dt: float, *, unstable: int = 0, feedthrough: bool = False
) -> System:
    """Ever weaker and faster modes, of which the first `unstable` pairs grow. `order` is even."""
    rng = np.random.default_rng(order + outputs)
    rates = np.geomspace(1.0, 8.0, order // 2)
    decays = np.where(np.arange(order // 2) < unstable, 0.3, -0.3) * rates
    A = linalg.block_diag(
        *([[decay, rate], [-rate, decay]] for decay, rate in zip(decays, rates, strict=True))
    )
    Q = np.linalg.qr(rng.standard_normal((order, order)))[0]
    B = rng.standard_normal((order, inputs)) / np.repeat(rates, 2)[:, None]
    D = feedthrough * rng.standard_normal((outputs, inputs))
    A = linalg.expm(A * dt) if dt else A
    return System(Q @ A @ Q.T, Q @ B, rng.standard_normal((outputs, order)) @ Q.T, D, dt=dt)


def require(condition: object, failure: str) -> None:
    """Not `assert`, so that the checks also run under `python -O`."""
    if not condition:
        raise AssertionError(failure)


def stated_error(result: Result) -> float:
    """The error as the method stated it, before the verb could correct it."""
    return result.report.error if result.report.claimed is None else result.report.claimed


def require_honest(result: Result, measured: float, tolerance: float = 0.02) -> None:
    reported = stated_error(result)
    slack = (0.5 if result.report.estimated else tolerance) * measured + 1e-9
    require(
        abs(reported - measured) <= slack, f"it reports an error of {reported:.4g}, but it is {measured:.4g}"
    )


def require_same(first: Result, second: Result) -> None:
    pairs = ((getattr(first.system, name), getattr(second.system, name)) for name in "ABCD")
    require(
        all(np.array_equal(*pair) for pair in pairs), "two runs on the same input give different matrices"
    )
