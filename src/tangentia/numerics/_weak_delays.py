"""Responses with delayed state terms of high rank, by iteration where those terms are weak."""

import numpy as np

from tangentia.numerics._modal import modal_form
from tangentia.numerics._types import Array

# Past this many sweeps, one LU factorisation per point is cheaper.
_MOST_SWEEPS = 40
_POINTS_AT_ONCE = 24


class WeakDelaySolver:
    """Solves (sI − A − Σ Aᵢ e^(−sτᵢ)) x = b by Jacobi sweeps in A's modal coordinates."""

    def __init__(self, A: Array, terms: list[tuple[float, Array]]) -> None:
        self._form = modal_form(A, np.eye(len(A)), np.eye(len(A)), limit=1e3)
        if self._form is not None:
            _, inverse, V = self._form
            self._delays = np.array([delay for delay, _ in terms])
            modal = np.array([inverse @ matrix @ V for _, matrix in terms])
            self._diagonals = modal.diagonal(axis1=1, axis2=2).copy()
            self._couplings = np.vstack([(each - np.diag(each.diagonal())).T for each in modal])

    def responses(self, points: Array, B: Array, C: Array) -> Array:
        """C x for x driven by B, as (point, output, input), with NaN where the sweeps do not contract."""
        values = np.full((len(points), len(C), B.shape[1]), np.nan, complex)
        if self._form is not None:
            driven, seen = (self._form.B @ B).T, C @ self._form.C
            for start in range(0, len(points), _POINTS_AT_ONCE):
                part = slice(start, start + _POINTS_AT_ONCE)
                values[part] = seen @ self._states(points[part], self._form.poles, driven).transpose(0, 2, 1)
        return values

    def _states(self, points: Array, poles: Array, driven: Array) -> Array:
        lags = np.exp(-points[:, None] * self._delays)
        resolvent = (1 / (points[:, None] - poles - lags @ self._diagonals))[:, None, :]
        step = np.ascontiguousarray(resolvent * driven)
        states, active = step.copy(), np.arange(len(points))
        first = np.abs(step.view(float)).max(axis=2) + 1e-300
        for sweep in range(1, _MOST_SWEEPS + 1):
            lagged = step[:, :, None, :] * lags[active, None, :, None]
            step = (lagged.reshape(-1, len(self._couplings)) @ self._couplings).reshape(step.shape)
            step *= resolvent[active]
            states[active] += step
            sizes = (np.abs(step.view(float)).max(axis=2) / first[active]).max(axis=1)
            # A point that is behind the pace needed to finish in time is left to a direct solve.
            too_slow = ~(sizes <= 10 * 1e-15 ** (sweep / _MOST_SWEEPS))
            states[active[too_slow]] = np.nan
            going = ~too_slow & (sizes > 1e-14)
            active, step = active[going], step[going]
            if not len(active):
                break
        return states
