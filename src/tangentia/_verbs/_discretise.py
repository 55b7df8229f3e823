"""From a continuous controller to a sampled one."""

import warnings
from typing import Any

from tangentia._base._checks import check_integer, check_positive
from tangentia._verbs._judgement import judged, plant_seen_by
from tangentia._verbs._running import run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import as_source
from tangentia.errors import InputError, StabilityWarning
from tangentia.interfaces import Discretiser
from tangentia.registry import find_method
from tangentia.systems._results import (
    DiscretisationReport,
    Result,
)


def discretise(
    system: Any,
    dt: float,
    method: str | Discretiser = "optimal",
    order: int | None = None,
    *,
    plant: Any = None,
    **options: Any,
) -> Result[DiscretisationReport]:
    """A discrete controller that, behind a zero-order hold, acts like the continuous one.

    Args:
        system: A continuous controller: anything that `as_source` takes.
        dt: The sampling period in seconds.
        method: "optimal", "loewner", "tustin", "zoh", "foh", "backward" or another plugin's.
        order: The order of the result. By default, that of the controller.
        plant: The continuous plant, closed as u = K y from its last outputs to its last inputs. The report
            then has the margins of the sampled loop, of Tustin's and of the continuous one, and "optimal"
            chooses its law in that loop.
        **options: The method's options.
    """
    source, discretiser = as_source(system), find_method(Discretiser, method, **options)
    if source.dt:
        raise InputError(
            f"The system is already discrete (dt = {source.dt}). Pass the continuous controller."
        )
    period = check_positive(dt, "dt")
    order = None if order is None else check_integer(order, "order")
    seen = None if plant is None else plant_seen_by(source, plant)

    def run() -> Result:
        if seen is None:
            return discretiser.discretise(source, period, order)
        return discretiser.discretise_in_loop(source, period, order, seen)

    result = run_method(discretiser, run, source, dt=period)
    if seen is not None:
        result, instability = judged(result, source, seen, getattr(discretiser, "delay", 0.0))
        if instability:
            warnings.warn(instability, StabilityWarning, stacklevel=2)
    warn_of_doubts(result)
    if not result.report.stable and not known_unstable(getattr(source, "core", source)):
        warn_unstable(
            result, "Unless the controller has an integrator or is unstable itself, try another method."
        )
    return result
