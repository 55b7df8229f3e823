"""From an unstable model to a stable one."""

from typing import Any

from tangentia._verbs._running import run_method, warn_of_doubts
from tangentia.adapters import as_system
from tangentia.errors import PluginError
from tangentia.interfaces import Stabiliser
from tangentia.registry import find_method
from tangentia.systems._results import (
    ProjectionReport,
    Result,
)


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
    warn_of_doubts(result)
    return result
