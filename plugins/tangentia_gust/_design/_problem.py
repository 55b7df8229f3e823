"""One design problem: the cases to tune on, and the limits as bounds on their outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

import tangentia as tg
from tangentia.numerics import Array
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._roles import Channels, rows_of
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._requirements import Limits


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """Bounds by the name of an output, in its own unit.

    Attributes:
        lowered: The gust peaks to lower together, each in proportion to its bound.
        lowered_in_turbulence: The limit values in turbulence to lower with them.
        held: The gust peaks to keep within their bounds.
        turbulence: The limit values in turbulence to keep within theirs.
        without_law: The worst gust peak of each of those loads without a law.
    """

    lowered: Mapping[str, float]
    lowered_in_turbulence: Mapping[str, float]
    held: Mapping[str, float]
    turbulence: Mapping[str, float]
    without_law: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class DesignProblem:
    """What a design is given.

    Attributes:
        cases: The cases to tune on.
        reduced: Their small models, for the H∞ design.
        loop_paths: The small models of their loops, where several designs share them.
        sizing_gradient: That of the gust that sizes the root without a law.
        start: The law of an earlier design on fewer cases, to go on from.
        feedback: The fixed law beside which a preview law is designed.
        tightened: For each limit that the small models have flattered, the fraction of it to aim at.
        variants: For each case at a point of the box of uncertainty, the name of the nominal case and the
            bounds at that point.
    """

    setting: Setting
    limits: Limits
    design: Design
    bounds: Bounds
    cases: Mapping[str, Case]
    reduced: Mapping[str, tg.System]
    sizing_gradient: float
    loop_paths: Mapping[str, tg.System] = field(default_factory=dict)
    start: tg.System | None = None
    feedback: tg.System | None = None
    tightened: Mapping[str, float] = field(default_factory=dict)
    variants: Mapping[str, tuple[str, Bounds]] = field(default_factory=dict)

    def bounds_of(self, case: str) -> Bounds:
        return self.variants[case][1] if case in self.variants else self.bounds

    def is_in_focus(self, case: str) -> bool:
        return self.design.focus is None or self.variants.get(case, (case,))[0] in self.design.focus


Tables = tuple[Mapping[str, float], Mapping[str, float]]


def case_bounds(problem: DesignProblem, name: str) -> tuple[Tables, Tables]:
    """A case's bounds in gusts and in turbulence: each as those to lower, and those to hold."""
    bounds, counted = (
        problem.bounds_of(name),
        [each for each, case in problem.cases.items() if not case.stability_only],
    )
    focus = [each for each in counted if problem.is_in_focus(each)] or counted

    def tables(lowered: Mapping[str, float], held: Mapping[str, float]) -> Tables:
        # Outside the focus, the loads to lower need only meet their limits.
        required = {load: min(bound, held.get(load, bound)) for load, bound in lowered.items()}
        return (lowered, held) if name in focus else ({}, {**held, **required})

    return tables(bounds.lowered, bounds.held), tables(bounds.lowered_in_turbulence, bounds.turbulence)


def bounds_by_row(tables: Tables, channels: Channels, n_rows: int) -> Array:
    """An array (lowered or held, row of the plant), with infinity where there is no bound."""
    bounds, rows = np.full((2, n_rows), np.inf), rows_of(channels)
    for own, given in zip(bounds, tables, strict=True):
        own[[rows[name] for name in given]] = list(given.values())
    return bounds
