"""Flights through discrete gusts: linear ones, and those in which the actuators stop at their limits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, crests
from tangentia.simulation import ActuatorLimit, Loop
from tangentia_gust._aircraft._gusts import Gust
from tangentia_gust._responses._aircraft import sensitivity
from tangentia_gust._responses._superposition import NEAR_TOP, Excitation, Feedback, Pairs, Superposition

# About this many values are computed at a time: by FFT, which is quickest within the cache, and by stepping.
_LINEAR_BATCH, _STEPPED_BATCH = 10**5, 2 * 10**7
# The gusts that are transformed at a time.
_GUSTS_AT_ONCE = 128


class Batch(NamedTuple):
    """Time histories (history, instant), the request that each belongs to, and when it starts."""

    values: Array
    owners: Array
    starts: Array


class Flights(ABC):
    """One aircraft under one law, or under none."""

    @property
    @abstractmethod
    def dt(self) -> float:
        """The period of the law's clock, or 0."""

    @property
    @abstractmethod
    def step(self) -> float:
        """The time between two instants."""

    @property
    @abstractmethod
    def duration(self) -> float:
        """How long each flight lasts."""

    @abstractmethod
    def over(self, duration: float) -> "Flights":
        """The same, cut short."""

    @abstractmethod
    def batches(self, gusts: Sequence[Gust], runs: Array, outputs: Array) -> Iterator[Batch]:
        """The histories that hold the peak of each `outputs[k]` in `gusts[runs[k]]`."""

    @abstractmethod
    def histories(self, gust: Gust, outputs: Array) -> Array:
        """An array (grid, output, instant). The first grid starts at time 0, and the others within a step."""

    def peaks(self, gusts: Sequence[Gust], runs: Array, outputs: Array) -> tuple[Array, Array]:
        """The peak of each `outputs[k]` in `gusts[runs[k]]`, with its sign, and its time."""
        values, instants = np.zeros(len(runs)), np.zeros(len(runs))
        for batch in self.batches(gusts, runs, outputs):
            found = crests(batch.values, NEAR_TOP)
            found = found._replace(
                rows=batch.owners[found.rows], places=batch.starts[found.rows] + found.places * self.step
            ).highest()
            found = found.taken(found.heights >= np.abs(values[found.rows]))
            values[found.rows], instants[found.rows] = (
                found.heights * np.sign(found.shares.sum(axis=1)),
                found.places,
            )
        return values, instants


@dataclass(frozen=True)
class LinearFlights(Flights):
    """Flights by superposition."""

    responses: Superposition
    law: tg.System | None

    @property
    def dt(self) -> float:
        return 0.0 if self.law is None else self.responses.dt

    @property
    def step(self) -> float:
        return self.responses.step

    @property
    def duration(self) -> float:
        return self.responses.duration

    def over(self, duration: float) -> Flights:
        return replace(self, responses=self.responses.over(duration))

    def batches(self, gusts: Sequence[Gust], runs: Array, outputs: Array) -> Iterator[Batch]:
        responses, size = self.responses, max(1, int(_LINEAR_BATCH * self.step / self.duration))
        for first in range(0, len(gusts), _GUSTS_AT_ONCE):
            excitation = responses.excitation(gusts[first : first + _GUSTS_AT_ONCE])
            feedback = self._feedback(excitation)
            asked = np.flatnonzero(runs // _GUSTS_AT_ONCE == first // _GUSTS_AT_ONCE)
            pairs, owners = responses.pairs(runs[asked] - first, outputs[asked], self.law is not None)
            for start in range(0, len(owners), size):
                part = slice(start, start + size)
                values = responses.histories(excitation, feedback, pairs.taken(part))
                yield Batch(values, asked[owners[part]], -responses.lags[pairs.grids[part]])

    def histories(self, gust: Gust, outputs: Array) -> Array:
        excitation, count = (
            self.responses.excitation([gust]),
            1 if self.law is None else len(self.responses.lags),
        )
        pairs = Pairs(
            np.zeros(count * len(outputs), int),
            np.tile(outputs, count),
            np.repeat(range(count), len(outputs)),
        )
        return self.responses.histories(excitation, self._feedback(excitation), pairs).reshape(
            count, len(outputs), -1
        )

    @cached_property
    def _feedback(self) -> Callable[[Excitation], Feedback | None]:
        if self.law is None:
            return lambda excitation: None
        K = self.law.evaluate(self.responses.points)
        return self.responses.feedback_under(K @ sensitivity(self.responses.seen, K))


@dataclass(frozen=True)
class StoppedFlights(Flights):
    """Flights by stepping a loop whose actuators have limits."""

    loop: Loop
    limits: Sequence[ActuatorLimit]
    interval: float
    length: float

    @property
    def dt(self) -> float:
        return 0.0 if self.loop.controller is None else self.loop.controller.dt

    @property
    def step(self) -> float:
        return self.interval

    @property
    def duration(self) -> float:
        return self.length

    def over(self, duration: float) -> Flights:
        return replace(self, length=min(duration, self.length))

    def batches(self, gusts: Sequence[Gust], runs: Array, outputs: Array) -> Iterator[Batch]:
        size = max(1, int(_STEPPED_BATCH * self.step / self.duration / self.loop.plant.shape[0]))
        for first in range(0, len(gusts), size):
            asked = np.flatnonzero(runs // size == first // size)
            values = self._stepped(gusts[first : first + size])[runs[asked] - first, outputs[asked]]
            yield Batch(values, asked, np.zeros(len(asked)))

    def histories(self, gust: Gust, outputs: Array) -> Array:
        return self._stepped([gust])[:, outputs]

    def _stepped(self, gusts: Sequence[Gust]) -> Array:
        length = np.ceil(self.length / self.step) * self.step
        return self.loop.simulate(gusts, length, step=self.step, limits=self.limits).values
