"""One plant or many, as named models that one controller can serve."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from tangentia.errors import InputError
from tangentia.synthesis._weights import same_time_base
from tangentia.systems import FrequencyDataSource

S = TypeVar("S", bound=FrequencyDataSource)


def named_family(plants: Any, convert: Callable[[Any], S]) -> dict[str, S]:
    """The plants by name. Those of a list are named by their positions."""
    if isinstance(plants, Mapping):
        family = {str(name): convert(plant) for name, plant in plants.items()}
    else:
        listed = plants if is_many(plants) else [plants]
        family = {str(position): convert(plant) for position, plant in enumerate(listed)}
    if not family:
        raise InputError("There are no plants. Give one, a list of them, or a dict of them by name.")
    periods = [plant.dt for plant in family.values()]
    if not all(same_time_base(first, second) for first in periods for second in periods):
        raise InputError(
            f"The plants have different time bases (dt = {', '.join(map(str, periods))}). "
            "One controller needs one: sample them all at the same period."
        )
    return family


def is_many(plants: Any) -> bool:
    if isinstance(plants, tuple):
        # A tuple of matrices is one plant.
        return all(isinstance(each, tuple) or hasattr(each, "dt") or hasattr(each, "E") for each in plants)
    return isinstance(plants, list)
