"""The ramp-invariant rule."""

from dataclasses import dataclass

import tangentia as tg
from tangentia_sampling._rule import Rule, hold_integrals, proper_form


@dataclass(frozen=True, kw_only=True)
class FirstOrderHold(Rule):
    """Exact at the sampling instants for an input that is a straight line between them.

    Use it to filter a smooth signal: it keeps every resonance at its frequency.
    """

    name = "foh"

    def apply(self, system: tg.System, dt: float) -> tg.System:
        system = proper_form(system, self.name)
        transition, step, ramp = hold_integrals(system, dt, self.name)
        # The state is x − ramp · u, which takes the next input out of the update.
        B = step + transition @ ramp - ramp
        return tg.System(transition, B, system.C, system.D + system.C @ ramp, dt=dt)
