"""A fit of the tables, made once, and the model that it gives at each flight point."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import AccuracyWarning, InputError
from tangentia.numerics import Array, channel_scales, limited_threads
from tangentia.plugin import check_band, check_flag, check_integer, check_positive, find_method
from tangentia.robust import UncertainSystem
from tangentia_aeroelastic._fit._forces import ForceFitter
from tangentia_aeroelastic._fit._lags import LagProblem, Lags, fewest_lags
from tangentia_aeroelastic._model._arrays import finite
from tangentia_aeroelastic._model._equations import Equations, TableSource
from tangentia_aeroelastic._model._modes import ModalBasis
from tangentia_aeroelastic._model._state_space import RationalForces, state_space
from tangentia_aeroelastic._model._uncertain import with_uncertain_structure
from tangentia_aeroelastic._model._variables import gust_doubts

# The error that steers a fit for which none is asked. One of a given size is poor above the second.
_TOLERANCE, _POOR_FIT = 3e-3, 0.03
# The search counts the spline's samples too, so at the tables alone it may end this far above its aim.
_SEARCH_SLACK = 2.0
# The gust is held to this fraction of the tolerance: its one column takes few states, and its error goes
# straight into the loads.
_GUST_FRACTION = 0.25
# Only the realiser's poles are taken, so it need neither screen the samples nor polish its own fit.
_DEFAULT_REALISER = {"method": "stable-fit", "keep_outliers": True, "max_iterations": 20}
# The default lags of Roger's form, spread evenly in log k between these fractions of the last k.
_ROGER_LAGS, _ROGER_SPAN = 8, (1 / 60, 2 / 3)
# A model is checked at this many frequencies in each of two spacings, from this fraction of the last.
_CHECKS, _LOWEST_CHECK = 150, 3e-3
# A channel is judged against its own peak, or this fraction of the strongest beside it. A resonance with less
# than this damping ratio has no peak that tables could fix.
_WEAK_CHANNEL, _LEAST_DAMPING = 0.1, 1e-3
# A model is poor above this error of its response.
_POOR_RESPONSE = 0.1

_REMEDIES = {
    "motion": "Check the tables for noise, and the sign of their phase. If they are far apart at high k, "
    "tabulate more there or leave those out.",
    "gust": "If part of the aircraft is ahead of the gust's phase reference, give gust_lead. If the phase "
    "turns fast from one k to the next, tabulate more. Roger's real lags cannot follow a gust's travel.",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class FitReport(tg.Report):
    """The report of a fit. Its `order` counts the aerodynamic states.

    Attributes:
        errors: For "motion", which includes the controls, and "gust": the error at the tables' own k.
        errors_between: The same against the spline, at values of k that were not fitted.
    """

    measure: str = "weighted RMS error of the worst row of Q"
    errors: dict[str, float]
    errors_between: dict[str, float]

    def details(self) -> list[tuple[str, str]]:
        return [
            (part, f"{error:.3g} at the tables' k, {self.errors_between[part]:.3g} between them")
            for part, error in self.errors.items()
        ]


class AerodynamicFit:
    """Rational functions in place of an aircraft's tables, from `Aircraft.fit`. It prints as its report.

    Attributes:
        report: The number of aerodynamic states as `order`, and the `error` against the tables. `errors` and
            `errors_between` give it for "motion" and "gust", at the tables' k and between them.
    """

    def __init__(self, equations: Equations, basis: ModalBasis, forces: RationalForces, report: FitReport):
        self._equations, self._basis, self._forces, self.report = equations, basis, forces, report

    def system(self, speed: float, density: float) -> tg.System:
        """The state-space model at a true airspeed and an air density.

        Returns:
            A proper system without E. Its first states are the modes, then their rates. The loads do not see
            the rigid-body roots at zero, so `system[loads, :].pruned()` is without them.

        Raises:
            InputError: The speed is not positive, or the density is negative.

        Warns:
            AccuracyWarning: A mode is unstable at a frequency that the tables do not reach.
        """
        system = self._assembled(speed, density)
        growing = system.poles()[system.pole_sides() > 0]
        if growing.imag.max(initial=0.0) > self._equations.highest_frequency(speed):
            warnings.warn(
                f"At speed {speed:g} the model has an unstable mode of {growing.imag.max():.4g} rad/s. That "
                "is beyond the tables, so it may be false. Tabulate higher k, add damping, or drop the mode.",
                AccuracyWarning,
                stacklevel=2,
            )
        return system

    def uncertain_system(
        self,
        speed: float,
        density: float,
        *,
        frequency: tuple[float, float] | None = None,
        damping: tuple[float, float] | None = None,
        band: tuple[float, float] | None = None,
        together: bool = False,
    ) -> UncertainSystem:
        """The same model, with factors on each elastic mode's frequency and damping ratio in vacuum.

        Args:
            speed: The true airspeed.
            density: The air's density.
            frequency: The lowest and the highest factor on each frequency, such as (0.9, 1.1).
            damping: Those on each damping ratio.
            band: (low, high) in rad/s. Only the modes whose frequencies are in it change.
            together: Whether all modes share the two factors, "mode frequency" and "mode damping".

        Returns:
            A system for `tangentia.robust`. Its blocks are "mode frequency 1", "mode damping 1" and so on,
            which count the elastic modes from the lowest. Masses and mode shapes stay as they are.

        Raises:
            InputError: Nothing varies, a range is not usable, or no elastic mode is in the band.
        """
        basis, (low, high) = self._basis, check_band(band)
        chosen = np.flatnonzero(
            (basis.frequencies > 0) & (low <= basis.frequencies) & (basis.frequencies <= high)
        )
        if not len(chosen):
            raise InputError(
                "The aircraft has no elastic mode in the band. Widen it, and check that it is in rad/s."
            )
        opened = state_space(self._equations, basis, self._forces, speed, density, chosen.tolist())
        return with_uncertain_structure(
            opened, chosen - basis.rigid + 1, frequency, damping, together=check_flag(together, "together")
        )

    def realise(self, speed: float, density: float) -> tg.Result[tg.RealisationReport]:
        """The same model, with the error of its response against the tables'.

        Returns:
            The model as `.system`. `.report.error` is the largest error of any channel over that channel's
            peak, across the tables' band and at each resonance.

        Warns:
            AccuracyWarning: That error is above 10 %.
        """
        started = time.perf_counter()
        system, source = self.system(speed, density), TableSource(self._equations, speed, density)
        k, high = self._equations.k / self._equations.k[-1], source.band[1]
        # Well below the first table, a free aircraft's response is the spline's guess, and no reference.
        low = max(source.band[0], float(k[k > 2 * _LOWEST_CHECK][0]) / 2 * high)
        poles = system.poles()
        damped = np.abs(poles.real) > _LEAST_DAMPING * poles.imag
        omega = np.concatenate(
            [np.geomspace(low, high, _CHECKS), np.linspace(low, high, _CHECKS), poles.imag]
        )
        clear = (np.abs(omega[:, None] / poles.imag[~damped & (poles.imag > 0)] - 1) > _LEAST_DAMPING).all(
            axis=1
        )
        omega = np.unique(omega[clear & (omega >= low) & (omega <= high)])
        wanted = source.response(omega)
        peaks = np.abs(wanted).max(axis=0)
        floors = _WEAK_CHANNEL / np.outer(*channel_scales(peaks))
        errors = np.abs(system.response(omega) - wanted) / np.maximum(peaks, floors)
        at, row, column = np.unravel_index(errors.argmax(), errors.shape)
        channel = f"from {system.inputs[column]} to {system.outputs[row]}"
        worst = f"The error is largest {channel}, at {omega[at]:.4g} rad/s."
        cautions = (f"{worst} It is {errors.max():.0%}. Fit with a lower tolerance.",) * bool(
            errors.max() > _POOR_RESPONSE
        )
        for caution in cautions:
            warnings.warn(caution, AccuracyWarning, stacklevel=2)
        report = tg.RealisationReport(
            method=self.report.method,
            error=float(errors.max()),
            measure="largest error over each channel's peak",
            band=(low, high),
            samples=len(self._equations.k),
            held_out=len(omega),
            converged=self.report.converged,
            notes=() if cautions else (worst,),
            cautions=cautions,
            seconds=time.perf_counter() - started,
        )
        return tg.Result(system, report)

    def _assembled(self, speed: float, density: float) -> tg.System:
        with limited_threads(2 * self._equations.n + len(self._forces.A)):
            return state_space(self._equations, self._basis, self._forces, speed, density)

    def __repr__(self) -> str:
        return repr(self.report)

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


def fit_tables(
    equations: Equations,
    basis: ModalBasis,
    method: Any,
    tolerance: float | None,
    order: int | None,
    gust_order: int | None,
    lags: Any,
) -> AerodynamicFit:
    """The fit that `Aircraft.fit` describes."""
    started, aim = (
        time.perf_counter(),
        _TOLERANCE if tolerance is None else check_positive(tolerance, "tolerance"),
    )
    solvers: list[Callable[[LagProblem], Lags]]
    if method == "roger":
        if order is not None or gust_order is not None:
            raise InputError(
                "Roger's form takes no order. Give lags: how many, or their reduced frequencies."
            )
        name, solvers = (
            "roger",
            [partial(LagProblem.with_shared_poles, poles=_roger_poles(lags, equations.k))] * 2,
        )
    else:
        if lags is not None:
            raise InputError('lags are for method="roger". Give a realiser an order or a tolerance.')
        realiser = find_method(tg.Realiser, _DEFAULT_REALISER if method is None else method)
        name = realiser.name or type(realiser).__name__
        orders = [None if each is None else check_integer(each, "An order") for each in (order, gust_order)]
        solvers = [
            partial(fewest_lags, realiser=realiser, tolerance=fraction * aim, order=each)
            for fraction, each in zip((1, _GUST_FRACTION), orders, strict=True)
        ]
    with limited_threads(equations.n):
        fitter = ForceFitter(equations, basis, aim)
        forces = fitter.fit(*solvers)
        errors, between = (fitter.errors(forces, between=each) for each in (False, True))
    is_searched = method != "roger" and order is None and gust_order is None
    limit = tolerance or (_SEARCH_SLACK * aim if is_searched else _POOR_FIT)
    misses = tuple(
        f"The fit misses the {part} tables by {100 * error:.2g} %, where it aims at {100 * aim:.2g} %. "
        f"{_REMEDIES[part]}"
        for part, error in errors.items()
        if error > limit
    )
    cautions = (*misses, *gust_doubts(equations))
    report = FitReport(
        method=name,
        order=len(forces.A),
        error=max(errors.values()),
        errors=errors,
        errors_between=between,
        converged=not misses,
        notes=cautions,
        cautions=cautions,
        seconds=time.perf_counter() - started,
    )
    return AerodynamicFit(equations, basis, forces, report)


def _roger_poles(lags: Any, k: Array) -> Array:
    if lags is None or np.ndim(lags) == 0:
        count = min(_ROGER_LAGS, len(k) - 1) if lags is None else check_integer(lags, "lags")
        return -np.geomspace(*_ROGER_SPAN, count).astype(complex)
    roots = finite(lags, "lags").ravel()
    if (roots <= 0).any() or len(set(roots)) < len(roots):
        raise InputError(f"lags is {roots.tolist()}. Give distinct reduced frequencies above 0, or how many.")
    return -roots.astype(complex) / k[-1]
