"""Reading a TOML file that states its format version."""

import tomllib
from pathlib import Path
from typing import Any

from tangentia.errors import FileFormatError


def read_versioned_toml(path: Path, version: int) -> dict[str, Any]:
    """The file's keys other than `version`, which must be the one given."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise FileFormatError(
            f"{path} is not valid TOML in UTF-8: {error}. Correct it and run again."
        ) from None
    if (stated := document.pop("version", None)) is None:
        raise FileFormatError(f"{path} states no version. Begin it with: version = {version}")
    if isinstance(stated, str):
        raise FileFormatError(f"{path} has its version as text. Write version = {version} without quotes.")
    if isinstance(stated, bool) or not isinstance(stated, int | float) or stated % 1 or stated < version:
        raise FileFormatError(
            f"{path} has version {stated!r}, which never existed. Write version = {version}."
        )
    if stated != version:
        raise FileFormatError(
            f"{path} has version {stated!r}, and this Tangentia reads {version}. Upgrade Tangentia."
        )
    return document
