"""From a frequency response to a rational model."""

from typing import Any

from numpy.typing import ArrayLike

from tangentia._base._checks import check_integer
from tangentia._verbs._running import held_to, method_for, run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import SourceLike
from tangentia.families._family import ModelFamily, as_source_or_family
from tangentia.interfaces import Realiser
from tangentia.systems._results import (
    RealisationReport,
    Result,
)
from tangentia.systems._sampling import check_frequencies


def realise(
    source: SourceLike | ModelFamily,
    method: str | Realiser = "loewner",
    frequencies: ArrayLike | None = None,
    order: int | None = None,
    **options: Any,
) -> Result[RealisationReport]:
    """A rational model of frequency data, a delayed model or a function of s.

    Args:
        source: Anything that `as_source` takes. A `ModelFamily` gets one model for all its parameters, from
            the method "family-fit".
        method: "loewner" interpolates exact data; "stable-fit" fits measured data with a stable model;
            "pymor-aaa" is a reference. Or another plugin's name, or a `Realiser`.
        frequencies: Where to sample, in rad/s. By default, all of a table, or an adaptive choice.
        order: The number of poles. By default the method finds it.
        **options: The method's options. `tangentia plugins NAME` explains those of any method.

    Returns:
        The model as `.system`, and a `.report` with its error, the band in which that holds, and the samples
        that were left out as faulty.

    Raises:
        InputError: The source, the frequencies, the order or an option cannot be used.
        UnknownMethodError: No installed plugin has this method.
        UnknownOptionError: The method has no such option.
        NumericalError: The method broke down.

    Warns:
        ConvergenceWarning: The method stopped short, or the tolerance is missed.
        AccuracyWarning: The result is worse in some respect than its error suggests.
        StabilityWarning: The result is not stable, and the source is not known to be unstable.

    Examples:
        >>> omega = np.geomspace(0.1, 100, 50)
        >>> data = tg.FrequencyData(omega, 1 / (1j * omega + 2))
        >>> tg.realise(data, "stable-fit").system.poles().real.round(6)
        array([-2.])
    """
    source = as_source_or_family(source)
    realiser = method_for(source, Realiser, method, options)
    omega = check_frequencies(frequencies, source)
    order = None if order is None else check_integer(order, "order")
    result = run_method(
        realiser, lambda: realiser.realise(source, omega, order), source, dt=source.dt, order=order
    )
    # A method's default tolerance only steers it: noisy data or a low order are not expected to meet it.
    tolerance = getattr(realiser, "tolerance", None)
    if "tolerance" in options or tolerance != getattr(type(realiser), "tolerance", None):
        result = held_to(tolerance, result, "Give more or cleaner samples, a higher order or a looser one.")
    warn_of_doubts(result)
    is_meant = result.report.stability == "marginal" and getattr(realiser, "integrators", None)
    if not result.report.stable and not is_meant and not known_unstable(source):
        fault = "marginal" if result.report.stability == "marginal" else "unstable"
        warn_unstable(result, realiser.remedies[fault])
    return result
