"""The search of one case's box for the point at which each limit is worst. It is a search, and no proof."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import tangentia as tg
from tangentia.numerics import TINY, Array
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._roles import all_loads, rows_of
from tangentia_gust._aircraft._uncertainty import Uncertainty, plant_at
from tangentia_gust._design._requirements import Limits, actuator_bounds, loads_meant
from tangentia_gust._study._envelope import Envelope, Outcome, combined_sizes, reference_sizes
from tangentia_gust._study._estimates import LOOP_FIGURES, Estimator
from tangentia_gust._study._flown_case import FlownCase

# A parameter is left at its nominal value if it changes no figure by this fraction, which is less than the
# precision of a critical gust.
_IDLE = 5e-4
# A climb tries each parameter at so many places in its range, as a resonance may peak inside it. It makes at
# most so many sweeps, of which the second already gains little.
_LEVELS, _MOST_SWEEPS = 5, 4
# Of the loads that one limit covers, this many are each given a corner of their own.
_RIVAL_FIGURES = 3


class Criterion(NamedTuple):
    """What a limit looks at: the highest of some of an `Estimator`'s figures, scaled and shifted."""

    places: Array
    scales: Array
    offsets: Array

    def scores(self, figures: Array) -> Array:
        return np.asarray(figures[..., self.places] * self.scales - self.offsets)


def criteria(limits: Limits, envelope: Envelope) -> list[Criterion]:
    """The sensitivity, then one for each other limit and for each figure that the verdict always gives."""
    channels = envelope.channels
    names, loads = list(rows_of(channels)), all_loads(channels)
    gusts, air = (reference_sizes(envelope, turbulent=each) for each in (False, True))

    def single(place: int) -> Criterion:
        return Criterion(np.array([place]), np.ones(1), np.zeros(1))

    def rise(chosen: Sequence[str], sizes: dict[str, tuple[float, float]], *conditions: int) -> Criterion:
        places = [condition * len(names) + names.index(name) for condition in conditions for name in chosen]
        without, size = np.array([sizes[name] for _ in conditions for name in chosen]).T
        return Criterion(np.array(places), 1 / (size + TINY), without / (size + TINY))

    def meant(*tables: Any) -> list[list[str]]:
        return [loads_meant(key, channels) for table in tables for key in table]

    on_loop = True, limits.disk, channels.pilot and limits.handling
    found = [
        *(single(2 * len(names) + index) for index in range(len(LOOP_FIGURES)) if on_loop[index]),
        *(rise(each, gusts, 0) for each in [loads[:1], loads, *meant(limits.relief, limits.rise)]),
        *(rise(each, air, 1) for each in [loads, *meant(limits.turbulence, limits.rise)]),
        *(rise(each, combined_sizes(envelope), 0, 1) for each in meant(limits.envelope)),
        *(single(names.index(name)) for name in actuator_bounds(limits, channels) if not limits.saturate),
        *(
            single(len(names) + names.index(name))
            for name in actuator_bounds(limits, channels, "turbulence_")
        ),
    ]
    return list({frozenset(each.places.tolist()): each for each in found}.values())


def figures_of(outcome: Outcome) -> Array:
    """A case's verified figures, in the order of an `Estimator`'s."""
    margins = outcome.margins
    on_loop = margins.sensitivity, 1 / min(margins.disk, margins.disk_at_controls), outcome.handling or 0.0
    return np.array(
        [*(peak.value for peak in outcome.peaks.values()), *outcome.turbulence.values(), *on_loop]
    )


def worst_points(
    setting: Setting,
    limits: Limits,
    uncertainty: Uncertainty,
    law: tg.System,
    wanted: Sequence[tuple[Criterion, float]],
    case_and_figures: tuple[Case, Array],
) -> dict[str, Any]:
    """The worst point of each criterion with its estimated score, and a point with an unstable loop if any.

    Each criterion comes with its worst score over the nominal cases, which a case must beat to be climbed.
    """
    case, verified = case_and_figures
    plant = uncertainty.plant(case, setting.channels)
    stabiliser = setting.stabiliser and FlownCase(setting, limits, case).stabiliser
    search = _BoxSearch(Estimator(setting, case, plant, (law, stabiliser), limits.handling_band), verified)
    found = [search.worst(*each) for each in wanted]

    def named(point: Array) -> dict[str, float]:
        """The values by name, or none if the point is nominal."""
        return dict(zip(search.names, point.tolist(), strict=True)) if (point != search.nominal).any() else {}

    # Past the boundary of stability the estimates mean nothing, so there the true loop is asked.
    suspects = map(named, [found[0][1], *search.corners])
    flown = ((each, FlownCase(setting, limits, case, plant_at(plant, each))) for each in suspects)
    unstable = (values for values, each in flown if not each.loop(law).is_stable())
    return {
        "scores": [score for score, _ in found],
        "points": [named(point) for _, point in found],
        "unstable": list(itertools.islice(unstable, 1)),
        "tried": search.tried,
    }


