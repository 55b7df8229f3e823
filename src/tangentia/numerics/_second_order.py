"""Finding M q'' + D q' + K q = B u in a first-order model, whatever the order and scale of its states."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tangentia.numerics._compensated import largest_entries
from tangentia.numerics._types import Array, Matrix


class SecondOrderForm(NamedTuple):
    """The system M q'' + D q' + K q = B u, y = Cp q + Cv q', with sparse M, D and K.

    A state that has no velocity, such as an actuator's, is an entry of q with no mass.
    """

    M: Matrix
    D: Matrix
    K: Matrix
    B: Array
    Cp: Array
    Cv: Array


class _Kinematics(NamedTuple):
    """Equations `rows`, which together say that x[velocities] = factors · x[positions]'."""

    rows: Array
    positions: Array
    velocities: Array
    factors: Array


def second_order_form(A: Matrix, B: Array, C: Array, E: Matrix | None = None) -> SecondOrderForm | None:
    """The same transfer matrix with the velocities eliminated; None unless most states come in such pairs.

    The pairs are read from the equations N q' = N v, where N is diagonal or is stored alike in E and A. So
    the usual linearisations are all found: with E = I, with E = diag(I, M), and the symmetric ones.
    """
    n = len(B)
    A, E = sparse.csr_array(A), sparse.csr_array(sparse.eye_array(n) if E is None else E)
    lengths = np.diff(E.indptr)
    possible = (lengths == np.diff(A.indptr)) & ~B.any(axis=1)
    if 4 * possible.sum() <= n:
        return None
    found = zip(
        _lone_pairs(A, E, np.flatnonzero(possible & (lengths == 1))),
        _coupled_pairs(A, E, np.flatnonzero(possible & (lengths > 1))),
        strict=True,
    )
    rows, positions, velocities, factors = map(np.concatenate, found)
    if 4 * len(rows) <= n or len(np.union1d(positions, velocities)) < 2 * len(rows):
        return None
    unknowns = np.setdiff1d(np.arange(n), velocities)
    # x = (same + s · derived) q
    same = sparse.eye_array(n, format="csc")[:, unknowns]
    derived = sparse.csc_array((factors, (velocities, positions)), shape=(n, n))[:, unknowns]
    partners = np.arange(n)
    partners[positions] = velocities
    equations = _own_equations(np.setdiff1d(np.arange(n), rows), unknowns, partners[unknowns])
    A, E = A[equations], E[equations]
    M, D, K = map(sparse.csc_array, (E @ derived, E @ same - A @ derived, -A @ same))
    return SecondOrderForm(M, D, K, B[equations], C @ same, C @ derived)


def _lone_pairs(A: sparse.csr_array, E: sparse.csr_array, rows: Array) -> _Kinematics:
    """Those of `rows`, each e · q' = a · v, that share no state with another."""
    positions, velocities = E.indices[E.indptr[rows]], A.indices[A.indptr[rows]]
    # In a chain of integrators, the first link takes the state that it shares with the second.
    free = ~np.isin(positions, velocities) & (np.bincount(velocities, minlength=1)[velocities] == 1)
    rows = rows[free]
    factors = E.data[E.indptr[rows]] / A.data[A.indptr[rows]]
    return _Kinematics(rows, positions[free], velocities[free], factors)


def _coupled_pairs(A: sparse.csr_array, E: sparse.csr_array, rows: Array) -> _Kinematics:
    """Those of `rows` that hold the same matrix N in E and in A, in whatever order of its columns."""
    none = _Kinematics(rows[:0], rows[:0], rows[:0], np.zeros(0))
    if not len(rows):
        return none
    rows = rows[largest_entries(E[rows], axis=1) == largest_entries(A[rows], axis=1)]
    blocks, probe = (E[rows], A[rows]), np.cos(np.arange(len(rows)) ** 2.0)
    positions, velocities = (
        used[np.argsort((probe @ block)[used], kind="stable")]
        for block, used in ((block, np.unique(block.indices)) for block in blocks)
    )
    is_square = len(rows) == len(positions) == len(velocities)
    if not is_square or (blocks[0][:, positions] != blocks[1][:, velocities]).nnz:
        return none
    return _Kinematics(rows, positions, velocities, np.ones(len(rows)))


def _own_equations(equations: Array, unknowns: Array, partners: Array) -> Array:
    """`equations` in the order of the unknowns: each stands in the row of its velocity or of its position."""
    own = np.where(np.isin(partners, equations), partners, unknowns)
    return own if np.array_equal(np.sort(own), equations) else equations
