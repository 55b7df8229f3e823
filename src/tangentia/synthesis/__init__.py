"""Fixed-order design over a family of models: the goals, the structures, and checks of a design."""

from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._generalised_plant import generalised_plant
from tangentia.synthesis._goal_values import GoalValue, SynthesisReport
from tangentia.synthesis._goals._controller_gain import ControllerGain
from tangentia.synthesis._goals._damping import Damping
from tangentia.synthesis._goals._energies import H2Norm, StepTracking
from tangentia.synthesis._goals._gains import Gain, Sensitivity
from tangentia.synthesis._goals._goal import Goal
from tangentia.synthesis._goals._loop_shape import LoopShape
from tangentia.synthesis._goals._pole_goals import ControllerPoles, DecayRate
from tangentia.synthesis._goals._robustness import DiskMargin, LoopMargins, RobustPerformance
from tangentia.synthesis._parameter_ranges import WorstCaseReport, worst_case
from tangentia.synthesis._structures._filters import Filter, LeadLag, LowPass, Notch
from tangentia.synthesis._structures._forms import PID, FixedOrder, Structure
from tangentia.synthesis._structures._template import Template
from tangentia.synthesis._synthesise import synthesise
from tangentia.synthesis._tuning_data import TuningData
from tangentia.synthesis._verification import as_goals, check

__all__ = [
    "PID",
    "ControllerGain",
    "ControllerPoles",
    "Damping",
    "DecayRate",
    "DiskMargin",
    "Filter",
    "FixedOrder",
    "Gain",
    "Goal",
    "GoalValue",
    "H2Norm",
    "LeadLag",
    "Loop",
    "LoopMargins",
    "LoopShape",
    "LowPass",
    "Notch",
    "RobustPerformance",
    "Sensitivity",
    "StepTracking",
    "Structure",
    "SynthesisReport",
    "Template",
    "TuningData",
    "WorstCaseReport",
    "as_goals",
    "check",
    "generalised_plant",
    "synthesise",
    "worst_case",
]
