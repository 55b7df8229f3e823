"""The HTML page of a study: the verdict first, then the evidence."""

from tangentia.plugin import number_of
from tangentia.report import Page, new_figure
from tangentia_gust._design._requirements import actuator_bounds
from tangentia_gust._report._background import inputs, laws_compared, model_steps
from tangentia_gust._report._failure_section import failures
from tangentia_gust._report._flutter_section import flutter
from tangentia_gust._report._load_sections import (
    correlated,
    every_load,
    named_loads,
    span_picture,
    totals,
    turbulence,
)
from tangentia_gust._report._loop_plots import plot_nyquist
from tangentia_gust._report._plots import plot_pilot_response
from tangentia_gust._report._preview_section import preview
from tangentia_gust._report._scope import actuators, provenance, scope
from tangentia_gust._report._uncertainty_section import uncertainty
from tangentia_gust._study._envelope import counted
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import MOST_ROWS, angle, case_label, number, percent, sized

# The loop is drawn at no more than this many measurements.
_MOST_NYQUIST_PLOTS = 3


def study_page(result: Findings) -> Page:
    study, law = result.study, result.controller
    page = Page(study.title, study.description)
    page.verdict(result.passed, result.verdict)
    if result.failures:
        page.table(
            ("case that failed", "reason"), result.failures.items(), "These cases are in no figure below."
        )
    span_picture(page, result)
    page.contents()
    page.section("Limits")
    clock = f"runs every {law.dt:g} s behind a zero-order hold" if law.dt else "is continuous"
    given = study.certification.gust_m_s
    gusts = f"1-cosine gusts of up to {given:g} m/s" if given else "gusts with the speeds of CS-25.341(a)"
    page.text(
        f"The law has order {law.order}, {clock}, and drives {', '.join(law.outputs)} "
        f"from {', '.join(['the preview'] * bool(study.preview) + [*study.channels.measurements])}. "
        f"Each figure is the worst over {number_of(len(counted(result.envelope.cases)), 'case')} and "
        f"{gusts}, upwards and downwards. Each output's critical gust is searched for, to 0.2 %, over "
        f"the gradients H from {result._setting.shortest:g} to {study.certification.longest_gradient_m:g} m"
        f"{' and the instant at which it meets the clock' * bool(law.dt)}. "
        f"It is flown for {result._setting.duration:.3g} s on the full model with its exact delays. "
        "Loads are increments on level flight, unless they are called totals."
        + " The limits are also the worst that a search of the uncertainty found."
        * bool(study.uncertainty)
    )
    page.limits(result.limits)
    loads = named_loads, every_load, correlated, turbulence, totals
    loop = _actuators, _noise, failures, _handling, _robustness, flutter
    for section in (
        scope,
        uncertainty,
        preview,
        *loads,
        *loop,
        laws_compared,
        model_steps,
        provenance,
        inputs,
    ):
        section(page, result)
    return page


def _actuators(page: Page, result: Findings) -> None:
    study, envelope = result.study, result.envelope
    channels, bounds = study.channels, actuator_bounds(study.limits, study.channels)
    page.section("Actuator use")
    actuators(page, result)
    if envelope.actuators:
        in_air = envelope.actuators_in_turbulence
        air_bounds = bounds | actuator_bounds(study.limits, channels, "turbulence_")
        stopped = sum(outcome.saturated for outcome in envelope.cases.values())
        page.table(
            ("output", "peak", "fraction of its limit", "sized by", "in turbulence", "fraction of its limit"),
            [
                (
                    name,
                    angle(peak.value, channels, per_second=name in channels.rates),
                    percent(peak.value / bounds[name]) if name in bounds else "",
                    sized(peak),
                    angle(in_air[name], channels, per_second=name in channels.rates),
                    percent(in_air[name] / air_bounds[name]) if name in air_bounds else "",
                )
                for name, peak in envelope.actuators.items()
            ],
            f"The actuators stop at their limits, which they reach in {number_of(stopped, 'gust')}."
            if study.limits.saturate
            else "The simulation is linear, which is exact while the actuators stay within their limits.",
        )


def _noise(page: Page, result: Findings) -> None:
    channels, outcomes = result.study.channels, counted(result.envelope.cases)
    if result.envelope.unstable:
        return
    rows = []
    for name in (*channels.positions, *channels.rates, channels.loads[0]):
        case = max(outcomes, key=lambda case: outcomes[case].noise[name])
        value, is_rate = outcomes[case].noise[name], name in channels.rates
        as_load = number(value, f" {channels.load_unit}", 3)
        rows.append(
            (name, as_load if name in channels.loads else angle(value, channels, per_second=is_rate), case)
        )
    sensor = result.study.preview
    given = {
        **({"each preview signal": sensor.noise} if sensor and sensor.noise else {}),
        **result.study.noise,
    }
    levels = ", ".join(f"{level:g} on {name}" for name, level in given.items())
    band = "from sample to sample" if result.controller.dt else "up to 1000 rad/s"
    page.section("Sensor noise")
    page.table(
        ("output", "RMS", "worst case"),
        rows,
        f"In still air, from noise that is white {band}, with an RMS value of "
        f"{levels or 'one unit on each input of the law'}. The outputs grow in proportion to it.",
    )


def _handling(page: Page, result: Findings) -> None:
    study = result.study
    if study.channels.pilot is not None:
        page.section("Response to the pilot")
        figure, ax = new_figure()
        plot_pilot_response(result, ax)
        omega = study.limits.handling_band[1]
        page.figure(
            figure, f"One cycle of a sine of {omega:g} rad/s, in the case whose handling changes most."
        )


def _robustness(page: Page, result: Findings) -> None:
    if not result.study.channels.measurements:
        return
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
            number(margins.disk, digits=3),
            number(margins.disk_at_controls, digits=3),
            "" if handling is None else percent(handling, 2),
        ]
        label = case_label(name, cases[name])
        rows.append((label, *(["yes", *figures] if margins.stable else ["NO", *[""] * len(figures)])))
    page.section("Stability and margins")
    page.table(
        (
            "case",
            "stable",
            "gain",
            "phase",
            "delay",
            "modulus",
            "disk",
            "disk at controls",
            "change of handling",
        ),
        rows,
        "The loop is broken at the measurements. A margin of ∞ means that the loop gain never reaches 1. "
        "The disk margins are the balanced α, for changes in all loops at once. "
        + f"These are the {MOST_ROWS} cases of least modulus margin; cases.csv has all."
        * (len(cases) > MOST_ROWS),
    )
    for measurement in result.study.channels.measurements[:_MOST_NYQUIST_PLOTS]:
        figure, ax = new_figure()
        plot_nyquist(result, ax, measurement=measurement)
        page.figure(figure, f"Nyquist plot at {measurement}, in the cases of least disk margin.")
