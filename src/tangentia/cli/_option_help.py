"""A method's options, with their defaults and what its docstrings say of them."""

import dataclasses
import inspect
import re
import textwrap
from typing import NamedTuple

# A heading in Google's style ("Attributes:") or in NumPy's ("Parameters", underlined), and what it holds.
_HEADINGS = "(?:Attributes|Args|Arguments|Parameters)"
_SECTIONS = (
    re.compile(rf"^{_HEADINGS}:\n((?: +.*\n|\n)+)", re.MULTILINE),
    re.compile(rf"^{_HEADINGS}\n-+\n((?:(?!.+\n-+\n).*\n)+)", re.MULTILINE),
)
# "name: text" or "name (type): text" in Google's style, "name : type" in NumPy's; then indented lines.
_ENTRY = re.compile(r"^(\w+)(?: : .*|(?: \(.*?\))?:(.*))?\n((?: +.*\n|\n)*)", re.MULTILINE)


class Option(NamedTuple):
    name: str
    default: str
    explanation: str


def options_of(method: type) -> list[Option]:
    """Each option of a method's class. The nearest base that explains one has the last word on it."""
    explanations: dict[str, str] = {}
    for base in reversed(method.__mro__):
        explanations |= _explained_in(base.__doc__)
    return [
        Option(name, _default(method, parameter), explanations.get(name, ""))
        for name, parameter in inspect.signature(method).parameters.items()
    ]


def _explained_in(docstring: str | None) -> dict[str, str]:
    text = inspect.cleandoc(docstring or "") + "\n"
    return {
        name: " ".join(f"{first_line} {rest}".split())
        for pattern in _SECTIONS
        for section in pattern.findall(text)
        for name, first_line, rest in _ENTRY.findall(textwrap.dedent(section))
    }


def without_options(docstring: str) -> str:
    """A cleaned docstring without the sections that `options_of` reads."""
    text = docstring + "\n"
    for pattern in _SECTIONS:
        text = pattern.sub("", text)
    return text.strip()


def _default(method: type, parameter: inspect.Parameter) -> str:
    for field in dataclasses.fields(method) if dataclasses.is_dataclass(method) else ():
        if field.name == parameter.name and field.default_factory is not dataclasses.MISSING:
            return repr(field.default_factory())
    return "required" if parameter.default is parameter.empty else repr(parameter.default)
