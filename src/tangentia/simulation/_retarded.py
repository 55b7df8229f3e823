"""A plant written out as a delay-differential equation, with no E and no delay inside a feedthrough."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from tangentia.errors import InputError
from tangentia.numerics import Array, balance_states
from tangentia.numerics._response import direct_response
from tangentia.simulation._memory import once_per_plant
from tangentia.systems import DelaySystem, System

# Matrices by (delay, order of the derivative).
Terms = dict[tuple[float, int], Array]

# An output is probed at these fractions of the norm of A, moved by this many rad/s off the origin.
_PROBES, _OFF_ORIGIN = np.array([1e-6, 1e-4, 1e-2, 1.0]), 1e-9
# What it sees of the state is rounding if that is below this fraction of its polynomial part.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Retarded:
    """With o(t) the plant's inputs followed by the remembered signals R x(t):

    x'(t) = A x(t) + Σ drives[τ] o(t − τ)
     y(t) = C x(t) + Σ feeds[τ, d] o⁽ᵈ⁾(t − τ)
    """

    A: Array
    C: Array
    R: Array
    drives: dict[float, Array]
    feeds: Terms
    n_inputs: int

    def first_delay(self, origin: int) -> float:
        """How long the entry `origin` of o takes to have any effect."""
        terms = [*self.drives.items(), *((delay, M) for (delay, _), M in self.feeds.items())]
        return min((delay for delay, M in terms if M[:, origin].any()), default=0.0)

    def state_delays(self) -> list[float]:
        """The delays by which the state acts on its own derivative."""
        return [delay for delay, M in self.drives.items() if M[:, self.n_inputs :].any()]

    def undelayed(self) -> Array:
        """The state matrix with every delay set to zero."""
        return self.A + sum(M[:, self.n_inputs :] @ self.R for M in self.drives.values())


@once_per_plant
def retarded_form(plant: System | DelaySystem) -> Retarded:
    """Follow each input and each delayed state through every chain of delays that it passes."""
    core, delays = (plant.core, plant.delays) if isinstance(plant, DelaySystem) else (plant, np.zeros(0))
    (p, m), k = plant.shape, len(delays)
    strict, polynomial = core.pruned().split_polynomial()
    A, B, C = balance_states(strict.A, strict.B, strict.C)
    if k and core.E is not None:
        C = C * ~_only_polynomial(strict, polynomial)[:, None]
    remembered = np.flatnonzero(C[p:].any(axis=1))
    origins = np.eye(m + len(remembered))
    drives: dict[float, Any] = defaultdict(float)
    feeds: dict[tuple[float, int], Any] = defaultdict(float)

    def pass_delays(leaving: Terms) -> Terms:
        arriving: Terms = defaultdict(lambda: np.zeros((m + k, len(origins))))
        for (delay, degree), rows in leaving.items():
            for row in np.flatnonzero(rows.any(axis=1)):
                arriving[float(f"{delay + delays[row]:.13g}"), degree][m + row] += rows[row]
        return arriving

    wave = pass_delays({(0.0, 0): np.eye(k)[:, remembered] @ origins[m:]})
    wave[0.0, 0][:m] += origins[:m]
    for _ in range(4 * (k + 1)):
        leaving: dict[tuple[float, int], Any] = defaultdict(float)
        for (delay, degree), entering in wave.items():
            forcing = B @ entering
            # s (sI − A)⁻¹ B = B + (sI − A)⁻¹ A B, so no derivative need drive the state.
            for lower in reversed(range(degree)):
                leaving[delay, lower] += C @ forcing
                forcing = A @ forcing
            drives[delay] += forcing
            for power, coefficient in enumerate(polynomial):
                leaving[delay, degree + power] += coefficient @ entering
        for key, rows in leaving.items():
            feeds[key] += rows[:p]
        wave = pass_delays({key: rows[p:] for key, rows in leaving.items()})
        if not wave and not any(degree and rows[:, m:].any() for (_, degree), rows in leaving.items()):
            return Retarded(A, C[:p], C[p:][remembered], dict(drives), dict(feeds), m)
        if not wave:
            break
    raise InputError(
        "The system is of neutral type: a delayed signal is differentiated, or returns to itself through "
        "feedthrough alone. Add a lag, such as a sensor's or an actuator's, to that path."
    )


def _only_polynomial(strict: System, polynomial: tuple[Array, ...]) -> Array:
    """Mask of the outputs that see the state only through the rounding errors of eliminating E."""
    points = (np.linalg.norm(strict.A, 1) if strict.order else 0.0) * _PROBES
    points = (points + _OFF_ORIGIN) * np.exp(1j)
    rest = sum(coefficient * points[:, None, None] ** power for power, coefficient in enumerate(polynomial))
    seen = np.abs(direct_response(strict.A, strict.B, strict.C, None, points)).max(axis=2)
    return (seen <= _ROUNDING * np.abs(rest).max(axis=2)).all(axis=0)
