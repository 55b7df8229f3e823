"""Passive models beside their peers, as Markdown tables: python benchmarks/passivity.py DATA_FOLDER

Errors and peak gains are measured here, by NumPy and Slycot. Times are those of the processor.
"""

import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import control
import numpy as np
import skrf
from networks import lc_mesh, mass_chain, measured
from pymor.models.iosys import PHLTIModel
from pymor.reductors.ph.ph_irka import PHIRKAReductor
from speed import print_header, print_row, print_tables
from threadpoolctl import threadpool_limits

import tangentia as tg

FILES = (
    "measured/ring slot measured.s1p",
    "measured/RS_ZNB8.s4p",
    "measured/LFCN-2352+_Plus25degC.s2p",
    "odd/cst_example_4ports.s4p",
    "measured/EP2C+_Plus25DegC_Unit1.S3P",
)
# scikit-rf gets the best of these.
PEER_SETTINGS = ({}, {"n_samples": 2000}, {"n_samples": 2000, "preserve_dc": False})
HEADER = "made passive by", "states", "error", "peak gain", "seconds"


def _peak(model: tg.System) -> float:
    rate = np.abs(model.poles()).max()
    A, B, C = tg.numerics.balance_states(model.A / rate, model.B / rate**0.5, model.C / rate**0.5)
    return control.linfnorm(control.ss(A, B, C, model.D))[0] if model.is_stable() else np.inf


def _scikit_rf(data: tg.FrequencyData, settings: dict[str, Any]) -> tg.System:
    frequency = skrf.Frequency.from_f(data.omega / (2 * np.pi), "Hz")
    fit = skrf.vectorFitting.VectorFitting(skrf.Network(frequency=frequency, s=data.values))
    fit.auto_fit()
    fit.passivity_enforce(**settings)
    return tg.System(*fit._get_ABCDE()[:4])


def _cells(job: Callable[[], tg.System], truth: tg.FrequencyData) -> tuple[Any, ...]:
    started = time.process_time()
    try:
        with threadpool_limits(1):
            model = job()
    except (ValueError, np.linalg.LinAlgError):
        return "", "fails", "", f"{time.process_time() - started:.2g}"
    seconds = time.process_time() - started
    error = np.linalg.norm(model.response(truth.omega) - truth.values) / np.linalg.norm(truth.values)
    return model.order, f"{error:.3g}", f"{_peak(model):.5f}", f"{seconds:.3g}"


def _compare(name: str, data: tg.FrequencyData, truth: tg.FrequencyData) -> None:
    print_row(
        name, "`passive=True`", *_cells(lambda: tg.realise(data, "stable-fit", passive=True).system, truth)
    )
    print_row(
        "",
        "`stabilise`",
        *_cells(lambda: tg.stabilise(tg.realise(data, "stable-fit"), "passive").system, truth),
    )
    tries = [_cells(partial(_scikit_rf, data, each), truth) for each in PEER_SETTINGS]
    print_row("", "scikit-rf", *min(tries, key=_passive_then_close))


def _passive_then_close(cells: tuple[Any, ...]) -> tuple[float, float]:
    order, error, peak, _ = cells
    return (max(float(peak), 1), float(error)) if order else (np.inf, np.inf)


def files(data: Path) -> None:
    print_header("file", *HEADER)
    for name in FILES:
        network = tg.load(data / "touchstone" / name)
        _compare(Path(name).stem.partition("+")[0], network, network)


def sixteen_ports(_: Path) -> None:
    """Judged against the circuit itself, between the noisy samples."""
    circuit, hertz = lc_mesh(0, 16, 40), np.linspace(1e7, 4e9, 400)
    data, truth = measured(circuit, hertz, 1e-3), measured(circuit, (hertz[1:] + hertz[:-1]) / 2)
    print_header("network", *HEADER)
    _compare("16 ports", data, truth)
    given = _cells(lambda: tg.realise(data, "stable-fit", order=circuit.order, passive=True).system, truth)
    print_row("", "`passive=True`, at the circuit's order", *given)


def port_hamiltonian(_: Path) -> None:
    logging.disable(logging.WARNING)
    J, R, G, Q = mass_chain(50)
    full = PHLTIModel.from_matrices(J, R, G, Q=Q)
    system = tg.as_system(full)
    print_header("order", "not passive", "passive", "pyMOR's pH-IRKA")
    for order in (4, 10, 20):
        reductors = (
            tg.pymor.IRKAReductor(full, passive=False),
            tg.pymor.IRKAReductor(full),
            PHIRKAReductor(full),
        )
        errors = (
            tg.h2_norm(system - tg.as_system(each.reduce(order))) / tg.h2_norm(system) for each in reductors
        )
        print_row(order, *(f"{each:.3g}" for each in errors))


if __name__ == "__main__":
    print_tables(__doc__, "touchstone/", files, sixteen_ports, port_hamiltonian)
