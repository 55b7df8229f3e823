"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_methods() -> Iterable[type]:
    from tangentia_synthesis._nonsmooth import Nonsmooth

    return [Nonsmooth]


@hookimpl
def tangentia_goals() -> Iterable[type]:
    from tangentia.synthesis import ControllerPoles, DecayRate, DiskMargin, Gain, Sensitivity

    return [Gain, Sensitivity, DiskMargin, DecayRate, ControllerPoles]


@hookimpl
def tangentia_structures() -> Iterable[type]:
    from tangentia.synthesis import PID, FixedOrder

    return [FixedOrder, PID]
