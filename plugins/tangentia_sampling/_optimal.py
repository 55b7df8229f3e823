"""The default discretiser: the controller of least e∞ that is also fit to close a loop."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.plugin import check_band, check_flag, check_integer, check_positive, find_method
from tangentia_sampling._choice import MET, best_controller
from tangentia_sampling._floor import error_floor, nyquist_floor
from tangentia_sampling._problem import Problem
from tangentia_sampling._search import Search
from tangentia_sampling._starts import starts
from tangentia_sampling._surrogate import controller_parts

# A step costs the cube of the number of parameters.
_MOST_PARAMETERS = 2000
_HIGHEST_ORDER = 120


@dataclass(frozen=True, kw_only=True)
class Optimal(tg.Discretiser):
    """The controller of least e∞ among those of the given order that keep the low frequencies right.

    Integrators, zeros at the origin and unstable poles are carried over exactly; the other poles are stable,
    and come near the unit circle only where the continuous controller has one. The report's floor is the
    error that no order can beat.

    Attributes:
        band: (low, high) in rad/s. Only the error there is minimised.
        weight: A SISO system or function of s, or a list of (rad/s, weight) pairs, that multiplies the error.
        gain_limit: With a band or a weight, the most that the gain may be, over the highest gain that the
            continuous controller has on the same side of the band.
        static_gain: Whether the gain at ω = 0 is kept exactly.
        feedthrough: Set it to False for D = 0, so that the output can be computed a period ahead. The default
            order then grows by the rank of the controller's own feedthrough.
        delay: A computing delay in seconds to make up for. It is in the loop, and not in the result.
        protect: The share of the Nyquist frequency below which the error stays within Tustin's. With 0,
            the error at the Nyquist frequency may spread to ω = 0.
        rivals: The discretisers to start from, and to do no worse than.
        max_iterations: The most steps of each descent.
    """

    name = "optimal"

    band: tuple[float, float] | None = None
    weight: Any = None
    gain_limit: float = 2.0
    static_gain: bool = False
    feedthrough: bool = True
    delay: float = 0.0
    protect: float = 0.1
    rivals: tuple[Any, ...] = ("tustin", "loewner", "zoh")
    max_iterations: int = 100

    def __post_init__(self) -> None:
        check_band(self.band)
        check_flag(self.static_gain, "static_gain")
        check_flag(self.feedthrough, "feedthrough")
        check_positive(self.delay, "delay", or_zero=True)
        check_integer(self.max_iterations, "max_iterations", 1)
        if check_positive(self.gain_limit, "gain_limit") < 1:
            raise InputError(f"gain_limit is {self.gain_limit!r}. Give a factor of 1 or more.")
        if check_positive(self.protect, "protect", or_zero=True) > 0.5:
            raise InputError(f"protect is {self.protect!r}. Give a share of the Nyquist frequency, 0 to 0.5.")
        if not isinstance(self.rivals, list | tuple) or self.name in self.rivals:
            raise InputError(f'rivals is {self.rivals!r}. Give a list of other discretisers, as ["tustin"].')

    def discretise(self, source: tg.FrequencyDataSource, dt: float, order: int | None) -> tg.Result:
        problem = self._problem(source, dt, order)
        rivals = self._rivals(source, problem)
        limits = [problem.gain_limit(self.gain_limit, everywhere=self.weight is not None)]
        search = Search(problem, [limit for limit in limits if len(limit.points)], self.max_iterations)
        fits = starts(problem, [rival.system for rival in rivals])
        plain = search.least_error(map(search.least_squares, fits), nyquist_floor(problem))
        floor = error_floor(problem, plain)
        rivals = [rival for rival in rivals if problem.meets_options(rival.system, search.limits)]
        best = best_controller(search, plain, fits, floor, rivals)
        broken = any(limit.largest(problem.fitted_part(best.system)) > MET for limit in search.limits)
        converged = search.converged or best.report.error <= 1.05 * floor
        notes = ("The gain limit is not met. Raise the order or gain_limit.",) * broken
        notes += ("Raise max_iterations, or lower the order.",) * (not converged)
        report = replace(
            best.report,
            # Rounding, or the gaps in a table, can put the error below the floor.
            floor=min(floor, best.report.error),
            iterations=search.steps,
            converged=converged and not broken,
            notes=problem.notes + best.report.notes + notes,
        )
        return tg.Result(best.system, report)

    def _problem(self, source: tg.FrequencyDataSource, dt: float, order: int | None) -> Problem:
        measure = tg.DiscretisationMeasure(source, dt, self.band, weight=self.weight, delay=self.delay)
        parts = controller_parts(source, dt)
        if order is None and not self.feedthrough:
            # What was passed straight through now has to wait in a state.
            order = parts.order + int(np.linalg.matrix_rank(parts.regular.split_polynomial()[1][0]))
        free = parts.free_order(order)
        if free > _HIGHEST_ORDER or free * sum(source.shape) > _MOST_PARAMETERS:
            highest = min(_HIGHEST_ORDER, _MOST_PARAMETERS // sum(source.shape))
            raise InputError(
                f"optimal fits up to {highest} states to a controller of this shape, not {free}. "
                'Give a lower order, or use method="tustin". To sample a plant, use method="zoh".'
            )
        options = {"static_gain": self.static_gain, "feedthrough": self.feedthrough}
        return Problem(parts, measure, dt, order, **options, delay=self.delay, protect=self.protect)

    def _rivals(self, source: tg.FrequencyDataSource, problem: Problem) -> list[tg.Result]:
        """The other methods' controllers, at the order asked for if they can, and measured as ours is."""
        results, dt = [], problem.kept.dt
        for rival in (find_method(tg.Discretiser, each) for each in self.rivals):
            for order in (problem.order + problem.kept.order, None):
                try:
                    system = rival.discretise(source, dt, order).system
                except (InputError, NumericalError, np.linalg.LinAlgError):
                    continue
                results.append(tg.Result(system, replace(problem.measure.report(system), method=rival.name)))
                break
        return results
