"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_methods() -> Iterable[type]:
    from tangentia_synthesis._nonsmooth import Nonsmooth

    return [Nonsmooth]


@hookimpl
def tangentia_goals() -> Iterable[type]:
    from tangentia import synthesis as goals

    return [
        goals.Gain,
        goals.Sensitivity,
        goals.DiskMargin,
        goals.DecayRate,
        goals.ControllerPoles,
        goals.ControllerGain,
        goals.Damping,
        goals.H2Norm,
        goals.LoopMargins,
        goals.LoopShape,
        goals.RobustPerformance,
        goals.StepTracking,
    ]


@hookimpl
def tangentia_structures() -> Iterable[type]:
    from tangentia.synthesis import PID, FixedOrder

    return [FixedOrder, PID]
