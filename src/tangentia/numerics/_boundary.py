"""Which side of the stability boundary each pole is on, decided from the precision of that pole.

A pole is on the boundary if rounding could have moved it from there: that of the matrix's entries, or that
of the eigenvalue solver, which the residual shows. The origin is s = 0, or z = 1 in discrete time.
"""

from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from tangentia.numerics._scaling import balancing_scales
from tangentia.numerics._structure import blocks_by_size
from tangentia.numerics._tolerances import NO_DAMPING, ROUNDING
from tangentia.numerics._types import EPS, Array

Verdict = Literal["stable", "marginal", "unstable", "unknown"]

# A stable pole this fraction of its block's norm from the boundary is not examined. A large block, whose
# eigenvectors take long, gets the second fraction.
_CLEAR, _CLEAR_IF_LARGE, _LARGE = 1e-6, 1e-9, 64
# The most poles that rounding is taken to have scattered from one place: six rigid-body pairs, and spare.
_MOST_REPEATED = 16
# A pole with close neighbours takes inverses to place. Past this many on the boundary, the rest are unknown.
_MOST_TESTS = 32
# A pole below the rounding of the whole matrix may be exact, as in a stiff diagonal one. Slower than this
# rate in 1/s, which is once in 30,000 years, it is taken for an integrator.
_SLOWEST_RATE = 1e-12
# Rounding errors are seldom below this fraction of their bound.
_LEAST_ROUNDING = 1e-3
# Poles that rounding has moved off the boundary are within this fraction of the distance to the others.
APART = 1e-2
# A place on the boundary may hold another pole, so this odd fraction of the way to it is tried too.
_ON_THE_WAY = 0.382


def worst_verdict(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=["stable", "marginal", "unknown", "unstable"].index)


class Spectrum(NamedTuple):
    """The poles of a matrix. Those of an irreducible block stand at the positions of its states.

    Attributes:
        poles: The eigenvalues, with those that are `exact` put on the boundary.
        sides: For each, −1 (stable), 0 (on the boundary, to its precision) or 1 (unstable).
        exact: Which are on the boundary but for rounding. The side of the others at 0 cannot be told.
        computed: The eigenvalues as the solver gave them.
    """

    poles: Array
    sides: Array
    exact: Array
    computed: Array

    def verdict(self) -> Verdict:
        if (self.sides > 0).any():
            return "unstable"
        return (
            "stable" if self.sides.all() else "marginal" if self.exact[self.sides == 0].all() else "unknown"
        )


def boundary_offsets(poles: Array, discrete: bool) -> Array:
    """How far each pole is beyond the boundary: negative for a stable one."""
    return np.abs(poles) - 1 if discrete else poles.real


def onto_boundary(poles: Array, discrete: bool) -> Array:
    """The nearest point of the boundary to each pole."""
    return np.sign(np.where(poles == 0, 1, poles)) if discrete else 1j * poles.imag + 0.0


def classified_poles(
    A: Array,
    discrete: bool,
    pencil: tuple[Array, Array] | None = None,
    eigenvalues: Callable[[], Array] | None = None,
) -> Spectrum:
    """The spectrum of A. If A came from eliminating E, `pencil` is the (A, E) that it came from.

    `eigenvalues` gives those of A from a decomposition that has other uses. It serves if A is irreducible.
    """
    n, given = len(A), None
    poles, sides, exact = np.zeros(n, complex), np.zeros(n, int), np.zeros(n, bool)
    computed = poles.copy()
    # Each irreducible block is judged at its own scale, so a fast mode cannot blur a slow one beside it.
    for states in blocks_by_size(A, "strong") if n else ():
        size = states.shape[1]
        blocks = A[None] if size == n else A[states[:, :, None], states[:, None, :]]
        found = eigenvalues()[None] if eigenvalues and size == n else _eigenvalues_of_each(blocks)
        offsets = boundary_offsets(found, discrete)
        poles[states], computed[states], sides[states] = found, found, np.sign(offsets)
        # Poles that rounding scatters from the boundary surround it, so they are never all clearly stable.
        clear = _CLEAR if size <= _LARGE else _CLEAR_IF_LARGE
        doubtful = offsets.max(axis=1) >= -clear * np.abs(blocks).sum(axis=1).max(axis=1)
        if not doubtful.any():
            continue
        if size <= 2 and pencil is None:
            doubtful &= ~_small_blocks_are_clear(blocks, offsets)
        for own, block in zip(states[doubtful], blocks[doubtful], strict=True):
            given = given or _Given.of(A, discrete, pencil)
            examined = _Block(block, given.part(own), discrete).spectrum()
            poles[own], sides[own], exact[own], computed[own] = examined
    if n:
        idle = _lost_in_rounding(A, poles, discrete)
        poles[idle], sides[idle], exact[idle] = discrete, 0, True
    return Spectrum(poles, sides, exact, computed)


