"""A seeded family of closed loops, and a judge of sampled laws in them. Neither uses Tangentia."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import control as ct
import numpy as np
from scipy import linalg

s = ct.tf("s")
Random = np.random.Generator
Design = tuple[ct.StateSpace, ct.StateSpace]

# A design with a higher peak sensitivity would not be signed off, and is drawn again.
MOST_SENSITIVE = 3.0
OMEGA = np.geomspace(1e-3, 1e3, 1200)


class Case(NamedTuple):
    """A loop u = K y, with `samples` periods of length `dt` in a period of its crossover frequency."""

    kind: str
    plant: ct.StateSpace
    law: ct.StateSpace
    dt: float
    samples: float


def between(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def process(rng: Random) -> ct.TransferFunction:
    """A textbook plant, to be controlled near 1 rad/s."""
    lag = 1 / (1 + s / between(rng, 1.5, 20))
    zero, mode = between(rng, 3, 10), between(rng, 0.2, 0.9)
    return [
        lag / (s + between(rng, 0.05, 1)),
        1 / (s + between(rng, 0.6, 2)) ** 3,
        lag / s,
        1 / s**2,
        lag / (s**2 + between(rng, 0.05, 1.4) * mode * s + mode**2),
        (zero - s) / (zero + s) / (s + between(rng, 0.1, 1)),
        lag / (s - between(rng, 0.05, 0.4)),
    ][rng.integers(7)]


def tuned(rng: Random, plant: ct.TransferFunction, shape: ct.TransferFunction) -> Design:
    """The law of this shape that crosses over at 1 rad/s. One in three gets a roll-off filter."""
    corner = between(rng, 3, 15)
    filters = 1 / (1 + s / corner), 1 / (1 + 1.4 * s / corner + (s / corner) ** 2), 1, 1, 1, 1
    shape = shape * filters[rng.integers(6)]
    return ct.ss(plant), ct.ss(-shape / abs((plant * shape)(1j)))


def pid(rng: Random) -> Design:
    derivative = between(rng, 0.2, 3) * (rng.random() < 0.75)
    shape = 1 + between(rng, 0.05, 0.8) / s
    if derivative:
        shape += derivative * s / (1 + derivative * s / between(rng, 5, 20))
    return tuned(rng, process(rng), shape)


def lead(rng: Random) -> Design:
    ratio, centre = between(rng, 1.5, 5), between(rng, 0.7, 1.5)
    return tuned(rng, process(rng), (s + centre / ratio) / (s + centre * ratio))


def lag(rng: Random) -> Design:
    zero = between(rng, 0.05, 0.4)
    shape = (s + zero) / (s + zero / between(rng, 3, 30))
    return tuned(rng, process(rng), shape * ((s + 0.5) / (s + 2) if rng.random() < 0.4 else 1))


def notch(rng: Random) -> Design:
    centre, damping = between(rng, 2, 10), between(rng, 0.005, 0.05)
    mode = centre**2 / (s**2 + 2 * damping * centre * s + centre**2)
    zeros = s**2 + 2 * damping * between(rng, 0.7, 2) * centre * s + centre**2
    shape = zeros / (s**2 + between(rng, 0.6, 1.6) * centre * s + centre**2)
    rigid, law = [(1 / s, 1), (1 / (s + 0.3), 1 + 0.3 / s), (1 / s**2, (s + 0.3) / (s + 5))][rng.integers(3)]
    return tuned(rng, rigid * mode, shape * law)


def coupled(rng: Random, designs: list[Design]) -> Design:
    """Single loops side by side, with their inputs and outputs mixed, and a law that nearly unmixes them."""
    first, second, flaw = (
        np.eye(len(designs)) + spread * rng.standard_normal((len(designs),) * 2) for spread in (0.5, 0.5, 0.1)
    )
    plant, law = (ct.append(*each) for each in zip(*designs, strict=True))
    return first * plant * (flaw @ second), np.linalg.inv(second) * law * np.linalg.inv(first)


def model(rng: Random, size: int) -> ct.StateSpace:
    """A plant with a gain of about 1 at 1 rad/s. A MIMO one is coupled, and may have a spare output."""
    parts = [ct.ss(each / abs(each(1j))) for each in (process(rng) for _ in range(size))]
    plant = ct.append(*parts)
    if size == 1:
        return plant
    B = plant.B @ (np.eye(size) + 0.4 * rng.standard_normal((size, size)))
    outputs = size + (rng.random() < 0.3)
    C = (np.eye(outputs, size) + 0.4 * rng.standard_normal((outputs, size))) @ plant.C
    return ct.ss(plant.A, B, C, 0)


def lqg(rng: Random, size: int) -> Design:
    plant = model(rng, size)
    A, B, C = plant.A, plant.B, plant.C
    F = B.T @ linalg.solve_continuous_are(A, B, C.T @ C * between(rng, 0.3, 10), np.eye(size))
    L = linalg.solve_continuous_are(A.T, C.T, B @ B.T * between(rng, 1, 1000), np.eye(len(C))) @ C.T
    return plant, ct.ss(A - B @ F - L @ C, L, -F, 0)


def hinf(rng: Random, size: int) -> Design:
    """Glover and McFarlane's loop shaping, with a PI weight or a plain gain."""
    plant = model(rng, size)
    weight = ct.append(*[ct.ss(between(rng, 1, 3) * (1 + rng.choice([0, 0.3]) / s).minreal())] * size)
    shaped = plant * weight
    A, B, C = shaped.A, shaped.B, shaped.C
    X = linalg.solve_continuous_are(A, B, C.T @ C, np.eye(size))
    Z = linalg.solve_continuous_are(A.T, C.T, B @ B.T, np.eye(len(C)))
    square = (1 + between(rng, 0.02, 0.3)) ** 2 * (1 + np.linalg.eigvals(X @ Z).real.max())
    L = square * np.linalg.solve(((1 - square) * np.eye(len(A)) + X @ Z).T, Z @ C.T)
    return plant, weight * ct.ss(A - B @ B.T @ X + L @ C, L, B.T @ X, 0)


