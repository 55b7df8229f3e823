"""One design problem: the cases to tune on, and the limits as bounds on their outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import tangentia as tg
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._design._design_options import Design
from tangentia_gust._design._requirements import Limits


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """Bounds by the name of an output, in its own unit.

    Attributes:
        lowered: The gust peaks to lower together, each in proportion to its bound.
        held: The gust peaks to keep within their bounds.
        turbulence: The limit values in turbulence to keep within theirs.
        without_law: The worst gust peak of each of those loads without a law.
    """

    lowered: Mapping[str, float]
    held: Mapping[str, float]
    turbulence: Mapping[str, float]
    without_law: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class DesignProblem:
    """What a design is given.

    Attributes:
        cases: The cases to tune on.
        reduced: Their small models, for the H∞ design.
        sizing_gradient: That of the gust that sizes the root without a law.
        start: The law of an earlier design on fewer cases, to go on from.
        tightened: For each limit that the small models have flattered, the share of it to aim at.
    """

    setting: Setting
    limits: Limits
    design: Design
    bounds: Bounds
    cases: Mapping[str, Case]
    reduced: Mapping[str, tg.System]
    sizing_gradient: float
    start: tg.System | None = None
    tightened: Mapping[str, float] = field(default_factory=dict)
