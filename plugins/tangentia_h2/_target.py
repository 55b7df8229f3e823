"""The model to be reduced, with everything that is computed once for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

import tangentia as tg
from tangentia.numerics import (
    Array,
    InnerProducts,
    ModalForm,
    balance_states,
    balancing_projection,
    band_quadrature,
    descend,
    gramian_factor,
    modal_form,
    prune,
    real_form,
)
from tangentia_h2._coordinates import Coordinates
from tangentia_h2._isometry import Triple, from_discrete
from tangentia_h2._norm import Norm


@dataclass(frozen=True)
class Candidate:
    """A stable, strictly proper, continuous reduced model, and how it was found."""

    matrices: Triple
    start: str | None = None
    iterations: int = 0
    converged: bool = True
    note: str | None = None

    @cached_property
    def form(self) -> ModalForm:
        return modes(self.matrices)

    def continued(self, matrices: Triple, iterations: int, converged: bool) -> Candidate:
        return replace(self, matrices=matrices, iterations=self.iterations + iterations, converged=converged)


def modes(matrices: Triple) -> ModalForm:
    """The modal form of a small model. An exactly repeated pole is first split by a tiny nudge."""
    A, B, C = matrices
    nudge = 1e-9 * np.linalg.norm(A, 1) * np.cos(np.arange(A.size)).reshape(A.shape)
    form = modal_form(A, B, C, limit=1e13) or modal_form(A + nudge, B, C, limit=math.inf)
    if form is None:
        raise np.linalg.LinAlgError("a reduced model has no eigenvalue decomposition")
    return form


class Target:
    """A stable, strictly proper, dense system, seen in continuous time."""

    def __init__(self, system: tg.System) -> None:
        self._given, self._discrete = balance_states(system.A, system.B, system.C), bool(system.dt)
        self.A, self.B, self.C = from_discrete(*self._given) if system.dt else self._given
        self.coordinates = Coordinates(self.A)
        self._B, self._C = self.coordinates.inverse @ self.B, self.C @ self.coordinates.X
        self.static_gain = self._response(np.zeros(1))[0].real
        self._errors: dict[tuple[bytes, bytes, bytes, Norm], float] = {}
        self._energies: dict[Norm, float] = {}
        self._projections: dict[Norm, tuple[Array, Array, Array]] = {}
        self._observability: dict[Norm, Array] = {}

    def right_vectors(self, shifts: Array, directions: Array) -> Array:
        """(σₖI − A)⁻¹ B bₖ, with bₖ the columns of `directions`."""
        return self.coordinates.X @ self.coordinates.solve(shifts, self._B @ directions)

    def left_vectors(self, shifts: Array, directions: Array) -> Array:
        """(σₖI − Aᵀ)⁻¹ Cᵀ cₖ, likewise."""
        return self.coordinates.inverse.T @ self.coordinates.solve(
            shifts, self._C.T @ directions, transposed=True
        )

    def observability(self, norm: Norm) -> Array:
        if norm not in self._observability:
            self._observability[norm] = self.coordinates.gramian(norm, self.C.T, transposed=True)
        return self._observability[norm]

    def balancing(self, norm: Norm) -> tuple[Array, Array, Array]:
        """The balancing projection (V, W) and the Hankel values, over the norm's band."""
        if norm not in self._projections:
            # A discrete system's observability Gramian is that of its bilinear image, not of its isometric one.
            C = self.C @ (np.eye(len(self.A)) - self.A) / math.sqrt(2) if self._discrete else self.C
            if norm.is_whole_axis:
                factors = gramian_factor(self.A, self.B), gramian_factor(self.A.T, C.T)
            else:
                gramians = (
                    self.coordinates.gramian(norm, self.B),
                    self.coordinates.gramian(norm, C.T, transposed=True),
                )
                factors = _root(gramians[0]), _root(gramians[1])
            self._projections[norm] = balancing_projection(*factors)
        return self._projections[norm]

    def truncation(self, order: int, norm: Norm) -> Triple:
        """The balanced truncation, which over a band may be unstable."""
        V, W = (basis[:, :order] for basis in self.balancing(norm)[:2])
        A, B, C = self._given
        truncated = W.T @ A @ V, W.T @ B, C @ V
        return from_discrete(*truncated) if self._discrete else truncated

    def own_modes(self) -> ModalForm | None:
        diagonal = self.coordinates.triangle is None
        return ModalForm(self.coordinates.poles, self._B, self._C) if diagonal else None

    def energy(self, norm: Norm) -> float:
        """The squared norm."""
        band = replace(norm, static=0.0)
        if band not in self._energies:
            self._energies[band] = float(np.sum(self.C @ self.coordinates.gramian(band, self.B) * self.C))
        return self._energies[band] + norm.static * float(np.linalg.norm(self.static_gain)) ** 2

    def products(self, norm: Norm, poles: Array, *, slopes: bool = True) -> InnerProducts:
        """The inner products with first-order terms at `poles`. Without `slopes`, hH is not filled in."""
        half = poles.imag >= 0
        mirror, (p, m) = poles[half].conj(), self.static_gain.shape
        shifts, tiled = np.repeat(-mirror, m), np.tile(self._B, len(mirror))
        shared = np.tile(self.coordinates.share_times(norm, self._B), len(mirror))
        states = self.coordinates.solve(shifts, tiled * np.repeat(norm.share(mirror), m) + shared)
        twice = (
            self.coordinates.solve(shifts, tiled * np.repeat(norm.slope(mirror), m) + states)
            if slopes
            else states
        )
        gH, hH = (
            (self._C @ each).reshape(p, -1, m).transpose(1, 0, 2)[np.cumsum(half) - 1]
            for each in (states, twice)
        )
        gH[~half], hH[~half] = gH[~half].conj(), hH[~half].conj()
        gg, gh, hh = norm.grams(poles)
        if norm.static:
            g, h = -math.sqrt(norm.static) / poles, math.sqrt(norm.static) / poles**2
            gg, gh, hh = gg + np.outer(g.conj(), g), gh + np.outer(g.conj(), h), hh + np.outer(h.conj(), h)
            gain = math.sqrt(norm.static) * self.static_gain
            gH, hH = gH + g.conj()[:, None, None] * gain, hH + h.conj()[:, None, None] * gain
        return InnerProducts(gg, gh, hh, gH, hH, self.energy(norm))

    def rough_error(self, form: ModalForm, norm: Norm) -> tuple[float, float]:
        """The squared relative error as a difference of norms, and the rounding noise in it."""
        products = self.products(norm, form.poles, slopes=False)
        own = products.gg * (form.B.conj() @ form.B.T) * (form.C.conj().T @ form.C)
        shared = np.einsum("ipm,im,pi->", products.gH, form.B.conj(), form.C.conj())
        energy = products.HH or 1.0
        return (products.HH - 2 * shared.real + own.sum().real) / energy, 1e-13 * (
            1 + np.abs(own).sum() / energy
        )

    def error(self, candidate: Candidate, norm: Norm) -> float:
        """The relative error, by quadrature where a difference of norms would have too few digits."""
        key = (
            candidate.matrices[0].tobytes(),
            candidate.matrices[1].tobytes(),
            candidate.matrices[2].tobytes(),
            norm,
        )
        if key not in self._errors:
            self._errors[key] = self._error(candidate, norm)
        return self._errors[key]

    def _error(self, candidate: Candidate, norm: Norm) -> float:
        squared, noise = self.rough_error(candidate.form, norm)
        if squared > 1e5 * noise or norm.static or norm.outside:
            return math.sqrt(max(squared, 0.0))
        poles = np.concatenate([self.coordinates.poles, candidate.form.poles])
        omega, weights = band_quadrature(poles, (norm.low, norm.high), nodes=8)
        full = self._response(1j * omega)
        missed = full - tg.System(*candidate.matrices).response(omega)
        error, size = (weights @ (np.abs(values) ** 2).sum(axis=(1, 2)) for values in (missed, full))
        return math.sqrt(error / size) if size else 0.0

    def best(self, candidates: list[Candidate], norm: Norm) -> Candidate:
        """The candidate of least error; of two that tie to rounding, the converged one."""
        return min(candidates, key=lambda each: self.error(each, norm) * (1 + 1e-6 * (not each.converged)))

    def descended(self, start: Candidate, norm: Norm, iterations: int, tolerance: float) -> Candidate:
        """`start` after a descent on its poles and residues."""
        flip = self.static_gain.shape[0] < self.static_gain.shape[1]

        def products(poles: Array) -> InnerProducts:
            found = self.products(norm, poles)
            return (
                found._replace(gH=found.gH.transpose(0, 2, 1), hH=found.hH.transpose(0, 2, 1))
                if flip
                else found
            )

        form = start.form.mirrored()
        end = descend(
            products, form.transposed() if flip else form, iterations=iterations, tolerance=tolerance
        )
        return start.continued(
            real_form(end.form.transposed() if flip else end.form), end.iterations, end.converged
        )

    def pruned(self, form: ModalForm, order: int, norm: Norm) -> Triple:
        return real_form(prune(partial(self.products, norm, slopes=False), form.mirrored(), order))

    def _response(self, points: Array) -> Array:
        m, parts = self._B.shape[1], []
        for part in np.array_split(points, 1 + len(points) * self._B.size // 2**19):
            states = self.coordinates.solve(np.repeat(part, m), np.tile(self._B, len(part)))
            parts.append((self._C @ states).reshape(len(self._C), -1, m).transpose(1, 0, 2))
        return np.concatenate(parts)


def _root(gramian: Array) -> Array:
    scales = np.sqrt(np.maximum(np.abs(gramian.diagonal()), 1e-300))
    values, vectors = np.linalg.eigh(gramian / scales / scales[:, None])
    return scales[:, None] * vectors * np.sqrt(np.abs(values))
