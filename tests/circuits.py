"""Passivity as others judge it, and ngspice."""

import shutil
import subprocess
from contextlib import suppress

import numpy as np
import pytest

with suppress(ImportError):  # at collection, since it brings a BLAS that the tests of threads must know
    import slycot  # noqa: F401


def slycot_peak(system):
    """The peak gain by SLICOT, in a time scale near 1, or infinity if a pole is not stable."""
    control = pytest.importorskip("control")
    pytest.importorskip("slycot")
    poles = np.linalg.eigvals(system.A)
    rate = np.abs(poles).max()
    scaled = control.ss(system.A / rate, system.B / rate**0.5, system.C / rate**0.5, system.D)
    # SLICOT may stop at the gain of D, below a peak that a grid shows.
    on_grid = np.linalg.norm(system.response(rate * np.geomspace(1e-4, 1e2, 2000)), 2, axis=(1, 2)).max()
    peak = control.linfnorm(scaled, 1e-12)[0]
    return max(on_grid, peak) if poles.real.max() < 0 else np.inf


def least_resistance(system):
    """The least eigenvalue of the Hermitian part on a dense grid, over the peak gain."""
    sizes = np.abs(system.poles())
    values = system.response(np.geomspace(sizes[sizes > 0].min() / 1.1e3, sizes.max() * 1e3, 20_000))
    return np.linalg.eigvalsh(values + values.conj().mT).min() / np.abs(values).max()


def plain_error(system, data):
    return np.linalg.norm(system.response(data.omega) - data.values) / np.linalg.norm(data.values)


def ngspice(folder, circuit, analysis, probes):
    """The columns that an analysis writes: its scale, and then each probe, which for AC takes two."""
    if not shutil.which("ngspice"):
        pytest.skip("needs the circuit simulator ngspice")
    control = ["set numdgt=16", "set wr_singlescale", analysis, f"wrdata out.txt {' '.join(probes)}", "quit"]
    deck = ["bench", ".include model.sp", *circuit, ".control", *control, ".endc", ".end", ""]
    (folder / "bench.cir").write_text("\n".join(deck))
    subprocess.run(
        ["ngspice", "-b", "-n", "bench.cir"], cwd=folder, check=True, capture_output=True, timeout=120
    )
    return np.loadtxt(folder / "out.txt", ndmin=2)


def simulated_scattering(folder, resistances, sweep):
    """Frequencies in rad/s and the S parameters of `model`, with one copy of it driven at each port."""
    ports, circuit = range(len(resistances)), []
    for j in ports:
        circuit += [f"X{j} {' '.join(f'n{i}_{j}' for i in ports)} model", f"V{j} s{j} 0 dc 0 ac 2"]
        circuit += [f"R{i}_{j} n{i}_{j} {f's{j}' if i == j else 0} {resistances[i]}" for i in ports]
    table = ngspice(folder, circuit, f"ac {sweep}", [f"v(n{i}_{j})" for i in ports for j in ports])
    volts, roots = (
        (table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, len(ports), len(ports)),
        np.sqrt(resistances),
    )
    return 2 * np.pi * table[:, 0], volts * roots / roots[:, None] - np.eye(len(ports))


def pulse_response(folder, ports, load, width, duration):
    """The largest voltage at any port over time, after a pulse of current into the first."""
    nodes = [f"n{k}" for k in range(ports)]
    circuit = [f"X1 {' '.join(nodes)} model", f"I1 0 n0 pwl(0 0 {width} 1 {2 * width} 0)"]
    circuit += [f"R{node} {node} 0 {load}" for node in nodes]
    step = max(width / 2, duration / 20_000)
    table = ngspice(
        folder, circuit, f"tran {width / 4} {duration} 0 {step}", [f"v({each})" for each in nodes]
    )
    return np.abs(table[:, 1:]).max(axis=1)
