"""Each job of the speed table: our call and the peer's on the same input, and one yardstick for both."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from models import CRM, crm, flexible_structure, fresh, reduction_model, relative_gap, relative_rms
from scipy import linalg, optimize

import tangentia as tg
from tangentia.numerics import factorise
from tangentia.simulation import Loop

OMEGA = np.geomspace(0.1, 1000, 1000)
_WHOLE_AXIS = np.geomspace(1e-4, 1e6, 40_000)


class Race(NamedTuple):
    """The `floor` is the factorisations that any method for the job needs."""

    ours: Callable[[], Any]
    peer: Callable[[], Any]
    error: Callable[[Any], float] | None
    floor: Callable[[], Any] | None = None


def _quiet_pymor() -> None:
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})


def _refined_solves(pencils: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    """A reference beyond both sides' rounding: LU, corrected once with residuals in extended precision."""
    rounded = pencils.astype(complex)
    states = np.linalg.solve(rounded, B).astype(np.clongdouble)
    return (C @ (states + np.linalg.solve(rounded, (B - pencils @ states).astype(complex)))).astype(complex)


def _weak_terms(states: int, rank: int, count: int) -> list[np.ndarray]:
    rng = np.random.default_rng(1)
    terms = [rng.standard_normal((states, rank)) @ rng.standard_normal((rank, states)) for _ in range(count)]
    return [0.1 * term / np.linalg.norm(term, 2) for term in terms]


def _pymor_delayed(A: np.ndarray, B: np.ndarray, C: np.ndarray, terms: Any, delays: Any) -> Any:
    from pymor.models.iosys import LinearDelayModel
    from pymor.operators.numpy import NumpyMatrixOperator as Operator

    _quiet_pymor()
    model = LinearDelayModel(
        Operator(A), tuple(map(Operator, terms)), tuple(delays), Operator(B), Operator(C)
    )
    return model.transfer_function


def _relative_l2(source: Any, model: tg.System, omega: np.ndarray) -> float:
    exact = source.response(omega)
    missed, size = (
        np.trapezoid((np.abs(each) ** 2).sum(axis=(1, 2)), omega)
        for each in (exact - model.response(omega), exact)
    )
    return float(np.sqrt(missed / size))


def loewner(_: Path, frequencies: int) -> Race:
    system, omega = flexible_structure(), np.geomspace(0.1, 1000, frequencies)
    values, unseen = system.response(omega), np.geomspace(0.11, 990, 300)

    def peer() -> Any:
        from pymor.reductors.loewner import LoewnerReductor

        _quiet_pymor()
        return LoewnerReductor(1j * omega, values).reduce()

    def error(model: Any) -> float:
        return relative_gap(tg.as_system(model).response(unseen), system.response(unseen))

    return Race(
        lambda: tg.realise(tg.FrequencyData(omega, values)),
        peer,
        error,
        lambda: (linalg.svd(system.A), linalg.eig(system.A)),
    )


def response(_: Path) -> Race:
    system = flexible_structure()

    def peer() -> np.ndarray:
        import slycot  # noqa: F401  (without it python-control would take its slower path)

        return system.to_control().frequency_response(OMEGA).complex.transpose(2, 0, 1)

    def error(values: np.ndarray) -> float:
        pencils = 1j * OMEGA[::50, None, None].astype(np.longdouble) * np.eye(300) - system.A
        return relative_gap(values[::50], _refined_solves(pencils, system.B, system.C))

    return Race(lambda: fresh(system).response(OMEGA), peer, error, partial(linalg.eig, system.A))


def delayed_response(_: Path, rank: int) -> Race:
    """Two delayed terms. The paper's have rank 3: a gust and its two derivatives at one patch."""
    system, delays, terms = flexible_structure(), (0.03, 0.08), _weak_terms(300, rank, 2)
    A, B, C = (np.array(matrix) for matrix in (system.A, system.B, system.C))

    def ours() -> np.ndarray:
        return tg.DelaySystem(A, B, C, state_delays=zip(delays, terms, strict=True)).response(OMEGA)

    def peer() -> np.ndarray:
        return _pymor_delayed(A, B, C, terms, delays).freq_resp(OMEGA)

    def error(values: np.ndarray) -> float:
        s = 1j * OMEGA[::50, None, None].astype(np.longdouble)
        pencils = (
            s * np.eye(300)
            - A
            - sum(np.exp(-s * delay) * term for delay, term in zip(delays, terms, strict=True))
        )
        return relative_gap(values[::50], _refined_solves(pencils, B, C))

    return Race(ours, peer, error, partial(linalg.eig, A))


