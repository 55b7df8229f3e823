"""The search of one case's box for the point at which each limit is worst. It is a search, and no proof."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

import tangentia as tg
from tangentia.numerics import TINY, Array
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._roles import all_loads, rows_of
from tangentia_gust._aircraft._uncertainty import Uncertainty, Values, plant_at
from tangentia_gust._design._requirements import Limits, actuator_bounds, loads_meant
from tangentia_gust._study._envelope import Envelope, Outcome, combined_sizes, reference_sizes
from tangentia_gust._study._estimates import LOOP_FIGURES, Estimator, RelativeEstimator
from tangentia_gust._study._flown_case import FlownCase

# A parameter is left at its nominal value if it changes no figure by this fraction, which is less than the
# precision of a critical gust.
_IDLE = 5e-4
# A resonance may peak inside a range, so a sweep tries about this many points: between the fewest and the
# most for each parameter. The most are 1 % apart in a range of ±20 %.
_SWEEP_POINTS, _LEVELS = 200, (5, 41)
# A climb makes at most so many sweeps, of which the second already gains little.
_MOST_SWEEPS = 4
# Of the loads that one limit covers, this many are each given a corner of their own.
_RIVAL_FIGURES = 3

Levels = Mapping[str, Sequence[float]]


class LimitScore(NamedTuple):
    """What a limit looks at: the highest of some of an `Estimator`'s figures, scaled and shifted."""

    places: Array
    scales: Array
    offsets: Array

    def scores(self, figures: Array) -> Array:
        return np.asarray(figures[..., self.places] * self.scales - self.offsets)


def criteria(limits: Limits, envelope: Envelope) -> list[LimitScore]:
    """The sensitivity, then one for each other limit and for each figure that the verdict always gives."""
    channels = envelope.channels
    names, loads = list(rows_of(channels)), all_loads(channels)
    gusts, air = (reference_sizes(envelope, turbulent=each) for each in (False, True))

    def single(place: int) -> LimitScore:
        return LimitScore(np.array([place]), np.ones(1), np.zeros(1))

    def rise(chosen: Sequence[str], sizes: dict[str, tuple[float, float]], *conditions: int) -> LimitScore:
        places = [condition * len(names) + names.index(name) for condition in conditions for name in chosen]
        without, size = np.array([sizes[name] for _ in conditions for name in chosen]).T
        return LimitScore(np.array(places), 1 / (size + TINY), without / (size + TINY))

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
    disk = min(margins.disk, margins.disk_at_controls)
    # Without a law there are no margins.
    on_loop = (margins.sensitivity, 1 / disk, outcome.handling or 0.0) if disk else (0.0, 0.0, 0.0)
    return np.array(
        [*(peak.value for peak in outcome.peaks.values()), *outcome.turbulence.values(), *on_loop]
    )


def worst_points(
    setting: Setting,
    limits: Limits,
    uncertainty: Uncertainty,
    law: tg.System,
    wanted: Sequence[tuple[LimitScore, float]],
    references: Sequence[tuple[Case, Array]],
    case_and_figures: tuple[Case, Array],
) -> dict[str, Any]:
    """The worst point of each criterion with its estimated score, and a point with an unstable loop if any.

    Each criterion comes with its worst score over the nominal cases, which a case must beat to be climbed.
    The `references` are the cases that size the loads without a law, each with its figures without one.
    """
    (case, verified), channels, bare = case_and_figures, setting.channels, []
    plant = uncertainty.plant(case, channels)
    for each, figures in references:
        stabiliser = setting.stabiliser and FlownCase(setting, limits, each).stabiliser
        bare.append(
            Estimator(
                setting, each, uncertainty.plant(each, channels), stabiliser, limits.handling_band, figures
            )
        )
    is_load = np.append(
        np.tile(np.isin(list(rows_of(channels)), all_loads(channels)), 2), [False] * len(LOOP_FIGURES)
    )
    own = Estimator(setting, case, plant, law, limits.handling_band, verified)
    search = _BoxSearch(
        RelativeEstimator(own, bare, is_load * np.max([each for _, each in references], axis=0))
    )
    found = [search.worst(*each) for each in wanted]
    # Past the boundary of stability the estimates mean nothing, so there the true loop is asked.
    flown = (
        (each, FlownCase(setting, limits, case, plant_at(plant, each)))
        for each in (found[0][1], *search.corners)
    )
    unstable = (point for point, each in flown if not each.loop(law).is_stable())
    return {
        "scores": [score for score, _ in found],
        "points": [{} if point == own.point else point for _, point in found],
        "unstable": list(itertools.islice(unstable, 1)),
        "tried": search.tried,
    }


