"""Tables in text files."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import atomic_path
from tangentia_files._tables._options import TableOptions
from tangentia_files._tables._reading import blocks_of, read_table, table_family
from tangentia_files._tables._rows import SEPARATORS, split_rows
from tangentia_files._tables._writing import as_rows, sampled, summary
from tangentia_files._text import TextOptions


@dataclass(frozen=True, kw_only=True)
class Table(TableOptions, TextOptions, tg.FileFormat):
    """A frequency response in CSV or other text, with the units taken from its headings.

    Attributes:
        separator: The character between cells, where " " is any run of spaces. By default it is detected.
    """

    name = "csv"
    suffixes = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".prn")

    separator: str | None = None

    def __post_init__(self) -> None:
        TableOptions.__post_init__(self)
        TextOptions.__post_init__(self)
        is_character = isinstance(self.separator, str) and len(self.separator) == 1
        if self.separator is not None and (not is_character or self.separator in '"\r\n'):
            raise InputError(f'separator is {self.separator!r}. Give one character, as in separator=";".')

    def read(self, path: Path) -> tuple[tg.FrequencyData, Sequence[str]]:
        notes: list[str] = []
        rows, separator = split_rows(self.text_of(path, notes), self.separator)
        data, told = read_table(rows, blocks_of(rows, separator, self), self)
        return data, [*told, f"Separated by {SEPARATORS.get(separator, repr(separator))}.", *notes]

    def read_family(self, path: Path) -> Mapping[str, Callable[[], Any]]:
        rows, separator = split_rows(self.text_of(path, []), self.separator)
        sweeps = table_family(rows, blocks_of(rows, separator, self), self, path.stem)
        return sweeps if len(sweeps) > 1 else super().read_family(path)

    def write(self, value: Any, path: Path) -> Sequence[str]:
        data = sampled(value, self)
        separator = self.separator or ("," if path.suffix.lower() == ".csv" else "\t")
        if self.decimal == "," and separator == ",":
            separator = ";"
        # Excel reads UTF-8 only after a byte-order mark, which other tools would rather not see.
        is_ascii = "".join(data.inputs + data.outputs).isascii()
        encoding = self.encoding or ("utf-8" if is_ascii else "utf-8-sig")
        with (
            atomic_path(path) as temporary,
            temporary.open("w", encoding=encoding, errors="replace", newline="") as file,
        ):
            writer = csv.writer(file, delimiter=separator, lineterminator="\n")
            writer.writerows([self._text(cell) for cell in row] for row in as_rows(data))
        return summary(data)

    def _text(self, cell: str | float) -> str:
        return cell if isinstance(cell, str) else repr(cell).replace(".", self.decimal or ".")
