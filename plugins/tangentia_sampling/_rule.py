"""What the classical discretisers share: each is a formula on the matrices of the controller."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.errors import InputError, NumericalError, UnsupportedError
from tangentia.numerics import CANCELLED, SAME, Array, channel_scales, state_scales
from tangentia_sampling._scheduled import sampled_families

# Each period of delay is a state.
_MOST_DELAY_STATES = 1000


class SampledForm(NamedTuple):
    """A discrete form, and what its report has to say of the delays."""

    system: tg.System
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


class Rule(tg.Discretiser):
    """A discretiser that keeps the states of the controller."""

    takes_families = True

    @abstractmethod
    def apply(self, system: tg.System, dt: float) -> tg.System:
        """The discrete form of a system without delays. With no report, it is far quicker than the verb."""

    def discretise(self, source: Any, dt: float, order: int | None) -> tg.Result:
        if isinstance(source, tg.ModelFamily):
            return sampled_families(source, order, [lambda member: self.apply(member, dt)])[0]
        if isinstance(source, tg.System):
            sampled = SampledForm(self.apply(source, dt))
        elif isinstance(source, tg.DelaySystem):
            sampled = self._with_delays(source, dt)
        else:
            raise UnsupportedError(
                f"{self.name} needs state-space matrices, and {source!r} has none. "
                'Use method="optimal" or "loewner", or build a model with tg.realise.'
            )
        discrete, notes, cautions = sampled
        if order is not None and order < discrete.order:
            raise InputError(
                f"{self.name} gives {discrete.order} states, and the order asked for is {order}. "
                'Leave the order out, or use method="optimal" or "loewner".'
            )
        return tg.Result(
            discrete, replace(tg.discretisation_error(source, discrete), notes=notes, cautions=cautions)
        )

    def apply_with_delays(self, source: tg.DelaySystem, dt: float) -> SampledForm:
        """The discrete form with each delay rounded to whole periods, and a caution if that moves one."""
        periods = np.floor(source.delays / dt + 0.5)
        lines = tg.as_system(tg.System.static(np.eye(len(periods)), dt=dt).delayed(inputs=periods * dt))
        moved = np.abs(periods * dt - source.delays).max()
        caution = (
            f"Delays were rounded to whole periods, by up to {moved:.3g} s. "
            'For a controller use method="optimal", and for a plant "zoh": neither rounds.'
        )
        return SampledForm(
            tg.lft(self.apply(source.core, dt), lines), cautions=(caution,) * bool(moved > SAME * dt)
        )

    def _with_delays(self, source: tg.DelaySystem, dt: float) -> SampledForm:
        if not source.delays.any():
            return SampledForm(self.apply(source.without_delays(), dt))
        if (periods := round(source.delays.sum() / dt)) > _MOST_DELAY_STATES:
            raise InputError(
                f"The delays take {periods} periods, and each is a state. "
                "Discretise the controller without them, and keep them in a buffer."
            )
        return self.apply_with_delays(source, dt)


def hold_integrals(system: tg.System, dt: float, name: str) -> tuple[Array, Array, Array]:
    """Over one period: the transition matrix, and the states that a unit step and a unit ramp lead to."""
    n, m = system.B.shape
    units = state_scales(system.A, system.B, system.C)[:, None]
    sizes = np.abs(system.B / units).max(axis=0, initial=0.0) * dt
    sizes[sizes == 0] = 1.0
    generator = np.zeros((n + 2 * m, n + 2 * m))
    generator[:n, :n], generator[:n, n : n + m] = (
        system.A * units.T / units * dt,
        system.B / units * dt / sizes,
    )
    generator[n : n + m, n + m :] = np.eye(m)
    with np.errstate(all="ignore"):
        flow = linalg.expm(generator)[:n] * units
    if not np.isfinite(flow).all():
        raise NumericalError(f"{name} overflows: an unstable pole is too fast for {dt:g} s. Sample faster.")
    return flow[:, :n] / units.T, flow[:, n : n + m] * sizes, flow[:, n + m :] * sizes


def proper_form(system: tg.System, name: str) -> tg.System:
    if not system.is_proper():
        raise UnsupportedError(
            f"{name} cannot sample an improper controller, such as a PID with no filter. "
            'Add a roll-off filter, or use method="optimal" or "backward".'
        )
    return system.standard()


def substituted(system: tg.System, dt: float, step: float, weight: float) -> tg.System:
    """The system with s = (z − 1) / (step · (share · z + 1 − share))."""
    proper, (constant, *higher) = system.split_polynomial()
    if (np.abs(1 - weight * step * system.poles()) < CANCELLED).any():
        raise InputError(
            f"The rule sends the pole at {1 / (weight * step):g} to infinity. Change the period slightly."
        )
    identity = np.eye(proper.order)
    # Solving in balanced states keeps a companion form accurate, and the user's states are then restored.
    scales = state_scales(proper.A, proper.B, proper.C)
    implicit = identity - weight * step * proper.A * scales / scales[:, None]
    inverse = np.linalg.inv(implicit) * scales[:, None] / scales
    B = step * inverse @ proper.B
    A = identity + step * inverse @ proper.A
    discrete = tg.System(A, B, proper.C @ inverse, constant + weight * proper.C @ B, dt=dt)
    return discrete + _differences(higher, dt, step, weight) if higher else discrete


def prewarped(system: tg.System, dt: float) -> tg.System:
    """The system with each undamped pole where Tustin's rule sends it to e^(ph), and the same static gain."""
    rest, undamped = system.split(lambda poles: (poles.real != 0) | (poles == 0))
    if not undamped.order:
        return system
    A = 2 / dt * linalg.tanhm(undamped.A * dt / 2)
    return rest + undamped.with_matrices(A, A @ np.linalg.solve(undamped.A, undamped.B), undamped.C)


def sampled_derivatives(system: tg.System, dt: float, weight: float) -> tg.System:
    """That substitution in the part of a system that grows with s. A weight of 1 is a backward difference."""
    constant, *higher = system.split_polynomial()[1]
    return _differences(higher, dt, dt, weight) if higher else tg.System.static(0 * constant, dt=dt)


def _differences(coefficients: list[Array], dt: float, step: float, weight: float) -> tg.System:
    """Σ coefficients[k] · sᵏ⁺¹ under the same substitution, with states only for the inputs it acts on."""
    stacked = np.vstack(coefficients)
    rows, columns = channel_scales(np.abs(stacked))
    basis = linalg.orth((stacked * rows[:, None] * columns).T, CANCELLED)
    identity, gain = np.eye(basis.shape[1]), 1 / (weight * step)
    difference = tg.System(
        (1 - 1 / weight) * identity, identity, -gain / weight * identity, gain * identity, dt=dt
    )
    total = tg.System.static(np.zeros((len(coefficients[0]), len(identity))), dt=dt)
    for coefficient in reversed(coefficients):
        total = (total + coefficient * columns @ basis) * difference
    return total * (basis.T / columns)
