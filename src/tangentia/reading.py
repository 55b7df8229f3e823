"""The file readers, for a plugin that needs a file's arrays or rows and not its system."""

import os
from collections.abc import Collection, Sequence
from typing import Any

from tangentia._verbs._files import able_to, as_path, blaming, claims_on, find_reader, member_readers
from tangentia.errors import FileFormatError
from tangentia.interfaces import FileFormat

__all__ = ["member_names", "read_records", "read_variables"]


def read_variables(
    path: str | os.PathLike[str], wanted: Collection[str] = (), *, default: FileFormat | None = None
) -> dict[str, Any]:
    """The variables of a MAT or NPZ file, by name.

    Args:
        path: The file.
        wanted: The names that are needed, in lower case. Any other may be left unread, as None.
        default: The format to read it with if no installed one takes it.

    Returns:
        Numbers as dense or sparse arrays, text as a str, a struct as a dict, a struct array as a list, and
        a cell array as an array of objects.

    Raises:
        FileFormatError: The file is damaged, too large or in no such format.
    """
    file = as_path(path)
    formats = {name: cls for name, cls in able_to("read_variables").items() if not cls.is_fallback}
    names = [name for name, cls in formats.items() if cls.recognises(file)] or claims_on(file, formats)
    if not names and default is None:
        raise FileFormatError(f"{file}: It holds no named arrays. Save them as {' or '.join(formats)}.")
    reader = find_reader(file, names[0] if names else default)
    with blaming(str(file), reader):
        return reader.read_variables(file, wanted)


def read_records(
    path: str | os.PathLike[str], *, required: Sequence[str], numbers: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """The rows of a CSV file, with the separators, encodings and numbers that `tangentia.load` takes.

    Args:
        path: The file.
        required: The headings under which every row has a cell, in lower case. Lines above them are a title.
        numbers: The headings of the columns that hold numbers.

    Returns:
        For each row, its cells that are not empty, by heading in lower case.

    Raises:
        FileFormatError: A heading or a cell is missing, or a number is ambiguous or is none.
    """
    file = as_path(path)
    reader = find_reader(file, "csv")
    with blaming(str(file), reader):
        return reader.read_records(file, required, numbers)


def member_names(path: str | os.PathLike[str], format: Any = None, **options: Any) -> list[str]:
    """The name of each system in a file, as in `tangentia.load_family`, whether or not it can be read."""
    return list(member_readers(path, format, **options))
