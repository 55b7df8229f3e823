"""Phrases and errors that several formats share."""

import importlib.util
from collections.abc import Iterable

from tangentia.errors import FileFormatError, MissingExtraError

_MOST_LISTED = 12
_LONGEST_ITEM = 200


def listed(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    """The items with commas between them, cut short if they are many."""
    texts = [text if len(text) < _LONGEST_ITEM else f"{text[:_LONGEST_ITEM]}…" for text in map(str, items)]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def damaged(reason: str) -> FileFormatError:
    return FileFormatError(f"It is damaged or cut short: {reason}. Copy or export it again.")


def is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        return False


def require(module: str, library: str, extra: str, purpose: str) -> None:
    """Give the install command if the optional `module` is missing."""
    if not is_installed(module):
        raise MissingExtraError(
            f"{purpose} needs {library}, from the extra tangentia[{extra}]. "
            f"Install it with: python -m pip install {library}"
        )
