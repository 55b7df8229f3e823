"""A response that is evaluated once at each frequency, for work that comes back to the same ones."""

from collections.abc import Callable

import numpy as np

from tangentia.numerics._types import Array


class RememberedResponse:
    """`response`, a function of an array of frequencies, with all its values kept."""

    def __init__(self, response: Callable[[Array], Array]) -> None:
        self._response, self._omega, self._values = response, np.zeros(0), np.zeros(0)

    def __call__(self, omega: Array) -> Array:
        if not len(self._omega):
            self._omega, self._values = (first := np.unique(omega)), self._response(first)
        is_new = self._omega.take(np.searchsorted(self._omega, omega), mode="clip") != omega
        if len(new := np.unique(omega[is_new])):
            places = np.searchsorted(self._omega, new)
            values = self._response(new)
            kept = self._values.astype(np.result_type(self._values, values), copy=False)
            self._values = np.insert(kept, places, values, axis=0)
            self._omega = np.insert(self._omega, places, new)
        return self._values[np.searchsorted(self._omega, omega)]
