"""The Krylov basis of a structure, whose projection is again a structure and so keeps its stability."""

import math

import numpy as np
from scipy import linalg

from tangentia._base._tables import number_of
from tangentia.errors import InputError
from tangentia.numerics import OFF_ROUND, TINY, Array, MatrixPolynomial, factorise
from tangentia.reduction._sparse._basis import RESOLUTION, Band, KrylovBasis
from tangentia.reduction._sparse._mechanical import MechanicalModel
from tangentia.reduction._sparse._projected_model import Projection, modal_projection
from tangentia.reduction._sparse._slow_modes import SlowModes

# A direction with this fraction of the largest mass has none.
_MASSLESS = 1e-14
# The rounding in a new direction, for each unit of the fastest frequency over the slowest.
_ROUNDING_PER_SPREAD = 1e-17
# On the whole axis, the second shift is this many times the first.
_SECOND_SHIFT = 30


class StructuralBasis(KrylovBasis):
    """One basis for positions and velocities. It begins with the attachments and the rigid-body modes.

    It is orthonormal in energy. In the plain sense, each vector would inherit the rounding noise of those
    before it, and on a fine mesh that noise holds far more strain energy than the slow modes do.
    """

    def __init__(self, structure: MechanicalModel) -> None:
        self._form = form = structure.form
        if not form.D.count_nonzero():
            raise InputError(
                "The structure has no damping, so every pole is on the stability boundary and no H2 error is "
                "finite. Add some, such as D = αM + βK."
            )
        n, meshed = len(form.B), structure.meshed
        coefficients = [form.K, form.D, form.M]
        self._direct, self._dual = (
            MatrixPolynomial(each) for each in (coefficients, [matrix.T for matrix in coefficients])
        )
        self._flipped = len(form.Cp) < form.B.shape[1]
        super().__init__(self._dual if self._flipped else self._direct, n)
        self._slow, self._attached = SlowModes(structure), n - meshed
        self._meshed, self._in_energy = meshed, structure.has_strain_energy
        self._is_symmetric = structure.is_symmetric
        # Rounding noise is as stiff as the mesh, so less than this fraction of a vector holds nothing else.
        self._resolution = max(
            RESOLUTION, _ROUNDING_PER_SPREAD * math.sqrt(structure.stiffest) / self._slow.frequency
        )
        self._massless = form.M.diagonal() == 0
        if self._attached:
            self._append(np.eye(self._attached, n, meshed).T)
        rigid = np.pad(self._slow.rigid, ((0, self._attached), (0, 0)))
        self._rigid = self._extend(rigid).T @ self._weighted(rigid)
        self._extend(self._massless_deflections(np.flatnonzero(self._massless[:meshed])))
        if count := self._rigid.shape[1]:
            self.notes = (
                f"What the channels see of {number_of(count, 'rigid-body mode')} is kept, with poles at 0.",
            )

    def complete(self) -> None:
        """Fill the basis, so that nothing is left out. The slow modes go first, which keeps them sharp."""
        self._extend(np.pad(self._slow.shapes, ((0, self._attached), (0, 0))))
        self._extend(linalg.null_space(self._V.T))

    def first_frequencies(self, band: Band) -> list[float]:
        low = max(band[0], min(self._slow.frequency, band[1] / 10) / 2)
        return [low, _SECOND_SHIFT * low if band[1] == math.inf else (low + band[1]) / 2]

    def rounding_effect(self, omega: Array) -> Array:
        return self._slow.rounding_effect(omega)

    def projection(self) -> Projection:
        shift, attached = self._slow.frequency, self._attached
        modes, times = self._modes()
        T = linalg.block_diag(np.eye(attached), modes)
        K, D, M = (T.T @ matrix @ T for matrix in self._small)
        mesh = np.s_[attached:, attached:]
        K[mesh], D[mesh] = self._slow.made_exact(K[mesh]), self._slow.made_exact(D[mesh], damping=True)
        M[mesh] = np.diag(times**2)
        # The states are q and times · q', so that each entry is a time or a pure number, and none is huge.
        times = np.concatenate([M[:, :attached].any(axis=0) / shift, times])
        moving, n = np.flatnonzero(times), len(times)
        E = np.block(
            [[np.diag(times)[moving], np.zeros((len(moving),) * 2)], [D, M[:, moving] / times[moving]]]
        )
        A = np.zeros_like(E)
        A[: len(moving), n:], A[len(moving) :, :n] = np.eye(len(moving)), -K
        B = np.pad(T.T @ (self._V.T @ self._form.B), ((len(moving), 0), (0, 0)))
        Cp, Cv = (np.pad(C @ self._V @ T, ((0, 0), (0, len(moving)))) for C in self._form[4:])
        may_integrate = self._rigid.size or (
            attached and np.linalg.matrix_rank(K[:attached, :attached]) < attached
        )
        return modal_projection(
            *(A, E, B, Cp, Cv, OFF_ROUND * shift),
            strictly_proper=not self._massless.any(),
            origin_noise=self._slow.noise if may_integrate else None,
        )

    def _modes(self) -> tuple[Array, Array]:
        """The projected mesh's modes, rigid ones first and the rest of unit stiffness; and √mass of each."""
        K, _, M = (matrix[self._attached :, self._attached :] for matrix in self._small)
        count = len(self._rigid)
        rigid = np.pad(self._rigid, ((0, len(K) - count), (0, 0)))
        elastic = (np.eye(len(K)) - rigid @ (rigid.T @ M))[:, count:]
        K, M = (elastic.T @ (matrix + matrix.T) @ elastic / 2 for matrix in (K, M))
        flexibility = _inverse_root(K)
        masses, directions = np.linalg.eigh(M)
        massive = masses > _MASSLESS * masses.max(initial=0.0)
        turn, times, _ = np.linalg.svd(flexibility.T @ directions[:, massive] * np.sqrt(masses[massive]))
        time = 1 / self._slow.frequency
        times = np.concatenate([np.full(count, time), times, np.zeros(len(K) - len(times))])
        return np.hstack([time * rigid, elastic @ flexibility @ turn]), times

    def _massless_deflections(self, massless: Array) -> Array:
        """How unknowns without mass yield to the loads on them. Left out, this would pass for fast modes."""
        loads = np.hstack([self._form.B, self._form.Cp.T, self._form.Cv.T])
        loads = loads[:, loads[massless].any(axis=0)]
        deflections = np.zeros_like(loads)
        if loads.size and (factors := factorise(self._pencil.coefficients[0][massless][:, massless])):
            deflections[massless] = factors.solve(loads[massless])
        return deflections

    def _orthonormal(self, block: Array) -> Array:
        block = np.pad(block[: self._meshed], ((0, self._attached), (0, 0)))
        block = self._independent(block, self._resolution)
        for _ in range(2):
            if block.size:
                block = self._new_part(block)
                block = block @ _inverse_root(block.T @ self._weighted(block))
        return block

    def _weighted(self, block: Array) -> Array:
        if not self._in_energy:
            return block
        strain = (
            self._direct.compensated[0] @ block if self._is_symmetric else sum(self._images(0, block)) / 2
        )
        mass = self._form.M @ block
        return np.pad((strain + self._slow.lift * mass)[: self._meshed], ((0, self._attached), (0, 0)))

    def _right_side(self, shift: complex) -> Array:
        return self._sensors(shift).T if self._flipped else self._form.B

    def _sensors(self, shift: complex) -> Array:
        return self._form.Cp + (shift if shift.imag else shift.real) * self._form.Cv

    def _value(self, shift: complex, solutions: Array) -> Array:
        value = solutions.T @ self._form.B if self._flipped else self._sensors(shift) @ solutions
        return value + self._slow.rigid_correction(shift)

    def _images(self, power: int, block: Array) -> tuple[Array, Array]:
        return self._direct.compensated[power] @ block, self._dual.compensated[power] @ block


def _inverse_root(matrix: Array) -> Array:
    """F with Fᵀ·matrix·F = ±1 on the diagonal, for a symmetric matrix whose rows differ widely in scale."""
    scales = 1 / np.sqrt(np.abs(matrix.diagonal()) + TINY)
    values, directions = np.linalg.eigh(scales[:, None] * matrix * scales)
    return scales[:, None] * directions / np.sqrt(np.maximum(np.abs(values), 1e-16))
