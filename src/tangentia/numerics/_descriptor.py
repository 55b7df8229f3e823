"""Splitting a descriptor system into a strictly proper and a polynomial part, and back."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from tangentia.errors import InputError
from tangentia.numerics._factorisations import factorise
from tangentia.numerics._scaling import descriptor_scales, pencil_scales, power_of_two
from tangentia.numerics._tolerances import ROUNDING
from tangentia.numerics._types import EPS, Array, Matrix

Split = tuple[Array, Array, Array, list[Array]]

SINGULAR_PENCIL = (
    "The pencil sE − A is singular for every s, so the system has no transfer function. "
    "Look for a state that appears in no equation, or for an equation that repeats others."
)
# A pencil that is singular at all these multiples of ‖A‖/‖E‖ is singular everywhere.
_ODD_SHIFTS = np.array([0.7390851, 1.3247180e-4, 2.6651441e4])
# A pivot of A below this fraction of that rounding makes the pencil singular.
_SINGULAR_PIVOT = 0.1
# E is simply inverted if its reciprocal condition number is above this.
_INVERTIBLE = 1e-10
# An entry or a direction of the polynomial part below this fraction of the largest is zero.
_NEGLIGIBLE = 1e-13


def check_regular(A: Matrix, E: Matrix) -> None:
    """Refuse a pencil that is singular at points chosen to be no system's poles."""
    balance = (abs(A).max() or 1.0) / (abs(E).max() or 1.0)
    for shift in balance * _ODD_SHIFTS:
        pencil = shift * E - A
        if sparse.issparse(pencil):
            if factorise(pencil) is not None:
                return
            continue
        rows, columns = pencil_scales(pencil, pencil)
        pencil = pencil * rows[:, None] * columns
        lu, _, singular = lapack.dgetrf(pencil)
        if not singular and lapack.dgecon(lu, np.linalg.norm(pencil, 1))[0] > EPS:
            return
    raise InputError(SINGULAR_PENCIL)


def split_descriptor(A: Array, B: Array, C: Array, E: Array, slack: float = 1.0) -> Split:
    """(A, B, C, P) with C (sE − A)⁻¹ B of the arguments equal to C (sI − A)⁻¹ B + Σ P[k] sᵏ.

    Each step of a chain of algebraic equations multiplies the rounding in E. `slack` allows for as much.
    """
    constant = np.zeros((len(C), B.shape[1]))
    if not len(A):
        return A, B, C, [constant]
    if (solved := _divided_by(E, A, B)) is not None:
        return *solved, C, [constant]
    if _fill(A[~E.any(axis=1)]) < _fill(A[:, ~E.any(axis=0)].T):
        # Chains of differentiators at the inputs come apart exactly from their own end.
        return transposed(split_descriptor(A.T, C.T, B.T, E.T, slack))
    rows, columns = descriptor_scales(A, B, C, E)
    A, E = (matrix * rows[:, None] * columns for matrix in (A, E))
    A, B, C, E, blocks, summed = _deflate_infinite(A, B * rows[:, None], C * columns, E, slack)
    k = sum(blocks)
    F, G = (np.linalg.solve(E[k:, k:], right) for right in (A[k:, k:], B[k:]))
    if not k:
        return F, G, C, [constant]
    N, E12, A12, B1 = (
        linalg.solve_triangular(A[:k, :k], M) for M in (E[:k, :k], E[:k, k:], A[:k, k:], B[:k])
    )
    # N is nilpotent, so this fixed-point iteration for the decoupling X ends exactly.
    X = np.zeros_like(A12)
    for _ in blocks:
        X = (N @ X + E12) @ F - A12
    term, polynomial = B1 - (N @ X + E12) @ G, []
    # What the rotations leave of an input that misses these equations would pass for a feedthrough.
    left_over = np.abs(linalg.solve_triangular(A[:k, :k], np.eye(k))) @ summed[:k] * len(A) * ROUNDING
    term[:, (np.abs(term) <= left_over).all(axis=0)] = 0.0
    noise = np.outer(np.linalg.norm(C, axis=1), np.linalg.norm(term, axis=0)) * len(A) * ROUNDING * slack
    for _ in blocks:
        coefficient = -C[:, :k] @ term
        # The bound is pessimistic, so once any entry is clearly real, only the weakest are taken for noise.
        is_real = (np.abs(coefficient) > noise).any()
        floor = np.minimum(noise, _NEGLIGIBLE * np.abs(coefficient).max()) if is_real else noise
        polynomial.append(np.where(np.abs(coefficient) > floor, coefficient, 0.0))
        term, noise = N @ term, noise * np.linalg.norm(N, 1)
    while len(polynomial) > 1 and not polynomial[-1].any():
        polynomial.pop()
    return F, G, C[:, :k] @ X + C[:, k:], polynomial


