"""A file command on one model, or on each member of a family in turn."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tangentia._base._tables import text_table
from tangentia._verbs._files import FileContents, member_readers
from tangentia.cli._file_commands._arguments import as_flags, reader_options
from tangentia.cli._file_commands._console import Console
from tangentia.errors import FamilyFileError, FileFormatError, InputError, TangentiaError
from tangentia.pipeline._model_files import PLACEHOLDER, check_one_path_each, file_name
from tangentia.systems._results import SUMMARY_HEADER, summary

Work = Callable[[Console], int]


def run_on_input(work: Work, arguments: Namespace) -> int:
    """The exit code of `work`. Several systems are a family if they are one array, or a path has {name}."""
    console = Console(arguments)
    try:
        return work(console)
    except FileFormatError as error:
        wants_many = PLACEHOLDER in f"{arguments.output}{arguments.plot}"
        if "input" in console.record or not (wants_many or isinstance(error, FamilyFileError)):
            raise
        try:
            members = member_readers(arguments.input, **reader_options(arguments))
        except FileFormatError:
            raise error from None
        if len(members) == 1:
            raise
    return _run_on_members(work, arguments, members)


def _run_on_members(work: Work, arguments: Namespace, members: dict[str, Callable[[], FileContents]]) -> int:
    patterns = {key: path for key in ("output", "plot") if (path := getattr(arguments, key))}
    for pattern in patterns.values():
        check_one_path_each(pattern, len(members), as_flags(f', or pick one: member="{next(iter(members))}"'))
    if patterns and len({file_name(name).casefold() for name in members}) < len(members):
        raise InputError("Two members would be written to one file. Take them one by one, with --member.")
    whole = Console(arguments)
    whole.say(f"{arguments.input} holds a family of {len(members)} models.")
    records: dict[str, Any] = {}
    failures: dict[str, str] = {}
    for name, read in members.items():
        paths = {key: Path(str(path).replace(PLACEHOLDER, file_name(name))) for key, path in patterns.items()}
        console = Console(Namespace(**vars(arguments) | paths), read)
        console.say("")
        try:
            if work(console):
                failures[name] = "its error is above the tolerance"
            records[name] = console.record
        except TangentiaError as error:
            failures[name] = str(error)
            print(f"error: {name}: {error}", file=sys.stderr)
    if rows := [(name, *summary(each["report"])) for name, each in records.items() if "report" in each]:
        whole.say("", text_table([("model", *SUMMARY_HEADER), *rows]))
    whole.record |= {"members": records, "failures": failures}
    missed = f"{len(failures)} of {len(members)} models failed: {', '.join(failures)}."
    return whole.finish(missed if failures else None)
