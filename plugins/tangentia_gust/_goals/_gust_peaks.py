"""Design goals on the peaks of the response to gusts, in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, crests
from tangentia.plugin import Positive, check_positive
from tangentia.synthesis import Goal, Loop
from tangentia_gust._aircraft._gusts import Gust
from tangentia_gust._goals._closure import Closure, full_model
from tangentia_gust._responses._aircraft import GustPlant
from tangentia_gust._responses._superposition import Superposition

# Up to this many crests above this fraction of their history's highest are pieces of a goal.
_NEAR_TOP, _MOST_PIECES = 0.7, 24


@dataclass(frozen=True, kw_only=True)
class GustPeaks(Goal):
    """The peaks of outputs in gusts, each over its bound, on the full models with their exact delays.

    The plants given to `tg.synthesise` may be small: they only keep the loop stable. If they are discrete,
    the law is judged with its sampler and hold, peaks between samples included.

    Attributes:
        plants: The full, stable, continuous model for each plant of the design. Its last inputs are the
            controls and its last outputs the measurements.
        gusts: The gusts for each of them.
        bounds: For each output by name, the peak that counts as 1.
        gust: The input that takes the gust.
        duration: The time over which peaks count, in seconds.

    Raises:
        InputError: A plant has no gusts, or a bound or the duration is not positive.
    """

    plants: Sequence[Any]
    gusts: Sequence[Sequence[Gust]]
    bounds: Mapping[str, float]
    gust: str | int = 0
    duration: Positive = 4.0
    _trials: dict[tuple[int, float], "Trial"] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.gusts) != len(self.plants) or not all(
            isinstance(each, Sequence) and each for each in self.gusts
        ):
            raise InputError(f"Give gusts as one list of gusts for each of the {len(self.plants)} plants.")
        if not self.bounds:
            raise InputError("bounds is empty. Give at least one output and its bound.")
        for name, bound in self.bounds.items():
            check_positive(bound, f"The bound of {name!r}")

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        if (loop.model, loop.dt) not in self._trials:
            self._trials[loop.model, loop.dt] = self._trial(loop)
        return self._trials[loop.model, loop.dt].pieces(loop.controller)

    def describe(self) -> str:
        return "gust peaks"

    def _trial(self, loop: Loop) -> "Trial":
        plant, gusts, (n_controls, n_measurements) = (
            full_model(self.plants, loop),
            self.gusts[loop.model],
            loop.controller.shape,
        )
        rows = [*plant.output_positions(list(self.bounds)), *range(plant.shape[0])[-n_measurements:]]
        aircraft = GustPlant(plant[rows, :], n_controls, n_measurements, self.gust)
        runs, outputs = np.divmod(np.arange(len(gusts) * len(self.bounds)), len(self.bounds))
        responses = Superposition(aircraft, loop.dt, gusts, self.duration)
        return Trial(responses, gusts, runs, outputs, np.array(list(self.bounds.values()))[outputs])


@dataclass(frozen=True, kw_only=True)
class ChosenPeaks(Goal):
    """The same for a choice of gusts for each output, with a `Trial` for each model."""

    trials: Mapping[int, "Trial"]

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        return self.trials[loop.model].pieces(loop.controller)


class Trial:
    """The peak of each `outputs[k]` in `gusts[runs[k]]`, over `bounds[k]`, on one model."""

    def __init__(
        self, responses: Superposition, gusts: Sequence[Gust], runs: Array, outputs: Array, bounds: Array
    ) -> None:
        self._responses, self._excitation = responses, responses.excitation(gusts)
        self._pairs, owners = responses.pairs(runs, outputs, True)
        self._bounds = bounds[owners]

    def pieces(self, law: tg.System) -> tuple[Array, Array]:
        """The high crests, and their gradients."""
        responses, closure = self._responses, _closure(law, self._responses)
        feedback = responses.feedback(self._excitation, closure.Q)
        found = crests(responses.histories(self._excitation, feedback, self._pairs), _NEAR_TOP)
        ranked = np.argsort(-found.heights / self._bounds[found.rows], kind="stable")
        # A low output may be the next to reach its bound, so each keeps its own highest crest.
        firsts = np.unique(self._pairs.outputs[found.rows[ranked]], return_index=True)[1]
        found = found.taken(ranked[np.union1d(np.arange(len(ranked))[:_MOST_PIECES], firsts)])
        bounds = self._bounds[found.rows]
        gradients = closure.gradient(responses.weights(self._excitation, self._pairs, found))
        return found.heights / bounds, gradients / bounds[:, None, None]


@lru_cache(maxsize=1)
def _closure(law: tg.System, responses: Superposition) -> Closure:
    """The goals of one model follow each other, and share this."""
    return Closure(law, responses.points, responses.seen)
