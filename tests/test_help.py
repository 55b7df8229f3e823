"""What a user finds without the manual: `help`, `tangentia plugins NAME` and the examples in docstrings."""

import ast
import doctest
import inspect
import json
import re
from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np
import pytest

import tangentia as tg
from tangentia.cli import main
from tangentia.cli._option_help import options_of, without_options
from tangentia.registry import installed

VERBS = {
    tg.Realiser: tg.realise,
    tg.Stabiliser: tg.stabilise,
    tg.Reducer: tg.reduce,
    tg.Discretiser: tg.discretise,
    tg.Synthesiser: tg.synthesise,
}
METHODS = [cls for provider in installed() if provider.first_party for cls in provider.methods]


def options_in_help(verb):
    """The default, or "" if none is stated, of each (method, option) that the verb's help explains."""
    lists = re.findall(r"^Options of (.*):\n\n((?:.+\n)+)", inspect.getdoc(verb), re.MULTILINE)
    return {
        (method, option): default
        for heading, items in lists
        for method in re.findall(r'"(.+?)"', heading)
        for option, default in re.findall(r"^- `(\w+)=?(.*?)`: \S+ \S+", items, re.MULTILINE)
    }


@pytest.mark.parametrize("interface", VERBS, ids=lambda interface: interface.kind)
def test_a_verbs_help_explains_each_option_of_its_methods_with_the_true_default(interface):
    verb, methods = VERBS[interface], [cls for cls in METHODS if issubclass(cls, interface)]
    defaults = {
        (cls.name, option): parameter.default
        for cls in methods
        for option, parameter in inspect.signature(cls).parameters.items()
    }
    explained = options_in_help(verb)
    assert set(explained) == set(defaults)
    stated = {key: ast.literal_eval(text) for key, text in explained.items() if text}
    assert stated == {key: defaults[key] for key in stated}
    assert [cls.name for cls in methods if f'"{cls.name}"' not in verb.__doc__] == []


def test_each_method_and_format_explains_its_own_options():
    assert [
        (cls.name, each.name) for cls in METHODS for each in options_of(cls) if not each.explanation
    ] == []


def test_the_plugins_command_explains_inherited_options(capsys):
    assert main(["plugins", "irka"]) == 0
    text = capsys.readouterr().out
    assert re.search(r"static_gain = False\n +Keep the static gain", text)
    assert main(["plugins", "irka", "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)["methods"]
    assert {"kind", "name", "plugin", "description", "options"} < set(record)
    assert record["options"]["static_gain"] == "False"
    assert list(record["explanations"]) == list(record["options"])
    assert all(" ".join(text.split()).count(each) for each in record["explanations"].values())


@dataclass(frozen=True, kw_only=True)
class Base:
    """A base in Google's style.

    Attributes:
        depth (int): How deep: an integer,
            default: three.
        shared: The base's word.

    Raises:
        silent: This is no option.
    """

    depth: int = 3
    shared: float = 1.0
    silent: bool = False


@dataclass(frozen=True, kw_only=True)
class Derived(Base):
    """A stranger's method in NumPy's style.

    Parameters
    ----------
    shared : float, optional
        The subclass's
        word.
    points
        Where to look.

    Notes
    -----
    silent
        This is no option either.
    """

    points: list
    sizes: list = field(default_factory=list)


def test_a_strangers_options_are_read_along_the_bases_in_either_style():
    assert options_of(Derived) == [
        ("depth", "3", "How deep: an integer, default: three."),
        ("shared", "1.0", "The subclass's word."),
        ("silent", "False", ""),
        ("points", "required", "Where to look."),
        ("sizes", "[]", ""),
    ]
    assert without_options(inspect.getdoc(Base)).split("\n\n") == [
        "A base in Google's style.",
        "Raises:\n    silent: This is no option.",
    ]


def public_names():
    for module in (tg, tg.control, tg.pymor):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                yield f"{module.__name__}.{name}", value


def test_public_functions_say_what_they_return_and_raise():
    functions = {name: value for name, value in public_names() if inspect.isfunction(value)}
    assert [name for name, value in functions.items() if "Returns:" not in value.__doc__] == []
    assert [name for name, value in functions.items() if "Raises:" not in value.__doc__] == []
    untyped = [name for name, value in functions.items() if value.__annotations__["return"] in (Any, "Any")]
    assert untyped == []


EXAMPLES = [
    example
    for name, value in public_names()
    for example in doctest.DocTestFinder().find(value, name, globs={"tg": tg, "np": np, "ct": ct})
    if example.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_examples_in_docstrings_print_what_they_show(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
