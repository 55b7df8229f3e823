"""The scalings D and G of Fan, Tits and Doyle, at one frequency.

Let q = δ p in each block, with |δ| ≤ 1. For Hermitian D ≻ 0 and G that commute with the blocks, and with G
zero but on real ones,

    q*Dq − p*Dp + j(q*Gp − p*Gq) ≤ 0.

So if that form is positive for all p = N q, no δ closes a singular loop. The least factor on q*Dq that
makes it positive is the square of the usual bound on μ. The method of centres lowers that factor, but only
until it is known to end above or below 1. Its result is central in the feasible set,
so the same scalings hold over a wide range of frequencies.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from tangentia.numerics import Array

# The barrier of the form counts this many times that of D, which draws each centre further down.
_WEIGHT = 8.0
# A point is central once the square of Newton's decrement is below this. The factor then gives up all but
# the second fraction of its room.
_CENTRAL, _ROOM_KEPT = 1.0, 0.1
# Less room than this would be lost in the rounding of N.
_LEAST_ROOM = 1e-8
# Twenty steps are usual.
_MOST_STEPS = 150
# The feasible set is often unbounded in G, and a needlessly large G holds over few frequencies. This weight
# on |G|² keeps it near D. It is eased at each centre to keep that term below the second number, since light
# damping needs a G that is many decades larger.
_PULL_ON_G, _MOST_PULL = 0.02, 3.0
# The gap is measured in the present D, and the best one may be far from it. So a descent gives up only when
# this many gaps would not bring the factor to 1. Giving up too soon costs a needless halving, never a proof.
_SURE = 12.0
# The lengths that a step tries, as fractions of the way to the boundary or of the longest step.
_LENGTHS = np.concatenate([2.0 ** np.arange(-8, -1, 0.5), 1 - 2.0 ** np.arange(-1, -8, -0.5)])
_LONGEST = 8.0


class Shape(NamedTuple):
    """A block as the scalings see it: so many copies, each of which gives `q` signals from `p`."""

    repeats: int
    q: int
    p: int
    is_real: bool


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

    def on_corner(self, start: int, factor: float) -> Array:
        """A stretch that is `factor` on the entries from row and column `start` on."""
        return np.where(np.minimum(self._rows, self._columns) >= start, factor, 1.0)

    def traces(self, K: Array, stretch: Array | float = 1.0) -> Array:
        """tr(K Fᵢ), for the matrix Fᵢ of each variable, with its entries times `stretch`."""
        return (self._to_variables @ (K[self._columns, self._rows] * stretch)).real

    def curvature(self, K: Array, stretch: Array | float = 1.0) -> Array:
        """tr(K Fᵢ K Fⱼ), likewise."""
        links = K[self._columns][:, self._rows] * stretch
        return (self._to_variables @ (self._to_variables @ (links * links.T)).T).real


class _ScalingVariables(NamedTuple):
    """The real numbers in D and G."""

    form: _LinearMatrix
    D: _LinearMatrix
    identity: Array
    is_in_G: Array


@lru_cache(maxsize=16)
def _variables(shapes: tuple[Shape, ...]) -> _ScalingVariables:
    n_p = sum(each.repeats * each.p for each in shapes)
    form: list[tuple[int, int, int, complex]] = []
    D: list[tuple[int, int, int, complex]] = []
    identity: list[float] = []
    is_in_G = []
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
    return _ScalingVariables(
        _LinearMatrix(form, q, count), _LinearMatrix(D, copy, count), np.array(identity), np.array(is_in_G)
    )


def _hermitian_basis(size: int) -> list[list[tuple[int, int, complex]]]:
    """The entries (row, column, value) of each matrix of a basis."""
    pairs = [(a, b, value) for a in range(size) for b in range(a) for value in (1 + 0j, 1j)]
    diagonal = [[(a, a, 1 + 0j)] for a in range(size)]
    return diagonal + [[(a, b, value), (b, a, value.conjugate())] for a, b, value in pairs]


class Scalings:
    """Scalings whose factor is below 1, if there are any. The trace of D is held.

    Attributes:
        form: The form's matrix on (p, q).
        factor: The least factor on q*Dq that makes it positive.
        obstacle: The covariance of those (p, q) that keep the factor from being lower.
    """

    def __init__(self, N: Array, shapes: tuple[Shape, ...]) -> None:
        self._variables, self._n_p = _variables(shapes), len(N)
        self._graph, self._pull = np.vstack([N, np.eye(N.shape[1])]), _PULL_ON_G * self._variables.is_in_G
        self._x, self.factor = self._variables.identity, float(np.linalg.norm(N, 2)) ** 2
        self.obstacle = self._graph @ self._graph.conj().T
        with suppress(np.linalg.LinAlgError):  # the slack is at its rounding, and the last centre stands
            self._descend()
        self.form = self._variables.form.at(self._x)

    def slope(self, change: Array) -> Array:
        """How the central form moves as (p, q) = (N, I) q moves by `change`·q."""
        roots, K, hessian, _ = self._newton_system(self._x, 1.0)
        moved = change @ roots[0].conj().T @ roots[0] @ self._graph.conj().T
        moved -= K @ self.form @ moved
        drift = _WEIGHT * self._variables.form.traces(moved + moved.conj().T)
        return self._variables.form.at(_newton_step(hessian, drift, self._variables.identity))

    def _descend(self) -> None:
        x, ceiling, n_p = self._x, max(2 * self.factor, 1.0), self._n_p
        for _ in range(_MOST_STEPS):
            roots, K, hessian, descent = self._newton_system(x, ceiling)
            step = _newton_step(hessian, descent, self._variables.identity)
            x = x + step * self._best_length(x, step, ceiling, roots)
            if step @ descent > _CENTRAL * _WEIGHT:
                continue
            rooms = linalg.eigvalsh(self._slack(x, ceiling), self._variables.form.at(x)[n_p:, n_p:])
            self._x, self.factor, self.obstacle = x, ceiling - rooms[0], K
            # At a centre, the optimum is within about this of the ceiling.
            barriers = len(rooms) + (self._variables.identity.sum() + self._pull @ x**2) / _WEIGHT
            gap = barriers / (1 / rooms).sum()
            if ceiling == 1 or ceiling - _SURE * gap > 1 or rooms[0] < _LEAST_ROOM * ceiling:
                return
            ceiling = max(self.factor + _ROOM_KEPT * rooms[0], 1.0)
            self._pull = self._pull / max(self._pull @ x**2 / _MOST_PULL, 1.0)

    def _slack(self, x: Array, ceiling: float) -> Array:
        form = self._variables.form.at(x)
        return self._graph.conj().T @ form @ self._graph + (ceiling - 1) * form[self._n_p :, self._n_p :]

    def _newton_system(self, x: Array, ceiling: float) -> tuple[list[Array], Array, Array, Array]:
        """The inverse roots of the slack and of D; the slack's inverse on (p, q); Hessian and descent."""
        form, D = self._variables.form, self._variables.D
        roots = [_inverse_root(self._slack(x, ceiling)), _inverse_root(D.at(x))]
        Z, inverse_D = (root.conj().T @ root for root in roots)
        K, stretch = self._graph @ Z @ self._graph.conj().T, form.on_corner(self._n_p, ceiling)
        hessian = _WEIGHT * form.curvature(K, stretch) + D.curvature(inverse_D) + np.diag(self._pull)
        return roots, K, hessian, _WEIGHT * form.traces(K, stretch) + D.traces(inverse_D) - self._pull * x

    def _best_length(self, x: Array, step: Array, ceiling: float, roots: list[Array]) -> float:
        changes = self._slack(step, ceiling), self._variables.D.at(step)
        rates = [np.linalg.eigvalsh(R @ each @ R.conj().T) for R, each in zip(roots, changes, strict=True)]
        lengths = _LENGTHS / max(-rates[0][0], -rates[1][0], 1 / _LONGEST)
        of_form, of_D = (np.log1p(lengths[:, None] * each).sum(axis=1) for each in rates)
        pulled = (x + lengths[:, None] * step) ** 2 @ self._pull / 2
        return float(lengths[np.argmax(_WEIGHT * of_form + of_D - pulled)])


def _inverse_root(matrix: Array) -> Array:
    """R with R* R the inverse of a positive matrix."""
    return linalg.lapack.ztrtri(np.linalg.cholesky(matrix), lower=True)[0]


def _newton_step(hessian: Array, descent: Array, held: Array) -> Array:
    """The step that keeps held·x as it is."""
    factors = linalg.cho_factor(hessian, check_finite=False)
    free, drift = linalg.cho_solve(factors, np.column_stack([descent, held]), check_finite=False).T
    return free - drift * (held @ free) / (held @ drift)
