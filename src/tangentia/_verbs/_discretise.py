"""From a continuous controller to a sampled one."""

from typing import Any

from tangentia._checks import check_integer, check_positive
from tangentia._results import (
    DiscretisationReport,
    Result,
)
from tangentia._verbs._running import known_unstable, run_method, warn_of_doubts, warn_unstable
from tangentia.adapters import as_source
from tangentia.errors import InputError
from tangentia.interfaces import Discretiser
from tangentia.registry import find_method


def discretise(
    system: Any,
    dt: float,
    method: str | Discretiser = "optimal",
    order: int | None = None,
    **options: Any,
) -> Result[DiscretisationReport]:
    """A discrete controller that, behind a zero-order hold, acts like the continuous one.

    Args:
        system: A continuous controller: anything that `as_source` takes.
        dt: The sampling period in seconds.
        method: "optimal", "loewner", "tustin", "zoh", "foh", "backward" or another plugin's.
        order: The order of the result. By default, that of the controller.
        **options: The method's options.
    """
    source, discretiser = as_source(system), find_method(Discretiser, method, **options)
    if source.dt:
        raise InputError(
            f"The system is already discrete (dt = {source.dt}). Pass the continuous controller."
        )
    period = check_positive(dt, "dt")
    order = None if order is None else check_integer(order, "order")
    result = run_method(discretiser, lambda: discretiser.discretise(source, period, order), source, dt=period)
    warn_of_doubts(result)
    if not result.report.stable and not known_unstable(getattr(source, "core", source)):
        warn_unstable(
            result, "Unless the controller has an integrator or is unstable itself, try another method."
        )
    return result
