"""Studies from end to end, on a toy aircraft read from files."""

import csv
import dataclasses
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import io

import tangentia as tg
import tangentia_gust as gust
from tangentia.cli import main
from tangentia.errors import FamilyWarning, FileFormatError, InputError
from tangentia.simulation import Loop

SAMPLE = Path(__file__).with_name("study_v1.toml")
# Plunge and one wing mode, from the gust at the nose, the gust and its rate at the wing, and a flap.
TOY = {
    "A": [[-1.5, 0, 0], [0, 0, 1], [-200, -200, -8]],
    "B": [[0, 1.5, 0, 2], [0, 0, 0, 0], [0, 200, 1, 300]],
    "C": [[0, 1e4, 0], [0, 1e3, 10], [-0.15, 0, 0], [-0.3, 0, 0]],
    "D": [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0.15, 0, 0.2], [0.3, 0, 0, 0]],
}


def study_file(folder, old="", new=""):
    np.savez(folder / "toy.npz", **TOY)
    text = SAMPLE.read_text()
    assert old in text
    (folder / "study.toml").write_text(text.replace(old, new, 1))
    return folder / "study.toml"


def table(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return gust.load_study(study_file(tmp_path_factory.mktemp("study"))).run(workers=1)


def verifying(result, **changes):
    return dataclasses.replace(result.study, **{"controller": result.controller, "steps": (), **changes})


def test_the_designed_law_meets_its_limits_in_a_simulation_of_our_own(result):
    assert result.passed
    assert (result.controller.order, result.controller.dt) == (2, 0.04)
    without, with_law = [], []
    for name in ("slow", "fast"):
        case = result.study.cases[name]
        plant = case.model.plant()[["root", "flap_rate", "alpha"], ["gust", "flap"]]
        gusts = result.study.certification.gusts(case.flight, np.geomspace(9, 107, 80), both_signs=False)
        late = [dataclasses.replace(each, start_s=0.04 * k / 16) for each in gusts for k in range(16)]
        without.append(Loop(plant).simulate(gusts, 2.0, step=0.002).peaks.max(axis=0))
        with_law.append(Loop(plant, result.controller).simulate(late, 2.0, step=0.002).peaks.max(axis=0))
    (root, _, _), (lowered, rate, _) = np.max(without, axis=0), np.max(with_law, axis=0)
    assert result.envelope.loads["root"].relief == pytest.approx(1 - lowered / root, abs=5e-4)
    assert result.envelope.loads["root"].without.case == ("slow", "fast")[np.argmax(without, axis=0)[0]]
    assert result.envelope.actuators["flap_rate"].value == pytest.approx(rate, rel=1e-3)
    assert lowered <= 0.75 * root  # this wing has two local optima at order 2, at 0.61 and 0.73
    assert rate <= 50


def test_a_third_state_takes_off_far_more_than_is_asked(result):
    design = dataclasses.replace(result.study.design, order=3, compare=False)
    larger = dataclasses.replace(result.study, design=design, steps=()).run(workers=1)
    assert larger.passed
    assert larger.envelope.loads["root"].relief > 0.4


def test_tuning_on_the_peaks_beats_hinf(result):
    relief = {label: envelope.loads["root"].relief for label, envelope in result.envelopes.items()}
    assert list(relief) == [
        "tuned at 0.04 s",
        "continuous",
        "backward",
        "tustin",
        "H∞ continuous",
        "H∞ tustin",
    ]
    assert relief["continuous"] > relief["H∞ continuous"] > 0
    assert relief["tuned at 0.04 s"] > relief["H∞ tustin"]


def test_the_files_hold_the_law_and_keep_text_as_text(result, tmp_path):
    page = result.write(tmp_path).read_text(encoding="utf-8")
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert page.index("limits met") < page.index("Load envelope")
    saved = io.loadmat(tmp_path / "controller.mat")
    assert all(np.array_equal(saved[name], getattr(result.controller, name)) for name in "ABCD")
    assert saved["Ts"] == 0.04
    root, tip = table(tmp_path / "envelope.csv")[:2]
    assert float(root["relief"]) == result.envelope.loads["root"].relief
    assert tip["load"] == "'=tip $x$"


def test_each_plot_draws_on_the_axes_that_it_is_given(result):
    relief, gradients, sizing, pilot = Figure().subplots(4)
    gust.plot_relief(result, relief, laws=["tustin"])
    assert relief.lines[0].get_ydata()[0] == pytest.approx(
        100 * result.envelopes["tustin"].loads["root"].relief
    )
    worst = result.envelope.loads["root"].with_law.value / 1e3
    assert gust.plot_gradients(result, gradients).lines[1].get_ydata().max() == pytest.approx(worst)
    assert np.abs(gust.plot_sizing_gust(result, sizing).lines[1].get_ydata()).max() == pytest.approx(
        worst, rel=1e-3
    )
    without, with_law = (line.get_ydata() for line in gust.plot_pilot_response(result, pilot).lines[:2])
    assert np.abs(with_law).max() == pytest.approx(np.abs(without).max(), rel=0.1)


def test_workers_give_the_results_of_a_serial_run(result):
    parallel = verifying(result).run(workers=2).envelope.loads["root"]
    assert parallel.with_law.value == pytest.approx(result.envelope.loads["root"].with_law.value, rel=1e-10)


def test_a_continuous_law_is_delivered_in_its_sampled_form(result):
    sampled = verifying(result, controller=result.laws["continuous"]).run(workers=1)
    assert list(sampled.laws) == ["continuous", "backward", "tustin"]
    assert sampled.envelope.loads["root"].relief == pytest.approx(
        result.envelopes["tustin"].loads["root"].relief
    )


def test_a_focus_buys_relief_in_its_case_while_the_others_meet_the_limits(result):
    """The slow case sizes the load, so a design without a focus already does its best there."""
    design = dataclasses.replace(result.study.design, focus=["fast"], compare=False)
    focused = dataclasses.replace(result.study, design=design, steps=()).run(workers=1)
    before, after = (each.envelope.over("fast").loads["root"].relief for each in (result, focused))
    assert focused.passed
    assert after > before + 1e-4
    assert f"{100 * after:.1f} % in “fast”" in focused.verdict


def test_a_continuous_design_reads_two_measurements(result):
    channels = dataclasses.replace(result.study.channels, measurements=["alpha", "nz"])
    design = gust.Design(order=2, iterations=10, cases=["slow", "fast"], compare=False)
    found = dataclasses.replace(result.study, channels=channels, design=design, dt=0.0, steps=()).run(
        workers=1
    )
    assert (found.controller.inputs, found.controller.dt) == (("alpha", "nz"), 0)
    assert found.envelope.loads["root"].relief > 0.1


def test_a_rise_in_turbulence_is_in_the_verdict(result):
    wrong_sign = verifying(result, controller=-0.5 * result.controller).run(workers=1)
    assert wrong_sign.envelope.turbulence["root"] < 0
    assert "In continuous turbulence it raises" in wrong_sign.verdict


def test_saturating_actuators_stop_at_their_limit(result):
    limits = dataclasses.replace(result.study.limits, rate=10.0, saturate=True)
    envelope = verifying(result, limits=limits).run(workers=1).envelope
    assert envelope.actuators["flap_rate"].value == pytest.approx(10, rel=0.01)
    assert envelope.cases["slow"].saturated > 0
    assert envelope.loads["root"].relief < result.envelope.loads["root"].relief


def test_an_unstable_loop_fails_the_study_and_still_gets_a_report(result, tmp_path):
    failed = verifying(result, controller=tg.System.static(-50.0, dt=0.04)).run(workers=1)
    assert not any(limit.met for limit in failed.limits)
    assert failed.envelope.unstable == ["slow", "fast", "late"]
    assert "The loop is unstable in 3" in failed.write(tmp_path).read_text(encoding="utf-8")


def test_a_study_needs_no_pilot_and_no_actuators(result, tmp_path):
    channels = gust.Channels(gust="gust", controls="flap", measurements="alpha", stations={"root": 0})
    bare = verifying(result, channels=channels, limits=gust.Limits()).run(workers=1)
    assert [limit.name for limit in bare.limits] == ["Stable loop", "Peak sensitivity"]
    assert "Response to the pilot" not in bare.write(tmp_path).read_text(encoding="utf-8")


def test_an_aircraft_that_is_unstable_by_itself_is_named(result):
    slow = result.study.cases["slow"]
    flutter = dataclasses.replace(slow, model=tg.System([[1.0]], [[1.0]], [[1.0]]) * np.ones((1, 2)))
    flutter = dataclasses.replace(flutter, model=slow.model.plant() + np.ones((6, 1)) * flutter.model)
    with pytest.warns(FamilyWarning):
        found = verifying(result, cases={"slow": slow, "flutter": flutter}).run(workers=1)
    assert "unstable without the law" in found.failures["flutter"]
    assert not found.passed


@pytest.mark.filterwarnings("default::tangentia.errors.FamilyWarning")
def test_a_bad_model_is_named_and_a_rerun_does_only_what_is_missing(result, tmp_path, capsys):
    tg.save(result.controller, tmp_path / "law.mat")
    path = study_file(tmp_path, "dt = 0.04", 'controller = "law.mat"')
    path.write_text(path.read_text().replace("slow = {}", 'slow = {}\nbroken.model.path = "later.npz"'))
    (tmp_path / "later.npz").write_text("half a file")
    folder, command = tmp_path / "study-report", ["gust", str(path), "--workers", "1"]
    assert main(command) == 3
    assert "FAILED broken" in capsys.readouterr().out
    assert "1 of 4 cases FAILED (broken)" in (folder / "report.html").read_text(encoding="utf-8")

    stored = {file: file.stat().st_mtime_ns for file in (folder / "store").rglob("*.*")}
    shutil.copy(tmp_path / "toy.npz", tmp_path / "later.npz")
    assert main(command) == 0
    assert len(stored) == 6
    assert all(file.stat().st_mtime_ns == written for file, written in stored.items())


def test_an_input_is_never_overwritten(result, tmp_path, capsys):
    tg.save(result.controller, tmp_path / "controller.mat")
    path = study_file(tmp_path, "dt = 0.04", 'controller = "controller.mat"')
    assert main(["gust", str(path), "-o", str(tmp_path)]) == 2
    assert "overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "reads 1"),
        ("version = 1", "version 1", "not valid TOML"),
        ("duration = 4", "duraton = 4", "Did you mean 'duration'"),
        ("altitude_m = 3000", "altitude_m = 30000", "case 'slow': .* not feet"),
        ("altitude_m = 3000", "", "lacks altitude_m"),
        ('path = "toy.npz"', "path = 3", "not a path"),
        ("distance_m = 20", "distance_m = 20, delay = 1", "one of them"),
        ("root = 0.1", "root = 10", r"\[limits\]: .* 0.18 is 18 %"),
        ("root = 0.1", "rot = 0.1", "Did you mean 'root'"),
        ("{ flap = 50 }", "{ flab = 50 }", "Did you mean 'flap'"),
        ('rates = ["flap_rate"]', "", "name no rates"),
        ('pilot = "flap"', "", "or neither"),
        ('"backward"', '"backwards"', "Did you mean 'backward'"),
        ("order = 8", "ordre = 8", "Step 3"),
        ("duration = 4", "duration = 0.5", "peaks are missed"),
        ("slow = {}", "slow = 1", "must be a table"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, old, new, message):
    with pytest.raises(FileFormatError, match=message):
        gust.load_study(study_file(tmp_path, old, new))


def test_a_misnamed_signal_is_an_error_that_suggests_the_name(tmp_path):
    study = gust.load_study(study_file(tmp_path, 'load_factor = "nz"', 'load_factor = "n_z"'))
    with pytest.warns(FamilyWarning), pytest.raises(InputError, match="Did you mean 'nz'"):
        study.run(workers=1)


def test_the_quick_demo_meets_its_limits(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--quick", "--workers", "1"]) == 0
    assert "designing" in capsys.readouterr().err
    assert "synthetic" in Path("tangentia-demo/report.html").read_text(encoding="utf-8")
    assert float(table(Path("tangentia-demo/envelope.csv"))[0]["relief"]) > 0.15
