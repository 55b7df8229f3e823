"""Text files in whichever encoding they were saved."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from tangentia.errors import FileFormatError, InputError
from tangentia_files._file_sizes import MOST_TEXT_BYTES, check_size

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
        check_size(path.stat().st_size, MOST_TEXT_BYTES, "bytes of text")
        raw = path.read_bytes()
        encoding = self.encoding or _evident_encoding(raw)
        try:
            text = raw.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                raise FileFormatError(
                    f'It is not whole text in {encoding} ({error}). Name another, as in encoding="cp1252".'
                ) from error
            text = raw.decode("cp1252", errors="replace")
            notes.append("It is not Unicode, and was read as Windows-1252. This affects names only.")
        text = text.replace("\ufeff", "").rstrip("\0\x1a")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise FileFormatError(
                f"Line {line} holds a zero byte, so it is damaged or is not text. "
                'Export it again, or name its format, as in format="mat".'
            )
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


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
