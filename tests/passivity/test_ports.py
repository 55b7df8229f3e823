"""The kind of parameters through files, selections and scikit-rf."""

import numpy as np
import pytest
from networks import lc_mesh, measured

import tangentia as tg
from support import ROOT, data_file
from tangentia.cli import main
from tangentia.errors import InputError

skrf = pytest.importorskip("skrf")
HERTZ = np.linspace(1e8, 5e9, 60)


def network(ports=3):
    return measured(lc_mesh(0, ports, 6, loss=0.1, gyrators=0.5), HERTZ)


def test_a_scikit_rf_network_is_a_source_like_its_file():
    file = data_file("touchstone/measured/EP2C+_Plus25DegC_Unit1.S3P")
    theirs, ours = tg.as_source(skrf.Network(str(file))), tg.load(file)
    assert (theirs.ports, theirs.inputs, theirs.plot_unit) == (ours.ports, ours.inputs, "Hz")
    assert theirs.omega == pytest.approx(ours.omega)
    assert theirs.values == pytest.approx(ours.values)


def test_the_verbs_take_a_scikit_rf_network(tmp_path):
    theirs = skrf.Network(frequency=skrf.Frequency.from_f(HERTZ, "Hz"), s=network().values, z0=[50, 75, 100])
    steps = tg.Pipeline([tg.Step("realise", "stable-fit", passive=True)])
    for result in (tg.realise(theirs), tg.reduce(theirs, 12, passive=True), steps.run(theirs)):
        assert result.system.ports.impedances == (50, 75, 100)
    tg.save(theirs, tmp_path / "copy.ts")
    assert tg.load(tmp_path / "copy.ts").values == pytest.approx(theirs.s)


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
@pytest.mark.parametrize(("parameter", "impedances"), [("s", 75), ("s", None), ("z", 50), ("y", 50)])
def test_scikit_rf_reads_the_touchstone_that_we_write(ports, parameter, impedances, tmp_path):
    data = network(ports).with_ports(parameter, impedances or 10.0 * np.arange(1, ports + 1))
    tg.save(data, file := tmp_path / f"out.s{ports}p")
    theirs, ours = skrf.Network(str(file)), tg.load(file)
    assert getattr(theirs, parameter) == pytest.approx(data.values, rel=1e-9)
    assert theirs.f == pytest.approx(HERTZ, rel=1e-14)
    assert theirs.z0[0].tolist() == list(data.ports.impedances)
    assert np.array_equal(ours.values, data.values)
    assert (ours.ports, ours.inputs) == (data.ports, data.inputs)


def test_a_model_is_written_in_its_band_or_at_given_frequencies(tmp_path):
    fit, file = tg.realise(network()), tmp_path / "out.s3p"
    tg.save(fit, file)
    assert tg.load(file).omega[[0, -1]] == pytest.approx(2 * np.pi * HERTZ[[0, -1]])
    tg.save(fit, file, frequencies=[0, 1e9])
    assert tg.load(file).values == pytest.approx(fit.system.response([0, 1e9]))
    with pytest.raises(InputError, match=r"\.s3p"):
        tg.save(fit, tmp_path / "out.s2p")


def test_another_reference_describes_the_same_impedance(tmp_path):
    tg.save(network(), file := tmp_path / "out.s3p")
    data, Z = (
        tg.load(file, reference=75),
        lc_mesh(0, 3, 6, loss=0.1, gyrators=0.5).response(2 * np.pi * HERTZ),
    )
    assert data.ports.impedances == (75, 75, 75)
    assert data.values == pytest.approx(np.linalg.solve(Z + 75 * np.eye(3), Z - 75 * np.eye(3)))


@pytest.mark.parametrize("suffix", [".tgn", ".mat", ".npz"])
@pytest.mark.parametrize("ports", [1, 2])
def test_stored_models_and_data_keep_their_ports(suffix, ports, tmp_path):
    data = network(ports).with_ports("s", [50, 75][:ports])
    for value in (data, tg.realise(data).system, data.with_ports("y", None)):
        tg.save(value, tmp_path / f"kept{suffix}")
        assert tg.load(tmp_path / f"kept{suffix}").ports == value.ports


@pytest.mark.parametrize("suffix", [".tgn", ".mat"])
def test_the_stored_samples_open(suffix):
    model = tg.load(ROOT / "tests" / "samples" / f"network-v1{suffix}")
    assert model.ports == tg.Ports("s", (75.0,), (1.0, 10.0))
    assert model.response([1.0]).item() == pytest.approx(0.5 / (1 + 1j))


def test_only_a_selection_of_whole_ports_is_still_a_network():
    data = network().with_ports("s", [10, 20, 30])
    assert data[[2, 0], [2, 0]].ports == tg.Ports("s", (30, 10))
    assert tg.sample(data, (1e9, 1e10)).ports == data.ports
    model = tg.realise(data).system
    assert [each.ports for each in (data[0, 1], 2 * data, model + 1, model.inverse())] == [None] * 4


def test_the_command_line_is_told_the_kind_where_a_file_does_not_say(tmp_path, capsys):
    table, netlist = str(tmp_path / "table.csv"), tmp_path / "model.sp"
    tg.save(network(1), table)
    assert main(["fit", table, "--passive"]) == 2
    assert "--ports" in capsys.readouterr().err
    assert main(["fit", table, "--passive", "--ports", "S", "-o", str(netlist)]) == 0
    assert ".subckt model p1" in netlist.read_text()


@pytest.mark.filterwarnings("ignore::tangentia.TangentiaWarning")
def test_a_model_sampled_below_its_band_is_stored_and_opens(tmp_path):
    sampled = tg.discretise(tg.realise(network(1)), 1e-9, "zoh")
    tg.save(sampled, tmp_path / "slow.mat")
    assert tg.load(tmp_path / "slow.mat").ports.band[1] == pytest.approx(np.pi / 1e-9)


def test_a_source_of_ones_own_may_use_the_name_ports():
    class Line(tg.FrequencyDataSource):
        def __init__(self):
            super().__init__((1, 1))
            self.ports = 1

        def evaluate(self, points):
            return 1 / (np.reshape(points, (-1, 1, 1)) + 2)

    assert tg.realise(Line()).system.ports is tg.sample(Line()).ports is None
