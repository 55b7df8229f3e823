"""A MkDocs hook that adds to options.md what `tangentia plugins --json` says of each method."""

import contextlib
import io
import json
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from tangentia.cli import main


def option_tables() -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["plugins", "--json"])
    kinds = groupby(json.loads(printed.getvalue())["methods"], lambda each: each["kind"])
    return "\n".join(line for kind, methods in kinds for line in _section(kind, list(methods)))


def _section(kind: str, methods: list[dict[str, Any]]) -> Iterator[str]:
    """The methods of a kind, and then their options. One that several share stands once."""
    yield f"\n## {kind.capitalize()}s"
    takers: dict[tuple[str, ...], list[str]] = {}
    for method in methods:
        yield (
            f"\n**`{method['name']}`.** "
            + re.split(r"\n\n(?:Attributes|Args|Raises|Examples):", method["description"])[0]
        )
        for name, default in method["options"].items():
            takers.setdefault((name, default, method["explanations"][name]), []).append(f"`{method['name']}`")
    groups: dict[str, list[tuple[str, ...]]] = {}
    for option, names in sorted(takers.items(), key=lambda item: -len(item[1])):
        groups.setdefault(", ".join(names), []).append(option)
    for names, options in groups.items():
        yield f"\nOptions of {names}:\n\n| option | default | meaning |\n|---|---|---|"
        yield from (f"| `{name}` | `{default}` | {_cell(meaning)} |" for name, default, meaning in options)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "&#124;")


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return markdown + option_tables() if page.file.src_uri == "options.md" else markdown
