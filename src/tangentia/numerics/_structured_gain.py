"""The structured singular value μ under complex blocks, by its usual upper bound.

The bound is the least σ_max(D M D⁻¹) over positive D with one scale for each block, which is convex in log D.
It is μ itself for up to three blocks.
"""

from collections.abc import Sequence

import numpy as np

from tangentia.numerics._types import Array

_BALANCING_SWEEPS = 8
# Entries count as at least this fraction of the largest, so that a triangular matrix gets finite scales.
_LEAST_ENTRY = 1e-7
# The matrices of highest balanced gain are descended on first, this many. After them, only those within
# the fraction of the best bound so far can hold the peak.
_FIRST, _NEAR_TOP = 4, 0.98
# A descent ends when its next step promises less than this fall of the logarithm, or after these trials.
_LEAST_FALL, _MOST_TRIALS = 1e-8, 150
# The weak Wolfe conditions, which let BFGS cross the kink where two singular values meet.
_SUFFICIENT_DECREASE, _SUFFICIENT_FLATTENING = 1e-4, 0.7
# One trial changes the logarithm of a scale by at most this.
_LONGEST_STEP = 4.0


def structured_gains(M: Array, blocks: Sequence[tuple[int, int]] = ()) -> tuple[Array, Array, Array]:
    """The bound of each matrix, and the scales of its rows and of its columns that give it.

    `blocks` has the rows and columns of M that each takes, by default one of both. Bounds that are well below
    the largest are not brought down to their least.
    """
    counts = np.transpose(blocks or [(1, 1)] * M.shape[1])
    rows, columns = (np.repeat(np.eye(len(each)), each, axis=1) for each in counts)
    logs = _balanced(np.sqrt(rows @ np.abs(M) ** 2 @ columns.T))
    gains = np.linalg.norm(scaled(M, np.exp(logs @ rows), np.exp(logs @ columns)), 2, axis=(1, 2))
    if len(rows) > 1 and gains.any():
        first = np.argsort(-gains, kind="stable")[: min(_FIRST, np.count_nonzero(gains))]
        gains[first], logs[first] = _descended(M[first], logs[first], rows, columns)
        others = np.setdiff1d(np.flatnonzero(gains > _NEAR_TOP * gains[first].max()), first)
        if len(others):
            gains[others], logs[others] = _descended(M[others], logs[others], rows, columns)
    return gains, np.exp(logs @ rows), np.exp(logs @ columns)


def scaled(M: Array, of_rows: Array, of_columns: Array) -> Array:
    """D M D⁻¹ for each matrix."""
    return M * of_rows[:, :, None] / of_columns[:, None, :]


def _balanced(M: Array) -> Array:
    """Osborne's scales, which minimise the Frobenius norm."""
    n, scales = M.shape[1], np.ones(M.shape[:2])
    own = np.abs(np.einsum("wii->wi", M)).max(axis=1)[:, None, None] + np.finfo(float).tiny ** 0.25
    squares = np.abs(M) ** 2 * (1 - np.eye(n))
    for index in list(range(n)) * (_BALANCING_SWEEPS if n > 1 else 0):
        row = (squares[:, index] / scales).sum(axis=1) * scales[:, index]
        column = (squares[:, :, index] * scales).sum(axis=1) / scales[:, index]
        least = (_LEAST_ENTRY * own[:, 0, 0]) ** 2
        scales[:, index] *= np.sqrt((column + least) / (row + least))
    return np.log(scales) / 2


def _descended(M: Array, logs: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """BFGS on the logarithm of the gain, for all matrices at once. Each round is one trial step of each."""

    def measured(chosen: Array, x: Array) -> tuple[Array, Array]:
        U, sigma, Vh = np.linalg.svd(scaled(M[chosen], np.exp(x @ rows), np.exp(x @ columns)))
        return np.log(sigma[:, 0]), np.abs(U[:, :, 0]) ** 2 @ rows.T - np.abs(Vh[:, 0]) ** 2 @ columns.T

    count, n = logs.shape
    live, x = np.arange(count), logs.copy()
    value, slope = measured(live, x)
    inverse = np.tile(np.eye(n), (count, 1, 1))
    low, length, high = np.zeros(count), np.ones(count), np.full(count, np.inf)
    for _ in range(_MOST_TRIALS):
        step = -length[live, None] * np.einsum("wij,wj->wi", inverse[live], slope[live])
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        fall = -(step * slope[live]).sum(axis=1)
        going = (fall > _LEAST_FALL) | ((high[live] == np.inf) & (fall > _LEAST_FALL**2))
        live, step, fall = live[going], step[going], fall[going]
        if not len(live):
            break
        new_value, new_slope = measured(live, x[live] + step)
        is_lower = new_value <= value[live] - _SUFFICIENT_DECREASE * fall
        is_flatter = (step * new_slope).sum(axis=1) >= -_SUFFICIENT_FLATTENING * fall
        is_taken = is_lower & (is_flatter | (np.abs(step).max(axis=1) >= _LONGEST_STEP))
        high[live[~is_lower]], low[live[is_lower]] = length[live[~is_lower]], length[live[is_lower]]
        length = np.where(high < np.inf, (low + high) / 2, 2 * length)

        taken, s, y = live[is_taken], step[is_taken], (new_slope - slope[live])[is_taken]
        x[taken], value[taken], slope[taken] = x[taken] + s, new_value[is_taken], new_slope[is_taken]
        low[taken], length[taken], high[taken] = 0.0, 1.0, np.inf
        curvature = (s * y).sum(axis=1)
        weighted = s / np.where(curvature > 0, curvature, np.inf)[:, None]
        V = np.eye(n) - weighted[:, :, None] * y[:, None, :]
        inverse[taken] = V @ inverse[taken] @ V.transpose(0, 2, 1) + weighted[:, :, None] * s[:, None, :]
    return np.exp(value), x
