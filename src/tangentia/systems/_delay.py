"""Systems with exact delays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from tangentia._base._checks import check_integer, check_positive
from tangentia._base._tables import number_of
from tangentia.errors import InputError
from tangentia.numerics._scaling import power_of_two
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._types import EPS, Array, Matrix
from tangentia.systems._arrays import numbers, read_only, shaped_matrix, square_matrix, to_dense
from tangentia.systems._delay_evaluation import DelayEvaluator
from tangentia.systems._export import source_to_pymor
from tangentia.systems._signals import Names, unnamed
from tangentia.systems._source import FrequencyDataSource, as_points, finite_response
from tangentia.systems._system import System

if TYPE_CHECKING:
    from pymor.models.transfer_function import TransferFunction

Terms = Mapping[float, Any] | Iterable[tuple[float, Any]]

# Each delayed signal adds a dense column and row to the core.
_MOST_CORE_ENTRIES = 5 * 10**7


class DelaySystem(FrequencyDataSource):
    """A continuous system with exact delays.

        E x'(t) = A x(t) + Σ Aᵢ x(t − τᵢ) + B u(t) + Σ Bⱼ u(t − τⱼ)
           y(t) = C x(t) + Σ Cₖ x(t − τₖ) + D u(t) + Σ Dₗ u(t − τₗ)

    Each sum is a list of (delay in seconds, matrix) pairs, or a dict. To delay whole inputs or outputs of
    a system, `system.delayed(inputs=..., outputs=...)` is shorter.

    Attributes:
        core: A `System` with this one's inputs and outputs first, then one more of each per delay.
        delays: For each such pair, the time by which the core's extra output lags into its extra input.

    Raises:
        InputError: A delay is negative, or a matrix does not match the undelayed one.

    Examples:
        >>> tg.DelaySystem(-2, 1, 1, state_delays=[(0.3, -1)])
        <DelaySystem: 1 state, delayed by 0.3 s, 1×1 (outputs×inputs), continuous>
    """

    core: System
    delays: Array

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        *,
        state_delays: Terms = (),
        input_delays: Terms = (),
        output_delays: Terms = (),
        feedthrough_delays: Terms = (),
        inputs: Names = None,
        outputs: Names = None,
    ) -> None:
        plain = System(A, B, C, D, E, inputs=inputs, outputs=outputs)
        n, (p, m) = plain.order, plain.shape
        # Each term is a block of [A B; C D] that acts late. Its rank is the number of delayed signals.
        blocks = {
            "state_delays": (state_delays, slice(0, n), slice(0, n)),
            "input_delays": (input_delays, slice(0, n), slice(n, n + m)),
            "output_delays": (output_delays, slice(n, n + p), slice(0, n)),
            "feedthrough_delays": (feedthrough_delays, slice(n, n + p), slice(n, n + m)),
        }
        into, out_of, delays = [np.zeros((n + p, 0))], [np.zeros((0, n + m))], []
        for name, (terms, rows, columns) in blocks.items():
            for delay, matrix in _checked_terms(
                terms, name, (rows.stop - rows.start, columns.stop - columns.start)
            ):
                left, right = _low_rank_factors(matrix)
                into.append(np.zeros((n + p, len(right))))
                out_of.append(np.zeros((len(right), n + m)))
                into[-1][rows], out_of[-1][:, columns] = left, right
                delays += [delay] * len(right)
        L, R = np.hstack(into), np.vstack(out_of)
        feedthrough = np.block([[plain.D, L[n:]], [R[:, n:], np.zeros((len(R), len(R)))]])
        core = System(
            plain.A, np.hstack([plain.B, L[:n]]), np.vstack([plain.C, R[:, :n]]), feedthrough, plain.E
        )
        self._adopt(core, delays, plain.inputs, plain.outputs)

    @classmethod
    def from_core(
        cls, core: System, delays: ArrayLike, *, inputs: Names = None, outputs: Names = None
    ) -> DelaySystem:
        """The system whose `core` has its last outputs fed back to its last inputs through `delays`.

        Raises:
            InputError: The core is discrete or has no signals besides the delayed ones, or a delay is
                negative.
        """
        system = cls.__new__(cls)
        system._adopt(core, delays, inputs, outputs)
        return system

    def _adopt(self, core: System, delays: ArrayLike, inputs: Names, outputs: Names) -> None:
        self.core, self.delays = core, read_only(numbers(delays, "delays").ravel())
        count = len(self.delays)
        if core.dt or (self.delays < 0).any() or count >= min(core.shape):
            raise InputError(
                "A delay system needs a continuous core with more inputs and outputs than delays, and no "
                f"negative delay. It was given {core!r} and the delays {self.delays}."
            )
        super().__init__((core.shape[0] - count, core.shape[1] - count), inputs=inputs, outputs=outputs)

    @property
    def order(self) -> int:
        """The number of states of the core."""
        return self.core.order

    def evaluate(self, points: ArrayLike) -> Array:
        """The exact transfer matrix at complex points, as an array (point, output, input).

        Raises:
            InputError: A point is a pole.
        """
        points = as_points(points)
        return finite_response(self._evaluator(points), points)

    def without_delays(self) -> System:
        """The system with every delay set to zero."""
        return self.pade(0)

    def pade(self, order: int | Sequence[int]) -> System:
        """The system with Padé's all-pass approximant for each delay, of one order for all or one for each.

        An approximant follows a delay up to a phase of about 1.5 radians for each of its states.

        Examples:
            >>> tg.System(-1, 1, 1).delayed(inputs=0.2).pade(3).order
            4
        """
        orders = [order] * len(self.delays) if np.ndim(order) == 0 else list(np.ravel(order))
        if len(orders) != len(self.delays):
            raise InputError(f"order is {order!r}. Give one, or one for each of {len(self.delays)} delays.")
        lags = [
            _pade(delay, check_integer(each, "order"))
            for delay, each in zip(self.delays, orders, strict=True)
        ]
        if not lags:
            return self.core.renamed(inputs=self.inputs, outputs=self.outputs)
        closed = self._algebra.lft(unnamed(self.core), self._algebra.append(lags))
        return closed.renamed(inputs=self.inputs, outputs=self.outputs)

    def to_pymor(self) -> TransferFunction:
        """This system as a pyMOR `TransferFunction`, with the delays exact."""
        return source_to_pymor(self)

    @cached_property
    def _evaluator(self) -> DelayEvaluator:
        return DelayEvaluator(self.core, self.delays)

    def __repr__(self) -> str:
        delays = [f"{delay:.6g} s" for delay in np.unique(self.delays)]
        told = f"delayed by {' and '.join(delays)}" if delays else "no delay"
        return self._describe(f"{number_of(self.order, 'state')}, {told}, ")


def rational_part(model: System | DelaySystem) -> System:
    """A system with the poles of a result, whose delays, if it has any, are in no loop."""
    return model.core if isinstance(model, DelaySystem) else model


def _pade(delay: float, order: int) -> System:
    """From the continued fraction of tanh(s·delay/2): a ladder, which is well conditioned at any order."""
    if not order or not delay:
        return System.static(1.0)
    links = 1 / np.sqrt(4 * np.arange(1, order) ** 2 - 1.0)
    ladder = np.diag(links, 1) - np.diag(links, -1)
    ladder[0, 0] = -1
    inverse = np.linalg.inv(ladder)
    return System(2 / delay * inverse, 2 / delay * inverse[:, :1], 2 * inverse[:1], (-1.0) ** order)


def _checked_terms(terms: Terms, name: str, shape: tuple[int, int]) -> Iterable[tuple[float, Matrix]]:
    try:
        pairs = [
            (delay, matrix) for delay, matrix in (terms.items() if isinstance(terms, Mapping) else terms)
        ]
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a list of (delay, matrix) pairs. To delay whole signals, use System.delayed."
        ) from None
    for delay, given in pairs:
        label = f"A matrix in {name}"
        if sparse.issparse(given) and given.shape == shape and shape[0] == shape[1]:
            matrix = square_matrix(given, label, as_sparse=True)
        else:
            matrix = shaped_matrix(given, label, *shape, "the undelayed one")
        yield check_positive(delay, f"A delay in {name}", or_zero=True), matrix


def _low_rank_factors(matrix: Matrix) -> tuple[Array, Array]:
    """L and R with L R equal to `matrix`, and as few rows in R as its rank."""
    rows, columns = (np.unique(index) for index in matrix.nonzero())
    if max(matrix.shape) * min(len(rows), len(columns)) > _MOST_CORE_ENTRIES:
        raise InputError(
            f"A delayed matrix of shape {matrix.shape} acts on too many states to hold as a DelaySystem. "
            "Pass a function of s that solves the sparse system instead."
        )
    block = to_dense(matrix[rows][:, columns])
    left, right = (np.eye(len(rows)), block) if len(rows) <= len(columns) else (block, np.eye(len(columns)))
    if min(block.shape) > 1:
        row_sizes = power_of_two(np.abs(block).max(axis=1))[:, None]
        column_sizes = power_of_two(np.abs(block / row_sizes).max(axis=0))
        with limited_threads(min(block.shape)):
            Q, R, order = linalg.qr(block / row_sizes / column_sizes, mode="economic", pivoting=True)
        rank = int((np.abs(R.diagonal()) > max(block.shape) * EPS * abs(R[0, 0])).sum())
        if rank < len(right):
            left, right = Q[:, :rank] * row_sizes, R[:rank, np.argsort(order)] * column_sizes
    L, R = np.zeros((matrix.shape[0], len(right))), np.zeros((len(right), matrix.shape[1]))
    L[rows], R[:, columns] = left, right
    return L, R
