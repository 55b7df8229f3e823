"""Limits on a sampled controller's own outputs, with anti-windup by back-calculation."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from tangentia._base._checks import Checked, Positive
from tangentia.errors import InputError
from tangentia.numerics import HALF_PRECISION, TINY, Array, s_plane
from tangentia.systems import System


@dataclass(frozen=True, kw_only=True)
class CommandLimits(Checked):
    """The limits that a discrete controller puts on its commands, in `Loop.simulate` and in C alike.

    With v = C x + D u, the command y is v held to the rate and then to the range, and the next state is
    A x + B u + L (y − v). L acts on the poles that wind up, and leaves filters and notches alone: those that
    are not stable, or are less than a quarter as fast as 1/`tracking_time`.

    Attributes:
        output: The range: a number for ± that, (low, high), or a list of such pairs, one for each command.
        rate: The largest change in a second: a number, or a list with one for each command.
        tracking_time: The time constant in seconds with which an integrator follows a limited command. By
            default that of the controller's slowest zero, which for a PI controller is its integral time.

    Raises:
        InputError: A range is empty, or a rate is not positive.
    """

    output: Any = math.inf
    rate: Any = math.inf
    tracking_time: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._columns()

    def bounds(self, controller: System) -> Array:
        """Three rows, with an entry for each command: the lowest value, the highest, and the largest step.

        Raises:
            InputError: The limits are for another number of commands, or the controller has no period.
        """
        (low, high, rate), count = self._columns(), controller.shape[0]
        if {len(low), len(rate)} - {1, count}:
            raise InputError(f"The controller has {count} outputs. Give one limit for all, or one for each.")
        needs_period = np.isfinite(rate).any() or self.tracking_time
        if not controller.dt or (controller.dt is True and needs_period):
            raise InputError(f"Limits need a sampling period, which {controller!r} lacks. Use tg.discretise.")
        return np.array([np.broadcast_to(each, count) for each in (low, high, rate * controller.dt)])

    def anti_windup(self, controller: System) -> Array:
        """The gain L (state, command). It mirrors each pole that winds up in a smaller circle."""
        A, C = controller.A, controller.C
        decay = controller.dt / self.tracking_time if self.tracking_time else _slowest_zero(controller)
        decay = min(decay, math.pi)  # a pole that is faster than this is gone within a step anyway

        def winds_up(real: float, imaginary: float) -> bool:
            pole = np.array([complex(real, imaginary)])
            return bool(abs(pole[0]) > 1 - HALF_PRECISION or abs(s_plane(pole, 1.0)[0]) < decay / 4)

        T, Z, count = linalg.schur(A, sort=winds_up) if len(A) else (A, A, 0)
        if not count:
            return np.zeros(C.T.shape)
        radius = math.exp(-decay / 2)
        inverse = np.linalg.inv(T[:count, :count] / radius)
        seen = C @ Z[:, :count] @ inverse
        gramian = linalg.solve_discrete_lyapunov(inverse.T, seen.T @ seen)
        # This is the Kalman gain of an unstable system without process noise, in its information form.
        sizes = np.sqrt(np.abs(gramian.diagonal()))[:, None] + TINY**0.5
        return radius * Z[:, :count] @ (np.linalg.lstsq(gramian / sizes / sizes.T, seen.T / sizes)[0] / sizes)

    def _columns(self) -> tuple[Array, Array, Array]:
        try:
            output, rate = np.asarray(self.output, float), np.asarray(self.rate, float).ravel()
            low, high = np.atleast_2d(output if output.ndim else [-output, output]).T
        except (TypeError, ValueError):
            low = high = rate = np.zeros(1)
        if low.ndim != 1 or not ((low < high).all() and (rate > 0).all()):
            raise InputError(
                f"The output limits are {self.output!r} and the rate limits {self.rate!r}. Give a positive "
                "number, (low, high) or a list of such pairs; and a positive rate, or a list of them."
            )
        return low, high, rate


def _slowest_zero(controller: System) -> float:
    """In radians a sample, over all channels. A washout's zero at z = 1 does not count.

    One beside an integrator does: it is that of a very weak integral action, which could never unwind.
    """
    slowest = math.inf
    for row, column in product(*map(range, controller.shape)):
        own = controller[row, column].minimal()
        pencil = np.block([[own.A, own.B], [own.C, own.D]])
        zeros = linalg.eigvals(pencil, np.diag([1.0] * own.order + [0.0]))
        rates = np.abs(s_plane(zeros[np.isfinite(zeros)], 1.0))
        counted = rates[rates > HALF_PRECISION] if own.is_stable() else np.maximum(rates, HALF_PRECISION)
        slowest = counted.min(initial=slowest)
    return slowest
