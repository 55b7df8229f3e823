"""The iteration that IRKA, TF-IRKA and FL-ISTIA share: interpolate at the mirrored poles, and repeat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from tangentia.numerics import Array, ModalForm
from tangentia_h2._candidate import Candidate, modes
from tangentia_h2._isometry import Triple
from tangentia_h2._norm import Norm
from tangentia_h2._target import Target

Step = Callable[[ModalForm], Triple]

# Iterations without progress, after which the iteration counts as cycling.
_PATIENCE = 12


def iterate(
    target: Target,
    step: Step,
    start: Candidate,
    norm: Norm,
    iterations: int,
    tolerance: float,
    slack: float = 0.0,
) -> Candidate:
    """The stable iterate of least error, since the iteration promises neither stability nor descent.

    It has `converged` if it is a fixed point: no pole moved by more than `tolerance` of its size. A later
    iterate wins over an earlier one unless its squared error is more than `slack` higher.
    """
    form, best, fixed = start.form, start.matrices, False
    least, least_movement = target.rough_error(form, norm)[0], np.inf
    count = last_progress = 0
    while count < iterations and count - last_progress < _PATIENCE:
        count += 1
        try:
            matrices = step(form.mirrored())
            previous, form = form, modes(matrices)
        except np.linalg.LinAlgError as failure:
            note = f"Step {count} broke down ({failure}), so this is the best model before it."
            return replace(start.continued(best, count, False), note=note, broke_down=True)
        movement = _movement(previous.poles, form.poles)
        error, noise = target.rough_error(form, norm) if (form.poles.real < 0).all() else (np.inf, 0.0)
        if error <= least * (1 + slack) + noise:
            if error < least - noise or movement < 0.9 * least_movement:
                last_progress, least_movement = count, min(movement, least_movement)
            best, least, fixed = matrices, min(error, least), movement <= tolerance
        if movement <= tolerance:
            break
    return start.continued(best, count, fixed)


def _movement(before: Array, after: Array) -> float:
    distances = np.abs(after[:, None] - before) / np.maximum(np.abs(after[:, None]), 1e-300)
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def real_columns(vectors: Array, poles: Array) -> Array:
    """Real columns that span these vectors, one for each pole of `poles`, and their conjugates."""
    return np.hstack([vectors.real, vectors.imag[:, poles.imag > 0]])


def orthonormal(vectors: Array) -> Array:
    # Straight to LAPACK: at these sizes SciPy's wrapper takes longer than the factorisation.
    return lapack.dorgqr(*lapack.dgeqrf(vectors)[:2], overwrite_a=True)[0]


def right_basis(target: Target, form: ModalForm) -> Array:
    half = form.poles.imag >= 0
    return orthonormal(
        real_columns(target.right_vectors(-form.poles[half], form.B[half].T), form.poles[half])
    )


def left_basis(target: Target, form: ModalForm) -> Array:
    half = form.poles.imag >= 0
    return orthonormal(
        real_columns(target.left_vectors(-form.poles[half], form.C[:, half]), form.poles[half])
    )


def project(target: Target, V: Array, W: Array) -> Triple:
    reduced = np.linalg.solve(W.T @ V, W.T @ np.hstack([target.A @ V, target.B]))
    if not np.isfinite(reduced).all():
        raise np.linalg.LinAlgError("the projection overflowed")
    return reduced[:, : V.shape[1]], reduced[:, V.shape[1] :], target.C @ V
