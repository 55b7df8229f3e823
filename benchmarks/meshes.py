"""Meshed beams and plates, with the closed forms of their responses."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

import tangentia as tg
from tangentia.numerics import Array, band_quadrature


class Mesh(NamedTuple):
    """M q'' + K q = B u, y = C q; and the same as Σ residues / (s² + squares), from a closed form."""

    M: Any
    K: Any
    B: Array
    C: Array
    squares: Array
    residues: Array

    def system(self, alpha: float, beta: float, *, velocity: bool = False) -> tg.System:
        """With D = αM + βK and the state (q, q')."""
        identity, outputs = sparse.eye_array(len(self.B)), [self.C, 0 * self.C]
        return tg.System(
            sparse.block_array([[None, identity], [-self.K, -(alpha * self.M + beta * self.K)]]),
            np.vstack([0 * self.B, self.B]),
            np.hstack(outputs[::-1] if velocity else outputs),
            E=sparse.block_diag([identity, self.M]),
        )

    def response(self, omega: Array, alpha: float, beta: float, *, velocity: bool = False) -> Array:
        damping = alpha + beta * self.squares
        parts = np.array_split(1j * omega[:, None], 1 + len(omega) * len(damping) // 10**6)
        return np.concatenate(
            [np.tensordot(s**velocity / (s**2 + s * damping + self.squares), self.residues, 1) for s in parts]
        )


def beam(
    elements: int, *, free: bool = False, length: float = 1.0, EI: float = 175.0, density: float = 1.57
) -> Mesh:
    """A cantilever or a free beam of cubic elements, from the force at its tip to the travel there."""
    h = length / elements
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    nodes, kept = 2 * np.arange(elements)[:, None] + np.arange(4), slice(0 if free else 2, None)
    places = np.repeat(nodes, 4, axis=1).ravel(), np.tile(nodes, 4).ravel()
    M, K = (
        sparse.csc_array((np.tile((element * units).ravel(), elements), places))[kept, kept]
        for element in (density * h / 420 * mass, EI / h**3 * stiffness)
    )
    roots = [
        optimize.brentq(lambda x: np.cos(x) + (-1) ** free / np.cosh(x), k * np.pi, (k + 1) * np.pi)
        for k in range(free, 200)
    ]
    # At the tip, translation and rotation together have the residue of one elastic mode.
    squares = (np.array([0.0] * free + roots) / length) ** 4 * EI / density
    tip = np.eye(1, K.shape[0], K.shape[0] - 2)
    return Mesh(M, K, tip.T, tip, squares, np.full((len(squares), 1, 1), 4 / (density * length)))


def plate(side: int, *, free: bool = False) -> Mesh:
    """A steel square of 1 m by 2 mm in finite differences, with two forces and two sensors at points.

    Its edges are simply supported, or `free` to slide up and down. So its modes are sines or cosines.
    """
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)).tolil()
    cells, index = side if free else side + 1, np.arange(side)
    if free:
        line[0, 0] = line[-1, -1] = 1
    angles = (index + (not free)) * np.pi / cells
    shapes = np.cos(np.outer(index + 0.5, angles)) if free else np.sin(np.outer(index + 1, angles))
    shapes /= np.linalg.norm(shapes, axis=0)
    laplacian, waves = sparse.kronsum(line, line), 4 * np.sin(angles / 2) ** 2
    mass, rigidity = 15.7 / cells**2, 153.8 * cells**2
    x, y = (side * np.array([[0.3, 0.8, 0.45, 0.15], [0.2, 0.6, 0.9, 0.7]])).astype(int)
    points = np.zeros((4, side**2))
    points[range(4), x * side + y] = 1
    modal = (shapes[x][:, :, None] * shapes[y][:, None, :]).reshape(4, -1).T
    return Mesh(
        mass * sparse.eye_array(side**2),
        rigidity * (laplacian @ laplacian),
        points[:2].T,
        points[2:],
        rigidity / mass * np.add.outer(waves, waves).ravel() ** 2,
        modal[:, 2:, None] * modal[:, None, :2] / mass,
    )


def true_error(mesh: Mesh, damping: tuple[float, float], result: tg.Result, velocity: bool = False) -> float:
    """The relative H2 error against the closed form, without the poles at 0 and in the report's band."""
    (alpha, beta), squares = damping, np.sort(mesh.squares[mesh.squares > 0])[:100]
    decays, (stable, kept) = (alpha + beta * squares) / 2, result.system.split_at_stability_boundary()
    poles = np.concatenate([np.sqrt(decays**2 - squares + 0j) - decays, stable.poles()])
    low, high = result.report.band or (0.0, np.inf)
    omega, weights = band_quadrature(poles, (max(low, 1e-2 * np.abs(poles).min()), high), nodes=4)
    exact = mesh.response(omega, alpha, beta, velocity=velocity)
    missed, whole = (
        weights @ (np.abs(exact - each.response(omega)) ** 2).sum(axis=(1, 2))
        for each in (result.system, kept)
    )
    return float(np.sqrt(missed / whole))
