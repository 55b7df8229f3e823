"""The response of a rational core closed through delays."""

from functools import cached_property

import numpy as np
from scipy import sparse

from tangentia.numerics._response import chunks, solve_each
from tangentia.numerics._sparse import factorise
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._types import Array, Matrix
from tangentia.systems._arrays import to_dense
from tangentia.systems._system import System

# Near a pole of the core that the delayed loop removes, closing the loop cancels this many digits or more.
_CANCELLATION_LIMIT = 1e5


class DelayEvaluator:
    """The transfer matrix of one delay system at complex points, with NaN at its poles."""

    def __init__(self, core: System, delays: Array) -> None:
        self._core, self._delays = core, delays
        self._p, self._m = (size - len(delays) for size in core.shape)

    def __call__(self, points: Array) -> Array:
        k, n = len(self._delays), self._core.order
        values = np.full((len(points), self._p, self._m), np.nan, complex)
        with limited_threads(), np.errstate(all="ignore"):
            # With few delayed signals the core's one factorisation serves every point.
            if 2 * k <= n:
                for part in chunks(len(points), (self._p + k) * (self._m + k)):
                    values[part] = self._through_loop(points[part])
            for index in np.flatnonzero(~np.isfinite(values).all(axis=(1, 2))):
                values[index] = self._direct(points[index])
        return values

    def _through_loop(self, points: Array) -> Array:
        p, m = self._p, self._m
        G = self._core._evaluator(points)
        G[:, :, m:] *= np.exp(-points[:, None] * self._delays)[:, None, :]
        lagged = solve_each(np.eye(len(self._delays)) - G[:, p:, m:], G[:, p:, :m])
        values = G[:, :p, :m] + G[:, :p, m:] @ lagged
        cancelled = np.abs(G[:, :p, :m]).max(axis=(1, 2)) > _CANCELLATION_LIMIT * np.abs(values).max(
            axis=(1, 2)
        )
        values[cancelled] = np.nan
        return values

    @cached_property
    def _terms(self) -> list[tuple[float, Matrix]] | None:
        """For each delay, the part of A that it holds back; None if delayed signals feed one another."""
        core, p, m = self._core, self._p, self._m
        if core.D[p:, m:].any():
            return None
        form = sparse.csc_array if core.is_sparse else np.asarray
        groups = ((delay, self._delays == delay) for delay in np.unique(self._delays))
        return [(delay, form(core.B[:, m:][:, group]) @ form(core.C[p:][group])) for delay, group in groups]

    def _direct(self, point: complex) -> Array:
        core, p, m = self._core, self._p, self._m
        B, C, D = core.B, core.C, core.D
        E = sparse.eye_array(core.order, format="csc") if core.E is None else core.E
        pencil = point * (E if core.is_sparse else to_dense(E)) - core.A
        lags = np.exp(-point * self._delays)
        if self._terms is None:
            loop = np.diag(lags)
            loop = solve_each((np.eye(len(lags)) - loop @ D[p:, m:])[None], loop)[0]
            form = sparse.csc_array if core.is_sparse else np.asarray
            pencil = pencil - form(B[:, m:] @ loop) @ form(C[p:])
            fed, seen = loop @ D[p:, :m], D[:p, m:] @ loop
        else:
            for delay, matrix in self._terms:
                pencil -= np.exp(-point * delay) * matrix
            fed, seen = lags[:, None] * D[p:, :m], D[:p, m:] * lags
        right = B[:, :m] + (B[:, m:] @ fed if fed.any() else 0)
        if core.is_sparse:
            factors = factorise(pencil)
            states = np.full(right.shape, np.nan) if factors is None else factors.solve(right)
        else:
            states = solve_each(pencil[None], right)[0]
        left = C[:p] + (seen @ C[p:] if seen.any() else 0)
        return left @ states + D[:p, :m] + D[:p, m:] @ fed
