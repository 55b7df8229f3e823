"""The HTML page of a study: the verdict first, then the evidence."""

from tangentia.report import Page, new_figure
from tangentia_gust._design._requirements import actuator_bounds
from tangentia_gust._report._background import inputs, laws_compared, model_steps
from tangentia_gust._report._plots import plot_gradients, plot_pilot_response, plot_relief, plot_sizing_gust
from tangentia_gust._study._envelope import counted, worst_turbulence
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import MOST_ROWS, angle, case_label, count, number, percent, sized


def study_page(result: Findings) -> Page:
    study, law = result.study, result.controller
    page = Page(study.title, study.description)
    page.verdict(result.passed, result.verdict)
    if result.failures:
        page.table(
            ("case that failed", "reason"), result.failures.items(), "These cases are in no figure below."
        )
    clock = f"runs every {law.dt:g} s behind a zero-order hold" if law.dt else "is continuous"
    gradients = result._setting.gradients
    page.text(
        f"The law has order {law.order}, {clock}, and drives {', '.join(law.outputs)} "
        f"from {', '.join(law.inputs)}. "
        f"Each figure is the worst over {count(len(counted(result.envelope.cases)), 'case')} and "
        f"{count(len(gradients), 'gust')} of CS-25.341(a), with gradients H from {min(gradients):g} to "
        f"{max(gradients):g} m, upwards or downwards. Each gust is simulated for {study.duration:g} s "
        "on the full model with its exact delays. Loads are increments on level flight."
    )
    page.limits(result.limits)
    for section in (_loads, _turbulence, _actuators, _robustness, laws_compared, model_steps, inputs):
        section(page, result)
    return page


def _loads(page: Page, result: Findings) -> None:
    channels, loads = result.study.channels, result.envelope.loads
    page.section("Load envelope")
    page.table(
        ("load", "span (m)", "without", "sized by", "with the law", "sized by", "relief"),
        [
            (
                name,
                channels.stations.get(name, ""),
                number(load.without.value),
                sized(load.without),
                number(load.with_law.value),
                sized(load.with_law),
                percent(load.relief),
            )
            for name, load in loads.items()
        ],
        f"Peak loads in {channels.load_unit}. Relief is 1 − worst load with the law / worst load without.",
    )
    cases = result.envelope.cases
    if len(cases) > 1:
        shown = list(cases)
        if len(shown) > MOST_ROWS:
            shown = sorted(cases, key=lambda name: -cases[name].peaks[channels.loads[0]].value)[:MOST_ROWS]
        page.table(
            ("case", *channels.loads),
            [
                (
                    case_label(name, cases[name]),
                    *(percent(load.relief) for load in result.envelope.over(name).loads.values()),
                )
                for name in shown
            ],
            "The relief of each case by itself."
            + f" These {MOST_ROWS} have the highest root load." * (len(cases) > MOST_ROWS),
        )
    figure, (left, right) = new_figure(1, 2)
    plot_relief(result, left, laws=[result._laws.chosen])
    plot_gradients(result, right)
    root, sizing = channels.loads[0], loads[channels.loads[0]].with_law
    page.figure(
        figure, f"Relief along the span, and the peak of {root} in each gust of the case “{sizing.case}”."
    )
    figure, axes = new_figure(2, 2)
    plot_sizing_gust(result, axes)
    page.figure(
        figure, f"The gust that sizes {root} under the law ({sized(sizing)}). Dotted lines are limits."
    )


def _actuators(page: Page, result: Findings) -> None:
    study, envelope = result.study, result.envelope
    channels, bounds = study.channels, actuator_bounds(study.limits, study.channels)
    if envelope.actuators:
        page.section("Actuator use")
        stopped = sum(outcome.saturated for outcome in envelope.cases.values())
        page.table(
            ("output", "peak", "share of its limit", "sized by"),
            [
                (
                    name,
                    angle(peak.value, channels, per_second=name in channels.rates),
                    percent(peak.value / bounds[name]) if name in bounds else "",
                    sized(peak),
                )
                for name, peak in envelope.actuators.items()
            ],
            f"The actuators stop at their limits, which they reach in {count(stopped, 'gust')}."
            if study.limits.saturate
            else "The simulation is linear, which is exact while the actuators stay within their limits.",
        )
    if channels.pilot is not None:
        page.section("Response to the pilot")
        figure, ax = new_figure()
        plot_pilot_response(result, ax)
        omega = study.limits.handling_band[1]
        page.figure(
            figure, f"One cycle of a sine of {omega:g} rad/s, in the case whose handling changes most."
        )


def _robustness(page: Page, result: Findings) -> None:
    cases = result.envelope.cases
    shown = (
        list(cases)
        if len(cases) <= MOST_ROWS
        else sorted(cases, key=lambda name: cases[name].margins.modulus)
    )
    rows = []
    for name in shown[:MOST_ROWS]:
        margins, handling = cases[name].margins, cases[name].handling
        low, high = (number(factor, digits=3) for factor in margins.gain)
        figures = [
            f"× {low} to {high}",
            number(margins.phase, "°", 3),
            number(margins.delay, " s", 3),
            f"{margins.modulus:.3f}",
            "" if handling is None else percent(handling, 2),
        ]
        label = case_label(name, cases[name])
        rows.append((label, *(["yes", *figures] if margins.stable else ["NO", *[""] * len(figures)])))
    page.section("Stability and margins")
    page.table(
        ("case", "stable", "gain", "phase", "delay", "modulus", "change of handling"),
        rows,
        "The loop is broken at the measurements. A margin of ∞ means that the loop gain never reaches 1. "
        + f"These are the {MOST_ROWS} cases of least modulus margin; cases.csv has all."
        * (len(cases) > MOST_ROWS),
    )


def _turbulence(page: Page, result: Findings) -> None:
    envelope, rows = result.envelope, []
    for name in envelope.channels.loads:
        without, with_law = (worst_turbulence(each, name) for each in (envelope.baseline, envelope.cases))
        sizing = "turbulence" if with_law > envelope.loads[name].with_law.value else "discrete gust"
        rows.append((name, number(without), number(with_law), percent(1 - with_law / without), sizing))
    page.section("Continuous turbulence")
    page.table(
        ("load", "without", "with the law", "relief", "sized, with the law, by"),
        rows,
        f"Limit load increments Uσ·Ā of CS-25.341(b) in {envelope.channels.load_unit}, for linear actuators.",
    )
