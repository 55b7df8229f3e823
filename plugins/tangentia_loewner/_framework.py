"""The Loewner framework: from samples to the pencil that interpolates them."""

from typing import NamedTuple

import numpy as np

from tangentia.numerics import Array
from tangentia_loewner._pencil import Pencil, left_samples, pencil_shift, truncated_svd
from tangentia_loewner._samples import Samples

# The matrices are built in strips of this many rows, whose work arrays stay in the cache.
_ROWS_AT_ONCE = 24


class LoewnerModel(NamedTuple):
    """Hᵐ as zE − A at one real z, with its B and C, its right data, and the generator of its directions."""

    shift: float
    shift_E_minus_A: Array
    B: Array
    C: Array
    lam: Array
    right: Array
    rng: np.random.Generator


def loewner_pencil(samples: Samples, directions: int, tolerance: float, most: int, seed: int) -> Pencil:
    """The interpolant Hⁿ of `samples`, each used in that many `directions`, with n at `most`."""
    return projected_pencil(loewner_model(samples, directions, seed), tolerance, most)


def loewner_model(samples: Samples, directions: int, seed: int) -> LoewnerModel:
    """The model Hᵐ that interpolates `samples`, each in that many `directions`."""
    rng = np.random.default_rng(seed)
    z, shift = samples.points, pencil_shift(samples)
    H = np.where((z.imag == 0)[:, None, None], samples.values.real, samples.values)
    # With quadrature weights the pencil samples a Hankel operator: all decades weigh alike, the rounding
    # noise is level, and truncation is close to balanced truncation.
    weights = np.sqrt(np.gradient(samples.omega) * (samples.dt or 1.0) / np.abs(z - shift))
    # 1. Split the points zₖ into left data (μⱼ, lⱼᴴ, vⱼᴴ = lⱼᴴ H(μⱼ)) and right data (λᵢ, rᵢ, wᵢ = H(λᵢ) rᵢ).
    j = left_samples(samples, directions)
    mu, left, V = _tangential_data(z[j], H[j], weights[j], directions, rng)
    lam, right, W = _tangential_data(z[~j], H[~j].transpose(0, 2, 1), weights[~j], directions, rng)
    # 2. The model Hᵐ has E = −𝕃, A = −𝕃σ, the rows vⱼᴴ in B and the columns wᵢ in C. Build zE − A at one z.
    shift_E_minus_A = _shifted_loewner_matrix(mu, left, V, lam, right, W, shift)
    return LoewnerModel(shift, shift_E_minus_A, _real_rows(V, mu), _real_rows(W, lam).T, lam, right, rng)


def projected_pencil(model: LoewnerModel, tolerance: float, most: int) -> Pencil:
    """Hⁿ from Hᵐ, with n at `most`."""
    shift, shift_E_minus_A, B, C, lam, right, rng = model
    # 3. The order n is the rank of z𝕃 − 𝕃σ, here at z = shift. Y and X hold its first n singular vectors.
    B, sigma, X = truncated_svd(shift_E_minus_A, B, tolerance, most, rng)
    # 4. Project: Eⁿ = Yᴴ E X, Aⁿ = Yᴴ A X, Bⁿ = Yᴴ B, Cⁿ = C X. By the Sylvester equation 𝕃σ − 𝕃Λ = V R,
    # E is (shift·E − A − V R)(shift − Λ)⁻¹, and need not be built.
    C, Z = C @ X, _divided_rows(X, lam, shift - lam.conj())
    E = sigma[:, None] * (X.T @ Z) - B @ (right.T @ Z[: len(lam)])
    # This scaling makes shift·Eⁿ − Aⁿ = I.
    scales = sigma**-0.5
    return Pencil(
        E * scales * scales[:, None],
        B * scales[:, None],
        C * scales,
        shift,
        sigma,
        min(shift_E_minus_A.shape),
    )


def _tangential_data(
    points: Array, values: Array, weights: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Points, weighted real directions d and the rows dᵀH, with other directions at each point."""
    width = values.shape[1]
    if count >= width:
        directions = np.broadcast_to(np.eye(width), (len(points), width, width))
    else:
        directions = np.linalg.qr(rng.standard_normal((len(points), width, count)))[0].transpose(0, 2, 1)
    directions = directions * weights[:, None, None]
    rows = (directions @ values).reshape(-1, values.shape[2])
    return np.repeat(points, directions.shape[1]), directions.reshape(-1, width), rows


def _shifted_loewner_matrix(
    mu: Array, left: Array, V: Array, lam: Array, right: Array, W: Array, shift: float
) -> Array:
    """shift·E − A = 𝕃σ − shift·𝕃, with each conjugate pair as a real and an imaginary part."""
    paired, lower = lam.imag != 0, len(mu) + np.cumsum(np.append(0, mu.imag != 0))
    matrix = np.empty((lower[-1], len(lam) + paired.sum()))
    for start in range(0, len(mu), _ROWS_AT_ONCE):
        rows = slice(start, end := min(start + _ROWS_AT_ONCE, len(mu)))
        point, vr, lw = mu[rows, None], V[rows] @ right.T, left[rows] @ W.T
        # [𝕃]ⱼᵢ = (vⱼᴴ rᵢ − lⱼᴴ wᵢ) / (μⱼ − λᵢ), at λᵢ and at its conjugate.
        direct, conjugate = (vr - lw) / (point - lam), (vr - lw.conj()) / (point - lam.conj())
        loewner = np.hstack([(direct + conjugate) * 0.5, (direct - conjugate)[:, paired] * -0.5j])
        # [𝕃σ]ⱼᵢ = (μⱼ vⱼᴴ rᵢ − λᵢ lⱼᴴ wᵢ) / (μⱼ − λᵢ), which is μⱼ [𝕃]ⱼᵢ + lⱼᴴ wᵢ.
        block = (point - shift) * loewner + np.hstack([lw.real, lw.imag[:, paired]])
        matrix[rows], matrix[lower[start] : lower[end]] = block.real, block.imag[mu[rows].imag != 0]
    return matrix


def _divided_rows(real_rows: Array, points: Array, divisors: Array) -> Array:
    """The `_real_rows` of the same complex rows, each over its divisor."""
    rows = real_rows[: len(points)].astype(complex)
    rows.imag[points.imag != 0] = real_rows[len(points) :]
    return _real_rows(rows * (1 / divisors)[:, None], points)


def _real_rows(rows: Array, points: Array) -> Array:
    """Real rows that span the same space as `rows` and their conjugates."""
    return np.vstack([rows.real, rows.imag[points.imag != 0]])
