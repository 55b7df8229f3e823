"""The parts of any controller. One with delays, or with no matrices, is first given a rational model."""

import math

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, largest_gains
from tangentia.plugin import find_method, nyquist
from tangentia_sampling._controller._parts import (
    UNDAMPED,
    ControllerParts,
    below_nyquist,
    exact_integrators,
    own_order,
    split_system,
)

# A model with a larger error than this was made from noisy samples.
_EXACT = 1e-6
_HIGHEST_DEFAULT_ORDER = 20
# A model that is off by more than this share misleads the fit.
_POOR = 0.05


def controller_parts(source: tg.FrequencyDataSource, dt: float) -> ControllerParts:
    if isinstance(source, tg.DelaySystem) and not source.delays.any():
        source = source.without_delays()
    if isinstance(source, tg.System):
        return split_system(source, dt)
    omega, integrates = _frequencies(source, dt)
    tabulated = isinstance(source, tg.FrequencyData)
    found = find_method(tg.Realiser, "loewner").realise(source, omega, None)
    if tabulated and found.report.error > _EXACT:
        found = find_method(tg.Realiser, "stable-fit").realise(source, omega, None)
    model, error = found.system, found.report.error
    rest, origin = model.split(lambda poles: ~(integrates & (np.abs(poles) < 0.05 * omega[0])))
    # An interpolant has unstable poles of its own making. Only those that the source confirms are kept.
    regular, unstable = rest.split(
        lambda poles: (
            ~_confirmed(poles, model if tabulated else source, dt, omega[-1] if tabulated else math.inf)
        )
    )
    if isinstance(source, tg.DelaySystem):
        order = own_order(source.core) + int(np.ceil(source.delays / dt - 1e-9).sum())
    else:
        order = min(own_order(model), _HIGHEST_DEFAULT_ORDER)
    note = f"Fitted to a rational model of the controller, of order {model.order} and error {error:.1g}."
    notes, cautions = [note] * (tabulated or error > _EXACT), []
    if tabulated:
        cautions += found.report.cautions
    if order == _HIGHEST_DEFAULT_ORDER < own_order(model) and not isinstance(source, tg.DelaySystem):
        notes.append(f"Its model has {own_order(model)} states, and the default order stops at {order}.")
    if error > _POOR or not found.report.converged:
        cautions.append(f"{note} That model is doubtful: make one with tg.realise, and check it first.")
    if omega[-1] < nyquist(dt) * (1 - 1e-9):
        notes.append(
            f"The table ends at {omega[-1]:.4g} rad/s. From there to the Nyquist frequency of "
            f"{nyquist(dt):.4g} rad/s the controller is taken as constant, and the error is not measured."
        )
        cautions += notes[-1:] * bool(omega[-1] < nyquist(dt) / 2)
    if tabulated and origin.order + unstable.order:
        notes.append(
            f"The table is read as having {origin.order} integrators and {unstable.order} unstable or "
            "undamped poles, which are kept."
        )
    origin = exact_integrators(origin)
    return ControllerParts(
        origin + unstable + regular,
        origin,
        below_nyquist(unstable, dt),
        regular,
        order,
        notes=tuple(each for each in notes if not any(each in caution for caution in cautions)),
        cautions=tuple(cautions),
        noise=float(np.clip(100 * error, 1e-7, 1e-3)),
        reach=omega[-1],
    )


def _frequencies(source: tg.FrequencyDataSource, dt: float) -> tuple[Array, bool]:
    """Where to sample the source, and whether it may have poles at the origin."""
    top = nyquist(dt)
    if isinstance(source, tg.FrequencyData):
        omega = source.omega[source.omega > 0]
        count = np.searchsorted(omega, top) + 1
        if count < 5 or len(omega) < 4:
            raise InputError(
                f"There are too few points below the Nyquist frequency of {top:g} rad/s in {source!r}. "
                "Give four or more."
            )
        return omega[:count], source.omega[0] > 0
    near, far = largest_gains(source.response(np.array([1e-6, 1e-5]) * top))
    integrates = near > 5 * far
    # An integrator's gain at very low frequencies would drown the rest of the response.
    lowest = (1e-3 if integrates else 1e-6) * top
    adaptive = tg.sample(source, (lowest, 1.0739 * top), tolerance=0.1).omega
    even = np.linspace(lowest, 1.0739 * top, 100)
    # So would the samples that crowd onto an undamped pole.
    adaptive = adaptive[np.diff(np.log(adaptive), prepend=-np.inf) > 1e-3]
    return np.union1d(adaptive[:: 1 + len(adaptive) // 400], even), bool(integrates)


def _confirmed(poles: Array, source: tg.FrequencyDataSource, dt: float, reach: float) -> Array:
    """Which poles are unstable or undamped, within reach, and make the gain of the source grow."""
    confirmed = (poles.real * dt > -UNDAMPED) & (np.abs(poles) < min(reach / 2, 20 / dt))
    suspects = poles[confirmed]
    near, far = (largest_gains(source.evaluate(suspects * (1 + step))) for step in (1e-5, 1e-4))
    confirmed[confirmed] = near > 3 * far
    return confirmed
