"""The search for each output's worst gust, over the gradient and over its arrival on the computer's clock.

The peak is the largest of several smooth functions, and a tuned law makes many of them about equal. So the
search does not climb: it keeps halving the grid wherever the worst could still lie.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tangentia.numerics import Array
from tangentia_gust._aircraft._gusts import LONGEST, SHORTEST, DesignGusts, Gust
from tangentia_gust._responses._flights import Flights

# The gradients are spaced by equal ratios, with 128 steps over the rule's range. The first grid takes every
# eighth, and each halving quarters what can hide between two. On the first grid that is taken as this
# fraction of the peak, six times what is usual.
_LOG_RATIO, _FIRST_SPACING, _HIDDEN = math.log(LONGEST / SHORTEST) / 128, 8, 0.06
# The first arrivals are at least this many in a period, and this many in the time that the gust takes.
_FEWEST_ARRIVALS, _ARRIVALS_PER_GUST = 4, 10
# Arrivals lie on this many divisions of the period, and are refined until at most the fraction can hide.
_DIVISIONS, _PRECISION = 1024, 5e-4
# Between four arrivals hides at most this fraction of the difference that they show.
_HIDDEN_BY_ARRIVALS = 0.5
# An output that is flat, as at an actuator's stop, is refined at no more than this many points at a time.
_MOST_REFINED = 24
# Most outputs peak within this time after the longest gust, in seconds. One that later reaches the fraction
# of its peak in any of a few gusts is followed for the whole duration.
_EARLY, _LATE_FRACTION, _SCOUTS = 1.5, 0.6, 6


class Candidates(NamedTuple):
    """Gusts that were flown: the output that was looked at, the gust, and the signed peak and its time."""

    outputs: Array
    gradients: Array
    arrivals: Array
    values: Array
    instants: Array

    def merged(self, *others: "Candidates") -> "Candidates":
        """These and the others, with each gust once for each output: the first that is listed."""
        both = Candidates(*map(np.concatenate, zip(self, *others, strict=True)))
        return both.taken(np.unique(np.column_stack(both[:3]), axis=0, return_index=True)[1])

    def highest(self, *keys: Array) -> "Candidates":
        """The highest of each output, or of those that also agree in the integers `keys`."""
        groups = np.array([self.outputs, *keys])
        ranked = np.lexsort((-np.abs(self.values), *groups[::-1]))
        return self.taken(ranked[np.diff(groups[:, ranked], prepend=-np.inf).any(axis=0)])

    def rivals(self) -> "Candidates":
        """The highest of each output and sign in each stretch of gradients."""
        steps = np.round(np.log(self.gradients / SHORTEST) / _LOG_RATIO)
        return self.highest(steps // _FIRST_SPACING, self.values < 0)

    def gusts(self, longest: Gust) -> tuple[DesignGusts, Array]:
        """The distinct gusts, and the position of each candidate's among them."""
        distinct, runs = np.unique(self.gradients + 1j * self.arrivals, return_inverse=True)
        return DesignGusts(longest, distinct.real, distinct.imag), runs

    def taken(self, chosen: Array) -> "Candidates":
        return Candidates(*(field[chosen] for field in self))


def searched(
    flights: Flights,
    longest: Gust,
    outputs: Array,
    actuators: Array,
    given: Sequence[float] = (),
    lead: float = 0.0,
    shortest: float = SHORTEST,
) -> Candidates:
    """Every gust that the search tried. The highest of each output is within 0.2 % of its worst.

    Args:
        flights: The aircraft under its law.
        longest: The longest design gust.
        outputs: The rows to search for.
        actuators: The rows that follow the steps of the commands closely.
        given: Gradients to try as well, arriving at time 0. They come first, output by output.
        lead: How long the gust takes to reach the aircraft.
        shortest: The shortest gradient.
    """
    search = _Search(flights, longest, outputs, np.isin(outputs, actuators), lead, shortest)
    owners = np.repeat(np.arange(len(outputs)), len(given))
    first = search.flown(owners, np.tile(np.asarray(given, float), len(outputs)), np.zeros(len(owners)))
    return Candidates(*map(np.concatenate, zip(first, *search.run(), strict=True)))


