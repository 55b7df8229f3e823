"""A MkDocs hook that runs the quick start and the tutorials, and puts each block's output below it."""

import contextlib
import io
import re
import shutil
import tempfile
import textwrap
import warnings
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from unittest import mock

from matplotlib import pyplot as plt

_BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
# The characters that fit on a line of the page.
_WIDTH = 110


@dataclass
class Run:
    """One run of a tutorial: its page with the outputs, its plots by file name, and what it left behind."""

    name: str
    markdown: str = ""
    plots: dict[str, bytes] = field(default_factory=dict)
    warned: list[type[Warning]] = field(default_factory=list)
    variables: dict[str, Any] = field(default_factory=dict)


def run_tutorial(page: Path) -> Run:
    """Run the page's Python blocks in order, in a scratch folder. An exception in one fails the build."""
    run = Run(page.stem)
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(_EXAMPLES, "examples")  # the pages are written to be run in a clone
        text = page.read_text(encoding="utf-8")
        run.markdown = _BLOCK.sub(lambda block: block[0] + _output_of(block[1], run), text)
    return run


def _output_of(code: str, run: Run) -> str:
    printed, images = io.StringIO(), []

    def show_warning(message: Warning, category: type[Warning], *where: Any) -> None:
        if category.__module__.startswith("pyparsing"):
            return  # an old matplotlib's use of a newer pyparsing is no part of the lesson
        run.warned.append(category)
        print(f"{category.__name__}: {message}")

    def show_plot() -> None:
        figure, image = plt.gcf(), io.BytesIO()
        figure.savefig(image, format="png", dpi=150)
        plt.close(figure)
        name = f"{run.name}-{len(run.plots) + 1}.png"
        run.plots[name] = image.getvalue()
        images.append(f"\n![{figure.get_suptitle()}]({name})\n")

    with (
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(action="default"),
        mock.patch.object(warnings, "showwarning", show_warning),
        mock.patch.object(plt, "show", show_plot),
    ):
        exec(compile(code, f"{run.name}.md", "exec"), run.variables)
    text = "\n".join(map(_wrapped, printed.getvalue().splitlines()))
    return (f"\n```{{.text .output}}\n{text}\n```\n" if text else "") + "".join(images)


def _wrapped(line: str) -> str:
    """A long line folded, under its second column if it is a row of a report."""
    label = re.match(r"\S.{0,20}?  +", line)
    return textwrap.fill(line, _WIDTH, subsequent_indent=" " * (label.end() if label else 4))


def on_files(files: Any, config: Any) -> None:
    from mkdocs.structure.files import File

    for page in files.documentation_pages():
        if page.src_uri.startswith(("tutorials/", "index.md")):
            run = run_tutorial(Path(page.abs_src_path))
            page.content_string = run.markdown
            for name, image in run.plots.items():
                files.append(
                    File.generated(config, str(PurePosixPath(page.src_uri).with_name(name)), content=image)
                )
