"""Loading and saving, through the file-format plugins."""

import errno
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, cast

from tangentia._base._checks import suggestion
from tangentia._base._streams import printable
from tangentia.adapters import SourceLike
from tangentia.errors import (
    FamilyFileError,
    FamilyWarning,
    FileFormatError,
    InputError,
    PluginError,
    TangentiaError,
    UnsupportedError,
)
from tangentia.families._family import ModelFamily, as_source_or_family, family_in
from tangentia.interfaces import FileFormat
from tangentia.registry import find_method, installed, method_classes, name_of
from tangentia.systems import DelaySystem, FrequencyData, FrequencyDataSource, System
from tangentia.systems._results import Result

FilePath = str | os.PathLike[str]

_log = logging.getLogger("tangentia.files")


@dataclass(frozen=True, kw_only=True, repr=False)
class FileContents:
    """What a file holds, and how it was understood. It prints as a few lines of text.

    Attributes:
        path: The file.
        format: The name of its format.
        value: What was stored: a system, frequency data, a `ModelFamily`, or a `Result` with its report.
        notes: Short sentences on which variables, columns and units were used, and what was assumed.
    """

    path: Path
    format: str
    value: FrequencyDataSource | ModelFamily | Result
    notes: tuple[str, ...]

    @property
    def source(self) -> FrequencyDataSource:
        """The system or the data, without any report."""
        return cast(FrequencyDataSource, self.value.system if isinstance(self.value, Result) else self.value)

    def __repr__(self) -> str:
        return printable("\n  ".join([f"{self.path} ({self.format}): {self.source!r}", *self.notes]))


def load(
    path: FilePath,
    format: str | FileFormat | None = None,
    *,
    member: str | None = None,
    explain: bool = False,
    **options: Any,
) -> System | DelaySystem | FrequencyData:
    """The `System`, `DelaySystem` or `FrequencyData` in a file.

    No unit is guessed, nor one of several systems: the error names the option that settles the matter.

    Args:
        path: A MAT, NPZ, Matrix Market, Touchstone, UFF, CSV, text, xlsx or .tgn file.
        format: The name of the format, where the suffix does not tell it.
        member: Which model of a family, by its name in `load_family`, such as "q=60".
        explain: Print how the file was understood. `inspect_file` returns the same as a value.
        **options: The format's options, such as `variable="plant"` or `frequency_unit="Hz"`.
            `tangentia plugins mat` explains those of a format.

    Returns:
        The model or the table, without any stored report. Where you need a model, `as_system` checks that
        it is one, and tells a type checker so. A stored `ModelFamily` comes back as one, and so does an
        array of models with `parametric=True`.

    Raises:
        FileNotFoundError: There is no such file.
        FileFormatError: The file is damaged, ambiguous, too large or holds no system.
        FamilyFileError: The file holds a family, and no `member` is named.
        UnknownOptionError: The format has no such option.
        MissingExtraError: The format needs a library that is not installed.

    Examples:
        >>> notes = tg.save(tg.System(-1, 1, 1), "lag.tgn")
        >>> tg.load("lag.tgn")
        <System: 1 state, 1×1 (outputs×inputs), continuous>
    """
    contents = inspect_file(path, format, member=member, **options)
    if explain:
        print(contents)
    return cast(System | DelaySystem | FrequencyData, contents.source)


def load_family(
    path: FilePath, format: str | FileFormat | None = None, *, explain: bool = False, **options: Any
) -> dict[str, System | DelaySystem | FrequencyData]:
    """Every system in a file, by name and in the file's order.

    It reads stacked matrices such as A(:, :, k), MATLAB's model arrays, struct and cell arrays, and the
    sweeps of a table. A file with one model gives a family of one.

    Args:
        path: As for `load`.
        format: As for `load`.
        explain: Print how each member was understood.
        **options: The format's options, such as `variable="plants"` to leave other systems out, or
            `name_by="speed"` to say which variable names the members.

    Returns:
        The systems. A name states the parameters where the file has them, as "q=60" does, and otherwise
        the place, as "runs(2)" does.

    Raises:
        FileFormatError: No member can be read. The other errors are those of `load`.

    Warns:
        FamilyWarning: A member cannot be read, and is left out.

    Examples:
        >>> np.savez("lags.npz", A=[[[-1.0]], [[-4.0]]], B=1, C=1, speed=[50, 200])
        >>> list(tg.load_family("lags.npz"))
        ['speed=50', 'speed=200']
    """
    family, failures = {}, []
    for name, read in member_readers(path, format, **options).items():
        try:
            contents = read()
        except FileFormatError as error:
            failures.append(error)
            continue
        if explain:
            print(contents)
        family[name] = cast(System | DelaySystem | FrequencyData, contents.source)
    if not family:
        raise failures[0]
    for failure in failures:
        warnings.warn(f"A member is left out. {failure}", FamilyWarning, stacklevel=2)
    return family


