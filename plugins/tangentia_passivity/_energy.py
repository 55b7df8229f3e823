"""The states in which a passive impedance is port-Hamiltonian: half their squared length is its energy."""

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.numerics import CANCELLED, HALF_PRECISION, Array, balanced_realisation
from tangentia_passivity._verdict import TOLERANCE


def in_energy_coordinates(system: tg.System) -> tg.System:
    """The same proper, positive-real transfer matrix, in states where [[−A, −B], [C, D]] dissipates.

    Raises:
        LinAlgError: No such states were found.
    """
    stable, lossless = system.standard().split_at_stability_boundary()
    balanced = stable.with_matrices(*balanced_realisation(stable.A, stable.B, stable.C)[:3], stable.D)
    return _transformed(balanced) + _transformed(lossless)


def _dissipates(system: tg.System) -> bool:
    power = np.block([[-system.A, -system.B], [system.C, system.D]])
    return bool(np.linalg.eigvalsh(power + power.T)[0] >= -HALF_PRECISION * np.linalg.norm(power, 2))


def _transformed(system: tg.System) -> tg.System:
    if not system.order:
        return system
    rate = np.linalg.norm(system.A, 2) or 1.0
    # A trace of damping takes poles and zeros off the axis, where the Riccati equation has no solution.
    A, B, C = system.A / rate - CANCELLED * np.eye(system.order), system.B / rate**0.5, system.C / rate**0.5
    U = linalg.cholesky(_storage(A, B, C, system.D))
    A, C = (linalg.solve_triangular(U, each.T, trans="T").T for each in (U @ system.A, system.C))
    found = system.with_matrices(A, U @ system.B, C, system.D)
    if not _dissipates(found):
        raise np.linalg.LinAlgError("the storage function is lost in rounding")
    return found


def _storage(A: Array, B: Array, C: Array, D: Array) -> Array:
    """X > 0 such that the energy xᵀ X x/2 never grows by more than the power uᵀ y: the KYP inequality."""
    if not len(A):
        return A
    scale = np.linalg.norm(D, 2) + np.linalg.norm(B, 2) * np.linalg.norm(C, 2)
    losses, U = np.linalg.eigh(D + D.T)
    is_lossy = losses > TOLERANCE * scale
    lossy, direct = U[:, is_lossy], U[:, ~is_lossy]
    masses, V = np.linalg.eigh(direct.T @ (C @ B + B.T @ C.T) @ direct / 2)
    is_felt = masses > TOLERANCE * np.linalg.norm(B, 2) * np.linalg.norm(C, 2)
    direct, M = direct @ V[:, is_felt], np.diag(masses[is_felt])
    if not len(M):
        # A trace of loss lets the Riccati equation solve a model that touches the limit.
        slack = CANCELLED * scale * np.eye(len(D))
        return linalg.solve_continuous_are(A, B, 0 * A, -(D + D.T + 2 * slack), s=-C.T)
    # Inputs with no direct loss fix X B = Cᵀ. That settles the states which they drive, and those states are
    # the inputs of a smaller problem of the same kind.
    m, T = len(M), np.hstack([B @ direct, linalg.null_space(direct.T @ C)])
    inverse = np.linalg.inv(T)
    A, B, C, D = inverse @ A @ T, inverse @ B @ lossy, lossy.T @ C @ T, lossy.T @ D @ lossy
    rest = _storage(
        A[m:, m:],
        np.hstack([A[m:, :m], B[m:]]),
        np.vstack([-M @ A[:m, m:], C[:, m:]]),
        np.block([[-M @ A[:m, :m], -M @ B[:m]], [C[:, :m], D]]),
    )
    return inverse.T @ linalg.block_diag(M, rest) @ inverse
