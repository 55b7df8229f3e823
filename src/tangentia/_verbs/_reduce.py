"""From a model to a smaller one."""

import math
import warnings
from typing import Any

from tangentia._base._checks import check_flag, check_integer
from tangentia._verbs._reduced_loop import LoopReducer
from tangentia._verbs._running import held_to, method_for, run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import SourceLike, as_system
from tangentia.errors import InputError, StabilityWarning
from tangentia.families._family import ModelFamily, as_source_or_family
from tangentia.interfaces import Reducer
from tangentia.systems import System
from tangentia.systems._results import (
    ReductionReport,
    Result,
)


def reduce(
    system: SourceLike | ModelFamily,
    order: int | None = None,
    method: str | Reducer = "irka",
    *,
    tolerance: float | None = None,
    plant: SourceLike | None = None,
    passive: bool | None = None,
    **options: Any,
) -> Result[ReductionReport]:
    """A model of lower order. Unstable and marginal poles and a polynomial part are kept as they are.

    So is D, except by "peak" and with `residualise`.

    Args:
        system: Anything that `as_source` takes. A method that `needs_matrices` takes only rational models.
            A `ModelFamily` gets one projection for all its parameters, from the method "family-projection".
        order: The number of poles to keep, unstable ones included.
        method: "irka" has the least H2 error over all frequencies, and "darpo" in a band, where "fl-istia"
            is a little quicker. "peak" has the least peak error, and "balanced" bounds it without iterating.
            "modal" keeps modes exactly. "tf-irka" interpolates a delayed model or a function itself.
            "pymor-irka" and "pymor-balanced" are references. Or another plugin's name, or a `Reducer`.
        tolerance: In place of an order, the largest relative error to accept.
        plant: Makes `system` a controller, closed as u = K y from the plant's last outputs to its last
            inputs. It is then reduced for that loop. The error is the peak change of T = G K (I − G K)⁻¹
            over the peak of T, and the report has the margins of both loops. It may be measured data, or a
            list of plants, of which the worst counts.
        passive: Keep a passive network passive. Its `ports` must be known, as those of a fit of a Touchstone
            file or of a pyMOR `PHLTIModel` are; otherwise call `with_ports`.
        **options: The method's options. `tangentia plugins NAME` explains those of any method.

    Returns:
        The small model as `.system`, and a `.report` with its relative error and any weak spots.

    Raises:
        InputError: Both or neither of `order` and `tolerance` are given, the order is above the model's or
            below its number of unstable poles, no order reaches the tolerance, an option is bad, or the
            plant does not make a stable loop with the controller.
        UnknownMethodError: No installed plugin has this method.
        UnknownOptionError: The method has no such option.
        NumericalError: The method broke down.

    Warns:
        ConvergenceWarning: The method stopped short, or the tolerance is missed.
        AccuracyWarning: The result is worse in some respect than its error suggests.
        StabilityWarning: The result is not stable, and the source is not known to be unstable; or no
            controller of this order was found that keeps the loop stable.

    Examples:
        >>> rates = np.geomspace(1, 1000, 30)
        >>> rod = tg.System(np.diag(-rates), np.ones(30), np.ones(30))
        >>> small = tg.reduce(rod, 3, "darpo", band=(0, 10))
        >>> small.system.order, small.report.error < 0.01
        (3, True)
    """
    source = as_source_or_family(system)
    reducer = method_for(source, Reducer, method, options)
    if passive is not None and hasattr(reducer, "passive"):  # a plugin's own option of that name
        reducer = method_for(source, Reducer, reducer, {"passive": passive})
    elif check_flag(passive or False, "passive"):
        reducer = method_for(source, Reducer, "passive", {"reducer": reducer})
    if plant is not None or (reducer.needs_matrices and not isinstance(source, ModelFamily)):
        source = as_system(source)
    if (order is None) == (tolerance is None):
        raise InputError("Give either an order or a tolerance, as in reduce(system, 10) or tolerance=1e-3.")
    in_loop = None if plant is None else LoopReducer(reducer, as_system(source), plant)
    if tolerance is not None:
        result = (
            in_loop.reduce_to_tolerance(source, tolerance)
            if in_loop
            else run_method(
                reducer, lambda: reducer.reduce_to_tolerance(source, tolerance), source, dt=source.dt
            )
        )
        result = held_to(tolerance, result, "Ask for a smaller one, or give an order.")
    else:
        wanted = check_integer(order, "order")
        if isinstance(source, System) and wanted > source.order:
            raise InputError(f"The order {wanted} is above the model's {source.order}. Ask for at most that.")
        result = (
            in_loop.reduce(source, wanted)
            if in_loop
            else run_method(
                reducer, lambda: reducer.reduce(source, wanted), source, dt=source.dt, order=wanted
            )
        )
    if in_loop and result.report.error == math.inf:
        warnings.warn(in_loop.lost_stability, StabilityWarning, stacklevel=2)
    warn_of_doubts(result)
    # A sparse system is too large to ask, but poles exactly on the boundary can only be its own.
    is_kept = isinstance(source, System) and source.is_sparse and result.report.stability == "marginal"
    if not result.report.stable and not is_kept and not known_unstable(source):
        warn_unstable(result, reducer.remedies["unstable"])
    return result
