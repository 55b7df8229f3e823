"""Figures in one style, made without pyplot so that no window opens and no global state changes."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from tangentia._base._atomic import atomic_path
from tangentia._base._checks import check_choice

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")


def new_figure(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure and its axes, as `matplotlib.pyplot.subplots` returns them."""
    figure = Figure(figsize=(7.2 if columns == 1 else 10.5, 1.0 + 2.6 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.grid(True, color="#dddddd", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """A user's text as a label that matplotlib shows as it is: no maths, and never hidden from a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure in the format that the suffix names, such as .png, .svg or .pdf."""
    kind = check_choice(
        Path(path).suffix[1:].lower(), "A plot's suffix", figure.canvas.get_supported_filetypes()
    )
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=130)


def svg(figure: Figure) -> bytes:
    stream, canvas, dpi = io.BytesIO(), figure.canvas, figure.dpi
    metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    try:
        with matplotlib.rc_context({"svg.hashsalt": "tangentia"}):
            # `savefig` would lay the figure out and draw it twice.
            FigureCanvasSVG(figure).print_svg(stream, metadata=metadata)
    finally:
        figure.set_canvas(canvas)
        figure.dpi = dpi
    return stream.getvalue()
