"""The Loewner pencil in real arithmetic, compressed to its rank."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tangentia.numerics import Array, svd
from tangentia_loewner._samples import Samples

_BLOCK = 64


@dataclass(frozen=True)
class Pencil:
    """The interpolant C (I + (s − shift) M)⁻¹ B, with its states ordered by singular value.

    Unlike (sE − A)⁻¹, this form needs no inverse of E: a feedthrough or polynomial part is an eigenvalue of
    M at zero. Its leading k states are the interpolant truncated to order k.
    """

    M: Array
    B: Array
    C: Array
    shift: float
    singular_values: Array
    size: int

    @property
    def rank(self) -> int:
        return len(self.singular_values)


def pencil_shape(samples: Samples, directions: int) -> tuple[int, int]:
    counts = np.where(samples.points.imag == 0, 1, 2)
    p, m = samples.values.shape[1:]
    return int(counts[0::2].sum()) * min(directions, p), int(counts[1::2].sum()) * min(directions, m)


def loewner_pencil(samples: Samples, directions: int, tolerance: float, most: int, seed: int) -> Pencil:
    """The pencil of alternate samples, each used in `directions` directions, cut at `tolerance` or `most`."""
    rng = np.random.default_rng(seed)
    points, shift = samples.points, _shift(samples)
    # With quadrature weights the pencil samples a Hankel operator: all decades weigh alike, the rounding
    # noise is level, and truncation is close to balanced truncation.
    weights = np.sqrt(np.gradient(samples.omega) * (samples.dt or 1.0) / np.abs(points - shift))
    values = np.where((points.imag == 0)[:, None, None], samples.values.real, samples.values)
    mu, left, V = _tangential(points[0::2], values[0::2], weights[0::2], directions, rng)
    lam, right, W = _tangential(points[1::2], values[1::2].transpose(0, 2, 1), weights[1::2], directions, rng)
    E, pencil = _real_matrices(mu, left, V, lam, right, W, shift)
    Y, sigma, X = _truncated_svd(pencil, tolerance, most, rng)
    Y, X = Y / np.sqrt(sigma), X / np.sqrt(sigma)
    B, C = Y.T @ _real_rows(V, mu), _real_rows(W, lam).T @ X
    return Pencil(Y.T @ (E @ X), B, C, shift, sigma, min(pencil.shape))


def _shift(samples: Samples) -> float:
    """A real point on the unstable side, amid the samples, at no round number where a pole might be."""
    positive = samples[samples.omega > 0]
    # Poles come out most accurately near the shift, so it goes where the response is large.
    gains = np.abs(positive.values).max(axis=(1, 2)) + 1e-300
    centre = 1.0739085 * float(np.exp(np.average(np.log(positive.omega), weights=gains)))
    if not samples.dt:
        return centre / 4  # slower poles lie nearer to the axis, so their errors matter more
    warped = min(np.tan(min(centre * samples.dt, 3.0) / 2), 0.5739085)
    return float((1 + warped) / (1 - warped))


def _tangential(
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


def _real_rows(rows: Array, points: Array) -> Array:
    return np.vstack([rows.real, rows.imag[points.imag != 0]])


def _real_matrices(
    mu: Array, left: Array, V: Array, lam: Array, right: Array, W: Array, shift: float
) -> tuple[Array, Array]:
    """E = −𝕃 and shift·E − A = 𝕃σ − shift·𝕃, with each conjugate pair as a real and an imaginary part."""
    seen, driven = V @ right.T, left @ W.T
    direct = (driven - seen) / (mu[:, None] - lam)
    mirrored = (driven.conj() - seen) / (mu[:, None] - lam.conj())
    paired = lam.imag != 0
    E = np.hstack([direct + mirrored, (direct - mirrored)[:, paired] * -1j]) / 2
    pencil = (shift - mu)[:, None] * E + np.hstack([driven.real, driven.imag[:, paired]])
    return _real_rows(E, mu), _real_rows(pencil, mu)


def _truncated_svd(
    matrix: Array, tolerance: float, most: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The leading singular triples. A large matrix is first compressed to its range, block by block."""
    basis = None
    if min(matrix.shape) > 3 * _BLOCK:
        basis, floor = np.zeros((len(matrix), 0)), 0.0
        while basis.shape[1] < min(most + _BLOCK, min(matrix.shape)):
            width = min(_BLOCK, min(matrix.shape) - basis.shape[1])
            block = matrix @ rng.standard_normal((matrix.shape[1], width))
            floor = floor or 0.3 * tolerance * np.linalg.norm(block, axis=0).max()
            block, triangle = linalg.qr(
                block - basis @ (basis.T @ block), mode="economic", check_finite=False
            )
            block = linalg.qr(block - basis @ (basis.T @ block), mode="economic", check_finite=False)[0]
            basis = np.hstack([basis, block])
            if np.abs(triangle.diagonal()[-10:]).max() <= floor:
                break
        matrix = basis.T @ matrix
    X, sigma, Yt = svd(matrix.T)
    rank = min(int((sigma > tolerance * sigma[0]).sum()), most)
    return (Yt[:rank].T if basis is None else basis @ Yt[:rank].T), sigma[:rank], X[:, :rank]
