"""Weights that count each sample by its precision. `channels` are the factors on its entries."""

import numpy as np
from scipy import ndimage

import tangentia as tg
from tangentia.fitting import leaves_only_noise
from tangentia.numerics import (
    ALIKE,
    CANCELLED,
    EXACT_FIT,
    TINY,
    Array,
    levels_of_roughness,
    noise_levels,
    response_or_nan,
    roughness,
)
from tangentia_loewner._samples import Samples

# The noise's floor is tried at this many gains between the least and the greatest: a few in each decade.
_FLOORS = 25
# The median of this many samples ignores an antiresonance among them, and still follows a roll-off.
_NEIGHBOURS = 41


def weights_by_deviation(samples: Samples, deviation: Array, channels: Array) -> Array:
    """One over each sample's error, of which the deviation is only the part that varies between repeats.

    Distortion is the same in each period, but not at neighbouring lines, so it shows as further roughness.
    It is taken to grow with the gain, but not to vanish in an antiresonance, which other lines spill into.
    """
    values = channels * samples.values
    gains, scatter = _sizes(values), _sizes(channels * deviation)
    gains = np.maximum(
        gains, ndimage.median_filter(gains, _NEIGHBOURS, mode="nearest") + CANCELLED * gains.max() + TINY
    )
    rough, explained = (
        _sizes(noise_levels(samples.omega, values, each[:, None, None]))
        for each in (gains, np.hypot(scatter, EXACT_FIT * gains))
    )
    repeating = np.median(rough * np.sqrt(1 - 1 / np.maximum(explained, 1.0) ** 2))
    # A deviation from few repeats may be far too small by chance, which its neighbours then show.
    padded = np.pad(scatter, 1, mode="edge")
    scatter = np.maximum(scatter, np.sqrt(padded[2:] * padded[:-2]))
    return 1 / np.hypot(scatter, max(repeating, EXACT_FIT) * gains)


def weights_by_noise(samples: Samples, model: tg.System, channels: Array) -> Array | None:
    """Those for noise that grows with the gain above a floor, or None unless what `model` leaves is such."""
    left = channels * (samples.values - response_or_nan(model, samples.omega))
    gains = _sizes(channels * samples.values)
    if not np.linalg.norm(left) > EXACT_FIT * np.linalg.norm(gains) or not leaves_only_noise(model, samples):
        return None

    rough = roughness(samples.omega, left)

    def unevenness(sizes: Array) -> float:
        return float(np.log(_sizes(levels_of_roughness(rough / sizes[:, None, None])) + TINY).std())

    floors = np.geomspace(max(gains.min(), CANCELLED * gains.max()), gains.max(), _FLOORS)
    sizes = min((np.hypot(gains, floor) for floor in floors), key=unevenness)
    return 1 / sizes if ALIKE * unevenness(sizes) < unevenness(np.ones(len(gains))) else None


def _sizes(values: Array) -> Array:
    return np.linalg.norm(values, axis=(1, 2))
