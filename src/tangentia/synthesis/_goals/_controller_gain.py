"""A goal on the gain of the controller itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from tangentia._base._checks import Band, check_band
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._goals._gains import Gain
from tangentia.synthesis._goals._goal import Goal
from tangentia.systems import System
from tangentia.systems._norms import _has_pole_on

T = TypeVar("T")

# One controller closes the loop round every plant of a family, and has the same gain in each.
_KNOWN: WeakKeyDictionary[System, dict[Any, Any]] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class ControllerGain(Goal):
    """The peak of the controller's largest singular value, fixed factors included, over `limit`.

    Attributes:
        limit: The gain at which the goal is just met.
        band: (low, high) in rad/s. None is every frequency, which a controller with an integrator cannot
            meet.

    Raises:
        InputError: An option is out of range. In a design, also if the controller is infinite in the band.
    """

    kind = "controller-gain"

    limit: float
    band: Band | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "band", self._gain.band)

    @cached_property
    def _gain(self) -> Gain:
        return Gain(limit=self.limit, band=self.band)

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        if self._is_infinite(loop):
            raise InputError(
                "The gain of the controller has no bound, as it has an integrator or an undamped pole. Give "
                "ControllerGain(limit=..., band=(low, high), hard=True) a band that leaves it out."
            )
        return _once(self._gain.evaluate, loop)

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        if self._is_infinite(loop):
            return math.inf, None
        value, frequency = _once(self._gain.measure, loop)
        return value, frequency if loop.controller.order else None

    def describe(self) -> str:
        within = f", {self.band[0]:g} to {self.band[1]:g} rad/s" if self.band else ""
        return f"controller gain {self.limit:g}{within}"

    def _is_infinite(self, loop: Loop) -> bool:
        return bool(loop.controller.order) and _has_pole_on(loop.controller, check_band(self.band, loop.dt))


def _once(method: Callable[[Loop], T], loop: Loop) -> T:
    known = _KNOWN.setdefault(loop.controller, {})
    if (key := (method, loop.dt)) not in known:
        known[key] = method(_law_alone(loop))
    found: T = known[key]
    return found


def _law_alone(loop: Loop) -> Loop:
    return Loop(_crossing(*loop.controller.shape, loop.dt), loop.controller)


@lru_cache(maxsize=16, typed=True)
def _crossing(controls: int, measurements: int, dt: float) -> System:
    """The plant z = u, y = w, round which a loop's one channel is the controller."""
    return System.static(np.roll(np.eye(controls + measurements), controls, axis=0), dt=dt)
