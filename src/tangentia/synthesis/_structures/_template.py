"""A controller with some entries left open."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from tangentia.numerics import CANCELLED, HALF_PRECISION, SAME, TINY, Array
from tangentia.synthesis._structures._filters import TunedFilters, in_series
from tangentia.systems import System

# The step of a filter's angle for central differences: the cube root of the rounding, where they are best.
_STEP = 6e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Template:
    """The controllers after · K₀ · before, where only some entries of K₀ = [[A, B], [C, D]] are tuned.

    Tuned filters lie between K₀ and `after`. Their parameters come after those of K₀, as angles: every value
    is within the filter's bounds, and −π/2 to π/2 covers them.

    Attributes:
        fixed: K₀'s matrix. Its free entries are ignored.
        free: Which entries are tuned.
        stable: For each state of K₀, whether it belongs to the block of A that must be stable.
        before: The fixed factor that the measurements pass through.
        after: The fixed factor that gives the controls.
        dt: The sampling period, or 0 in continuous time.
        filters: The tuned filters, if there are any.
    """

    fixed: Array
    free: Array
    stable: Array
    before: System
    after: System
    dt: float
    filters: TunedFilters | None = None

    @property
    def order(self) -> int:
        """The number of states of K₀."""
        return len(self.stable)

    @property
    def n_angles(self) -> int:
        """The number of parameters that belong to the filters."""
        return self.filters.size if self.filters else 0

    @property
    def factor_order(self) -> int:
        """The number of states besides those of K₀."""
        return len(self._embedding[0]) - self.after.shape[0] - self.order

    def matrix(self, parameters: Array) -> Array:
        """K₀'s matrix with `parameters` in its free entries, row by row."""
        matrix = self.fixed.copy()
        matrix[self.free] = parameters[: len(parameters) - self.n_angles]
        return matrix

    def controller(self, parameters: Array) -> System:
        """The whole controller. Its states are those of K₀, then of `before`, the filters and `after`."""
        M = self._whole(parameters)
        n = len(M) - self.after.shape[0]
        return System(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], dt=self.dt)

    def parameter_gradients(self, gradients: Array, parameters: Array | None = None) -> Array:
        """Gradients (k, parameter) from those by the controller's matrix. Filters need `parameters`."""
        if parameters is None or not self.n_angles:
            _, left, right = self._embedding
            return (left.T @ gradients @ right.T)[:, self.free]
        left, right, slopes = self._linearised(parameters)
        return np.hstack(
            [(left.T @ gradients @ right.T)[:, self.free], np.tensordot(gradients, slopes, ((1, 2), (1, 2)))]
        )

    def parameters(self, controller: System) -> Array | None:
        """The parameters that give exactly the matrices of `controller`, or None if none do."""
        M = np.block([[controller.A, controller.B], [controller.C, controller.D]])
        if M.shape != self._embedding[0].shape:
            return None

        def completed(angles: Array) -> Array:
            offset, left, right = self._embedded(angles)
            return np.append((np.linalg.pinv(left) @ (M - offset) @ np.linalg.pinv(right))[self.free], angles)

        def misfit(sines: Array) -> Array:
            return ((self._whole(completed(np.arcsin(sines))) - M) / sizes).ravel()

        sines, sizes = np.zeros(self.n_angles), np.abs(M) + HALF_PRECISION * np.abs(M).max() + TINY
        if self.n_angles:
            exact = dict.fromkeys(("xtol", "ftol", "gtol"), CANCELLED)
            sines = optimize.least_squares(misfit, sines, bounds=(-1, 1), method="dogbox", **exact).x
        found = completed(np.arcsin(sines))
        return (
            found if np.allclose(self._whole(found), M, rtol=SAME, atol=CANCELLED * np.abs(M).max()) else None
        )

    def _whole(self, parameters: Array) -> Array:
        offset, left, right = self._embedded(parameters[len(parameters) - self.n_angles :])
        return offset + left @ self.matrix(parameters) @ right

    def _linearised(self, parameters: Array) -> tuple[Array, Array, Array]:
        """The factors round K₀, and the matrix's slope by each angle. All goals ask at one point."""
        latest = self.__dict__.get("_latest")
        if latest is None or not np.array_equal(latest[0], parameters):
            steps = _STEP * np.eye(len(parameters))[-self.n_angles :]
            slopes = [
                (self._whole(parameters + h) - self._whole(parameters - h)) / (2 * _STEP) for h in steps
            ]
            latest = parameters.copy(), *self._embedded(parameters[-self.n_angles :])[1:], np.array(slopes)
            self.__dict__["_latest"] = latest
        return latest[1:]

    def _embedded(self, angles: Array) -> tuple[Array, Array, Array]:
        return self._embedding_at(angles) if len(angles) else self._embedding

    @cached_property
    def _embedding(self) -> tuple[Array, Array, Array]:
        return self._embedding_at(np.zeros(self.n_angles))

    def _embedding_at(self, angles: Array) -> tuple[Array, Array, Array]:
        """The whole controller's matrix is offset + left · K₀ · right."""
        before, k, after = self.before, self.order, (self.after.A, self.after.B, self.after.C, self.after.D)
        A, B, C, D = in_series(self.filters.matrices(angles), after) if self.filters else after
        b, n = k + before.order, k + before.order + len(A)
        offset = np.zeros((n + len(D), n + before.shape[1]))
        offset[k:b, k:b], offset[k:b, n:] = before.A, before.B
        offset[b:n, b:n], offset[n:, b:n] = A, C
        into = np.vstack([np.zeros((before.order, D.shape[1])), B, D])
        out_of = np.hstack([before.C, np.zeros((before.shape[0], len(A))), before.D])
        return offset, _bordered(into, k), _bordered(out_of, k)


def _bordered(matrix: Array, size: int) -> Array:
    whole = np.eye(size + len(matrix), size + matrix.shape[1])
    whole[size:, size:] = matrix
    return whole
