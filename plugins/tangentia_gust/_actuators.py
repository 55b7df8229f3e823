"""Second-order actuators in front of an airframe."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import check_positive


def with_actuators(
    airframe: Any, surfaces: Mapping[str, Sequence[str | int]], *, frequency: float, damping: float
) -> Any:
    """The airframe driven through one second-order actuator per control surface.

    Args:
        airframe: Anything that `tg.as_source` takes.
        surfaces: For each command's name, the airframe's inputs that take the surface's position and,
            where it has them, its rate and its acceleration.
        frequency: The actuators' natural frequency in rad/s.
        damping: Their damping ratio.

    Returns:
        A model whose inputs are the airframe's others, then the commands. After the airframe's outputs come
        `NAME_position` for each surface, then `NAME_rate`.
    """
    airframe = tg.as_source(airframe)
    stiffness = check_positive(frequency, "frequency") ** 2
    acceleration = [-stiffness, -2 * check_positive(damping, "damping") * frequency]
    motion = tg.System(
        [[0, 1], acceleration], [[0], [stiffness]], [[1, 0], [0, 1], acceleration], [[0], [0], [stiffness]]
    )
    driven = [airframe.input_positions(inputs) for inputs in surfaces.values()]
    taken = [index for inputs in driven for index in inputs]
    if not driven or max(map(len, driven)) > 3 or len(set(taken)) < len(taken):
        raise InputError(
            f"surfaces is {dict(surfaces)}. Give each surface one to three inputs of its own: "
            "position, rate, acceleration."
        )
    m, count = airframe.shape[1], len(driven)
    others = [index for index in range(m) if index not in taken]
    routing = np.zeros((m + 2 * count, len(others) + 3 * count))
    routing[others, range(len(others))] = 1
    for surface, inputs in enumerate(driven):
        position = len(others) + 3 * surface
        routing[inputs, range(position, position + len(inputs))] = 1
        routing[[m + surface, m + count + surface], [position, position + 1]] = 1
    drives = tg.append(*([np.eye(len(others))] if others else []), *[motion] * count)
    return (tg.append(airframe, np.eye(2 * count)) * routing * drives).renamed(
        inputs=[*(airframe.inputs[index] for index in others), *surfaces],
        outputs=[
            *airframe.outputs,
            *(f"{name}_{kind}" for kind in ("position", "rate") for name in surfaces),
        ],
    )
