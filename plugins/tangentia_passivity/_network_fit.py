"""A fit of a network that is passive, reciprocal, or both."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.measures import RelativeRms
from tangentia.numerics import EXACT_FIT, GROSS_ERROR, NEGLIGIBLE_ERROR, POOR_FIT, SAME, Array, NewtonEnd
from tangentia.plugin import Flag, find_method
from tangentia_passivity._condition import amount, excesses, least_error, ports_of
from tangentia_passivity._descent import PassiveDescent, PassiveIterate
from tangentia_passivity._modes import NetworkModes
from tangentia_passivity._target import FitTarget, NetworkParts, refuse_amplifier
from tangentia_passivity._verdict import passivity

# The descent ends within this factor of the error that the first model and the floor make together.
_AS_GOOD = 1.01
# More states are tried, and then kept, only for an error that is lower by this factor.
_WORTH_STATES = 1.05
# A spare pole, from an edge of the band outwards, in widths of the band: near enough to bend the response
# right beyond the edge, and damped enough to stay smooth inside.
_SPARE_POLE = -0.15 + 0.2j
_POOR = "The fit is poor. Raise the order, or sample more finely if the network has a long delay."


@dataclass(frozen=True, kw_only=True)
class NetworkFit(tg.Realiser):
    """Another realiser's model, fitted again under the constraints of a network. The poles move too.

    It is what "stable-fit" runs for `passive=True` or `reciprocal=True`. Without an order, it adds a pair of
    poles for each port beyond the band, if passivity there would otherwise cost accuracy within it.

    Attributes:
        realiser: The method that gives the first model, and with it the order, the band and the weights.
        passive: Whether the model must be passive at every frequency.
        reciprocal: Whether its matrix must be symmetric.
    """

    name = "network-fit"
    needs_ports = True

    realiser: Any = "stable-fit"
    passive: Flag = True
    reciprocal: Flag = False

    @property
    def _first(self) -> Any:
        return find_method(tg.Realiser, self.realiser)

    @property
    def remedies(self) -> dict[str, str]:
        return self._first.remedies

    def realise(
        self, source: tg.FrequencyDataSource, frequencies: Array | None, order: int | None
    ) -> tg.Result:
        parameter, first = ports_of(source).parameter if self.passive else None, self._first
        if source.shape[0] != source.shape[1]:
            raise InputError(f"Only a square matrix can be reciprocal, and this is {source!r}. Select ports.")
        if getattr(first, "delay", None) is not None or getattr(first, "feedthrough", None) is False:
            raise InputError(
                "A passive or reciprocal fit has no delays, and needs its feedthrough. Leave out the options "
                "delay and feedthrough."
            )
        start = first.realise(source, frequencies, order)
        measure = start.report.measure if isinstance(start.report.measure, RelativeRms) else RelativeRms()
        omega = _frequencies(source, frequencies, start.report)
        omega = omega[measure.factors(omega).any(axis=(1, 2))]
        values, factors = source.response(omega), measure.factors(omega)
        self._refuse_other_networks(omega, values, start.system.response(omega), parameter)
        rows, parts = factors.max(axis=(1, 2)), NetworkParts.of(start.system, parameter)
        target = parts.target(omega, values, rows, factors[rows.argmax()] / rows.max())
        floor = least_error(values, parameter, reciprocal=self.reciprocal)
        room = 0 if order is not None else getattr(first, "max_order", math.inf) - start.system.order
        told = self._floor_note(omega, values, parameter, floor)
        if not self.reciprocal and (not parameter or passivity(start.system.with_ports(parameter))):
            cautions = start.report.cautions + (_POOR,) * (start.report.error > GROSS_ERROR)
            return tg.Result(
                start.system, replace(start.report, notes=start.report.notes + told, cautions=cautions)
            )
        end = self._descended(parts.modes, target, parameter, floor, room)
        report = _report_after(start.report, target.error(end.point.modes), measure, end, told)
        return tg.Result(parts.whole(end.point.modes), report)

    def _descended(
        self, modes: NetworkModes, target: FitTarget, parameter: str | None, floor: float, room: float
    ) -> NewtonEnd[PassiveIterate]:
        """The best modes under the constraints, with no more than `room` further states."""
        if parameter in ("z", "y"):
            target = target.guarding_weak_ranges(modes)
        least = max(math.hypot(target.error(modes), floor), NEGLIGIBLE_ERROR)

        def descend(start: NetworkModes, parameter: str | None) -> NewtonEnd[PassiveIterate]:
            return PassiveDescent(target, parameter).descended(start, least, enough=_AS_GOOD * least)

        if self.reciprocal:
            end = descend(modes.symmetrised(), None)
            modes = end.point.modes
            if not parameter or passivity(modes.system().with_ports(parameter)):
                return end
        end, spare = descend(modes, parameter), modes.with_spare(_spare_poles(target.omega))
        if end.point.error <= _WORTH_STATES * least or 2 * (len(spare.poles) - len(modes.poles)) > room:
            return end
        larger = descend(spare, parameter)
        return larger if _WORTH_STATES * larger.point.error < end.point.error else end

    def _refuse_other_networks(
        self, omega: Array, values: Array, fitted: Array, parameter: str | None
    ) -> None:
        """Both the samples and their fit must show it: the samples have noise, and the fit may be poor."""
        if parameter and least_error(fitted, parameter) > POOR_FIT:
            refuse_amplifier(omega, values, parameter)
        floor = min(least_error(each, None, reciprocal=self.reciprocal) for each in (values, fitted))
        if floor > POOR_FIT:
            raise InputError(
                "The network is not reciprocal, as a circulator or an amplifier is not: any reciprocal model "
                f"would be off by {floor:.0%} or more. Leave out reciprocal=True."
            )

    def _floor_note(
        self, omega: Array, values: Array, parameter: str | None, floor: float
    ) -> tuple[str, ...]:
        faults = []
        if parameter and least_error(values, parameter) > EXACT_FIT:
            excess = excesses(values, parameter)
            worst = f"{amount(excess.max(), parameter)} at {omega[excess.argmax()]:.4g} rad/s"
            faults.append(f"slightly active ({worst})")
        if self.reciprocal and least_error(values, None, reciprocal=True) > EXACT_FIT:
            faults.append("not quite reciprocal")
        consequence = f"which puts a floor of {floor:.3g} on the relative RMS error"
        return (f"The network as measured is {' and '.join(faults)}, {consequence}.",) * bool(faults)


def _report_after(
    first: Any, error: float, measure: RelativeRms, end: NewtonEnd, notes: tuple[str, ...]
) -> tg.Report:
    """The first model's report without the doubts on that model, which the verb's check looks for anew."""
    kept = tuple(note for note in first.notes if note not in (*first.cautions, *first.weak_spots))
    before = f"Without the constraints the error was {first.error:.3g}, at order {first.order}."
    outliers = ", ".join(f"{each:.4g}" for each in getattr(first, "outliers", ()))
    cautions = {
        f"The samples at {outliers} rad/s are outliers, and were left out.": outliers,
        _POOR: error > GROSS_ERROR,
    }
    return replace(
        first,
        error=error,
        measure=measure,
        held_out=0,
        iterations=first.iterations + end.steps,
        converged=first.converged and end.converged,
        notes=(*kept, *notes, before),
        cautions=tuple(text for text, applies in cautions.items() if applies),
        weak_spots=(),
    )


def _frequencies(source: tg.FrequencyDataSource, given: Array | None, report: Any) -> Array:
    """The samples that the first model stands for."""
    low, high = getattr(report, "band", None) or (0.0, np.inf)
    omega = (
        tg.sample(source, None if isinstance(source, tg.FrequencyData) else (low, high)).omega
        if given is None
        else given
    )
    is_inside = (omega >= low * (1 - SAME)) & (omega <= high * (1 + SAME))
    return omega[is_inside & ~np.isin(omega, getattr(report, "outliers", ()))]


def _spare_poles(omega: Array) -> Array:
    low, high = omega[[0, -1]]
    above, below = 1j * high + (high - low) * _SPARE_POLE, 1j * low + (high - low) * _SPARE_POLE.conjugate()
    return np.array([above, below] if below.imag > -below.real else [above])
