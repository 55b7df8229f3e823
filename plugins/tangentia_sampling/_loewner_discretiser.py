"""Discretisation by interpolating K/R on the unit circle."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.numerics import Array
from tangentia.plugin import check_integer, find_method, progress
from tangentia_sampling._approximation._sampling_problem import SamplingProblem
from tangentia_sampling._approximation._shortfall import shortfall
from tangentia_sampling._controller._surrogate import controller_parts
from tangentia_sampling._optimal._guard import FULL_PROTECTION
from tangentia_sampling._optimal._starting_laws import as_fit
from tangentia_sampling._rule import sampled_derivatives

# The samples stop this far, in radians a sample, from 0 and from π, where K/R is not real.
_INSET = 4e-4
# A projection spreads its error evenly. No loop would work with a law that is off by this share of its gain.
_USELESS = 0.25


@dataclass(frozen=True, kw_only=True)
class LoewnerDiscretiser(tg.Discretiser):
    """Interpolate K/R on the unit circle, lower the order and project onto the stable systems.

    This is Algorithm 1 of Poussot-Vassal, Vuillemin, Cantinaud and Sève (2021). It needs only the response
    of the controller, and makes up for the hold R. Its error is erratic in the order, so it sweeps the order
    and keeps the best measured result that is not a quarter off the local gain where Tustin's law is close.
    It warns if there is none. It suits a controller that rolls off well before the Nyquist frequency.

    Attributes:
        points: How many frequencies are interpolated. It is raised if the order needs more.
        extra_orders: How far above the order the sweep goes, since a stabiliser may drop states.
        realiser: Interpolates the samples: a name, an instance, or a dict of "method" and options.
        reducer: Lowers the order of the stabilised interpolant. By default the realiser truncates its pencil.
        stabiliser: Replaces the unstable part.
    """

    name = "loewner"

    points: int = 100
    extra_orders: int = 3
    realiser: Any = "loewner"
    reducer: Any = None
    stabiliser: Any = "nehari"

    def __post_init__(self) -> None:
        check_integer(self.points, "points", 4)
        check_integer(self.extra_orders, "extra_orders")

    def discretise(self, source: tg.FrequencyDataSource, dt: float, order: int | None) -> tg.Result:
        problem = SamplingProblem(
            controller_parts(source, dt), tg.DiscretisationMeasure(source, dt), dt, order
        )
        ranked, failures = [], []
        for found in self._sweep(problem):
            if isinstance(found, Exception):
                failures.append(str(found))
                continue
            swept, stable = found
            notes = problem.notes + (f"Best from the interpolant of order {swept}.",) * bool(swept)
            ranked.append(_ranked(problem, stable, notes))
            if ranked[-1][0] and swept:
                lowest = np.array([_INSET / dt])
                shifted = stable + (problem.remainder(lowest) - stable.response(lowest))[0].real
                ranked.append(_ranked(problem, shifted, (*notes, "Its static gain was restored.")))
        if not ranked:
            failure = failures[-1] if failures else "every stable model was of too high an order"
            raise NumericalError(
                f'No order of the sweep gave a controller ({failure}). Use method="optimal".'
            )
        best = min(ranked, key=lambda entry: (entry[0], entry[1].report.error))[1]
        notes = tuple(
            f"{len(failures)} steps of the sweep failed. The last: {each}" for each in failures[-1:]
        )
        return tg.Result(best.system, replace(best.report, notes=best.report.notes + notes))

    def _sweep(self, problem: SamplingProblem) -> Iterator[tuple[int, tg.System] | Exception]:
        """Stable models of the part that is not kept, each with the order that it was swept from."""
        stabiliser = find_method(tg.Stabiliser, self.stabiliser)
        dt, derivatives = problem.kept.dt, _derivatives(problem)
        order = problem.order - derivatives.order
        steps = range(-1, self.extra_orders + 1)
        centres = order, min(order, problem.parts.free_order(None))
        orders = sorted({max(centre + step, 1) for centre in centres for step in steps})
        for omega in self._grids(problem):
            data = tg.FrequencyData(omega, problem.remainder(omega) - derivatives.response(omega), dt=dt)
            lowered = self._lowering(data, stabiliser)
            if not order:
                yield 0, derivatives + data.values[0].real
                return
            for swept in progress(orders, "sweeping the order"):
                try:
                    stable = stabiliser.stabilise(lowered(swept)).system.standard()
                except (InputError, NumericalError, np.linalg.LinAlgError) as error:
                    yield error
                    continue
                if stable.order <= order and stable.is_stable():
                    yield swept, stable + derivatives

    def _lowering(self, data: tg.FrequencyData, stabiliser: tg.Stabiliser) -> Callable[[int], tg.System]:
        """A function from an order to a model of the data."""
        realiser = find_method(tg.Realiser, self.realiser)
        if hasattr(realiser, "keep_outliers"):
            # The samples are computed, so one that stands out is a resonance.
            realiser = find_method(tg.Realiser, realiser, keep_outliers=True)
        if self.reducer is None:
            return lambda order: realiser.realise(data, data.omega, order).system
        reducer = find_method(tg.Reducer, self.reducer)
        # A reducer keeps unstable poles as they are, and the whole interpolant has many.
        whole = stabiliser.stabilise(realiser.realise(data, data.omega, None).system).system
        return lambda order: reducer.reduce(whole, min(order, whole.order)).system

    def _grids(self, problem: SamplingProblem) -> Iterator[Array]:
        """Evenly spaced frequencies, and a logarithmic grid too if those step over the slowest pole."""
        dt, count = problem.kept.dt, max(self.points, 3 * (problem.order + self.extra_orders))
        top = min(problem.measure.band[1], (math.pi - _INSET) / dt)
        yield np.linspace(_INSET * top / math.pi, top, count)
        slowest = np.abs(problem.parts.regular.poles()).min(initial=top)
        if slowest < 2 * top / count:
            yield np.geomspace(slowest / 3, top, count)


def _derivatives(problem: SamplingProblem) -> tg.System:
    """Backward differences for the derivatives of an improper controller, if the order has room for them."""
    differences = sampled_derivatives(problem.parts.regular, problem.kept.dt, 1.0)
    if differences.order <= problem.order:
        return differences
    return tg.System.static(np.zeros(differences.shape), dt=differences.dt)


def _ranked(problem: SamplingProblem, stable: tg.System, notes: tuple[str, ...]) -> tuple[float, tg.Result]:
    """The whole controller, after a mark of how useless it is: 0 if it is not."""
    system = problem.kept + stable
    if len(problem.space.conditions.fixed):
        system = problem.controller(as_fit(problem, *problem.scaled(stable)))
    useless, cautions = shortfall(problem, system, FULL_PROTECTION, _USELESS), problem.parts.cautions
    if useless:
        cautions += (f'{useless.text} Use method="optimal".',)
    report = replace(problem.measure.report(system), notes=notes, cautions=cautions)
    return useless.size if useless else 0.0, tg.Result(system, report)
