"""From a discrete system to a continuous one, or to one of another period."""

import math
import time
from dataclasses import replace

import numpy as np

from tangentia._analysis._resampling_error import resampling_error
from tangentia._base._checks import Band, check_band, check_choice, check_integer, check_positive
from tangentia._verbs._equivalents import Equivalent, bilinear_equivalent, fitted, held_equivalent
from tangentia._verbs._running import warn_of_doubts, warn_unstable
from tangentia.adapters import SourceLike, as_system
from tangentia.errors import InputError, NumericalError
from tangentia.numerics import limited_threads
from tangentia.systems import System
from tangentia.systems._results import DiscretisationReport, Result

# The options that each method takes.
_OPTIONS = {"zoh": (), "tustin": ("prewarp",), "fit": ("order",)}
# Periods within this share of each other are the same.
_SAME_PERIOD = 1e-12


def resample(
    system: SourceLike,
    dt: float,
    method: str = "zoh",
    *,
    order: int | None = None,
    band: Band | None = None,
    prewarp: float | None = None,
) -> Result[DiscretisationReport]:
    """A discrete system at another period, or in continuous time.

    Args:
        system: A discrete system that states its period: anything that `as_system` takes.
        dt: The new period in seconds, or 0 for continuous time.
        method: "zoh" keeps the step response at the samples, and suits a plant behind a hold. "tustin" undoes
            the bilinear rule and applies it anew, and suits a law. "fit" follows the frequency response.
        order: For "fit", the number of states. By default, that of the system.
        band: (low, high) in rad/s, where the error is measured and "fit" fits. By default, every frequency up
            to the lower of the two Nyquist frequencies.
        prewarp: For "tustin", a frequency in rad/s at which the two systems are to be equal.

    Returns:
        The new system as `.system`, and a `.report` whose `error` is the largest difference between the two
        frequency responses, over the peak gain. No hold is included in either.

    Raises:
        InputError: The system is continuous or states no period, an option cannot be used, or the method has
            no equivalent of a pole, as "zoh" has none of z = 0.
        NumericalError: The equivalent cannot be computed accurately.

    Warns:
        AccuracyWarning: A mode is aliased, or its course between the samples had to be guessed.
        ConvergenceWarning: The fit stopped short.
        StabilityWarning: The result is not stable, though the system is.

    Examples:
        >>> sampled = tg.discretise(tg.System(-2, 1, 1), 0.1, "zoh")
        >>> tg.resample(sampled, 0).system.poles().real.round(9)
        array([-2.])
    """
    started = time.perf_counter()
    source, period = _discrete(system), check_positive(dt, "dt", or_zero=True)
    check_choice(method, "method", _OPTIONS)
    for name, value in {"order": order, "prewarp": prewarp}.items():
        if value is not None and name not in _OPTIONS[method]:
            owner = next(each for each, options in _OPTIONS.items() if name in options)
            raise InputError(f'{name} is no option of "{method}". Leave it out, or use method="{owner}".')
    slower = max(source.dt, period)
    within = check_band(band, slower)
    if prewarp is not None and check_positive(prewarp, "prewarp", or_zero=True) * slower >= math.pi:
        raise InputError(f"prewarp is {prewarp:g}. Give a frequency below {math.pi / slower:g} rad/s.")
    try:
        with limited_threads(source.order):
            if order is None and math.isclose(period, source.dt, rel_tol=_SAME_PERIOD):
                found = Equivalent(System(source.A, source.B, source.C, source.D, source.E, dt=period))
            elif method == "zoh":
                found = held_equivalent(source, period)
            elif method == "tustin":
                found = bilinear_equivalent(source, period, prewarp)
            else:
                found = fitted(
                    source, period, None if order is None else check_integer(order, "order"), within
                )
            model = found.system.renamed(inputs=source.inputs, outputs=source.outputs)
            error, frequency = resampling_error(source, model, within)
    except np.linalg.LinAlgError as cause:
        raise NumericalError(f"{method} broke down ({cause}). Scale the model, or try another.") from cause
    report = DiscretisationReport(
        error=error,
        measure="largest change of the response, over the peak gain",
        frequency=frequency,
        band=within,
        method=method,
        notes=found.notes,
        cautions=found.cautions,
        converged=found.converged,
    )
    result = Result(model, replace(report, seconds=time.perf_counter() - started))
    warn_of_doubts(result)
    if not result.report.stable and source.is_stable():
        why = "has a pole too near the boundary for this period" if source.is_proper() else "is not causal"
        warn_unstable(result, f'The system {why}. Try method="fit".')
    return result


def _discrete(system: SourceLike) -> System:
    source = as_system(system)
    if not source.dt:
        raise InputError(f"{source!r} has no samples to start from. Sample it with tg.discretise.")
    if source.dt is True:
        raise InputError(f"{source!r} states no period. Set one with tg.as_system(model, dt=...).")
    return source
