"""IRKA on a transfer function, through Hermite interpolation in the Loewner framework."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, ModalForm
from tangentia_h2._candidate import Candidate
from tangentia_h2._fixed_point import iterate
from tangentia_h2._irka import Irka
from tangentia_h2._isometry import Triple
from tangentia_h2._problem import Problem

# Each iteration evaluates the user's function, which may be slow, and the start is already close.
_MOST_ITERATIONS = 30


@dataclass(frozen=True, kw_only=True)
class TfIrka(Irka):
    """IRKA that interpolates the source's own values and derivatives.

    Use it for delayed models, functions of s and operators without a matrix, when the interpolation
    conditions should hold for the source itself and not only for a rational model of it.
    """

    name = "tf-irka"

    def _search(self, problem: Problem, order: int) -> Candidate:
        start = super()._search(problem, order)
        if self.static_gain or isinstance(problem.source, tg.FrequencyData):
            return start
        step = partial(_hermite_interpolant, _continuous(problem.remainder()))
        # The stand-in's optimum lies a little beside the source's, so its error must not veto a step.
        end = iterate(
            problem.target,
            step,
            start,
            problem.norm,
            min(self.max_iterations, _MOST_ITERATIONS),
            max(self.convergence, 1e-6),
            slack=0.02,
        )
        return end if end.converged else replace(start, iterations=end.iterations)


def _continuous(source: tg.FrequencyDataSource) -> tg.FrequencyDataSource:
    def image(s: Array) -> Array:
        return (math.sqrt(2) / (1 - s))[:, None, None] * source.evaluate((1 + s) / (1 - s))

    return tg.FunctionSource(image, vectorised=True, shape=source.shape) if source.dt else source


def _hermite_interpolant(source: tg.FrequencyDataSource, form: ModalForm) -> Triple:
    """The model that matches H·b, cᵀ·H and cᵀ·H'·b at each mirrored pole."""
    shifts, b, c = -form.poles, form.B, form.C.T
    half = form.poles.imag >= 0
    values, slopes = (
        each(shifts[half])[np.cumsum(half) - 1] for each in (source.evaluate, source.derivative)
    )
    values[~half], slopes[~half] = values[~half].conj(), slopes[~half].conj()
    V, W = np.einsum("ip,ipm->im", c, values), np.einsum("ipm,im->pi", values, b)
    gaps = shifts[:, None] - shifts + np.eye(len(shifts))
    if not gaps.all():
        raise np.linalg.LinAlgError("two poles coincide")
    E = (c @ W - V @ b.T) / gaps
    np.fill_diagonal(E, -np.einsum("ip,ipm,im->i", c, slopes, b))
    A = shifts[:, None] * E - c @ W
    # Sums and differences of each conjugate pair make every matrix real.
    first, J = np.flatnonzero(form.poles.imag > 0), np.eye(len(shifts), dtype=complex)
    J[first + 1, first], J[first, first + 1], J[first + 1, first + 1] = 1, -1j, 1j
    E, A = (J.T @ E @ J).real, (J.T @ A @ J).real
    return np.linalg.solve(E, A), np.linalg.solve(E, (J.T @ V).real), (W @ J).real