def balanced(_: Path, order: int = 30) -> Race:
    import control

    system = flexible_structure()
    theirs = system.to_control()
    return Race(
        lambda: tg.reduce(fresh(system), order, "balanced"),
        lambda: control.balred(theirs, order),
        lambda model: tg.h2_norm(system - tg.as_system(model)) / tg.h2_norm(system),
        partial(linalg.eig, system.A),
    )


def irka(data: Path, name: str, order: int) -> Race:
    system = reduction_model(data, name)

    def peer() -> Any:
        from pymor.reductors.h2 import IRKAReductor

        _quiet_pymor()
        return IRKAReductor(system.to_pymor()).reduce(order)

    def error(model: Any) -> float:
        """The relative L2 error, which is finite for an unstable result too."""
        reduced = tg.as_system(model)
        if system.order < 1000:
            return tg.h2_norm(system - reduced, (0, np.inf)) / tg.h2_norm(system)
        return _relative_l2(system, reduced, np.geomspace(1e-8, 1e4, 300))

    def floor() -> Any:
        if system.order < 1000:
            return linalg.eig(system.A.toarray() if system.is_sparse else system.A)
        return [factorise(shift * system.E - system.A) is None for shift in range(order)]

    return Race(lambda: tg.reduce(fresh(system), order), peer, error, floor)


def peak_gain(_: Path) -> Race:
    import control

    system = flexible_structure()
    theirs = system.to_control()

    def error(gain: float) -> float:
        """Against direct solves, refined around Slycot's frequency."""
        omega = control.linfnorm(theirs)[1] * (1 + 2e-7 * np.arange(-10, 11))
        pencils = 1j * omega[:, None, None].astype(np.longdouble) * np.eye(300) - system.A
        return abs(gain / np.linalg.norm(_refined_solves(pencils, system.B, system.C), 2, (1, 2)).max() - 1)

    return Race(
        lambda: tg.hinf_norm(fresh(system)),
        lambda: control.linfnorm(theirs)[0],
        error,
        partial(linalg.eig, system.A),
    )


def tf_irka(_: Path, states: int, order: int) -> Race:
    """A structure of two inputs and two outputs, with a delayed state term of rank 3."""
    system, delay = flexible_structure(states, 2, 2), 0.08
    A, B, C, (term,) = *(np.array(each) for each in (system.A, system.B, system.C)), _weak_terms(states, 3, 1)

    def model() -> tg.DelaySystem:
        return tg.DelaySystem(A, B, C, state_delays=[(delay, term)])

    def peer() -> Any:
        from pymor.reductors.h2 import TFIRKAReductor

        return TFIRKAReductor(_pymor_delayed(A, B, C, [term], [delay])).reduce(order)

    def error(reduced: Any) -> float:
        return _relative_l2(model(), tg.as_system(reduced), _WHOLE_AXIS)

    return Race(lambda: tg.reduce(model(), order, "tf-irka"), peer, error, partial(linalg.eig, A))


def scalar_tf_irka(_: Path, order: int = 4) -> Race:
    """A lag behind a delay of one second. The peer gets the formulas of its value and slope."""

    def model() -> tg.DelaySystem:
        return tg.System(-1, 1, 1).delayed(inputs=1.0)

    def peer() -> Any:
        from pymor.models.transfer_function import TransferFunction
        from pymor.reductors.h2 import TFIRKAReductor

        def value(s: complex) -> np.ndarray:
            return np.array([[np.exp(-s) / (s + 1)]])

        _quiet_pymor()
        return TFIRKAReductor(TransferFunction(1, 1, value, lambda s: -(s + 2) / (s + 1) * value(s))).reduce(
            order
        )

    def error(reduced: Any) -> float:
        return _relative_l2(model(), tg.as_system(reduced), _WHOLE_AXIS)

    return Race(lambda: tg.reduce(model(), order, "tf-irka"), peer, error)


