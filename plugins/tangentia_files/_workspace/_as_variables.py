"""A system as the loose variables that MATLAB's constructors take."""

from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import UnsupportedError
from tangentia.robust import UncertainSystem
from tangentia_files._uncertainty import errors_of
from tangentia_files._workspace._polynomial_family import family_variables
from tangentia_files._workspace._ports import port_variables
from tangentia_files._workspace._variables import Struct


def as_variables(value: Any) -> tuple[Struct, str]:
    """The variables, and the MATLAB call that makes a model of them."""
    source = value.system if isinstance(value, tg.Result) else value
    variables: Struct
    if isinstance(source, tg.ModelFamily):
        variables, call = family_variables(source)
    elif isinstance(source := tg.as_source(source), tg.FrequencyData):
        variables = {"H": np.moveaxis(source.values, 0, 2), "w": source.omega, "FrequencyUnit": "rad/s"}
        variables |= {name: np.moveaxis(each, 0, 2) for name, each in errors_of(source).items()}
        unstable = -1 if source.unstable_poles is None else source.unstable_poles  # unknown, as for Ts
        stated = {"integrators": source.integrators, "unstable_poles": unstable or None}
        variables |= {name: float(count) for name, count in stated.items() if count is not None}
        if source.plot_unit == "Hz":
            variables["plot_unit"] = "Hz"
        call = "frd(H, w, Ts)"
    elif isinstance(source, tg.System | UncertainSystem):  # the latter is refused, with its remedy
        variables, call = _matrices(tg.as_system(source))
    elif isinstance(source, tg.DelaySystem):
        variables, call = _matrices(source.core)
        variables["InternalDelay"], call = source.delays, f"setDelayModel({call}, InternalDelay)"
    else:
        raise UnsupportedError(
            f"{source!r} has neither matrices nor a table. Save tg.sample(it), or a model from tg.realise."
        )
    variables["Ts"] = -1.0 if source.dt is True else float(source.dt)
    return variables | port_variables(
        source.ports if isinstance(source, tg.FrequencyDataSource) else None
    ) | {"InputName": source.inputs, "OutputName": source.outputs}, call


def _matrices(system: tg.System) -> tuple[Struct, str]:
    variables = {"A": system.A, "B": system.B, "C": system.C, "D": system.D}
    if system.E is None:
        return variables, "ss(A, B, C, D, Ts)"
    return variables | {"E": system.E}, "dss(A, B, C, D, E, Ts)"
