"""Pole relocation, as in relaxed vector fitting: one set of poles that all channels share."""

import numpy as np
from scipy import linalg

from tangentia.numerics import TINY, Array, ModalForm, least_squares, svd
from tangentia_loewner._pencil import orthonormal_rows
from tangentia_loewner._stable_fit._measurements import Measurements, real_fractions

# Relocation sees only this many combinations of the channels: the strongest.
_MOST_CHANNELS = 24
# A relocation makes progress if it brings the squared error down to this fraction. Two without it end them.
_PROGRESS = 0.97
# Eigenvalues of the normal equations are raised to this fraction of the largest.
_ROUNDING = 1e-16
# A response that rises without end draws poles to infinity. Beyond this multiple of the highest frequency,
# the normal equations could no longer tell them from the constant.
_FURTHEST = 1e3
# New poles are at least this fraction of their frequency apart, and have this damping ratio.
_NEW_SPACING, _NEW_DAMPING = 1e-3, 0.02


def paired(poles: Array) -> Array:
    """The upper and real ones of `poles`, made stable, with each complex one followed by its conjugate."""
    upper = poles[poles.imag > 0]
    listed = np.concatenate([np.column_stack([upper, upper.conj()]).ravel(), poles[poles.imag == 0]])
    return ModalForm(listed.astype(complex), np.zeros(0), np.zeros(0)).mirrored().poles


def _basis(data: Measurements, poles: Array) -> Array:
    """Weighted rows: partial fractions that give a real function for real coefficients, then a constant."""
    rows, leading, upper = np.empty((len(poles) + 1, len(data)), complex), poles.imag >= 0, poles.imag > 0
    u, v = real_fractions(data.omega, poles[leading])
    rows[:-1][leading], rows[:-1][~leading], rows[-1] = u, -v[upper[leading]], 1
    rows *= data.weights
    return rows


def _numerator(data: Measurements, poles: Array) -> Array:
    """The rows of all that is fitted: the partial fractions, any constant, and any powers of 1/s."""
    return np.vstack([_basis(data, poles)[: len(poles) + data.feedthrough], data.rigid])


def _orthonormal(rows: Array) -> tuple[Array, Array]:
    """Rows Q that are orthonormal under Re(aᴴb), and the triangle R with rows = Rᵀ Q."""
    # Viewing complex rows as pairs of reals turns Re(aᴴb) into a real product.
    Q, R = orthonormal_rows(rows.view(float))
    return Q.view(complex), R


