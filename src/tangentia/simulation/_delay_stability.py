"""The stability of a delay-differential equation, by the argument principle.

Its characteristic function is det(sI − A) · det(I − L(s)), where L is the gain round the delays. Where that
gain is below 1 the second factor cannot wind round zero, so a delay's phase is followed only elsewhere.
A recurrence with delays of whole periods is judged in the same way, along the unit circle.
"""

import math

import numpy as np
from scipy import linalg

from tangentia.numerics import Array, limited_threads, refined, s_plane, sweep
from tangentia.numerics._boundary import Spectrum, Verdict, classified_poles
from tangentia.numerics._response import chunks
from tangentia.simulation._retarded import Retarded, retarded_form
from tangentia.systems import DelaySystem, System

# The most that a phase, or the logarithm of a size, may change from one frequency to the next.
_STEP = 0.5
# A root nearer to the axis than this fraction of its frequency is on it.
_ON_AXIS = 1e-11
# No sample is needed nearer than this fraction of its frequency to a pole of A on the axis.
_BESIDE_POLE = 1e-8
# The most entries of L that are sampled, which take a few seconds. Past it the verdict is "unknown".
_MOST_VALUES, _LEAST_FREQUENCIES = 10**6, 20_000
_MOST_HALVINGS = 100
# A resonance whose gain round the delays is below this is hardly moved by them.
_WEAK_LOOP_GAIN = 0.1
# The first frequencies start this factor, for each state, below the slowest root.
_BELOW_SLOWEST = 30
# An interval this many times as wide as its neighbour is halved.
_UNEVEN = 5
# A count of roots further than this from a whole number gives no verdict.
_WHOLE_COUNT = 0.2
# The phase that each pole and zero is allowed to undo, and the frequencies at which that is judged.
_UNDONE, _COARSE_FREQUENCIES = 8 * math.pi, 1000
_MOST_POWER_STEPS = 12


def delayed_stability(system: System | DelaySystem) -> Verdict:
    """The verdict on a continuous system with or without delays. A neutral one raises an `InputError`."""
    form = retarded_form(system)
    return form_roots(form, undelayed_spectrum(form))[0]


def undelayed_spectrum(form: Retarded, dt: float = 0.0) -> Spectrum:
    with limited_threads(len(form.A)):
        return classified_poles(form.undelayed(), bool(dt))


def form_roots(form: Retarded, undelayed: Spectrum, dt: float = 0.0) -> tuple[Verdict, int]:
    """The verdict, and the number of unstable roots if they could be counted, or else 0.

    With a period `dt`, the form gives the next state instead of the derivative.
    """
    with limited_threads(len(form.A)):
        if not any(form.state_delays()):
            return undelayed.verdict(), int((undelayed.sides > 0).sum())
        # At s = 0 the delays play no part, so a pole there is one with the delays too.
        return ("marginal", 0) if (undelayed.poles == bool(dt)).any() else DelayLoop(form, dt).roots()