class _Search:
    """A point is an output's position, the index of a gradient, a division of the period, and a peak.

    Its width is the distance in divisions to the neighbouring arrivals. The swing of an output at a gradient
    is by how much the arrival changes its peak.
    """

    def __init__(
        self,
        flights: Flights,
        longest: Gust,
        outputs: Array,
        is_actuator: Array,
        lead: float,
        shortest: float,
    ) -> None:
        self._flights, self._longest, self._outputs, self._is_actuator = (
            flights,
            longest,
            outputs,
            is_actuator,
        )
        stretches = max(round(math.log(longest.gradient_m / shortest) / _LOG_RATIO / _FIRST_SPACING), 1)
        self._gradients = np.geomspace(shortest, longest.gradient_m, stretches * _FIRST_SPACING + 1)
        self._early = flights.over(lead + longest.duration + _EARLY)
        self._is_late = self._rings_on()
        self._owner = self._gradient = self._division = self._width = np.zeros(0, int)
        self._peak, self._swing = np.zeros(0), np.zeros((len(outputs), len(self._gradients)))
        self._is_steady = np.full(len(outputs), not flights.dt)
        self._tried: list[Candidates] = []

    def run(self) -> list[Candidates]:
        grid = np.arange(0, len(self._gradients), _FIRST_SPACING)
        self._add_gradients(
            np.repeat(np.arange(len(self._outputs)), len(grid)), np.tile(grid, len(self._outputs))
        )
        is_high = self._ceilings() > (1 - 2 * _HIDDEN) * self._best()
        is_swinging = self._swing[self._owner, self._gradient] > _PRECISION * self._best()
        self._is_steady |= ~np.isin(range(len(self._outputs)), self._owner[is_high & is_swinging])
        spacing, hidden = _FIRST_SPACING, _HIDDEN
        self._refine_arrivals(hidden)
        while spacing > 1:
            open_ = np.flatnonzero(self._ceilings() > (1 - hidden) * self._best())
            open_ = open_[np.argsort(-self._peak[open_], kind="stable")]
            rows = self._owner[open_] * len(self._gradients) + self._gradient[open_]
            kept = self._few(open_[np.unique(rows, return_index=True)[1]])
            spacing, hidden = spacing // 2, hidden / 4
            beside = np.clip(
                self._gradient[kept, None] + [-spacing, spacing], spacing, len(self._gradients) - 1 - spacing
            )
            self._add_gradients(
                *np.divmod(
                    np.unique(self._owner[kept, None] * len(self._gradients) + beside), len(self._gradients)
                )
            )
            self._refine_arrivals(hidden)
        return self._tried

    def flown(self, owners: Array, gradients: Array, arrivals: Array) -> Candidates:
        found = Candidates(self._outputs[owners], gradients, arrivals, *np.zeros((2, len(owners))))
        for flights, chosen in (
            (self._early, ~self._is_late[owners]),
            (self._flights, self._is_late[owners]),
        ):
            part = found.taken(chosen)
            found.values[chosen], found.instants[chosen] = flights.peaks(
                *part.gusts(self._longest), part.outputs
            )
        return found

    def _rings_on(self) -> Array:
        """Mask of the outputs that may peak after the early part."""
        flights, count = self._flights, len(self._outputs)
        whole, late = np.zeros(count), np.zeros(count)
        if self._early.duration < flights.duration:
            gradients = np.geomspace(self._gradients[0], self._gradients[-1], _SCOUTS)
            gusts = DesignGusts(self._longest, gradients, flights.dt / 2 * (np.arange(_SCOUTS) % 2))
            runs, owners = np.divmod(np.arange(_SCOUTS * count), count)
            for batch in flights.batches(gusts, runs, self._outputs[owners]):
                sizes = np.abs(batch.values)
                np.maximum.at(whole, owners[batch.owners], sizes.max(axis=1))
                np.maximum.at(
                    late,
                    owners[batch.owners],
                    sizes[:, int(self._early.duration / flights.step) :].max(axis=1),
                )
        return late > _LATE_FRACTION * whole

    def _add_gradients(self, owners: Array, gradients: Array) -> None:
        """Fly these gradients at their first arrivals, or at one where the arrival makes no difference."""
        passing = 2 * self._gradients[gradients] / self._longest.true_airspeed_m_s
        wanted = np.clip(_ARRIVALS_PER_GUST * self._flights.dt / passing, _FEWEST_ARRIVALS, _DIVISIONS)
        matters = ~self._is_steady[owners]
        counts = np.where(matters, 2 ** np.ceil(np.log2(wanted)), 1).astype(int)
        row = np.repeat(np.arange(len(owners)), counts)
        widths = _DIVISIONS // counts[row]
        divisions = (np.arange(len(row)) - (np.cumsum(counts) - counts)[row]) * widths
        self._add(owners[row], gradients[row], divisions, widths * matters[row])
        if len(row):
            peaks, firsts = self._peak[-len(row) :], np.cumsum(counts) - counts
            high, low = np.maximum.reduceat(peaks, firsts), np.minimum.reduceat(peaks, firsts)
            # An actuator's peaks of opposite sign can fill each other's troughs, so it is also taken to swing
            # like the top of a sine as long as the gust.
            unseen = (
                np.minimum((math.pi * self._flights.dt / passing) ** 2, 1.0) / 4 * self._is_actuator[owners]
            )
            self._swing[owners, gradients] = np.maximum(high - low, unseen * high)

    def _refine_arrivals(self, hidden: float) -> None:
        for _ in range(round(math.log2(_DIVISIONS))):
            best, ceilings = self._best(), self._ceilings()
            is_coarse = (ceilings - self._peak > max(hidden / 4, _PRECISION) * best) & (self._width > 1)
            chosen = self._few(np.flatnonzero(is_coarse & (ceilings > (1 - hidden) * best)))
            if not len(chosen):
                return
            self._width[chosen] //= 2
            beside = np.tile(chosen, 2)
            divisions = (
                self._division[beside] + self._width[beside] * np.repeat([-1, 1], len(chosen))
            ) % _DIVISIONS
            points = np.stack([self._owner[beside], self._gradient[beside], divisions, self._width[beside]])
            points = points[:, np.lexsort(points[::-1])]
            self._add(*points[:, np.diff(points, prepend=-1).any(axis=0)])

    def _add(self, owners: Array, gradients: Array, divisions: Array, widths: Array) -> None:
        found = self.flown(owners, self._gradients[gradients], divisions * self._flights.dt / _DIVISIONS)
        self._tried.append(found)
        self._owner, self._gradient = np.append(self._owner, owners), np.append(self._gradient, gradients)
        self._division, self._width = np.append(self._division, divisions), np.append(self._width, widths)
        self._peak = np.append(self._peak, np.abs(found.values))

    def _best(self) -> Array:
        """For each point, the highest peak of its output so far."""
        best = np.zeros(len(self._outputs))
        np.maximum.at(best, self._owner, self._peak)
        return best[self._owner]

    def _ceilings(self) -> Array:
        """For each point, the most that an arrival near it could give."""
        widths = self._width * _FEWEST_ARRIVALS / _DIVISIONS
        return self._peak + _HIDDEN_BY_ARRIVALS * self._swing[self._owner, self._gradient] * widths**2

    def _few(self, points: Array) -> Array:
        """The highest of these points, up to a limit for each output."""
        ranked = points[np.lexsort((-self._peak[points], self._owner[points]))]
        owners = self._owner[ranked]
        return ranked[np.arange(len(ranked)) - np.searchsorted(owners, owners) < _MOST_REFINED]
