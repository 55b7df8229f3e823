"""The file commands, run as a user runs them."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tangentia as tg
from support import data_file, random_system, relative_gap
from tangentia.cli import main

G = random_system(0, 6, 2, 2).renamed(outputs=["lift", "drag"])
OMEGA = np.geomspace(0.1, 30, 60)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tg.save(G, "plant.mat")
    tg.save(G, "data.csv", frequencies=OMEGA)
    tg.save(tg.as_system(([100], [1, 14, 100])), "law.mat")

    def command(line, code=0):
        assert main(shlex.split(line)) == code
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else err if code else out

    return command


def test_info(run):
    assert "Read A, B, C, D." in run("info plant.mat")
    facts = run("info plant.mat --json --outputs drag --inputs 1,0 -o part.npz")["input"]
    assert (facts["order"], facts["stable"], facts["outputs"]) == (6, True, ["drag"])
    np.testing.assert_allclose(
        np.sort_complex(np.array(facts["poles"]) @ [1, 1j]), np.sort_complex(G.poles())
    )
    np.testing.assert_array_equal(tg.load("part.npz").B, G.B[:, ::-1])


def test_fit(run):
    record = run("fit data.csv --order 6 -o model.tgn --plot fit.png --json")
    assert record["report"]["method"] == "stable-fit" and record["output"]["paths"] == ["model.tgn"]
    assert relative_gap(tg.load("model.tgn").response(OMEGA), G.response(OMEGA)) < 1e-6
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert "stable-fit" in run("info model.tgn")
    assert "above the tolerance" in run("fit data.csv --order 1 --tolerance 1e-3", 3)


def test_reduce_and_compare_agree(run):
    report = run("reduce plant.mat --order 3 --band 0 2 --method balanced -o small.mat --json")["report"]
    (row,) = run("compare plant.mat small.mat --band 0 2 --json -o table.csv")["models"]
    assert row["h2_error"] == pytest.approx(report["error"], rel=1e-5) and row["order"] == 3
    assert Path("table.csv").read_text("utf-8-sig").startswith("name,order,stable,error")
    assert "small.mat is above" in run("compare data.csv plant.mat small.mat --tolerance 1e-9", 3)


def test_stabilise_with_an_option(run):
    tg.save(tg.System(1, 1, 1) + tg.System(-3, 1, 1), "unstable.mat")
    report = run("stabilise unstable.mat --option ratio=1.5 -o stable.mat --json")["report"]
    assert tg.load("stable.mat").is_stable() and 0.5 < report["error"] <= 0.75 + 1e-9


def test_discretise_to_c_and_compare(run):
    assert "shifts the poles" in run("discretise law.mat --dt 0.1 --method tustin -o k.c --precision float")
    assert "typedef float k_real" in Path("k.h").read_text()
    run("discretise law.mat --dt 0.1 --method zoh -o k.mat --plot k.svg")
    (row,) = run("compare law.mat k.mat --json")["models"]
    rows = run("compare law.mat --dt 0.1 --method zoh --method tustin --json -o page.html")["models"]
    assert row["error"] == pytest.approx({each["name"]: each["error"] for each in rows}["zoh"])
    assert "tustin" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(
    "line",
    [
        "info plant.mat -o ./plant.mat",
        "reduce plant.mat --order 2 -o link.mat",
        "stabilise link.mat -o plant.mat",
        "info plant.mat -o hard.mat",
        "info plant.mat --plot link.png",
        "discretise plant.mat --dt 0.1 -o link.c",
        "compare plant.mat data.csv -o data.csv",
        "info set/A.mtx -o set/B.mtx --write-option format=mat",
    ],
)
def test_an_input_is_never_overwritten(run, line):
    for name in ("link.mat", "link.png", "link.h"):
        Path(name).symlink_to("plant.mat")
    Path("hard.mat").hardlink_to("plant.mat")
    Path("set").mkdir()
    for part in "ABC":
        Path(f"set/{part}.mtx").write_text("%%MatrixMarket matrix array real general\n1 1\n-1\n")
    before = {file: file.read_bytes() for file in Path().rglob("*.*")}
    assert "would overwrite the input" in run(line, 2)
    assert {file: file.read_bytes() for file in Path().rglob("*.*")} == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info absent.mat", "absent.mat"),
        ("info bare.csv", "--frequency-unit Hz"),
        ("info plant.mat --outputs lfit", "'lift'"),
        ("info plant.mat --sheet one", "no option 'sheet'"),
        ("info plant.mat -o law.c", "tangentia discretise"),
        ("info plant.mat --precision float", "-o law.c"),
        ("reduce plant.mat --order 60", "above the model's 6"),
        ("reduce plant.mat --order 2 --method irak", "'irka'"),
        ("reduce plant.mat --order 2 --option speed=3", "no option 'speed'"),
        ("reduce plant.mat --order 2 -o small.xyz", "No format can write"),
        ("reduce plant.mat --order 2 --plot error.mat", "--plot"),
        ("stabilise data.csv", "tangentia fit"),
        ("discretise law.mat --dt 0", "above 0"),
        ("compare plant.mat", "either the models"),
        ("compare plant.mat law.mat", "same channels"),
    ],
)
def test_a_mistake_gets_one_line(run, line, message):
    Path("bare.csv").write_text("f,re,im\n1,1,0\n2,1,0\n")
    error = run(line, 2)
    assert message in error and error.count("\n") == 1


def test_help_imports_nothing_heavy():
    script = (
        "import contextlib, sys; from tangentia.cli import main\n"
        "for name in 'info fit reduce stabilise discretise compare'.split():\n"
        "    with contextlib.suppress(SystemExit): main([name, '--help'])\n"
        "print('numpy' in sys.modules)"
    )
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert out.count("examples:") == 6 and out.endswith("False\n")


def test_from_the_onera_file_to_a_stable_model(run):
    path = data_file("aircraft/onera/dataONERA_FlexibleAircraft.mat")
    run(f"fit {shlex.quote(str(path))} -o onera.mat --plot onera.png")
    model, data = tg.load("onera.mat"), tg.load(path)
    assert model.is_stable() and Path("onera.png").exists()
    assert np.linalg.norm(model.response(data.omega) - data.values) < 0.01 * np.linalg.norm(data.values)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_from_a_matlab_law_to_compiled_c(run):
    path = data_file("aircraft/maewing1/GeriAFSC_4x8.mat")
    run(f"discretise {shlex.quote(str(path))} --dt 0.005 -o law.c")
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "law.c", "law_test.c", "-o", "check"], check=True)
    assert subprocess.check_output(["./check"]).startswith(b"passed")
