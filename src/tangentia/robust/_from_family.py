"""The core of a family whose matrices are polynomials in its parameters, with few repeats of each."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tangentia.adapters._convert import typed_ratio
from tangentia.errors import InputError, UnsupportedError
from tangentia.families import Basis, ModelFamily, PolynomialFamily
from tangentia.families._basis import HIGHEST_DEGREE
from tangentia.families._box import Values
from tangentia.families._family import family_in
from tangentia.numerics import EXACT_FIT, NEGLIGIBLE_ERROR, ROUNDING, TINY, Array, channel_scales
from tangentia.numerics._types import EPS
from tangentia.systems import DelaySystem, System
from tangentia.systems._arrays import to_dense
from tangentia.systems._blocks import Real
from tangentia.systems._delay import rational_part
from tangentia.systems._uncertain import UncertainSystem, with_shared_blocks

# The degree is raised until the members are explained, up to this many terms, at two members each.
_MOST_TERMS = 500
# A coefficient is noise up to this multiple of the largest misfit, which a least-squares fit partly hides.
_ABOVE_MISFIT = 4.0


def uncertain_family(family: Any, variables: Sequence[str] = ()) -> UncertainSystem:
    """The uncertain system that has a `Real` block for each parameter of a family, over the same range.

    The matrices A, B, C, D and E must be polynomials in the parameters, so a mass belongs in E. The
    polynomials are those of least degree that meet more members than they have terms, to ten digits of each
    entry's largest value, with a value of each parameter to spare. A transfer function with one channel needs
    only polynomial coefficients.

    So samples need three values for a line, and four for a parabola. A smooth function such as 1/m passes as
    a series with many repeats. A margin is then followed only as far as that series is known to hold.

    Args:
        family: A `ModelFamily` of a function or of samples, or what a verb returned for one. Its members
            have the same states, and the same delays if any.
        variables: For a polynomial in another variable than q itself, "1/q", "sqrt(q)", "log(q)" or "q^2".
            The block then has that name and that unit.

    Raises:
        InputError: The members are no polynomial. `tg.realise` fits one that is, and states its error.
        UnsupportedError: It is not a family, or its members have no matrices.

    Examples:
        >>> def spring(mass, stiffness):
        ...     return tg.System([[0, 1], [-stiffness, -1]], [0, 1], [1, 0], E=np.diag([1, mass]))
        >>> uncertain_family(tg.ModelFamily(spring, {"mass": (2, 4), "stiffness": (5, 7)})).blocks[0]
        Real(name='mass', repeats=1, between=(2.0, 4.0))
    """
    given, family = family, family_in(family)
    if family is None:
        raise UnsupportedError(f"{given!r} is no family. Give tg.ModelFamily(function, ranges).")
    like, fit = family.at(**family.centre), _polynomial(family, variables)
    repeats, matrix = _linear_fractional(*_in_powers(fit.basis, fit.coefficients), fit.noise)
    blocks = [
        Real(name, count, tuple(sorted(ends)), fit.holds_up_to)
        for name, count, ends in zip(fit.basis.variables, repeats, fit.basis.ends.tolist(), strict=True)
        if count
    ]
    if not blocks:
        raise InputError(
            "The members of the family are all the same. Give a parameter that changes them a range."
        )
    core = _core(matrix, sum(repeats), rational_part(like))
    if isinstance(like, DelaySystem):
        return with_shared_blocks(DelaySystem.from_core(core, like.delays), blocks, like.inputs, like.outputs)
    return with_shared_blocks(core, blocks, like.inputs, like.outputs)


class _Polynomial(NamedTuple):
    """The members' `_stacked` in a basis, the noise of each entry, and the largest |δ| at which it holds."""

    basis: Basis
    coefficients: Array
    noise: Array
    holds_up_to: float


