"""An uncertain plant as a design sees it: a family over its parameters, with its dynamic blocks left open."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tangentia.errors import InputError
from tangentia.families import ModelFamily
from tangentia.synthesis._goals._robustness import RobustPerformance
from tangentia.synthesis._verification import as_goals
from tangentia.systems import FrequencyDataSource
from tangentia.systems._blocks import Dynamic
from tangentia.systems._uncertain import UncertainSystem


def opened(plant: UncertainSystem, goals: Any) -> tuple[Any, Any]:
    """The plants, whose first signals are those of the dynamic blocks, and goals that know those blocks."""
    ranges = {block.name: block.between for block in plant.blocks if not isinstance(block, Dynamic)}
    plants = ModelFamily(partial(_member, plant), ranges) if ranges else _member(plant)
    if not (dynamic := [block for block in plant.blocks if isinstance(block, Dynamic)]):
        return plants, goals
    listed = as_goals(RobustPerformance() if goals is None else goals, 1)
    if not any(isinstance(goal, RobustPerformance) for goal in listed):
        raise InputError(
            f"No goal covers the dynamic block {dynamic[0].name!r}. Add RobustPerformance(), or design on "
            "the plant's `nominal`."
        )
    return plants, [
        replace(goal, blocks=dynamic) if isinstance(goal, RobustPerformance) else goal for goal in listed
    ]


def _member(plant: UncertainSystem, /, **values: float) -> FrequencyDataSource:
    closed, is_open = plant._closed(values), [isinstance(block, Dynamic) for block in plant.blocks]

    def kept(side: int, own: tuple[str, ...], names: tuple[str, ...]) -> tuple[list[int], list[str]]:
        mask = np.append(np.repeat(is_open, [block.shape[side] for block in plant.blocks]), [True] * len(own))
        chosen = np.flatnonzero(mask).tolist()
        return chosen, [*(f"Δ: {names[each]}" for each in chosen[: len(chosen) - len(own)]), *own]

    (columns, inputs), (rows, outputs) = (
        kept(0, plant.inputs, closed.inputs),
        kept(1, plant.outputs, closed.outputs),
    )
    return closed[rows, columns].renamed(inputs=inputs, outputs=outputs)
