"""One gust input in place of several delayed ones and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import check_positive


@dataclass(frozen=True, kw_only=True)
class Patch:
    """A part of the aircraft that meets the gust at one time.

    Attributes:
        inputs: The plant's inputs for the gust's velocity there and, if it has them, its first and second
            derivatives.
        delay: The time that the gust takes to get there, in seconds.
    """

    inputs: Sequence[str | int]
    delay: float = 0.0

    def __post_init__(self) -> None:
        check_positive(self.delay, "delay", or_zero=True)
        if (
            isinstance(self.inputs, str)
            or not isinstance(self.inputs, Sequence)
            or not 1 <= len(self.inputs) <= 3
        ):
            raise InputError(f"inputs is {self.inputs!r}. List one to three: the gust, then its derivatives.")


def with_single_gust(plant: Any, patches: Sequence[Patch], name: str = "gust") -> Any:
    """The delayed descriptor model in which one input, the first, drives every patch.

    Args:
        plant: Anything that `tg.as_source` takes.
        patches: Where and when the gust enters.
        name: The name of the new input. The plant's other inputs follow it.
    """
    plant = tg.as_source(plant)
    driven = [index for patch in patches for index in plant.input_positions(patch.inputs)]
    if not driven or len(set(driven)) < len(driven):
        raise InputError(f"The patches are {patches!r}. Give at least one, and each its own inputs.")
    others = [index for index in range(plant.shape[1]) if index not in driven]
    # Each patch is e^(−τs) times the column (1, s, s²).
    columns = [
        tg.System.polynomial(list(np.eye(len(patch.inputs))[:, :, None])).delayed(inputs=patch.delay)
        for patch in patches
    ]
    spread = tg.append(*columns) * np.ones((len(patches), 1))
    joined = plant[:, driven + others] * (tg.append(spread, np.eye(len(others))) if others else spread)
    return joined.renamed(inputs=[name, *(plant.inputs[index] for index in others)], outputs=plant.outputs)
