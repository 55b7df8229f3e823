"""Made-up passive networks, from their circuit equations alone."""

import numpy as np
from scipy import linalg

import tangentia as tg


def lc_mesh(seed: int, ports: int, nodes: int, *, loss: float = 0.02, gyrators: float = 0.0) -> tg.System:
    """The impedances at some nodes of a ring of lossy inductors, with a few chords, and capacitors to ground.

    Its resonances are at some gigahertz, and its impedances about 50 Ω. Gyrators make it non-reciprocal.
    """
    rng = np.random.default_rng(seed)
    branches = [(k, (k + 1) % nodes) for k in range(nodes)]
    branches += [rng.choice(nodes, 2, replace=False) for _ in range(nodes // 4)]
    incidence = np.zeros((nodes, len(branches)))
    for k, (start, end) in enumerate(branches):
        incidence[start, k], incidence[end, k] = 1, -1
    capacitances, inductances = (
        1e-12 * rng.uniform(0.5, 2, nodes),
        2.5e-9 * rng.uniform(0.5, 2, len(branches)),
    )
    turned = gyrators / 50 * rng.standard_normal((nodes, nodes)) / nodes**0.5
    conductances = np.diag(loss / 50 * rng.uniform(0.5, 2, nodes)) + turned - turned.T
    resistances = np.diag(loss * 50 * rng.uniform(0.5, 2, len(branches)))
    A = np.block([[-conductances, -incidence], [incidence.T, -resistances]])
    B = np.eye(len(A))[:, rng.choice(nodes, ports, replace=False)]
    roots = np.sqrt(np.append(capacitances, inductances))[:, None]
    return tg.System(A / roots / roots.T, B / roots, (B / roots).T).with_ports("z")


def measured(impedance: tg.System, hertz: np.ndarray, noise: float = 0.0, seed: int = 0) -> tg.FrequencyData:
    """The scattering parameters at 50 Ω, with noise of this deviation."""
    omega, ports = 2 * np.pi * hertz, 50 * np.eye(impedance.shape[0])
    Z = impedance.response(omega)
    errors = np.random.default_rng(seed).standard_normal((*Z.shape, 2)) @ [1, 1j] * noise / np.sqrt(2)
    S = linalg.solve(Z + ports, Z - ports)
    return tg.FrequencyData(omega, S + errors, plot_unit="Hz").with_ports("s")


def mass_chain(masses: int, ports: int = 2, damping: float = 1.0) -> tuple[np.ndarray, ...]:
    """(J, R, G, Q) of 4 kg masses on 4 N/m springs, from forces on the first ones to their velocities."""
    stiffness = 4 * (2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1))
    stiffness[0, 0] = 4
    one = np.eye(masses)
    J, R = np.kron([[0, 1], [-1, 0]], one), np.kron([[0, 0], [0, damping]], one)
    return J, R, np.eye(2 * masses, ports, -masses), linalg.block_diag(stiffness, one / 4)
