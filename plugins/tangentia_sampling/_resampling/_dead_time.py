"""Poles at z = 0 that are a dead time, which a continuous system holds as a delay."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import linalg, optimize

import tangentia as tg
from tangentia.errors import InputError
from tangentia.fitting import refitted
from tangentia.numerics import CANCELLED, EXACT_FIT, HALF_PRECISION, ROUNDING, balance_states
from tangentia.plugin import nyquist
from tangentia_sampling._resampling._error import comparison_grid
from tangentia_sampling._rule import hold_integrals

# A mode below the Nyquist frequency crosses zero once in a period, so these many cells part its roots.
_CELLS = 8


def has_pole_at_zero(system: tg.System) -> bool:
    """Rounding scatters a repeated pole far from 0, but leaves A as near to singular as it was."""
    A = balance_states(system.A, system.B, system.C, system.dt)[0]
    sizes = linalg.svdvals(A) if len(A) else np.ones(1)
    return bool(sizes[-1] <= ROUNDING * max(sizes[0], 1.0))


def with_dead_times(
    source: tg.System, undo: Callable[[tg.System], tg.System], *, is_held: bool
) -> tg.System | tg.DelaySystem:
    """Each channel as a delay and a continuous system, which `undo` makes of a discrete one with no delay."""
    (p, m), channels = source.shape, []
    for row, column in product(range(p), range(m)):
        prompt, periods = _without_dead_time(source[row, column].minimal())
        continuous, delay = undo(prompt), periods * source.dt
        if is_held and periods:
            continuous, delay = _with_fraction_of_period(continuous, delay, source.dt)
        channels.append(continuous.delayed(inputs=delay))
    return np.kron(np.eye(p), np.ones(m)) * tg.append(*channels) * np.tile(np.eye(m), (p, 1))


def _without_dead_time(channel: tg.System) -> tuple[tg.System, int]:
    """The channel as many periods early as it has poles at z = 0, and that number."""
    if not has_pole_at_zero(channel):
        return channel, 0
    impulse, state = [channel.D.item()], channel.B
    for _ in range(channel.order):
        impulse, state = [*impulse, (channel.C @ state).item()], channel.A @ state
    silent = int(np.argmax(np.abs(impulse) > CANCELLED * np.abs(impulse).max()))
    poles = channel.poles()[np.argsort(np.abs(channel.poles()), kind="stable")]
    omega = comparison_grid([channel], (0.0, nyquist(channel.dt)))[0]
    values = channel.response(omega)
    for periods in range(silent, 0, -1):
        if np.count_nonzero(poles[periods:].imag) % 2:
            continue
        early = tg.FrequencyData(
            omega, values * np.exp(1j * omega * periods * channel.dt)[:, None, None], dt=channel.dt
        )
        rest = tg.from_zpk([], poles[periods:], 1.0, dt=channel.dt).split_polynomial()[0]
        found = refitted(
            rest,
            early,
            feedthrough=periods == silent,
            weights=1 / np.abs(values.ravel()).clip(CANCELLED * np.abs(values).max()),
        )
        is_exact = np.allclose(
            found.response(omega), early.values, rtol=EXACT_FIT**0.5, atol=EXACT_FIT * np.abs(values).max()
        )
        if is_exact and not has_pole_at_zero(found):
            return found, periods
    raise InputError(
        "The system has a pole at z = 0 that is no dead time: a mode that dies within a period, or a moving "
        'average. No continuous system gives that behind a hold. Use method="tustin", or a period that is a '
        "whole multiple of this one."
    )


def _with_fraction_of_period(system: tg.System, delay: float, dt: float) -> tuple[tg.System, float]:
    """A step response that jumps at a sample is that of a smooth one that began before it, if any.

    Where it began, it is zero with all derivatives below the relative degree. Only the last of those has a
    simple root there, so that one is solved for.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    backwards = system.with_matrices(-A, -B, C)

    def derivative(time: float, k: int) -> float:
        transition, driven = hold_integrals(backwards, time, "zoh")[:2]
        value = C @ np.linalg.matrix_power(A, k - 1) @ transition @ B if k else D + C @ driven
        return float(value.item())

    times = np.linspace(0.0, dt, _CELLS + 1)
    values = np.array([[derivative(time, k) for time in times] for k in range(system.order * D.any())])
    for k, cell in np.argwhere(values[..., :-1] * values[..., 1:] <= 0)[::-1]:
        lead = optimize.brentq(derivative, times[cell], times[cell + 1], (k,), xtol=ROUNDING * dt)
        if all(abs(derivative(lead, j)) <= HALF_PRECISION * np.abs(values[j]).max() for j in range(k)):
            return system.with_matrices(A, hold_integrals(backwards, lead, "zoh")[0] @ B, C), delay - lead
    return system, delay
