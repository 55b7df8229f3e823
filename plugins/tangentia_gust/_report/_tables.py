"""The CSV tables of a study, each as its header and then its rows. New columns go at the end."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tangentia_gust._aircraft._roles import all_loads
from tangentia_gust._study._envelope import evidence_of, worst, worst_turbulence
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import group_of, station_of, unit_of

Rows = Iterator[Sequence[Any]]

_SIZED = [f"{what}_{law}" for law in ("without", "with_law") for what in ("peak", "case", "gradient_m")]


def _limits(result: Findings) -> Rows:
    yield "limit", "measured", "bound", "met"
    yield from ((each.name, each.value, each.bound, each.met) for each in result.limits)


def _envelope(result: Findings) -> Rows:
    yield "law", "load", "span_m", "relief", "turbulence_relief", *_SIZED
    for label, envelope in result.envelopes.items():
        spans, turbulence = envelope.channels.stations, envelope.turbulence
        for name, load in envelope.loads.items():
            yield label, name, spans.get(name), load.relief, turbulence[name], *load.without, *load.with_law


def _loads(result: Findings) -> Rows:
    channels, envelope = result.study.channels, result.envelope
    in_air = [f"turbulence_{what}" for what in ("relief", "without", "with_law")]
    totals = [f"total_{end}_{law}" for law in ("without", "with_law") for end in ("lowest", "highest")]
    yield "load", "part", "kind", "unit", "station_m", "relief", *_SIZED, *in_air, *totals
    for name, load in envelope.all_loads.items():
        group, ends = group_of(name, channels), envelope.totals.get(name, [[None] * 2] * 2)
        what = group and group.part, group and group.kind, unit_of(name, channels), station_of(name, channels)
        without, with_law = (worst_turbulence(each, name) for each in (envelope.baseline, envelope.cases))
        turbulence = 1 - with_law / without if without else None, without, with_law
        yield name, *what, load.relief, *load.without, *load.with_law, *turbulence, *ends[0], *ends[1]


def _peaks(result: Findings) -> Rows:
    yield "law", "case", "output", "peak", "gradient_m", "turbulence", "arrival_s", "time_s", "noise_rms"
    families = {label: each.cases for label, each in result.envelopes.items()}
    for label, outcomes in {"none": result.envelope.baseline, **families}.items():
        for case, each in outcomes.items():
            times = zip(evidence_of(each).arrivals.tolist(), evidence_of(each).instants.tolist(), strict=True)
            for (name, peak), timing in zip(each.peaks.items(), times, strict=True):
                figures = peak.value, peak.gradient_m, each.turbulence[name], *timing, each.noise.get(name)
                yield label, case, name, *figures


def _gradients(result: Findings) -> Rows:
    yield "law", "case", "output", *(f"peak_at_{gradient:.4g}_m" for gradient in result._setting.gradients)
    for label, outcomes in (("none", result.envelope.baseline), (result._laws.chosen, result.envelope.cases)):
        for case, outcome in outcomes.items():
            for name, peaks in zip(outcome.peaks, evidence_of(outcome).tabulated.tolist(), strict=True):
                yield label, case, name, *peaks


def _cases(result: Findings) -> Rows:
    margins = "gain_margin_lower", "gain_margin_upper", "phase_margin_deg", "delay_margin_s", "modulus_margin"
    disks = "disk_margin", "disk_margin_at_controls"
    yield "law", "case", "stable", *margins, "handling", "saturated_gusts", "failure", *disks
    for label, envelope in result.envelopes.items():
        for case, outcome in envelope.cases.items():
            m = outcome.margins
            figures = *m.gain, m.phase, m.delay, m.modulus, outcome.handling, outcome.saturated
            yield label, case, m.stable, *figures, None, m.disk, m.disk_at_controls
        for case, reason in result.failures.items():
            yield label, case, *[None] * 8, reason, None, None


def _failures(result: Findings) -> Rows:
    yield "state", "output", "peak", "case", "gradient_m", "turbulence", "frequency_rad_s"
    dead = {f"{name} dead": each.cases for name, each in result.dead_surfaces.items()}
    for state, outcomes in {"law off": result._law_off.cases, **dead}.items():
        for name in next(iter(outcomes.values())).peaks:
            yield state, name, *worst(outcomes, name), worst_turbulence(outcomes, name), None
    for state, each in result.failure_loads.items():
        for name, value in each.loads.items() if state not in dead else ():
            yield state, name, value, each.cases[name], None, None, each.frequencies.get(name)


def _variants(result: Findings) -> Rows:
    yield "variant", "parameter", "value"
    yield from ((name, *item) for name, each in result.variants.items() for item in each.values.items())


def _variant_loads(result: Findings) -> Rows:
    yield "variant", "law", "case", "output", "peak", "gradient_m", "turbulence"
    for variant, each in result.variants.items():
        for label, outcomes in (("none", each.envelope.baseline), (result._laws.chosen, each.envelope.cases)):
            for case, outcome in outcomes.items():
                for name, peak in outcome.peaks.items():
                    yield variant, label, case, name, peak.value, peak.gradient_m, outcome.turbulence[name]


def _sizing_cases(result: Findings) -> Rows:
    """Both signs of each balanced case: as increments, and as totals for the loads that are given at 1 g."""
    channels, totals = result.study.channels, result.envelope.totals
    loads, gust_columns = all_loads(channels), ("gradient_m", "gust_m_s", "arrival_s", "time_s")
    headings = (f"{name} [{unit_of(name, channels)}]" for name in loads)
    yield "id", "sized_load", "sign", "condition", "case", *gust_columns, "values", *headings
    for number, each in enumerate(result.sizing_cases):
        gust, steady = each.gust, result.envelope.cases[each.case].steady_loads
        condition = "gust" if gust else "turbulence"
        if each.partner is not None:
            condition = f"equiprobable, {'against' if each.opposed else 'with'} {each.partner}"
        for sign in (1, -1):
            what = 2 * number + 1 + (sign < 0), each.load, sign, condition, each.case
            when = (
                (gust.gradient_m, sign * gust.amplitude_m_s, gust.start_s, each.time_s)
                if gust
                else [None] * 4
            )
            increments = {name: sign * each.increments[name] for name in loads}
            yield *what, *when, "increment", *increments.values()
            if totals:
                sums = (steady[name] + increments[name] if name in totals else None for name in loads)
                yield *what, *when, "total", *sums


TABLES: dict[str, Callable[[Findings], Rows]] = {
    "limits.csv": _limits,
    "envelope.csv": _envelope,
    "loads.csv": _loads,
    "peaks.csv": _peaks,
    "gradients.csv": _gradients,
    "cases.csv": _cases,
    "failures.csv": _failures,
    "sizing_cases.csv": _sizing_cases,
    "variants.csv": _variants,
    "variant_loads.csv": _variant_loads,
}
