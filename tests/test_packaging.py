import ast
import importlib
import inspect
import os
import subprocess
import sys
import tomllib
import types
import zipfile

import tangentia as tg
from support import ROOT

PLUGINS = sorted(path.name for path in (ROOT / "plugins").glob("tangentia_*"))
PUBLIC = [
    "tangentia",
    *(f"tangentia.{name}" for name in tg.__all__ if isinstance(getattr(tg, name), types.ModuleType)),
    *PLUGINS,
]
SURFACE = ROOT / "tests" / "samples" / "public-api.txt"


def test_every_plugin_has_an_entry_point():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert sorted(project["entry-points"]["tangentia"].values()) == [f"{name}._hooks" for name in PLUGINS]


def test_wheel_holds_every_file_and_its_demo_runs_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    sources = {
        path.relative_to(ROOT / top).as_posix()
        for top in ("src", "plugins")
        for path in (ROOT / top).rglob("*.*")
        if "__pycache__" not in path.parts
    }
    assert sources <= set(zipfile.ZipFile(wheel).namelist())
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", wheel], check=True)
    script = (
        "import sys, tangentia.cli, tangentia_gust; assert 'site' in tangentia_gust.__file__;"
        "sys.exit(tangentia.cli.main(['demo', '--quick']))"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "tangentia-demo" / "report.html").stat().st_size > 10_000


def test_plugins_import_only_public_names_of_the_core():
    private = [
        f"{path.relative_to(ROOT)}: {node.module}.{alias.name}"
        for path in (ROOT / "plugins").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] == "tangentia"
        for alias in node.names
        if node.module not in PUBLIC or alias.name not in importlib.import_module(node.module).__all__
    ]
    assert private == []


def parameters(function):
    """Each parameter with its position, or * if it is keyword-only."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        f"{'*' if each.kind is each.KEYWORD_ONLY else index}:{each.name}" for index, each in enumerate(listed)
    ]


def usable(arguments):
    """The parameters as a caller meets them. A new keyword moves **options, which no call can tell."""
    return {
        "**options" if each.endswith(":options") and each == arguments[-1] else each for each in arguments
    }


def public_surface():
    surface = {}
    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            value = getattr(module, name)
            surface[f"{module.__name__}.{name}"] = parameters(value)
            owners = [cls for cls in getattr(value, "__mro__", ()) if cls.__module__.startswith("tangentia")]
            for member in {member for cls in owners for member in vars(cls) if not member.startswith("_")}:
                if (found := parameters(getattr(value, member))) or member not in inspect.signature(
                    value
                ).parameters:
                    surface[f"{module.__name__}.{name}.{member}"] = found
    return surface


def test_nothing_that_was_public_has_gone():
    """After adding to the surface, record it: PYTHONPATH=tests python tests/test_packaging.py"""
    surface = public_surface()
    recorded = (line.split() for line in SURFACE.read_text().splitlines())
    assert [
        name
        for name, *arguments in recorded
        if name not in surface or usable(arguments) - usable(surface[name])
    ] == []


if __name__ == "__main__":
    recorded = SURFACE.read_text().splitlines()
    lines = (" ".join([name, *each]) for name, each in sorted(public_surface().items()))
    SURFACE.write_text("".join(f"{line}\n" for line in dict.fromkeys([*recorded, *lines])))
