"""A Loewner pencil, its compression, and its system, with the feedthrough and polynomial part made explicit.

Rounding moves the pencil's infinite eigenvalues to huge finite ones. Left in, they would be spurious poles,
some of them unstable.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia.numerics import (
    FINE_MODAL_CONDITION,
    OFF_ROUND,
    TINY,
    Array,
    ModalForm,
    modal_form,
    real_form,
    svd,
)
from tangentia_loewner._samples import Samples, spread

# How many times beyond the samples a pole must lie to be tried as an infinite one. A chain of k infinite
# eigenvalues scatters by the k-th root of the noise, so the nearest cut comes first.
_CUTS = (10.0, 100.0, 1e3, 1e5, 1e8)
# The series of a true polynomial ends: its last term dwarfs whatever follows.
_END_OF_SERIES = 1e-3
_HIGHEST_DEGREE = 5
# Far poles count as a polynomial if they differ from it by less than this, on samples that peak at 1.
_POLYNOMIAL_REMAINDER = 1e-8
# The randomised SVD adds this many directions to its basis at a time.
_BLOCK = 64
# It has the whole range once what is left is below this fraction of the rank tolerance.
_RANGE_MARGIN = 0.3
# In discrete time the shift tan(ω·dt/2) is capped, which keeps it below z = 4.
_LARGEST_WARPED_SHIFT = OFF_ROUND - 0.5
# Eigenvalues whose moduli differ by less than this fraction are kept or dropped together.
_SAME_MODULUS = 1e-6
# By default, singular values below this fraction of the largest do not count towards the rank.
RANK_TOLERANCE = 1e-13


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


def left_samples(samples: Samples, directions: int) -> Array:
    """Mask of the left data. The shorter side bounds the rank, so the pencil is made square if it can be."""
    rows, columns = (min(directions, width) for width in samples.values.shape[1:])
    # From two to one on, the two sets of points would no longer interleave.
    fraction = columns / (rows + columns) if max(rows, columns) < 2 * min(rows, columns) else 0.5
    return np.diff(np.floor(fraction * np.arange(len(samples) + 1) + 0.5)) > 0


def pencil_shape(samples: Samples, directions: int) -> tuple[int, int]:
    counts = np.where(samples.points.imag == 0, 1, 2)
    (p, m), is_left = samples.values.shape[1:], left_samples(samples, directions)
    return int(counts[is_left].sum()) * min(directions, p), int(counts[~is_left].sum()) * min(directions, m)


def pencil_shift(samples: Samples) -> float:
    """A real point on the unstable side, amid the samples, at no round number where a pole might be."""
    positive = samples[samples.omega > 0]
    # Poles come out most accurately near the shift, so it goes where the response is large.
    gains = np.abs(positive.values).max(axis=(1, 2)) + TINY
    centre = OFF_ROUND * float(np.exp(np.average(np.log(positive.omega), weights=gains)))
    if not samples.dt:
        return centre / 4  # slower poles lie nearer to the axis, so their errors matter more
    warped = min(np.tan(min(centre * samples.dt, 3.0) / 2), _LARGEST_WARPED_SHIFT)
    return float((1 + warped) / (1 - warped))


def truncated_svd(
    matrix: Array, B: Array, tolerance: float, most: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Yᵀ B, σ and X of the leading singular triples Y σ Xᵀ. A large matrix is first compressed."""
    if min(matrix.shape) > 3 * _BLOCK:
        matrix, B = _compressed_rows(matrix, B, tolerance, most, rng)
    X, sigma, Yt = svd(matrix.T)
    rank = min(int((sigma > tolerance * sigma[0]).sum()), most)
    return Yt[:rank] @ B, sigma[:rank], X[:, :rank]


def has_rank_above(matrix: Array, rank: int, tolerance: float) -> bool:
    """Whether some of its columns prove that, for a tenth of the work of an SVD. False proves nothing."""
    if rank >= min(matrix.shape):
        return False
    columns = matrix[:, spread(matrix.shape[1], rank + 1)]
    triangle = np.triu(lapack.dgeqrt(min(_BLOCK, rank + 1), columns)[0][: rank + 1])
    inverse, singular = lapack.dtrtri(triangle)
    with np.errstate(all="ignore"):
        return not singular and bool(tolerance * np.linalg.norm(matrix) * np.linalg.norm(inverse) < 1)


