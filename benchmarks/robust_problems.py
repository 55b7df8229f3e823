"""Uncertain loops whose margins are known, and seeded ones with a search by brute force."""

import itertools
from pathlib import Path

import numpy as np
from scipy import io, linalg, optimize

import tangentia as tg
from tangentia.robust import (
    Delay,
    Dynamic,
    Real,
    StabilityMargin,
    UncertainSystem,
    uncertain_delay,
    uncertain_dynamics,
    uncertain_family,
    uncertain_gain,
    uncertain_modes,
)
from tangentia_aeroelastic import Aircraft

DC3 = Path(__file__).parents[1] / "examples" / "data" / "dc3_M3_M0.27.mat"

COLUMN = np.array([[87.8, -86.4], [108.2, -109.6]])


def de_gaston() -> UncertainSystem:
    """de Gaston and Safonov (1988): an uncertain gain and two uncertain poles."""

    def plant(gain: float, first: float, second: float) -> tg.System:
        return tg.System([[0, 1, 0], [0, -first, 1], [0, 0, -second]], [0, 0, 800 * gain], [1, 0, 0])

    ranges = {"gain": (0.9, 1.1), "first": (3.8, 4.2), "second": (5.7, 6.3)}
    return tg.feedback(uncertain_family(tg.ModelFamily(plant, ranges)) * tg.as_system(([1, 2], [1, 10])))


def column_plant() -> UncertainSystem:
    """Skogestad's distillation column, from an output disturbance and the controls to w_P·y and −y."""
    lag = tg.System(-np.eye(2) / 75, COLUMN / 75, np.eye(2), inputs=["reflux", "boilup"])
    plant = uncertain_dynamics(lag, "valve", tg.as_system(([1, 0.2], [0.5, 1])))
    weight = tg.as_system(([0.5, 0.05], [1, 1e-6]))
    outputs = tg.append(weight, weight, -np.eye(2)) * np.vstack([np.eye(2)] * 2)
    return outputs * np.hstack([np.eye(2)] * 2) * tg.append(np.eye(2), plant)


def column() -> UncertainSystem:
    """The column under its inverse-based controller."""
    each = tg.as_system(([0.7 * 75, 0.7], [1, 1e-6]))
    return tg.lft(column_plant(), np.linalg.inv(COLUMN) * tg.append(each, each))


def ferreres() -> UncertainSystem:
    """Ferreres's transport aircraft (1999), with each of 14 lateral derivatives off by a tenth of δ."""
    nominal = [-0.082, 0.010827, 0.060268, 0.002, 0.0118, -0.84, -0.76, 0.74, 0.095, 0.06]
    nominal += [0.092, -0.23, -0.114, -0.151]
    places = [(row, column) for row in range(3) for column in (0, 1, 2, 4, 5) if (row, column) != (2, 4)]
    alpha, g = np.radians(8), 0.146418

    def airframe(**deltas: float) -> tg.System:
        rates = np.zeros((4, 6))
        rates[tuple(np.transpose(places))] = nominal * (1 + 0.1 * np.array(list(deltas.values())))
        outputs = np.vstack([-rates[0] * np.pi / (180 * g), np.eye(6)[1:4]])
        rates[0, 1:4] += np.sin(alpha), -np.cos(alpha), g
        rates[3, 1:3] = 1, 0.14
        return tg.System(rates[:, :4], rates[:, 4:], outputs[:, :4], outputs[:, 4:])

    names = [f"{'YLN'[row]}_{['beta', 'p', 'r', '', 'aileron', 'rudder'][column]}" for row, column in places]
    plant = uncertain_family(tg.ModelFamily(airframe, dict.fromkeys(names, (-1, 1))))
    aileron, rudder = ([-1.77, 399], [1, 48.2, 399]), ([2.6, -1185, 27350], [1, 77.7, 3331, 27350])
    gain = np.array([[-629.8858, 11.5254, 3.3110, 9.4278], [285.9496, 0.3693, -2.6301, -0.5489]])
    return tg.feedback(plant * tg.append(aileron, rudder), gain)


