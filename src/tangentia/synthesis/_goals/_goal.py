"""What a goal is."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tangentia._base._checks import Flag, check_integer
from tangentia.errors import InputError, PluginError
from tangentia.numerics import Array
from tangentia.registry import TableKind
from tangentia.synthesis._closed_loop._exact import Loop


@dataclass(frozen=True, kw_only=True)
class Goal(TableKind, ABC):
    """Something to keep small in closed loop. Subclass it as a frozen dataclass and write `evaluate`.

    A goal's value is never negative, and is scaled so that 1 means just met. A design lowers the largest
    soft value while every hard value stays at or below 1. To be named in a table, as in a pipeline file, a
    subclass sets the class attribute `kind`, and its plugin lists it in the hook `tangentia_goals`.

    If all goals are hard, a design lowers the largest of them.

    Attributes:
        hard: Whether the goal is a limit to respect, not a value to lower.
        models: The positions of the models that it applies to. None is all of them.
        name: What the report calls it.
    """

    _noun, _default_kind = "goal", "gain"

    hard: Flag = False
    models: Sequence[int] | None = None
    name: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.models is not None:
            given: Any = self.models if isinstance(self.models, Iterable) else [self.models]
            models = tuple(check_integer(each, "A position in models") for each in given)
            if not models:
                raise InputError("models is empty. Give at least one position, or None for every model.")
            object.__setattr__(self, "models", models)

    @abstractmethod
    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        """The values (k,) of smooth pieces whose largest is the goal's value, and their gradients.

        The loop is stable. The gradients have shape (k, *loop.gradient_shape), and come from the loop's
        methods. One piece will do, but a descent is much quicker if it is given all those near the top,
        such as every high peak of a response. Their number and order may change from call to call.
        """

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        """The value for the report, and the frequency in rad/s at which it occurs, if it has one.

        Override it where a costlier computation is more exact than `evaluate`.
        """
        return float(self.pieces(loop)[0].max()), None

    def describe(self) -> str:
        """What the report calls the goal if it has no name."""
        return type(self).__name__

    def pieces(self, loop: Loop) -> tuple[Array, Array]:
        """What `evaluate` returns, checked. A lone value and gradient are taken as one piece.

        Raises:
            PluginError: The shapes are wrong, or the value is negative.
        """
        found, slopes = self.evaluate(loop)
        values, gradients = np.asarray(found, float), np.asarray(slopes, float)
        if not values.ndim:
            values, gradients = values[None], gradients.reshape(1, *gradients.shape[-2:])
        if values.ndim != 1 or not len(values) or gradients.shape != (len(values), *loop.gradient_shape):
            raise PluginError(
                f"The goal {self.name or self.describe()!r} gave values of shape {values.shape} and "
                f"gradients of shape {gradients.shape}. They must be (k,) and (k, *{loop.gradient_shape})."
            )
        if values.max() < 0:
            raise PluginError(
                f"The goal {self.name or self.describe()!r} has the value {values.max():g}. "
                "Scale it so that it is never negative, and 1 means just met."
            )
        return values, gradients

    def applies_to(self, model: int) -> bool:
        """Whether the goal holds for the model at this position."""
        return self.models is None or model in self.models
