"""The report's section on models from aerodynamic tables."""

import math

from tangentia.report import Page
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._flutter_speeds import flutter_sentences
from tangentia_gust._study._words import percent


def flutter(page: Page, result: Findings) -> None:
    if not result.flutter:
        return
    cases, rows = result.study.cases, []
    for each in result.flutter:
        speeds = each.without, each.with_law
        onsets = [
            _onset(speed, hz, each.highest) for speed, hz in zip(speeds, each.frequencies_hz, strict=True)
        ]
        known, flown = math.isfinite(sum(speeds)), cases[each.case].flight.true_airspeed_m_s
        margin = "over " * math.isinf(each.with_law) + f"{min(each.with_law, each.highest) / flown:.2f}"
        rows.append((each.case, *onsets, percent(-each.fall, 2) if known else "", margin))
    page.section("Flutter")
    page.text(" ".join(flutter_sentences(result.flutter, cases)))
    page.table(
        (
            "fastest case at the altitude",
            "without the law",
            "with the law",
            "change",
            "over the case's speed",
        ),
        rows,
        "The flutter speed is the first true airspeed at which a root of the model is unstable, with the "
        "law's actuators, sampling and delays. The density and the tables' Mach number are the case's.",
    )
    notes = {note: each.case for each in reversed(result.flutter) for note in each.notes}
    for note, case in reversed(notes.items()):
        page.text(f"{case}: {note}")


def _onset(speed: float, hz: float, highest: float) -> str:
    if math.isinf(speed):
        return f"none up to {highest:.0f} m/s"
    return f"{speed:.1f} m/s, {f'{hz:.3g} Hz' if hz else 'divergence'}"
