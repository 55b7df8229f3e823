"""From a start that is stable on the surrogates of measured plants to one that the samples find stable."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tangentia.numerics import TINY, Array
from tangentia.synthesis import Sensitivity, TuningData
from tangentia_synthesis._optimiser._objective import GAIN_ABOVE_SAMPLES, LoopFamily, Performance
from tangentia_synthesis._optimiser._pieces import Pieces, Point, Role
from tangentia_synthesis._optimiser._sqp import SqpDescent
from tangentia_synthesis._starts._random import Start

# A start that is not clear of the critical point after this many steps is not worth more.
_STEPS = 30
# The descent ends on less progress than this, so in effect only when it cannot move.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class _DistanceFromDoubt:
    """The peak sensitivity on the surrogates and the gain above the samples, each over its aim."""

    family: LoopFamily
    least_decay: float

    def __call__(self, x: Array) -> Point | None:
        point = Performance(self._surrogates, [Sensitivity()], self.least_decay)(x)
        if point is None:
            return None
        groups = [
            Pieces(role, point.values[point.roles == role], point.gradients[point.roles == role])
            for role in Role
        ]
        for model, (gain, gradient) in self.gains_above(x).items():
            slopes = self.family.parameter_gradients(x, model, gradient[None]) / (gain + TINY)
            groups.append(Pieces(Role.SOFT, np.log([gain / GAIN_ABOVE_SAMPLES + TINY]), slopes))
        return Point.of(x, groups)

    def gains_above(self, x: Array) -> dict[int, tuple[float, Array]]:
        loops = self._surrogates.loops(x) or []
        return {
            k: TuningData.gain_above(each.loop(loops[k].controller)) for k, each in self.family.data.items()
        }

    @cached_property
    def _surrogates(self) -> LoopFamily:
        return replace(self.family, data={})


def stable_on_data(family: LoopFamily, start: Start, least_decay: float) -> tuple[Array, str]:
    """The parameters, and why the data do not find them stable, if they do not."""
    objective, x = _DistanceFromDoubt(family, least_decay), start.x
    descent = SqpDescent(objective, point, start.scales, _TOLERANCE) if (point := objective(x)) else None
    for _ in range(_STEPS):
        rolls_off = all(gain <= GAIN_ABOVE_SAMPLES for gain, _ in objective.gains_above(x).values())
        if descent is None or descent.finished or (rolls_off and family.judged(family.loops(x) or [])):
            break
        descent.advance()
        x = descent.point.x
    if family.judged(family.loops(x) or []):
        return x, ""
    report = family.checked(x, [Sensitivity()])
    return x, " ".join(report.cautions or report.notes)
