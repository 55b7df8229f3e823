"""The fewest frequencies that tell the H2 norm of a system with known poles."""

import math

import numpy as np

from tangentia.numerics._gramians import warped
from tangentia.numerics._types import Array

# A node is placed once its phase is right to this share of the step between nodes.
_PLACED = 1e-3
_MOST_STEPS = 100


def pole_quadrature(
    poles: Array,
    band: tuple[float, float],
    dt: float = 0.0,
    *,
    density: float = 1.0,
    counts: tuple[int, float] = (1, math.inf),
) -> tuple[Array, Array]:
    """Frequencies and weights with Σ weight · ‖H(frequency)‖² near the squared H2 norm over ±`band`.

    The nodes are evenly spaced in the phase of the all-pass that has these poles, so each resonance gets
    its share however sharp it is. Over the whole axis and with a whole `density`, the rule is exact for
    every strictly proper H with these poles, if they are even in number. Where evaluations are cheap and
    a band needs many digits, use `band_quadrature`.

    Args:
        poles: In the s-plane, also when `dt` is given; with their conjugates, and none on the axis.
        band: (low, high) in rad/s.
        dt: The sampling period, or 0.
        density: The nodes for each pair of poles.
        counts: The fewest and the most nodes to take, whatever the density.
    """
    if dt:
        # Two poles at −1 carry the constant and the change of variable of the bilinear map.
        images = np.append(np.tanh(poles * dt / 2), [-1.0, -1.0])
        nu, weights = pole_quadrature(images, warped(band, dt), density=density, counts=counts)
        return 2 * np.arctan(nu) / dt, 2 * weights / (1 + nu**2)
    centres, widths = poles.imag, np.abs(poles.real)

    def phase(omega: Array) -> tuple[Array, Array]:
        offsets = (omega[:, None] - centres) / widths
        return np.arctan(offsets).sum(axis=1), (1 / (1 + offsets**2)) @ (1 / widths)

    first, last = phase(np.array(band))[0]
    count = int(np.clip(math.ceil(density * (last - first) / math.pi - 1e-6), *counts))
    step = (last - first) / count
    wanted = first + step * (np.arange(count) + 0.5)

    sizes = np.abs(poles)
    ends = sizes.min() * step / len(poles) / 4, 4 * sizes.max() * (1 + len(poles) / step)
    marks = np.concatenate([np.where(centres > widths, centres, sizes)[centres >= 0], ends, band])
    marks = np.unique(np.clip(marks[(marks > 0) & np.isfinite(marks)], *band))
    above = np.searchsorted(phase(marks)[0], wanted).clip(1, len(marks) - 1)
    low, high = marks[above - 1], marks[above]
    omega, slopes, moving = np.sqrt(low * high), np.ones(count), np.arange(count)
    for _ in range(_MOST_STEPS):  # Newton's method, with bisection where it leaves its bracket
        found, slopes[moving] = phase(omega[moving])
        miss = found - wanted[moving]
        moving, miss = (each[np.abs(miss) > _PLACED * step] for each in (moving, miss))
        if not len(moving):
            break
        low[moving[miss < 0]], high[moving[miss > 0]] = omega[moving[miss < 0]], omega[moving[miss > 0]]
        newton = omega[moving] - miss / slopes[moving]
        inside = (newton > low[moving]) & (newton < high[moving])
        omega[moving] = np.where(inside, newton, np.sqrt(low[moving] * high[moving]))
    return omega, step / slopes / math.pi
