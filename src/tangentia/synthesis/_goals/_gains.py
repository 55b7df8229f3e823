"""Goals on the peak of a closed-loop gain."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from tangentia._base._checks import Band, check_band, check_choice, check_positive
from tangentia.errors import InputError
from tangentia.numerics import Array, axis_points, peak_gain
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._closed_loop._gain_peaks import s_plane
from tangentia.synthesis._goals._goal import Goal
from tangentia.synthesis._weights import as_weight, check_time_base
from tangentia.systems import System
from tangentia.systems._signals import Selection

# Lower singular values within this share of the top may overtake it, so they are pieces too.
_RIVAL_SHARE = 0.7


@dataclass(frozen=True, kw_only=True)
class _PeakGoal(Goal):
    limit: float = 1.0
    band: Band | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self.limit, "limit")
        if self.band is not None:
            object.__setattr__(self, "band", check_band(self.band))

    @abstractmethod
    def _channels(self, loop: Loop) -> tuple[Array, Array, System | None]:
        """The rows and columns of the loop, and the weight on the rows."""

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        rows, columns, weight = self._channels(loop)
        points = axis_points(self._peaks(loop, rows, columns, weight), loop.dt)
        T = loop._transfer(points, rows, columns)
        left, right = loop._factors(points, rows, columns)
        if weight is not None:
            W = weight.evaluate(points)
            T, left = _weighted(W, T), _weighted(W, left)
        U, sigma, Vh = np.linalg.svd(T, full_matrices=False)
        kept = sigma >= _RIVAL_SHARE * sigma.max()
        kept[:, 0] = True
        before = (U.conj().transpose(0, 2, 1) @ left)[kept]
        after = (Vh.conj() @ right.transpose(0, 2, 1))[kept]
        return sigma[kept] / self.limit, (before[:, :, None] * after[:, None, :]).real / self.limit

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        rows, columns, weight = self._channels(loop)
        system = loop._system(rows, columns)
        if system is None:
            omega = self._peaks(loop, rows, columns, weight)
            gains = _gains(loop, rows, columns, weight, omega)
            return float(gains.max()) / self.limit, float(omega[gains.argmax()])
        if weight is not None:
            system = as_weight(weight, len(rows)) * system
        band = self.band and check_band(self.band, loop.dt)
        gain, frequency = peak_gain(system.A, system.B, system.C, system.D, system.dt, band)
        return gain / self.limit, frequency

    def _peaks(self, loop: Loop, rows: Array, columns: Array, weight: System | None) -> Array:
        gains = partial(_gains, loop, rows, columns, weight)
        weight_poles = np.zeros(0) if weight is None else weight.poles()
        return loop._peaks(gains, check_band(self.band, loop.dt), weight_poles)

    def _in_band(self) -> str:
        return f", {self.band[0]:g} to {self.band[1]:g} rad/s" if self.band else ""


def _weighted(W: Array, T: Array) -> Array:
    return W * T if W.shape[1:] == (1, 1) else W @ T


def _gains(loop: Loop, rows: Array, columns: Array, weight: System | None, omega: Array) -> Array:
    points = axis_points(omega, loop.dt)
    T = loop._transfer(points, rows, columns)
    if weight is not None:
        T = _weighted(weight.evaluate(points), T)
    if T.shape[1] > T.shape[2]:
        T = T.transpose(0, 2, 1)
    if T.shape[1] <= 2:
        energies = (T.real**2 + T.imag**2).sum(axis=2)
        if T.shape[1] == 1:
            return np.sqrt(energies[:, 0])
        mean, overlap = energies.sum(axis=1) / 2, np.abs((T[:, 0] * T[:, 1].conj()).sum(axis=1))
        return np.sqrt(mean + np.hypot(energies[:, 0] - mean, overlap))
    # The largest eigenvalue of the small Gram matrix costs a third of an SVD, and loses no digits.
    return np.sqrt(np.linalg.eigvalsh(T @ T.conj().transpose(0, 2, 1))[:, -1])


@dataclass(frozen=True, kw_only=True)
class Gain(_PeakGoal):
    """The peak over frequency of the largest singular value of weight · T, over `limit`.

    With no arguments it is the H∞ norm of the closed loop.

    Attributes:
        outputs: The outputs of T, by name or position. None is all but the measurements. The name of a
            control gives that command.
        inputs: The inputs of T. None is all but the controls. A control gives a disturbance that adds to
            it, and the name of a measurement gives noise on it.
        weight: A factor on the outputs: a number or a one-channel system for all of them, a list with
            one for each, a matrix or a system.
        band: (low, high) in rad/s. None is every frequency.
        limit: The gain at which the goal is just met.
    """

    outputs: Selection = None
    inputs: Selection = None
    weight: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("outputs", "inputs"):
            chosen = getattr(self, side)
            if isinstance(chosen, Iterable) and not isinstance(chosen, str):
                object.__setattr__(self, side, tuple(chosen))
        if self._weight is not None:
            _check_finite_on(self._weight, self.band or (0.0, math.inf))

    @cached_property
    def _weight(self) -> System | None:
        return None if self.weight is None else as_weight(self.weight)

    def _channels(self, loop: Loop) -> tuple[Array, Array, System | None]:
        rows, columns = loop._channels(self.outputs, self.inputs)
        weight = self._weight
        if weight is not None:
            check_time_base(weight, loop.dt, "weight")
            if weight.shape != (1, 1) and weight.shape[1] != len(rows):
                raise InputError(
                    f"The weight of {self.name or self.describe()!r} has {weight.shape[1]} inputs, but the "
                    f"goal has {len(rows)} outputs. Give one weight for all of them, or one for each."
                )
            if not weight.order and weight.dt != loop.dt:
                weight = System.static(weight.D, dt=loop.dt)
        return rows, columns, weight

    def describe(self) -> str:
        kind = "gain" if self.weight is None else "weighted gain"
        return f"{kind} {_listed(self.inputs, 'w')} → {_listed(self.outputs, 'z')}{self._in_band()}"


def _listed(selection: Selection, default: str) -> str:
    if isinstance(selection, slice):
        return ":".join("" if end is None else str(end) for end in (selection.start, selection.stop))
    if isinstance(selection, tuple):
        return ", ".join(map(str, selection))
    return default if selection is None else str(selection)


def _check_finite_on(weight: System, band: Band) -> None:
    poles, sides = weight.poles(), weight.pole_sides()
    for omega in np.abs(s_plane(poles[sides == 0], weight.dt).imag):
        if band[0] - 1e-7 * band[0] <= omega <= band[1]:
            raise InputError(
                f"The weight is infinite at {omega:g} rad/s. Move that pole slightly into the stable region, "
                "as in 1/(s + 0.001), or give a band that leaves it out."
            )


@dataclass(frozen=True, kw_only=True)
class Sensitivity(_PeakGoal):
    """The peak of the sensitivity function, over `limit`.

    Its inverse is the modulus margin: a peak of 2 ensures 6 dB of gain margin and 29° of phase margin.

    Attributes:
        limit: The peak at which the goal is just met.
        at: Where the loop is broken: "measurements" for (I − G K)⁻¹, "controls" for (I − K G)⁻¹.
        band: (low, high) in rad/s. None is every frequency.
    """

    limit: float = 2.0
    at: str = "measurements"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.at, "at", ("measurements", "controls"))

    def _channels(self, loop: Loop) -> tuple[Array, Array, System | None]:
        ports = loop._ports
        if self.at == "controls":
            return ports.applied, ports.offset, None
        return ports.measured, ports.noise, None

    def describe(self) -> str:
        return f"sensitivity at the {self.at}{self._in_band()}"
