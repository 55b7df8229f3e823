"""The optimal stable approximation."""

from dataclasses import dataclass

import tangentia as tg
from tangentia_stability._projection import stabilised


@dataclass(frozen=True, kw_only=True)
class Nehari(tg.Stabiliser):
    """The stable system nearest in the L∞ norm: the error is σ₁, the antistable part's largest Hankel value.

    Use it when the error matters more than the form: the order drops by the multiplicity of σ₁, and a
    feedthrough appears.
    """

    name = "nehari"

    def stabilise(self, system: tg.System) -> tg.Result:
        return stabilised(system, lambda mirrored: mirrored.antistable_within(1.0), keep_order=False)
