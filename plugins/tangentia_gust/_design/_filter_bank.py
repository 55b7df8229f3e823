"""The form of a designed law: no spare parameters, so that a descent takes long steps."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.numerics import Array
from tangentia.synthesis import Structure


@dataclass(frozen=True, kw_only=True)
class FilterBank(Structure):
    """The commands are mixes of the states of `idle`. A sampled law may also pass the measurements through.

    The loads are nearly linear in the mix. With `poles`, the first row of A is tuned too: the first
    measurement enters only there, so that row can place the poles anywhere.
    """

    idle: tg.System
    poles: bool

    def entries(self, pattern: Array, order: int, dt: float) -> tuple[Array, Array, Array]:
        fixed = np.block([[self.idle.A, self.idle.B], [self.idle.C, self.idle.D]])
        free = np.zeros(fixed.shape, bool)
        free[order:, :order], free[order:, order:] = True, bool(dt)
        free[0, :order] = free[:order, order + 1 :] = self.poles
        return fixed, free, np.full(order, self.poles)


def idle_law(rates: Array, gains: Array, n_controls: int, dt: float) -> tg.System:
    """A law whose commands are zero: orthonormal filters with poles at −`rates`.

    `gains` holds the size of each measurement per unit of command.
    """
    poles = np.exp(-rates * dt) if dt else -rates
    # Each filter is a lag behind the all-passes of those before it.
    sizes = np.sqrt(1 - poles**2 if dt else 2 * rates)
    A, B, passed = np.diag(poles), np.zeros(len(poles)), np.eye(len(poles) + 1)[-1]
    for index, (pole, size) in enumerate(zip(poles, sizes, strict=True)):
        A[index], B[index] = A[index] + size * passed[:-1], size * passed[-1]
        passed = -pole * passed if dt else passed
        passed[index] += size if dt else -size
    Q, R = linalg.qr(B[:, None])
    return tg.System(
        Q.T @ A @ Q, R / np.where(gains > 0, gains, 1.0), np.zeros((n_controls, len(poles))), dt=dt
    )
