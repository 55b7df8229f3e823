"""The kinds of uncertainty. Each block closes w = Δ z between some outputs and inputs of a core."""

import math
from dataclasses import dataclass, field
from numbers import Integral
from typing import Annotated, Any, TypeAlias

from tangentia._base._checks import Checked, Count, FieldCheck, Positive, check_integer
from tangentia.errors import InputError


def check_range(ends: Any, name: str) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(ends, str) or not -math.inf < low <= high < math.inf:
        raise InputError(f"{name} is {ends!r}. Give finite (low, high), low first.")
    return low, high


def _check_name(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"A block's {name} is {value!r}. Give a word that says what is uncertain.")
    return value


def _check_size(value: Any, name: str) -> int | tuple[int, ...]:
    if isinstance(value, Integral) or not isinstance(value, tuple | list) or len(value) != 2:
        return check_integer(value, name, 1)
    return tuple(check_integer(each, name, 1) for each in value)


_Name = Annotated[str, FieldCheck(_check_name)]
_Range = Annotated[tuple[float, float], FieldCheck(check_range)]


class _Scalar(Checked):
    """One number, which is the middle of its range at δ = 0 and an end of it at δ = ±1."""

    repeats: int
    between: tuple[float, float]

    @property
    def shape(self) -> tuple[int, int]:
        """How many inputs of the core the block drives, and how many outputs it reads."""
        return self.repeats, self.repeats

    def value(self, delta: float) -> float:
        """The number in its own unit, at δ."""
        low, high = self.between
        return (low + high) / 2 + delta * (high - low) / 2


@dataclass(frozen=True)
class Real(_Scalar):
    """A real parameter: w = δ z, with δ from −1 to 1.

    Attributes:
        name: What is uncertain. Connected systems share the blocks that have the same name.
        repeats: How many signals the one δ multiplies.
        between: The parameter's own values at δ = −1 and 1. `at` and a witness use that unit.
        holds_up_to: The largest |δ| at which the core is still right. No margin is followed beyond it.

    Raises:
        InputError: An option is out of range.
    """

    name: _Name
    repeats: Count = 1
    between: _Range = (-1.0, 1.0)
    holds_up_to: Positive | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.between[0] == self.between[1]:
            raise InputError(f"The range of {self.name!r} is {self.between}, which is empty. Widen it.")


@dataclass(frozen=True)
class Delay(_Scalar):
    """A constant delay that is not known exactly: w(t) = z(t − τ).

    Attributes:
        name: What is uncertain. Connected systems share the blocks that have the same name.
        between: The shortest and the longest τ, in seconds. A margin widens that range, but not below 0.
        repeats: How many signals have the one delay.

    Raises:
        InputError: An option is out of range.
    """

    name: _Name
    between: _Range
    repeats: Count = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.between[0] < 0:
            raise InputError(f"The delay {self.name!r} is {self.between} s. Give none that is negative.")

    def value(self, delta: float) -> float:
        return max(super().value(delta), 0.0)


@dataclass(frozen=True)
class Dynamic(Checked):
    """Dynamics that the model leaves out: any stable system Δ with a peak gain of at most 1.

    Attributes:
        name: What is uncertain. Connected systems share the blocks that have the same name.
        size: How many outputs and inputs Δ has: one number, or (outputs, inputs).
        repeats: How many copies of the one Δ there are.

    Raises:
        InputError: An option is out of range.
    """

    name: _Name
    size: Annotated[int | tuple[int, int], FieldCheck(_check_size)] = 1
    repeats: Count = 1

    @property
    def shape(self) -> tuple[int, int]:
        """How many inputs of the core the block drives, and how many outputs it reads."""
        rows, columns = self.size if isinstance(self.size, tuple) else (self.size, self.size)
        return self.repeats * rows, self.repeats * columns


Block: TypeAlias = Real | Dynamic | Delay


def valid_factor(block: Block) -> float:
    """The factor on its range up to which the core is right."""
    return (isinstance(block, Real) and block.holds_up_to) or math.inf


def copy_shape(block: Block) -> tuple[int, int]:
    """The shape of one of a block's repeats."""
    return block.shape[0] // block.repeats, block.shape[1] // block.repeats
