"""The structured singular value μ under complex blocks, by its usual upper bound.

The bound is the least σ_max(D M D⁻¹) over positive D with one scale for each block. It is μ itself for up to
three blocks. It is convex in log D, but at its least two singular values often meet. So Newton's method
follows the least of the smooth norm (Σ σᵖ)^(1/p) as p grows, from Osborne's scales, which are those of p = 2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tangentia.numerics._response import largest_gains
from tangentia.numerics._tolerances import CANCELLED, ROUNDING, SAME, TINY
from tangentia.numerics._types import Array

_BALANCING_SWEEPS = 12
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
# A descent ends when a step promises to lower the logarithm of the bound by less than this, plus the square
# of that fraction of the distance to the highest bound.
_LEAST_FALL, _SLACK_BELOW_TOP = 1e-10, 0.2
# A search for the peaks takes a step that promises less than this on trust: it is then good to 7 digits.
_TRUSTED_FALL = 1e-5
# One step changes the logarithm of a scale by at most this. A dozen steps are usual.
_LONGEST_STEP, _MOST_STEPS = 2.0, 100


def structured_gains(M: Array, blocks: Sequence[tuple[int, int]] = ()) -> Array:
    """The bound of each matrix (count, row, column). Those well below the largest are not at their least.

    Args:
        M: The matrices.
        blocks: The rows and columns of M that each block takes. By default, one of both.
    """
    return StructuredCurve(M.shape[1:], blocks, _SHARP).gains(np.arange(len(M)), M, trusted=0.0)


class StructuredCurve:
    """The bound along a curve of matrices. The scales at each new place begin between its neighbours'.

    Args:
        shape: That of one matrix.
        blocks: The rows and columns that each block takes. By default, one of both.
        power: The last p. A lower one gives a smoother bound, which is higher by up to log(size)/p.
    """

    def __init__(self, shape: tuple[int, ...], blocks: Sequence[tuple[int, int]], power: float) -> None:
        self._size, self._power, self._floor = max(shape), power, 0.0
        sizes = np.transpose(blocks or [(1, 1)] * shape[0])
        # Zeros make the matrices square, so that the left and right singular vectors pair up.
        self._rows, self._columns = np.zeros((2, sizes.shape[1], self._size))
        for mask, each in zip((self._rows, self._columns), sizes, strict=True):
            mask[np.repeat(np.arange(len(each)), each), np.arange(each.sum())] = 1
        self._places, self._logs = np.zeros(0), np.zeros((0, sizes.shape[1]))

    def gains(self, places: Array, M: Array, trusted: float = _TRUSTED_FALL) -> Array:
        """The bounds, brought down to their least unless that is well below the highest so far.

        A last step that promises less than `trusted` is predicted, and not taken.
        """
        square, rows, columns = self._padded(M), self._rows, self._columns
        if len(self._places):
            logs, powers = self._logs_at(places), (self._power, self._power)
        else:
            logs = _balanced(np.sqrt(rows @ np.abs(square) ** 2 @ columns.T))
            powers = min(_GROWTH, self._power), self._power
        gains = largest_gains(square * _factors(logs, rows, columns))
        ranked, first = np.argsort(-gains, kind="stable"), max(_FIRST_WORK // self._size**4, 1)
        # Steps on many large matrices are dear, so a few go first, to show which others can hold the peak.
        for batch in [ranked] if self._floor else [ranked[:first], ranked[first:]]:
            if len(chosen := batch[gains[batch] > _NEAR_TOP * self._floor]):
                gains[chosen], logs[chosen] = _descended(
                    square[chosen], logs[chosen], rows, columns, powers, self._floor, trusted
                )
                self._floor = max(self._floor, gains[chosen].max())
        self._places, known = np.unique(np.concatenate([places, self._places]), return_index=True)
        self._logs = np.concatenate([logs - logs.mean(axis=1, keepdims=True), self._logs])[known]
        return gains

    def with_slopes(self, places: Array, M: Array) -> tuple[Array, Array]:
        """The bounds under the scales found so far, and each one's G: a change dM adds Re Σ G·dM to it."""
        factors = _factors(self._logs_at(places), self._rows, self._columns)
        norm = _SmoothNorm.of(self._padded(M) * factors, np.full(len(M), self._power))
        return norm.value, (norm.slopes() * factors)[:, : M.shape[1], : M.shape[2]]

    def _padded(self, M: Array) -> Array:
        square = np.zeros((len(M), self._size, self._size), complex)
        square[:, : M.shape[1], : M.shape[2]] = M
        return square

    def _logs_at(self, places: Array) -> Array:
        return np.array([np.interp(places, self._places, each) for each in self._logs.T]).T


def _factors(logs: Array, rows: Array, columns: Array) -> Array:
    """What D M D⁻¹ does to each entry."""
    return np.exp((logs @ rows)[:, :, None] - (logs @ columns)[:, None, :])


