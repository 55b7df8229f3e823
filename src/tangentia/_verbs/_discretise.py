"""From a continuous controller to a sampled one."""

import math
import warnings
from dataclasses import replace
from typing import Any

from tangentia._analysis._check import with_cautions
from tangentia._base._checks import check_integer, check_positive
from tangentia._verbs._judgement import Loops
from tangentia._verbs._running import method_for, run_method, warn_of_doubts, warn_unstable
from tangentia._verbs._stability import known_unstable
from tangentia.adapters import SourceLike
from tangentia.errors import InputError, StabilityWarning
from tangentia.families._family import ModelFamily, as_source_or_family
from tangentia.interfaces import Discretiser
from tangentia.numerics import GROSS_ERROR
from tangentia.systems._results import (
    DiscretisationReport,
    Result,
)

_HIGH_FLOOR = (
    "The floor is high because the controller still has gain near the Nyquist frequency, where no hold can "
    "follow it. Judge the result by the margins that plant= gives. To lower the floor, add a roll-off or "
    "sample faster."
)


def discretise(
    system: SourceLike | ModelFamily,
    dt: float,
    method: str | Discretiser = "optimal",
    order: int | None = None,
    *,
    plant: Any = None,
    **options: Any,
) -> Result[DiscretisationReport]:
    """A discrete controller that, behind a zero-order hold, acts like the continuous one.

    Args:
        system: A continuous controller: anything that `as_source` takes. A `ModelFamily` keeps one set of
            states over its ranges.
        dt: The sampling period in seconds.
        method: "optimal" has the least error, hold included; "loewner" interpolates; "tustin", "zoh", "foh"
            and "backward" are the classical rules. Or another plugin's name, or a `Discretiser`.
        order: The order of the result. By default, that of the controller.
        plant: The plant, closed as u = K y from its last outputs to its last inputs: a model, continuous or
            of the period `dt`, or measured data. The report then has the margins of the sampled loop, of
            Tustin's and of the continuous one, and "optimal" chooses its controller in that loop. Of a list,
            a dict or a `ModelFamily` of plants, the worst counts. A scheduled controller is only judged in
            its loops.
        **options: The method's options. `tangentia plugins NAME` explains those of any method.

    Returns:
        The discrete controller as `.system`, and a `.report` whose `error` is e∞ over the peak gain. With
        "optimal" it has the `floor` that no controller can beat.

    Raises:
        InputError: The controller is discrete, the plant does not fit it, or the period, the order or an
            option cannot be used.
        UnknownMethodError: No installed plugin has this method.
        UnknownOptionError: The method has no such option.
        NumericalError: The method broke down.

    Warns:
        ConvergenceWarning: The method stopped short.
        AccuracyWarning: The controller is worse in some respect than its error suggests.
        StabilityWarning: The sampled loop is unstable, or the result is where the controller is not.

    Examples:
        >>> controller = tg.as_system(([100], [1, 14, 100]))
        >>> best, tustin = tg.discretise(controller, 0.1), tg.discretise(controller, 0.1, "tustin")
        >>> best.system.dt, best.report.error < tustin.report.error / 2
        (0.1, True)
    """
    source = as_source_or_family(system)
    discretiser = method_for(source, Discretiser, method, options)
    if source.dt:
        raise InputError(
            f"The system is already discrete (dt = {source.dt}). Pass the continuous controller, "
            "or change its period with tg.resample."
        )
    period = check_positive(dt, "dt")
    order = None if order is None else check_integer(order, "order")
    loops = None if plant is None else Loops(plant, source)
    if loops is not None:
        loops.check_period(period)

    def run() -> Result:
        uses_plant = type(discretiser).discretise_in_loop is not Discretiser.discretise_in_loop
        model = loops.most_fragile() if loops and uses_plant and not isinstance(source, ModelFamily) else None
        if model is None:
            return discretiser.discretise(source, period, order)
        return discretiser.discretise_in_loop(source, period, order, model)

    result = run_method(discretiser, run, source, dt=period, order=order)
    if result.report.error == math.inf and not result.report.cautions:
        result = with_cautions(result, _unbounded(result, discretiser))
    if GROSS_ERROR < (getattr(result.report, "floor", None) or 0) < math.inf:
        result = Result(result.system, replace(result.report, notes=(*result.report.notes, _HIGH_FLOOR)))
    if loops is not None:
        result, instability = loops.judged(result, discretiser)
        if instability:
            warnings.warn(instability, StabilityWarning, stacklevel=2)
    warn_of_doubts(result)
    if not result.report.stable and not known_unstable(getattr(source, "core", source)):
        warn_unstable(result, discretiser.remedies["unstable"])
    return result


def _unbounded(result: Result, discretiser: Discretiser) -> str:
    where = f" at {frequency:.4g} rad/s" if (frequency := getattr(result.report, "frequency", None)) else ""
    return (
        f"The error has no bound: the result has an undamped pole{where} that the controller lacks. "
        "Filter any derivative, prewarp at any resonance, or remove cancelled poles with minimal(). "
        + discretiser.remedies["loop"]
    )