def transposed(split: Split) -> Split:
    F, G, H, polynomial = split
    return F.T, H.T, G.T, [coefficient.T for coefficient in polynomial]


def _fill(rows: Array) -> float:
    """The mean number of nonzero entries in a row."""
    return np.count_nonzero(rows) / len(rows) if len(rows) else np.inf


def _divided_by(E: Array, A: Array, B: Array) -> tuple[Array, Array] | None:
    """E⁻¹A and E⁻¹B, or None if E is near singular even with each equation scaled on its own."""
    sizes = np.abs(E).max(axis=1)
    # A row of E at rounding level against both E and its row of A is an algebraic equation.
    against_A = sizes * np.abs(A).max() <= len(A) * EPS * sizes.max() * np.abs(A).max(axis=1)
    if (against_A & (sizes <= len(A) * EPS * sizes.max())).any():
        return None
    rows = power_of_two(sizes)[:, None]
    lu, pivots, singular = lapack.dgetrf(E / rows)
    if singular or lapack.dgecon(lu, np.linalg.norm(E / rows, 1))[0] < _INVERTIBLE:
        return None
    return linalg.lu_solve((lu, pivots), A / rows), linalg.lu_solve((lu, pivots), B / rows)


def _deflate_infinite(
    A: Array, B: Array, C: Array, E: Array, slack: float
) -> tuple[Array, Array, Array, Array, list[int], Array]:
    """Orthogonal staircase that moves the infinite eigenvalues to a leading triangular block, in place.

    After the matrices come the sizes of its steps, and those of the terms that each entry of B is a sum of.
    """
    n, summed = len(A), np.abs(B)
    zero_in_E, zero_in_A = (n * ROUNDING * np.linalg.norm(matrix, 1) for matrix in (E, A))
    blocks: list[int] = []
    while (k := sum(blocks)) < n:
        # Permutations keep exact zeros exact, so that the next rank decision is a clear one.
        filled = E[k:, k:].any(axis=0)
        if nullity := int((~filled).sum()):
            for matrix in (A, E, C):
                matrix[:, k:] = matrix[:, k + np.argsort(filled, kind="stable")]
        elif _least_singular_value_above(E[k:, k:], slack * zero_in_E):
            break
        else:
            _, sizes, Vt = linalg.svd(E[k:, k:], lapack_driver="gesvd")
            if not (nullity := int((sizes <= slack * zero_in_E).sum())):
                break
            for matrix in (A, E, C):
                matrix[:, k:] = matrix[:, k:] @ Vt[::-1].T
        is_used = A[k:, k : k + nullity].any(axis=1)
        for matrix in (A, E, B, summed):
            matrix[k:] = matrix[k + np.argsort(~is_used, kind="stable")]
        used = slice(k, k + max(int(is_used.sum()), nullity))
        Q, R = linalg.qr(A[used, k : k + nullity])
        if linalg.svdvals(R[:nullity])[-1] <= _SINGULAR_PIVOT * zero_in_A:
            raise InputError(SINGULAR_PENCIL)
        for matrix in (A, E, B):
            matrix[used] = Q.T @ matrix[used]
        summed[used] = np.abs(Q.T) @ summed[used]
        E[k:, k : k + nullity], A[used, k : k + nullity] = 0.0, R
        blocks.append(nullity)
    return A, B, C, E, blocks, summed


def _least_singular_value_above(matrix: Array, size: float) -> bool:
    """Whether the norm of the inverse proves that, which is far less work than an SVD."""
    lu, pivots, singular = lapack.dgetrf(matrix)
    with np.errstate(all="ignore"):
        return not singular and bool(size * np.linalg.norm(lapack.dgetri(lu, pivots, 64 * len(lu))[0]) < 1)


def realise_polynomial(coefficients: Sequence[Array]) -> tuple[Array, Array, Array, Array]:
    """(A, B, C, E) with C (sE − A)⁻¹ B = Σ coefficients[k] sᵏ⁺¹: chains of differentiators."""
    n_outputs, n_inputs = coefficients[0].shape
    if n_outputs < n_inputs:
        A, B, C, E = realise_polynomial([coefficient.T for coefficient in coefficients])
        return A.T, C.T, B.T, E.T
    # Only the input directions that are differentiated need a chain.
    stacked = np.vstack(coefficients)
    columns = power_of_two(np.abs(stacked).max(axis=0))
    stacked = stacked / columns
    directions = linalg.orth((stacked / power_of_two(np.abs(stacked).max(axis=1))[:, None]).T, _NEGLIGIBLE)
    width, length = directions.shape[1], len(coefficients) + 1
    E = np.kron(np.eye(length, k=-1), np.eye(width))
    B = np.vstack([-directions.T * columns, np.zeros((width * (length - 1), n_inputs))])
    C = np.hstack([np.zeros((n_outputs, width)), *(P / columns @ directions for P in coefficients)])
    return np.eye(width * length), B, C, E
