"""What import-linter cannot see of the layout."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from inspect import isclass, ismodule

import pytest

import tangentia as tg
from support import ROOT

PLUGINS = [path.name for path in (ROOT / "plugins").glob("tangentia_*")]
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


def test_no_private_class_shares_its_name_with_another_class():
    modules = [tg, *(getattr(tg, name) for name in tg.__all__), *map(import_module, PLUGINS)]
    exported = [getattr(each, name) for each in modules if ismodule(each) for name in each.__all__]
    public = {f"{each.__module__}.{each.__name__}" for each in exported if isclass(each)}
    places = defaultdict(list)
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(f"{module}.{node.name}")
    assert [found for found in places.values() if len(found) > 1 and not public.issuperset(found)] == []
