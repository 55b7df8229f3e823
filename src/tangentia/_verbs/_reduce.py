"""From a model to a smaller one."""

import math
import warnings
from typing import Any

from tangentia._base._checks import check_integer
from tangentia._verbs._reduced_loop import LOST_STABILITY, LoopReducer
from tangentia._verbs._running import held_to, run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import SourceLike, as_source, as_system
from tangentia.errors import InputError, StabilityWarning
from tangentia.interfaces import Reducer
from tangentia.registry import find_method
from tangentia.systems import System
from tangentia.systems._results import (
    ReductionReport,
    Result,
)


def reduce(
    system: SourceLike,
    order: int | None = None,
    method: str | Reducer = "irka",
    *,
    tolerance: float | None = None,
    plant: SourceLike | None = None,
    **options: Any,
) -> Result[ReductionReport]:
    """A model of lower order. Unstable and marginal poles and a polynomial part are kept as they are.

    So is D, except by "peak" and with `residualise`.

    Options of "irka", "tf-irka", "fl-istia", "darpo", "balanced", "peak" and "modal":

    - `scale_channels=False`: Bring every input and output to the same peak gain first, so that units do not
      decide what is kept.
    - `input_weights`: A stable system W that makes the error (G − Ĝ) W; a SISO one serves every input. Or a
      factor or a SISO system for each input, as a list or a dict by name.
    - `output_weights`: The same for V in the error V (G − Ĝ).

    Options of "irka", "tf-irka", "fl-istia", "darpo", "balanced" and "peak":

    - `static_gain=False`: Keep the static gain exactly.
    - `realiser`: For a source without matrices, the method that builds a high-order model of it first.
    - `table_realiser="stable-fit"`: The realiser of a table, where `realiser` is not given.
    - `function_realiser="loewner"`: The same for a function or a delayed model.
    - `stabiliser="kohler"`: The method that removes that model's spurious unstable poles.

    Options of "fl-istia", "darpo", "balanced", "peak" and "modal":

    - `band`: (low, high) in rad/s, where the error counts. By default, the whole axis.

    Options of "balanced" and "modal":

    - `residualise=False`: Let the dropped states settle at once. That keeps the static gain and changes D,
      so the report gives the peak error.

    Options of "peak":

    - `feedthrough=True`: False keeps D as it is, and so the roll-off.

    Options of "modal":

    - `keep`: Points near the poles to keep, such as `[-0.1 + 12j]`. The dominant modes fill the order.

    Options of "irka", "tf-irka", "fl-istia" and "darpo":

    - `start`: Your own shifts or starting model. The method is then the textbook iteration, in place of
      the best of several starts, and `report.history` has each iterate (not for "darpo").
    - `max_iterations=300`: The most iterations of each stage from each start.
    - `convergence=1e-8`: The relative change of the poles, or of the error in a descent, at which to stop.

    Options of "pymor-irka":

    - `max_iterations=100`: The most iterations, pyMOR's `maxit`.
    - `convergence=1e-4`: The relative change of the shifts at which to stop, pyMOR's `tol`.

    Args:
        system: Anything that `as_source` takes. A method that `needs_matrices` takes only rational models.
        order: The number of poles to keep, unstable ones included.
        method: "irka" has the least H2 error over all frequencies, and "darpo" in a band, where "fl-istia"
            is a little quicker. "peak" has the least peak error, and "balanced" bounds it without iterating.
            "modal" keeps modes exactly. "tf-irka" interpolates a delayed model or a function itself.
            "pymor-irka" and "pymor-balanced" are references. Or another plugin's name, or a `Reducer`.
        tolerance: In place of an order, the largest relative error to accept.
        plant: Makes `system` a controller, closed as u = K y from the plant's last outputs to its last
            inputs. It is then reduced for that loop. The error is the peak change of T = G K (I − G K)⁻¹
            over the peak of T, and the report has the margins of both loops.
        **options: The method's options, as above. `tangentia plugins NAME` explains those of any method.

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
    reducer = find_method(Reducer, method, **options)
    source = as_system(system) if reducer.needs_matrices or plant is not None else as_source(system)
    if (order is None) == (tolerance is None):
        raise InputError("Give either an order or a tolerance, as in reduce(system, 10) or tolerance=1e-3.")
    in_loop = None if plant is None else LoopReducer(reducer, as_system(source), plant)
    if tolerance is not None:
        result = (
            in_loop.reduce_to_tolerance(source, tolerance)
            if in_loop
            else run_method(reducer, lambda: reducer.reduce_to_tolerance(source, tolerance), source)
        )
        result = held_to(tolerance, result, "Ask for a smaller one, or give an order.")
    else:
        wanted = check_integer(order, "order")
        if isinstance(source, System) and wanted > source.order:
            raise InputError(f"The order {wanted} is above the model's {source.order}. Ask for at most that.")
        result = (
            in_loop.reduce(source, wanted)
            if in_loop
            else run_method(reducer, lambda: reducer.reduce(source, wanted), source)
        )
    if in_loop and result.report.error == math.inf:
        warnings.warn(LOST_STABILITY, StabilityWarning, stacklevel=2)
    warn_of_doubts(result)
    # A sparse system is too large to ask, but poles exactly on the boundary can only be its own.
    is_kept = isinstance(source, System) and source.is_sparse and result.report.stability == "marginal"
    if not result.report.stable and not is_kept and not known_unstable(source):
        warn_unstable(
            result, "Unstable poles of the full model are kept; if it has none, try another method."
        )
    return result
