"""The error of a controller by what it does to the loop u = K y.

With S = (I − G K)⁻¹ and Δ = K̂ − K, the closed loop changes by (I − S G Δ)⁻¹ S G Δ S. To first order that is
Δ weighted by S G and S, and the loop stays stable if the peak gain of S G Δ is below 1.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import AccuracyWarning, InputError
from tangentia.numerics import Array
from tangentia.simulation import Loop
from tangentia_h2._criteria._criterion import Criterion, GridError
from tangentia_h2._model._candidate import Candidate
from tangentia_h2._model._norm import Norm
from tangentia_h2._model._reduction import Reduction

# A loop with delays is sampled this roughly, and one pair of poles stands for this many of its samples.
_ROUGHLY, _SAMPLES_PER_PAIR = 0.03, 4
# One step may turn the return difference by this many radians, so that it cannot encircle the origin unseen.
_MOST_TURN = 1.0


@dataclass(frozen=True, eq=False)
class _LoopError(GridError):
    """`left` is S G and `right` is the identity, each with the change to the target's channels."""

    sensitivity: Array

    def at(self, values: Array) -> tuple[Array, Array, Array]:
        change = self._change(values)
        closure = np.linalg.inv(np.eye(change.shape[1]) - change)
        after = closure @ self.sensitivity
        return change @ after, closure @ self.left, self.right @ after

    def allows(self, before: Array, after: Array) -> bool:
        old, new = (
            np.linalg.det(np.eye(self.left.shape[1]) - self._change(each)) for each in (before, after)
        )
        return bool((np.abs(np.angle(new * old.conj())) < _MOST_TURN).all())

    def _change(self, values: Array) -> Array:
        return self.left @ (values - self.wanted) @ self.right


class _FirstOrder(Criterion):
    """The peak of S G Δ S or, with the weight on one `side` only, of S G Δ or Δ S G."""

    is_shaped = True

    def __init__(self, problem: Reduction, plant: Any, *, side: str = "both") -> None:
        super().__init__(problem, Norm(), peak=True)
        self._plant, self.side = plant, side
        self._controller = problem.stable + problem.kept
        # Closed loops have no pole on the axis, where the plant and the controller may.
        self._disturbance = plant.feedback(self._controller, sign=1)
        self._closed = self._loop_of(self._controller)

    def _loop_of(self, law: tg.System) -> Any:
        return (self._plant * law).feedback(np.eye(self._plant.shape[0]), sign=1)

    @cached_property
    def weight_poles(self) -> Array:
        if isinstance(self._closed, tg.System):
            return self.poles_of([self._closed.pruned()])
        omega = tg.sample(self._closed, tolerance=_ROUGHLY).omega[::_SAMPLES_PER_PAIR]
        poles = 1j * omega - np.gradient(omega)
        return np.append(poles, poles.conj())

    def _parts(self, nu: Array) -> tuple[Array, Array, Array]:
        omega, (left, right) = self.frequencies(nu), self.problem.from_target
        sensitivity = np.eye(self._plant.shape[0]) + self._closed.response(omega)
        return (
            self._disturbance.response(omega) @ left,
            np.broadcast_to(right, (len(nu), *right.shape)),
            sensitivity,
        )

    def sides(self, nu: Array) -> tuple[Array, Array]:
        left, right, sensitivity = self._parts(nu)
        if self.side != "input":
            return left, right @ sensitivity if self.side == "both" else right
        plain = self.problem.from_target[0]
        return np.broadcast_to(plain, (len(nu), *plain.shape)), right @ self._disturbance.response(
            self.frequencies(nu)
        )


class InLoop(_FirstOrder):
    """The peak change of the closed loop, which is infinite if that is unstable."""

    def term(self, nu: Array, widths: Array | None = None) -> GridError:
        (left, right, sensitivity), through = self._parts(nu), self.through(nu)
        wanted = self.target.evaluate(1j * nu)
        return _LoopError(nu, wanted, left / through[:, None, None], right, through, sensitivity)

    def admits(self, candidate: Candidate) -> bool:
        if not super().admits(candidate):
            return False
        try:
            closed = self._with(candidate)
            if isinstance(closed, tg.System):
                return closed.pruned().is_stable()
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                return Loop(closed).is_stable()
        except InputError:  # its D has made the loop singular, or neutral
            return False

    def resonances(self, candidate: Candidate) -> Array:
        own, closed = super().resonances(candidate), self._with(candidate)
        return np.append(own, self.poles_of([closed.pruned()])) if isinstance(closed, tg.System) else own

    def substitutes(self) -> dict[str, Criterion]:
        return {
            side: _FirstOrder(self.problem, self._plant, side=side) for side in ("output", "input", "both")
        }

    def _with(self, candidate: Candidate) -> Any:
        return self._loop_of(self.problem.part(candidate) + self.problem.kept)
