"""From a model to a smaller one."""

from typing import Any

from tangentia._base._checks import check_integer
from tangentia._verbs._running import held_to, run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import SourceLike, as_source, as_system
from tangentia.errors import InputError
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
    **options: Any,
) -> Result[ReductionReport]:
    """A model of lower order. Unstable and marginal poles, D and a polynomial part are kept as they are.

    Options of "irka", "tf-irka", "fl-istia", "darpo" and "balanced":

    - `scale_channels=False`: Bring every input and output to the same peak gain first, so that units do not
      decide what is kept.
    - `input_weights`: A factor on each input's error, as a list or a dict by name.
    - `output_weights`: A factor on each output's error, likewise.
    - `static_gain=False`: Keep the static gain exactly.
    - `realiser`: For a source without matrices, the method that builds a high-order model of it first.
    - `table_realiser="stable-fit"`: The realiser of a table, where `realiser` is not given.
    - `function_realiser="loewner"`: The same for a function or a delayed model.
    - `stabiliser="kohler"`: The method that removes that model's spurious unstable poles.

    Options of "fl-istia", "darpo" and "balanced":

    - `band`: (low, high) in rad/s, where the error counts. By default, the whole axis.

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
            is a little quicker. "balanced" bounds the peak error. "tf-irka" interpolates a delayed model or
            a function itself. "pymor-irka" and "pymor-balanced" are references. Or another plugin's name, or
            a `Reducer`.
        tolerance: In place of an order, the largest relative error to accept.
        **options: The method's options, as above. `tangentia plugins NAME` explains those of any method.

    Returns:
        The small model as `.system`, and a `.report` with its relative H2 error and any weak spots.

    Raises:
        InputError: Both or neither of `order` and `tolerance` are given, the order is above the model's or
            below its number of unstable poles, no order reaches the tolerance, or an option is bad.
        UnknownMethodError: No installed plugin has this method.
        UnknownOptionError: The method has no such option.
        NumericalError: The method broke down.

    Warns:
        ConvergenceWarning: The method stopped short, or the tolerance is missed.
        AccuracyWarning: The result is worse in some respect than its error suggests.
        StabilityWarning: The result is not stable, and the source is not known to be unstable.

    Examples:
        >>> rates = np.geomspace(1, 1000, 30)
        >>> rod = tg.System(np.diag(-rates), np.ones(30), np.ones(30))
        >>> small = tg.reduce(rod, 3, "darpo", band=(0, 10))
        >>> small.system.order, small.report.error < 0.01
        (3, True)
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
    # A sparse system is too large to ask, but poles exactly on the boundary can only be its own.
    is_kept = isinstance(source, System) and source.is_sparse and result.report.stability == "marginal"
    if not result.report.stable and not is_kept and not known_unstable(source):
        warn_unstable(
            result, "Unstable poles of the full model are kept; if it has none, try another method."
        )
    return result
