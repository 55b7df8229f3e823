import re
import runpy

import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join([*examples(page), "reached_the_end = True"]), encoding="utf-8")
    assert runpy.run_path(str(script), run_name="page")["reached_the_end"]


def test_pipeline_file_in_the_manual_is_valid(tmp_path):
    import tangentia as tg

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
