"""Tables in Excel workbooks, through openpyxl."""

import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.errors import FileFormatError, InputError
from tangentia.plugin import atomic_path, suggestion
from tangentia_files._file_sizes import MOST_CELLS, MOST_TEXT_BYTES, check_size
from tangentia_files._messages import listed, require
from tangentia_files._tables._options import TableOptions
from tangentia_files._tables._reading import blocks_of, read_table, table_family
from tangentia_files._tables._rows import Row, plain, split_rows
from tangentia_files._tables._writing import as_rows, sampled, summary
from tangentia_files._text import head_of, opening_text
from tangentia_files._units import further_questions
from tangentia_files._unread_formats import refuse_other_format

_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14  # those of Excel itself


@dataclass(frozen=True, kw_only=True)
class Xlsx(TableOptions, tg.FileFormat):
    """A frequency response in an Excel workbook, laid out as in a CSV file. Needs openpyxl.

    Formulas are read by their stored values.

    Attributes:
        sheet: The name of the sheet, where several hold a response.
    """

    name = "xlsx"
    suffixes = (".xlsx", ".xlsm")

    sheet: str | None = None

    def read(self, path: Path) -> tuple[tg.FrequencyData, Sequence[str]]:
        require("openpyxl", "openpyxl", "xlsx", "An Excel workbook")
        sheets = self._sheets(path)
        found = {name: blocks_of(rows, separator, self) for name, (rows, separator) in sheets.items()}
        names = [name for name in found if found[name]] or [
            max(sheets, key=lambda name: len(sheets[name][0]))
        ]
        if len(names) > 1:
            raise FileFormatError(
                f'{len(names)} sheets hold a response: {listed(names)}. Say which, as in sheet="{names[0]}".'
                + further_questions(lambda: read_table(sheets[names[0]][0], found[names[0]], self))
            )
        data, notes = read_table(sheets[names[0]][0], found[names[0]], self)
        return data, [f"The sheet is {names[0]!r}.", *notes]

    def read_family(self, path: Path) -> Mapping[str, Callable[[], Any]]:
        require("openpyxl", "openpyxl", "xlsx", "An Excel workbook")
        members: dict[str, Callable[[], Any]] = {}
        for name, (rows, separator) in self._sheets(path).items():
            if blocks := blocks_of(rows, separator, self):
                members |= table_family(rows, blocks, self, name, f"{name}, ")
        return members if len(members) > 1 else super().read_family(path)

    def write(self, value: Any, path: Path) -> Sequence[str]:
        require("openpyxl", "openpyxl", "xlsx", "An Excel workbook")
        from openpyxl import Workbook

        if path.suffix.lower() == ".xlsm":
            raise InputError("An .xlsm workbook is for macros, and is only read. Save it as .xlsx.")
        data = sampled(value, self)
        if len(data.omega) + 2 > _MOST_ROWS or 2 * data.values[0].size >= _MOST_COLUMNS:
            raise InputError(f"{data!r} does not fit on a sheet. Select fewer channels, or save it as CSV.")
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            workbook = Workbook(write_only=True)
            sheet = workbook.create_sheet(self.sheet or "response")
            for row in as_rows(data):
                sheet.append(row)
            workbook.save(file)
        return summary(data)

    def _sheets(self, path: Path) -> dict[str, tuple[list[Row], str]]:
        from openpyxl import load_workbook

        if not zipfile.is_zipfile(path):
            refuse_other_format(path)
            if not head_of(path).startswith(b"PK") and opening_text(path):
                raise FileFormatError('It is text, and no workbook. Say format="csv".')
            raise FileFormatError(
                "It is no .xlsx workbook: it may be cut short, protected by a password, or in the older .xls "
                "format. Save it again as .xlsx or CSV."
            )
        with zipfile.ZipFile(path) as archive:
            parts = [member for member in archive.infolist() if not member.filename.startswith("xl/media/")]
            check_size(sum(member.file_size for member in parts), MOST_TEXT_BYTES, "bytes of sheets")
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts, which are not read
            with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as workbook:
                sheets = {sheet.title: sheet for sheet in workbook.worksheets}
                wanted = list(sheets) if self.sheet is None else [str(self.sheet)]
                if wanted[0] not in sheets:
                    raise FileFormatError(f"It has no sheet {self.sheet!r}. {suggestion(self.sheet, sheets)}")
                return {name: _rows(sheets[name]) for name in wanted}


def _rows(sheet: Any) -> tuple[list[Row], str]:
    # The size that a sheet declares may be wrong in either direction.
    sheet.reset_dimensions()
    rows, count = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values)
        check_size(count, MOST_CELLS, "cells")
        check_size(number, _MOST_ROWS, "rows")
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    if rows and all(len(row.cells) == 1 for row in rows):  # text that was pasted in and never split
        lines = {row.number: row.cells[0] for row in rows}
        return split_rows("\n".join(lines.get(k + 1, "") for k in range(rows[-1].number)), None)
    return rows, "\t"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.16e}"  # a form in which the point cannot be taken to mark thousands
    return "" if value is None else plain(str(value)).replace("\n", " ").strip()
