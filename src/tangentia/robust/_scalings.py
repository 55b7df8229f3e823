"""The scalings D and G of Fan, Tits and Doyle, at one frequency.

Let q = δ p in each block, with |δ| ≤ 1. For Hermitian D ≻ 0 and G that commute with the blocks, and with G
zero but on real ones,

    q*Dq − p*Dp + j(q*Gp − p*Gq) ≤ 0.

So if that form is positive for all p = N q, no δ closes a singular loop. A barrier method looks for such D and
G. It stops near the centre of the feasible set, where they also hold for the widest range of frequencies.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from tangentia.numerics import Array

# The weight of the objective grows by this factor whenever Newton's decrement shows a point to be central.
_GROWTH, _CENTRAL = 8.0, 1.0
# A smaller gap than this would be lost in the rounding of N.
_LEAST_GAP = 1e-8
# Twenty steps are usual.
_MOST_STEPS = 120
# The feasible set is often unbounded in G, and a needlessly large G holds over few frequencies. This weight
# on |G|² keeps it below about ten times D, until the objective asks for more.
_PULL_ON_G = 0.02
# The lengths that a step tries, as fractions of the way to the boundary.
_LENGTHS = np.concatenate([2.0 ** np.arange(-8, -1, 0.5), 1 - 2.0 ** np.arange(-1, -8, -0.5)])


class Shape(NamedTuple):
    """A block as the scalings see it: so many copies, each of which gives `q` signals from `p`."""

    repeats: int
    q: int
    p: int
    is_real: bool


class Scalings(NamedTuple):
    """The form's matrix on (p, q), and whether it is positive.

    If it is not, `obstacle` is the covariance of those (p, q) on which no scalings make it so.
    """

    form: Array
    is_positive: bool
    obstacle: Array


class _LinearMatrix:
    """A sparse Hermitian matrix that is linear in real variables."""

    def __init__(self, terms: Sequence[tuple[int, int, int, complex]], size: int, n_variables: int) -> None:
        """Each term is (variable, row, column, coefficient)."""
        variables, rows, columns, coefficients = map(np.array, zip(*terms, strict=True))
        places, entries = np.unique(rows * size + columns, return_inverse=True)
        self._size, (self._rows, self._columns) = size, np.divmod(places, size)
        self._to_entries = sparse.csr_array((coefficients, (entries, variables)), (len(places), n_variables))
        self._to_variables = sparse.csr_array(self._to_entries.T)

    def at(self, x: Array) -> Array:
        matrix = np.zeros((self._size, self._size), complex)
        matrix[self._rows, self._columns] = self._to_entries @ x
        return matrix

    def traces(self, K: Array) -> Array:
        """tr(K Fᵢ), for the matrix Fᵢ of each variable."""
        return (self._to_variables @ K[self._columns, self._rows]).real

    def curvature(self, K: Array) -> Array:
        """tr(K Fᵢ K Fⱼ)."""
        links = K[self._columns][:, self._rows]
        return (self._to_variables @ (self._to_variables @ (links * links.T)).T).real


class _Variables(NamedTuple):
    """The real numbers in D and G."""

    form: _LinearMatrix
    D: _LinearMatrix
    identity: Array
    is_in_G: Array


@lru_cache(maxsize=16)
def _variables(shapes: tuple[Shape, ...]) -> _Variables:
    n_p = sum(each.repeats * each.p for each in shapes)
    form: list[tuple[int, int, int, complex]] = []
    D: list[tuple[int, int, int, complex]] = []
    identity, is_in_G = [], []
    p, q, copy = 0, n_p, 0
    for repeats, size_q, size_p, is_real in shapes:
        for entries in _hermitian_basis(repeats):
            for of_G in (False, True)[: 1 + is_real]:
                index = len(identity)
                identity.append(float(len(entries) == 1 and not of_G))
                is_in_G.append(of_G)
                for a, b, value in entries:
                    if of_G:
                        form += [(index, q + a, p + b, 1j * value), (index, p + a, q + b, -1j * value)]
                        continue
                    D.append((index, copy + a, copy + b, value))
                    form += [(index, q + a * size_q + k, q + b * size_q + k, value) for k in range(size_q)]
                    form += [(index, p + a * size_p + k, p + b * size_p + k, -value) for k in range(size_p)]
        p, q, copy = p + repeats * size_p, q + repeats * size_q, copy + repeats
    count = len(identity)
    return _Variables(
        _LinearMatrix(form, q, count), _LinearMatrix(D, copy, count), np.array(identity), np.array(is_in_G)
    )


def _hermitian_basis(size: int) -> list[list[tuple[int, int, complex]]]:
    """The entries (row, column, value) of each matrix of a basis."""
    pairs = [(a, b, value) for a in range(size) for b in range(a) for value in (1 + 0j, 1j)]
    diagonal = [[(a, a, 1 + 0j)] for a in range(size)]
    return diagonal + [[(a, b, value), (b, a, value.conjugate())] for a, b, value in pairs]


def scalings(N: Array, shapes: tuple[Shape, ...]) -> Scalings:
    """Raise t, with the form on p = N q above t·I and the trace of D held, until its sign is known."""
    variables, identity = _variables(shapes), np.eye(N.shape[1])
    graph = np.vstack([N, identity])
    x, pull = variables.identity, _PULL_ON_G * variables.is_in_G
    n_barriers = len(identity) + x.sum()

    def slack(x: Array, t: float) -> Array:
        return graph.conj().T @ variables.form.at(x) @ graph - t * identity

    t = -(float(np.linalg.norm(N, 2)) ** 2)
    weight, K = n_barriers / (1 - t), graph @ graph.conj().T
    t -= 1 / weight
    for _ in range(_MOST_STEPS):
        try:
            roots = [_inverse_root(slack(x, t)), _inverse_root(variables.D.at(x))]
            Z, inverse_D = (root.conj().T @ root for root in roots)
            K, beside = graph @ Z @ graph.conj().T, graph @ Z
            hessian = np.empty((len(x) + 1,) * 2)
            hessian[:-1, :-1] = variables.form.curvature(K) + variables.D.curvature(inverse_D) + np.diag(pull)
            hessian[-1, :-1] = hessian[:-1, -1] = -variables.form.traces(beside @ beside.conj().T)
            hessian[-1, -1] = np.vdot(Z, Z).real
            descent = variables.form.traces(K) + variables.D.traces(inverse_D) - pull * x
            centring, rising = _newton_steps(hessian, np.append(descent, -Z.trace().real), variables.identity)
        except np.linalg.LinAlgError:  # the slack is at its rounding
            break
        step = centring + weight * rising
        if step @ hessian @ step < _CENTRAL:
            gap = (n_barriers + pull @ x**2) / weight
            if t > gap / _GROWTH or t < -2 * gap or gap < _LEAST_GAP:
                break
            weight *= _GROWTH
            step = centring + weight * rising
        dx, dt = step[:-1], step[-1]
        changes = slack(dx, dt), variables.D.at(dx)
        rates = np.concatenate(
            [
                np.linalg.eigvalsh(root @ each @ root.conj().T)
                for root, each in zip(roots, changes, strict=True)
            ]
        )
        lengths = _LENGTHS / max(-rates.min(), 1 / _GROWTH)
        barriers = np.log1p(lengths[:, None] * rates).sum(axis=1)
        gains = barriers + lengths * (weight * dt - pull @ (x * dx)) - lengths**2 * (pull @ dx**2) / 2
        x, t = x + lengths[gains.argmax()] * dx, t + lengths[gains.argmax()] * dt
    least = min(np.linalg.eigvalsh(each)[0] for each in (slack(x, _LEAST_GAP), variables.D.at(x)))
    return Scalings(variables.form.at(x), bool(least > 0), K)


def _inverse_root(matrix: Array) -> Array:
    """R with R* R the inverse of a positive matrix."""
    return linalg.lapack.ztrtri(np.linalg.cholesky(matrix), lower=True)[0]


def _newton_steps(hessian: Array, descent: Array, held: Array) -> tuple[Array, Array]:
    """The steps for `descent` and for a unit weight on the last variable, which both keep held·x as it is."""
    sides = np.column_stack([descent, np.eye(len(descent))[-1], np.append(held, 0.0)])
    solved = linalg.cho_solve(linalg.cho_factor(hessian, check_finite=False), sides, check_finite=False)
    drifts = sides[:, 2] @ solved
    steps = solved[:, :2] - np.outer(solved[:, 2], drifts[:2] / drifts[2])
    return steps[:, 0], steps[:, 1]
