"""The structured singular value μ under complex blocks, by its usual upper bound.

The bound is the least σ_max(D M D⁻¹) over positive D with one scale for each block. It is μ itself for up to
three blocks. It is convex in log D, but at its least two singular values often meet. So Newton's method
follows the least of the smooth norm (Σ σᵖ)^(1/p) as p grows, from Osborne's scales, which are those of p = 2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tangentia.numerics._tolerances import CANCELLED, SAME, TINY
from tangentia.numerics._types import Array

_BALANCING_SWEEPS = 8
# Entries count as at least this fraction of the largest, so that a triangular matrix gets finite scales.
_LEAST_ENTRY = 1e-7
# p grows by this factor at a time. At its last value, the norm is σ_max to about six digits.
_GROWTH, _SHARP = 16.0, 16.0**5
# It grows once a step promises to lower log Σ σᵖ by less than this.
_CENTRAL = 0.05
# A matrix whose bound is below this fraction of the highest cannot hold the peak, and is left as it is.
_NEAR_TOP = 0.9
# One step changes the logarithm of a scale by at most this. A dozen steps are usual.
_LONGEST_STEP, _MOST_STEPS = 2.0, 100


class StructuredGains(NamedTuple):
    """For each matrix its bound, and the G for which a change dM adds Re Σ G·dM to it, entry by entry."""

    gains: Array
    slopes: Array


def structured_gains(
    M: Array, blocks: Sequence[tuple[int, int]] = (), *, power: float = _SHARP, near_top: float = _NEAR_TOP
) -> StructuredGains:
    """The bound of each matrix (count, row, column).

    Args:
        M: The matrices.
        blocks: The rows and columns of M that each block takes. By default, one of both.
        power: The last p. A lower one gives a smoother bound, which is higher by up to log(size)/p.
        near_top: Bounds below this fraction of the largest are not brought down to their least.
    """
    (p, m), size = M.shape[1:], max(M.shape[1:])
    rows, columns = (
        np.repeat(np.eye(len(each)), each, axis=1) for each in np.transpose(blocks or [(1, 1)] * p)
    )
    logs = _balanced(np.sqrt(rows @ np.abs(M) ** 2 @ columns.T))
    # Zeros make the matrices square, so that the left and right singular vectors pair up.
    square = np.pad(M, ((0, 0), (0, size - p), (0, size - m)))
    rows, columns = (np.pad(each, ((0, 0), (0, size - each.shape[1]))) for each in (rows, columns))
    count = len(M)
    gains, slopes = np.full(count, np.inf), np.zeros(square.shape, complex)
    powers, steps, live, floor = np.full(count, min(_GROWTH, power)), 0 * logs, np.arange(count), 0.0
    for _ in range(_MOST_STEPS):
        trial = logs[live] + steps[live]
        factors = np.exp((trial @ rows)[:, :, None] - (trial @ columns)[:, None, :])
        norm = _SmoothNorm.of(square[live] * factors, powers[live])
        # The norm falls as p grows, so a step is judged alike whether p has grown with it or not.
        is_lower = norm.value <= gains[live] * (1 + CANCELLED)
        steps[live[~is_lower]] /= 4
        taken, norm = live[is_lower], _SmoothNorm(*(each[is_lower] for each in norm))
        logs[taken], gains[taken], slopes[taken] = (
            trial[is_lower],
            norm.value,
            norm.slopes() * factors[is_lower],
        )
        step, onward, fall = norm.newton_steps(rows, columns)
        grows = (fall * norm.power < _CENTRAL) & (norm.power < power)
        floor = max(floor, (norm.value * size ** (-1 / norm.power))[grows].max(initial=0.0))
        powers[taken] = np.where(grows, np.minimum(_GROWTH * norm.power, power), norm.power)
        step += onward * (1 - norm.power / powers[taken])[:, None]
        steps[taken] = step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        is_done = ~is_lower & (np.abs(steps[live]).max(axis=1) < SAME)
        is_done[is_lower] = ((fall < SAME / 100) & (norm.power == power)) | (norm.value <= near_top * floor)
        live = live[~is_done]
        if not len(live):
            break
    return StructuredGains(gains, slopes[:, :p, :m])


def _balanced(sizes: Array) -> Array:
    """The logarithms of Osborne's scales, which minimise the Frobenius norm."""
    n, scales = sizes.shape[1], np.ones(sizes.shape[:2])
    least = (_LEAST_ENTRY * (np.einsum("wii->wi", sizes).max(axis=1) + TINY**0.25)) ** 2
    squares = sizes**2 * (1 - np.eye(n))
    for index in list(range(n)) * (_BALANCING_SWEEPS if n > 1 else 0):
        row = (squares[:, index] / scales).sum(axis=1) * scales[:, index]
        column = (squares[:, :, index] * scales).sum(axis=1) / scales[:, index]
        scales[:, index] *= np.sqrt((column + least) / (row + least))
    return np.log(scales) / 2


