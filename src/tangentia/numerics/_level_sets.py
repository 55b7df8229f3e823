"""The L∞ norm by level sets: a level is above the norm exactly when no singular value crosses it.

Where the modal form is well conditioned, a bound from its residues is tried first, and is far cheaper.
"""

import math

import numpy as np
from scipy import linalg

from tangentia.errors import NumericalError
from tangentia.numerics._discrete_time import axis_points, to_continuous, warped
from tangentia.numerics._grids import frequency_grid
from tangentia.numerics._modal import Diagonalisation
from tangentia.numerics._modal_peak import bounded_peak
from tangentia.numerics._peaks import higher, highest_peak
from tangentia.numerics._response import FactoredResponse, direct_response, largest_gains
from tangentia.numerics._types import Array

# The iteration converges quadratically: five levels are usual.
_MOST_LEVELS = 60
# The brackets round a peak are narrowed until its height is exact, since a miss costs one more level.
_ROUNDS = 11
# The coupling of a level is inverted unless a gain of the feedthrough is within this fraction of that level.
_NEAR_FEEDTHROUGH = 1e-4


def peak_gain(
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    dt: float = 0.0,
    band: tuple[float, float] | None = None,
    tolerance: float = 1e-9,
) -> tuple[float, float]:
    """The largest gain over `band` and its frequency in rad/s. No pole may lie on the band.

    The gain is attained at that frequency, and the true peak is at most (1 + tolerance) times it.
    """
    return peak_gain_of(Diagonalisation(A, B, C), D, dt, band, tolerance)


def peak_gain_of(
    system: Diagonalisation, D: Array, dt: float, band: tuple[float, float] | None, tolerance: float
) -> tuple[float, float]:
    """`peak_gain`, from a decomposition that may have been made for the poles already."""
    A, B, C = system.balanced
    if not len(A):
        return float(np.linalg.norm(D, 2)), band[0] if band else 0.0
    if dt:
        Ac, Bc, Cc, Dc = to_continuous(A, B, C, D)
        edges = warped(band or (0.0, math.pi / dt), dt)
        gain, omega = _level_sets(Diagonalisation(Ac, Bc, Cc), Dc, *edges, tolerance)
        omega = 2 * math.atan(omega) / dt
    else:
        gain, omega = _level_sets(system, D, *(band or (0.0, math.inf)), tolerance)
    if omega == math.inf:
        return gain, omega
    # The poles of a stiff system carry fewer digits than one direct solve at the peak does.
    value = direct_response(A, B, C, None, axis_points(np.array([omega]), dt))[0]
    return float(np.linalg.svd(value + D, compute_uv=False)[0]), omega


def _level_sets(
    system: Diagonalisation, D: Array, low: float, high: float, tolerance: float
) -> tuple[float, float]:
    A, B, C = system.balanced
    response = FactoredResponse(system)

    def gains(omega: Array) -> Array:
        return largest_gains(response(1j * omega, relative=False) + D)

    def highest(omega: Array) -> tuple[float, float]:
        return highest_peak(gains, omega, most=1, rounds=_ROUNDS)

    grid = frequency_grid(response.poles, (low, high))
    if (residues := response.residue_sizes()) is not None:
        far_gain = float(largest_gains(D[None])[0]) if high == math.inf else -math.inf
        with np.errstate(all="ignore"):
            best, is_proved = bounded_peak(gains, response.poles, residues, far_gain, grid, tolerance)
        if is_proved and best[0] > far_gain:
            return best
    best = highest(grid if high < math.inf else grid[:-1])
    if high == math.inf and np.linalg.norm(D, 2) > best[0]:
        best = float(np.linalg.norm(D, 2)), math.inf
    for _ in range(_MOST_LEVELS):
        level = best[0] * (1 + tolerance)
        if level == 0:
            return best
        crossings = level_crossings(A, B, C, D, level)
        edges = np.unique(np.clip([low, *crossings, min(high, 2 * max(crossings, default=low))], low, high))
        found = highest(np.sort(np.concatenate([edges, (edges[1:] + edges[:-1]) / 2])))
        if found[0] <= level:
            return higher(best, found)
        best = found
    raise NumericalError("The L∞ norm did not converge. Scale the model, or ask for a looser tolerance.")


def level_crossings(A: Array, B: Array, C: Array, D: Array, level: float) -> Array:
    """Frequencies that include every one where a singular value equals `level`, by the full Hamiltonian."""
    size_B, size_C = np.linalg.norm(B) or 1.0, np.linalg.norm(C) or 1.0
    common = math.sqrt(size_B * size_C / level)
    B, C, D = B * (common / size_B), C * (common / size_C), D / level
    n, (p, m) = len(A), D.shape
    dynamics = linalg.block_diag(A, -A.T)
    into, out_of = linalg.block_diag(B, -C.T), linalg.block_diag(C, B.T)
    coupling = np.block([[D, -np.eye(p)], [-np.eye(m), D.T]])
    if np.abs(linalg.svdvals(D) - 1).min() > _NEAR_FEEDTHROUGH:
        eigenvalues = np.linalg.eigvals(dynamics - into @ np.linalg.solve(coupling, out_of))
    else:
        # At a level near the feedthrough's gain the coupling cannot be inverted, so it stays in a pencil.
        mass = linalg.block_diag(np.eye(2 * n), np.zeros((p + m, p + m)))
        alpha, beta = linalg.eigvals(
            np.block([[dynamics, into], [out_of, coupling]]), mass, homogeneous_eigvals=True
        )
        eigenvalues = alpha[beta != 0] / beta[beta != 0]
    # Rounding moves crossings off the axis, and a false one only costs an evaluation: keep them all.
    return np.unique(np.abs(eigenvalues.imag))
