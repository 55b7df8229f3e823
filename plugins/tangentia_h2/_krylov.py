"""A dense stand-in for a large sparse model, from a rational Krylov basis that grows on demand.

Each sparse factorisation is used for several moments and then dropped, so the time goes with the cost of one
factorisation, and the memory with the basis.
"""

import math

import numpy as np
from scipy import linalg, sparse

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, band_quadrature, channel_scales, factorise, warped
from tangentia.plugin import progress
from tangentia_h2._algebraic import AlgebraicPart
from tangentia_h2._isometry import back_to_discrete
from tangentia_h2._stand_in import StandIn

_LARGEST_BASIS = 700
_MOST_SHIFTS = 120
# The basis may fill this many bytes, which bounds its size for millions of states.
_BASIS_MEMORY = 1.2e9
# Vectors that each factorisation should yield, so that its cost is spread.
_VECTORS_PER_SHIFT = 12


class KrylovStandIn:
    """Projects a sparse system on a basis whose shifts go where the last two projections disagree most."""

    def __init__(self, system: tg.System, band: tuple[float, float] | None) -> None:
        self._system, self._flipped = system, system.shape[0] < system.shape[1]
        A, E = system.A, sparse.eye_array(system.order, format="csc") if system.E is None else system.E
        A, E, B, C = (A.T, E.T, system.C.T, system.B.T) if self._flipped else (A, E, system.B, system.C)
        self._algebraic = AlgebraicPart(A, E)
        self._polynomial = self._algebraic.polynomial(B, C)
        B = self._algebraic.finite_inputs(B)
        # Testing with V keeps a dissipative model stable. Where E is no mass matrix, E V keeps Wᵀ E V regular.
        is_mass = (
            abs(E - E.T).max() <= 1e-12 * abs(E).max()
            and (2 * E.diagonal() >= abs(E).max(axis=0).toarray()).all()
        )
        self._tester = None if is_mass else E
        self._original = A, E
        self._band = (0.0, math.inf) if band is None else warped(band, system.dt) if system.dt else band
        if system.dt:
            A, E, B = A - E, A + E, math.sqrt(2) * B
        self._A, self._E, self._B, self._C = sparse.csc_array(A), sparse.csc_array(E), B, C
        self._symmetric = is_mass and abs(A - A.T).max() <= 1e-12 * abs(A).max()
        self._dynamic_states = system.order - self._algebraic.size
        self._most = int(min(_LARGEST_BASIS, self._dynamic_states, _BASIS_MEMORY / 8 / system.order))
        self._V = np.empty((system.order, self._most), order="F")
        self._reduced_A, self._reduced_E = np.zeros((0, 0)), np.zeros((0, 0))
        self._reduced_B, self._reduced_C = B[:0], C[:, :0]
        fastest = float(abs(self._A).max() / abs(self._E).max())
        self._pending: list[complex] = [fastest * 1e-2, fastest * 1e-5, fastest * 1e-8]
        self._shifts, self._error, self._exhausted = 0, math.inf, False

    @property
    def size(self) -> int:
        return len(self._reduced_A)

    def refined(self, accuracy: float) -> StandIn:
        """The projection, grown until its estimated relative error is below `accuracy` or it can grow no more."""
        for _ in progress(range(self._shifts, _MOST_SHIFTS), "sparse factorisations", total=0):
            if self._error <= accuracy or self._exhausted:
                break
            before = self.size
            self._grow(self._pending.pop(0))
            self._shifts += 1
            if not self._pending:
                self._assess(before)
        return self._stand_in()

    def _grow(self, shift: complex) -> None:
        factors = factorise(shift * self._E - self._A) or factorise(shift * 1.0739085 * self._E - self._A)
        if factors is None:
            raise InputError(
                "The pencil sE − A is singular for every s. Look for equations that repeat others."
            )
        right, per_moment = self._B, self._B.shape[1] * (2 if shift.imag else 1)
        for _ in range(max(2, _VECTORS_PER_SHIFT // per_moment)):
            block = factors.solve(right)
            new = self._append(np.hstack([block.real, block.imag]) if shift.imag else block)
            if not new.size:
                return
            # Continuing from the newest directions keeps the moments from lining up, as in Arnoldi's method.
            right = self._E @ (new @ (new.T @ block) if shift.imag else new)

    def _append(self, block: Array) -> Array:
        V = self._V[:, : self.size]
        block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        for threshold in (1e-13, 0.1):
            block = self._finite(block - V @ (V.T @ block))
            block, triangle, _ = linalg.qr(
                block - V @ (V.T @ block), mode="economic", pivoting=True, check_finite=False
            )
            block = block[:, np.abs(triangle.diagonal()) > threshold][:, : self._most - self.size]
            if not block.size:
                return block
        size = self.size + block.shape[1]
        self._V[:, self.size : size] = block
        tests = block if self._tester is None else self._tester @ block

        def bordered(reduced: Array, matrix: sparse.csc_array) -> Array:
            image = matrix @ block
            column = V.T @ (image if self._tester is None else self._tester.T @ image)
            return np.block([[reduced, column], [(matrix.T @ tests).T @ self._V[:, :size]]])

        self._reduced_A, self._reduced_E = (
            bordered(self._reduced_A, self._A),
            bordered(self._reduced_E, self._E),
        )
        self._reduced_B = np.vstack([self._reduced_B, tests.T @ self._B])
        self._reduced_C = np.hstack([self._reduced_C, self._C @ block])
        return block

    def _finite(self, block: Array) -> Array:
        return self._algebraic.finite_states(block)

    def _projection(self, size: int) -> tg.System:
        E = self._reduced_E[:size, :size]
        A, B = (
            np.linalg.solve(E, right) for right in (self._reduced_A[:size, :size], self._reduced_B[:size])
        )
        return tg.System(A, B, self._reduced_C[:, :size], np.zeros((len(self._C), self._B.shape[1])))

    def _assess(self, before: int) -> None:
        """Estimate the error by what the last shifts changed, and put the next ones where they changed most."""
        self._exhausted = self.size >= self._most or self.size == before == getattr(self, "_assessed", -1)
        previous = getattr(self, "_assessed", before)
        self._assessed = self.size
        if self.size == self._dynamic_states or not self.size or self.size == previous:
            self._error, self._exhausted = 0.0, True
            return
        current, earlier = self._projection(self.size), self._projection(previous)
        poles = np.concatenate([current.poles(), earlier.poles()])
        poles = poles[np.abs(poles.real) > 1e-9 * np.abs(poles)]
        low = max(self._band[0], 1e-11 * np.abs(poles).max(initial=0.0))
        omega, weights = band_quadrature(poles, (min(low, self._band[1] / 2), self._band[1]), nodes=2)
        values = current.response(omega)
        outputs, inputs = channel_scales(np.sqrt(np.tensordot(weights, np.abs(values) ** 2, 1)))
        scale = outputs[:, None] * inputs
        change = (np.abs((values - earlier.response(omega)) * scale) ** 2).sum(axis=(1, 2))
        self._error = math.sqrt(weights @ change / (weights @ (np.abs(values * scale) ** 2).sum(axis=(1, 2))))
        density = change * omega
        for _ in range(1 + self.size // 80):
            worst = omega[np.argmax(density)]
            self._pending.append(worst if self._symmetric else (1e-3 + 1j) * worst)
            density[np.abs(np.log(omega / worst)) < 0.5] = 0

    def _stand_in(self) -> StandIn:
        projection, error = self._projection(self.size), self._error
        if not projection.is_stable():
            projection, lost = self._without_false_instability(projection)
            error += lost
        A, B, C = projection.A, projection.B, projection.C
        A, B, C = back_to_discrete(A, B, C) if self._system.dt else (A, B, C)
        polynomial = [P.T for P in self._polynomial] if self._flipped else list(self._polynomial)
        polynomial[0] = polynomial[0] + self._system.D
        finite = self._system.with_matrices(*((A.T, C.T, B.T) if self._flipped else (A, B, C)))
        note = f"Reduced from a Krylov projection of order {self.size}, after {self._shifts} sparse factorisations."
        return StandIn(finite + tg.System.polynomial(polynomial, dt=self._system.dt), error, (note,))

    def _without_false_instability(self, projection: tg.System) -> tuple[tg.System, float]:
        """Drop the unstable poles that are no eigenvalues of the sparse model, and say how much that changes."""
        poles, vectors = np.linalg.eig(projection.A)
        false = np.zeros(len(poles), bool)
        for index in np.flatnonzero(poles.real > 0):
            V, pole = self._V[:, : self.size], poles[index]
            x = V @ vectors[:, index].real + 1j * (V @ vectors[:, index].imag)
            scale = np.linalg.norm(abs(self._A) @ np.abs(x) + abs(pole) * (abs(self._E) @ np.abs(x)))
            residual = np.linalg.norm(self._A @ x - pole * (self._E @ x))
            false[index] = residual > max(1e-3 * abs(pole.real) * np.linalg.norm(self._E @ x), 1e-12 * scale)
        kept, dropped = projection.split(lambda found: ~false[np.abs(found[:, None] - poles).argmin(axis=1)])
        whole = tg.h2_norm(kept.split_at_stability_boundary()[0], self._band)
        return kept, tg.h2_norm(dropped, self._band) / (whole or 1.0)
