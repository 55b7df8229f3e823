"""Numbers and names as the page shows them."""

import math

from tangentia_gust._study._envelope import Outcome, Peak

# Longer tables show their worst rows, and leave the others to the CSV files.
MOST_ROWS = 20


def count(how_many: int, noun: str) -> str:
    return f"{how_many} {noun}{'s' * (how_many != 1)}"


def number(value: float, unit: str = "", digits: int = 4) -> str:
    if not math.isfinite(value):
        return "∞"
    rounded = float(f"{value:.{digits}g}")
    return (f"{rounded:,.0f}".replace(",", "\u202f") if rounded >= 1e3 else f"{rounded:g}") + unit


def case_label(name: str, outcome: Outcome) -> str:
    return name + " (stability only)" * outcome.stability_only


def sized(peak: Peak) -> str:
    return (
        f"{peak.case}; H = {peak.gradient_m:.3g} m" if math.isfinite(peak.value) else f"{peak.case}: unstable"
    )
