"""Quick estimates of a loop's figures anywhere in a box of uncertainty, to steer a search by.

The core of the uncertain plant is evaluated once, and a point of the box is then algebra at each frequency.
A sampled law acts through its hold, without the aliases. No figure that a study reports comes from here.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

import tangentia as tg
from tangentia.numerics import TINY, Array, largest_gains
from tangentia.robust import Delay, UncertainSystem
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._gusts import design_gust, gust_velocities
from tangentia_gust._aircraft._preview import stages, with_preview
from tangentia_gust._aircraft._roles import rows_of
from tangentia_gust._aircraft._uncertainty import nominal_values
from tangentia_gust._goals._handling import handling_frequencies
from tangentia_gust._responses._aircraft import sensitivity
from tangentia_gust._responses._turbulence import von_karman

# So many gusts are flown, with so many instants in the shortest, for so many seconds after the longest.
_GUSTS, _INSTANTS_PER_GUST, _SETTLING = 12, 8, 2.0
# What wraps round the window has decayed by this many factors of e.
_DECAY = 5.0
# The axis has this many frequencies, 1.4 % apart over the three decades that hold the modes, and a few below.
_FREQUENCIES, _LOW_FREQUENCIES, _HANDLING_FREQUENCIES = 500, 30, 8
# The figures of the loop follow those of the outputs, in this order.
LOOP_FIGURES = ("sensitivity", "disk", "handling")


class Estimator:
    """One case under one law. A point is an array with a value for each of `names`.

    Its figures are each output's peak in gusts, then its RMS value in turbulence, then the `LOOP_FIGURES`, of
    which "disk" is 1 over that margin. Each load is over that without the law, at the same point.

    Attributes:
        names: The parameters.
        ranges: An array (parameter, low or high).
        point: Where the plant is closed at present. Points that differ from it in few places are quick.
    """

    def __init__(
        self,
        setting: Setting,
        case: Case,
        plant: UncertainSystem,
        laws: tuple[tg.System, tg.System | None],
        handling_band: tuple[float, float],
    ) -> None:
        """`laws` are the law, and any that stands for none."""
        self._channels = channels = setting.channels
        self._rows = np.array(list(rows_of(channels).values()))
        self._is_load = ~np.isin(list(rows_of(channels)), (*channels.positions, *channels.rates))
        self._blocks, self.names = plant.blocks, [block.name for block in plant.blocks]
        self.ranges = np.array([getattr(block, "between", ()) for block in plant.blocks])
        self._owners = np.repeat(range(len(self.names)), [block.repeats for block in plant.blocks])
        self._choose_frequencies(setting, case, handling_band)
        law, point = laws[0], np.array(list(nominal_values(plant).values()))
        if setting.preview is not None:
            sensor = stages(setting.preview, law.dt)[0]
            plant = with_preview(plant, sensor, setting.lead(case), len(channels.measurements))
        self._laws = [self._held(setting.from_the_sampler(each)) if each else None for each in laws]
        self._core, self._closed_by = (
            plant.core.evaluate(self._s),
            np.zeros((len(self._s), len(self._owners))),
        )
        self._core, self._closed_by = self._closed(point, 0), self._deltas(point)
        self.point = point

    def moved(self, point: Array) -> "Estimator":
        """The same, closed at another point."""
        other = copy.copy(self)
        other.point, other._core, other._closed_by = point, self._closed(point, 0), self._deltas(point)
        return other

    def narrowed(self, kept: Sequence[int]) -> "Estimator":
        """The same with only these parameters left to vary, which is quicker."""
        other, ports = copy.copy(self), np.flatnonzero(np.isin(self._owners, kept))
        rows, columns = (np.r_[ports, len(self._owners) : size] for size in self._core.shape[1:])
        other._core, other._owners = self._core[:, rows[:, None], columns], self._owners[ports]
        other._closed_by = self._closed_by[:, ports]
        return other

    def figures(self, point: Array) -> Array:
        G, channels = self._closed(point, len(self._owners)), self._channels
        (with_law, S, S_at_controls), (without, *_) = (self._under(G, K) for K in self._laws)
        sizes, bare = self._sizes(with_law[:, self._rows, 0]), self._sizes(without[:, self._rows, 0])
        peak = largest_gains(S[self._axis]).max()
        disk = max(
            largest_gains(each[self._axis] - np.eye(each.shape[1]) / 2).max() for each in (S, S_at_controls)
        )
        pilot = self._handling, len(channels.watched), 1
        handling = np.abs(with_law[pilot] / G[pilot] - 1).max() if channels.pilot else 0.0
        return np.append(sizes / np.where(self._is_load, bare + TINY, 1.0), [peak, disk, handling])

    def _choose_frequencies(self, setting: Setting, case: Case, handling_band: tuple[float, float]) -> None:
        longest, speed = setting.longest_gust(case), case.flight.true_airspeed_m_s
        step = 2 * setting.shortest / speed / _INSTANTS_PER_GUST
        self._size = fft.next_fast_len(
            math.ceil((setting.lead(case) + longest.duration + _SETTLING) / step), True
        )
        # The instants crowd only to show the crests, so the upper half of their frequencies is left out.
        line = (_DECAY + 2j * np.pi * np.arange(self._size // 4 + 1)) / (self._size * step)
        self._growth = np.exp(_DECAY * np.arange(self._size) / self._size)
        gusts = [
            design_gust(longest, each) for each in np.geomspace(setting.shortest, longest.gradient_m, _GUSTS)
        ]
        self._gusts = fft.rfft(gust_velocities(gusts, step * np.arange(self._size)) / self._growth)[
            :, : len(line)
        ]
        low = np.geomspace(1e-5, 1e-3, _LOW_FREQUENCIES, endpoint=False)
        omega = np.pi / step * np.append(low, np.geomspace(1e-3, 1, _FREQUENCIES))
        self._weights = von_karman(omega, speed) * np.gradient(omega)
        self._s = np.concatenate(
            [line, 1j * omega, 1j * handling_frequencies(handling_band, _HANDLING_FREQUENCIES)]
        )
        self._line, self._axis = slice(len(line)), slice(len(line), -_HANDLING_FREQUENCIES)
        self._handling = slice(-_HANDLING_FREQUENCIES, None)

    def _held(self, law: tg.System) -> Array:
        if not law.dt:
            return law.evaluate(self._s)
        turns = self._s * law.dt
        return np.asarray(law.evaluate(np.exp(turns)) * (-np.expm1(-turns) / turns)[:, None, None])

    def _deltas(self, point: Array) -> Array:
        """What each port of the core is closed by, as an array (frequency, port)."""
        scaled = (2 * point - self.ranges.sum(axis=1)) / np.ptp(self.ranges, axis=1)
        deltas = np.tile(scaled[self._owners].astype(complex), (len(self._s), 1))
        for port, owner in enumerate(self._owners):
            if isinstance(self._blocks[owner], Delay):
                deltas[:, port] = np.exp(-self._s * point[owner])
        return deltas

    def _closed(self, point: Array, first: int) -> Array:
        """The core at a point, from its `first` row and column on."""
        change = self._deltas(point) - self._closed_by
        ports, M = np.flatnonzero(change.any(axis=0)), self._core
        fed = change[:, ports, None] * M[:, ports]
        returned = np.linalg.solve(np.eye(len(ports)) - fed[:, :, ports], fed[:, :, first:])
        return np.asarray(M[:, first:, first:] + M[:, first:, ports] @ returned)

    def _under(self, G: Array, K: Array | None) -> tuple[Array, Array, Array]:
        """The closed loop from the gust and the pilot, and the sensitivities at both sides of the law."""
        if K is None:
            return G, G, G
        controls, measured = slice(-K.shape[1], None), slice(-K.shape[2], None)
        S = sensitivity(G[:, measured, controls], K)
        Q = K @ S
        closed = G[:, :, :2] + G[:, :, controls] @ (Q @ G[:, measured, :2])
        feedback = slice(-(len(self._channels.measurements) or 1), None)
        return closed, S[:, feedback, feedback], np.eye(K.shape[1]) + Q @ G[:, measured, controls]

    def _sizes(self, responses: Array) -> Array:
        """From the responses (frequency, output) to the gust, an array (peak or RMS value, output)."""
        histories = fft.irfft(responses[self._line].T[:, None] * self._gusts, self._size)
        peaks = (np.abs(histories).max(axis=1) * self._growth).max(axis=1)
        return np.array([peaks, np.sqrt(self._weights @ np.abs(responses[self._axis]) ** 2)])