class Relocator:
    def __init__(self, data: Measurements) -> None:
        self._data = data
        directions = svd(np.vstack([data.weighted.real, data.weighted.imag]))[2][:_MOST_CHANNELS]
        self._channels = directions @ data.values.reshape(len(data), -1).T
        self._strength = np.linalg.norm(self._channels, axis=0)

    def relocated(self, poles: Array, iterations: int) -> tuple[Array, Array]:
        """The poles of least error met on the way, and the squared error they leave at each frequency."""
        best: tuple[Array, Array] | None = None
        idle, weighted = 0, np.ascontiguousarray(self._data.weights * self._channels).view(float)
        for remaining in reversed(range(iterations + 1)):
            basis, triangle = _orthonormal(_basis(self._data, poles))
            numerator = (basis if self._data.feedthrough else basis[:-1]).view(float)
            if self._data.integrators:
                numerator = _orthonormal(_numerator(self._data, poles))[0].view(float)
            left = weighted - (weighted @ numerator.T) @ numerator
            squares = np.einsum("ck,ck->k", left, left)
            missed = squares[0::2] + squares[1::2]
            idle = 0 if best is None or missed.sum() < _PROGRESS * best[1].sum() else idle + 1
            if best is None or missed.sum() < best[1].sum():
                best = poles, missed
            if idle >= 2 or not remaining:
                break
            if (moved := self._zeros_of_denominator(poles, basis, numerator, triangle)) is None:
                break
            poles = moved
        assert best is not None
        return best

    def _zeros_of_denominator(
        self, poles: Array, basis: Array, numerator: Array, triangle: Array
    ) -> Array | None:
        """Fit σ·H with these poles and with σ itself of mean 1; the zeros of σ are the better poles."""
        strength = (basis * self._strength).view(float)
        work, explained = np.empty_like(basis), np.empty((len(self._channels), len(numerator), len(basis)))
        for channel, part in zip(self._channels, explained, strict=True):
            np.matmul(numerator, np.multiply(basis, channel, out=work).view(float).T, out=part)
        stacked = explained.reshape(-1, len(basis))
        gram = strength @ strength.T - stacked.T @ stacked
        values, vectors = np.linalg.eigh(gram)
        mean = basis.real @ self._data.weights
        solution = vectors @ (vectors.T @ mean / np.maximum(values, _ROUNDING * values[-1] + TINY))
        *residues, constant = linalg.lstsq(
            triangle, solution / np.abs(solution).max(), lapack_driver="gelsy", check_finite=False
        )[0]
        first = np.flatnonzero(poles.imag > 0)
        A, b = np.diag(poles.real), (poles.imag >= 0).astype(float)
        A[first, first + 1], A[first + 1, first] = poles[first].imag, -poles[first].imag
        with np.errstate(all="ignore"):
            A = A - np.outer(b, residues) / constant
        if not np.isfinite(A).all():
            return None
        zeros = np.linalg.eigvals(A)
        return paired(zeros / np.maximum(np.abs(zeros) / (_FURTHEST * self._data.omega[-1]), 1))

    def grown(self, poles: Array, missed: Array, count: int) -> Array:
        """`poles` and as many more as make `count`, lightly damped, spread as the error is."""
        omega = self._data.omega
        pairs, single = divmod(count - len(poles), 2)
        fraction = np.cumsum(np.sqrt(missed) + TINY)
        where = np.interp(
            (np.arange(pairs + single) + 0.5) / (pairs + single) * fraction[-1], fraction, omega
        )
        where = np.maximum(where, omega[omega > 0][0]) * (1 + _NEW_SPACING * np.arange(len(where)))
        return paired(np.concatenate([poles, (-_NEW_DAMPING + 1j) * where[single:], -where[:single]]))

    def _coefficients(self, poles: Array) -> Array:
        basis, triangle = _orthonormal(_numerator(self._data, poles))
        return least_squares(triangle, (basis.conj() @ self._data.weighted).real)

    def misses_on(self, other: Measurements, poles: Array) -> Array:
        """Each of the other samples' part of the squared relative error of the fit with these poles."""
        fitted = _numerator(other, poles).T @ self._coefficients(poles)
        return (np.abs(fitted - other.weighted) ** 2).sum(axis=1) / (other.size**2 or 1.0)

    def rank_one_terms(self, poles: Array, most: int) -> ModalForm:
        """The fitted residue matrices as sums of rank-one terms, each a state: about `most` of them."""
        data, first = self._data, np.flatnonzero(poles.imag > 0)
        residues = self._coefficients(poles)[: len(poles)].astype(complex)
        residues[first] = (residues[first] + 1j * residues[first + 1]) / 2
        terms = []
        for pole, residue in zip(poles, residues.reshape(-1, *data.values.shape[1:]), strict=True):
            if pole.imag >= 0:
                U, sizes, Vt = svd(residue if pole.imag else residue.real)
                reach = np.linalg.norm(data.weights / (1j * data.omega - pole))
                terms += [
                    (size * reach, pole, b, size * c) for size, b, c in zip(sizes, Vt, U.T, strict=True)
                ]
        states: list[tuple[complex, Array, Array]] = []
        for _, pole, b, c in sorted(terms, key=lambda term: -term[0]):
            if len(states) < most:
                states += [(pole, b, c), (pole.conjugate(), b.conj(), c.conj())][: 1 + bool(pole.imag)]
        kept, B, C = (np.array(column, dtype=complex) for column in zip(*states, strict=True))
        return ModalForm(kept, B, C.T)
