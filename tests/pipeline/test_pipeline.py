import json
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import tangentia as tg
from support import ROOT, data_file, random_system, relative_gap
from tangentia.cli import main
from tangentia.errors import InputError
from tangentia_stability import Nehari

SAMPLE = ROOT / "tests" / "samples" / "pipeline-v1.toml"


def test_whole_chain_keeps_names_and_reports_each_step():
    plant = (
        random_system(0, 8)
        .renamed(inputs=["gust", "flap"], outputs=["load", "alpha"])
        .delayed(outputs={"alpha": 0.1})
    )
    steps = [
        "loewner",
        Nehari(),
        ("fl-istia", {"order": 6, "band": (0, 10)}),
        tg.Step("synthesise", n_measurements=1, n_controls=1, order=1, starts=1),
        {"verb": "discretise", "method": "tustin", "dt": 0.05},
    ]
    result = tg.Pipeline(steps).run(plant)
    assert [each.report.method for each in result.steps] == [
        "loewner",
        "nehari",
        "fl-istia",
        "nonsmooth",
        "tustin",
    ]
    assert result.steps[2].system.outputs == plant.outputs
    assert (result.system.inputs, result.system.outputs, result.system.dt) == (("alpha",), ("flap",), 0.05)
    assert len(repr(result).splitlines()) >= 7


def test_instability_that_a_later_step_removes_is_no_warning():
    result = tg.Pipeline(["realise", "stabilise"]).run(lambda s: 1 / (s - 1))
    assert [each.report.stable for each in result.steps] == [False, True]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([], "one step or more"),
        (["loewner", "kohlr"], "Step 2.*Did you mean 'kohler'"),
        ([("irka", {"ordr": 3})], "no option 'ordr'.*order, tolerance"),
        (["reduce"], "order or tolerance"),
        (["tustin"], "needs dt"),
        ([{"verb": "reduse", "method": "irka"}], "Did you mean 'reduce'"),
        ([("loewner", {"frequencies": {"start": 1}})], "start, stop and count"),
    ],
)
def test_mistakes_are_found_before_any_work(steps, message):
    with pytest.raises(InputError, match=message):
        tg.Pipeline(steps)


@pytest.fixture
def folder(tmp_path):
    tg.save(random_system(0, 8).delayed(inputs=0.1), tmp_path / "plant.tgn")
    (tmp_path / "chain.toml").write_text(SAMPLE.read_text())
    return tmp_path


def test_version_1_file_runs_and_equals_the_same_steps_in_python(folder, capsys):
    assert main(["run", str(folder / "chain.toml")]) == 0
    plant = tg.load(folder / "plant.tgn")
    full = tg.stabilise(tg.realise(plant, frequencies=np.geomspace(0.01, 100, 200)))
    expected = tg.reduce(full, 6, "fl-istia", band=(0, 10)).system
    assert relative_gap(tg.load(folder / "out/small.mat").response([1, 5]), expected.response([1, 5])) < 1e-12
    assert "fl-istia" in capsys.readouterr().out
    assert (folder / "out/report.html").read_text().count("<img") == 1
    assert len(tg.Pipeline.from_file(SAMPLE).steps) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "Upgrade"),
        ("version = 1", "", "states no version"),
        ("[output]", "[outptu]", "Did you mean 'output'"),
        ("order = 6", "order = ", "not valid TOML"),
        ("out/small.mat", "plant.tgn", "overwrite an input"),
        ("out/small.mat", "small.docx", "No format can write"),
        ('"plant.tgn"', '"missing.tgn"', "No such file"),
    ],
)
def test_mistake_in_a_file_is_one_line_and_exit_code_2(folder, capsys, old, new, message):
    (folder / "chain.toml").write_text(SAMPLE.read_text().replace(old, new))
    assert main(["run", str(folder / "chain.toml")]) == 2
    assert message in capsys.readouterr().err
    assert not (folder / "out").exists()


def test_page_shows_users_text_as_text_and_has_the_parts_that_apply(tmp_path):
    law = random_system(0, 4, 1, 1).renamed(inputs="<script>$\\frac$", outputs="_hidden")
    pipeline = tg.Pipeline([("balanced", {"order": 2}), ("tustin", {"dt": 0.1})])
    pipeline.write_report(law, pipeline.run(law), tmp_path / "page.html", title="<script>alert(1)</script>")
    page = (tmp_path / "page.html").read_text()
    assert "<script" not in page
    assert re.findall("<h2>(.*?)</h2>", page) == ["Model", "Discretisation", "Options and versions"]
    assert all(source.startswith("data:") for source in re.findall('src="(.*?)"', page))


def test_csv_text_is_never_a_formula(tmp_path):
    tg.report.write_csv(tmp_path / "table.csv", ["=name"], [[-1.5], ["@sum"]])
    assert (tmp_path / "table.csv").read_text().split() == ["'=name", "-1.5", "'@sum"]


def test_plots_draw_the_response_on_given_axes():
    figure, ax = tg.report.new_figure()
    omega, decibels = tg.report.plot_sigma({"lag": ([1], [1, 1])}, ax).lines[0].get_data()
    np.testing.assert_allclose(decibels, -10 * np.log10(1 + omega**2), atol=1e-9)
    assert figure.axes == [ax]


def test_plugins_lists_every_method_with_its_options(capsys):
    assert main(["plugins", "--json"]) == 0
    listed = {(each["kind"], each["name"]): each for each in json.loads(capsys.readouterr().out)["methods"]}
    assert "band" in listed["reducer", "darpo"]["options"]
    assert main(["plugins", "kohler"]) == main(["plugins"]) == 0
    assert main(["plugin"]) == 2
    assert "Did you mean 'plugins'" in capsys.readouterr().err


def test_help_lists_plugin_commands_without_importing_numpy():
    script = "import sys, tangentia.cli; tangentia.cli.main([]); print('numpy' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "demo" in printed.split("commands:")[1].split("`")[0]
    assert printed.endswith("False\n")


def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    import time

    def work():
        for _ in tg.plugin.progress(range(2), "working"):
            time.sleep(0.6)
        return capsys.readouterr().err

    assert not work()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "working" in work()


def test_crm_model_chain(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", ["", str(data_file("aircraft/crm/C2_M0_86_9100m.mat"))])
    runpy.run_path(str(ROOT / "examples/crm_model_chain.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"fl-istia +30 .* yes +yes", printed)
    assert float(re.search(r"unseen frequencies: error (\S+)", printed)[1]) < 1e-4


def test_onera_data_run_from_the_example_file(tmp_path):
    source = data_file("aircraft/onera/dataONERA_FlexibleAircraft.mat")
    outputs = ["-o", str(tmp_path / "model.tgn"), "--report", str(tmp_path / "report.html")]
    assert main(["run", str(ROOT / "examples/onera.toml"), "--input", str(source), *outputs]) == 0
    model, data = tg.load(tmp_path / "model.tgn"), tg.sample(tg.load(source), (0, 60))
    assert (model.order, model.is_stable()) == (30, True)
    assert relative_gap(model.response(data.omega), data.values) < 0.02


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('version = "1"\n[[steps]]\nverb = "stabilise"', "Write version = 1 without quotes"),
        ('version = 0\n[[steps]]\nverb = "stabilise"', "never existed"),
        ("version = 1\n[[steps]]\norder = 1", "Step 1 needs a verb or a method"),
    ],
)
def test_slips_in_a_pipeline_file_get_their_own_remedy(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(tg.errors.InputError, match=message):
        tg.Pipeline.from_file(tmp_path / "job.toml")
