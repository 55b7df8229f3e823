"""The split of a descriptor system that keeps its response, as direct solves with the pencil show it.

No one way serves every model. A filter over a plant with fast zeros comes apart well only from the filter's
end, and loses all its digits from the other.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from tangentia.errors import InputError
from tangentia.numerics._boundary import ROUNDING
from tangentia.numerics._descriptor import Split, split_descriptor, transposed
from tangentia.numerics._grids import sweep
from tangentia.numerics._response import direct_response
from tangentia.numerics._scaling import PROBE_DIRECTION, descriptor_scales, pencil_scales
from tangentia.numerics._tolerances import HALF_PRECISION, NEGLIGIBLE_ERROR, SAME
from tangentia.numerics._types import Array

# Another split has to be this many times closer to replace it.
_CLOSER, _CLOSER_WITH_MORE_POLES = 10.0, 1e4
# The factors on the rounding that are tried, and the highest order at which anything else is.
_SLACKS, _LARGEST_RETRIED = (1e3, 1e6), 200
# The probes reach this factor beyond the poles.
_BEYOND_POLES = 3.0
# A difference below this fraction of its terms is zero.
_CANCELLED = 1e-13


class Miss(NamedTuple):
    """The most that a split is off by, against the gain, and at what distance from s = 0 or z = 1."""

    fraction: float = 0.0
    radius: float = 0.0


def checked_split(A: Array, B: Array, C: Array, E: Array, discrete: bool, best: Split) -> tuple[Split, Miss]:
    """The most faithful split into a strictly proper and a polynomial part, and how far off it still is.

    `best` is the one to beat, from `split_descriptor`.
    """
    if len(best[0]) == len(A):
        return best, Miss()
    is_small = len(A) <= _LARGEST_RETRIED
    # Where no zero row shows the algebraic equations, rounding may have left finite poles in their place.
    is_rotated = is_small and bool(E.any(axis=1).all())
    looser = list(_with_more_slack(A, B, C, E)) if is_rotated else []
    rates = np.concatenate([_rates(A, E, each[0], discrete) for each in (best, *looser)])
    low, high = rates.min() / _BEYOND_POLES, rates.max() * _BEYOND_POLES
    radii = sweep(low, high, per_decade=is_small)
    miss_of, peaks = _comparison(A, B, C, E, discrete + radii * PROBE_DIRECTION, radii)
    least = miss_of(best)
    for split in looser:
        if _is_better(miss := miss_of(split), least, len(split[0]) - len(best[0])):
            best, least = split, miss
    # Substitution keeps zeros exact, by which `minimal` tells a hidden mode. So it wins where it is true.
    for split in _eliminations(A, B, C, E) if is_small else ():
        miss, more_poles = miss_of(split), len(split[0]) - len(best[0])
        if _is_better(miss, least, more_poles) or (miss.fraction <= SAME and not more_poles):
            best, least = split, miss
            if least.fraction <= SAME:
                break
    # A derivative that is lost in the rounding of the gain, even beyond the poles, is what rounding has left.
    *matrices, polynomial = best
    while (
        len(polynomial) > 1
        and (np.abs(polynomial[-1]) * high ** (len(polynomial) - 1) < ROUNDING * peaks).all()
    ):
        polynomial = polynomial[:-1]
    return (matrices[0], matrices[1], matrices[2], polynomial), least


def _is_better(miss: Miss, least: Miss, more_poles: int) -> bool:
    if more_poles < 0:
        return miss.fraction < max(_CLOSER * least.fraction, NEGLIGIBLE_ERROR)
    return (_CLOSER_WITH_MORE_POLES if more_poles else _CLOSER) * miss.fraction < least.fraction


def _with_more_slack(A: Array, B: Array, C: Array, E: Array) -> Iterator[Split]:
    for slack in _SLACKS:
        with suppress(InputError):
            yield split_descriptor(A, B, C, E, slack)


def _rates(A: Array, E: Array, finite: Array, discrete: bool) -> Array:
    """How far from the origin the response has features."""
    roots, rows, columns = np.linalg.eigvals(finite), E.any(axis=1), E.any(axis=0)
    if len(A) <= _LARGEST_RETRIED and 0 < rows.sum() == columns.sum() < len(A):
        # In an inverse, the differential equations alone have its zeros for their poles.
        roots = np.append(roots, linalg.eigvals(A[rows][:, columns], E[rows][:, columns]))
    rates = np.abs(roots[np.isfinite(roots)] - discrete)
    rates = rates[rates > HALF_PRECISION * rates.max(initial=0.0)]
    return rates if len(rates) else np.array([np.abs(A).max() / (np.abs(E).max() or 1.0)])


def _eliminations(A: Array, B: Array, C: Array, E: Array) -> Iterator[Split]:
    """The splits that move derivatives to the inputs, and to the outputs."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        yield split_by_elimination(A, B, C, E)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        yield transposed(split_by_elimination(A.T, C.T, B.T, E.T))