def _compressed_rows(
    matrix: Array, B: Array, tolerance: float, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Qᵀ matrix and Qᵀ B, for orthonormal columns Q that span those of the matrix down to the tolerance.

    Each round reflects a sample of the remaining range into the next block of rows.
    """
    rows, columns, size = np.hstack([matrix, B]), matrix.shape[1], min(matrix.shape)
    squares, negligible = np.empty(len(rows)), (_RANGE_MARGIN * tolerance) ** 2
    for first in range(0, min(most + _BLOCK, size), _BLOCK):
        rest, end = rows[first:], min(first + _BLOCK, size)
        reflectors, T, _ = lapack.dgeqrt(end - first, _random_sums(rest[:, :columns], end - first, rng))
        rest[:] = lapack.dgemqrt(reflectors, T, rest.T, side="R", overwrite_c=True)[0].T
        squares[first:] = np.einsum("ij,ij->i", rest[:, :columns], rest[:, :columns])
        if squares[end:].sum() <= negligible * squares.sum():
            break
    # The last block overshoots. No row is larger than σ₁, so those dropped here are below the tolerance.
    tails = np.cumsum(squares[::-1])[::-1]
    count = 1 + np.count_nonzero(tails[1:end] > negligible * squares.max())
    return rows[:count, :columns], rows[:count, columns:]


def _random_sums(matrix: Array, count: int, rng: np.random.Generator) -> Array:
    """Random combinations of the columns, with each column in one. Neighbours are alike, and are parted."""
    sums = np.zeros((len(matrix), count))
    for first in range(0, matrix.shape[1], count):
        part = matrix[:, first : first + count]
        sums[:, : part.shape[1]] += part * rng.uniform(-1, 1, part.shape[1])
    return sums


def to_system(pencil: Pencil, states: int, samples: Samples) -> tg.System:
    """The pencil's leading `states`, where poles that act as a polynomial on the samples become one."""
    whole = _leading(pencil, states)
    reach = float(np.abs(samples.points - pencil.shift).max())
    form = _modal(whole)
    sizes = np.abs(np.linalg.eigvals(whole.A) if form is None else form.poles) * reach
    tried = 0
    for cut in _CUTS:
        if (count := int((sizes * cut < 1).sum())) in (0, tried):
            continue
        tried = count
        try:
            near, far = whole.split(lambda values, cut=cut: np.abs(values) * reach * cut >= 1)  # type: ignore[misc]
        except NumericalError:
            continue
        series = _polynomial(far, reach, np.inf if cut == _CUTS[-1] else _POLYNOMIAL_REMAINDER)
        if series is not None:
            polynomial = tg.System.polynomial(_about_zero(series, pencil.shift), dt=samples.dt)
            return _finite(near, _modal(near), pencil.shift, samples.dt) + polynomial
    return _finite(whole, form, pencil.shift, samples.dt)


def slowest_part(pencil: Pencil, states: int, order: int, dt: float) -> tg.System:
    """Of the pencil's leading `states`, the part with at most `order` poles that lie nearest the shift."""
    whole = _leading(pencil, states)
    sizes = np.sort(np.abs(np.linalg.eigvals(whole.A)))[::-1]
    cut = sizes[order] * (1 + _SAME_MODULUS) if order < len(sizes) else 0.0
    slow = whole.split(lambda values: np.abs(values) > cut)[0]
    return _finite(slow, _modal(slow), pencil.shift, dt)


def _leading(pencil: Pencil, states: int) -> tg.System:
    return tg.System(pencil.M[:states, :states], pencil.B[:states], pencil.C[:, :states], 0)


def _modal(part: tg.System) -> ModalForm | None:
    return modal_form(part.A, part.B, part.C, limit=FINE_MODAL_CONDITION) if part.order else None


def _finite(part: tg.System, form: ModalForm | None, shift: float, dt: float) -> tg.System:
    """The part in modal or Schur coordinates: in dense ones, rounding of fast poles would blur slow ones."""
    if not part.order:
        return tg.System.static(part.D, dt=dt)
    if form is not None and form.poles.all():
        modes = ModalForm(shift - 1 / form.poles, form.B / form.poles[:, None], form.C)
        return tg.System(*real_form(modes), part.D, dt=dt)
    T, Z = linalg.schur(part.A)
    inverse = np.linalg.inv(T)
    return tg.System(shift * np.eye(part.order) - inverse, inverse @ Z.T @ part.B, part.C @ Z, part.D, dt=dt)


def _polynomial(far: tg.System, reach: float, noise: float) -> list[Array] | None:
    """The Taylor coefficients of the far part about the shift, if the series ends."""
    terms, power = [], far.B
    for _ in range(_HIGHEST_DEGREE + 3):
        terms.append(far.C @ power)
        power = -far.A @ power
    sizes = np.array([np.abs(term).max() * reach**k for k, term in enumerate(terms)])
    for degree in range(min(far.order - 1, _HIGHEST_DEGREE) + 1):
        rest = sizes[degree + 1 :].sum()
        if rest <= _END_OF_SERIES * sizes[degree] and rest <= noise:
            return terms[: degree + 1]
        if rest <= noise < np.inf:
            return terms[:1] if degree == 0 else None
    return terms[:1] if noise == np.inf else None


def _about_zero(series: list[Array], shift: float) -> list[Array]:
    return [
        sum(
            (comb(k, power) * (-shift) ** (k - power) * series[k] for k in range(power, len(series))),
            0 * series[0],
        )
        for power in range(len(series))
    ]