def dc3() -> UncertainSystem:
    """The DC-3 at 180 m/s, with each of its 21 modal stiffnesses off by a tenth of δ."""
    tables, speed, density = io.loadmat(DC3), 180.0, 1.225
    stiffness = np.diag(tables["Khh"])
    elastic = np.eye(len(stiffness))[:, -21:]
    forces = -0.1 * stiffness[:, None] * elastic / (density * speed**2 / 2)
    aircraft = Aircraft(
        **{name: tables[name] for name in ("Mhh", "Khh", "Dhh", "Qhh")},
        k=tables["k"].ravel(),
        b_ref=tables["b_ref"].item(),
        Qhc=np.repeat(forces[:, :, None], tables["k"].size, axis=2),
        Csh=elastic.T,
    )
    return UncertainSystem(aircraft.system(speed, density), [Real(f"mode {k + 1}") for k in range(21)])


def seeded(seed: int) -> UncertainSystem:
    """A stable core with up to three blocks, and one more input and output.

    A third are discrete and a third lightly damped. All have their states and signals in uneven units.
    """
    rng = np.random.default_rng(seed)
    kinds = [(Real, 1), (Real, 1), (Real, 2), (Real, 3), (Dynamic, 1), (Dynamic, 2)]
    blocks = [
        kind(f"block {k}", size) for k, (kind, size) in enumerate(rng.choice(kinds, rng.integers(1, 4)))
    ]
    pairs, size = rng.integers(1, 5), 1 + sum(block.shape[0] for block in blocks)
    rates = 10 ** rng.uniform(-1, 1, pairs)
    damping = 10 ** rng.uniform(-3.5 if rng.random() < 1 / 3 else -1, -0.05, pairs)
    A = linalg.block_diag(*(w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(rates, damping, strict=True)))
    B = rng.standard_normal((len(A), size)) * np.repeat(rates * np.sqrt(damping), 2)[:, None] / (2 * size)
    C, D = rng.standard_normal((size, len(A))), rng.standard_normal((size, size)) * rng.choice([0, 0.1])
    states = linalg.qr(rng.standard_normal(A.shape))[0] * 10 ** rng.uniform(-3, 3, (len(A), 1))
    units = np.repeat(10 ** rng.uniform(-3, 3, len(blocks) + 1), [*(block.shape[0] for block in blocks), 1])
    dt = 0.1 * (rng.random() < 1 / 3)
    A, B = (linalg.expm(dt * A), dt * B) if dt else (A, B)
    A, B, C = states @ A @ linalg.inv(states), states @ B / units, units[:, None] * C @ linalg.inv(states)
    return UncertainSystem(tg.System(A, B, C, units[:, None] * D / units, dt=dt), blocks)


def _directions(model: UncertainSystem, rng: np.random.Generator, count: int) -> list[np.ndarray]:
    """Matrices Δ of size 1: the corners of the real blocks first, and complex constants for the others."""
    corners = list(itertools.product((-1.0, 1.0), repeat=len(model.blocks)))
    found = []
    for index in range(count):
        deltas = (
            corners[index] if index < len(corners) else rng.uniform(-1.5, 1.5, len(model.blocks)).clip(-1, 1)
        )
        parts = []
        for block, delta in zip(model.blocks, deltas, strict=True):
            turn = linalg.qr(rng.standard_normal((*block.shape, 2)) @ [1, 1j])[0]
            parts.append(
                delta * np.eye(block.repeats) if isinstance(block, Real) else turn * np.exp(7j * rng.random())
            )
        found.append(linalg.block_diag(*parts))
    return found


def _closed(model: UncertainSystem, delta: np.ndarray) -> tuple[np.ndarray, ...]:
    core, k = model.core, len(delta)
    gain = np.linalg.solve(np.eye(k) - delta @ core.D[:k, :k], delta)
    into, out_of = np.vstack([core.B, core.D[k:]])[:, :k], np.hstack([core.C, core.D[:, k:]])[:k]
    whole = np.block([[core.A, core.B[:, k:]], [core.C[k:], core.D[k:, k:]]]) + into @ gain @ out_of
    return whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1], whole[-1, -1]


def _growth(model: UncertainSystem, delta: np.ndarray) -> float:
    poles = np.linalg.eigvals(_closed(model, delta)[0])
    return float((np.abs(poles) - 1 if model.dt else poles.real).max())


def brute_margin(model: UncertainSystem, below: float, count: int = 300) -> float:
    """The least size, up to `below`, at which one of many Δ gives an unstable eigenvalue."""
    for delta in _directions(model, np.random.default_rng(0), count):
        for size in below * np.array([0.25, 0.5, 0.75, 1.0]):
            if _growth(model, size * delta) > 0:
                below = optimize.brentq(
                    lambda at, delta=delta: _growth(model, at * delta), 0, size, rtol=1e-10
                )
                break
    return below