class _SmoothNorm(NamedTuple):
    """(Σ σᵖ)^(1/p) of each matrix U·diag(σ)·V*, with each σ over the largest, and its weight in the sum."""

    value: Array
    power: Array
    U: Array
    V: Array
    top: Array
    ratios: Array
    weights: Array

    @classmethod
    def of(cls, M: Array, power: Array) -> "_SmoothNorm":
        U, sigma, Vh = np.linalg.svd(M)
        top = sigma[:, 0]
        ratios = np.maximum((sigma + TINY) / (top[:, None] + TINY), CANCELLED)
        terms = ratios ** power[:, None]
        total = terms.sum(axis=1)
        return cls(
            top * total ** (1 / power),
            power,
            U,
            Vh.conj().transpose(0, 2, 1),
            top,
            ratios,
            terms / total[:, None],
        )

    def slopes(self) -> Array:
        by_sigma = self.weights / self.ratios * (self.value / (self.top + TINY))[:, None]
        return (self.U.conj() * by_sigma[:, None, :]) @ self.V.transpose(0, 2, 1)

    def newton_steps(self, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The step to the least, the further one to that of an infinite p, and the log's promised fall."""
        w, s, power = self.weights, self.ratios, self.power[:, None]
        # How much of each pair of singular vectors lies in each block: (matrix, block, i, j).
        a, b = (
            (each.conj().transpose(0, 2, 1)[:, None] * mask[:, None, :]) @ each[:, None]
            for each, mask in ((self.U, rows), (self.V, columns))
        )
        by_log = np.einsum("wkii->wki", a - b).real
        gradient = np.einsum("wki,wi->wk", by_log, w)
        by_power = np.einsum("wki,wi->wk", by_log - gradient[:, :, None], w * np.log(s))
        s_i, s_j = s[:, :, None], s[:, None, :]
        apart = s_i**2 - s_j**2
        is_apart = np.abs(apart) > SAME * s_i**2
        links = np.where(
            is_apart,
            (w[:, :, None] - w[:, None, :]) / (apart + ~is_apart),
            (power * w / (2 * s**2))[:, :, None],
        )
        parts = [
            ((s_i[:, None] * x - s_j[:, None] * y) * np.sqrt(np.abs(links))[:, None]).reshape(
                *gradient.shape, s.shape[1] ** 2
            )
            for x, y in ((a, b), (b, a))
        ]
        hessian = sum((each @ each.conj().transpose(0, 2, 1)).real for each in parts)
        hessian -= power[:, :, None] * gradient[:, :, None] * gradient[:, None, :]
        # All scales together change nothing, and nor does that of a block which is in no loop.
        hessian += SAME * power[:, :, None] ** 0.5 * np.eye(len(rows))
        step, onward = np.moveaxis(
            np.linalg.solve(hessian, -np.stack([gradient, power * by_power], axis=2)), 2, 0
        )
        return step, onward, -(step * gradient).sum(axis=1)
