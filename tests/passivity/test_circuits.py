"""The netlists in ngspice."""

import numpy as np
import pytest
from networks import lc_mesh, measured

import tangentia as tg
from circuits import pulse_response, simulated_scattering
from support import data_file
from tangentia.cli import main
from tangentia.errors import InputError, StabilityWarning

OPEN, SHORT = 1e12, 1e-6
FILES = ["ring slot measured.s1p", "EP2C+_Plus25DegC_Unit1.S3P"]


@pytest.fixture(scope="module", params=FILES)
def fitted(request, tmp_path_factory):
    """A folder with the command's netlist of a measured file, and its model."""
    folder, file = tmp_path_factory.mktemp("spice"), data_file(f"touchstone/measured/{request.param}")
    assert main(["fit", str(file), "--passive", "-o", str(folder / "model.sp")]) == 0
    return folder, tg.realise(tg.load(file), "stable-fit", passive=True).system


def test_the_ac_analysis_of_a_fitted_file_is_its_model(fitted):
    folder, model = fitted
    omega, values = simulated_scattering(folder, model.ports.impedances, "dec 30 1e6 1e13")
    assert np.abs(values - model.response(omega)).max() < 1e-9


@pytest.mark.parametrize("load", [OPEN, SHORT, 50, 1])
def test_a_pulse_decays_under_every_load(fitted, load):
    folder, model = fitted
    resistances = np.asarray(model.ports.impedances)
    loaded = model.feedback(np.diag((load - resistances) / (load + resistances)), sign=1)
    duration = 10 / -np.linalg.eigvals(loaded.A).real.max()
    assert duration > 0
    volts = pulse_response(folder, model.shape[0], load, 1 / model.ports.band[1], duration)
    assert volts[-len(volts) // 10 :].max() < 1e-2 * volts.max()


def test_the_plain_fit_diverges_and_saving_it_warns(tmp_path):
    fit = tg.realise(tg.load(data_file("touchstone/measured/ring slot measured.s1p")), "stable-fit")
    with pytest.warns(StabilityWarning, match="not passive"):
        tg.save(fit, tmp_path / "model.sp")
    volts = [pulse_response(tmp_path, 1, load, 1e-12, 1e-10) for load in (OPEN, 1)]
    assert max(each[-1] / each[:10].max() for each in volts) > 1e3


IMPEDANCE = lc_mesh(0, 3, 6, loss=0.1, gyrators=0.5)


@pytest.mark.parametrize(
    "model",
    [
        IMPEDANCE,
        IMPEDANCE.inverse().with_ports("y"),  # improper: it has the ports' capacitors
        (IMPEDANCE + tg.System(np.zeros((3, 3)), np.eye(3), 1e11 * np.eye(3))).with_ports("z"),
        tg.as_system(([1e18], [1, 2e9, 1e18])).with_ports("s", 75),  # a double pole
        tg.System.static([[0, 0.5], [0.5, 0]]).with_ports("s", [50, 75]),
        tg.realise(measured(IMPEDANCE, np.linspace(1e8, 9e9, 99))).system.with_ports("s", [10, 50, 300]),
    ],
)
def test_each_kind_of_model_is_the_same_network_in_ngspice(model, tmp_path):
    tg.save(model, tmp_path / "model.sp")
    omega, values = simulated_scattering(tmp_path, model.ports.impedances, "dec 10 1e6 1e11")
    wanted, one = model.response(omega), np.eye(model.shape[0])
    if model.ports.parameter != "s":
        Z = wanted if model.ports.parameter == "z" else np.linalg.inv(wanted)
        wanted = np.linalg.solve(Z + 50 * one, Z - 50 * one)
    assert np.abs(values - wanted).max() < 1e-9


def test_names_stay_text(tmp_path):
    names = ["a\n.control\nshell touch ran\n.endc", "Ω\\\\", "b\r*# quit"]
    plain, named = tmp_path / "model.sp", tmp_path / "other" / "model.sp"
    tg.save(IMPEDANCE, plain)
    tg.save(IMPEDANCE.renamed(inputs=names), named)
    first, second = ([x for x in each.read_text().splitlines() if x[:2] != "* "] for each in (plain, named))
    assert first == second
    assert tg.save(IMPEDANCE, tmp_path / "2 port; .end.sp") == ("Use it as: X1 p1 p2 p3 model_2_port___end",)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (tg.System(-1, 1, 1), "kind of parameters"),
        (tg.System(0.5, 1, 0.1, dt=1).with_ports("s"), "continuous time"),
        (tg.System(-1, 1, 1).with_ports("s", 50 + 5j), "complex or vary"),
        (tg.FrequencyData([1], [1]).with_ports("s"), "realise"),
    ],
)
def test_what_is_no_circuit_is_refused(model, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        tg.save(model, tmp_path / "model.sp")
    assert not list(tmp_path.iterdir())


def test_an_unstable_mode_that_no_port_sees_is_not_written(tmp_path):
    model = tg.System(np.diag([-1, 1]), [1, 1], [0.5, 0]).with_ports("s")
    assert "Dropped 1 unstable" in tg.save(model, tmp_path / "model.sp")[-1]
    assert "x2" not in (tmp_path / "model.sp").read_text()