def brute_gain(model: UncertainSystem, count: int = 300) -> float:
    """The highest gain under one of many Δ, on a grid and at each pole's frequency."""
    highest = 0.0
    for delta in _directions(model, np.random.default_rng(0), count):
        A, b, c, d = _closed(model, delta)
        poles, V = np.linalg.eig(A)
        own = np.angle(poles) / model.dt if model.dt else poles.imag
        omega = np.concatenate([[0], np.geomspace(0.01, 31.4 if model.dt else 1e3, 200), own])
        points = np.exp(1j * omega * model.dt) if model.dt else 1j * omega
        highest = max(
            highest, np.abs((c @ V * np.linalg.solve(V, b) / (points[:, None] - poles)).sum(axis=1) + d).max()
        )
    return highest


def with_ranges_times(model: UncertainSystem, factor: float) -> UncertainSystem:
    driven = np.arange(model.core.shape[1]) < model.block_shape[0]
    return UncertainSystem(model.core * np.diag(np.where(driven, factor, 1.0)), model.blocks)


def is_witness(model: UncertainSystem, margin: StabilityMargin) -> bool:
    """Whether the witness is as small as it claims, and makes I − M Δ singular at its frequency."""
    if margin.witness is None:
        return True
    omega, size, parts = min(margin.frequency, 1e12), model.block_shape[0], []
    for block in model.blocks:
        value = margin.witness[block.name]
        part = (
            tg.System.static(value * np.eye(block.repeats), dt=model.dt) if isinstance(block, Real) else value
        )
        if tg.hinf_norm(part) > margin.found * (1 + 1e-6):
            return False
        parts.append(part.response(omega)[0])
    loop = model.core.response(omega)[0, :size, :size] @ linalg.block_diag(*parts)
    return bool(np.abs(np.linalg.eigvals(loop) - 1).min() < 1e-5)


def seeded_loop(seed: int) -> UncertainSystem:
    """A stable loop of two lightly damped modes, with three kinds of uncertainty from the builders."""
    rng = np.random.default_rng(seed)
    lag = tg.System(-1, 1, 1)
    steps = [
        lambda G: uncertain_gain(G, "gain", (0.7, 1.3), together=rng.random() < 0.5),
        lambda G: uncertain_delay(G, "delay", (0.02, 0.1), outputs=[0, 1], together=rng.random() < 0.5),
        lambda G: uncertain_dynamics(G.delayed(inputs=[0.05, 0]), "valve", 0.4 - 0.3 * lag, inputs=1),
        lambda G: uncertain_dynamics(G, "spillover", 0.05 * lag, outputs=0, additive=True),
        lambda G: tg.append(*[uncertain_dynamics(1.0, "sensor", 0.2)] * 2) * G,
    ]
    for _ in range(100):
        rates = 10 ** rng.uniform(0, 0.7, 2)
        A = linalg.block_diag(*(rate * np.array([[0, 1], [-1, -0.1]]) for rate in rates))
        plant = tg.System(A, rng.standard_normal((4, 2)), rng.standard_normal((2, 4)))
        plant = uncertain_modes(plant, "mode", frequency=(0.9, 1.1), together=rng.random() < 0.5)
        for index in rng.choice(len(steps), 2, replace=False):
            plant = steps[index](plant)
        loop = tg.feedback(plant, 0.4 * rng.standard_normal((2, 2)))
        if growth(loop.nominal) < -0.01:
            break
    return loop


def growth(system: tg.System | tg.DelaySystem) -> float:
    """The largest real part of a pole, with each delay as Padé's approximant of order 10."""
    return float(
        np.linalg.eigvals((system.pade(10) if isinstance(system, tg.DelaySystem) else system).A).real.max()
    )


def is_stable_at_samples(model: UncertainSystem, size: float, count: int = 200) -> bool:
    """Under values of that size, mostly on the faces of the box, with all-passes as the dynamic blocks."""
    rng = np.random.default_rng(0)

    def drawn(block: Real | Delay | Dynamic) -> float | tg.System:
        if not isinstance(block, Dynamic):
            return block.value(size * np.clip(rng.uniform(-3, 3), -1, 1))
        row, rate = rng.standard_normal((1, block.shape[1] // block.repeats)), 10 ** rng.uniform(-0.5, 1.2)
        return tg.System(-rate, 2 * rate, 1, -1) * (size * row / np.linalg.norm(row))

    return all(
        growth(model.at({block.name: drawn(block) for block in model.blocks})) < 0 for _ in range(count)
    )
