"""The backward difference."""

from dataclasses import dataclass

import tangentia as tg
from tangentia_sampling._rule import Rule, substituted


@dataclass(frozen=True, kw_only=True)
class Backward(Rule):
    """The substitution s = (z − 1)/(h z).

    Use it for a derivative with no filter, which it samples without ringing. It damps every resonance.
    """

    name = "backward"

    def apply(self, system: tg.System, dt: float) -> tg.System:
        return substituted(system, dt, dt, 1.0)
