"""Running one method: timing it, holding it to its contract, and warning of a doubtful result."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tangentia._results import Result
from tangentia.errors import (
    AccuracyWarning,
    ConvergenceWarning,
    NumericalError,
    PluginError,
    StabilityWarning,
)
from tangentia.interfaces import Method
from tangentia.numerics import limited_threads
from tangentia.registry import name_of
from tangentia.systems import FrequencyDataSource, System


def run_method(
    method: Method, call: Callable[[], Result], like: FrequencyDataSource, *, dt: float | None = None
) -> Result[Any]:
    """The result of `call`, with the signal names of `like`, and its period unless `dt` is given."""
    label = f"The {method.kind} {name_of(method)!r}"
    started = time.perf_counter()
    try:
        with limited_threads(like.order if isinstance(like, System) and not like.is_sparse else 0):
            result = call()
    except np.linalg.LinAlgError as error:
        raise NumericalError(
            f"{label} broke down ({error}). Scale the model, or try another method."
        ) from error
    seconds = time.perf_counter() - started
    if not isinstance(result, Result):
        raise PluginError(
            f"{label} returned a {type(result).__name__}. It must return Result(system, report)."
        )
    period = like.dt if dt is None else dt
    if result.system.shape != like.shape or result.system.dt != period:
        raise PluginError(
            f"{label} returned {result.system!r}. It must have shape {like.shape} and dt={period}."
        )
    if math.isnan(result.report.error):
        raise NumericalError(f"{label} measured an error of NaN. Scale the model, or try another method.")
    system = result.system.renamed(inputs=like.inputs, outputs=like.outputs)
    return Result(system, replace(result.report, method=name_of(method), seconds=seconds))


def warn_of_doubts(result: Result) -> None:
    report = result.report
    if not report.converged:
        message = f"{report.method} did not converge; its best result has an error of {report.error:.3g}."
        warnings.warn(" ".join([message, *report.notes]), ConvergenceWarning, stacklevel=3)
    elif report.cautions:
        warnings.warn(" ".join([f"{report.method}:", *report.cautions]), AccuracyWarning, stacklevel=3)


def warn_unstable(result: Result, remedy: str) -> None:
    warnings.warn(
        f"The result of {result.report.method} is not stable. {remedy}", StabilityWarning, stacklevel=3
    )


def known_unstable(source: FrequencyDataSource) -> bool:
    """Whether the user's own system is unstable, so that an unstable result needs no warning."""
    return (
        isinstance(source, System)
        and not (source.is_sparse and source.order > 1000)
        and not source.is_stable()
    )
