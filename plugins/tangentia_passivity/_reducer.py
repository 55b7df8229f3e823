"""A reduced model that is still passive."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.measures import RelativePeak
from tangentia.numerics import HALF_PRECISION, POOR_FIT, band_quadrature, largest_gains
from tangentia.plugin import find_method, nyquist
from tangentia.reduction import ProblemReducer, ReductionProblem
from tangentia_passivity._condition import least_error, ports_of
from tangentia_passivity._descent import PassiveDescent
from tangentia_passivity._energy import in_energy_coordinates
from tangentia_passivity._target import NetworkParts
from tangentia_passivity._verdict import passivity


@dataclass(frozen=True, kw_only=True)
class PassiveReducer(tg.Reducer):
    """Another reducer's model if that is passive, and otherwise a passive one that is fitted from there.

    It is what `reduce` runs for `passive=True`. The fit moves poles and residues for the least H2 error.
    It keeps poles that are the source's own. After a reducer that measures its peak error, it keeps the poles
    and changes that model least. A proper impedance or admittance comes in port-Hamiltonian states.

    Attributes:
        reducer: The method that gives the first model, with its band and weights.
    """

    name = "passive"
    needs_matrices = False
    needs_ports = True

    reducer: Any = "irka"

    @property
    def _first(self) -> Any:
        return find_method(tg.Reducer, self.reducer)

    @property
    def remedies(self) -> dict[str, str]:
        return self._first.remedies

    def order_range(self, system: Any) -> tuple[int, int]:
        return self._first.order_range(system)

    def reduce(self, system: Any, order: int) -> tg.Result:
        parameter, first = ports_of(system).parameter, self._first
        # A problem keeps the projection or the fit of the source, which both steps then share.
        posed = first.problem(system) if isinstance(first, ProblemReducer) else None
        start = first.reduce(posed or (tg.as_system(system) if first.needs_matrices else system), order)
        told = f"The first model came from {first.name or type(first).__name__}."
        for found in _passive_models(start, posed or system, order, parameter):
            result = tg.Result(found.system, replace(found.report, notes=(told, *found.report.notes)))
            if parameter == "s" or system.dt or not result.system.is_proper():
                return result
            with suppress(np.linalg.LinAlgError):  # a model on the very limit may lose its energy in rounding
                return tg.Result(in_energy_coordinates(result.system), result.report)
        return result


def _passive_models(start: tg.Result, source: Any, order: int, parameter: str) -> Iterator[tg.Result]:
    """Passive models that are ever further from the start, and from the limit of passivity."""
    if passivity(start.system.with_ports(parameter)):
        yield start
    if not isinstance(source, ReductionProblem):
        source = find_method(tg.Reducer, "darpo", band=getattr(start.report, "band", None)).problem(source)
    refit = _Refit(start, source.for_order(order), parameter)
    refit.refuse_active_source()
    if refit.may_keep_feedthrough:
        with suppress(np.linalg.LinAlgError):  # D may leave no room to a model with fewer modes than ports
            yield refit.result(keeps_feedthrough=True)
    yield refit.result(keeps_feedthrough=False)


class _Refit:
    """The fit of a start's stable part and D. Poles on the axis and a term in s stay as they are."""

    def __init__(self, start: tg.Result, problem: ReductionProblem, parameter: str) -> None:
        self._report, self._problem, self._parameter = start.report, problem, parameter
        stable, (constant, *_) = start.system.split_at_stability_boundary()[0].split_polynomial()
        self._model, self._D = stable + constant, problem.kept.split_polynomial()[1][0]
        self._is_peak = isinstance(start.report.measure, RelativePeak)
        if (samples := problem.samples) is None:
            poles = np.concatenate(
                [each.poles() for each in (problem.stable, stable, *(problem.filters or ()))]
            )
            band = problem.measured_band or (0.0, nyquist(stable.dt))
            omega, widths = band_quadrature(poles, band, stable.dt, nodes=4)
            samples = omega, widths, problem.stable.response(omega)
        self._omega, self._widths, self._values = samples

    @property
    def may_keep_feedthrough(self) -> bool:
        """Whether the error is the H2 norm over an endless axis, which any change of D makes infinite."""
        return not (self._problem.measured_band or self._is_peak or self._model.dt)

    @property
    def _keeps_poles(self) -> bool:
        """Whether they were placed for the peak error, or are modes of the source itself."""
        poles, own = self._model.poles(), self._problem.stable.poles()
        return self._is_peak or bool(
            np.isclose(poles[:, None], own, rtol=HALF_PRECISION, atol=0).any(axis=1).all()
        )

    def refuse_active_source(self) -> None:
        kept, parameter = self._problem.kept, self._parameter
        exact = kept if self.may_keep_feedthrough else kept - self._D
        if least_error(self._values + self._D, parameter) > POOR_FIT or not passivity(
            exact.with_ports(parameter)
        ):
            raise InputError(
                "The full model is not passive, so there is no passivity to keep. Check the kind of its "
                'parameters, or first make it passive with tg.stabilise(model, "passive").'
            )

    def result(self, *, keeps_feedthrough: bool) -> tg.Result:
        problem, report, omega, rows = self._problem, self._report, self._omega, np.sqrt(self._widths)
        for each in problem.filters or ():
            rows = rows * largest_gains(each.response(omega))
        parts = NetworkParts.of(self._model, self._parameter)
        wanted = self._model.response(omega) if self._is_peak else self._values + self._D
        target = parts.target(omega, wanted, rows, problem.factors, relative_to=self._values)
        descent = PassiveDescent(target, self._parameter, keeps_feedthrough)
        end = descent.descended(parts.modes, report.error, enough=np.inf if self._keeps_poles else 0.0)
        part = parts.whole(end.point.modes) - self._D
        told: dict[str, Any] = {
            "iterations": report.iterations + end.steps,
            "converged": end.converged,
            "notes": (f"It had an error of {report.error:.3g}, and was fitted again for passivity.",),
        }
        has_no_h2_error = self.may_keep_feedthrough and not keeps_feedthrough
        told["notes"] += ("That took a change of D, so the error is the peak error.",) * has_no_h2_error
        if self._is_peak or has_no_h2_error:
            peak_gain = getattr(report, "peak_gain", None) or self._peak(problem.stable + self._D)
            error = self._peak(problem.stable - part) / peak_gain
            told |= {"error": error, "peak_gain": peak_gain, "floor": getattr(report, "floor", None)}
        return problem.result(part, **told)

    def _peak(self, system: tg.System) -> float:
        problem = self._problem
        weighted = np.diag(problem.outputs) * system * np.diag(problem.inputs)
        weighted = problem.filters[0] * weighted * problem.filters[1] if problem.filters else weighted
        return tg.linf_norm(weighted, problem.measured_band)
