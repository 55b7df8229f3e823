"""From a model to a smaller one."""

from typing import Any

from tangentia._base._checks import check_integer
from tangentia._verbs._running import held_to, run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import as_source, as_system
from tangentia.errors import InputError
from tangentia.interfaces import Reducer
from tangentia.registry import find_method
from tangentia.systems import System
from tangentia.systems._results import (
    ReductionReport,
    Result,
)


def reduce(
    system: Any,
    order: int | None = None,
    method: str | Reducer = "irka",
    *,
    tolerance: float | None = None,
    **options: Any,
) -> Result[ReductionReport]:
    """A model of lower order.

    Args:
        system: Anything that `as_system` takes; for "irka" and "tf-irka", also delayed models and functions.
        order: The number of poles to keep, unstable ones included.
        method: "irka", "darpo", "fl-istia", "balanced", "tf-irka" or another plugin's.
        tolerance: In place of an order, the largest relative error to accept.
        **options: The method's options, such as `band=(low, high)` in rad/s.
    """
    reducer = find_method(Reducer, method, **options)
    source = as_system(system) if reducer.needs_matrices else as_source(system)
    if (order is None) == (tolerance is None):
        raise InputError("Give either an order or a tolerance, as in reduce(system, 10) or tolerance=1e-3.")
    if order is None:
        result = run_method(reducer, lambda: reducer.reduce_to_tolerance(source, tolerance), source)
        result = held_to(tolerance, result, "Ask for a smaller one, or give an order.")
    else:
        wanted = check_integer(order, "order")
        if isinstance(source, System) and wanted > source.order:
            raise InputError(f"The order {wanted} is above the model's {source.order}. Ask for at most that.")
        result = run_method(reducer, lambda: reducer.reduce(source, wanted), source)
    warn_of_doubts(result)
    if not result.report.stable and not known_unstable(source):
        warn_unstable(
            result, "Unstable poles of the full model are kept; if it has none, try another method."
        )
    return result
