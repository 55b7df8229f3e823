"""Uncertain frequencies and damping of the structure's modes, before the air acts on them."""

from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.robust import Real, UncertainSystem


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

    n = len(numbers)

    def factors(kind: str, ends: Any) -> Any:
        if ends is None:
            return tg.System.static(np.eye(n))
        shared = Real(f"mode {kind}", repeats=n, between=ends)
        blocks = [shared] if together else [Real(f"mode {kind} {each}", between=ends) for each in numbers]
        low, high = shared.between
        if kind == "frequency" and low <= 0:
            raise InputError(f"frequency is {ends!r}. Give factors above 0, such as (0.9, 1.1).")
        core = np.kron([[0, 1], [(high - low) / 2, (high + low) / 2]], np.eye(n))
        return UncertainSystem(tg.System.static(core), blocks)

    f, d, both = factors("frequency", frequency), factors("damping", damping), np.tile(np.eye(n), 2)
    closed: Any = tg.lft(opened, both - f * both * tg.append(f, d))
    assert isinstance(closed, UncertainSystem)
    return closed
