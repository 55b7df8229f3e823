"""The exponential of one matrix over any part of a step, for about the price of that over the whole."""

import math
from collections.abc import Callable

import numpy as np

from tangentia.numerics import Array

# Up to this norm, Taylor's series of this degree gives exp − I to rounding.
_SMALL_NORM, _DEGREE = 1 / 20, 8


class Flow:
    """exp(t G) for t from 0 to 1. Scaling and squaring passes t = …, ¼, ½, 1, which add up to any other.

    Each is kept less the identity, so the slow modes of a stiff matrix lose no digits in the squarings.
    """

    def __init__(self, G: Array) -> None:
        norm = np.abs(G).sum(axis=0).max(initial=0.0)
        self._halvings = max(math.frexp(norm / _SMALL_NORM)[1], 0)
        self._small = H = np.ldexp(G, -self._halvings)
        square = H @ H
        change = H / math.factorial(_DEGREE - 1) + square / math.factorial(_DEGREE)
        for power in range(_DEGREE - 2, 0, -2):
            change = square @ change
            change += H / math.factorial(power - 1)
            change += square / math.factorial(power)
        self._changes = [change]
        for _ in range(self._halvings):
            change = change @ change
            change += 2 * self._changes[-1]
            self._changes.append(change)

    @property
    def whole(self) -> Array:
        """exp(G)."""
        return np.eye(len(self._small)) + self._changes[-1]

    def after(self, time: float, X: Array) -> Array:
        """exp(time G) X."""
        return self._applied(time, X, np.matmul)

    def before(self, X: Array, time: float) -> Array:
        """X exp(time A), where A is a leading block of G with only zeros below it."""
        n = X.shape[1]
        return self._applied(time, X, lambda M, rows: rows @ M[:n, :n])

    def _applied(self, time: float, X: Array, product: Callable[[Array, Array], Array]) -> Array:
        rest, whole = math.modf(math.ldexp(time, self._halvings))
        term = X
        for power in range(1, _DEGREE + 1) if rest else ():
            term = product(self._small, term) * (rest / power)
            X = X + term
        for digit, change in enumerate(self._changes):
            if int(whole) >> digit & 1:
                X = X + product(change, X)
        return X
