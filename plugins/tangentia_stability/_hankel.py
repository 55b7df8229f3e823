"""Glover's antistable approximants of a stable system."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, balance_states, balancing_projection, gramian_factor

# Hankel values this close count as one repeated value. Kept apart, they would give a pole near infinity.
_REPEATED = 1e-8


@dataclass(frozen=True)
class BalancedSystem:
    """A stable, strictly proper, continuous system whose Gramians are both diag(values)."""

    A: Array
    B: Array
    C: Array
    values: Array

    @classmethod
    def of(cls, system: tg.System) -> BalancedSystem:
        A, B, C = balance_states(system.A, system.B, system.C)
        V, W, values = balancing_projection(gramian_factor(A, B), gramian_factor(A.T, C.T))
        return cls(W.T @ A @ V, W.T @ B, C @ V, values)

    def zero(self) -> tg.System:
        """The zero system of this shape."""
        return tg.System.static(np.zeros((len(self.C), self.B.shape[1])))

    def antistable_within(self, ratio: float) -> tg.System:
        """An antistable system at an L∞ distance of at most `ratio` · σ₁, where `ratio` is 1 or more."""
        if not len(self.values):
            return self.zero()
        # Working at σ₁ = 1 keeps squares of tiny or huge values in range.
        size = self.values[0]
        values, B, C = self.values / size, self.B / np.sqrt(size), self.C / np.sqrt(size)
        largest = values >= ratio * (1 - _REPEATED) if ratio == 1 else np.zeros(len(values), bool)
        U = -np.linalg.pinv(C[:, largest].T, rtol=1e-7) @ B[largest]
        A, B, C, values = self.A[np.ix_(~largest, ~largest)], B[~largest], C[:, ~largest], values[~largest]
        gaps = (values**2 - ratio**2)[:, None]
        return tg.System(
            (ratio**2 * A.T + values[:, None] * A * values - C.T @ U @ B.T) / gaps,
            (values[:, None] * B + C.T @ U) / gaps * np.sqrt(size),
            (C * values + U @ B.T) * np.sqrt(size),
            -size * U,
        )
