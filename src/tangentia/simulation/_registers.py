"""Discrete systems with their long shift registers taken out, so that a delay is cheap at any length."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tangentia.numerics import Array
from tangentia.numerics._response import solve_each
from tangentia.simulation._lifting import Recurrence
from tangentia.simulation._retarded import Retarded
from tangentia.systems import FrequencyDataSource, System
from tangentia.systems._source import as_points, finite_response

# Up to this many states, the eigenvalues of a register take no longer than following its phase.
_LONGEST_KEPT = 100


class Shortened(FrequencyDataSource):
    """A discrete system in which one state stands for each long shift register.

    Attributes:
        recurrence: The system as if each of those registers were one period long.
        late: For each state, the further periods by which it gets its next value.
    """

    def __init__(self, whole: Recurrence, dt: float) -> None:
        A, B, C, D = whole
        sources, late, is_kept = np.arange(len(A)), np.zeros(len(A), int), np.ones(len(A), bool)
        for *earlier, last in _long_registers(whole):
            sources[last], late[last], is_kept[earlier] = earlier[0], len(earlier), False
        rows, kept = sources[is_kept], np.flatnonzero(is_kept)
        self.recurrence, self.late = Recurrence(A[np.ix_(rows, kept)], B[rows], C[:, kept], D), late[kept]
        super().__init__(D.shape, dt=dt)

    def evaluate(self, points: ArrayLike) -> Array:
        points, (p, m) = as_points(points), self.shape
        G = self.core.evaluate(points)
        G[:, :, m:] *= np.exp(-np.log(points)[:, None] * self.late[self.late > 0])[:, None, :]
        lagged = solve_each(np.eye(G.shape[1] - p) - G[:, p:, m:], G[:, p:, :m])
        return finite_response(G[:, :p, :m] + G[:, :p, m:] @ lagged, points)

    @cached_property
    def core(self) -> System:
        """Cut open at the registers: its last outputs enter them, and its last inputs leave them."""
        (A, B, C, D), is_late = self.recurrence, self.late > 0
        return System(
            A * ~is_late[:, None],
            np.hstack([B * ~is_late[:, None], np.eye(len(A))[:, is_late]]),
            np.vstack([C, A[is_late]]),
            np.pad(np.vstack([D, B[is_late]]), ((0, 0), (0, is_late.sum()))),
            dt=self.dt,
        )


def retarded_recurrence(A: Array, late: Array, dt: float) -> Retarded:
    """x⁺ = A x, where each state gets its next value `late` periods late."""
    is_late = late > 0
    into = np.eye(len(A))[:, is_late]
    drives = {float(periods * dt): into * (late[is_late] == periods) for periods in np.unique(late[is_late])}
    return Retarded(A * ~is_late[:, None], A[:0], A[is_late], drives, {}, 0)


def _long_registers(recurrence: Recurrence) -> list[list[int]]:
    """The chains of states in which each but the last does nothing but hand its value on to the next."""
    A, B, C, _ = recurrence
    if len(A) <= _LONGEST_KEPT:
        return []
    rows, columns = np.divmod(np.flatnonzero(A), len(A))
    has_one_source = (np.bincount(rows, minlength=len(A)) == 1) & ~B.any(axis=1)
    has_one_reader = (np.bincount(columns, minlength=len(A)) == 1) & ~C.any(axis=0)
    is_link = has_one_source[rows] & has_one_reader[columns] & (A[rows, columns] == 1)
    following = dict(zip(columns[is_link].tolist(), rows[is_link].tolist(), strict=True))
    chains = [[first] for first in sorted(following.keys() - following.values())]
    for chain in chains:
        while chain[-1] in following:  # each link is used once
            chain.append(following.pop(chain[-1]))
    return [chain for chain in chains if len(chain) > _LONGEST_KEPT]
