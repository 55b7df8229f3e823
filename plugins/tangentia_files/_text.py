"""Text files in whichever encoding they were saved."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tangentia.errors import FileFormatError, InputError
from tangentia_files._file_sizes import MOST_TEXT_BYTES, check_size

_PIECE, _HEAD = 2**20, 2**18
_BARE_EXPONENT = re.compile(r"[-+](?<=[\d.][-+])\d{3}(?![\d.])")
# UTF-32 first, since its little-endian mark begins as that of UTF-16 does.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True, kw_only=True)
class TextOptions:
    """The option of every text format.

    Attributes:
        encoding: The code page of a file that is not Unicode, if it is not Windows-1252.
    """

    encoding: str | None = None

    def __post_init__(self) -> None:
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f'encoding cannot be {self.encoding!r}. Give one such as "cp1250".') from None

    def text_of(self, path: Path, notes: list[str]) -> str:
        """The file's text, with every line ending as a line feed."""
        return "".join(self.pieces_of(path, notes))

    def pieces_of(self, path: Path, notes: list[str]) -> Iterator[str]:
        """The same in pieces of about a megabyte, which end anywhere."""
        check_size(path.stat().st_size, MOST_TEXT_BYTES, "bytes of text")
        encoding, errors = self.encoding or _evident_encoding(head_of(path)), "strict"
        if encoding is None and not _is_utf8(path):
            encoding, errors = "cp1252", "replace"
            notes.append("It is not Unicode, and was read as Windows-1252. This affects names only.")
        line, held = 1, ""
        with path.open(encoding=encoding or "utf-8", errors=errors, newline="") as file:
            try:
                while piece := file.read(_PIECE):
                    # What ends a piece may begin a line ending, or be padding at the end of the file.
                    whole = held + piece.replace("\ufeff", "")
                    text = whole.rstrip("\r\0\x1a")
                    text, held = with_line_feeds(text), whole[len(text) :][:_PIECE]
                    if "\0" in text:
                        raise _not_text(line + text.count("\n", 0, text.index("\0")))
                    line += text.count("\n")
                    yield text
            except UnicodeError as error:
                raise FileFormatError(
                    f'It is not whole text in {encoding} ({error}). Name another, as in encoding="cp1252".'
                ) from error

    def lines_of(self, path: Path, notes: list[str]) -> Iterator[str]:
        """The same line by line, without the line feeds."""
        begun: list[str] = []
        for piece in self.pieces_of(path, notes):
            first, *others = piece.split("\n")
            begun.append(first)
            if others:
                yield "".join(begun)
                begun = [others.pop()]
                yield from others
        yield "".join(begun)


def head_of(path: Path) -> bytes:
    """As much of a file as it takes to tell its format. Nothing for a folder."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_HEAD)


def opening_text(path: Path) -> str:
    """The start of a file as text, or nothing if it is not text."""
    head = head_of(path)
    text = head.decode(_evident_encoding(head) or "utf-8", errors="replace").strip("\ufeff\0\x1a")
    return "" if "\0" in text else with_line_feeds(text)


def narrowed(raw: bytes) -> bytes:
    """UTF-16, as PowerShell writes text, in UTF-8. Anything else stays as it is."""
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16", "replace").encode() if is_wide else raw


def with_line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def with_plain_exponents(numbers: str) -> str:
    """Fortran writes 1.5D+03, and leaves the letter out of an exponent of three digits: 0.5000000-100."""
    return _BARE_EXPONENT.sub(r"e\g<0>", numbers.replace("D", "e").replace("d", "e"))


def _not_text(line: int) -> FileFormatError:
    return FileFormatError(
        f"Line {line} holds a zero byte, so it is damaged or is not text. "
        'Export it again, or name its format, as in format="mat".'
    )


def _is_utf8(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            while file.read(_PIECE):
                pass
    except UnicodeError:
        return False
    return True


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    for encoding, high, low in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high.count(0) > 0.8 * len(high) and not low.count(0):
            return encoding
    return None
