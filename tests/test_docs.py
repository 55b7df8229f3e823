import re
import runpy
import shutil

import numpy as np
import pytest

import tangentia as tg
from support import ROOT

TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").rglob("*.md")) - set(TUTORIALS))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = tmp_path / "page.py"
    script.write_text("\n".join([*examples(page), "reached_the_end = True"]), encoding="utf-8")
    assert runpy.run_path(str(script), run_name="page")["reached_the_end"]


def measured_data_claims(fit, rig, design, sampled, runs, **_):
    assert np.sort_complex(fit.system.poles()) == pytest.approx(np.sort_complex(rig.poles()), rel=1e-3)
    assert design.report.feasible and sampled.report.margins.sensitivity < 2
    assert tg.simulation.Loop(rig, sampled).margins().sensitivity < 2
    with_anti_windup, without = (each.values[0, 0].max() for each in runs.values())
    assert with_anti_windup < without / 3
    assert abs(runs["with anti-windup"].values[0, 0, -1]) < 0.01 < 1 < abs(runs["without"].values[0, 0, -1])


def finite_elements_claims(small, overall, omega, full, **_):
    errors = [abs(each.system.response(omega)[:, 0, 0] - full) for each in (small, overall)]
    assert errors[0][omega <= 250].max() < errors[1][omega <= 250].max() / 5
    assert errors[0][0] < 1e-8 * abs(full[0])
    assert small.report.estimated
    # The membrane's first mode, in closed form.
    assert abs(small.system.poles()).min() == pytest.approx(20 * np.pi * np.hypot(1, 1 / 0.7), rel=1e-3)


def sampled_law_claims(law, sampled, **_):
    assert law.report.feasible
    assert sampled.report.margins.sensitivity < 1.8
    assert sampled.report.tustin_margins.sensitivity > 2
    assert 1.75 < sampled.report.tustin_margins.gain[1] < 2 < sampled.report.margins.gain[1]


def aerodynamic_tables_claims(checked, flutter, result, **_):
    assert checked.report.error < 0.1 and checked.report.stability == "marginal"
    assert flutter.speed == pytest.approx(200.25, rel=1e-3)  # as in Loads Kernel
    assert result.passed
    assert result.flutter[0].without == pytest.approx(flutter.speed, rel=5e-3)


def scheduled_law_claims(fit, wing, law, plants, flown, **_):
    assert fit.system.crossing().value == pytest.approx(wing.crossing().value, rel=1e-3)
    assert wing.crossing().value == pytest.approx(31.6, abs=0.05)
    between = [tg.lft(plants.at(speed=each), law.system.at(speed=each)) for each in np.linspace(14, 35, 40)]
    assert max(map(tg.hinf_norm, between)) < 1.005 * law.report.gamma
    alone, scheduled = (abs(each.values[0, 0]).max() for each in flown.values())
    assert scheduled < alone / 4


CLAIMS = {
    "aerodynamic-tables": (aerodynamic_tables_claims, []),
    "measured-data": (measured_data_claims, []),
    "finite-elements": (finite_elements_claims, []),
    "sampled-law": (sampled_law_claims, []),
    "scheduled-law": (scheduled_law_claims, [tg.errors.StabilityWarning]),
}


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_runs_as_in_the_build_and_shows_what_its_text_says(page):
    run = runpy.run_path(str(ROOT / "docs/run_tutorials.py"))["run_tutorial"](page)
    check_claims, expected_warnings = CLAIMS[page.stem]
    check_claims(**run.variables)
    assert run.warned == expected_warnings
    assert run.plots and all(f"]({name})" in run.markdown for name in run.plots)
    assert "converged" in "".join(re.findall(r"\.output}\n(.*?)```", run.markdown, re.DOTALL))


def test_the_readme_runs_the_quick_start_which_ends_as_both_say():
    run = runpy.run_path(str(ROOT / "docs/run_tutorials.py"))["run_tutorial"](ROOT / "docs/index.md")
    lines = (line.partition("  #")[0] for line in examples(ROOT / "README.md")[0].splitlines())
    assert [line for line in lines if line not in run.markdown and not line.startswith("#")] == []
    report = run.variables["sampled"].report
    assert not run.warned and not report.notes and not run.variables["design"].report.notes
    assert (report.error, report.margins.phase) == pytest.approx((5e-4, 62), rel=0.05)


def test_the_page_of_options_explains_every_option():
    page = runpy.run_path(str(ROOT / "docs/list_options.py"))["option_tables"]()
    assert "| `passive` | `False` | Make the model of a network passive" in page
    assert re.findall(r"^\| (`\w+`) \| .* \|  \|$", page, re.MULTILINE) == []


def test_pipeline_file_in_the_manual_is_valid(tmp_path):
    text = re.search(
        r"```toml\n(.*?)```", (ROOT / "docs/pipelines.md").read_text(encoding="utf-8"), re.DOTALL
    )[1]
    (tmp_path / "chain.toml").write_text(text)
    assert [step.verb for step in tg.Pipeline.from_file(tmp_path / "chain.toml").steps] == [
        "realise",
        "stabilise",
        "reduce",
    ]


def test_api_reference_lists_every_lazily_loaded_name():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    stubs = [*(ROOT / "plugins").rglob("__init__.pyi"), *(ROOT / "src").rglob("__init__.pyi")]
    names = {
        name for stub in stubs for name in re.findall(r" as ([A-Za-z]\w+)$", stub.read_text(), re.MULTILINE)
    }
    # These four are listed with the modules that define them.
    assert names - set(re.findall(r"\w+", reference)) == {
        "Pipeline",
        "Step",
        "TangentiaError",
        "TangentiaWarning",
    }


def test_readme_links_lead_to_files():
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
