"""What is saved comes back, and other programs can read it."""

import csv
import logging
import subprocess
import sys

import numpy as np
import pytest
from scipy import io, signal, sparse

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import FileFormatError, InputError, MissingExtraError, UnsupportedError

OMEGA = np.geomspace(0.1, 3, 5)
NAMES = {"inputs": ["δ, left", '=cmd("x")'], "outputs": ["q [°/s]", "real phase", "n_z"]}
G = random_system(0, 4, 3, 2, feedthrough=True).renamed(**NAMES)
VALUES = {
    "continuous": G,
    "discrete": random_system(1, dt=0.1),
    "no period": random_system(1, dt=True),
    "one state": tg.System(-1, 1, 1, inputs="u"),
    "static": tg.System.static([[1.0, 2.0]], dt=0.5),
    "descriptor": G.with_matrices(sparse.csc_array(G.A), G.B, G.C, G.D, np.diag([1, 2, 3, 0.0])),
    "delayed": G.delayed(inputs=[0.1, 0.0], outputs=0.2),
    "data": tg.FrequencyData(OMEGA, G.response(OMEGA), **NAMES),
    "discrete data": tg.FrequencyData(OMEGA, 1 / OMEGA, dt=0.2),
}


@pytest.mark.parametrize("suffix", [".tgn", ".mat", ".npz", ".csv", ".txt", ".xlsx"])
@pytest.mark.parametrize("name", VALUES)
def test_round_trip(tmp_path, name, suffix):
    value, path = VALUES[name], tmp_path / f"saved{suffix}"
    is_table = suffix in (".csv", ".txt", ".xlsx")
    tg.save(value, path, **({"frequencies": OMEGA} if is_table else {}))
    found = tg.load(path)
    assert type(found) is (tg.FrequencyData if is_table else type(value))
    assert (found.dt, found.dt is True) == (value.dt, value.dt is True)
    assert (found.inputs, found.outputs) == (value.inputs, value.outputs)
    assert relative_gap(found.response(OMEGA), value.response(OMEGA)) < 1e-14


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".csv"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 3), (2, 2, 2), (3, 1, 3)])
def test_few_frequencies_keep_their_axis(tmp_path, shape, suffix):
    data = tg.FrequencyData(OMEGA[: shape[0]], np.arange(np.prod(shape)).reshape(shape) + 1j)
    tg.save(data, tmp_path / f"data{suffix}")
    np.testing.assert_array_equal(tg.load(tmp_path / f"data{suffix}").values, data.values)


def test_a_result_keeps_its_report(tmp_path):
    result = tg.Result(G, tg.ReductionReport(error=0.25, band=(0.0, 2.0), method="mine"))
    tg.save(result, tmp_path / "result.tgn")
    assert isinstance(tg.load(tmp_path / "result.tgn"), tg.System)
    assert tg.inspect_file(tmp_path / "result.tgn").value.report == result.report


def test_mat_holds_plain_doubles_for_matlab(tmp_path):
    notes = tg.save(signal.dlti([1], [1, -0.5], dt=0.1), tmp_path / "law.mat")
    stored = io.loadmat(tmp_path / "law.mat")
    assert all(stored[name].dtype == float and stored[name].ndim == 2 for name in ("A", "B", "C", "D", "Ts"))
    assert (stored["A"].item(), (stored["C"] @ stored["B"]).item(), stored["Ts"].item()) == (0.5, 1, 0.1)
    assert "E" not in stored and "ss(A, B, C, D, Ts)" in notes[0]


def test_no_cell_of_a_csv_is_a_formula(tmp_path):
    tg.save(G.renamed(outputs=["=1+1", "@x", "-2\n=3"]), tmp_path / "response.csv")
    with (tmp_path / "response.csv").open(encoding="utf-8-sig", newline="") as file:
        heading, *rows = csv.reader(file)
    assert all(cell[0].isalpha() and "\n" not in cell for cell in heading)
    assert complex(*map(float, rows[0][1:3])) == pytest.approx(G.response(float(rows[0][0]))[0, 0, 0])


def test_what_was_understood_is_printed_only_on_request(mat_file, capsys, caplog):
    path = mat_file(w=OMEGA, H=1j * OMEGA)
    with caplog.at_level(logging.INFO, "tangentia.files"):
        tg.load(path)
    assert not capsys.readouterr().out and "w is in rad/s" in caplog.text
    tg.load(path, explain=True)
    assert "w is in rad/s (by convention)" in capsys.readouterr().out


def test_mistakes(tmp_path, text_file):
    with pytest.raises(FileNotFoundError):
        tg.load(tmp_path / "absent.mat")
    with pytest.raises(FileFormatError, match="empty"):
        tg.load(text_file("", "empty.mat"))
    with pytest.raises(FileFormatError, match=r"'\.pkl'.*format="):
        tg.load(text_file("text", "model.pkl"))
    with pytest.raises(FileFormatError, match="No format can write"):
        tg.save(G, tmp_path / "model.uff")
    with pytest.raises(UnsupportedError, match="value comes first"):
        tg.save("model.mat", G)
    with pytest.raises(InputError, match="folder"):
        tg.save(G, tmp_path)


def test_a_failed_save_leaves_the_old_file(tmp_path, text_file):
    path = text_file("old", "model.mat")
    with pytest.raises(UnsupportedError, match=r"tg\.realise"):
        tg.save(lambda s: 1 / (s + 1), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "content", "module", "library"),
    [
        ("a.s2p", "#", "skrf", "scikit-rf"),
        ("a.uff", "#", "pyuff", "pyuff"),
        ("a.xlsx", "#", "openpyxl", "openpyxl"),
        ("a.mat", "MATLAB 7.3".ljust(124) + "\0\2IM", "matio", "mat-io"),
    ],
)
def test_a_missing_extra_gives_the_install_command(text_file, monkeypatch, name, content, module, library):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=f"pip install {library}$"):
        tg.load(text_file(content, name))


def test_plain_mat_needs_no_extra(tmp_path):
    script = (
        "import sys; sys.modules.update(dict.fromkeys('matio h5py pandas skrf pyuff openpyxl'.split()));"
        "import tangentia as tg; tg.save(tg.System(-2, 1, 1), 'a.mat'); print(tg.load('a.mat').A.item())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "-2.0"


@pytest.mark.parametrize("suffix", [".tgn", ".mat", ".npz", ".csv"])
def test_an_error_on_saving_names_the_users_file(suffix, tmp_path, monkeypatch):
    def refuse(self, target):
        raise PermissionError(13, "Permission denied", str(self), None, str(target))

    monkeypatch.setattr("pathlib.Path.replace", refuse)
    with pytest.raises(PermissionError, match=rf"Permission denied: '[^']*model\{suffix}'$"):
        tg.save(tg.System(-1, 1, 1), tmp_path / f"model{suffix}")
    assert not list(tmp_path.iterdir())
