"""`tangentia plugins`."""

import inspect
import json
import warnings
from argparse import ArgumentParser, Namespace
from typing import Any

from tangentia._base._tables import text_table
from tangentia.errors import PluginWarning
from tangentia.registry import Command, installed, method_classes


def _configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="show this method's description and options")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def _run(arguments: Namespace) -> int:
    from tangentia._base._checks import check_choice

    with warnings.catch_warnings(action="ignore", category=PluginWarning):  # they are listed below
        failed = {provider.name: provider.failure for provider in installed() if provider.failure}
    methods = _methods()
    if arguments.name:
        check_choice(arguments.name, "The method", dict.fromkeys(each["name"] for each in methods))
        methods = [each for each in methods if each["name"] == arguments.name]
    if arguments.json:
        print(json.dumps({"methods": methods, "failed": failed}, indent=2))
    elif arguments.name:
        for each in methods:
            print(
                f"{each['kind']} {each['name']}, from the plugin {each['plugin']}\n\n{each['description']}\n"
            )
            print(text_table([("option", "default"), *each["options"].items()]), end="\n\n")
    else:
        rows = [
            (each["kind"], each["name"], each["plugin"], each["description"].partition("\n")[0])
            for each in methods
        ]
        print(text_table([("kind", "name", "plugin", "what it is"), *rows]))
        for name, failure in failed.items():
            print(f"FAILED to load the plugin {name}: {failure}")
    return 0


def _methods() -> list[dict[str, Any]]:
    from tangentia.interfaces import Discretiser, FileFormat, Realiser, Reducer, Stabiliser, Synthesiser

    providers = {cls: provider.name for provider in installed() for cls in provider.methods}
    return [
        {
            "kind": cls.kind,
            "name": name,
            "plugin": providers[cls],
            "description": inspect.cleandoc(cls.__doc__ or ""),
            "options": {
                option: "required" if each.default is each.empty else repr(each.default)
                for option, each in inspect.signature(cls).parameters.items()
            },
        }
        for interface in (Realiser, Stabiliser, Reducer, Synthesiser, Discretiser, FileFormat)
        for name, cls in method_classes(interface).items()
    ]


COMMAND = Command(
    name="plugins", summary="list the installed methods and file formats", configure=_configure, run=_run
)
