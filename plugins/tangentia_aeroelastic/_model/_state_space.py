"""The state-space model at a flight point, from rational aerodynamic forces."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia.numerics import Array
from tangentia_aeroelastic._model._equations import Equations, dynamic_pressure
from tangentia_aeroelastic._model._modes import ModalBasis

# With these states, Padé's approximant is within 1e-3 of the delay over the tables.
_SPARE_STATES, _STATES_PER_RADIAN = 3, 0.6


class RationalForces(NamedTuple):
    """The forces steady·(ξ, u) + p² mass·ξ + (D + C (pI − A)⁻¹ B)·(pξ, u), with p = jk/k_max."""

    mass: Array
    A: Array
    B: Array
    C: Array
    D: Array

    def unsteady(self, p: Array) -> Array:
        """Q less its steady part, as an array (point, row, column)."""
        n, p = self.mass.shape[1], p[:, None, None]
        values = self.D + self.C @ np.linalg.solve(p * np.eye(len(self.A)) - self.A, self.B[None])
        values[:, :, :n] = p * values[:, :, :n] + p**2 * self.mass
        return values


def state_space(
    equations: Equations,
    basis: ModalBasis,
    forces: RationalForces,
    speed: float,
    density: float,
    opened: Sequence[int] = (),
) -> tg.System:
    """The model whose states are the modes, their rates, then the aerodynamic lags.

    Each other state is counted from its value in a steady drift, as the angle of attack is pitch less the
    path's angle. The roots at zero then stand alone in A, and the outputs that do not see them have exact
    zeros there.

    For the `opened` modes it takes more inputs, a force on each, and gives more outputs: the forces of their
    springs, and then of their dampers.
    """
    n, lags, pressure = equations.n, len(forces.A), dynamic_pressure(speed, density)
    rate, scales, order = equations.highest_frequency(speed), equations.input_scales(speed), 2 * n + lags
    # Every quantity is a row over the states and the inputs.
    m, opened = len(equations.inputs), list(opened)
    position, velocity, lag, inputs, added = np.split(
        np.eye(order + m + len(opened)), [n, 2 * n, order, order + m]
    )
    springs, dampers = basis.K @ position, basis.D @ velocity
    angles = scales[:, None] * inputs[: len(scales)]
    driving = np.vstack([velocity / rate, angles])
    air = pressure * (basis.steady @ np.vstack([position, angles]) + forces.D @ driving + forces.C @ lag)
    air[:n] += basis.shapes.T @ inputs if equations.takes_forces else 0.0
    apparent_mass = pressure / rate**2 * forces.mass
    try:
        acceleration = np.linalg.solve(
            basis.M - apparent_mass[:n], air[:n] - springs - dampers + np.eye(n)[:, opened] @ added
        )
    except np.linalg.LinAlgError:
        raise NumericalError("The air's apparent mass cancels the structure's. Check the density.") from None
    derivative = np.vstack([velocity, acceleration, rate * (forces.A @ lag + forces.B @ driving)])
    shapes = basis.sensed(equations.sensors.shapes)
    outputs = np.vstack([air[n:], shapes[0] @ position + (shapes[1] + shapes[3] / speed) @ velocity])
    by_acceleration = np.vstack([apparent_mass[n:] - equations.Mlh @ basis.shapes, shapes[2]])

    d, drift_rates = basis.drifts, slice(n, n + basis.drifts)
    offsets = (
        np.vstack([basis.attitudes, np.zeros((n, d)), -np.linalg.solve(forces.A, forces.B[:, :d])]) / rate
    )
    seen = outputs[:, drift_rates] + outputs[:, :order] @ offsets
    terms = np.abs(outputs[:, drift_rates]) + np.abs(outputs[:, :order]) @ np.abs(offsets)
    cancelled = np.linalg.norm(seen, axis=1) <= basis.tolerance * np.linalg.norm(terms, axis=1)
    outputs[:, drift_rates] = seen * ~cancelled[:, None]
    derivative[:, drift_rates] = np.eye(order, d)
    outputs += by_acceleration @ derivative[n : 2 * n]
    outputs = np.vstack([outputs, springs[opened], dampers[opened]])
    derivative -= offsets @ derivative[drift_rates]

    (A, B), (C, D) = np.hsplit(derivative, [order]), np.hsplit(outputs, [order])
    airframe = tg.System(
        A,
        B,
        C,
        D,
        inputs=[*equations.inputs, *(f"force on mode {each + 1}" for each in opened)],
        outputs=[
            *equations.outputs,
            *(f"{part} of mode {each + 1}" for part in ("spring", "damper") for each in opened),
        ],
    )
    return _with_gust_at_vanes(airframe, equations, speed)


def _with_gust_at_vanes(airframe: tg.System, equations: Equations, speed: float) -> tg.System:
    (_, gust, distance), (p, m) = equations.sensors, airframe.shape
    names: dict[str, Any] = {"inputs": airframe.inputs, "outputs": airframe.outputs}
    for travel in np.unique(distance[gust != 0]):
        readers = np.append(np.zeros(len(equations.Mlh)), gust * (distance == travel) / speed)
        arrival = pade(travel / speed, equations.highest_frequency(speed))
        airframe = airframe + np.eye(p, len(readers)) @ readers[:, None] * arrival * np.eye(1, m)
    return airframe.renamed(**names)


def pade(delay: float, highest: float) -> tg.System:
    """A rational all-pass that stands for `delay` up to the frequency `highest`."""
    return rational(tg.System.static(1.0).delayed(inputs=delay), highest)


def rational(system: tg.System | tg.DelaySystem, highest: float) -> tg.System:
    """The system with each delay replaced by one that is right up to the frequency `highest`."""
    if isinstance(system, tg.System):
        return system
    return system.pade(
        [math.ceil(_STATES_PER_RADIAN * each * highest) + _SPARE_STATES for each in system.delays]
    )
