"""What the plots of a study have in common."""

from typing import Any

WITHOUT: dict[str, Any] = {"color": "#8a919c", "label": "without the law", "linewidth": 1.6}
WITH: dict[str, Any] = {"color": "#0072B2", "label": "with the law", "linewidth": 2.0}
BOUND: dict[str, Any] = {"color": "#b3261e", "linestyle": ":", "linewidth": 1.2}
CONTROLS = ("#009E73", "#D55E00", "#CC79A7", "#E69F00")
_PREFIXES = {1.0: "", 1e3: "k", 1e6: "M"}


def prefixed(unit: str, largest: float) -> tuple[float, str]:
    """A scale that keeps the numbers short, and the unit at that scale."""
    scale = max(size for size in _PREFIXES if size == 1 or (size <= largest and unit.startswith("N")))
    return scale, _PREFIXES[scale] + unit


def legend(ax: Any, *, beside: bool = False) -> None:
    if ax.get_legend_handles_labels()[0]:
        place = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5)} if beside else {}
        ax.legend(fontsize="small", framealpha=1, edgecolor="#dddddd", **place)
