"""State-space forms of transfer matrices given by polynomial coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from tangentia.errors import InputError
from tangentia.numerics import Array, balance_states
from tangentia.numerics._scaling import power_of_two
from tangentia.numerics._structure import minimal_part
from tangentia.systems import System
from tangentia.systems._arrays import numbers

# Entries that share poles are merged where the copies are redundant to this relative size.
_REDUNDANT = 1e-11


def from_polynomials(
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]], dt: float
) -> System:
    """The system whose entry (i, j) is numerators[i][j] / denominators[i][j], highest power first."""
    try:
        ((p, m),) = {(len(matrix), len(row)) for matrix in (numerators, denominators) for row in matrix}
        if any(
            np.ndim(entry) != 1 for matrix in (numerators, denominators) for row in matrix for entry in row
        ):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            "The numerator and denominator do not match. Give two lists of coefficients, or two matrices "
            "[output][input] of such lists."
        ) from None
    blocks, quotients = [], {}
    for i, j in np.ndindex(p, m):
        A, b, c, quotients[i, j] = _companion_form(numerators[i][j], denominators[i][j])
        blocks.append((A, np.outer(b, np.eye(m)[j]), np.outer(np.eye(p)[i], c)))
    As, Bs, Cs = zip(*blocks, strict=True)
    system = System(linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), dt=dt)
    polynomial = np.zeros((max(map(len, quotients.values())), p, m))
    for (i, j), quotient in quotients.items():
        polynomial[: len(quotient), i, j] = quotient[::-1]
    return (_merged(system) if p * m > 1 else system) + System.polynomial(list(polynomial), dt=dt)


def _companion_form(numerator: Any, denominator: Any) -> tuple[Array, Array, Array, Array]:
    top = np.trim_zeros(numbers(numerator, "A numerator").ravel(), "f")
    bottom = np.trim_zeros(numbers(denominator, "A denominator").ravel(), "f")
    if not len(bottom):
        raise InputError("A denominator is zero. Give it at least one nonzero coefficient.")
    n = len(bottom) - 1 if len(top) else 0
    remainder = np.concatenate([np.zeros(max(n + 1 - len(top), 0)), top / bottom[0]])
    monic = bottom[: n + 1] / bottom[0]
    # Long division by hand: np.polydiv drops small leading coefficients, whatever the scale.
    steps = len(remainder) - n
    for k in range(steps):
        remainder[k + 1 : k + n + 1] -= remainder[k] * monic[1:]
    A = np.eye(n, k=-1)
    A[:1] = -monic[1:]
    A, B, C = balance_states(A, np.eye(n, 1), remainder[None, steps:])
    level = power_of_two(np.sqrt(np.linalg.norm(C) / (np.linalg.norm(B) or 1.0)))
    return A, B[:, 0] * level, C[0] / level, remainder[:steps]


def _merged(system: System) -> System:
    """Without the copies of poles that several entries share, if that leaves the response as it is."""
    if not system.order:
        return system
    rate = np.linalg.norm(system.A, 1) or 1.0
    inputs = power_of_two(np.linalg.norm(system.B, axis=0))
    outputs = power_of_two(np.linalg.norm(system.C, axis=1))[:, None]
    A, B, C = minimal_part(system.A / rate, system.B / inputs, system.C / outputs, _REDUNDANT)
    if len(A) == system.order:
        return system
    merged = system.with_matrices(A * rate, B * inputs, C * outputs)
    poles = system.poles()
    probes = poles + (0.0739 + 0.0132j) * np.maximum(np.abs(poles), 1e-3 * rate)
    exact = system.evaluate(probes)
    agrees = np.abs(merged.evaluate(probes) - exact) <= 1e-9 * np.abs(exact).max(axis=(1, 2), keepdims=True)
    return merged if agrees.all() else system