def _lost_in_rounding(A: Array, poles: Array, discrete: bool) -> Array:
    """The poles that are at the origin to the rounding of the whole matrix, whichever block they are in."""
    rates, diagonal = np.abs(poles - discrete), np.abs(A.diagonal())
    # A modal transformation leaves errors for the stiffness and damping of a rigid-body mode. The first part
    # its poles by the root of the rounding, evenly. The second show on the diagonal, which no unit changes,
    # unless sampling has added them to 1.
    parted = rates**2 <= ROUNDING * rates.max() ** 2
    drift = abs((poles - discrete)[parted].sum()) - ROUNDING * discrete
    is_even = drift < NO_DAMPING * rates[parted].max(initial=0.0)
    if is_even and (discrete or ((diagonal > 0) & (diagonal <= ROUNDING * diagonal.max())).any()):
        return parted
    if discrete or rates.min() > _SLOWEST_RATE:
        return np.zeros(len(A), bool)
    # A pole that stands alone on the diagonal is an entry like any other.
    largest = np.where(poles == A.diagonal(), np.abs(A).max(), rates.max())
    return rates <= np.minimum(_SLOWEST_RATE, ROUNDING * largest)


def _eigenvalues_of_each(blocks: Array) -> Array:
    return blocks[:, 0] if blocks.shape[1] == 1 else np.linalg.eigvals(blocks)


def _small_blocks_are_clear(blocks: Array, offsets: Array) -> Array:
    """Which blocks of one or two states are further from the boundary than a double pole scatters."""
    norms = np.abs(blocks).max(axis=(1, 2))
    return np.abs(offsets).min(axis=1) > 4 * ROUNDING ** (1 / blocks.shape[1]) * norms


class _Given(NamedTuple):
    """The pencil in the user's coordinates, and the sizes whose rounding reaches each entry of E⁻¹A."""

    A: Array
    E: Array
    sizes: Array

    @classmethod
    def of(cls, A: Array, discrete: bool, pencil: tuple[Array, Array] | None) -> "_Given":
        identity, sizes = np.eye(len(A)), np.abs(A)
        if pencil is None:
            return cls(A, identity, sizes)
        given_A, E = pencil
        if len(E) == len(A):
            return cls(given_A, E, sizes + np.abs(np.linalg.inv(E)) @ np.abs(given_A))
        # Removing the algebraic states mixes the others. That matters if there is a pole at the origin.
        if ROUNDING * _determinant_condition(given_A - discrete * E, abs(given_A) + discrete * abs(E)) >= 1:
            sizes = sizes + sizes.max() * (A != 0)
        return cls(A, identity, sizes)

    def part(self, states: Array) -> "_Given":
        A, E, sizes = (matrix[np.ix_(states, states)] for matrix in self)
        if np.array_equal(E, np.eye(len(E))) and _has_rounded_zeros(A):
            largest = np.abs(A).max()
            # Such an entry is all error, in whichever units its states are.
            sizes = np.where(np.abs(A) <= ROUNDING * largest, np.minimum(np.abs(A) / EPS, largest), sizes)
        return _Given(A, E, sizes)

    def is_singular_at(self, point: complex, *, by_rows: bool = False) -> bool:
        """Whether errors in proportion to the largest entry, or to each row's, can put a pole at `point`."""
        largest = (np.abs(self.A) + np.abs(point * self.E)).max(axis=1 if by_rows else None, keepdims=True)
        return ROUNDING * _determinant_condition(self.A - point * self.E, largest) >= 1


def _has_rounded_zeros(A: Array) -> bool:
    """Whether rotations have left rounding errors in place of A's zeros, as in a staircase form.

    Units make entries tiny too, but leave the diagonal as it is. So that must hold such errors: entries that
    are nothing against the rates in A, and neither far above nor far below the rounding of its largest.
    """
    sizes, diagonal = np.abs(A), np.abs(A.diagonal())
    rate, rounding = np.sqrt(sizes * sizes.T).max(), ROUNDING * sizes.max()
    return bool(
        ((diagonal > _LEAST_ROUNDING * rounding) & (diagonal <= min(rounding, NO_DAMPING * rate))).any()
    )


def _determinant_condition(matrix: Array, sizes: Array) -> float:
    """The relative change of the determinant, when each entry changes at random by its size."""
    try:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.linalg.norm(np.linalg.inv(matrix).T * sizes), nan=np.inf))
    except np.linalg.LinAlgError:
        return np.inf


