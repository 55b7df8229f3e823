"""Connecting systems of any kind, ours or foreign. Delays stay exact, and signal names are kept."""

from functools import reduce
from typing import Any

import numpy as np

from tangentia.adapters import as_source
from tangentia.systems import _algebra


def _part(value: Any) -> Any:
    return value if np.isscalar(value) or isinstance(value, np.ndarray | list) else as_source(value)


def series(first: Any, *others: Any) -> Any:
    """The chain in which each system feeds the next."""
    return reduce(lambda chain, part: _algebra.multiply(_part(part), chain), others, as_source(first))


def parallel(first: Any, *others: Any) -> Any:
    """The sum of systems that share their inputs."""
    return reduce(lambda total, part: total + _part(part), others, as_source(first))


def feedback(forward: Any, backward: Any = 1.0, sign: float = -1.0) -> Any:
    """The loop with `backward` in the return path, negative by default."""
    return as_source(forward).feedback(_part(backward), sign)


def append(first: Any, *others: Any) -> Any:
    """The systems side by side, with all their inputs and outputs."""
    return _algebra.append([_part(part) for part in (first, *others)])


def lft(plant: Any, controller: Any) -> Any:
    """The loop closed by u = K y, from the plant's last outputs y to its last inputs u."""
    return _algebra.lft(as_source(plant), _part(controller))
