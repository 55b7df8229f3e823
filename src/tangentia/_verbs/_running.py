"""Running one method: timing it, holding it to its contract, checking its result, and warning of doubts."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tangentia._analysis._check import checked, with_cautions
from tangentia._analysis._measures import Measure
from tangentia._base._checks import nyquist
from tangentia._verbs._stability import doubts_on_stability
from tangentia.adapters import SourceLike
from tangentia.errors import (
    AccuracyWarning,
    ConvergenceWarning,
    NumericalError,
    PluginError,
    StabilityWarning,
    UnsupportedError,
)
from tangentia.families import ModelFamily, PolynomialFamily
from tangentia.families._family import as_source_or_family
from tangentia.interfaces import Method, Stabiliser
from tangentia.numerics import limited_threads
from tangentia.registry import find_method, installed, method_classes, name_of
from tangentia.systems import FrequencyDataSource, System
from tangentia.systems._delay import rational_part
from tangentia.systems._ports import ports_in
from tangentia.systems._results import Report, Result, in_unit_of
from tangentia.systems._source import on_ports


def apply(source: SourceLike | ModelFamily, method: Any, **arguments: Any) -> Result[Report]:
    """Run the verb of a plugin's own interface on a source, with the check and the warnings of any other.

    Args:
        source: Anything that `as_source` takes.
        method: An instance of the interface, or the name of a registered one.
        **arguments: What its verb takes after the source.

    Returns:
        The method's result.

    Raises:
        TangentiaError: Whatever the method raises, or a `PluginError` if it breaks its contract.
    """
    given = as_source_or_family(source)
    method = method_for(given, Method, method, {})
    result = run_method(method, lambda: getattr(method, method.verb)(given, **arguments), given, dt=None)
    warn_of_doubts(result)
    return result


def method_for(source: Any, interface: Any, method: Any, options: Mapping[str, Any]) -> Any:
    """The method as `find_method` gives it or, for a family, the one that takes its place."""
    cls = method_classes(interface).get(method) if isinstance(method, str) else type(method)
    if isinstance(source, ModelFamily) and (substitute := vars(cls or object).get("family_method")):
        given, default = vars(find_method(interface, method)), vars(find_method(interface, cls))
        changed = {name: value for name, value in given.items() if not np.array_equal(value, default[name])}
        return find_method(interface, substitute, **changed | dict(options))
    found = find_method(interface, method, **options)
    if isinstance(source, ModelFamily) and not found.takes_families:
        raise UnsupportedError(
            f"The {found.kind} {name_of(found)!r} takes one model, not a family. Leave the method out, or "
            "run it on each member with Pipeline.run_family."
        )
    if found.needs_family and not isinstance(source, ModelFamily):
        raise UnsupportedError(
            f"The {found.kind} {name_of(found)!r} takes a ModelFamily. For one model, leave the method out."
        )
    return found


def run_method(
    method: Method,
    call: Callable[[], Result],
    source: Any,
    *,
    dt: float | None,
    order: int | None = None,
) -> Result[Any]:
    """The checked result of `call`, with the signal names and the ports of `source`.

    It is held to the period `dt` and to at most `order` poles, where those are not None.
    """
    label = f"The {method.kind} {name_of(method)!r}"
    started = time.perf_counter()
    try:
        with limited_threads(source.order if isinstance(source, System) and not source.is_sparse else 0):
            result = call()
            _require_contract(result, label, source.shape, dt)
            result = Result(
                result.system.renamed(inputs=source.inputs, outputs=source.outputs), result.report
            )
            is_measured = method.measure or isinstance(result.report.measure, Measure)
            if is_measured and not isinstance(source, ModelFamily):
                doubts = doubts_on_stability(source, result.system, stabilised=isinstance(method, Stabiliser))
                result = with_cautions(checked(result, source, method), *doubts)
                result = _on_ports_of(source, result)
                result = Result(result.system, replace(result.report, findings=findings_on(result)))
    except np.linalg.LinAlgError as error:
        raise NumericalError(
            f"{label} broke down ({error}). Scale the model, or try another method."
        ) from error
    except SystemExit as error:
        raise PluginError(
            f"{label} called sys.exit({error.code!r}). It must raise an error instead."
        ) from error
    if order is not None and (poles := _poles_of(result.system)) > order:
        result = with_cautions(result, f"It has {poles} states, though at most {order} were asked for.")
    report = replace(result.report, method=name_of(method), seconds=time.perf_counter() - started)
    return Result(result.system, in_unit_of(report, source))


def _on_ports_of(source: FrequencyDataSource, result: Result) -> Result[Any]:
    """A model stands for the network that its source is, in the band where its error was measured."""
    if not (ports := ports_in(source)) or result.system.ports:
        return result
    band, dt = getattr(result.report, "band", None) or ports.band, result.system.dt
    low, high = (band[0], min(band[1], nyquist(dt))) if band and dt is not True else (0.0, 0.0)
    ports = replace(ports, band=(low, high) if low < high else None)
    return Result(on_ports(result.system, ports), result.report)


def findings_on(result: Result) -> tuple[tuple[str, str], ...]:
    return tuple(row for plugin in installed() for find in plugin.findings for row in find(result))


def _poles_of(system: Any) -> int:
    return system.order if isinstance(system, PolynomialFamily) else len(rational_part(system).poles())


def _require_contract(result: Any, label: str, shape: tuple[int, int], period: float | None) -> None:
    if not isinstance(result, Result):
        raise PluginError(
            f"{label} returned a {type(result).__name__}. It must return Result(system, report)."
        )
    if result.system.shape != shape or period not in (None, result.system.dt):
        clock = "" if period is None else f" and dt={period}"
        raise PluginError(f"{label} returned {result.system!r}. It must have shape {shape}{clock}.")
    if math.isnan(result.report.error):
        raise NumericalError(f"{label} measured an error of NaN. Scale the model, or try another method.")


def held_to(tolerance: float | None, result: Result, remedy: str) -> Result[Any]:
    """`result`, marked as not converged if its checked error is above the tolerance that the user set."""
    report = result.report
    if tolerance is None or report.error <= tolerance or not report.converged:
        return result
    missed = f"The tolerance {tolerance:g} is missed. {remedy}"
    return Result(result.system, replace(report, converged=False, cautions=(*report.cautions, missed)))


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


def system_alone(result: Result) -> System:
    """The system, for a facade that drops the report: the weak spots that it named become a warning."""
    report = result.report
    if report.weak_spots and report.converged:
        warnings.warn(" ".join([f"{report.method}:", *report.weak_spots]), AccuracyWarning, stacklevel=3)
    return result.system