def inspect_file(
    path: FilePath, format: str | FileFormat | None = None, *, member: str | None = None, **options: Any
) -> FileContents:
    """What `load` reads, with notes on how it was understood and the report if one was stored.

    Returns:
        The stored value, the name of its format, and the notes.

    Raises:
        FileFormatError: As for `load`, whose arguments and other errors it shares.
    """
    if member is not None:
        (read,) = member_readers(path, format, member=member, **options).values()
        return read()
    file = as_path(path)
    reader = find_reader(file, format, **options)
    return _contents(file, reader, partial(reader.read, file))


def member_readers(
    path: FilePath, format: str | FileFormat | None = None, *, member: str | None = None, **options: Any
) -> dict[str, Callable[[], FileContents]]:
    """A call that builds each system of a file, so that a bad one can fail alone."""
    file = as_path(path)
    reader = find_reader(file, format, **options)
    with blaming(str(file), reader):
        found = reader.read_family(file)
        reads = dict(zip(_printable(found), found.values(), strict=True))
        names = list(reads) if member is None else [_member_named(member, list(reads))]
    return {name: partial(_contents, file, reader, reads[name], name * (len(reads) > 1)) for name in names}


def _member_named(wanted: Any, names: list[str]) -> str:
    alike = [name for name in names if name.replace(" ", "") == str(wanted).replace(" ", "")]
    if not alike:
        raise FileFormatError(f"It has no member {wanted!r}. {suggestion(str(wanted), names)}")
    return wanted if wanted in alike else alike[0]


def _contents(file: Path, reader: FileFormat, read: Callable[[], Any], member: str = "") -> FileContents:
    with blaming(f"{file}, member {member}" if member else str(file), reader):
        value, notes = read()
    if not isinstance(value, FrequencyDataSource | ModelFamily | Result):
        raise PluginError(
            f"The format {name_of(reader)!r} read a {type(value).__name__}. It must return a system or data."
        )
    notes = (f"The member {member}.",) * bool(member) + _printable(notes)
    contents = FileContents(path=file, format=name_of(reader), value=value, notes=notes)
    _log.info("%r", contents)
    return contents


@contextmanager
def blaming(place: str, reader: FileFormat) -> Iterator[None]:
    """Whatever goes wrong in a reader becomes an error of ours that begins with the file."""
    try:
        yield
    except InputError as error:
        kind = type(error) if isinstance(error, UnsupportedError | FamilyFileError) else FileFormatError
        raise kind(f"{place}: {str(error).removeprefix(f'{place}: ')}") from error
    except (TangentiaError, Warning):
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.filename:
            raise
        # The libraries behind the formats meet damage with any exception at all.
        raise FileFormatError(
            f"{place}: It cannot be read as {name_of(reader)!r} ({type(error).__name__}: {error}). "
            "It may be damaged, cut short or in another format. Copy or export it again."
        ) from error


def save(
    value: SourceLike | ModelFamily, path: FilePath, format: str | FileFormat | None = None, **options: Any
) -> tuple[str, ...]:
    """Write a system, data or a `Result` to a file, whole or not at all.

    Args:
        value: A `Result`, a `ModelFamily` for .tgn, .mat, .npz or .c, or anything that `as_source` takes.
        path: Where to write. .tgn keeps everything; .mat and .npz keep the matrices; .csv and .xlsx hold
            the frequency response, and .s2p and the like that of a network; .c is a discrete controller as
            C99; .sp is a model of a network as a SPICE subcircuit.
        format: The name of the format, where the suffix does not tell it.
        **options: The format's options, such as `precision="float"` for C.

    Returns:
        Short sentences on what was written and what it cost, such as the error of rounding to float.

    Raises:
        InputError: No format writes this suffix, or the format cannot hold this value.
        NumericalError: Rounding to the precision of C code would make the controller unstable.
        MissingExtraError: The format needs a library that is not installed.
        OSError: The file cannot be written.
    """
    if isinstance(value, str | os.PathLike):
        raise UnsupportedError("The value comes first and the path second, as in tg.save(system, path).")
    file = as_path(path)
    writer = find_writer(file, format, **options)
    if family_in(value) and not writer.takes_families:
        raise UnsupportedError(
            f"The format {name_of(writer)!r} holds one model, not a family. Save it as .tgn or .mat, or "
            "pick a member with its method `at`."
        )
    notes = _printable(writer.write(value if isinstance(value, Result) else as_source_or_family(value), file))
    _log.info("%s", "\n  ".join([f"{file} ({name_of(writer)}) written", *notes]))
    return notes


