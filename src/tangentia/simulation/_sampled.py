"""A continuous plant as a computer sees it, between a hold and a sampler."""

import math
from typing import Any

from tangentia._base._checks import check_positive
from tangentia.adapters import as_source
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import SAME, limited_threads
from tangentia.simulation._delay_stability import DelayLoop
from tangentia.simulation._lifting import Recurrence
from tangentia.simulation._memory import once_per_plant
from tangentia.simulation._retarded import retarded_form
from tangentia.simulation._stepping import Held, stepper
from tangentia.systems import DelaySystem, FrequencyData, FrequencyDataSource, System
from tangentia.systems._uncertain import NO_SINGLE_MODEL, UncertainSystem

# A delayed state enters as a cubic, which at this many steps per period is good to six digits or more.
_STEPS_WITH_STATE_DELAYS = 8


def hold_equivalent(plant: Any, dt: float) -> System:
    """The discrete system from held inputs to sampled outputs.

    Delays of inputs and outputs are exact, fractions of a period too. Delays of the state are integrated
    in steps of an eighth of the period, or less if a fast resonance needs it.

    Args:
        plant: A continuous system, with or without delays.
        dt: The sampling period in seconds.
    """
    plant, dt = continuous_plant(plant), check_positive(dt, "dt")
    return sampled_path(plant, dt, *plant.shape[::-1])


def input_delays(plant: Any) -> list[float]:
    """The times after a step of an input at which an output may jump or have a corner, in seconds.

    Echoes through delays of the state are smoother, and are left out.

    Args:
        plant: A continuous system, with or without delays.
    """
    form = retarded_form(continuous_plant(plant))
    m = form.n_inputs
    driving = {delay for delay, M in form.drives.items() if M[:, :m].any()}
    reading = {delay for (delay, _), M in form.feeds.items() if M[:, m:].any()} | (
        {0.0} if form.C.any() else set()
    )
    direct = {delay for (delay, _), M in form.feeds.items() if M[:, :m].any()}
    return sorted(direct | {first + second for first in driving for second in reading})


def loop_plant(plant: Any) -> System | DelaySystem | FrequencyData:
    """`plant` as one of the kinds whose loops can be judged."""
    source = _one_model(plant)
    if not isinstance(source, System | DelaySystem | FrequencyData):
        raise UnsupportedError(
            f"A {type(source).__name__} has no poles to tell a loop's stability by. State them on "
            "its samples, as in tg.sample(plant).with_poles(unstable=0), or fit it with tg.realise."
        )
    return source


def _one_model(plant: Any) -> FrequencyDataSource:
    if isinstance(source := as_source(plant), UncertainSystem):
        raise UnsupportedError(NO_SINGLE_MODEL)
    return source


def continuous_plant(plant: Any) -> System | DelaySystem:
    """`plant` as one of the two kinds that have a time response."""
    source = _one_model(plant)
    if not isinstance(source, System | DelaySystem):
        raise UnsupportedError(
            f"A {type(source).__name__} has no time response. Fit a model to it first with tg.realise."
        )
    if source.dt:
        raise InputError(f"The plant is discrete (dt = {source.dt}). Pass the continuous plant.")
    return source


@once_per_plant
def over_period(plant: System | DelaySystem, dt: float, n_held: int) -> Recurrence:
    """The plant from its last `n_held` inputs, held over `dt`, to its outputs at the sampling instants."""
    with limited_threads(plant.order):
        form, count = retarded_form(plant), 1
        if form.state_delays():
            # The cubic must also follow the fastest oscillation that a delay brings back: a radian a step.
            count = max(_STEPS_WITH_STATE_DELAYS, math.ceil(dt * DelayLoop(form).fastest_delayed_resonance()))
        held = [Held(index) for index in range(form.n_inputs - n_held, form.n_inputs)]
        A, B, C, D = stepper(form, dt / count, [], held).recurrence.held(count, n_held)
    return Recurrence(A, B, C[: len(form.C)], D[: len(form.C)])


@once_per_plant
def sampled_path(plant: System | DelaySystem, dt: float, n_held: int, n_sampled: int) -> System:
    """That as a system, to the last `n_sampled` outputs."""
    (A, B, C, D), rows = over_period(plant, dt, n_held), slice(plant.shape[0] - n_sampled, None)
    inputs = plant.inputs[plant.shape[1] - n_held :]
    return System(A, B, C[rows], D[rows], dt=dt, inputs=inputs, outputs=plant.outputs[rows])


def whole_steps(length: float, step: float) -> int:
    """The fewest steps that cover `length`, not counting a rounding error."""
    return max(1, math.ceil(length / step - SAME))
