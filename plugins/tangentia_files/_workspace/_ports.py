"""The ports of a network, as variables beside its matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

import tangentia as tg
from tangentia_files._workspace._variables import Struct

_NAMES = ("port_parameter", "port_impedances", "port_band")


def port_variables(ports: tg.Ports | None) -> Struct:
    if ports is None:
        return {}
    numbers = zip(_NAMES[1:], (ports.impedances, ports.band), strict=True)
    return {_NAMES[0]: ports.parameter} | {name: np.array(each) for name, each in numbers if each}


def without_ports(variables: Struct) -> tuple[Struct, Callable[[Any], Any]]:
    """The other variables, and a call that gives their ports to the source which those make."""
    parameter, impedances, band = (variables.get(name) for name in _NAMES)

    def with_ports(source: Any) -> Any:
        if parameter is None or not isinstance(source, tg.FrequencyDataSource):
            return source
        numbers = (None if each is None else np.ravel(each) for each in (impedances, band))
        return source.with_ports(parameter, *numbers)  # type: ignore[arg-type]

    return {name: each for name, each in variables.items() if name not in _NAMES}, with_ports
