"""What a study writes: its page, its law, a picture, and tables with every digit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia.report import new_figure, save_figure, write_csv
from tangentia_gust._design._laws import CONTINUOUS, HINF
from tangentia_gust._report._plots import plot_relief, plot_sizing_gust
from tangentia_gust._report._study_page import study_page
from tangentia_gust._study._findings import Findings

FILES = (
    "report.html",
    "controller.mat",
    "relief.png",
    "limits.csv",
    "envelope.csv",
    "peaks.csv",
    "cases.csv",
)


def write_files(result: Findings, folder: Path) -> Path:
    page, controller, picture, limits, envelope, peaks, cases = (folder / name for name in FILES)
    tg.save(result.controller, controller)
    write_csv(
        limits,
        ["limit", "measured", "bound", "met"],
        ((each.name, each.value, each.bound, each.met) for each in result.limits),
    )
    sized = [f"{what}_{law}" for law in ("without", "with_law") for what in ("peak", "case", "gradient_m")]
    write_csv(
        envelope, ["law", "load", "span_m", "relief", "turbulence_relief", *sized], _envelope_rows(result)
    )
    write_csv(peaks, ["law", "case", "output", "peak", "gradient_m", "turbulence"], _peak_rows(result))
    margins = [
        "gain_margin_lower",
        "gain_margin_upper",
        "phase_margin_deg",
        "delay_margin_s",
        "modulus_margin",
    ]
    write_csv(
        cases,
        ["law", "case", "stable", *margins, "handling", "saturated_gusts", "failure"],
        _case_rows(result),
    )

    figure, (left, right) = new_figure(1, 2)
    plot_sizing_gust(result, [left])
    shown = (result._laws.chosen, CONTINUOUS, *result.study.design.pictured, HINF)
    plot_relief(result, right, laws=[label for label in result.laws if label in shown])
    right.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize="small", frameon=False)
    save_figure(figure, picture)
    study_page(result).write(page)
    return page


def _envelope_rows(result: Findings) -> Iterator[tuple[Any, ...]]:
    for label, envelope in result.envelopes.items():
        for name, load in envelope.loads.items():
            yield (
                label,
                name,
                envelope.channels.stations.get(name),
                load.relief,
                envelope.turbulence[name],
                *load.without,
                *load.with_law,
            )


def _peak_rows(result: Findings) -> Iterator[tuple[Any, ...]]:
    families = {
        "none": result.envelope.baseline,
        **{label: each.cases for label, each in result.envelopes.items()},
    }
    for label, outcomes in families.items():
        for case, outcome in outcomes.items():
            for name, peak in outcome.peaks.items():
                yield label, case, name, peak.value, peak.gradient_m, outcome.turbulence.get(name)


def _case_rows(result: Findings) -> Iterator[tuple[Any, ...]]:
    for label, envelope in result.envelopes.items():
        for case, outcome in envelope.cases.items():
            m = outcome.margins
            yield (
                label,
                case,
                m.stable,
                *m.gain,
                m.phase,
                m.delay,
                m.modulus,
                outcome.handling,
                outcome.saturated,
                None,
            )
        for case, reason in result.failures.items():
            yield label, case, *[None] * 8, reason
