"""Pole relocation, as in relaxed vector fitting: one set of poles that all channels share."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from tangentia.numerics import TINY, Array, ModalForm, least_squares, svd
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
    # Viewing complex rows as pairs of reals turns Re(aᴴb) into a real product. Straight to LAPACK: for a
    # few rows SciPy's wrapper takes longer than the factorisation.
    packed, factors, *_ = lapack.dgeqrf(rows.view(float).T, lwork=rows.size)
    R = np.triu(packed[: len(factors)])
    Q = lapack.dorgqr(packed[:, : len(factors)], factors, lwork=rows.size, overwrite_a=True)[0]
    return Q.T.view(complex), R


class SharedPoles:
    """The least-squares fit of `data` with these poles in every channel, and residues of full rank.

    Attributes:
        basis: Orthonormal rows for the partial fractions and a constant.
        triangle: The coordinates of those functions in that basis, as columns.
        numerator: Orthonormal rows for all that is fitted, with each value as a pair of reals.
    """

    def __init__(self, data: Measurements, poles: Array) -> None:
        self._data, self.poles = data, poles
        self.basis, self.triangle = _orthonormal(_basis(data, poles))
        count = len(poles) + data.feedthrough
        # Without integrators, the numerator's functions are the first of the denominator's.
        numerator, self._numerator_triangle = (
            _orthonormal(_numerator(data, poles))
            if data.integrators
            else (self.basis[:count], self.triangle[:count, :count])
        )
        self.numerator = numerator.view(float)

    def missed(self, channels: Array) -> Array:
        """The squared error that is left of these weighted rows at each frequency."""
        left = (channels.view(float) @ self.numerator.T) @ self.numerator
        left -= channels.view(float)
        squares = np.einsum("ck,ck->k", left, left)
        return squares[0::2] + squares[1::2]

    @cached_property
    def _coefficients(self) -> Array:
        return least_squares(self._numerator_triangle, self.numerator @ self._data.real_channels.T)

    def misses_on(self, other: Measurements) -> Array:
        """Each of the other samples' part of the squared relative error."""
        fitted = _numerator(other, self.poles).T @ self._coefficients
        return (np.abs(fitted - other.weighted) ** 2).sum(axis=1) / (other.size**2 or 1.0)

    def rank_one_terms(self, most: int) -> ModalForm:
        """The residue matrices as sums of rank-one terms, each a state: about `most` of them."""
        data, poles, first = self._data, self.poles, np.flatnonzero(self.poles.imag > 0)
        residues = self._coefficients[: len(poles)].astype(complex)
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


class Relocator:
    def __init__(self, data: Measurements) -> None:
        self._data = data
        directions = svd(np.vstack([data.weighted.real, data.weighted.imag]))[2][:_MOST_CHANNELS]
        self._channels = directions @ data.values.reshape(len(data), -1).T
        self._strength = np.linalg.norm(self._channels, axis=0)

    def relocated(self, poles: Array, iterations: int) -> tuple[SharedPoles, Array]:
        """The fit of least error met on the way, and the squared error it leaves at each frequency."""
        best: tuple[SharedPoles, Array] | None = None
        idle, weighted = 0, np.ascontiguousarray(self._data.weights * self._channels, complex)
        for remaining in reversed(range(iterations + 1)):
            fit = SharedPoles(self._data, poles)
            missed = fit.missed(weighted)
            idle = 0 if best is None or missed.sum() < _PROGRESS * best[1].sum() else idle + 1
            if best is None or missed.sum() < best[1].sum():
                best = fit, missed
            if idle >= 2 or not remaining:
                break
            if (moved := self._zeros_of_denominator(fit)) is None:
                break
            poles = moved
        assert best is not None
        return best

    def _zeros_of_denominator(self, fit: SharedPoles) -> Array | None:
        """Fit σ·H with these poles and with σ itself of mean 1; the zeros of σ are the better poles."""
        poles, basis, channels = fit.poles, fit.basis, self._channels
        work, explained = np.empty_like(basis), np.empty((len(channels), len(fit.numerator), len(basis)))
        for channel, part in zip(channels, explained, strict=True):
            np.matmul(fit.numerator, np.multiply(basis, channel, out=work).view(float).T, out=part)
        stacked = explained.reshape(-1, len(basis))
        strength = np.multiply(basis, self._strength, out=work).view(float)
        gram = strength @ strength.T - stacked.T @ stacked
        values, vectors = np.linalg.eigh(gram)
        mean = basis.real @ self._data.weights
        solution = vectors @ (vectors.T @ mean / np.maximum(values, _ROUNDING * values[-1] + TINY))
        *residues, constant = linalg.lstsq(
            fit.triangle, solution / np.abs(solution).max(), lapack_driver="gelsy", check_finite=False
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
