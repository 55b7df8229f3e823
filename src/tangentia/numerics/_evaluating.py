"""Evaluating a response that may have no value at some frequencies."""

from typing import Protocol

import numpy as np

from tangentia.numerics._types import Array


class _Source(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def response(self, omega: Array) -> Array: ...


def response_or_nan(source: _Source, omega: Array) -> Array:
    """`source.response(omega)`, with NaN on a pole and where a user's formula overflows or has no value."""
    try:
        return source.response(omega)
    except (ArithmeticError, ValueError):
        if len(omega) <= 1:
            return np.full((len(omega), *source.shape), np.nan, complex)
        return np.concatenate([response_or_nan(source, half) for half in np.array_split(omega, 2)])