def find_reader(path: Path, format: Any = None, /, **options: Any) -> FileFormat:
    """The format that reads `path`: the one named, the one that claims its suffix, or one that knows it."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if not path.is_dir() and not (path.is_file() and path.stat().st_size):
        raise FileFormatError(f"{path}: It is empty or not a regular file. Copy or export it again.")
    if format is None:
        readers = able_to("read")
        format = _only(_candidates(path, readers, set(options)), path, readers)
    return find_method(FileFormat, format, **options)


def files_behind(path: Path) -> list[Path]:
    """The file and its side files, as those of a Matrix Market set. None for a folder that holds no model."""
    try:
        paths = [path, *find_reader(path).paths(path)]
    except (TangentiaError, OSError):
        paths = [path]
    return [each for each in dict.fromkeys(paths) if each.is_file()]


def find_writer(path: Path, format: Any = None, /, **options: Any) -> FileFormat:
    """The format that writes `path`: the one named, or the one that claims its suffix."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file, with its suffix.")
    if format is None:
        writers = {
            name: cls
            for name, cls in able_to("write").items()
            if path.suffix.lower() not in cls.read_only_suffixes
        }
        format = _only(claims_on(path, writers), path, writers, "write")
    return find_method(FileFormat, format, **options)


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise UnsupportedError(f"The path is a {type(path).__name__}. Give a str or a pathlib.Path.")
    return Path(path).expanduser()


def able_to(verb: str) -> dict[str, type[FileFormat]]:
    classes = method_classes(FileFormat)
    return {name: cls for name, cls in classes.items() if getattr(cls, verb) is not getattr(FileFormat, verb)}


def _candidates(path: Path, readers: dict[str, type[FileFormat]], options: set[str]) -> list[str]:
    claims = claims_on(path, readers) if path.is_file() else []
    if not all(readers[name].is_fallback for name in claims):
        return claims
    # A suffix such as .txt or .dat says little, so the content may overrule it, but only for our own formats.
    rivals = [name for name, cls in readers.items() if not cls.is_fallback and (not claims or _is_ours(cls))]
    # Options that only the format of the suffix has, such as `columns`, show that it is meant.
    if any(options <= set(dir(readers[name])) for name in claims):
        rivals = [name for name in rivals if options <= set(dir(readers[name]))]
    return (
        [name for name in rivals if readers[name].recognises(path)]
        or claims
        or [name for name, cls in readers.items() if cls.is_fallback and cls.recognises(path)]
    )


def _is_ours(format: type[FileFormat]) -> bool:
    return any(provider.first_party and format in provider.methods for provider in installed())


def claims_on(path: Path, formats: dict[str, type[FileFormat]]) -> list[str]:
    suffixes = [each.lower() for each in path.suffixes]
    endings = "".join(suffixes[-1:]), "".join(suffixes[-2:])
    claims = [
        name
        for name, cls in formats.items()
        for pattern in cls.suffixes
        if fnmatchcase(endings[pattern.count(".") > 1], pattern)
    ]
    # As with names, installing a plugin never changes what a first-party suffix means.
    return list(dict.fromkeys([name for name in claims if _is_ours(formats[name])] or claims))


def _only(claims: list[str], path: Path, formats: dict[str, type[FileFormat]], verb: str = "read") -> str:
    if len(claims) == 1:
        return claims[0]
    if claims:
        raise FileFormatError(
            f'{path}: It could be {" or ".join(claims)}. Say which, as in format="{claims[0]}".'
        )
    known = ", ".join(f"{name} ({' '.join(cls.suffixes)})" for name, cls in formats.items())
    kind = "a folder like this" if path.is_dir() else f"the suffix {path.suffix!r}"
    raise FileFormatError(
        f"{path}: No format can {verb} {kind}, so it is not taken for a system. "
        f'Use one of these, by its suffix or as in format="mat": {known}.'
    )


def _printable(notes: Any) -> tuple[str, ...]:
    """Notes quote the file, whose control characters must not reach a terminal."""
    return tuple("".join(each if each.isprintable() else " " for each in str(note)) for note in notes or ())
