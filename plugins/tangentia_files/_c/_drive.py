"""What a real drive adds to a linear controller: limits with anti-windup, and a bumpless start."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.numerics import HALF_PRECISION, Array
from tangentia.simulation import CommandLimits

# The test inputs would drive the outputs this many times past their limits, so that both states are tested.
_OVERDRIVE = 3.0


class Clamps(NamedTuple):
    """The rows of `CommandLimits.bounds`, and the anti-windup gain for one set of states."""

    low: Array
    high: Array
    step: Array
    L: Array

    @classmethod
    def of(cls, limits: CommandLimits, system: tg.System, dtype: type = float) -> "Clamps":
        """In `dtype`, where no limit is rounded outwards, and one that is absent is a huge number."""
        exact = limits.bounds(system).clip(*np.array([-1, 1]) * float(np.finfo(dtype).max) / 4)
        bounds: Array = exact.astype(dtype)
        inwards: Array = np.array([[np.inf], [-np.inf], [-np.inf]], dtype)
        bounds = np.where((bounds - exact) * np.sign(inwards) < 0, np.nextafter(bounds, inwards), bounds)
        return cls(bounds[0], bounds[1], bounds[2], limits.anti_windup(system).astype(dtype))

    def limited(self, wanted: Array, last: Array) -> Array:
        return wanted.clip(last - self.step, last + self.step).clip(self.low, self.high)

    def check_on(self, members: list[tg.System]) -> None:
        """The gain of a schedule is that of its centre, and must serve all its members."""
        for each in members:
            if np.abs(np.linalg.eigvals(each.A - self.L @ each.C)).max(initial=0.0) > 1 + HALF_PRECISION:
                raise NumericalError(
                    "One anti-windup gain does not suit the whole schedule: at a limit, some member would be "
                    "unstable. Give a longer tracking_time, or narrow the ranges."
                )


def overdriving(limits: CommandLimits, system: tg.System, outputs: Array) -> float:
    """The power of two by which inputs that give these linear `outputs` run into the limits."""
    low, high, step = limits.bounds(system)
    ranges, steps = (
        np.abs(outputs).max(axis=0) * 2 / (high - low),
        np.abs(np.diff(outputs, axis=0)).max(axis=0) / step,
    )
    used = np.where(ranges > 0, ranges, steps)
    return 2.0 ** np.ceil(np.log2(_OVERDRIVE / used[used > 0].min())) if used.any() else 1.0


def start_gains(system: tg.System) -> tuple[Array, Array]:
    """The matrices on u and on y of the state from which the input u gives the output y, most nearly at rest.

    The state's second difference is least, so filters are settled, and an integrator carries the output.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    sizes = np.linalg.norm(C, axis=1, keepdims=True)
    if not sizes.all() or np.linalg.matrix_rank(C / sizes) < len(C):
        raise InputError(
            f"The {len(A)} states of this controller cannot set its {len(C)} outputs, so it has no bumpless "
            "start. Leave bumpless out."
        )
    change, free = A - np.eye(len(A)), linalg.null_space(C / sizes)
    # Of the states that have none, as in a double integrator, the first difference picks the one at rest.
    weight = np.vstack([change, HALF_PRECISION * np.eye(len(A))])
    states = np.linalg.pinv(C / sizes) @ (np.hstack([-D, np.eye(len(C))]) / sizes)
    moves = change @ states + np.hstack([B, np.zeros(C.T.shape)])
    states -= free @ np.linalg.lstsq(weight @ change @ free, weight @ moves)[0]
    return states[:, : B.shape[1]], states[:, B.shape[1] :]
