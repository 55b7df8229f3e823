"""Uncertain frequencies and damping of the structure's modes, before the air acts on them."""

from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.robust import UncertainSystem, uncertain_gain


def with_uncertain_structure(
    opened: tg.System, numbers: Array, frequency: Any, damping: Any, *, together: bool
) -> UncertainSystem:
    """The model in which a mode's spring and damper act as f·(f·spring + d·damper).

    Args:
        opened: A model whose last inputs are a force on each of some modes. Its last outputs are their
            springs' forces, and then their dampers'.
        numbers: The numbers of those modes, for the names of the blocks.
        frequency: The range of f, or None.
        damping: The range of d, or None.
        together: Whether all modes share the two factors.
    """
    if frequency is None and damping is None:
        raise InputError("Nothing is uncertain. Give frequency=(0.9, 1.1), damping=(0.5, 1.5) or both.")

    def factors(kind: str, ends: Any) -> Any:
        names = [f"mode {kind}" if together else f"mode {kind} {number}" for number in numbers]
        unit = tg.System.static(1.0)
        return tg.append(*(unit if ends is None else uncertain_gain(unit, name, ends) for name in names))

    f, d, both = (
        factors("frequency", frequency),
        factors("damping", damping),
        np.tile(np.eye(len(numbers)), 2),
    )
    if frequency is not None and not min(frequency) > 0:
        raise InputError(f"frequency is {frequency!r}. Give factors above 0, such as (0.9, 1.1).")
    closed: Any = tg.lft(opened, both - f * both * tg.append(f, d))
    assert isinstance(closed, UncertainSystem)
    return closed
