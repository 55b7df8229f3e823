"""Errors relative to the local gain of a controller, which are what a loop feels at its crossover."""

from typing import NamedTuple

import numpy as np

from tangentia.numerics import Array

# A notch's shoulders are taken at these multiples of its frequency.
_SHOULDERS = (0.9, 1.1)
# Against a gain of 1 in the strongest direction: the weakest that is judged by its own gain, and the gain
# below which a direction is none of the controller's.
_WEAKEST, _ABSENT = 1e-4, 1e-8


class LocalFrame(NamedTuple):
    """Factors at each frequency for which left · K · right is an identity, padded with zeros.

    Between them, an error counts against the gain of K in its own direction, whatever the units.

    Attributes:
        left: (point, output, output).
        right: (point, input, input).
        rank: The size of the identity.
    """

    left: Array
    right: Array
    rank: int


def local_frame(angles: Array, response: Array, least: Array, depth: float) -> LocalFrame:
    """The frame of a response, taken to be no weaker than `least` (point, output) in any output.

    A notch counts as no deeper than `depth` times its shoulders.
    """

    def filled(gains: Array) -> Array:
        shoulders = [[np.interp(angles * shift, angles, gain) for gain in gains.T] for shift in _SHOULDERS]
        return np.maximum(gains, depth * np.min(shoulders, axis=0).T)

    rows = np.maximum(filled(np.linalg.norm(response, axis=2)), least)
    response, least = response / rows[:, :, None], (least / rows).max(axis=1, keepdims=True)
    columns = filled(np.linalg.norm(response, axis=1))
    columns = np.where(columns.any(axis=0), np.maximum(columns, np.maximum(least, _WEAKEST)), 1.0)
    if response.shape[2] == 1:
        columns = np.ones_like(columns)
    U, gains, Vh = np.linalg.svd(response / columns[:, None, :])
    rank = int((gains.max(axis=0) > _ABSENT).sum())
    sizes = np.ones(rows.shape)
    # The strongest direction has been scaled already, to 1 or to a floor.
    sizes[:, :rank] = np.maximum(filled(gains), np.maximum(least, _WEAKEST))[:, :rank]
    sizes[:, 0] = np.maximum(sizes[:, 0], 1.0)
    left = U.conj().transpose(0, 2, 1) / sizes[:, :, None] / rows[:, None, :]
    return LocalFrame(left, Vh.conj().transpose(0, 2, 1) / columns[:, :, None], rank)
