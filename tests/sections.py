"""Wing sections with Theodorsen's and Sears's functions, and their exact flutter and response."""

import numpy as np
from scipy import optimize, special

# Hodges and Pierce's section, in SI units: its elastic axis, the mass offset and the squared radius of
# gyration in semichords, its mass ratio, and its frequencies in rad/s.
B, DENSITY, AXIS, OFFSET, GYRATION, MASS_RATIO, PLUNGE, PITCH = 0.5, 1.225, -0.2, 0.1, 0.24, 20.0, 20.0, 50.0
MASS = MASS_RATIO * np.pi * DENSITY * B**2
M = MASS * np.array([[1, -OFFSET * B], [-OFFSET * B, GYRATION * B**2]])
K = np.diag([PLUNGE, PITCH]) ** 2 * M.diagonal()
FINE = np.append(0, np.geomspace(0.002, 3, 40))
SEVEN = np.array([0.001, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5])


def theodorsen(k):
    k = max(k, 1e-300)
    return special.hankel2(1, k) / (special.hankel2(1, k) + 1j * special.hankel2(0, k))


def motion_forces(k, axis=AXIS, lag=theodorsen):
    """Lift and nose-up moment over q, for plunge upwards and pitch."""
    p = 1j * k
    circulation = 4 * np.pi * B * lag(k) * np.array([-p / B, 1 + (0.5 - axis) * p])
    lift = 2 * np.pi * B * np.array([-(p**2) / B, p - axis * p**2])
    moment = 2 * np.pi * B**2 * np.array([-axis * p**2 / B, -(0.5 - axis) * p - (1 / 8 + axis**2) * p**2])
    return np.array([lift + circulation, moment + B * (0.5 + axis) * circulation])


def gust_forces(k, axis=AXIS):
    """The same for a gust angle whose phase refers to the middle of the chord."""
    sears = (special.j0(k) - 1j * special.j1(k)) * theodorsen(k) + 1j * special.j1(k)
    return 4 * np.pi * B * sears * np.array([[1], [B * (0.5 + axis)]])


def section(k=FINE, axis=AXIS, lag=theodorsen, **changes):
    """The arguments of an Aircraft. Its flap acts as a quasi-steady lift and moment."""
    flap = np.array([[2.0 * B], [-0.5 * B**2]], complex)
    tables = {
        "Qhh": lambda k: motion_forces(k, axis, lag),
        "Qhg": lambda k: gust_forces(k, axis),
        "Qhc": lambda k: flap,
    }
    variables = {name: np.stack([table(each) for each in k], axis=-1) for name, table in tables.items()}
    names = {"mode_names": ["plunge", "pitch"], "control_names": ["flap"]}
    return {"Mhh": M, "Khh": K, "k": k, "b_ref": B, "gust_lead": B, **variables, **names, **changes}


def exact_flutter(lag=theodorsen):
    """The speed and the frequency in Hz at which the flutter determinant vanishes."""

    def determinant(unknowns):
        speed, omega = unknowns
        forces = DENSITY * speed**2 / 2 * motion_forces(omega * B / speed, lag=lag)
        value = np.linalg.det(K - omega**2 * M - forces) / np.linalg.det(K)
        return value.real, value.imag

    speed, omega = optimize.fsolve(determinant, [2.2 * B * PITCH, 0.65 * PITCH], xtol=1e-12)
    return speed, omega / (2 * np.pi)


def exact_gust_response(omega, speed, stiffness=K, axis=AXIS):
    """Plunge and pitch for a gust at the leading edge, as an array (frequency, mode)."""
    q, rows = DENSITY * speed**2 / 2, []
    for each, k in zip(omega, omega * B / speed, strict=True):
        force = q / speed * np.exp(-1j * k) * gust_forces(k, axis)[:, 0]
        rows.append(np.linalg.solve(stiffness - each**2 * M - q * motion_forces(k, axis), force))
    return np.array(rows)