def long_delay(_: Path, periods: int = 3000, dt: float = 0.01) -> Race:
    """A lag behind a delay, under a sampled gain of a half. The peer gets 20 samples to a turn of phase."""

    def loop_gain(omega: Any) -> Any:
        z = np.exp(1j * omega * dt)
        return -0.5 * np.expm1(-dt) / (z - np.exp(-dt)) * np.exp(-1j * omega * periods * dt)

    def ours() -> float:
        plant = tg.System(-1, 1, 1).delayed(inputs=periods * dt)
        return Loop(plant, tg.System.static(-0.5, dt=dt)).margins().gain[1]

    def peer() -> float:
        import control

        omega = np.linspace(0, np.pi / dt, 10 * periods)[1:]
        return control.stability_margins(control.frd(loop_gain(omega), omega, smooth=True))[0]

    def error(margin: float) -> float:
        ends = np.array([0.5, 1.5]) * np.pi / (periods * dt)
        return abs(margin * abs(loop_gain(optimize.brentq(lambda at: loop_gain(at).imag, *ends))) - 1)

    return Race(ours, peer, error)


def demo(baseline: Path, *flags: str) -> Race:
    """The whole command, here and in another installation."""

    def run(python: Path | str, environment: dict[str, str]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            command = [python, "-m", "tangentia", "demo", "--output", folder, *flags]
            subprocess.run(
                command, env=environment | {"OPENBLAS_NUM_THREADS": "1"}, capture_output=True, check=True
            )

    own = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return Race(partial(run, sys.executable, dict(os.environ)), partial(run, baseline, own), None)


def gusts(data: Path) -> Race:
    from gusts import STEP, gust_race

    return Race(*gust_race(data / CRM), partial(linalg.expm, STEP * crm(data).A))


def measured_network(data: Path, name: str = "RS_ZNB8.s4p") -> Race:
    import skrf

    network = skrf.Network(str(data / "touchstone/measured" / name))
    table, ports = tg.FrequencyData(2 * np.pi * network.f, network.s), range(network.nports)

    def peer() -> Any:
        fit = skrf.vectorFitting.VectorFitting(network)
        fit.auto_fit()
        return fit

    def error(model: Any) -> float:
        if isinstance(model, tg.Result):
            return relative_rms(model.system.response(table.omega), network.s)
        values = [[model.get_model_response(i, j, network.f) for j in ports] for i in ports]
        return relative_rms(np.transpose(values, (2, 0, 1)), network.s)

    def ours() -> tg.Result:
        return tg.realise(table, "stable-fit")

    @cache
    def basis() -> np.ndarray:
        return np.random.default_rng(0).standard_normal(
            (2 * len(table.omega) * len(ports), ours().system.order)
        )

    return Race(ours, peer, error, lambda: linalg.qr(basis(), mode="raw"))


# For each job: its peer, and what sets it up.
JOBS: dict[str, tuple[str, Callable[[Path], Race]]] = {
    "Loewner, 7×5, 84 frequencies": ("pyMOR", partial(loewner, frequencies=84)),
    "response at 1000 frequencies": ("python-control", response),
    "with state delays of rank 3": ("pyMOR", partial(delayed_response, rank=3)),
    "with state delays of full rank": ("pyMOR", partial(delayed_response, rank=300)),
    "`hinf_norm`": ("Slycot", peak_gain),
    "`balanced`, order 30": ("Slycot", balanced),
    **{
        f"`irka` on {name}, order 20": ("pyMOR", partial(irka, name=name, order=20))
        for name in ("iss", "beam", "CRM", "rail_5177")
    },
    "`tf-irka`, 100 delayed states, order 12": ("pyMOR", partial(tf_irka, states=100, order=12)),
    "`tf-irka`, e⁻ˢ/(s + 1), order 4": ("pyMOR", scalar_tf_irka),
    "`stable-fit`, measured 4-port": ("scikit-rf", measured_network),
    "100 gusts on the CRM": ("python-control", gusts),
    "margins, 3000 periods of delay": ("python-control", long_delay),
}