class _BoxSearch:
    """Tries each parameter alone, then corners, and then climbs by one parameter after another."""

    def __init__(self, estimator: RelativeEstimator) -> None:
        self._nominal, self._ranges, self.tried = estimator.own.point, estimator.own.ranges, 0
        self._at_nominal = estimator.figures({})
        swept = self._sweep(estimator, self._ranges)
        matters = (np.abs(swept - self._at_nominal) > _IDLE * self._at_nominal).any(axis=(1, 2))
        self._ends = dict(itertools.compress(self._ranges.items(), matters))
        self._estimator, self._first_sweep = (
            estimator.each(methodcaller("narrowed", self._ends)),
            swept[matters],
        )
        self.corners = list(self._corners())
        self._known: list[tuple[Values, Array]] = [(self._nominal, self._at_nominal)]
        self._try(self.corners)
        count = int(np.clip(_SWEEP_POINTS // (len(self._ends) or 1), *_LEVELS))
        self._levels = {
            name: np.linspace(low, high, count).tolist() for name, (low, high) in self._ends.items()
        }
        # The worst may lie inside a range whose ends are both better than the nominal point.
        self._try({**self._nominal, name: each} for name, own in self._levels.items() for each in own[1:-1])

    def worst(self, criterion: LimitScore, to_beat: float) -> tuple[float, Values]:
        """The highest score that was found, and its point."""
        here = criterion.scores(self._at_nominal)
        self._try(_promising(self._nominal, self._ends, here, criterion.scores(self._first_sweep) - here))
        levels = self._levels
        for _ in range(_MOST_SWEEPS if levels else 0):
            score, point, figures = self._best(criterion)
            if score <= to_beat:
                break
            here, moved = criterion.scores(figures), self._estimator.each(methodcaller("moved", point))
            scores = criterion.scores(self._sweep(moved, levels))
            # All the best moves at once may overshoot, so the best single one is tried too.
            index, level, _ = np.unravel_index(scores.argmax(), scores.shape)
            name = list(levels)[index]
            self._try([{**point, name: levels[name][level]}, *_promising(point, levels, here, scores - here)])
            to_beat = score + _IDLE * np.abs(here + criterion.offsets).max()
        return self._best(criterion)[:2]

    def _corners(self) -> Iterator[Values]:
        """Those at which all parameters of a kind are at the same end."""
        kinds = {name: name.partition(" of ")[0].rstrip(" 0123456789") for name in self._ranges}
        distinct = sorted(set(kinds.values()))
        for ends in itertools.product((0, 1), repeat=len(distinct)):
            yield {name: self._ranges[name][ends[distinct.index(kind)]] for name, kind in kinds.items()}

    def _sweep(self, estimator: RelativeEstimator, levels: Levels) -> Array:
        """The figures (parameter, level, figure) as each parameter moves alone."""
        self.tried += sum(map(len, levels.values()))
        return np.array([[estimator.figures({name: each}) for each in own] for name, own in levels.items()])

    def _try(self, points: Iterable[Values]) -> None:
        for point in points:
            self._known.append((point, self._estimator.figures(point)))
            self.tried += 1

    def _best(self, criterion: LimitScore) -> tuple[float, Values, Array]:
        scored = ((float(criterion.scores(figures).max()), point, figures) for point, figures in self._known)
        return max(scored, key=lambda each: each[0])


def _promising(point: Values, levels: Levels, scores: Array, gains: Array) -> Iterator[Values]:
    """For the figures that could go highest, the point that makes each move of a sweep that raises it."""
    best = np.maximum(gains.max(axis=1), 0.0)
    for figure in np.argsort(-(scores + best.sum(axis=0)), kind="stable")[:_RIVAL_FIGURES]:
        moves = zip(levels.items(), gains[:, :, figure].argmax(axis=1), best[:, figure], strict=True)
        yield {**point, **{name: own[level] for (name, own), level, gain in moves if gain > 0}}
