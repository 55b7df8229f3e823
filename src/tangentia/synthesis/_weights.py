"""Weights and fixed factors, from whatever form the user gives them in."""

import math
from typing import Any

import numpy as np

from tangentia.adapters import as_system
from tangentia.errors import InputError
from tangentia.systems import System, _algebra
from tangentia.systems._arrays import numbers


def as_weight(value: Any, channels: int = 1) -> System:
    """A number, a matrix, a system or a list of diagonal entries as a system.

    One with a single channel is repeated to fill `channels`.
    """
    if isinstance(value, list | np.ndarray) and any(
        isinstance(row, list | np.ndarray) for row in _rows(value)
    ):
        weight: Any = System.static(numbers(value, "The weight"))
    elif isinstance(value, list | np.ndarray) and _rows(value):
        weight = _algebra.append([as_system(entry) for entry in value])
    else:
        weight = as_system(value)
    weight = weight.standard()
    return _algebra.append([weight] * channels) if weight.shape == (1, 1) and channels > 1 else weight  # type: ignore[return-value]


def _rows(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) or value.ndim else []


def same_time_base(first: float, second: float) -> bool:
    """Whether two periods agree. One that is not stated agrees with any other discrete one."""
    if first is True or second is True:
        return bool(first and second)
    return math.isclose(first, second, rel_tol=1e-12)


def check_time_base(system: System, dt: float, role: str) -> None:
    if system.order and not same_time_base(system.dt, dt):
        raise InputError(
            f"The {role} has dt = {system.dt} and the plant has dt = {dt}. "
            "Bring them to one time base, for example with tg.discretise."
        )
