"""From an unstable model to a stable one."""

from typing import Any

from tangentia._verbs._running import run_method, warn_of_doubts
from tangentia.adapters import SourceLike, as_system
from tangentia.errors import PluginError
from tangentia.interfaces import Stabiliser
from tangentia.registry import find_method
from tangentia.systems._results import (
    ProjectionReport,
    Result,
)


def stabilise(
    system: SourceLike, method: str | Stabiliser = "kohler", **options: Any
) -> Result[ProjectionReport]:
    """The stable system nearest in frequency response, for a model that is unstable only by artefact.

    Args:
        system: Anything that `as_system` takes.
        method: "kohler" keeps the order; "nehari" has the least possible error; "passive" makes a network
            passive as well. Or another plugin's name, or a `Stabiliser`.
        **options: The method's options. `tangentia plugins NAME` explains those of any method.

    Returns:
        The stable model as `.system`, and a `.report` with its L∞ distance in the units of the system, and
        the `floor` that no stable model can beat.

    Raises:
        InputError: The system has no matrices or a pole on the stability boundary, or an option is bad.
        UnknownMethodError: No installed plugin has this method.
        UnknownOptionError: The method has no such option.
        NumericalError: The method broke down.
        PluginError: The method returned an unstable system.

    Warns:
        AccuracyWarning: The result is worse in some respect than its error suggests.

    Examples:
        >>> fitted = tg.System(-1, 1, 1) + tg.System(2, 0.01, 1)
        >>> result = tg.stabilise(fitted, "nehari")
        >>> result.system.is_stable(), round(result.report.error, 6)
        (True, 0.0025)
    """
    system, stabiliser = as_system(system), find_method(Stabiliser, method, **options)
    result = run_method(stabiliser, lambda: stabiliser.stabilise(system), system, dt=system.dt)
    if not result.report.stable:
        raise PluginError(
            f"The stabiliser {result.report.method!r} returned an unstable system. Try another."
        )
    warn_of_doubts(result)
    return result
