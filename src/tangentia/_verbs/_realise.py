"""From a frequency response to a rational model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tangentia._base._checks import check_band, check_integer
from tangentia._verbs._running import held_to, run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import as_source
from tangentia.errors import InputError
from tangentia.interfaces import Realiser
from tangentia.registry import find_method
from tangentia.systems._arrays import numbers
from tangentia.systems._results import (
    RealisationReport,
    Result,
)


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
    # A method's default tolerance only steers it: noisy data or a low order are not expected to meet it.
    tolerance = getattr(realiser, "tolerance", None)
    if "tolerance" in options or tolerance != getattr(type(realiser), "tolerance", None):
        result = held_to(tolerance, result, "Give more or cleaner samples, a higher order or a looser one.")
    warn_of_doubts(result)
    if not result.report.stable and not known_unstable(source):
        warn_unstable(
            result, 'If the true system is stable, pass it to tg.stabilise, or use method="stable-fit".'
        )
    return result
