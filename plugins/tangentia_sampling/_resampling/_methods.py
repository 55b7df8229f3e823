"""The ways to carry a discrete system to another time base."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia import System
from tangentia.errors import InputError, NumericalError
from tangentia.measures import ResponseChange
from tangentia.numerics import NEGLIGIBLE_ERROR, SAME, Array, state_scales, to_continuous
from tangentia.plugin import NonNegative, Whole, find_method, nyquist
from tangentia_sampling._resampling._dead_time import has_pole_at_zero, with_dead_times
from tangentia_sampling._resampling._error import Band, comparison_grid, rates_of, resampling_error
from tangentia_sampling._rule import hold_integrals

# A pole within this angle of the negative axis counts as on it: rounding scatters a repeated one so far.
_NEGATIVE_AXIS = 1e-3


class _Equivalent(NamedTuple):
    """A system in the new time base, and what its report has to say."""

    system: Any
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    converged: bool = True


class _MeasuredResampler(tg.Resampler):
    @abstractmethod
    def _equivalent(self, system: System, dt: float, band: Band) -> _Equivalent: ...

    @property
    def remedies(self) -> dict[str, str]:
        return {"unstable": 'Try method="fit".'}

    def resample(self, system: System, dt: float, band: Band) -> tg.Result:
        if math.isclose(dt, system.dt, rel_tol=SAME) and getattr(self, "order", None) is None:
            found = _Equivalent(System(system.A, system.B, system.C, system.D, system.E, dt=dt))
        else:
            found = self._equivalent(system, dt, band)
        error, frequency = resampling_error(system, found.system, band)
        report = tg.DiscretisationReport(
            error=error,
            measure=ResponseChange(),
            frequency=frequency,
            band=band,
            notes=found.notes,
            cautions=found.cautions,
            converged=found.converged,
        )
        return tg.Result(found.system, report)


@dataclass(frozen=True, kw_only=True)
class HoldResampler(_MeasuredResampler):
    """Keeps the step response at the samples, and any dead time. Use it for a plant behind a hold.

    At a whole multiple of the period it takes every pole, exactly. Otherwise a pole on the negative axis
    becomes a pair at the Nyquist frequency, with a warning. Poles at z = 0 become an exact delay if they are
    a dead time, and are refused if not. A pole past the new Nyquist frequency is aliased, with a warning.
    """

    name = "zoh"

    def _equivalent(self, system: System, dt: float, band: Band) -> _Equivalent:
        ratio = dt / system.dt
        if not (dt and system.is_proper() and abs(ratio - round(ratio)) <= SAME):
            return _through_continuous_time(system, dt, self.name, _undone_hold)
        slower = _with_sides_kept(system.standard(), lambda part: _every_nth_sample(part, round(ratio), dt))
        return _Equivalent(slower, cautions=_aliasing(system, dt))


@dataclass(frozen=True, kw_only=True)
class RampResampler(_MeasuredResampler):
    """Keeps the ramp response at the samples. Use it to undo the discretiser "foh".

    It treats poles as "zoh" does, but refuses the negative axis and finds only whole periods of dead time.
    """

    name = "foh"

    def _equivalent(self, system: System, dt: float, band: Band) -> _Equivalent:
        return _through_continuous_time(system, dt, self.name, _undone_ramp)


@dataclass(frozen=True, kw_only=True)
class TustinResampler(_MeasuredResampler):
    """Undoes the bilinear rule, z = (1 + s·h/2)/(1 − s·h/2), and applies it anew. Use it for a controller.

    It keeps stability and the peak gain, and takes every pole. One at z = −1 becomes a derivative.

    Attributes:
        prewarp: A frequency in rad/s at which the two systems are to be equal.
    """

    name = "tustin"

    prewarp: NonNegative | None = None

    def _equivalent(self, system: System, dt: float, band: Band) -> _Equivalent:
        if self.prewarp and self.prewarp >= (limit := nyquist(max(dt, system.dt))):
            raise InputError(f"prewarp is {self.prewarp:g}. Give a frequency below {limit:g} rad/s.")
        half = math.tan(self.prewarp * system.dt / 2) / self.prewarp if self.prewarp else system.dt / 2
        continuous = _with_sides_kept(system, lambda part: _undone_tustin(part, half))
        if dt:
            return _Equivalent(_sampled(continuous, dt, "tustin", prewarp=self.prewarp))
        if continuous.is_proper():
            return _Equivalent(continuous)
        return _Equivalent(
            continuous, notes=("A pole at z = −1 became a derivative, so the result is improper.",)
        )


@dataclass(frozen=True, kw_only=True)
class FitResampler(_MeasuredResampler):
    """Follows the frequency response by least squares, and keeps the poles that are not stable.

    Use it for a filter, or a system with delays. A pole that is not stable is refused if it lies on the
    negative axis or past the new Nyquist frequency. Tustin's system is returned if that does better.

    Attributes:
        order: The number of states. By default, that of the system.
    """

    name = "fit"

    order: Whole | None = None

    @property
    def remedies(self) -> dict[str, str]:
        return {"unstable": "Sample faster."}

    def _equivalent(self, system: System, dt: float, band: Band) -> _Equivalent:
        system, notes = system.without_hidden_instability()
        kept = _principal_part(system.split_at_stability_boundary()[1], dt)
        own = max(len(system.poles()), 0 if system.is_proper() else system.order)
        states = own if self.order is None else self.order
        if states < kept.order:
            raise InputError(
                f"order is {states}. Give at least {kept.order}, for the poles that are not stable."
            )
        omega = comparison_grid([system], band)[0]
        rest = tg.FrequencyData(omega, system.response(omega) - kept.response(omega), dt=dt)
        realiser = find_method(tg.Realiser, "stable-fit", scale_channels=True, keep_outliers=True)
        fit = realiser.realise(rest, None, states - kept.order)
        found = _Equivalent(fit.system + kept, notes, fit.report.cautions, fit.report.converged)
        # Least squares does not aim at the largest error, so the rule may beat it.
        rival = TustinResampler()._equivalent(system, dt, band).system
        if rival.order <= states and rival.is_proper():
            errors = [resampling_error(system, each, band)[0] for each in (rival, found.system)]
            if errors[0] < errors[1]:
                return _Equivalent(rival, (*notes, "Tustin's rule did better than the fit, and is returned."))
        return found


def _through_continuous_time(
    source: System, dt: float, rule: str, undo: Callable[[System], System]
) -> _Equivalent:
    """The system that has the same samples under the hold of that `rule`."""
    if not source.is_proper():
        raise InputError("The system is not causal, so no hold gives it. Delay it.")
    source, notes, cautions = source.standard(), [], []
    if has_pole_at_zero(source) or _on_negative_axis(source.poles()).any():
        given, source = source, source.minimal()
        if source.order < given.order:
            notes.append("Modes that no input reaches or no output sees were dropped.")
    is_late = has_pole_at_zero(source)
    continuous = with_dead_times(source, undo, is_held=rule == "zoh") if is_late else undo(source)
    if (
        count := int((np.abs(np.abs(rates_of(continuous).imag) * source.dt - np.pi) < _NEGATIVE_AXIS).sum())
        // 2
    ):
        cautions.append(
            f"Each pole on the negative axis ({count} in all) became a pair at "
            f"{nyquist(source.dt):.4g} rad/s, which raises the order. The given samples are kept, but they "
            "do not fix that mode's course between them."
        )
    error = resampling_error(source, _sampled(continuous, source.dt, rule), (0.0, nyquist(source.dt)))[0]
    if not error <= NEGLIGIBLE_ERROR:
        raise NumericalError(
            f"The continuous equivalent, sampled again, is off by {error:.2g} of the peak gain: poles are "
            'too near z = 0 or the negative axis. Use method="tustin" or "fit".'
        )
    found = _sampled(continuous, dt, rule) if dt else continuous
    return _Equivalent(found, tuple(notes), (*cautions, *_aliasing(source, dt)))


def _sampled(continuous: Any, dt: float, rule: str, **options: float | None) -> System:
    discretiser = find_method(tg.Discretiser, rule, **options)

    def sampled(part: Any) -> System:
        return discretiser.discretise(part, dt, None).system

    return _with_sides_kept(continuous, sampled) if isinstance(continuous, System) else sampled(continuous)


def _with_sides_kept(system: System, convert: Callable[[System], System]) -> System:
    """`convert(system)` in the same states, unless rounding then moves a pole that was on the boundary.

    A split holds those poles exactly, and apart from the others.
    """

    def undamped_and_integrators(each: System) -> tuple[int, int]:
        return (each.pole_sides() == 0).sum(), (each.poles() == bool(each.dt)).sum()

    whole, on_boundary = convert(system), system.pole_sides() == 0
    if not on_boundary.any() or undamped_and_integrators(whole) == undamped_and_integrators(system):
        return whole
    rest, marginal = system.split(lambda _: ~on_boundary)
    return convert(rest) + convert(marginal)


def _with_held_input(system: System) -> tuple[Array, Callable[[Array, float], System]]:
    """[[A, B], [0, I]] in balanced states, and what makes a system of any function of that matrix."""
    n, m = system.B.shape
    states = state_scales(system.A, system.B, system.C, system.dt)
    sizes = np.abs(system.B / states[:, None]).max(axis=0, initial=0.0)
    scales = np.append(states, 1 / np.where(sizes > 0, sizes, 1.0))
    matrix = np.block([[system.A, system.B], [np.zeros((m, n)), np.eye(m)]])

    def unpacked(image: Array, dt: float) -> System:
        if not np.isfinite(image).all():
            raise NumericalError("zoh overflows: an unstable pole is too fast for this period. Shorten it.")
        image = image * scales[:, None] / scales
        return System(image[:n, :n], image[:n, n:], system.C, system.D, dt=dt)

    return matrix * scales / scales[:, None], unpacked


def _every_nth_sample(system: System, count: int, dt: float) -> System:
    matrix, unpacked = _with_held_input(system)
    with np.errstate(all="ignore"):
        return unpacked(np.linalg.matrix_power(matrix, count), dt)


def _logarithm(matrix: Array) -> Array:
    """The real logarithm of a matrix with no eigenvalue at 0 or on the negative axis."""
    # SciPy warns from its own estimate of the error. The callers measure what matters instead.
    with warnings.catch_warnings(action="ignore"):
        return linalg.logm(matrix).real if len(matrix) else matrix


def _undone_hold(source: System) -> System:
    def principal(part: System) -> System:
        matrix, unpacked = _with_held_input(part)
        return unpacked(_logarithm(matrix) / part.dt, 0.0)

    if not _on_negative_axis(source.poles()).any():
        return _with_sides_kept(source, principal)
    rest, negative = source.split(lambda poles: ~_on_negative_axis(poles))
    # Two copies of these states that turn into each other by half a circle in each period.
    n = negative.order
    A = np.kron(np.eye(2), _logarithm(-negative.A)) + np.kron([[0, np.pi], [-np.pi, 0]], np.eye(n))
    B = A[:, :n] @ np.linalg.solve(negative.A - np.eye(n), negative.B)
    pairs = System(A / source.dt, B / source.dt, np.pad(negative.C, ((0, 0), (0, n))))
    return _with_sides_kept(rest, principal) + pairs


def _undone_ramp(source: System) -> System:
    """The rule "foh" is "zoh" with its B taken through the mean of e^(At) over a period once more."""
    if _on_negative_axis(source.poles()).any():
        raise InputError('No first-order hold gives a pole on the negative axis. Use method="tustin".')
    held, n = _undone_hold(source), source.order
    if not n:
        return held
    _, step, ramp = hold_integrals(System(held.A, np.eye(n), held.C), source.dt, "foh")
    B = source.dt * np.linalg.solve(step, held.B)
    return System(held.A, B, held.C, held.D - held.C @ ramp @ B)


def _undone_tustin(source: System, half: float) -> System:
    if source.is_proper() and not (source.poles() == -1).any():
        plain = source.standard()
        scales = state_scales(plain.A, plain.B, plain.C, plain.dt)
        A = plain.A * scales / scales[:, None]
        A, B, C, D = to_continuous(A, plain.B / scales[:, None], plain.C * scales, plain.D)
        # These factors give back the states that the rule of `discretise` started from.
        B, C = B * scales[:, None] / (math.sqrt(2) * half), C / scales * math.sqrt(2)
        return System(A * scales[:, None] / scales / half, B, C, D)
    # A pole at z = −1 goes to infinity, and one at infinity comes to s = 2/h. A pencil holds both.
    rest, nyquist_part = source.split(lambda poles: poles != -1)
    proper, (constant, *higher) = rest.split_polynomial()
    identity, unit = np.eye(nyquist_part.order), np.eye(source.shape[1])
    total = _undone_tustin(proper, half) + constant
    if nyquist_part.order:
        A, E = nyquist_part.A - identity, half * (nyquist_part.A + identity)
        chain = System(A, nyquist_part.B, nyquist_part.C, None, E) * System.polynomial([unit, -half * unit])
        total = total + System.polynomial(chain.split_polynomial()[1])
    advance, lead = System(unit / half, unit, -2 / half * unit, -unit), System.static(0 * constant)
    for coefficient in reversed(higher):
        lead = (lead + coefficient) * advance
    return total + lead


def _principal_part(part: System, dt: float) -> System:
    """A system in the new time base whose response differs from that of `part` by one without its poles."""
    if _on_negative_axis(part.poles()).any() or _aliasing(part, dt):
        raise InputError(
            "A pole that is not stable lies at or past the Nyquist frequency, where no fit can keep it. "
            'Use method="tustin".'
        )
    if not part.order:
        return System.static(part.D, dt=dt)
    A, B = _logarithm(part.A) / part.dt, np.linalg.solve(part.A, part.B) / part.dt
    if dt:
        A = linalg.expm(A * dt)
        B = dt * A @ B
    return System(A, B, part.C, dt=dt)


def _on_negative_axis(poles: Array) -> Array:
    return np.abs(np.angle(poles)) >= np.pi - _NEGATIVE_AXIS


def _aliasing(source: System, dt: float) -> tuple[str, ...]:
    rates = rates_of(source)
    fastest = rates.imag[rates.imag > np.abs(rates.real)].max(initial=0.0)  # the others raise no peak
    if dt <= source.dt or fastest <= nyquist(dt):
        return ()
    return (
        f"A mode at {fastest:.4g} rad/s is past the new Nyquist frequency of {nyquist(dt):.4g} rad/s, and is "
        'aliased. The samples are right; for a controller, use method="tustin" or "fit".',
    )
