"""Uncertain systems, and proofs of their stability and gain."""

from tangentia.robust._analysis import performance_margin, stability_margin, worst_gain
from tangentia.robust._at_signals import uncertain_delay, uncertain_dynamics, uncertain_gain
from tangentia.robust._bounds import ProvenBounds, StabilityMargin, WorstGain
from tangentia.robust._from_family import uncertain_family
from tangentia.robust._modes import uncertain_modes
from tangentia.systems._blocks import Delay, Dynamic, Real
from tangentia.systems._uncertain import UncertainSystem

__all__ = [
    "Delay",
    "Dynamic",
    "ProvenBounds",
    "Real",
    "StabilityMargin",
    "UncertainSystem",
    "WorstGain",
    "performance_margin",
    "stability_margin",
    "uncertain_delay",
    "uncertain_dynamics",
    "uncertain_family",
    "uncertain_gain",
    "uncertain_modes",
    "worst_gain",
]
