"""A continuous plant with exact delays in closed loop with a sampled or continuous controller."""

from tangentia.simulation._command_limits import CommandLimits
from tangentia.simulation._loop import Loop
from tangentia.simulation._margin_curves import Loss, MarginCurves, margin_curves
from tangentia.simulation._margin_table import MarginTable, SignalMargins
from tangentia.simulation._sampled import hold_equivalent, input_delays
from tangentia.simulation._saturation import ActuatorLimit
from tangentia.simulation._scheduled import ScheduledLoop
from tangentia.simulation._time_response import Response
from tangentia.systems._results import Margins

__all__ = [
    "ActuatorLimit",
    "CommandLimits",
    "Loop",
    "Loss",
    "MarginCurves",
    "MarginTable",
    "Margins",
    "Response",
    "ScheduledLoop",
    "SignalMargins",
    "hold_equivalent",
    "input_delays",
    "margin_curves",
]
