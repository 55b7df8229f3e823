"""A generalised plant from a model, the names of its signals, and weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tangentia._base._checks import suggestion
from tangentia.adapters import as_source
from tangentia.errors import InputError
from tangentia.synthesis._weights import as_weight, check_time_base
from tangentia.systems import FrequencyDataSource, System
from tangentia.systems._signals import Selection
from tangentia.systems._wiring import Wiring, wire

Weighted = str | list[str] | tuple[str, ...] | Mapping[str, Any] | None


def generalised_plant(
    model: Any,
    *,
    controls: Selection,
    measurements: Selection,
    disturbances: Weighted = None,
    noise: Weighted = None,
    performance: Weighted = None,
) -> Any:
    """The plant that `synthesise` and `check` take, with its signals in order and its weights attached.

    The last three arguments are each a name, a list of names, or a dict from name to weight: a number or a
    one-channel system. A delayed or tabulated model gives a plant of the same kind.

    Args:
        model: Anything that `as_source` takes.
        controls: The inputs that the controller drives.
        measurements: The outputs that it reads.
        disturbances: Inputs that are driven from outside. On a control, the disturbance adds to the command
            and is named "<control>_disturbance".
        noise: Measurements that get an added signal, named "<measurement>_noise". It also stands for a
            reference with its sign changed, or for a disturbance at the output.
        performance: Outputs and controls to keep small. A measurement counts with its noise, so that it is
            the tracking error, and is named "<measurement>_error"; a control is named "<control>_effort".

    Returns:
        The plant from (disturbances, noise, controls) to (performance, measurements).

    Raises:
        InputError: A signal is unknown or named twice, or a weight has several channels or another period.
    """
    source = as_source(model)
    u = _distinct([source.inputs[index] for index in source.input_positions(controls)], "controls")
    y = _distinct([source.outputs[index] for index in source.output_positions(measurements)], "measurements")
    forcing = _weights(disturbances, "disturbances", list(source.inputs), source.dt)
    noises = _weights(noise, "noise", y, source.dt)
    penalties = _weights(performance, "performance", [*source.outputs, *u], source.dt)

    # Selecting first keeps the wiring small for a model with thousands of outputs.
    used_inputs = list(dict.fromkeys([*forcing, *u]))
    used_outputs = list(dict.fromkeys([*(name for name in penalties if name in source.outputs), *y]))
    core: FrequencyDataSource = source[used_outputs, used_inputs]
    unit = System.static(1.0, dt=source.dt)
    blocks = {
        **{("disturbance", name): weight for name, weight in forcing.items()},
        **{("noise", name): weight for name, weight in noises.items()},
        **{("command", name): unit for name in u},
        **{("performance", name): weight for name, weight in penalties.items()},
        **{("sensor", name): unit for name in y},
    }
    ins = [*(("model", name) for name in used_inputs), *blocks]
    outs = [*(("model", name) for name in used_outputs), *blocks]
    links = [
        *((("model", name), ("disturbance", name)) for name in forcing),
        *((("model", name), ("command", name)) for name in u),
        *((("sensor", name), ("model", name)) for name in y),
        *((("sensor", name), ("noise", name)) for name in noises),
        *((("performance", name), (_origin(name, y, used_outputs), name)) for name in penalties),
    ]
    loop = np.zeros((len(ins), len(outs)))
    for target, origin in links:
        loop[ins.index(target), outs.index(origin)] = 1
    n_inputs, n_outputs = len(forcing) + len(noises) + len(u), len(penalties) + len(y)
    wiring = Wiring(
        np.eye(len(ins), n_inputs, -len(used_inputs)),
        loop,
        np.eye(n_outputs, len(outs), len(outs) - n_outputs),
    )
    suffixes = {"sensor": "_error", "command": "_effort", "model": ""}
    inputs = [*(name + "_disturbance" * (name in u) for name in forcing), *(f"{n}_noise" for n in noises), *u]
    outputs = [*(name + suffixes[_origin(name, y, used_outputs)] for name in penalties), *y]
    return wire([core, *blocks.values()], wiring, inputs, outputs)


def _origin(name: str, measurements: list[str], outputs: list[str]) -> str:
    return "sensor" if name in measurements else "model" if name in outputs else "command"


def _distinct(names: list[str], role: str) -> list[str]:
    if len(set(names)) < len(names):
        raise InputError(f"{role} is {names}, with one signal twice. Name each once.")
    return names


def _weights(given: Weighted, role: str, known: list[str], dt: float) -> dict[str, System]:
    if not isinstance(given, Mapping):
        names = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        given = dict.fromkeys(_distinct(names, role), 1.0)
    weights = {}
    for name, value in given.items():
        if name not in known:
            raise InputError(f"{role} cannot name {name!r}. {suggestion(name, known)}")
        weight = as_weight(value)
        if weight.shape != (1, 1):
            raise InputError(f"The weight of {name!r} has shape {weight.shape}. Give it one channel.")
        check_time_base(weight, dt, f"weight of {name!r}")
        weights[name] = weight
    return weights
