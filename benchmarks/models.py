"""The inputs that several benchmarks share."""

import runpy
from pathlib import Path

import numpy as np
from scipy import interpolate, io, linalg, sparse

import tangentia as tg

CRM = "aircraft/crm/C2_M0_86_9100m.mat"


def flexible_structure(states: int = 300, outputs: int = 7, inputs: int = 5) -> tg.System:
    """Modes from 0.5 to 300 rad/s with 1 to 5 % damping, in dense coordinates."""
    rng = np.random.default_rng(0)
    rates, dampings = np.geomspace(0.5, 300, states // 2), rng.uniform(0.01, 0.05, states // 2)
    A = linalg.block_diag(
        *(rate * np.array([[-zeta, 1], [-1, -zeta]]) for rate, zeta in zip(rates, dampings, strict=True))
    )
    Q = np.linalg.qr(rng.standard_normal((states, states)))[0]
    return tg.System(
        Q @ A @ Q.T, rng.standard_normal((states, inputs)), rng.standard_normal((outputs, states))
    )


def heated_plate(side: int) -> tg.System:
    """Conduction on a square of side² nodes, with two heaters and two thermometers."""
    line = (side + 1) ** 2 * sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    y, x = np.array(np.divmod(np.arange(side**2), side)) / side
    return tg.System(
        sparse.kronsum(line, line), np.c_[x < 0.25, y > 0.5], np.c_[x > 0.5, y < 0.3].T / side**2
    )


def crm(data: Path) -> tg.System:
    """The CRM with actuators, from the gust and surfaces to the loads and alpha; no D, channels scaled."""
    build = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "crm_plant.py"))["crm_plant"]
    plant = build(data / CRM, delay=0.0)
    outputs = [name for name in plant.outputs if not name.endswith(("_position", "_rate"))]
    plant = plant[outputs, [name for name in plant.inputs if name != "pilot"]].split_polynomial()[0]
    peaks = np.abs(tg.sample(plant, (0, 60)).values).max(axis=0)
    left, right = tg.numerics.channel_scales(peaks)
    return np.diag(left) * plant * np.diag(right)


def reduction_model(data: Path, name: str) -> tg.System:
    if name == "CRM":
        return crm(data)
    if name == "heat-disc":
        return tg.as_system(tg.load(data / "mor/heat-disc.mat", dt=1.0))
    return tg.load(data / f"mor/{name}.mat")


def relative_gap(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.abs(found - expected).max() / np.abs(expected).max())


def relative_rms(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def fresh(system: tg.System) -> tg.System:
    """A copy without cached factorisations, so that a timed run does all its own work."""
    return system.with_matrices(system.A, system.B, system.C, system.D, system.E)


def dc3_table(omega: np.ndarray, speed: float = 70.0, density: float = 1.225) -> tg.FrequencyData:
    """The DC-3 from gust, elevator and ailerons to seven bending loads and the angle of attack, in degrees.

    Its air forces are splines through a table, so the response is smooth but not rational.
    """
    tables = io.loadmat(Path(__file__).parents[1] / "examples/data/dc3_M3_M0.27.mat")
    reduced, s = omega * tables["b_ref"].item() / speed, 1j * omega[:, None, None]
    surfaces = np.radians([[0, 0], [1, 0], [1, 0], [0, 1], [0, 1]])

    def forces(name: str) -> np.ndarray:
        spline = interpolate.CubicSpline(tables["k"].ravel(), tables[name].transpose(2, 0, 1))
        return density * speed**2 / 2 * spline(reduced)

    def excitation(rows: str) -> np.ndarray:
        return np.concatenate([forces(f"Q{rows}g") / speed, forces(f"Q{rows}c") @ surfaces], axis=2)

    structure = s**2 * tables["Mhh"] + s * tables["Dhh"] + tables["Khh"]
    motion = np.linalg.solve(structure - forces("Qhh"), excitation("h"))
    loads = (forces("Qlh") - s**2 * tables["Mlh"]) @ motion + excitation("l")
    height, pitch = (tables["Csh"][[row]] @ motion for row in (0, 1))
    incidence = pitch - s * height / speed + np.array([1 / speed, 0, 0])
    return tg.FrequencyData(omega, np.concatenate([loads[:, 1::3], 180 / np.pi * incidence], axis=1))