class _Block:
    """An irreducible matrix, with its eigenvectors."""

    def __init__(self, A: Array, given: _Given, discrete: bool) -> None:
        scales = balancing_scales(A)
        self.A, self.sizes = A * scales / scales[:, None], given.sizes * scales / scales[:, None]
        self.given, self.discrete, self.origin = given, discrete, float(discrete)
        # An entry that should be zero may hold a rounding error of the largest one.
        self.noise = ROUNDING * np.abs(self.A).max()
        self.poles, left, self.right = linalg.eig(self.A, left=True, check_finite=False)
        overlaps = np.einsum("ij,ij->j", left.conj(), self.right)
        self.left = left.conj() / np.where(np.abs(overlaps) > EPS**4, overlaps, EPS**4)
        self.offsets = boundary_offsets(self.poles, discrete)
        self._conditions: dict[complex, float] = {}

    def spectrum(self) -> Spectrum:
        poles, distances, radii = self.poles, np.abs(self.offsets), np.abs(self.poles - self.origin)
        # To first order, how far the entries' rounding moves each pole, and how far the solver did.
        spread = ROUNDING * np.sqrt(
            np.sum(abs(self.left) ** 2 * (self.sizes**2 @ abs(self.right) ** 2), axis=0)
        )
        errors = np.abs(np.sum(self.left * (self.A @ self.right - self.right * poles), axis=0))
        # First order holds only for a pole far from the others, and understates a k-fold one k times.
        reach = spread + _MOST_REPEATED * errors
        gaps = np.abs(poles[:, None] - poles) + np.diag(np.full(len(poles), np.inf))
        simple = 4 * reach < gaps.min(axis=1)
        on_boundary = simple & (distances <= spread + 2 * errors)
        if np.array_equal(self.given.E, np.eye(len(poles))):
            on_boundary |= distances <= np.minimum(self.noise, NO_DAMPING * radii)
        on_boundary |= self._reach_boundary(~simple & ~on_boundary & (distances <= reach))
        at_origin = on_boundary & (radii <= self.noise) & (radii <= reach)
        near = sorted(np.flatnonzero(on_boundary & (radii <= reach)), key=radii.__getitem__)[:_MOST_TESTS]
        at_origin[list(takewhile(lambda k: simple[k] or self._reaches(poles[k], self.origin), near))] = True
        exact = on_boundary & (distances <= NO_DAMPING * radii)
        exact[at_origin] = self._centre_is_at_origin(at_origin)

        residual = self._scattered_by_noise()
        if (residual & ~(at_origin & exact)).any():
            # Slow equations beside fast ones look the same, but each has entries of like sizes.
            exact[residual] = (
                residual.sum() > 1
                or radii[residual][0] <= _SLOWEST_RATE
                or self.given.is_singular_at(self.origin, by_rows=True)
            )
            on_boundary, at_origin = on_boundary | residual, at_origin | residual
        placed = np.where(at_origin, self.origin, onto_boundary(poles, self.discrete))
        return Spectrum(np.where(exact, placed, poles), np.sign(self.offsets) * ~on_boundary, exact, poles)

    def _reach_boundary(self, candidates: Array) -> Array:
        """Which of the `candidates`, all with close neighbours, rounding can move onto the boundary."""
        reached, cleared = np.zeros_like(candidates), np.zeros_like(candidates)
        targets = onto_boundary(self.poles, self.discrete)
        for k in sorted(np.flatnonzero(candidates), key=lambda k: abs(self.offsets[k])):
            is_hopeless = reached.sum() >= _MOST_TESTS
            reached[k] = not cleared[k] and (is_hopeless or self._reaches(self.poles[k], targets[k]))
            if not reached[k] and not cleared[k]:
                # Its neighbours that are further from the boundary need no solves of their own.
                gaps = np.minimum(abs(self.poles - self.poles[k]), abs(self.poles.conj() - self.poles[k]))
                cleared |= gaps < np.abs(self.offsets)
        return reached

    def _reaches(self, pole: complex, target: complex) -> bool:
        """Whether `target`, and a point on the way to it, are as good eigenvalues as `pole` is."""
        if abs(pole - target) <= EPS * abs(pole):
            return True
        worst = min(self._condition(target), self._condition(target + _ON_THE_WAY * (pole - target)))
        return ROUNDING * worst >= 1 or 2 * worst >= self._condition(pole)

    def _condition(self, point: complex) -> float:
        point = complex(point.real, abs(point.imag))
        if point not in self._conditions:
            shift = (point if point.imag else point.real) * np.eye(len(self.A))
            self._conditions[point] = _determinant_condition(self.A - shift, self.sizes)
        return self._conditions[point]

    def _centre_is_at_origin(self, cluster: Array) -> bool:
        """Whether the mean of a cluster, which is far more precise than its members, is at the origin."""
        projector = self.right[:, cluster] @ self.left[:, cluster].T
        precision = ROUNDING * np.linalg.norm(projector.T * self.sizes) + self.noise * np.linalg.norm(
            projector
        )
        return bool(abs(np.sum(self.poles[cluster] - self.origin)) <= precision)

    def _scattered_by_noise(self) -> Array:
        """The most poles that errors in entries which should be zero may have scattered from the origin."""
        offsets = self.poles - self.origin
        coupling = np.abs(self.A - self.origin * np.eye(len(self.A))).max() or 1.0
        ranked, found = np.argsort(np.abs(offsets), kind="stable"), np.zeros(len(offsets), bool)
        polynomial = np.ones(1)
        for count, k in enumerate(ranked[:_MOST_REPEATED], 1):
            polynomial = np.convolve(polynomial, [1, -offsets[k] / coupling])
            is_apart = abs(offsets[k]) <= APART * np.abs(offsets[ranked[count:]]).min(initial=np.inf)
            if is_apart and np.abs(polynomial[1:]).max() * coupling <= self.noise:
                if not self.given.is_singular_at(self.origin + _ON_THE_WAY * offsets[k]):
                    break
                found[ranked[:count]] = True
        return found
