"""Tables in text files."""

import csv
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import atomic_path
from tangentia_files._file_sizes import MOST_LINES
from tangentia_files._tables._locate import find_blocks, first_numbers
from tangentia_files._tables._options import TableOptions
from tangentia_files._tables._reading import blocks_of, read_table, table_family
from tangentia_files._tables._records import records_in
from tangentia_files._tables._rows import SEPARATORS, Row, check_table_size, plain, split_rows
from tangentia_files._tables._time_records import columns_in
from tangentia_files._tables._writing import as_rows, sampled, summary
from tangentia_files._text import TextOptions, opening_text
from tangentia_files._unread_formats import refusal_by_name, refuse_other_format


@dataclass(frozen=True, kw_only=True)
class Table(TableOptions, TextOptions, tg.FileFormat):
    """A frequency response in CSV or other text of any suffix, with the units taken from its headings.

    Headings may be SPICE's vdb(out) and vp(out), or state a sign or a scale, as "neg. Phase", "Gain (%)" and
    "log |Z|" do. The sign of a "phase lag" is never guessed. Units may stand below the headings and channel
    names above, and the data may run along the rows. Columns called "deviation", "coherence" or "coh" are
    read if each channel has one. Other columns are left out with a note, and so are those that only restate
    an impedance. `separator`, `decimal` and `encoding` also apply to writing.

    Attributes:
        separator: The character between cells, where " " is any run of spaces. By default it is detected.
    """

    name = "csv"
    suffixes = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".prn")
    is_fallback = True

    separator: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        is_character = isinstance(self.separator, str) and len(self.separator) == 1
        if self.separator is not None and (not is_character or self.separator in '"\r\n'):
            raise InputError(f'separator is {self.separator!r}. Give one character, as in separator=";".')

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Any text with rows of numbers. Being the last resort, it also names the formats that none reads."""
        return first_numbers(_first_rows(path)[0]) is not None or refusal_by_name(path) is not None

    def _rows(self, path: Path, notes: list[str]) -> tuple[list[Row], str]:
        refuse_other_format(path)
        # Instruments use every suffix, so one that we know counts only where there is no table.
        if (refusal := refusal_by_name(path)) and not find_blocks(*_first_rows(path), self.columns):
            raise refusal
        if path.stat().st_size > MOST_LINES:
            check_table_size(path, self.separator or _first_rows(path)[1])
        return split_rows(plain(self.text_of(path, notes)), self.separator)

    def read(self, path: Path) -> tuple[tg.FrequencyData, Sequence[str]]:
        notes: list[str] = []
        rows, separator = self._rows(path, notes)
        data, told = read_table(rows, blocks_of(rows, separator, self), self)
        return data, [*told, f"Separated by {SEPARATORS.get(separator, repr(separator))}.", *notes]

    def read_family(self, path: Path) -> Mapping[str, Callable[[], Any]]:
        rows, separator = self._rows(path, [])
        sweeps = table_family(rows, blocks_of(rows, separator, self), self, path.stem)
        return sweeps if len(sweeps) > 1 else super().read_family(path)

    def read_variables(self, path: Path, wanted: Collection[str]) -> dict[str, Any]:
        refuse_other_format(path)
        return columns_in(self.text_of(path, []), wanted, self.separator)

    def read_records(
        self, path: Path, required: Sequence[str], numbers: Sequence[str]
    ) -> list[dict[str, Any]]:
        refuse_other_format(path)
        return records_in(self.text_of(path, []), required, numbers)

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


def _first_rows(path: Path) -> tuple[list[Row], str]:
    return split_rows(plain(opening_text(path)), None)
