"""State-space and descriptor systems."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tangentia._base._checks import check_positive
from tangentia._base._limits import MOST_DENSE_STATES, MOST_STATES_DENSE_BY_CHOICE, MOST_STATES_FOR_POLES
from tangentia._base._tables import number_of
from tangentia.errors import AccuracyWarning, InputError
from tangentia.numerics import MODAL_CONDITION
from tangentia.numerics._boundary import Spectrum, Verdict, classified_poles
from tangentia.numerics._checked_split import Miss, checked_split
from tangentia.numerics._descriptor import Split, realise_polynomial, split_descriptor
from tangentia.numerics._minimal import CANCELLED, minimal_realisation
from tangentia.numerics._modal import Diagonalisation, ModalForm
from tangentia.numerics._spectrum import Triple, exact_realisation, split_spectrum
from tangentia.numerics._structure import connected_states
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._types import Array, Matrix
from tangentia.systems._arrays import dense_matrix, numbers, read_only, shaped_matrix, square_matrix, to_dense
from tangentia.systems._evaluation import Evaluator
from tangentia.systems._export import system_to_control, system_to_pymor, system_to_scipy
from tangentia.systems._signals import Names
from tangentia.systems._source import FrequencyDataSource, StaticGain, as_points, finite_response

if TYPE_CHECKING:
    from control import StateSpace
    from pymor.models.iosys import LTIModel
    from scipy import signal

# Below this order a response comes from direct solves, and has no use for eigenvectors.
_FEWEST_SHARED = 9
# A form without E that is off by more than this fraction of the gain is warned of.
_OFF_WITHOUT_E = 1e-4


class System(FrequencyDataSource):
    """The system E x' = A x + B u, y = C x + D u, where x' is the derivative or the next sample.

    The matrices are copied. A and E stay sparse if A is given so; B, C and D are dense. E may be singular.
    Whatever needs the poles works on dense matrices, and raises an `InputError` for a sparse system that is
    too large for that. Responses and `reduce` have no such limit.

    `order` counts every state, algebraic ones too, and `poles()` gives only the finite poles.

    Attributes:
        A: The state matrix.
        B: The input matrix.
        C: The output matrix.
        D: The feedthrough, zero if none was given.
        E: The descriptor matrix, or None for the identity.

    Raises:
        InputError: A matrix is not real and finite, or its shape does not match the others.

    Examples:
        >>> tg.System([[0, 1], [-25, -0.5]], [0, 1], [25, 0], inputs="flap", outputs="load")
        <System: 2 states, 1×1 (outputs×inputs), continuous>
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        *,
        dt: float = 0.0,
        inputs: Names = None,
        outputs: Names = None,
    ) -> None:
        self.A = square_matrix(A, "A", as_sparse=sparse.issparse(A) and A.shape[0] > 0)
        n = self.order
        if n == 0 and D is not None and not np.size(B) and not np.size(C):
            D = np.atleast_2d(dense_matrix(D, "D"))
            B, C = np.zeros((0, D.shape[1])), np.zeros((len(D), 0))
        self.B = shaped_matrix(B, "B", n, None, f"the {n} states of A")
        self.C = shaped_matrix(C, "C", None, n, f"the {n} states of A")
        shape = len(self.C), self.B.shape[1]
        self.D = shaped_matrix(0 if D is None else D, "D", *shape, "the rows of C and the columns of B")
        self.E = None if E is None else self._descriptor_matrix(E)
        super().__init__(shape, dt=dt, inputs=inputs, outputs=outputs)

    def _descriptor_matrix(self, given: Any) -> Matrix | None:
        E = square_matrix(given, "E", as_sparse=self.is_sparse)
        if E.shape != self.A.shape:
            raise InputError(f"E has shape {E.shape}, which does not match A. Give shape {self.A.shape}.")
        is_identity = (E != 0).sum() == self.order and (E.diagonal() == 1).all()
        return None if is_identity else E

    @classmethod
    def static(cls, gain: Any, *, dt: float = 0.0, inputs: Names = None, outputs: Names = None) -> System:
        """The system y = gain · u, with no states."""
        return cls([], [], [], gain, dt=dt, inputs=inputs, outputs=outputs)

    @classmethod
    def polynomial(
        cls, coefficients: Sequence[Any], *, dt: float = 0.0, inputs: Names = None, outputs: Names = None
    ) -> System:
        """The system Σ coefficients[k] · sᵏ, in descriptor form.

        Raises:
            InputError: The coefficients differ in shape.
        """
        D, *higher = (np.atleast_2d(dense_matrix(P, "A coefficient")) for P in coefficients)
        if any(P.shape != D.shape for P in higher):
            raise InputError(f"The coefficients differ in shape. Give each the shape {D.shape} of the first.")
        if not any(P.any() for P in higher):
            return cls.static(D, dt=dt, inputs=inputs, outputs=outputs)
        A, B, C, E = realise_polynomial(higher)
        return cls(A, B, C, D, E, dt=dt, inputs=inputs, outputs=outputs)

    def with_matrices(self, A: Any, B: Any, C: Any, D: Any = None, E: Any = None) -> System:
        """A system of other matrices, with this one's period and signal names."""
        return System(A, B, C, D, E, dt=self.dt, inputs=self.inputs, outputs=self.outputs)

    @property
    def order(self) -> int:
        """The number of states, algebraic ones included."""
        return int(self.A.shape[0])

    @property
    def is_sparse(self) -> bool:
        """Whether A and E are sparse."""
        return bool(sparse.issparse(self.A))

    def evaluate(self, points: ArrayLike) -> Array:
        """The transfer matrix at complex points s (or z), as an array (point, output, input).

        Raises:
            InputError: A point is a pole.
        """
        points = as_points(points)
        return finite_response(self._evaluator(points), points)

    def poles(self) -> Array:
        """The finite poles. One that only rounding keeps off the stability boundary is put on it."""
        return self._spectrum.poles.copy()

    def pole_sides(self) -> Array:
        """For each of `poles()`: −1 if it is stable, 1 if unstable, 0 if on the boundary to its precision."""
        return self._spectrum.sides.copy()

    def is_stable(self) -> bool:
        """Whether every finite pole is inside the stability boundary by more than its precision."""
        return self._verdict == "stable"

    def stability(self) -> Verdict:
        """The verdict on all poles.

        It is "marginal" if the worst are on the boundary, and "unknown" if some are so imprecise that their
        side cannot be told.

        A pole that stands alone in a diagonal or triangular A is taken as given, unless it is both below the
        rounding of the largest entry and slower than 10⁻¹² rad/s. Among coupled states, a lone pole below
        4·10⁻¹⁵ of the fastest cannot be told from an integrator: give such a model with its E, where the
        small masses or capacitances show.
        """
        return self._verdict

    def modal_form(self, limit: float = MODAL_CONDITION) -> ModalForm | None:
        """The poles and residues of the strictly proper part, from a decomposition that is made only once.

        It is None if there are no poles, or if one has a condition number above `limit`.
        """
        with limited_threads(self.order):
            return self._diagonalisation.form(limit) if len(self._finite_and_polynomial[0]) else None

    def is_proper(self) -> bool:
        """Whether the gain stays bounded as s (or z) grows."""
        return self.E is None or len(self._finite_and_polynomial[3]) == 1

    def split_polynomial(self) -> tuple[System, tuple[Array, ...]]:
        """The strictly proper part, dense and without E, and the coefficients P of the rest, Σ P[k] sᵏ.

        For a dense descriptor system this takes rank decisions at rounding level. Exact zeros in E make them
        safe.
        """
        if self.E is None and not self.is_sparse:
            return self._with_feedthrough(np.zeros(self.shape)), (self.D,)
        return self.with_matrices(*self._strictly_proper), self._finite_and_polynomial[3]

    def standard(self) -> System:
        """The same transfer matrix with dense matrices and no E.

        The result is checked against solves with the descriptor form, and an `AccuracyWarning` says if it is
        off. That happens to the bare inverse of a plant with very fast zeros: put the filter on first.

        Raises:
            InputError: The system is improper.
        """
        if self.E is None and not self.is_sparse:
            return self
        polynomial = self._finite_and_polynomial[3]
        if len(polynomial) > 1:
            raise InputError(
                f"The system is improper: its gain grows as {'z' if self.dt else 's'}^{len(polynomial) - 1}, "
                "so it has no form without E. Add a roll-off filter, or use split_polynomial()."
            )
        return self.with_matrices(*self._strictly_proper, polynomial[0])

    def split(self, select: Callable[[Array], Array]) -> tuple[System, System]:
        """Two systems that add up to this one.

        The first has the poles that `select(poles)` marks, with D and any polynomial part. The second has
        the other poles and is strictly proper.

        Examples:
            >>> system = tg.System(np.diag([-1, -100]), [1, 1], [1, 1])
            >>> slow, fast = system.split(lambda poles: abs(poles) < 10)
            >>> fast.poles().real
            array([-100.])
        """
        return self._split(np.asarray(select(self.poles()), dtype=bool))

    def split_at_stability_boundary(self, *, boundary_is_stable: bool = False) -> tuple[System, System]:
        """The stable part, with D and any polynomial part, and the unstable part.

        Poles on the boundary go with the unstable ones, unless `boundary_is_stable`.
        """
        sides = self._spectrum.sides
        return self._split(sides <= 0 if boundary_is_stable else sides < 0)

    def _split(self, chosen: Array) -> tuple[System, System]:
        A, B, C, polynomial = self._finite_and_polynomial
        if chosen.all() and self.E is None and not self.is_sparse:
            return self, self.with_matrices(A[:0, :0], B[:0], C[:, :0])
        if chosen.all() or not chosen.any():
            A, B, C = self._strictly_proper
        else:
            self._warn_if_split_is_off()
        with limited_threads(len(A)):
            first, rest = split_spectrum(A, B, C, self._spectrum, chosen, bool(self.dt))
        whole = self.with_matrices(*first) + System.polynomial(polynomial, dt=self.dt)
        return whole, self.with_matrices(*rest)

    def pruned(self) -> System:
        """Without the states that no chain of nonzero entries links to both an input and an output."""
        kept = np.flatnonzero(connected_states(self.A, self.B, self.C, self.E))
        if len(kept) == self.order:
            return self
        A, E = (None if matrix is None else matrix[kept][:, kept] for matrix in (self.A, self.E))
        return self.with_matrices(A, self.B[kept], self.C[:, kept], self.D, E)

    def minimal(self, *, tolerance: float = CANCELLED) -> System:
        """The same transfer matrix without the modes that no input reaches or no output sees.

        Copies of a pole go, and so do poles that zeros cancel, unstable ones too. A mode that is merely weak
        stays. A system with nothing to remove is returned as it is.

        Rounding may keep some cancelled states of a quotient whose divisor rolls off steeply.

        Args:
            tolerance: A coupling counts as none at this fraction of the terms that it is the sum of. Raise it
                for a model that is known to few digits.

        Examples:
            >>> lag = tg.System(-1, 1, 1)
            >>> (lag + lag).order, (lag + lag).minimal().order
            (2, 1)
        """
        return self.pruned()._without_hidden(check_positive(tolerance, "tolerance"), least_side=-1)

    def inverse(self) -> System:
        """The system that gives back this one's inputs from its outputs. Its poles are this one's zeros.

        It has the same states if D can be inverted. Otherwise, and for a sparse system, it is in descriptor
        form with one more state for each input, and may be improper.

        Raises:
            InputError: The system is not square, or its transfer matrix is singular.

        Examples:
            >>> lag = tg.System(-2, 1, 1)
            >>> [coefficient.item() for coefficient in lag.inverse().split_polynomial()[1]]
            [2.0, 1.0]
        """
        return cast(System, super().inverse())

    def __rtruediv__(self, other: StaticGain) -> System:
        return other * self.inverse()

    def without_hidden_instability(self) -> tuple[System, tuple[str, ...]]:
        """The system without hidden poles that are unstable or marginal, and a note if there were any.

        It is `minimal` for those poles alone, and is what the verbs work on.
        """
        if self.is_stable():
            return self, ()
        visible = self.pruned()._without_hidden(CANCELLED, least_side=0)
        marginal, unstable = (
            int((self.pole_sides() == side).sum() - (visible.pole_sides() == side).sum()) for side in (0, 1)
        )
        if marginal + unstable <= 0:
            return self, ()
        counts = {"unstable pole": unstable, "marginal pole": marginal}
        dropped = " and ".join(number_of(count, kind) for kind, count in counts.items() if count > 0)
        note = f"Dropped {dropped} that no input reaches or no output sees."
        return visible, (note + " If such a mode is real, and no copy, it still grows." * (unstable > 0),)

    def _without_hidden(self, tolerance: float, *, least_side: int) -> System:
        A, B, C, polynomial = self._finite_and_polynomial
        tested = self._spectrum.sides >= least_side
        with limited_threads(len(A)):
            matrices = minimal_realisation(A, B, C, self._spectrum, tested, bool(self.dt), tolerance)
        found = self.with_matrices(*matrices) + System.polynomial(polynomial, dt=self.dt)
        if len(matrices[0]) == len(A) and not (tested.all() and found.order < self.order):
            return self
        self._warn_if_split_is_off()
        return found

    def to_control(self) -> StateSpace:
        """This system as a python-control `StateSpace`, with its signal names and with E eliminated.

        Raises:
            InputError: The system is improper.
        """
        return system_to_control(self)

    def to_pymor(self) -> LTIModel:
        """This system as a pyMOR `LTIModel`, which has no signal names."""
        return system_to_pymor(self)

    def to_scipy(self) -> signal.StateSpace:
        """This system as a `scipy.signal.StateSpace`, with E eliminated.

        Raises:
            InputError: The system is improper.
        """
        return system_to_scipy(self)

    @cached_property
    def _finite_and_polynomial(self) -> tuple[Array, Array, Array, tuple[Array, ...]]:
        if self.is_sparse and self.order > MOST_DENSE_STATES:
            raise InputError(
                f"This needs dense matrices, and the sparse system has {self.order} states (the limit is "
                f"{MOST_DENSE_STATES}). Reduce it first with tg.reduce, which keeps it sparse."
            )
        if self.E is None:
            return to_dense(self.A), self.B, self.C, (self.D,)
        A, B, C, (constant, *higher) = self._descriptor_split[0]
        return A, B, C, tuple(map(read_only, (constant + self.D, *higher)))

    @cached_property
    def _descriptor_split(self) -> tuple[Split, Miss]:
        with limited_threads(self.order):
            A, E = to_dense(self.A), to_dense(self.E)
            return checked_split(A, self.B, self.C, E, bool(self.dt), self._plain_split())

    @cached_property
    def _plain_split(self) -> Callable[[], Split]:
        """Made once, for the poles or the response. It does not hold this system, which would be a cycle."""
        A, B, C, E = self.A, self.B, self.C, self.E
        return cache(lambda: split_descriptor(to_dense(A), B, C, to_dense(E)))

    def _warn_if_split_is_off(self) -> None:
        """For whatever returns the response without E. The poles alone need no warning."""
        if self.E is not None and (miss := self._descriptor_split[1]).fraction > _OFF_WITHOUT_E:
            warnings.warn(
                f"Without E, the response is off by {miss.fraction:.2g} times the gain near "
                f"{miss.radius / (self.dt or 1.0):.3g} rad/s, since terms that are far larger cancel there. "
                "Keep the descriptor form, whose response is right, or add a filter that rolls off sooner.",
                AccuracyWarning,
                stacklevel=4,
            )

    @cached_property
    def _strictly_proper(self) -> Triple:
        """The finite part, in coordinates in which its poles stay on their sides once E is gone."""
        A, B, C, _ = self._finite_and_polynomial
        self._warn_if_split_is_off()
        # An E that only scales or shifts the equations adds no error that the result would not show.
        if self.E is None or (self.E != 0).sum() <= self.order or not self._spectrum.exact.any():
            return A, B, C
        with limited_threads(len(A)):
            if np.array_equal(classified_poles(A, bool(self.dt)).sides, self._spectrum.sides):
                return A, B, C
            return exact_realisation(A, B, C, self._spectrum, bool(self.dt))

    @cached_property
    def _spectrum(self) -> Spectrum:
        A = self._finite_and_polynomial[0]
        pencil = None if self.E is None else (to_dense(self.A), to_dense(self.E))
        with limited_threads(self.order):
            # Whoever asks for the poles of a model of this size nearly always goes on to its response.
            is_shared = pencil is None and _FEWEST_SHARED <= self.order <= MOST_STATES_FOR_POLES
            return classified_poles(
                A, bool(self.dt), pencil, self._diagonalisation.poles if is_shared else None
            )

    @cached_property
    def _verdict(self) -> Verdict:
        return self._spectrum.verdict()

    @cached_property
    def _diagonalisation(self) -> Diagonalisation:
        return Diagonalisation(*self._finite_and_polynomial[:3], self.dt)

    @cached_property
    def _evaluator(self) -> Evaluator:
        is_shared = self.E is None and not (self.is_sparse and self.order > MOST_STATES_DENSE_BY_CHOICE)
        shared, split = (
            self._diagonalisation if is_shared else None,
            None if self.E is None else self._plain_split,
        )
        return Evaluator(self.A, self.B, self.C, self.D, self.E, shared, split)

    def _with_feedthrough(self, D: Array) -> System:
        """This system with another D of the same shape, and with what is already known of its poles."""
        if np.array_equal(D, self.D):
            return self
        twin = object.__new__(System)
        twin.__dict__.update(self.__dict__, D=read_only(numbers(D, "D")), ports=None)
        for name in ("_finite_and_polynomial", "_evaluator"):
            twin.__dict__.pop(name, None)
        return twin

    def __repr__(self) -> str:
        kind = ("sparse " if self.is_sparse else "") + ("" if self.E is None else "descriptor ")
        return self._describe(f"{number_of(self.order, kind + 'state')}, ")
