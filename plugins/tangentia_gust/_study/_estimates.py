"""Quick estimates of a loop's figures anywhere in a box of uncertainty, to steer a search by.

The core of the uncertain plant is evaluated once, and a point of the box is then algebra at each frequency.
A sampled law acts through its hold, without the aliases. No figure that a study reports comes from here.
"""

import copy
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

import tangentia as tg
from tangentia.numerics import TINY, Array, largest_gains
from tangentia.robust import Delay, UncertainSystem
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._gusts import design_gust
from tangentia_gust._aircraft._preview import stages, with_preview
from tangentia_gust._aircraft._roles import rows_of
from tangentia_gust._aircraft._uncertainty import Values, block_ranges, nominal_values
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
    """One case under one law, or under none.

    Its figures are each output's peak in gusts, then its RMS value in turbulence, then the `LOOP_FIGURES`, of
    which "disk" is 1 over that margin. They are scaled to be right at the nominal point.

    Attributes:
        ranges: The lowest and the highest value of each parameter.
        point: Where the plant is closed at present. Points that differ from it in few places are quick.
    """

    def __init__(
        self,
        setting: Setting,
        case: Case,
        plant: UncertainSystem,
        law: tg.System | None,
        handling_band: tuple[float, float],
        verified: Array,
    ) -> None:
        """`verified` are the true figures at the nominal point."""
        self._channels = channels = setting.channels
        self._rows, self.point = np.array(list(rows_of(channels).values())), nominal_values(plant)
        self.ranges = block_ranges(plant)
        self._ports = [block for block in plant.blocks for _ in range(block.repeats)]
        self._choose_frequencies(setting, case, handling_band)
        if law is not None and setting.preview is not None:
            sensor = stages(setting.preview, law.dt)[0]
            plant = with_preview(plant, sensor, setting.lead(case), len(channels.measurements))
        self._law = None if law is None else self._held(setting.from_the_sampler(law))
        core = plant.core[:, : len(self._ports) + 1] if law is None else plant.core
        self._core = _closed(
            core.evaluate(self._s), self._deltas(self._ports, self.point), range(len(self._ports)), 0
        )
        self._scales = np.ones(len(verified))
        self._scales = verified / (self.figures({}) + TINY)

    def moved(self, values: Values) -> "Estimator":
        """The same, closed at another point."""
        other = copy.copy(self)
        other._core, other.point = (
            self._at(values, 0),
            {name: values.get(name, own) for name, own in self.point.items()},
        )
        return other

    def narrowed(self, kept: Collection[str]) -> "Estimator":
        """The same with only these parameters left to vary, which is quicker."""
        other, ports = copy.copy(self), np.flatnonzero([block.name in kept for block in self._ports])
        rows, columns = (np.r_[ports, len(self._ports) : size] for size in self._core.shape[1:])
        other._core, other._ports = (
            self._core[:, rows[:, None], columns],
            [self._ports[each] for each in ports],
        )
        return other

    def figures(self, values: Values) -> Array:
        """With the parameters that are not named as they are at `point`."""
        G, K, channels = self._at(values, len(self._ports)), self._law, self._channels
        if K is None:
            return np.asarray(
                np.append(self._sizes(G[:, self._rows, 0]), np.zeros(len(LOOP_FIGURES))) * self._scales
            )
        controls, measured = slice(-K.shape[1], None), slice(-K.shape[2], None)
        S = sensitivity(G[:, measured, controls], K)
        closed = G[:, :, :2] + G[:, :, controls] @ (K @ S @ G[:, measured, :2])
        feedback, pilot = slice(-len(channels.measurements), None), (self._handling, len(channels.watched), 1)
        sides = (
            S[self._axis, feedback, feedback],
            sensitivity(K[self._axis], G[self._axis, measured, controls]),
        )
        on_loop = (
            largest_gains(sides[0]).max(),
            max(largest_gains(each - np.eye(each.shape[1]) / 2).max() for each in sides),
            np.abs(closed[pilot] / G[pilot] - 1).max() if channels.pilot else 0.0,
        )
        return np.asarray(np.append(self._sizes(closed[:, self._rows, 0]), on_loop) * self._scales)

    def _choose_frequencies(self, setting: Setting, case: Case, handling_band: tuple[float, float]) -> None:
        longest, speed = setting.longest_gust(case), case.flight.true_airspeed_m_s
        step = 2 * setting.shortest / speed / _INSTANTS_PER_GUST
        self._size = fft.next_fast_len(
            math.ceil((setting.lead(case) + longest.duration + _SETTLING) / step), True
        )
        # The instants crowd only to show the crests, so the upper half of their frequencies is left out.
        line = (_DECAY + 2j * np.pi * np.arange(self._size // 4 + 1)) / (self._size * step)
        self._growth = np.exp(_DECAY * np.arange(self._size) / self._size)
        time, gradients = (
            step * np.arange(self._size),
            np.geomspace(setting.shortest, longest.gradient_m, _GUSTS),
        )
        velocities = np.array([design_gust(longest, each)(time) for each in gradients])
        self._gusts = fft.rfft(velocities / self._growth)[:, : len(line)]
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

    def _deltas(self, blocks: Sequence[Any], values: Values) -> Array:
        """What closes each of these ports, as an array (frequency, port)."""
        deltas = np.empty((len(self._s), len(blocks)), complex)
        for port, block in enumerate(blocks):
            value, (low, high) = values[block.name], block.between
            is_delay = isinstance(block, Delay)
            deltas[:, port] = (
                np.exp(-self._s * value) if is_delay else (2 * value - low - high) / (high - low)
            )
        return deltas

    def _at(self, values: Values, first: int) -> Array:
        """The core at another point, from its `first` row and column on."""
        moves = {name for name, own in self.point.items() if values.get(name, own) != own}
        ports = [index for index, block in enumerate(self._ports) if block.name in moves]
        blocks = [self._ports[index] for index in ports]
        return _closed(
            self._core, self._deltas(blocks, values) - self._deltas(blocks, self.point), ports, first
        )

    def _sizes(self, responses: Array) -> Array:
        """From the responses (frequency, output) to the gust, an array (peak or RMS value, output)."""
        histories = fft.irfft(responses[self._line].T[:, None] * self._gusts, self._size)
        peaks = (np.abs(histories).max(axis=1) * self._growth).max(axis=1)
        return np.array([peaks, np.sqrt(self._weights @ np.abs(responses[self._axis]) ** 2)])


def _closed(M: Array, deltas: Array, ports: Sequence[int], first: int) -> Array:
    """M with each of its outputs `ports` fed back to that input, from its `first` row and column on."""
    fed = deltas[:, :, None] * M[:, ports]
    returned = np.linalg.solve(np.eye(len(ports)) - fed[:, :, ports], fed[:, :, first:])
    return np.asarray(M[:, first:, first:] + M[:, first:, ports] @ returned)


@dataclass(frozen=True)
class RelativeEstimator:
    """A case's figures, with each load divided by how much its envelope without a law has grown there.

    A nominal limit on a relief then holds for these figures at every point.

    Attributes:
        references: The cases that size the loads without a law.
        nominal: The highest figures of those at the nominal point, with 0 for each that is not a load.
    """

    own: Estimator
    references: Sequence[Estimator]
    nominal: Array

    def figures(self, values: Values) -> Array:
        envelope = np.max([each.figures(values) for each in self.references], axis=0)
        return np.asarray(
            self.own.figures(values) * np.where(self.nominal > 0, self.nominal / (envelope + TINY), 1.0)
        )

    def each(self, change: Callable[[Estimator], Estimator]) -> "RelativeEstimator":
        return RelativeEstimator(change(self.own), [*map(change, self.references)], self.nominal)
