"""The passive modes that fit a response best.

With the poles fixed this is convex: least squares in the residues, under one linear constraint for every
frequency and pair of vectors. Kelley's method adds those that are violated, as cuts, until none is. Around
that, damped Newton steps move the poles, and see the cuts that were active last.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize

from tangentia.errors import InputError
from tangentia.numerics import NEGLIGIBLE_ERROR, ROUNDING, Array, NewtonEnd, damped_newton, frequency_grid
from tangentia_passivity._condition import excesses, extreme_pairs, limit
from tangentia_passivity._modes import NetworkModes
from tangentia_passivity._target import FitTarget
from tangentia_passivity._verdict import TOLERANCE, passivity

# Thirty rounds of cuts are usual from scratch, and five from the cuts of the last step.
_MOST_ROUNDS, _MOST_STEPS = 300, 60
# A cut that has not been active for this many rounds is dropped. With fewer, the same ones come back.
_IDLE_ROUNDS = 8
# Cuts on the limit itself approach it without end, so each goes inside by as much as costs this fraction of
# the error, and by no more than this fraction of the gain.
_MARGIN = 3e-3
# Four steps that gain less than this fraction of the squared error end the descent: 1 % of the error.
_SMALL_GAIN = 0.02
# The first damping of the poles. That of the residues only picks among changes that the samples cannot see.
_DAMPING, _RESIDUE_DAMPING = 0.1, 1e-4
# The normal equations are dense: these take 1.6 GB, and about ten seconds for each factorisation.
_MOST_UNKNOWNS = 10_000


class Cuts(NamedTuple):
    """Constraints Re(uᴴ H(jω) v) ≤ limit, which hold for any poles, and the rounds that each has idled."""

    omega: Array
    u: Array
    v: Array
    idle: Array

    @classmethod
    def none(cls, ports: int) -> Self:
        return cls(
            np.zeros(0), np.zeros((0, ports), complex), np.zeros((0, ports), complex), np.zeros(0, int)
        )


class PassiveIterate(NamedTuple):
    modes: NetworkModes
    error: float
    cuts: Cuts


@dataclass(frozen=True)
class PassiveDescent:
    """Fits to a `target` that are passive for this `parameter`, or under no constraint if it is None."""

    target: FitTarget
    parameter: str | None
    keeps_feedthrough: bool = False

    def descended(self, modes: NetworkModes, error: float, *, enough: float) -> NewtonEnd[PassiveIterate]:
        """The best residues for these poles, and then steps of the poles until the error is low `enough`.

        `error` is about the one to expect, and sets the first margins.

        Raises:
            LinAlgError: The cuts do not settle for these poles.
        """

        def local_model(current: PassiveIterate) -> Callable[[float], tuple[PassiveIterate, float, float]]:
            if current.error <= enough or not len(modes.poles):
                return lambda _: (current, math.inf, 0.0)
            linearisation = _Linearisation(self, current.modes, of_poles=True)

            def step(damping: float) -> tuple[PassiveIterate, float, float]:
                programme = _CutProgramme(linearisation, current.error, damping)
                found = self._with_fixed_poles(
                    programme.solved_with(current.cuts), current.error, current.cuts
                )
                return found, found.error**2, programme.gain

            return step

        def negligible(cost: float) -> float:
            return _SMALL_GAIN * cost + NEGLIGIBLE_ERROR**2

        start = self._with_fixed_poles(modes, error, Cuts.none(len(modes.D)))
        return damped_newton(
            start, start.error**2, local_model, damping=_DAMPING, steps=_MOST_STEPS, negligible=negligible
        )

    def _with_fixed_poles(self, modes: NetworkModes, error: float, cuts: Cuts) -> PassiveIterate:
        programme = _CutProgramme(_Linearisation(self, modes, of_poles=False), error, _RESIDUE_DAMPING)
        for _ in range(_MOST_ROUNDS):
            found = programme.solved_with(cuts)
            if not len((cuts := self._violated(found)).omega):
                return PassiveIterate(found, self.target.error(found), programme.cuts)
        raise np.linalg.LinAlgError("no passive model was found")

    @cached_property
    def level(self) -> float:
        """A usual size of the response."""
        return 1.0 if self.parameter == "s" else self.target.level

    def depths(self, modes: NetworkModes, cuts: Cuts) -> Array:
        """How far within the limit a passive model with these modes can be, along each cut."""
        of_modes = modes.losses(cuts.omega, cuts.v)
        if self.keeps_feedthrough:  # it may lie on the limit
            return of_modes
        return np.ones(len(of_modes)) if self.parameter == "s" else of_modes + self.level

    def sizes(self, modes: NetworkModes, omega: Array) -> Array:
        """What an excess is relative to."""
        return np.ones(len(omega)) if self.parameter == "s" else modes.sizes(omega)

    def _violated(self, modes: NetworkModes) -> Cuts:
        """A grid is quick, and once that shows nothing the Hamiltonian decides."""
        if not self.parameter:
            return Cuts.none(len(modes.D))
        grid = frequency_grid(modes.poles.real + 1j * np.abs(modes.poles.imag), (0.0, math.inf))
        grid = np.union1d(grid, (grid[1:] + grid[:-1]) / 2)
        omega = grid[excesses(modes.response(grid), self.parameter) > TOLERANCE * self.sizes(modes, grid)]
        if not len(omega):
            bands = passivity(modes.system().with_ports(self.parameter)).bands
            omega = np.ravel([np.linspace(low, min(high, grid[-1]), 5)[1:-1] for low, high in bands])
        excess, u, v = extreme_pairs(modes.response(omega), self.parameter)
        at, which = np.nonzero(excess > 0)
        return Cuts(omega[at], u[at, which], v[at, which], np.zeros(len(at), int))


class _Linearisation:
    """The squared error as a quadratic in the changes of the modes."""

    def __init__(self, descent: PassiveDescent, modes: NetworkModes, *, of_poles: bool) -> None:
        self.descent, self.modes, target = descent, modes.scaled_for(descent.level), descent.target
        feedthrough = (
            0.0 if descent.keeps_feedthrough else max(descent.level, float(np.linalg.norm(modes.D, 2)))
        )
        self.directions = self.modes.directions(of_poles=of_poles, of_feedthrough=feedthrough)
        if (count := self.directions.shape[1]) > _MOST_UNKNOWNS:
            raise InputError(
                f"A model of {len(modes.D)} ports and {modes.system().order} states has {count} unknowns, "
                f"and the limit is {_MOST_UNKNOWNS}. Lower its order, or take fewer ports."
            )
        factors, missed = (target.rows, target.channels), target.values - modes.response(target.omega)
        self.normal, self.gradient = self.modes.normal_equations(
            target.omega, factors, missed, self.directions
        )


class _CutProgramme:
    """That quadratic under cuts. In the coordinates z = Lᵀ·change it is the squared distance from `free`.

    Attributes:
        cuts: Those that are kept.
        gain: The fall of the squared error that is forecast for the last solution.
    """

    def __init__(self, local: _Linearisation, error: float, damping: float) -> None:
        self._local, self._error = local, max(error, NEGLIGIBLE_ERROR)
        damped = local.normal.copy()
        damped[np.diag_indices_from(damped)] += damping * self._error**2 + 10 * ROUNDING * damped.diagonal()
        self._L = linalg.cholesky(damped.T, lower=True, overwrite_a=True, check_finite=False)
        self._free = self._whitened(local.gradient)
        self._rows, self._bounds = np.zeros((0, len(damped))), np.zeros(0)
        self.cuts, self.gain = Cuts.none(len(local.modes.D)), 0.0

    def solved_with(self, cuts: Cuts) -> NetworkModes:
        """The best modes under these cuts too."""
        modes, descent, directions = self._local.modes, self._local.descent, self._local.directions
        rows = self._whitened((modes.slopes(*cuts[:3]) @ directions).T).T
        lengths = np.linalg.norm(rows, axis=1)
        room = (
            limit(descent.parameter) - np.vecdot(cuts.u, np.matvec(modes.response(cuts.omega), cuts.v)).real
        )
        room -= _MARGIN * np.minimum(self._error * lengths, descent.depths(modes, cuts))
        rows, bounds = (
            np.vstack([self._rows, rows / lengths[:, None]]),
            np.append(self._bounds, (room - rows @ self._free) / lengths),
        )
        cuts = Cuts(*map(np.concatenate, zip(self.cuts, cuts, strict=True)))
        shift, is_active = _least_distance(rows, bounds)
        cuts = cuts._replace(idle=np.where(is_active, 0, cuts.idle + 1))
        kept = cuts.idle <= _IDLE_ROUNDS
        self._rows, self._bounds, self.cuts = rows[kept], bounds[kept], Cuts(*(each[kept] for each in cuts))
        self._error = max(self._error, float(np.linalg.norm(shift)))
        self.gain = max(float(self._free @ self._free - shift @ shift), 0.0)
        return modes.moved(directions @ self._whitened(self._free + shift, "T"))

    def _whitened(self, vectors: Array, transposed: str = "N") -> Array:
        return linalg.solve_triangular(self._L, vectors, lower=True, trans=transposed, check_finite=False)


def _least_distance(rows: Array, bounds: Array) -> tuple[Array, Array]:
    """The shortest x with rows·x ≤ bounds, and which rows are active: Lawson and Hanson's algorithm LDP."""
    if (scale := -bounds.min(initial=0.0)) == 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows), bool)
    stacked = np.vstack([rows.T, bounds / scale])
    wanted = -np.eye(1, len(stacked), len(stacked) - 1)[0]
    R = linalg.qr(np.column_stack([stacked, wanted]), mode="r", check_finite=False)[0][: len(rows) + 1]
    try:
        multipliers = optimize.nnls(R[:, :-1], R[:, -1], maxiter=30 * len(rows))[0]
    except RuntimeError as error:
        raise np.linalg.LinAlgError("the cuts do not settle") from error
    gap = stacked @ multipliers - wanted
    if gap[-1] < ROUNDING:
        raise np.linalg.LinAlgError("the cuts contradict each other")
    return -scale * gap[:-1] / gap[-1], multipliers > 0