def _polynomial(family: ModelFamily, variables: Sequence[str]) -> _Polynomial:
    """That of least degree which explains the members."""
    if isinstance(family, PolynomialFamily) and not variables:
        variables = family.basis.variables
    stacked = cache(lambda values: _stacked(family, dict(values)))
    for degree in range(1, HIGHEST_DEGREE + 1):
        if math.comb(len(family.varying) + degree, degree) > _MOST_TERMS and degree > 1:
            break
        basis = Basis.for_points(family.cover(), family.ranges, variables, degree, strict=False)
        points = family.samples or family.cover(max(2 * len(basis) // (len(family.varying) or 1), 16))
        if len(points) <= len(basis) or not basis.is_determined_by(points):
            break
        members = [stacked(tuple(point.items())) for point in points]
        if len({(each.shape, delays) for each, delays in members}) > 1:
            raise InputError(
                "The members differ in their states or delays. Build all alike, and add a delay that varies "
                "with uncertain_delay."
            )
        table, terms = np.array([each for each, _ in members]), basis.terms(points)
        # An entry that does not vary stays exact, so that it adds no block.
        changes, sizes = (table - table[0]).reshape(len(points), -1), np.abs(table).max(axis=0)
        coefficients = linalg.lstsq(terms, changes)[0]
        misfit = np.abs(terms @ coefficients - changes).max(axis=0).reshape(sizes.shape)
        if (error := (misfit / (_entry_sizes(sizes) + TINY)).max()) <= EXACT_FIT:
            noise = _ABOVE_MISFIT * np.maximum(misfit, ROUNDING * sizes)
            coefficients = coefficients.reshape(-1, *sizes.shape)
            coefficients[np.abs(coefficients) <= noise] = 0.0
            if not _has_values_to_spare(basis, coefficients, points):
                break
            coefficients[0] += table[0]
            # The misfit may be the next term of a series, as of 1/m or a cosine. Outside the range that grows
            # as a Chebyshev polynomial does.
            growth = math.acosh(NEGLIGIBLE_ERROR / max(error, EPS)) / (degree + 2)
            return _Polynomial(basis, coefficients, noise * coefficients[1:].any(axis=0), math.cosh(growth))
    raise InputError(
        f"The matrices are no polynomial in {', '.join(family.varying)}, or none that these members settle. "
        'Add samples, put a mass in E, or name another variable, as in variables=["1/q"]. Or else '
        "fit one with tg.realise, and cover its error with uncertain_dynamics."
    )


def _has_values_to_spare(basis: Basis, coefficients: Array, points: Sequence[Values]) -> bool:
    """On a grid, degree k − 1 meets any function at k values of a parameter, however many the members are."""
    degrees = basis.degrees[coefficients.any(axis=(1, 2))].max(axis=0, initial=0)
    counts = np.array([len({point[name] for point in points}) for name in basis.ranges])
    return bool((counts > degrees + 1)[degrees > 0].all())


def _entry_sizes(sizes: Array) -> Array:
    """The size against which each entry is judged: its own, unless it is rounding in its row and column."""
    return np.maximum(sizes, EXACT_FIT**0.5 * np.minimum.outer(sizes.max(axis=1), sizes.max(axis=0)))


def _stacked(family: ModelFamily, point: Values) -> tuple[Array, tuple[float, ...]]:
    """The matrix of a member that gives (0, y) from (x, u, x'), and its delays."""
    member = family.at(**point)
    if not isinstance(member, System | DelaySystem):
        raise UnsupportedError(
            f"A member is {member!r}, which has no matrices. First call tg.realise on the family."
        )
    if member.shape == (1, 1) and (ratio := typed_ratio(family._as_given(point))):
        return _companion(*ratio), ()
    core = rational_part(member)
    E = np.eye(core.order) if core.E is None else to_dense(core.E)
    matrix = np.block([[to_dense(core.A), core.B, -E], [core.C, core.D, 0 * core.C]])
    return matrix, tuple(getattr(member, "delays", ()))


def _companion(numerator: Array, denominator: Array) -> Array:
    """A transfer function in states that keep its coefficients as they are, the leading ones too."""
    n = len(denominator) - 1
    if len(numerator) > n + 1:
        raise InputError("A member is improper. Add a roll-off filter to it.")
    numerator = np.pad(numerator, (n + 1 - len(numerator), 0))
    if not n:
        return np.array([numerator / denominator])
    matrix = np.hstack([np.eye(n + 1, n + 1, 1), -np.eye(n + 1, n)])
    matrix[n - 1 :, [*range(n), 2 * n]] = -denominator[::-1], numerator[::-1]
    return matrix


def _in_powers(basis: Basis, coefficients: Array) -> tuple[Array, Array]:
    """The same polynomial in powers of each δ, which rises with its variable."""
    top = int(basis.degrees.max())
    powers = np.array(
        [np.pad(np.polynomial.chebyshev.cheb2poly(row), (0, top))[: top + 1] for row in np.eye(top + 1)]
    )
    change = powers[basis.degrees[:, None], basis.degrees[None]].prod(axis=2)
    signs = np.where(basis.ends[:, 0] > basis.ends[:, 1], -1, 1) ** basis.degrees
    return basis.degrees, np.tensordot(change.T * signs.prod(axis=1)[:, None], coefficients, 1)


def _linear_fractional(degrees: Array, coefficients: Array, noise: Array) -> tuple[list[int], Array]:
    """The repeats of each δ, and a matrix that gives (z, y) from (w, u), where y = polynomial·u and w = δ z.

    Horner's rule, one δ at a time. Each signal is a row of polynomials in the δ that are left. The new z
    are a basis of whatever δ multiplies in those rows, and in the new z themselves.
    """
    rows, columns = channel_scales(np.abs(coefficients[1:]).max(axis=0))
    signals = (coefficients * rows[:, None] * columns).transpose(1, 0, 2)
    negligible = np.linalg.norm(noise * rows[:, None] * columns, 2)
    place = {tuple(each): index for index, each in enumerate(degrees.tolist())}
    repeats, from_w = [], np.zeros((len(signals), 0))
    for axis in range(degrees.shape[1]):
        has = np.flatnonzero(degrees[:, axis])
        lower = [
            place[tuple(each)] for each in (degrees[has] - np.eye(degrees.shape[1], dtype=int)[axis]).tolist()
        ]

        def quotient(signals: Array, has: Array = has, lower: list[int] = lower) -> Array:
            divided = np.zeros(signals.shape)
            divided[:, lower] = signals[:, has]
            return divided

        needed = [quotient(signals)]
        for _ in range(1, degrees[:, axis].max()):
            needed.append(quotient(needed[-1]))
        stacked = np.concatenate(needed).reshape(-1, signals[0].size)
        used = stacked.any(axis=0)
        _, sizes, directions = linalg.svd(stacked[stacked.any(axis=1)][:, used], full_matrices=False)
        z = np.zeros(((sizes > negligible).sum(), signals[0].size))
        z[:, used] = directions[: len(z)]
        signals = np.concatenate([signals, z.reshape(len(z), *signals.shape[1:])])
        links = quotient(signals).reshape(len(signals), -1) @ z.T
        from_w = np.hstack([np.pad(from_w, ((0, len(z)), (0, 0))), links])
        signals[:, has] = 0.0
        repeats.append(len(z))
    matrix = np.hstack([from_w, signals[:, 0] / columns])
    return repeats, np.vstack([matrix[len(rows) :], matrix[: len(rows)] / rows[:, None]])


def _core(matrix: Array, count: int, like: System) -> System:
    """The system for a matrix that gives (z, 0, y) from (w, x, u, x'). If E varies, z depends on x'."""
    n, m = len(matrix) - count - like.shape[0], like.shape[1]
    equations, signals = matrix[count : count + n], np.delete(matrix, np.s_[count : count + n], axis=0)
    states, inputs, rates = (
        np.s_[count : count + n],
        np.r_[:count, count + n : count + n + m],
        np.s_[count + n + m :],
    )
    E = -equations[:, rates]
    if not signals[:, rates].any():
        return System(
            equations[:, states], equations[:, inputs], signals[:, states], signals[:, inputs], E, dt=like.dt
        )
    if np.linalg.matrix_rank(E * np.outer(*channel_scales(np.abs(E)))) < n:
        raise InputError("E varies, and is singular. Remove the algebraic states, or keep E constant.")
    equations = linalg.solve(E, equations)
    signals = signals + signals[:, rates] @ equations
    return System(
        equations[:, states], equations[:, inputs], signals[:, states], signals[:, inputs], dt=like.dt
    )
