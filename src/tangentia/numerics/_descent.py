"""Least-squares descent over the poles and residue directions of a stable continuous model.

The model is Σᵢ cᵢ bᵢᵀ gᵢ with gᵢ = 1/(s − λᵢ). The cᵢ enter linearly and are solved for at every step
(variable projection), and Levenberg–Marquardt moves the λᵢ and bᵢ. The target is seen only through inner
products, so the same descent fits samples and reduces models.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from tangentia.numerics._damped_newton import damped_newton
from tangentia.numerics._modal import ModalForm
from tangentia.numerics._tolerances import LEAST_DAMPING, ROUNDING, TINY
from tangentia.numerics._types import Array

# Added to the unit diagonal of the Gram matrix, so that merging poles cannot blow up their residues.
_RIDGE = 1e-14
# The ridge grows by these factors until the Gram matrix is definite.
_RIDGE_GROWTH = np.array([1.0, 1e2, 1e4, 1e6])
# The ridge while pruning, which inverts the Gram matrix.
_PRUNING_RIDGE = 1e-11
# The local model holds only nearby, so a step shrinks or grows a pole by at most these factors.
_LEAST_SHRINK, _MOST_GROWTH = 0.2, 5
# Starts come from interpolation, so they are near enough for an almost undamped first step.
_FIRST_DAMPING = 1e-4


class InnerProducts(NamedTuple):
    """Inner products, conjugate in the first argument, of the target H and of gᵢ and hᵢ = gᵢ².

    To let the feedthrough vary too, add the constant 1 as one more g, with h = 0. Other fixed real functions,
    such as 1/s, may follow it: their matrices then stand beside the feedthrough.

    Attributes:
        gg: ⟨gᵢ, gⱼ⟩.
        gh: ⟨gᵢ, hⱼ⟩.
        hh: ⟨hᵢ, hⱼ⟩.
        gH: ⟨gᵢ, H⟩, as (pole, output, input).
        hH: ⟨hᵢ, H⟩, likewise.
        HH: ⟨H, H⟩.
    """

    gg: Array
    gh: Array
    hh: Array
    gH: Array
    hH: Array
    HH: float


class Descent(NamedTuple):
    """Where a descent ended. `error` is relative, and only good to about 1e-7."""

    form: ModalForm
    feedthrough: Array
    error: float
    iterations: int
    converged: bool


def _ridged_cholesky(gram: Array, ridge: float) -> Array:
    for size in ridge * _RIDGE_GROWTH:
        factor, indefinite = linalg.lapack.zpotrf(gram + size * np.eye(len(gram)), lower=True)
        if not indefinite:
            return factor
    raise np.linalg.LinAlgError("the Gram matrix of the poles is indefinite")


class _Iterate:
    """Poles and input directions, with the best output directions for them."""

    def __init__(
        self, products: Callable[[Array], InnerProducts], poles: Array, B: Array, ridge: float = _RIDGE
    ) -> None:
        self.poles, self.B = poles, B / np.maximum(np.linalg.norm(B, axis=1, keepdims=True), TINY)
        self.products = P = products(poles)
        n, m = B.shape
        # A free feedthrough is m more terms, which share the constant and have fixed directions.
        self.terms = np.concatenate([np.arange(n), np.repeat(np.arange(n, len(P.gg)), m)])
        self.rows = np.vstack([self.B, *[np.eye(m)] * (len(P.gg) - n)])
        gram = P.gg[self.terms[:, None], self.terms] * (self.rows.conj() @ self.rows.T)
        self.scales = np.maximum(np.abs(gram.diagonal()), TINY)[:, None] ** -0.5
        self.factor = _ridged_cholesky(gram * self.scales * self.scales.T, ridge)
        projected = self.whitened(np.einsum("ipm,im->ip", P.gH[self.terms], self.rows.conj()))
        self.C = self.scales * blas.ztrsm(1.0, self.factor, projected, lower=True, trans_a=2)
        self.cost = P.HH - float(np.linalg.norm(projected)) ** 2

    def whitened(self, right: Array) -> Array:
        # Straight to BLAS: for a few poles SciPy's wrapper takes longer than the solve.
        return blas.ztrsm(1.0, self.factor, self.scales * right, lower=True)


class _NormalEquations:
    """The Gauss–Newton equations for the steps in (λᵢ, bᵢ), in real numbers and scaled to a unit curvature.

    A step along bᵢ only rescales cᵢ, so bᵢ moves in the directions across it. A pair's second pole takes the
    conjugate of its first's step. So the unknowns are the real parts for the upper poles and the real ones,
    and then the imaginary parts for the upper ones.
    """

    def __init__(self, point: _Iterate) -> None:
        self._point, self._frames, width = point, _frames(point.B), point.B.shape[1]
        self._upper, real = np.flatnonzero(point.poles.imag > 0), np.flatnonzero(point.poles.imag == 0)
        self._free = np.concatenate([self._upper, real])
        matrix, right, curvature = _complex_equations(
            point, self._frames, self._free, np.append(self._free, self._upper + 1)
        )
        paired, free = len(self._upper) * width, len(right)
        # Scaling by the curvature before projection keeps directions that change nothing from running away.
        units = np.maximum(curvature, TINY) ** -0.5
        # A real pole is its own twin, and so would count twice.
        units[paired:] *= np.sqrt(0.5)
        own, twin = matrix[:, :paired], matrix[:, free:]
        columns = np.concatenate([own + twin, 2 * matrix[:, paired:free], 1j * (own - twin)], axis=1)
        self._units = np.append(units, units[:paired])
        self._matrix = np.concatenate([columns.real, columns[:paired].imag])
        self._matrix *= self._units
        self._matrix *= self._units[:, None]
        self._right = np.append(right.real, right[:paired].imag) * self._units

    def step(self, damping: float) -> tuple[Array, Array, float]:
        """Poles and directions after a damped step, still stable and in pairs; and the predicted gain."""
        damped = self._matrix.copy()
        damped.flat[:: len(damped) + 1] += damping
        _, solution, indefinite = linalg.lapack.dposv(damped.T, self._right, lower=True, overwrite_a=True)
        if indefinite:
            raise np.linalg.LinAlgError("the Gauss–Newton matrix is indefinite")
        old, upper = self._point.poles, self._upper
        parts = (solution * self._units).reshape(len(old), -1)
        step = np.zeros(parts.shape, complex)
        step[self._free] = 2 * parts[: len(self._free)]
        step[upper] = parts[: len(upper)] + 1j * parts[len(self._free) :]
        B = self._point.B + np.einsum("ia,iam->im", step[:, 1:], self._frames[:, 1:])
        poles, real = old + step[:, 0], old.imag == 0
        B[real] = B[real].real
        decay = np.clip(-poles.real, -_LEAST_SHRINK * old.real, _MOST_GROWTH * np.abs(old))
        turn = np.clip(poles.imag, _LEAST_SHRINK * old.imag, _MOST_GROWTH * np.abs(old)) * ~real
        poles = -np.maximum(decay, LEAST_DAMPING * turn) + 1j * turn
        B[upper + 1], poles[upper + 1] = B[upper].conj(), poles[upper].conj()
        return poles, B, 2 * float(solution @ (self._right + damping * solution))


def _frames(B: Array) -> Array:
    """For each unit row of `B`, orthonormal rows that begin with it, by a Householder reflection."""
    normals = B.copy()
    normals[:, 0] += np.exp(1j * np.angle(B[:, 0]))
    frames = np.eye(B.shape[1]) - (normals.conj() / np.abs(normals[:, :1]))[:, :, None] * normals[:, None, :]
    frames[:, 0] = B
    return frames


def _complex_equations(
    point: _Iterate, frames: Array, rows: Array, columns: Array
) -> tuple[Array, Array, Array]:
    """The matrix, right side and curvature, for (λᵢ, bᵢ) of each pole in turn. `rows` lead the `columns`."""
    P, C, m, count = point.products, point.C[columns], point.B.shape[1], len(rows)
    # The model's slope in each unknown is cᵢ times a direction of the frame, times hᵢ for λᵢ and gᵢ for bᵢ.
    directions, height = frames[columns].reshape(-1, m), count * m
    functions = (columns[:, None] + len(P.gg) * (np.arange(m) == 0)).ravel()
    gram = np.vstack([np.hstack([P.gg, P.gh]), np.hstack([P.gh.conj().T, P.hh])]).take(functions, axis=1)
    mixed = gram[point.terms] * (point.rows.conj() @ directions.T)
    own = gram[functions[:height]] * (directions[:height].conj() @ directions.T)
    curvature = np.abs(own.diagonal()) * (np.abs(C[:count]) ** 2).sum(axis=1).repeat(m)
    white = point.whitened(mixed)
    own -= white[:, :height].conj().T @ white
    own.reshape(count, m, -1)[:] *= (C[:count].conj() @ C.T).repeat(m, axis=1)[:, None]
    moments = np.concatenate([P.gH, P.hH])[functions[:height]]
    residual = np.einsum("kpm,km->kp", moments, directions[:height].conj())
    residual -= mixed[:, :height].conj().T @ point.C
    return own, np.einsum("kp,kp->k", residual, C[:count].conj().repeat(m, axis=0)), curvature


def descend(
    products: Callable[[Array], InnerProducts], start: ModalForm, *, iterations: int, tolerance: float
) -> Descent:
    """Lower the error from the stable `start` until three steps together gain less than `tolerance` of it.

    The cost grows with the cube of poles × inputs, so transpose a problem that has fewer outputs.
    """

    def local_model(point: _Iterate) -> Callable[[float], tuple[_Iterate, float, float]]:
        equations = _NormalEquations(point)

        def step(damping: float) -> tuple[_Iterate, float, float]:
            poles, B, predicted = equations.step(damping)
            return (trial := _Iterate(products, poles, B)), trial.cost, predicted

        return step

    first = _Iterate(products, start.poles, start.B)
    point, _, steps, converged = damped_newton(
        first,
        first.cost,
        local_model,
        damping=_FIRST_DAMPING,
        steps=iterations if len(start.poles) else 0,
        negligible=lambda cost: 2 * tolerance * abs(cost) + ROUNDING * first.products.HH,
    )
    n, (p, m) = len(point.poles), point.products.gH.shape[1:]
    feedthrough = point.C[n:].real.T if len(point.C) > n else np.zeros((p, m))
    error = np.sqrt(max(point.cost, 0.0) / (point.products.HH or 1.0))
    return Descent(
        ModalForm(point.poles, point.B, point.C[:n].T), feedthrough, error, steps, converged or not n
    )


def prune(products: Callable[[Array], InnerProducts], form: ModalForm, order: int) -> ModalForm:
    """The stable `form` cut to `order` poles by backward elimination, as a start for `descend`.

    A mode is judged by how much the error grows once the others have made up for it. The size of its residue
    would mislead where modes overlap and cancel.
    """
    point = _Iterate(products, form.poles, form.B, ridge=_PRUNING_RIDGE)
    inverse = linalg.lapack.zpotri(point.factor, lower=True)[0]
    inverse += np.tril(inverse, -1).conj().T
    weights = point.C / point.scales
    poles, B, n = form.poles.copy(), point.B.copy(), len(form.poles)
    kept = np.ones(n, bool)
    while (excess := kept.sum() - order) > 0:
        leaders = np.flatnonzero(kept & (poles.imag >= 0))
        loss = np.linalg.norm(weights[leaders], axis=1) ** 2 / np.abs(inverse[leaders, leaders])
        paired = poles[leaders].imag > 0
        # The last state to go takes a whole pair with it, or a real pole.
        index = leaders[np.argmin(loss * (1 + paired * (excess == 1)))]
        if excess == 1 and poles[index].imag > 0:
            direction = max(B[index].real, B[index].imag, key=lambda part: float(np.linalg.norm(part)))
            poles[index], B[index], kept[index + 1] = -abs(poles[index]), direction, False
            break
        for k in range(index, index + 1 + (poles[index].imag > 0)):
            column = inverse[:, k] / inverse[k, k]
            weights = weights - np.outer(column, weights[k])
            inverse = blas.zgeru(-1.0, column, inverse[k].copy(), a=inverse, overwrite_a=True)
            kept[k] = False
    point = _Iterate(products, poles[kept], B[kept], ridge=_PRUNING_RIDGE)
    return ModalForm(point.poles, point.B, point.C[: kept.sum()].T)
