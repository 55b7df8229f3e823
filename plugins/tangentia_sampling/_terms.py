"""Weighted errors on a grid, and smooth stand-ins for their largest singular value."""

from dataclasses import dataclass, replace

import numpy as np

from tangentia.numerics import Array
from tangentia_sampling._fit import Fit

# A singular value with less than this share of the largest weight adds nothing to a Hessian.
_NEGLIGIBLE = 1e-7
# Complex entries per work array.
_WORK_SIZE = 2**20


@dataclass(frozen=True)
class Error:
    """The matrices diag(left) (G − target) diag(right) at some points of the grid.

    Attributes:
        points: The positions in the grid.
        target: (point, output, input).
        left: (point, output).
        right: (input,).
    """

    points: Array
    target: Array
    left: Array
    right: Array

    def matrices(self, response: Array) -> Array:
        return (response[self.points] - self.target) * self.left[:, :, None] * self.right

    def largest(self, response: Array) -> float:
        return float(np.sqrt(_squared_gains(self.matrices(response)).max(initial=0.0)))

    def mean_square(self, response: Array) -> float:
        return float(np.mean(np.abs(self.matrices(response)) ** 2))

    def over(self, level: float) -> "Error":
        return replace(self, left=self.left / level)


@dataclass(frozen=True)
class Term:
    """factor · log of the `power`-norm of all the singular values of an error.

    A limit counts a 1 among them, so it is near 0 while they are below 1, and is their logarithm above.
    """

    error: Error
    power: float
    factor: float = 1.0
    is_limit: bool = False

    def value(self, fit: Fit) -> float:
        return self.factor * np.log(self._squared_norm(_squared_gains(self.error.matrices(fit.response)))) / 2

    def _squared_norm(self, squares: Array) -> float:
        top = squares.max(initial=1.0 if self.is_limit else 1e-200)
        half = self.power / 2
        total = ((squares / top) ** half).sum() + ((1 / top) ** half if self.is_limit else 1e-200)
        return top * max(total, 1.0) ** (1 / half)

    def derivatives(self, fit: Fit) -> tuple[Array, Array]:
        """The gradient, and the Hessian of the norm of the linearised error over that norm, for a step."""
        error, half = self.error, self.power / 2
        M = error.matrices(fit.response)
        if M.shape[1] == 1:
            squares, U = _squared_gains(M), np.ones((len(M), 1, 1))
        else:
            squares, U = np.linalg.eigh(M @ _adjoint(M))
        squared_norm = self._squared_norm(np.maximum(squares, 0.0))
        squares = np.maximum(squares / squared_norm, 1e-100)
        shares = squares ** (half - 1)
        active = np.flatnonzero(shares[:, -1] > _NEGLIGIBLE)
        squares, shares, U, points = squares[active], shares[active], U[active], error.points[active]
        unit = np.sqrt(squared_norm)
        left = _adjoint(U) @ (error.left[active, :, None] / unit * fit.left[points])
        right = fit.right[points] * error.right
        # In the basis U, the Gram matrix M Mᴴ changes by left · Z · paired and its adjoint.
        paired = right @ _adjoint(M[active]) @ U / unit
        gradient = np.tensordot(left * shares[:, :, None], paired, ([0, 1], [0, 2])).real.ravel()
        hessian = sandwich_gram(left * np.sqrt(shares)[:, :, None], right)
        if half > 1:
            hessian += _bending(left, paired, squares, shares, half)
        hessian -= (self.power - 1) * np.outer(gradient, gradient)
        return self.factor * gradient, self.factor * hessian


def sandwich_gram(left: Array, right: Array) -> Array:
    """The matrix of the quadratic form Z ↦ Σ ‖left[k] Z right[k]‖², for real Z."""
    a, b = left.shape[2], right.shape[1]
    total, step = np.zeros((a * a, b * b)), max(1, _WORK_SIZE // (a * a + b * b))
    for start in range(0, len(left), step):
        L, R = left[start : start + step], right[start : start + step]
        first, second = (L.transpose(0, 2, 1) @ L.conj()), R @ _adjoint(R)
        total += (first.reshape(len(L), -1).T @ second.reshape(len(L), -1)).real
    return total.reshape(a, a, b, b).transpose(0, 2, 1, 3).reshape(a * b, a * b)


def _bending(left: Array, paired: Array, squares: Array, shares: Array, half: float) -> Array:
    """The part of the Hessian that is due to the curvature of the power, by divided differences."""
    low, high = np.triu_indices(squares.shape[1])
    gaps = squares[:, high] - squares[:, low]
    close = gaps <= 1e-7 * squares[:, high]
    slopes = np.where(
        close,
        (half - 1) * shares[:, high] / squares[:, high],
        (shares[:, high] - shares[:, low]) / np.where(close, 1.0, gaps),
    ) * np.where(low == high, 0.5, 1.0)
    k, pair = np.nonzero(slopes > 1e-5 * slopes.max(initial=0.0))
    i, j = low[pair], high[pair]
    roots = np.sqrt(slopes[k, pair])[:, None, None]
    rows = roots * left[k, i, :, None] * paired[k, None, :, j]
    rows += (roots * left[k, j, :, None] * paired[k, None, :, i]).conj()
    rows = rows.reshape(len(k), left.shape[2] * paired.shape[1])
    stacked = np.vstack([rows.real, rows.imag[i != j]])
    return stacked.T @ stacked


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().transpose(0, 2, 1)


def _squared_gains(M: Array) -> Array:
    """The squared singular values of each matrix."""
    if min(M.shape[1:]) == 1:
        return (M.real**2 + M.imag**2).sum(axis=(1, 2))[:, None]
    gram = M @ _adjoint(M) if M.shape[1] <= M.shape[2] else _adjoint(M) @ M
    return np.maximum(np.linalg.eigvalsh(gram), 0.0)
