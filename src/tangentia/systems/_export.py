"""Our values as python-control's, pyMOR's and SciPy's. Each library is imported only when asked for."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from tangentia.errors import AccuracyWarning
from tangentia.numerics import HALF_PRECISION
from tangentia.systems._signals import distinct_names

if TYPE_CHECKING:
    from tangentia.systems import FrequencyData, FrequencyDataSource, System


def _control_labels(source: FrequencyDataSource) -> dict[str, list[str]]:
    # python-control reserves the dot for "system.signal".
    return {
        "inputs": distinct_names([name.replace(".", "_") for name in source.inputs], "input"),
        "outputs": distinct_names([name.replace(".", "_") for name in source.outputs], "output"),
    }


def system_to_control(system: System) -> Any:
    import control

    plain = system.standard()
    matrices = (np.array(matrix) for matrix in (plain.A, plain.B, plain.C, plain.D))
    return control.StateSpace(
        *matrices, system.dt or 0, **_control_labels(system), remove_useless_states=False
    )


def data_to_control(data: FrequencyData) -> Any:
    import control

    values = np.array(data.values.transpose(1, 2, 0))
    return control.FrequencyResponseData(
        values, np.array(data.omega), dt=data.dt or 0, **_control_labels(data)
    )


def system_to_scipy(system: System) -> Any:
    from scipy import signal

    plain = system.standard()
    matrices = (np.array(matrix) for matrix in (plain.A, plain.B, plain.C, plain.D))
    return signal.StateSpace(*matrices, **({"dt": system.dt} if system.dt else {}))


def system_to_pymor(system: System) -> Any:
    from pymor.models.iosys import LTIModel

    def own_copy(matrix: Any) -> Any:
        return sparse.csc_matrix(matrix, copy=True) if sparse.issparse(matrix) else np.array(matrix)

    A, B, C = map(own_copy, (system.A, system.B, system.C))
    D = own_copy(system.D) if system.D.any() else None
    E = None if system.E is None else own_copy(system.E)
    return LTIModel.from_matrices(A, B, C, D, E, sampling_time=float(system.dt))


def system_to_port_hamiltonian(system: System) -> Any:
    """A `PHLTIModel` of a system whose states have the energy |x|²/2; of any other, an `LTIModel`."""
    from pymor.models.iosys import PHLTIModel

    n, power = system.order, np.block([[-system.A, -system.B], [system.C, system.D]])
    lost, kept = (power + power.T) / 2, (power.T - power) / 2
    if system.E is not None or np.linalg.eigvalsh(lost)[0] < -HALF_PRECISION * np.linalg.norm(power, 2):
        warnings.warn(
            "No port-Hamiltonian form of the passive model was found, so it is an LTIModel.",
            AccuracyWarning,
            stacklevel=3,
        )
        return system_to_pymor(system)
    return PHLTIModel.from_matrices(
        kept[:n, :n], lost[:n, :n], kept[:n, n:], lost[:n, n:], lost[n:, n:], kept[n:, n:]
    )


def source_to_pymor(source: FrequencyDataSource) -> Any:
    from pymor.models.transfer_function import TransferFunction

    return TransferFunction(
        source.shape[1],
        source.shape[0],
        lambda s: source.evaluate(s)[0],
        lambda s: source.derivative(s)[0],
        sampling_time=float(source.dt),
    )
