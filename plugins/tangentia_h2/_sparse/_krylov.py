"""A dense stand-in for a large sparse model, from a rational Krylov basis that grows on demand.

The time goes with the cost of one sparse factorisation, and the memory with the basis.
"""

import math

import numpy as np
from scipy import sparse

import tangentia as tg
from tangentia.numerics import Array, band_quadrature, channel_scales, warped
from tangentia.plugin import progress
from tangentia_h2._isometry import back_to_discrete
from tangentia_h2._sparse._algebraic import AlgebraicPart
from tangentia_h2._sparse._basis import KrylovBasis
from tangentia_h2._stand_in import StandIn

_MOST_SHIFTS = 120
# Even for a band, the whole axis is resolved this well, with up to half the basis, to find unstable poles.
_WHOLE_AXIS_ACCURACY = 1e-3
_WHOLE_AXIS = (0.0, math.inf)


class KrylovStandIn:
    """Projects a sparse system on a basis whose shifts go where the last two projections disagree most."""

    def __init__(self, system: tg.System, band: tuple[float, float] | None) -> None:
        self._system, self._flipped = system, system.shape[0] < system.shape[1]
        A, E = system.A, sparse.eye_array(system.order, format="csc") if system.E is None else system.E
        A, E, B, C = (A.T, E.T, system.C.T, system.B.T) if self._flipped else (A, E, system.B, system.C)
        algebraic = AlgebraicPart(A, E)
        self._polynomial = algebraic.polynomial(B, C)
        B = algebraic.finite_inputs(B)
        if system.dt:  # the isometry to continuous time, in a form that stays sparse
            A, E, B = A - E, A + E, math.sqrt(2) * B
        self._basis = KrylovBasis(sparse.csc_array(A), sparse.csc_array(E), B, C, algebraic)
        self._band = _WHOLE_AXIS if band is None else warped(band, system.dt) if system.dt else band
        self._shifts, self._exhausted = 0, False
        self._current = self._basis.projection()
        rate = self._basis.typical_rate()
        self._grow([1e-7 * rate, 1e-4 * rate])
        self._grow([1e-2 * rate * (1 if self._basis.has_real_poles else 1e-3 + 1j), 0.3 * rate])
        self._refine(_WHOLE_AXIS, _WHOLE_AXIS_ACCURACY, self._basis.capacity // 2)

    @property
    def size(self) -> int:
        return self._basis.size

    def refined(self, accuracy: float) -> StandIn:
        """The projection, grown until its estimated relative error is below `accuracy` or it is full."""
        for _ in range(_MOST_SHIFTS):
            error = self._refine(self._band, accuracy, self._basis.capacity)
            projection, lost, false_poles = self._without_false_instability()
            if lost <= accuracy or self._exhausted:
                break
            self._grow([complex(pole) if pole.imag else float(pole.real) for pole in false_poles[:3]])
        A, B, C = projection.A, projection.B, projection.C
        A, B, C = back_to_discrete(A, B, C) if self._system.dt else (A, B, C)
        polynomial = [P.T if self._flipped else P for P in self._polynomial]
        polynomial[0] = polynomial[0] + self._system.D
        finite = self._system.with_matrices(*((A.T, C.T, B.T) if self._flipped else (A, B, C)))
        note = (
            f"Reduced from a Krylov projection of order {self.size} ({self._shifts} sparse factorisations)."
        )
        return StandIn(finite + tg.System.polynomial(polynomial, dt=self._system.dt), error + lost, (note,))

    def _grow(self, shifts: list[complex]) -> None:
        before = self.size
        for shift in shifts:
            self._basis.grow(shift)
        self._shifts += len(shifts)
        self._earlier, self._current = self._current, self._basis.projection()
        self._exhausted = self.size in (before, self._basis.capacity) or self._shifts >= _MOST_SHIFTS

    def _refine(self, band: tuple[float, float], accuracy: float, most: int) -> float:
        for _ in progress(range(_MOST_SHIFTS), "sparse factorisations", total=0):
            error, shifts = self._assess(band)
            if error <= accuracy or self._exhausted or self.size >= most:
                break
            self._grow(shifts)
        return error

    def _assess(self, band: tuple[float, float]) -> tuple[float, list[complex]]:
        """The error, judged by what the last shifts changed, and new shifts where they changed most."""
        if self.size in (self._basis.finite_poles, self._earlier.order):
            return 0.0, []
        omega, weights = _nodes(np.concatenate([self._current.poles(), self._earlier.poles()]), band)
        values = self._current.response(omega)
        outputs, inputs = channel_scales(np.sqrt(np.tensordot(weights, np.abs(values) ** 2, 1)))
        change, size = (
            (np.abs(each * outputs[:, None] * inputs) ** 2).sum(axis=(1, 2))
            for each in (values - self._earlier.response(omega), values)
        )
        density, shifts = change * omega, []
        for _ in range(1 + self.size // 80):
            worst = float(omega[np.argmax(density)])
            shifts.append(worst if self._basis.has_real_poles else (1e-3 + 1j) * worst)
            density[np.abs(np.log(omega / worst)) < 0.5] = 0
        return math.sqrt(weights @ change / (weights @ size or 1.0)), list(dict.fromkeys(shifts))

    def _without_false_instability(self) -> tuple[tg.System, float, Array]:
        """The projection without unstable poles that the sparse model lacks; their weight; those poles."""
        stable, unstable = self._current.split_at_stability_boundary(boundary_is_stable=True)
        if not unstable.order:
            return self._current, 0.0, np.zeros(0)
        omega, weights = _nodes(self._current.poles(), self._band)

        def size(part: tg.System) -> float:
            return math.sqrt(weights @ (np.abs(part.response(omega)) ** 2).sum(axis=(1, 2)))

        poles = unstable.poles()
        upper = poles[poles.imag >= 0]
        real = np.array([self._basis.has_pole_near(pole, 0.05 * pole.real) for pole in upper])
        true, false = unstable.split(
            lambda found: real[
                np.abs(found.real[:, None] + 1j * np.abs(found.imag)[:, None] - upper).argmin(axis=1)
            ]
        )
        return stable + true, size(false) / (size(self._current) or 1.0), upper[~real]


def _nodes(poles: Array, band: tuple[float, float]) -> tuple[Array, Array]:
    """A coarse quadrature that keeps clear of poles on the axis, whose gain would swamp everything."""
    fastest = np.abs(poles).max(initial=0.0)
    on_axis = np.abs(poles.real) <= 1e-9 * np.abs(poles) + 1e-13 * fastest
    slowest = np.abs(poles[~on_axis]).min(initial=fastest)
    low = max(band[0], min(0.1 * slowest, band[1] / 10)) if on_axis.any() else band[0]
    return band_quadrature(poles[~on_axis], (low, band[1]), nodes=2)
