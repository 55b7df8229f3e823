"""The step-invariant rule."""

from dataclasses import dataclass

import tangentia as tg
from tangentia_sampling._rule import Rule, hold_integrals, proper_form


@dataclass(frozen=True, kw_only=True)
class ZeroOrderHold(Rule):
    """Exact at the sampling instants for an input that is constant between them.

    It is the right model of a plant behind a hold. As a controller it lags by up to a whole period.
    """

    name = "zoh"

    def apply(self, system: tg.System, dt: float) -> tg.System:
        system = proper_form(system, self.name)
        transition, step, _ = hold_integrals(system, dt, self.name)
        return tg.System(transition, step, system.C, system.D, dt=dt)