def _descended(
    M: Array,
    logs: Array,
    rows: Array,
    columns: Array,
    first_and_last: tuple[float, float],
    floor: float,
    trusted: float,
) -> tuple[Array, Array]:
    """The bounds and the logarithms of their scales, as p goes from first to last.

    Each round is one trial step of each matrix. `floor` is a bound that some matrix is known to reach.
    """
    gains, (first, power) = np.full(len(M), np.inf), first_and_last
    powers, steps, live = np.full(len(M), first), 0 * logs, np.arange(len(M))
    for _ in range(_MOST_STEPS):
        trial = (logs[live] + steps[live]).clip(-np.log(_WIDEST_SCALE), np.log(_WIDEST_SCALE))
        norm = _SmoothNorm.of(M[live] * _factors(trial, rows, columns), powers[live])
        # The norm falls as p grows, so a step is judged alike whether p has grown with it or not.
        is_lower, is_low = norm.value <= gains[live] * (1 + CANCELLED), norm.top < _NEAR_TOP * floor
        gains[live[is_low]], logs[live[is_low]] = norm.top[is_low], trial[is_low]
        is_taken = is_lower & ~is_low
        steps[live[~is_lower]] /= 4
        taken, norm = live[is_taken], _SmoothNorm(*(each[is_taken] for each in norm))
        logs[taken], gains[taken] = trial[is_taken], norm.value
        step, onward, fall = norm.newton_steps(rows, columns)
        is_central = fall * norm.power < _CENTRAL
        floor = max(floor, norm.weighted_mean()[is_central].max(initial=0.0))
        powers[taken] = np.where(is_central, np.minimum(_GROWTH * norm.power, power), norm.power)
        step += onward * (1 - norm.power / powers[taken])[:, None]
        steps[taken] = step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        is_done = is_low | (np.abs(steps[live]).max(axis=1) < SAME)
        below = 1 - norm.value / np.maximum(norm.value, floor + TINY)
        is_last, is_trusted = norm.power == power, (norm.power == power) & (fall < trusted)
        gains[taken] *= np.exp(-fall / 2 * is_trusted)
        logs[taken] += steps[taken] * is_trusted[:, None]
        is_done[is_taken] = is_trusted | (is_last & (fall < _LEAST_FALL + (_SLACK_BELOW_TOP * below) ** 2))
        if not len(live := live[~is_done]):
            break
    return gains, logs


def _balanced(sizes: Array) -> Array:
    """The logarithms of Osborne's scales, which minimise the Frobenius norm."""
    sizes = sizes / (sizes.max(axis=(1, 2), keepdims=True) + TINY)
    least = (_LEAST_ENTRY * np.einsum("wii->wi", sizes).max(axis=1, keepdims=True) + ROUNDING**2) ** 2
    squares, scales = sizes**2 * (1 - np.eye(sizes.shape[1])), np.ones(sizes.shape[:2])
    for _ in range(_BALANCING_SWEEPS):
        rows, columns = np.matvec(squares, 1 / scales) * scales, np.vecmat(scales, squares) / scales
        # All scales move at once, so each goes only part of the way to its balance, the square root.
        scales *= ((columns + least) / (rows + least)) ** (1 / 3)
        scales = np.minimum(np.maximum(scales, _WIDEST_SCALE**-2), _WIDEST_SCALE**2)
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
        return cls(top * total ** (1 / power), power, U, Vh.conj().mT, top, ratios, terms / total[:, None])

    def weighted_mean(self) -> Array:
        """The geometric mean of σ under the weights. At the least norm, no scales bring σ_max below it."""
        return self.top * np.exp((self.weights * np.log(self.ratios)).sum(axis=1))

    def slopes(self) -> Array:
        by_sigma = self.weights / self.ratios * (self.value / (self.top + TINY))[:, None]
        return (self.U.conj() * by_sigma[:, None, :]) @ self.V.transpose(0, 2, 1)

    def newton_steps(self, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The step to the least, the further one to that of an infinite p, and the log's promised fall."""
        w, s, power = self.weights, self.ratios, self.power[:, None]
        count, size = s.shape
        # Of each pair of singular vectors, σᵢ uᵢ*uⱼ − σⱼ vᵢ*vⱼ within each block: (matrix, block, pair).
        left = np.concatenate([self.U * s[:, None], -self.V], axis=1).conj()
        right = np.concatenate([self.U, self.V * s[:, None]], axis=1)
        pairs = np.multiply(left[..., None], right[:, :, None], order="C").reshape(count, 2 * size, size**2)
        parts = (np.hstack([rows, columns]) @ pairs.view(float)).view(complex)
        by_log = parts[..., :: size + 1].real / s[:, None]
        gradient = np.matvec(by_log, w)
        by_power = np.matvec(by_log - gradient[:, :, None], w * np.log(s))
        s_i, s_j = s[:, :, None], s[:, None, :]
        apart = s_i**2 - s_j**2
        is_apart = np.abs(apart) > SAME * s_i**2
        links = np.where(
            is_apart,
            (w[:, :, None] - w[:, None, :]) / (apart + ~is_apart),
            (power * w / (2 * s**2))[:, :, None],
        )
        parts *= np.sqrt(2 * np.abs(links)).reshape(count, 1, size**2)
        hessian = parts.view(float) @ parts.view(float).mT
        hessian -= power[:, :, None] * gradient[:, :, None] * gradient[:, None, :]
        # All scales together change nothing, and nor does that of a block which is in no loop.
        hessian += SAME * power[:, :, None] ** 0.5 * np.eye(len(rows))
        steps = np.linalg.solve(hessian, -np.stack([gradient, power * by_power], axis=2))
        step, onward = steps[..., 0], steps[..., 1]
        return step, onward, -np.vecdot(step, gradient)
