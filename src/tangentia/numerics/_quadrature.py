"""Integrals of rational functions along the frequency axis."""

import math

import numpy as np

from tangentia.numerics._types import Array

# Each halving of the panels near a pole gains a factor of two, and doubles span 2⁵³.
_MOST_HALVINGS = 200


def band_quadrature(
    poles: Array, band: tuple[float, float], dt: float = 0.0, nodes: int = 12
) -> tuple[Array, Array]:
    """Frequencies and weights with Σ weight · ‖H(frequency)‖² equal to the squared H2 norm over ±`band`.

    It holds for any H with these poles. Every Gauss panel is narrow against its distance to a pole, so each
    node gains about 0.8 digits, and a small difference of two systems is measured as well as a large one.
    """
    low, high = band
    singular = np.asarray(poles, complex)
    if dt:
        singular = np.log(singular[singular != 0]) / dt
    singular = np.unique(np.abs(singular.imag) + 1j * np.abs(singular.real))
    tail = max(4 * np.abs(singular).max(initial=0.0), 2 * low) or 1.0
    centres, halves = _panels(singular, low, tail if high == math.inf else high)
    abscissae, gauss_weights = np.polynomial.legendre.leggauss(nodes)
    omega = (centres[:, None] + halves[:, None] * abscissae).ravel()
    weights = (halves[:, None] * gauss_weights).ravel()
    if high == math.inf:
        inverse = (1 - abscissae) / 2
        omega = np.concatenate([omega, tail / inverse])
        weights = np.concatenate([weights, gauss_weights / 2 * tail / inverse**2])
    return omega, weights * (dt or 1.0) / math.pi


def _panels(singular: Array, low: float, high: float) -> tuple[Array, Array]:
    centres, half = np.array([(low + high) / 2]), (high - low) / 2
    done_centres, done_halves = [], []
    for _ in range(_MOST_HALVINGS):
        distance = np.abs(centres[:, None] - singular).min(axis=1, initial=np.inf)
        fine = (distance >= 1.5 * half) | (half <= 1e-15 * centres)
        done_centres.append(centres[fine])
        done_halves.append(np.full(fine.sum(), half))
        half /= 2
        centres = np.concatenate([centres[~fine] - half, centres[~fine] + half])
        if not len(centres):
            break
    ordering = np.argsort(np.concatenate(done_centres))
    return np.concatenate(done_centres)[ordering], np.concatenate(done_halves)[ordering]
