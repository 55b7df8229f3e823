"""One set of states for all values of the parameters."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from tangentia.errors import InputError
from tangentia.families._basis import Basis
from tangentia.families._family import ModelFamily
from tangentia.families._pymor import parametric_model
from tangentia.numerics import Array
from tangentia.numerics._boundary import Verdict, worst_verdict
from tangentia.systems import System
from tangentia.systems._arrays import numbers, read_only, to_dense
from tangentia.systems._signals import Names, Selection

# Enough points for each parameter that several fall between two zeros of any polynomial that we fit.
_STABILITY_POINTS = 64


class PolynomialFamily(ModelFamily):
    """The family with A = Σ φₖ A[k] over the terms φₖ of a basis, and likewise B, C, D and E.

    It is what the verbs return. It has the same states everywhere, so it can be stored, simulated along a
    path of the parameters, and written as C.

    Attributes:
        basis: The terms.
        A: The coefficients of the state matrix, as an array (term, row, column). B, C and D are alike.
        E: Those of the descriptor matrix, or None for the identity.

    Raises:
        InputError: The coefficients do not fit the basis, or each other.
    """

    def __init__(
        self,
        basis: Basis,
        A: Any,
        B: Any,
        C: Any,
        D: Any,
        E: Any = None,
        *,
        dt: float = 0.0,
        inputs: Names = None,
        outputs: Names = None,
    ) -> None:
        self.basis = basis
        self.A, self.B, self.C, self.D = (
            self._stack(*each) for each in zip((A, B, C, D), "ABCD", strict=True)
        )
        self.E = None if E is None else self._stack(E, "E")
        self._constant = System(*self._sum(np.eye(len(basis))[0]), dt=dt, inputs=inputs, outputs=outputs)
        super().__init__(self._system_at, basis.ranges)

    @property
    def order(self) -> int:
        """The number of states."""
        return self._constant.order

    def stability(self) -> Verdict:
        """The worst verdict at 64 points for each parameter and at the corners. That is no proof."""
        return self._verdict

    def is_stable(self) -> bool:
        """Whether `stability` is "stable"."""
        return self._verdict == "stable"

    def renamed(self, *, inputs: Names = None, outputs: Names = None) -> PolynomialFamily:
        """The same family with other signal names."""
        like = self._constant.renamed(inputs=inputs, outputs=outputs)
        return (
            self
            if (like.inputs, like.outputs) == (self.inputs, self.outputs)
            else self._like(like, self.B, self.C, self.D)
        )

    def select(self, outputs: Selection = None, inputs: Selection = None) -> PolynomialFamily:
        rows, columns = self._constant.output_positions(outputs), self._constant.input_positions(inputs)
        like = self._constant.select(outputs, inputs)
        return self._like(like, self.B[:, :, columns], self.C[:, rows], self.D[:, rows][:, :, columns])

    def to_pymor(self) -> Any:
        """A parametric `LTIModel`, with a parameter of one entry for each that varies."""
        return parametric_model(self.basis, {name: getattr(self, name) for name in "ABCDE"}, self.dt)

    def _stack(self, given: Any, name: str) -> Array:
        stack = numbers(given, name)
        if stack.ndim != 3 or len(stack) != len(self.basis):
            raise InputError(
                f"{name} has shape {stack.shape}. Give a matrix for each of {len(self.basis)} terms."
            )
        return read_only(stack)

    def _like(self, like: System, B: Array, C: Array, D: Array) -> PolynomialFamily:
        return PolynomialFamily(
            self.basis, self.A, B, C, D, self.E, dt=like.dt, inputs=like.inputs, outputs=like.outputs
        )

    def _sum(self, terms: Array) -> list[Array | None]:
        stacks = self.A, self.B, self.C, self.D, self.E
        return [None if stack is None else np.tensordot(terms, stack, 1) for stack in stacks]

    def _system_at(self, /, **values: float) -> System:
        return self._constant.with_matrices(*self._sum(self.basis.terms([values])[0]))

    @cached_property
    def _verdict(self) -> Verdict:
        return worst_verdict(self.at(**each).stability() for each in self.cover(_STABILITY_POINTS))

    def __repr__(self) -> str:
        return self._describe(f"{self.order} states, {self.basis!r}, ")


def without_E(member: Any) -> System:
    """A member as ẋ = A x + B u in its own states, which `System.standard` may change.

    Raises:
        InputError: It has delays, no matrices or algebraic states.
    """
    if not isinstance(member, System):
        raise InputError(
            f"A member is {member!r}, which is not rational. First call tg.realise on the family."
        )
    A, B = to_dense(member.A), member.B
    if member.E is not None:
        if len(member.poles()) < member.order:
            raise InputError(
                "The members have algebraic states. Remove them: family.map(tg.System.standard)."
            )
        A, B = (np.linalg.solve(to_dense(member.E), each) for each in (A, B))
    return member.with_matrices(A, B, member.C, member.D)