class _BoxSearch:
    """Tries each parameter alone, then corners, and then climbs by one parameter after another."""

    def __init__(self, estimator: Estimator, verified: Array) -> None:
        self.names, self.nominal, self.tried = estimator.names, estimator.point, 0
        estimated = estimator.figures(self.nominal)
        # The estimates only give the change from the nominal case.
        self._calibration, self._estimator = verified / (estimated + TINY), estimator
        self._at_nominal = self._figures(estimator, self.nominal)
        self._first_sweep = self._sweep(estimator, range(len(self.names)), estimator.ranges)
        changes = np.abs(self._first_sweep - self._at_nominal).max(axis=1)
        self._varied = np.flatnonzero((changes > _IDLE * self._at_nominal).any(axis=1)).tolist()
        self._estimator = estimator.narrowed(self._varied)
        self.corners = list(self._corners())
        self._known = [(self.nominal, self._at_nominal)]
        self._try(self.corners)

    def worst(self, criterion: Criterion, to_beat: float) -> tuple[float, Array]:
        """The highest score that was found, and its point."""
        gains = criterion.scores(self._first_sweep[self._varied]) - criterion.scores(self._at_nominal)
        self._try(
            self._promising(self.nominal, criterion.scores(self._at_nominal), gains, self._estimator.ranges)
        )
        levels = np.linspace(self._estimator.ranges[:, 0], self._estimator.ranges[:, 1], _LEVELS, axis=1)
        for _ in range(_MOST_SWEEPS if self._varied else 0):
            score, point, figures = self._best(criterion)
            if score <= to_beat:
                break
            here = criterion.scores(figures)
            gains = criterion.scores(self._sweep(self._estimator.moved(point), self._varied, levels)) - here
            # All the best moves at once may overshoot, so the best single one is tried too.
            index, level, _ = np.unravel_index((here + gains).argmax(), gains.shape)
            single = self._with(point, self._varied[index], levels[self._varied[index], level])
            self._try([single, *self._promising(point, here, gains, levels)])
            to_beat = score + _IDLE * np.abs(here + criterion.offsets).max()
        return self._best(criterion)[:2]

    def _corners(self) -> Iterator[Array]:
        """Those at which all parameters of a kind are at the same end."""
        kinds = [name.partition(" of ")[0].rstrip(" 0123456789") for name in self.names]
        distinct, owners = np.unique(kinds, return_inverse=True)
        for ends in itertools.product((0, 1), repeat=len(distinct)):
            yield self._estimator.ranges[range(len(kinds)), np.take(ends, owners)]

    def _promising(self, point: Array, scores: Array, gains: Array, levels: Array) -> Iterator[Array]:
        """For the figures that could go highest, the point that makes each move of `gains` that raises it."""
        best = np.maximum(gains.max(axis=1), 0.0)
        for figure in np.argsort(-(scores + best.sum(axis=0)), kind="stable")[:_RIVAL_FIGURES]:
            chosen = levels[self._varied, gains[:, :, figure].argmax(axis=1)]
            yield self._with(point, self._varied, np.where(best[:, figure] > 0, chosen, point[self._varied]))

    def _sweep(self, estimator: Estimator, chosen: Sequence[int], levels: Array) -> Array:
        """The figures (parameter, level, figure) as each of the `chosen` moves alone."""
        points = [[self._with(estimator.point, index, each) for each in levels[index]] for index in chosen]
        return np.array([[self._figures(estimator, point) for point in row] for row in points])

    def _try(self, points: Any) -> None:
        self._known += [(point, self._figures(self._estimator, point)) for point in points]

    def _best(self, criterion: Criterion) -> tuple[float, Array, Array]:
        scored = ((float(criterion.scores(figures).max()), point, figures) for point, figures in self._known)
        return max(scored, key=lambda each: each[0])

    def _figures(self, estimator: Estimator, point: Array) -> Array:
        self.tried += 1
        return np.asarray(estimator.figures(point) * self._calibration)

    @staticmethod
    def _with(point: Array, places: Any, values: Any) -> Array:
        changed = point.copy()
        changed[places] = values
        return changed
