"""The verbs: each converts its input, finds the method, runs it and checks what comes back."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tangentia._checks import check_band, check_integer, check_positive
from tangentia._results import (
    DiscretisationReport,
    ProjectionReport,
    RealisationReport,
    ReductionReport,
    Result,
)
from tangentia._running import run_method, warn_if_unconverged, warn_unstable
from tangentia.adapters import as_source, as_system
from tangentia.errors import InputError, PluginError
from tangentia.interfaces import Discretiser, Realiser, Reducer, Stabiliser
from tangentia.registry import find_method
from tangentia.systems import FrequencyDataSource, System
from tangentia.systems._arrays import numbers


def realise(
    source: Any,
    method: str | Realiser = "loewner",
    frequencies: ArrayLike | None = None,
    order: int | None = None,
    **options: Any,
) -> Result[RealisationReport]:
    """A rational model of frequency data, a delayed model or a function of s.

    Args:
        source: Anything that `as_source` takes.
        method: "loewner" interpolates exact data; "stable-fit" fits measured data with a stable model.
        frequencies: Where to sample, in rad/s. By default, all of a table, or an adaptive choice.
        order: The number of poles. By default the method finds it.
        **options: The method's options.
    """
    source, realiser = as_source(source), find_method(Realiser, method, **options)
    omega = None if frequencies is None else np.unique(np.abs(numbers(frequencies, "frequencies")))
    if omega is not None and not omega.size:
        raise InputError("frequencies is empty, which is too few points. Give some, or leave it out.")
    if omega is not None and omega[-1] > 0 and source.dt is not True:
        check_band((0, omega[-1]), source.dt)
    order = None if order is None else check_integer(order, "order")
    result = run_method(realiser, lambda: realiser.realise(source, omega, order), source)
    warn_if_unconverged(result)
    if not result.report.stable and not _known_unstable(source):
        warn_unstable(
            result, 'If the true system is stable, pass it to tg.stabilise, or use method="stable-fit".'
        )
    return result


def stabilise(system: Any, method: str | Stabiliser = "kohler", **options: Any) -> Result[ProjectionReport]:
    """The stable system nearest in frequency response, for a model that is unstable only by artefact.

    Args:
        system: Anything that `as_system` takes.
        method: "kohler" keeps the order; "nehari" has the least possible error.
        **options: The method's options.
    """
    system, stabiliser = as_system(system), find_method(Stabiliser, method, **options)
    result = run_method(stabiliser, lambda: stabiliser.stabilise(system), system)
    if not result.report.stable:
        raise PluginError(
            f"The stabiliser {result.report.method!r} returned an unstable system. Try another."
        )
    warn_if_unconverged(result)
    return result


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
    else:
        wanted = check_integer(order, "order")
        if isinstance(source, System) and wanted > source.order:
            raise InputError(f"The order {wanted} is above the model's {source.order}. Ask for at most that.")
        result = run_method(reducer, lambda: reducer.reduce(source, wanted), source)
    warn_if_unconverged(result)
    if not result.report.stable and not _known_unstable(source):
        warn_unstable(
            result, "Unstable poles of the full model are kept; if it has none, try another method."
        )
    return result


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
    warn_if_unconverged(result)
    if not result.report.stable and not _known_unstable(getattr(source, "core", source)):
        warn_unstable(
            result, "Unless the controller has an integrator or is unstable itself, try another method."
        )
    return result


def _known_unstable(source: FrequencyDataSource) -> bool:
    """Whether the user's own system is unstable, so that an unstable result is no news."""
    return (
        isinstance(source, System)
        and not (source.is_sparse and source.order > 1000)
        and not source.is_stable()
    )
