"""Fixed-order design over a family of models: the goals, the structures, and checks of a design."""

from tangentia.synthesis._check import as_goals, check
from tangentia.synthesis._gains import Gain, Sensitivity
from tangentia.synthesis._goals import Goal
from tangentia.synthesis._loop import Loop
from tangentia.synthesis._plant import generalised_plant
from tangentia.synthesis._pole_goals import ControllerPoles, DecayRate
from tangentia.synthesis._report import GoalValue, SynthesisReport
from tangentia.synthesis._structures import PID, FixedOrder, Structure
from tangentia.synthesis._template import Template
from tangentia.synthesis._verb import synthesise

__all__ = [
    "PID",
    "ControllerPoles",
    "DecayRate",
    "FixedOrder",
    "Gain",
    "Goal",
    "GoalValue",
    "Loop",
    "Sensitivity",
    "Structure",
    "SynthesisReport",
    "Template",
    "as_goals",
    "check",
    "generalised_plant",
    "synthesise",
]