def _comparison(
    A: Array, B: Array, C: Array, E: Array, points: Array, radii: Array
) -> tuple[Callable[[Split], Miss], Array]:
    """How far off a split is at `points`, and the size of each channel."""
    wanted, noise = (np.array(each) for each in zip(*(_solved(s * E - A, B, C) for s in points), strict=True))
    # A roll-off needs no digits of its own, so each channel counts against its highest gain so far.
    sizes = np.maximum.accumulate(np.abs(wanted) + noise)
    sizes = np.sqrt(sizes.max(axis=1, keepdims=True) * sizes.max(axis=2, keepdims=True))

    def miss_of(split: Split) -> Miss:
        F, G, H, polynomial = split
        with np.errstate(all="ignore"):
            found = direct_response(F, G, H, None, points)
            found += sum(points[:, None, None] ** power * each for power, each in enumerate(polynomial))
            missed = np.nan_to_num(np.abs(found - wanted), nan=np.inf)
            fractions = np.where((missed > noise) & (sizes > 0), missed / sizes, 0.0).max(axis=(1, 2))
        return Miss(float(fractions.max()), float(radii[fractions.argmax()]))

    return miss_of, sizes[-1]


def _solved(pencil: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """C pencil⁻¹ B, and how far rounding may have moved it. On a pole there is nothing to compare."""
    rows, columns = pencil_scales(pencil, pencil)
    pencil, B, C = pencil * rows[:, None] * columns, B * rows[:, None], C * columns
    lu, pivots, singular = lapack.zgetrf(pencil)
    if singular:
        return np.zeros((len(C), B.shape[1]), complex), np.full((len(C), B.shape[1]), np.inf)
    states, seen = lapack.zgetrs(lu, pivots, B)[0], lapack.zgetrs(lu, pivots, C.T, trans=1)[0].T
    terms = np.abs(seen) @ np.abs(pencil) @ np.abs(states)
    return C @ states, ROUNDING * terms + np.abs(seen @ (B - pencil @ states))


def split_by_elimination(A: Array, B: Array, C: Array, E: Array) -> Split:
    """As `split_descriptor`, by substitution. It raises `LinAlgError` if an equation has no unknown left.

    Unlike rotations, it keeps the zeros of a structured model exact, and small couplings as precise as large
    ones. It has no bound on its rounding, so its result has to be checked.
    """
    n, (rows, columns) = len(A), descriptor_scales(A, B, C, E)
    # The coefficients, in rising powers of s, of 0 = (A − sE) x + B u and then of y = C x.
    M = np.zeros((2, n + len(C), n + B.shape[1]))
    M[0, :n, :n], M[1, :n, :n], M[0, :n, n:], M[0, n:, :n] = A, -E, B, C
    M[:, :n] *= rows[:, None]
    M[:, :, :n] *= columns
    while (equation := _algebraic_equation(M, n)) is not None:
        M, n = _substituted(M, n, equation), n - 1
    if n:
        M[:, :n] = np.linalg.solve(-M[1, :n, :n], M[:, :n])
    # B has become a polynomial. Horner's rule divides it by sI − F, and leaves the remainder G.
    F, H, G, polynomial = M[0, :n, :n], M[0, n:, :n], M[-1, :n, n:], list(M[:, n:, n:])
    for power in reversed(range(len(M) - 1)):
        total = polynomial[power] + H @ G
        polynomial[power] = _unless_cancelled(total, np.abs(polynomial[power]) + np.abs(H) @ np.abs(G))
        G = _unless_cancelled(F @ G + M[power, :n, n:], np.abs(F) @ np.abs(G))
    while len(polynomial) > 1 and not polynomial[-1].any():
        polynomial.pop()
    return F, G, H, polynomial


def _algebraic_equation(M: Array, n: int) -> int | None:
    """An equation without derivatives, made in place from the others if need be; None if E is regular."""
    unused = np.arange(n)
    while len(unused):
        counts = np.count_nonzero(M[1, unused, :n], axis=1)
        row, unused = unused[counts.argmin()], np.delete(unused, counts.argmin())
        if not counts.min():
            return int(row)
        column = np.abs(M[1, row, :n]).argmax()
        others = unused[M[1, unused, column] != 0]
        multiples = M[1, others, column] / M[1, row, column]
        M[:, others] = _difference(M[:, others], multiples[:, None] * M[:, row, None])
    return None


def _substituted(M: Array, n: int, equation: int) -> Array:
    """Without an algebraic equation, and without the unknown that it fixes best."""
    unknown = np.abs(M[0, equation, :n]).argmax()
    if not M[0, equation, unknown]:
        raise np.linalg.LinAlgError("the pencil is singular")
    if M[-1, equation].any():
        M = np.concatenate([M, np.zeros_like(M[:1])])
    solved, (plain, differentiated) = M[:, equation, None] / M[0, equation, unknown], M[:2, :, unknown, None]
    M = _difference(M, plain * solved)
    M[1:] = _difference(M[1:], differentiated * solved[:-1])
    return np.delete(np.delete(M, equation, axis=1), unknown, axis=2)


def _difference(first: Array, second: Array) -> Array:
    return _unless_cancelled(first - second, np.abs(first))


def _unless_cancelled(total: Array, terms: Array) -> Array:
    return np.where(np.abs(total) > _CANCELLED * terms, total, 0.0)
