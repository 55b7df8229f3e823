"""The structured singular value μ under complex blocks, by its usual upper bound.

The bound is the least σ_max(D M D⁻¹) over positive D with one scale for each block. It is μ itself for up to
three blocks. It is convex in log D, but at its least two singular values often meet. So Newton's method
follows the least of the smooth norm (Σ σᵖ)^(1/p) as p grows, from Osborne's scales, which are those of p = 2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tangentia.numerics._tolerances import CANCELLED, ROUNDING, SAME, TINY
from tangentia.numerics._types import Array

_BALANCING_SWEEPS = 8
# Entries count as at least this fraction of the largest, so that a triangular matrix gets finite scales.
_LEAST_ENTRY = 1e-7
# If its diagonal is zero too, the best scales are infinite. This one is wider than any unit's.
_WIDEST_SCALE = 1e30
# p grows by this factor at a time. At its last value, the norm is σ_max to about six digits.
_GROWTH, _SHARP = 16.0, 16.0**5
# It grows once a step promises to lower log Σ σᵖ by less than this.
_CENTRAL = 0.05
# A matrix whose bound is below this fraction of the highest cannot hold the peak, and is left as it is.
_NEAR_TOP = 0.98
# The first batch takes about so many products a step, which cost no more than the calls that make them.
_FIRST_WORK = 2**16
# A descent ends when a step promises to lower the logarithm of the bound by less than this.
_LEAST_FALL = 1e-10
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
    gains = np.linalg.norm(square * _factors(logs, rows, columns), 2, axis=(1, 2))
    slopes, floor = np.zeros(square.shape, complex), 0.0
    # Steps on many large matrices are dear, so a few go first, to show which others can hold the peak.
    for batch in np.split(np.argsort(-gains, kind="stable"), [max(_FIRST_WORK // size**4, 1)]):
        if len(chosen := batch[gains[batch] > near_top * floor]):
            found = _descended(square[chosen], logs[chosen], rows, columns, power, near_top, floor)
            (gains[chosen], slopes[chosen]), floor = found, found.gains.max()
    return StructuredGains(gains, slopes[:, :p, :m])


def _factors(logs: Array, rows: Array, columns: Array) -> Array:
    """What D M D⁻¹ does to each entry."""
    return np.exp((logs @ rows)[:, :, None] - (logs @ columns)[:, None, :])


def _descended(
    M: Array, logs: Array, rows: Array, columns: Array, power: float, near_top: float, floor: float
) -> StructuredGains:
    """Each round is one trial step of each matrix. `floor` is a bound that some matrix is known to reach."""
    gains, slopes = np.full(len(M), np.inf), np.zeros(M.shape, complex)
    powers, steps, live = np.full(len(M), min(_GROWTH, power)), 0 * logs, np.arange(len(M))
    for _ in range(_MOST_STEPS):
        trial = (logs[live] + steps[live]).clip(-np.log(_WIDEST_SCALE), np.log(_WIDEST_SCALE))
        factors = _factors(trial, rows, columns)
        norm = _SmoothNorm.of(M[live] * factors, powers[live])
        # The norm falls as p grows, so a step is judged alike whether p has grown with it or not.
        is_lower, is_low = norm.value <= gains[live] * (1 + CANCELLED), norm.top < near_top * floor
        gains[live[is_low]], is_taken = norm.top[is_low], is_lower & ~is_low
        steps[live[~is_lower]] /= 4
        taken, norm = live[is_taken], _SmoothNorm(*(each[is_taken] for each in norm))
        logs[taken], gains[taken], slopes[taken] = (
            trial[is_taken],
            norm.value,
            norm.slopes() * factors[is_taken],
        )
        step, onward, fall = norm.newton_steps(rows, columns)
        is_central = fall * norm.power < _CENTRAL
        floor = max(floor, norm.weighted_mean()[is_central].max(initial=0.0))
        powers[taken] = np.where(is_central, np.minimum(_GROWTH * norm.power, power), norm.power)
        step += onward * (1 - norm.power / powers[taken])[:, None]
        steps[taken] = step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        is_done = is_low | (np.abs(steps[live]).max(axis=1) < SAME)
        is_done[is_taken] = (fall < _LEAST_FALL) & (norm.power == power)
        if not len(live := live[~is_done]):
            break
    return StructuredGains(gains, slopes)


def _balanced(sizes: Array) -> Array:
    """The logarithms of Osborne's scales, which minimise the Frobenius norm."""
    n, scales = sizes.shape[1], np.ones(sizes.shape[:2])
    sizes = sizes / (sizes.max(axis=(1, 2), keepdims=True) + TINY)
    least = (_LEAST_ENTRY * np.einsum("wii->wi", sizes).max(axis=1) + ROUNDING**2) ** 2
    squares = sizes**2 * (1 - np.eye(n))
    for index in list(range(n)) * (_BALANCING_SWEEPS if n > 1 else 0):
        row = (squares[:, index] / scales).sum(axis=1) * scales[:, index]
        column = (squares[:, :, index] * scales).sum(axis=1) / scales[:, index]
        moved = scales[:, index] * np.sqrt((column + least) / (row + least))
        scales[:, index] = moved.clip(1 / _WIDEST_SCALE**2, _WIDEST_SCALE**2)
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

    def weighted_mean(self) -> Array:
        """The geometric mean of σ under the weights. At the least norm, no scales bring σ_max below it."""
        return self.top * np.exp((self.weights * np.log(self.ratios)).sum(axis=1))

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
