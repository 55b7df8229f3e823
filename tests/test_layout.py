"""What import-linter cannot see of the layout."""

import ast
from graphlib import TopologicalSorter

import pytest

from support import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for top in ("src", "plugins")
    for path in (ROOT / top).rglob("*.py")
}


def imported_by(tree):
    """Every module that is imported anywhere in it, in functions and for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


@pytest.mark.parametrize(
    "package",
    [
        "tangentia.pipeline",
        "tangentia.registry",
        "tangentia.synthesis",
        "tangentia_gust",
        "tangentia_synthesis",
    ],
)
def test_no_import_cycle_is_hidden_in_a_function_or_a_type_hint(package):
    graph = {name: set(imported_by(tree)) for name, tree in MODULES.items() if name.startswith(package)}
    assert len(graph) > 3
    TopologicalSorter(graph).prepare()  # raises CycleError, which lists the cycle
