"""A network as a sum of modes, with the derivatives of its response by its numbers."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

import tangentia as tg
from tangentia.numerics import MODAL_CONDITION, Array, ModalForm, modal_form, real_form

# Poles that are nearer to each other than this fraction of their decay share one residue of higher rank.
_COINCIDENT = 1e-3
# One step changes a decay by at most the exponential of this, beyond which no linearisation holds.
_MOST_GROWTH = 3.0


@dataclass(frozen=True)
class NetworkModes:
    """H(s) = D + Σ cₖ bₖᵀ/(s − poleₖ), plus the same with cₖ, bₖ and poleₖ conjugated.

    `C` and `B` have a row for each real pole and each pair. In a `reciprocal` network every cₖ is a multiple
    of bₖ, and D is symmetric. The numbers of the modes are the poles, C, B and D in one complex vector, whose
    real and imaginary parts alternate.
    """

    poles: Array
    C: Array
    B: Array
    D: Array
    reciprocal: bool = False

    @classmethod
    def of(cls, system: tg.System) -> Self:
        """The modes of a system in continuous time and without E. Unstable poles are mirrored."""
        if not system.order:
            return cls(np.zeros(0, complex), system.B + 0j, system.B + 0j, system.D)
        poles, B, C = (system.modal_form() or _parted(system)).mirrored()
        kept = (poles.imag >= 0) & B.any(axis=1)
        return cls(poles[kept], C.T[kept] / np.where(poles[kept].imag, 1, 2)[:, None], B[kept], system.D)

    def system(self) -> tg.System:
        is_pair = self.poles.imag != 0
        each = np.repeat(np.arange(len(self.poles)), 1 + is_pair)
        # `real_form` takes the upper pole of a pair first.
        is_conjugated = ((np.diff(each, prepend=-1) == 0) ^ (self.poles[each].imag < 0))[:, None]
        poles, B, C = (
            np.where(is_conjugated, part[each].conj(), part[each])
            for part in (self.poles[:, None], self.B, self.C * np.where(is_pair, 1, 2)[:, None])
        )
        return tg.System(*real_form(ModalForm(poles[:, 0], B, C.T)), self.D)

    def with_spare(self, poles: Array) -> Self:
        """With a mode for each port at each of these poles, as yet with no residue."""
        B = np.tile(np.eye(len(self.D)), (len(poles), 1))
        poles = np.append(self.poles, np.repeat(poles, len(self.D)))
        return replace(self, poles=poles, C=np.vstack([self.C, 0 * B]), B=np.vstack([self.B, B]))

    def symmetrised(self) -> Self:
        """Reciprocal modes near these, by Takagi's factors of the symmetric part of each residue."""
        C, B, ports = self.C.copy(), self.B.copy(), len(self.D)
        is_left, is_real = np.ones(len(self.poles), bool), self.poles.imag == 0
        for pole in self.poles:
            is_near = (np.abs(self.poles - pole) < -_COINCIDENT * pole.real) & (is_real == (pole.imag == 0))
            group = np.flatnonzero(is_near & is_left)[:ports]
            is_left[group] = False
            R = self.C[group].T @ self.B[group]
            R = (R + R.T) / 2
            if pole.imag:
                sizes, V = linalg.eigh(np.block([[R.real, R.imag], [R.imag, -R.real]]))
                sizes, V = sizes[ports:], V[:ports, ports:] + 1j * V[ports:, ports:]
            else:
                sizes, V = linalg.eigh(R.real)
            largest = np.argsort(-np.abs(sizes))[: len(group)]
            B[group], C[group] = V.T[largest], (V * sizes).T[largest]
        return replace(self, C=C, B=B, D=(self.D + self.D.T) / 2, reciprocal=True)

    def scaled_for(self, level: float) -> Self:
        """The same modes, where a change of cₖ by |bₖ| doubles its term, or adds a peak of `level`."""
        lengths = np.sqrt(np.maximum(self._strengths, -level * self.poles.real))
        factors = (lengths / np.linalg.norm(self.B, axis=1))[:, None]
        return replace(self, C=self.C / factors, B=self.B * factors)

    def response(self, omega: Array) -> Array:
        residues = (self.C[:, :, None] * self.B[:, None, :]).reshape(len(self.poles), self.D.size)
        upper, lower = self._fractions(omega)
        return (upper @ residues + (lower @ residues).conj()).reshape(-1, *self.D.shape) + self.D

    def sizes(self, omega: Array) -> Array:
        """The sum of the sizes of the terms, which unlike the response has no zeros."""
        return np.abs(self._fractions(omega)).sum(axis=0) @ self._strengths + np.linalg.norm(self.D, 2)

    def losses(self, omega: Array, v: Array) -> Array:
        """Re(vᴴ H v) of the passive modes that have these poles, bₖ and sizes, and no D."""
        reached = np.array([v, v.conj()]) @ (self.B / np.linalg.norm(self.B, axis=1, keepdims=True)).T
        return (np.abs(self._fractions(omega) * reached) ** 2).sum(axis=0) @ (
            self._strengths * -self.poles.real
        )

    @property
    def _strengths(self) -> Array:
        return np.linalg.norm(self.C, axis=1) * np.linalg.norm(self.B, axis=1)

    @property
    def _multiples(self) -> Array:
        """The factor that takes each bₖ nearest to its cₖ."""
        return np.vecdot(self.B, self.C) / np.vecdot(self.B, self.B)

    def _fractions(self, omega: Array) -> Array:
        """1/(s − pole) at s = jω and at s = −jω: (side, frequency, pole)."""
        return 1 / (np.array([1j, -1j])[:, None, None] * omega[:, None] - self.poles)

    def directions(self, *, of_poles: bool, of_feedthrough: float) -> Any:
        """The changes of the numbers that are allowed, as sparse columns, each of a natural size.

        The response is linear in them, unless they are also those `of_poles`, which turn the bₖ too.
        `of_feedthrough` is the natural size of a change of D, or 0 if that is fixed.
        """
        n, ports = self.C.shape
        is_pair, lengths = self.poles.imag != 0, np.linalg.norm(self.B, axis=1)
        own, C, B, D = np.split(
            np.arange(n * (1 + 2 * ports) + ports**2), np.cumsum([n, n * ports, n * ports])
        )
        C, B, D = C.reshape(n, ports), B.reshape(n, ports), D.reshape(ports, ports)
        columns: list[Any] = []

        def add(numbers: Array, sizes: Array, is_complex: Array) -> None:
            """A column for each row of `numbers`, and another for the imaginary direction."""
            for turned, rows in ((sizes + 0j, slice(None)), (1j * sizes, is_complex)):
                entries = np.ascontiguousarray(np.broadcast_to(turned, numbers.shape)[rows]).view(float)
                places = (2 * numbers[rows][:, :, None] + [0, 1]).ravel()
                starts = np.arange(len(entries) + 1) * entries.shape[1]
                columns.append(
                    sparse.csc_array((entries.ravel(), places, starts), (2 * D.max() + 2, len(entries)))
                )

        entry_sizes, entry_is_complex = np.repeat(lengths, ports)[:, None], np.repeat(is_pair, ports)
        if self.reciprocal:
            add(C, self.B, is_pair)
        else:
            add(C.reshape(-1, 1), entry_sizes, entry_is_complex)
        if of_feedthrough:
            D = (
                np.column_stack([side[np.triu_indices(ports)] for side in (D, D.T)])
                if self.reciprocal
                else D.reshape(-1, 1)
            )
            add(D, np.array(of_feedthrough), np.zeros(len(D), bool))
        if of_poles:
            add(own[:, None], self.poles.real[:, None], is_pair)
            follows = np.repeat(self._multiples * self.reciprocal, ports)[:, None]
            add(np.column_stack([B.ravel(), C.ravel()]), entry_sizes * follows ** [0, 1], entry_is_complex)
        directions = sparse.hstack(columns, format="csr")
        directions.eliminate_zeros()
        return directions

    def moved(self, step: Array) -> Self:
        """The modes after a step of their numbers. A decay changes by a factor, so its pole stays stable."""
        n, ports = self.C.shape
        poles, C, B, D = np.split(step.view(complex), np.cumsum([n, n * ports, n * ports]))
        decay = self.poles.real * np.exp(np.clip(poles.real / self.poles.real, -_MOST_GROWTH, _MOST_GROWTH))
        moved = replace(
            self,
            poles=decay + 1j * (self.poles + poles).imag,
            C=self.C + C.reshape(n, ports),
            B=self.B + B.reshape(n, ports),
            D=self.D + D.real.reshape(ports, ports),
        )
        return replace(moved, C=moved._multiples[:, None] * moved.B) if self.reciprocal else moved

    def slopes(self, omega: Array, u: Array, v: Array) -> Array:
        """The gradient of Re(uᴴ H(jω) v) by the numbers, with a row for each frequency and its pair."""
        g, left, right = self._fractions(omega), np.array([u.conj(), u]), np.array([v, v.conj()])
        seen, reached = left @ self.C.T, right @ self.B.T
        by_poles = (g * g * seen * reached).sum(axis=0)
        by_C = (g * reached).transpose(1, 2, 0) @ left.swapaxes(0, 1)
        by_B = (g * seen).transpose(1, 2, 0) @ right.swapaxes(0, 1)
        by_D = u.conj()[:, :, None] * v[:, None, :]
        parts = [each.reshape(len(u), math.prod(each.shape[1:])) for each in (by_poles, by_C, by_B, by_D)]
        return np.hstack(parts).conj().view(float)

    def normal_equations(
        self, omega: Array, factors: tuple[Array, Array], missed: Array, directions: Any
    ) -> tuple[Array, Array]:
        """JᵀJ and Jᵀ·missed along the `directions`, with `factors` on each frequency and on each channel."""
        n, ports = self.C.shape
        upper, lower = (np.hstack([g, g * g]) for g in self._fractions(omega))
        # The real part of the response, and below it the imaginary part, is Re(basis · residues) + D.
        basis = np.vstack([upper + lower, -1j * (upper - lower)]).view(float)
        rows, constant = np.tile(factors[0], 2)[:, None], np.repeat([1.0, 0.0], len(omega))[:, None]
        missed = np.vstack([missed.real, missed.imag]).reshape(len(rows), -1)
        # All channels share that basis, so one QR factorisation shortens the rows of them all.
        targets, R = linalg.qr_multiply(rows * np.hstack([basis, constant]), (rows * missed).T)
        g, h = np.hsplit(np.ascontiguousarray(R[:, :-1]).view(complex), 2)
        count, k = directions.shape[1], np.arange(n)
        normal, gradient = np.zeros((count, count)), np.zeros(count)
        for channel, (i, j) in enumerate(np.ndindex(ports, ports)):
            c, b = self.C[:, i], self.B[:, j]
            numbers = np.r_[
                k, n + k * ports + i, n * (1 + ports) + k * ports + j, n * (1 + 2 * ports) + channel
            ]
            own = directions[(2 * numbers[:, None] + [0, 1]).ravel()]
            used = np.unique(own.indices)
            by_numbers = np.hstack([h * (c * b), g * b, g * c, R[:, -1:]]).conj().view(float)
            J = factors[1][i, j] * (by_numbers @ own[:, used])
            normal[np.ix_(used, used)] += J.T @ J
            gradient[used] += factors[1][i, j] * targets[channel] @ J
        return normal, gradient


def _parted(system: tg.System) -> ModalForm:
    """The modes after a nudge that parts repeated poles. A fit of the residues then makes up for it."""
    nudge = np.random.default_rng(0).standard_normal(system.A.shape) / MODAL_CONDITION
    form = modal_form(system.A + system.A @ nudge, system.B, system.C, math.inf)
    if form is None:
        raise np.linalg.LinAlgError("its poles cannot be told apart")
    return form