def classical_mimo(rng: Random) -> Design:
    return coupled(rng, [(pid, lead, lag, notch)[rng.integers(4)](rng) for _ in range(2)])


KINDS: dict[str, Callable[[Random], Design]] = {
    "PID": pid,
    "lead": lead,
    "lag": lag,
    "notch": notch,
    "LQG": lambda rng: lqg(rng, 1),
    "H∞": lambda rng: hinf(rng, 1),
    "MIMO classical": classical_mimo,
    "MIMO LQG": lambda rng: lqg(rng, 2),
    "MIMO H∞": lambda rng: hinf(rng, 2),
}


def response(system: ct.StateSpace, points: np.ndarray) -> np.ndarray:
    shifted = points[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(shifted, system.B[None]) + system.D


def gains(values: np.ndarray) -> np.ndarray:
    return np.linalg.norm(values, 2, axis=(1, 2))


def sensitivity(plant: ct.StateSpace, law: ct.StateSpace) -> ct.StateSpace:
    identity = ct.ss([], [], [], np.eye(plant.noutputs), dt=plant.dt)
    return ct.feedback(identity, plant * law, sign=1)


def peak_sensitivity(plant: ct.StateSpace, law: ct.StateSpace) -> float:
    """That of the continuous `plant` under the sampled law u = K y. Infinite if the loop is unstable."""
    closed = sensitivity(ct.c2d(plant, law.dt), law)
    poles = closed.poles()
    if np.abs(poles).max() >= 1:
        return np.inf
    near = np.abs(np.angle(poles))[:, None] + np.outer(1 - np.abs(poles), np.linspace(-3, 3, 81))
    angles = np.concatenate([np.geomspace(1e-4, np.pi, 1000), np.linspace(0, np.pi, 500), near.ravel()])
    return float(gains(response(closed, np.exp(1j * angles))).max())


def rescaled(system: ct.StateSpace, rate: float, gain: float) -> ct.StateSpace:
    return ct.ss(rate * system.A, rate * system.B, gain * system.C, gain * system.D)


def case(kind: str, rng: Random, samples: tuple[float, float]) -> Case:
    """A sound continuous design, at a time scale between 10⁻³ and 10⁶ rad/s and in arbitrary units."""
    while True:
        plant, law = KINDS[kind](rng)
        closed = sensitivity(plant, law)
        above = OMEGA[np.abs(np.linalg.eigvals(response(plant * law, 1j * OMEGA))).max(axis=1) > 1]
        is_stable = closed.poles().real.max() < -1e-6
        if is_stable and len(above) and gains(response(closed, 1j * OMEGA)).max() < MOST_SENSITIVE:
            break
    rate, gain, count = between(rng, 1e-3, 1e6), between(rng, 1e-3, 1e3), between(rng, *samples)
    dt = 2 * np.pi / (above[-1] * rate * count)
    return Case(kind, rescaled(plant, rate, gain), rescaled(law, rate, 1 / gain), dt, count)


def family(count: int, seed: int, samples: tuple[float, float]) -> Iterator[Case]:
    """`count` loops, of each kind in turn, with their samples a crossover period in this range."""
    for index in range(count):
        kind = list(KINDS)[index % len(KINDS)]
        yield case(kind, np.random.default_rng([seed, index]), samples)
