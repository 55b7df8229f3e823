"""The noise in samples of a response, told from their roughness, and least squares on such samples."""

import numpy as np
from scipy import linalg

from tangentia.numerics._scaling import power_of_two
from tangentia.numerics._tolerances import CANCELLED, ROUNDING
from tangentia.numerics._types import Array

# Enough neighbours for a quartile to ignore a resonance among them, and few enough to follow a roll-off.
_WINDOW = 21


def noise_levels(omega: Array, values: Array, units: Array | float = 1.0) -> Array:
    """A rough standard deviation of the noise in each entry of `values`, whose first axis is along `omega`.

    The curvature of a response between coarse samples adds to it, so where there is a model, give what that
    leaves. Noise that varies fast with the frequency is told better in `units` that follow it.
    """
    return levels_of_roughness(roughness(omega, values) / units)


def levels_of_roughness(sizes: Array) -> Array:
    """The `noise_levels` that a `roughness` shows."""
    width = min(_WINDOW, len(sizes))
    starts = np.minimum(np.arange(0, len(sizes), _WINDOW), len(sizes) - width)
    quartiles = np.sort(sizes[starts[:, None] + np.arange(width)], axis=1)[:, width // 4]
    # The lower quartile of the size of complex Gaussian noise is about half its standard deviation.
    return 2 * np.repeat(quartiles, _WINDOW, axis=0)[: len(sizes)]


def roughness(omega: Array, values: Array) -> Array:
    """The size of the fourth differences in log ω, scaled so that they pass white noise at its own size.

    With fewer than five samples it is zero.
    """
    if len(omega) < 5:
        return np.zeros(values.shape)
    steps = np.log1p(np.diff(omega) / (omega[:-1] + (omega[1] if omega[0] == 0 else 0.0)))
    stencils = np.lib.stride_tricks.sliding_window_view(np.cumsum([0.0, *np.maximum(steps, CANCELLED)]), 5)
    factors = 1 / (stencils[:, :, None] - stencils[:, None, :] + np.eye(5)).prod(axis=2)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    flat = values.reshape(len(omega), -1)
    inner = np.abs(sum(factors[:, k, None] * flat[k : k + len(factors)] for k in range(5)))
    return np.pad(inner, ((2, 2), (0, 0)), mode="edge").reshape(values.shape)


def least_squares(basis: Array, targets: Array, dependent: float = 4 * ROUNDING) -> Array:
    """The real X that brings the complex basis · X nearest to the complex targets.

    A combination of columns that is below `dependent` times their size is left out.
    """
    basis = np.vstack([basis.real, basis.imag])
    sizes = power_of_two(np.linalg.norm(basis, axis=0))
    targets = np.vstack([targets.real, targets.imag])
    solution = linalg.lstsq(basis / sizes, targets, cond=dependent, lapack_driver="gelsy", check_finite=False)
    return solution[0] / sizes[:, None]
