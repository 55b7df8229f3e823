"""Cubic splines through the tables, down to k = 0.

A real system's Re Q is even in k and its Im Q odd. On a finite wing both are smooth at k = 0, and a spline
through the tables and their conjugates at −k is far better than a plain one for the small forces of rigid
motion. In two dimensions they have a kink there, as Theodorsen's function has, and it is worse. The tables
tell which holds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from tangentia.numerics import Array

# The two splines are tried on the first table above this share of the last k, if there are this many tables.
_TRIED_ABOVE, _FEWEST_TO_TRY = 0.005, 5


@dataclass(frozen=True, eq=False)
class TableSpline:
    """A spline through `Q` at the rising `k`, and if it is `mirrored` through the conjugates too."""

    k: Array
    Q: Array
    mirrored: bool
    degree: int = 3

    def __call__(self, k: Array) -> Array:
        values, start = self._spline(k), self.k[0]
        if start and not self.mirrored:
            share, curvature = (k / start)[k < start, None, None], (self.Q[1] - self.Q[0]).real
            curvature = curvature * start**2 / (self.k[1] ** 2 - start**2)
            values[k < start] = self.Q[0].real + (share**2 - 1) * curvature + 1j * share * self.Q[0].imag
        return values

    def coarser(self) -> "TableSpline":
        """The same of a lower degree, whose distance shows how certain this one is."""
        return replace(self, degree=max(1, self._spline.k - 1))

    @cached_property
    def _spline(self) -> BSpline:
        k, Q, above = self.k, self.Q, self.k > 0
        if self.mirrored:
            k = np.concatenate([-k[above][::-1], k])
            Q = np.concatenate([Q[above][::-1].conj(), Q[~above].real, Q[above]])
        return make_interp_spline(k, Q, min(self.degree, len(k) - 1))


def best_spline(k: Array, Q: Array, masses: Array) -> TableSpline:
    """The spline that better predicts a table of low k from the others, on modes of unit mass."""
    n, tried = len(masses), 1 + int((k[1:] > _TRIED_ABOVE * k[-1]).argmax())
    if len(k) < _FEWEST_TO_TRY or tried == len(k) - 1:
        return TableSpline(k, Q, False)
    motion = Q[:, :n, :n] / np.sqrt(np.outer(masses, masses))
    others = np.delete(k, tried), np.delete(motion, tried, axis=0)
    plain, mirrored = (
        np.linalg.norm(TableSpline(*others, each)(k[[tried]]) - motion[tried]) for each in (False, True)
    )
    return TableSpline(k, Q, bool(mirrored < plain))
