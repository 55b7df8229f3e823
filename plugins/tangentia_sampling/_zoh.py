"""The step-invariant rule."""

from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.simulation import hold_equivalent
from tangentia_sampling._rule import Rule, SampledForm, hold_integrals, proper_form

# A delayed state is followed to about six digits while no pole times the period is above this.
_FASTEST = 8.0


@dataclass(frozen=True, kw_only=True)
class ZeroOrderHold(Rule):
    """Exact at the sampling instants for an input that is constant between them.

    It is the right model of a plant behind a hold, with its delays too, fractions of a period included. As a
    controller it lags by up to a whole period.
    """

    name = "zoh"

    def apply(self, system: tg.System, dt: float) -> tg.System:
        system = proper_form(system, self.name)
        transition, step, _ = hold_integrals(system, dt, self.name)
        return tg.System(transition, step, system.C, system.D, dt=dt)

    def apply_with_delays(self, source: tg.DelaySystem, dt: float) -> SampledForm:
        core, (p, m) = proper_form(source.core, self.name), source.shape
        try:
            discrete = hold_equivalent(source, dt)
        except InputError as refusal:
            caution = (
                "The delays were rounded to whole periods and their signals taken as held, since the exact "
                f"samples cannot be found. {refusal}"
            )
            return SampledForm(super().apply_with_delays(source, dt).system, cautions=(caution,))
        if not (core.C[p:].any(axis=1) & core.B[:, m:].any(axis=0)).any():
            return SampledForm(discrete)
        note = "A delay between states has no exact samples: the delayed signal is taken as piecewise cubic."
        if np.abs(core.poles()).max() * dt <= _FASTEST:
            return SampledForm(discrete, notes=(note,))
        remedy = "A pole is too fast for that to be accurate. Sample faster, or move the delay to an input."
        return SampledForm(discrete, cautions=(f"{note} {remedy}",))