class DelayLoop:
    """The path from the remembered signals of a `Retarded` form, through its delays, back to them."""

    def __init__(self, form: Retarded, dt: float = 0.0) -> None:
        self._delays, self._dt = np.array(form.state_delays()), dt
        self._drives = np.array([form.drives[delay][:, form.n_inputs :] for delay in self._delays])
        self._A, self._R, self._undelayed = form.A, form.R, form.undelayed()
        self._paths = System(form.A, np.hstack(list(self._drives)), form.R, dt=dt)
        poles, _, exact, _ = classified_poles(form.A, bool(dt))
        self._poles = s_plane(poles, dt)
        self._on_axis = self._poles[exact]
        self._n_unstable = np.count_nonzero(~exact & (self._poles.real > 0))

    def fastest_delayed_resonance(self) -> float:
        """The highest frequency of a resonance that comes back to itself through a delay, or 0."""
        omega = self._poles.imag[self._poles.imag > 0] * (1 + _BESIDE_POLE)
        if not len(omega):
            return 0.0
        return float(omega[self._sampled(omega)[:, 0].real > _WEAK_LOOP_GAIN].max(initial=0.0))

    def roots(self) -> tuple[Verdict, int]:
        """`form_roots` of an equation that has no root at s = 0."""
        most = max(_MOST_VALUES // len(self._R) ** 2, _LEAST_FREQUENCIES)
        if self._dt:  # the circle has an end, so a delay's phase can always be followed
            most += math.ceil(2 * self._longest_lag * math.pi / self._dt / _STEP)

        def affordable(omega: Array, values: Array, _: Array) -> Array:
            gaps = np.flatnonzero(self._judged(omega, values)[1])
            return gaps if len(omega) + len(gaps) <= most else gaps[:0]

        omega, values = refined(self._first_frequencies(), self._sampled, affordable, _MOST_HALVINGS)
        winds, coarse, unresolved = self._judged(omega, values)
        if coarse.any():
            return "unstable" if self._winds_too_often(omega) else "unknown", 0
        return ("marginal", 0) if unresolved.any() else self._counted(omega, values[:, 1], winds)

    @property
    def _longest_lag(self) -> float:
        """The most time by which the determinant of I − L lags. A state at z = 0 is a period of that too."""
        return float(self._delays.max() * len(self._R) + self._dt * len(self._A))

    def _first_frequencies(self) -> Array:
        """From well below the slowest root to where the gain has fallen for good, or the circle ends."""
        identity = np.eye(len(self._A))
        lag = (self._dt or 1.0) * identity + np.tensordot(self._delays, self._drives, 1) @ self._R
        at_rest = self._undelayed - bool(self._dt) * identity
        longest_time = np.abs(np.linalg.eigvals(np.linalg.solve(at_rest, lag))).max()
        rates = np.abs(self._poles[self._poles != 0])
        slowest = min(1 / max(longest_time, self._delays.max()), rates.min(initial=math.inf))
        low = slowest / (_BELOW_SLOWEST * len(lag))
        if self._dt:
            end = math.pi / self._dt * (1 - _ON_AXIS)
            # The short registers that are left among the states have no poles that show how L varies.
            return np.union1d(
                sweep(low, end)[:-1], np.linspace(low, end, math.ceil(math.pi * len(lag) / _STEP))
            )
        high = 3 * linalg.norm(np.abs(self._A) + np.abs(self._drives).sum(axis=0) @ np.abs(self._R), np.inf)
        return sweep(low, high)

    def _gains(self, omega: Array) -> tuple[Array, Array]:
        """L(jω), and a bound on the size of each of its entries that holds for any delays."""
        paths = self._paths.response(omega).reshape(len(omega), len(self._R), len(self._delays), -1)
        lags = np.exp(-1j * omega[:, None] * self._delays)
        return np.einsum("wikj,wk->wij", paths, lags), np.abs(paths).sum(axis=2)

    def _sampled(self, omega: Array) -> Array:
        """Columns: a bound on L's eigenvalues, and log det(I − L) times A's factors on the axis."""
        gains, logs = np.empty(len(omega)), np.empty(len(omega), complex)
        for part in chunks(len(omega), self._drives.shape[0] * len(self._R) ** 2):
            L, sizes = self._gains(omega[part])
            gains[part] = _spectral_radius_bound(sizes)
            phases, magnitudes = np.linalg.slogdet(np.eye(len(self._R)) - L)
            gaps = 1j * omega[part, None] - self._on_axis
            # On the circle, this is z − p without the half of the turn of z that it shares.
            factors = np.log(np.sinh(gaps * self._dt / 2) if self._dt else gaps).sum(axis=1)
            logs[part] = magnitudes + 1j * np.angle(phases) + factors
        return np.column_stack([gains, logs])

    def _judged(self, omega: Array, values: Array) -> tuple[Array, Array, Array]:
        """For each interval: whether the determinant may wind in it, needs it halved, or vanishes in it."""
        gains, logs = values[:, 0].real, values[:, 1]
        widths, middle = np.diff(omega), (omega[1:] + omega[:-1]) / 2
        room = np.full(len(widths), np.inf)
        for pole in self._poles[self._poles.imag >= 0]:
            room = np.minimum(room, np.abs(1j * middle - pole))
        steps = widths / room
        winds = (np.maximum(gains[1:], gains[:-1]) * (1 + steps) >= 1) | (steps > _STEP)
        turning = winds & (np.hypot(np.diff(logs.real), _wrapped(np.diff(logs.imag))) > _STEP)
        # A double root midway between two samples shows only in how finely its neighbours had to be cut.
        padded = np.pad(widths, 1, constant_values=np.inf)
        uneven = widths > _UNEVEN * np.minimum(padded[2:], padded[:-2])
        aliased = widths * self._longest_lag > _STEP
        divisible = widths > _ON_AXIS * middle
        near_pole = (steps > _STEP) & (widths > _BESIDE_POLE * middle)
        coarse = near_pole | (divisible & (turning | (winds & (uneven | aliased))))
        return winds, coarse, turning & ~divisible

    def _counted(self, omega: Array, logs: Array, winds: Array) -> tuple[Verdict, int]:
        """The verdict and the number of roots on the right, once the phase has been followed."""
        turn = _wrapped(np.diff(logs.imag))[winds].sum()
        # Over a range of low gain, the phases of the eigenvalues of I − L stay on their principal branch.
        edges = np.diff(np.concatenate([[0], ~winds, [not self._dt]]).astype(int))
        if (ends := np.flatnonzero(edges)).size:
            phases = np.angle(1 - np.linalg.eigvals(self._gains(omega[ends])[0])).sum(axis=1)
            turn -= phases @ edges[ends]
        count = self._n_unstable + len(self._on_axis) / 2 - turn / math.pi
        if abs(count - round(count)) > _WHOLE_COUNT or round(count) < 0:
            return "unknown", 0
        return "unstable" if round(count) else "stable", round(count)

    def _winds_too_often(self, omega: Array) -> bool:
        """Whether one long delay turns a gain above 1 round more often than poles and zeros could undo."""
        if len(self._delays) > 1:
            return False
        omega = omega[:: len(omega) // _COARSE_FREQUENCIES + 1]
        high = np.abs(np.linalg.eigvals(self._gains(omega)[0])).max(axis=1) > 1
        turn = np.diff(omega)[high[1:] & high[:-1]].sum() * self._delays[0]
        return bool(turn > _UNDONE * (len(self._A) + 1) * len(self._R))


def _wrapped(angles: Array) -> Array:
    return (angles + math.pi) % (2 * math.pi) - math.pi


def _spectral_radius_bound(sizes: Array) -> Array:
    """Collatz and Wielandt's upper bound for each nonnegative matrix, after a few power iterations."""
    vectors, bound = np.ones((*sizes.shape[:2], 1)), np.full(len(sizes), np.inf)
    for _ in range(min(sizes.shape[1] ** 2, _MOST_POWER_STEPS)):
        images = sizes @ vectors
        bound = np.minimum(bound, (images / vectors).max(axis=(1, 2)))
        # The old vector is kept in, so that a cycle through the signals settles too.
        vectors = images + vectors / 2
        vectors /= vectors.max(axis=1, keepdims=True)
    return bound
