"""One run of a file command: what it reads, what it may write, and what it prints."""

import dataclasses
import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tangentia._base._atomic import file_identity
from tangentia._base._checks import check_choice
from tangentia._verbs._files import FileContents, blaming, find_reader, find_writer, inspect_file, save
from tangentia.adapters import as_source
from tangentia.cli._file_commands._arguments import Options, as_flags, reader_options, writer_options
from tangentia.errors import InputError, TangentiaError
from tangentia.interfaces import FileFormat
from tangentia.systems import FrequencyData, FrequencyDataSource
from tangentia.systems._results import Result

_PLOT_SUFFIXES = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")


class Console:
    """Prints text as the work goes on, or with --json one object at the end."""

    def __init__(self, arguments: Namespace, member: Callable[[], FileContents] | None = None) -> None:
        """With `member`, it is one run among a family's, and that call gives its input."""
        self.arguments, self._member = arguments, member
        self.record: dict[str, Any] = {"version": 1, "command": arguments.command}
        self._inputs: list[Path] = []
        self._writer: FileFormat | None = None
        self.plot_unit: str | None = arguments.plot_unit

    def say(self, *lines: object) -> None:
        if not self.arguments.json:
            print(*lines, sep="\n", flush=True)

    def read(
        self, path: Path, options: Options, settings_flag: str | None = None
    ) -> tuple[FileContents, Options]:
        """The contents of an input, which is from now on safe from being overwritten, and their record."""
        options = dict(options)
        with _in_flags(settings_flag):
            name = options.pop("member", None)
            reader = find_reader(path.expanduser(), options.pop("format", None), **options)
            known = self._member if path is self.arguments.input else None
            contents = known() if known else inspect_file(path, reader, member=name)
        self.plot_unit = self.plot_unit or getattr(contents.source, "plot_unit", None)
        self._inputs += reader.paths(contents.path)
        notes = tuple(as_flags(note, settings_flag) for note in contents.notes)
        self.say(dataclasses.replace(contents, notes=notes))
        return contents, {
            "path": path,
            "format": contents.format,
            "notes": notes,
            **described(contents.source),
        }

    def read_variables(self, path: Path, wanted: Sequence[str]) -> dict[str, Any]:
        """The arrays or columns of an input, which is from now on safe from being overwritten."""
        options, path = dict(self.arguments.read_option), path.expanduser()
        reader = find_reader(path, options.pop("format", None), **options)
        self._inputs.append(path)
        with blaming(str(path), reader):
            return reader.read_variables(path, wanted)

    def read_input(self) -> Any:
        """The value in the command's own input, with only the channels that were asked for."""
        contents, self.record["input"] = self.read(self.arguments.input, reader_options(self.arguments))
        if self.arguments.inputs is None and self.arguments.outputs is None and not self.arguments.ports:
            return contents.value
        source = contents.source
        if (self.arguments.inputs, self.arguments.outputs) != (None, None):
            source = self.selected(source)
            self.say(f"  Kept {source.shape[0]} of its outputs and {source.shape[1]} of its inputs.")
        if self.arguments.ports:
            source = _with_ports(as_source(source), self.arguments.ports)
        self.record["input"] |= described(source)
        return source

    def selected(self, source: FrequencyDataSource) -> FrequencyDataSource:
        return source.select(
            _channels(self.arguments.outputs, source.outputs), _channels(self.arguments.inputs, source.inputs)
        )

    def check_outputs(self, *, is_model: bool = True) -> None:
        """Refuse, before any work is done, outputs that cannot be written or that would replace an input."""
        output, plot = self.arguments.output, self.arguments.plot
        targets = [output.expanduser()] if output else []
        self._refuse_overwriting(targets + ([plot] if plot else []))
        if output and is_model:
            options = writer_options(self.arguments)
            self._writer = find_writer(targets[0], options.pop("format", None), **options)
            targets = list(self._writer.paths(targets[0]))
        elif is_model and writer_options(self.arguments):
            raise InputError("Options for writing need a file to write. Add one, as in -o law.c.")
        self._refuse_overwriting(targets + ([plot] if plot else []))
        if plot:
            check_choice(plot.suffix[1:].lower(), "The suffix of --plot", _PLOT_SUFFIXES)

    def _refuse_overwriting(self, targets: Sequence[Path]) -> None:
        for index, target in enumerate(targets):
            if target.is_dir():
                raise InputError(f"{target} is a folder. Give the name of a file, with its suffix.")
            identity = file_identity(target)
            if source := next((each for each in self._inputs if file_identity(each) == identity), None):
                raise InputError(f"Writing {target} would overwrite the input {source}. Choose another name.")
            if identity in map(file_identity, targets[:index]):
                raise InputError(f"Two outputs would both be written to {target}. Give each its own name.")

    def show_result(self, result: Result) -> None:
        self.record |= {"system": described(result.system), "report": result.report}
        self.say("", result)

    def write(self, value: Any) -> None:
        if self._writer:
            with _in_flags():
                notes = save(value, self.arguments.output, self._writer)
            self.wrote("output", self._writer.paths(self.arguments.output), notes)

    def draw(self, figure: Any) -> None:
        from tangentia.report import save_figure

        save_figure(figure, self.arguments.plot)
        self.wrote("plot", [self.arguments.plot])

    def wrote(self, key: str, paths: Sequence[Path], notes: Iterable[str] = ()) -> None:
        self.record[key] = {"paths": paths, "notes": notes}
        self.say(f"wrote {', '.join(map(str, paths))}", *(f"  {note}" for note in notes))

    def finish(self, missed: str | None = None) -> int:
        """The exit code. `missed` says which limit was not met."""
        if self.arguments.json and not self._member:
            print(json.dumps(_plain(self.record), indent=2, allow_nan=False))
        if missed:
            print(f"error: {missed}", file=sys.stderr)
        return 3 if missed else 0


def described(source: FrequencyDataSource) -> Options:
    facts: Options = {"kind": type(source).__name__, "dt": source.dt}
    if isinstance(source, FrequencyData):
        facts |= {"frequencies": len(source.omega), "band": source.omega[[0, -1]]}
    facts |= {name: getattr(source, name) for name in ("order", "delays", "ranges") if hasattr(source, name)}
    return facts | {"inputs": source.inputs, "outputs": source.outputs}


@contextmanager
def _in_flags(settings_flag: str | None = None) -> Iterator[None]:
    try:
        yield
    except TangentiaError as error:
        raise type(error)(as_flags(str(error), settings_flag)) from error


def _with_ports(source: FrequencyDataSource, parameter: str) -> FrequencyDataSource:
    if source.ports and source.ports.parameter != parameter:
        raise InputError(
            f"The file holds {source.ports.parameter.upper()} parameters. Leave out --ports; a "
            f"Touchstone file is converted by --read-option parameter={parameter}."
        )
    return source if source.ports else source.with_ports(parameter)


def _channels(text: str | None, names: Sequence[str]) -> list[int | str] | None:
    if text is None:
        return None
    words = [text] if text in names else [word.strip() for word in text.split(",")]
    return [int(word) if word not in names and word.removeprefix("-").isdecimal() else word for word in words]


def _plain(value: Any) -> Any:
    """A value in JSON's own types, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)
