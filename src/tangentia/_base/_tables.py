"""Rows of text as a table, for a terminal and for HTML."""

import html
from collections.abc import Sequence

from tangentia._base._streams import printable

Rows = Sequence[Sequence[str]]


def text_table(rows: Rows) -> str:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(header: Sequence[str], rows: Rows, caption: str = "") -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
            + "</tr>"
        )

    head = (f"<caption>{html.escape(caption)}</caption>" if caption else "") + (
        line("th", header) if header else ""
    )
    return f"<table>{head}{''.join(line('td', row) for row in rows)}</table>"


def number_of(count: int, noun: str) -> str:
    """As in "1 state" and "2 states"."""
    return f"{count} {noun}{'s' * (count != 1)}"
