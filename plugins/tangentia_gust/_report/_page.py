"""The HTML page of a study: the verdict first, then the evidence."""

import dataclasses
import math
from typing import Any

import numpy as np

from tangentia.report import Page, new_figure
from tangentia_gust._case import ModelFile
from tangentia_gust._envelope import Outcome, Peak, counted
from tangentia_gust._laws import CONTINUOUS, HINF
from tangentia_gust._limits import actuator_bounds, checked, percent
from tangentia_gust._report._plots import plot_gradients, plot_pilot_response, plot_relief, plot_sizing_gust
from tangentia_gust._result import StudyResult

# Longer tables show their worst rows, and leave the others to the CSV files.
_MOST_ROWS = 20


def study_page(result: StudyResult) -> Page:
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
        f"Each figure is the worst over {_count(len(counted(result.envelope.cases)), 'case')} and "
        f"{_count(len(gradients), 'gust')} of CS-25.341(a), with gradients H from {min(gradients):g} to "
        f"{max(gradients):g} m, upwards or downwards. Each gust is simulated for {study.duration:g} s "
        "on the full model with its exact delays. Loads are increments on level flight."
    )
    page.limits(result.limits)
    for section in (_loads, _actuators, _robustness, _laws, _models, _turbulence, _inputs):
        section(page, result)
    return page


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _number(value: float, unit: str = "", digits: int = 4) -> str:
    if not math.isfinite(value):
        return "∞"
    rounded = float(f"{value:.{digits}g}")
    return (f"{rounded:,.0f}".replace(",", "\u202f") if rounded >= 1e3 else f"{rounded:g}") + unit


def _label(name: str, outcome: Outcome) -> str:
    return name + " (stability only)" * outcome.stability_only


def _sized(peak: Peak) -> str:
    return (
        f"{peak.case}; H = {peak.gradient_m:.3g} m" if math.isfinite(peak.value) else f"{peak.case}: unstable"
    )


def _loads(page: Page, result: StudyResult) -> None:
    channels, loads = result.study.channels, result.envelope.loads
    page.section("Load envelope")
    page.table(
        ("load", "span (m)", "without", "sized by", "with the law", "sized by", "relief"),
        [
            (
                name,
                channels.stations.get(name, ""),
                _number(load.without.value),
                _sized(load.without),
                _number(load.with_law.value),
                _sized(load.with_law),
                percent(load.relief),
            )
            for name, load in loads.items()
        ],
        f"Peak loads in {channels.load_unit}. Relief is 1 − worst load with the law / worst load without.",
    )
    cases = result.envelope.cases
    if len(cases) > 1:
        shown = list(cases)
        if len(shown) > _MOST_ROWS:
            shown = sorted(cases, key=lambda name: -cases[name].peaks[channels.loads[0]].value)[:_MOST_ROWS]
        page.table(
            ("case", *channels.loads),
            [
                (
                    _label(name, cases[name]),
                    *(percent(load.relief) for load in result.envelope.over(name).loads.values()),
                )
                for name in shown
            ],
            "The relief of each case by itself."
            + f" These {_MOST_ROWS} have the highest root load." * (len(cases) > _MOST_ROWS),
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
        figure, f"The gust that sizes {root} under the law ({_sized(sizing)}). Dotted lines are limits."
    )


def _actuators(page: Page, result: StudyResult) -> None:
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
                    _number(peak.value, f" {channels.angle_unit}{'/s' * (name in channels.rates)}"),
                    percent(peak.value / bounds[name]) if name in bounds else "",
                    _sized(peak),
                )
                for name, peak in envelope.actuators.items()
            ],
            f"The actuators stop at their limits, which they reach in {_count(stopped, 'gust')}."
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


def _robustness(page: Page, result: StudyResult) -> None:
    cases = result.envelope.cases
    shown = (
        list(cases)
        if len(cases) <= _MOST_ROWS
        else sorted(cases, key=lambda name: cases[name].margins.modulus)
    )
    rows = []
    for name in shown[:_MOST_ROWS]:
        margins, handling = cases[name].margins, cases[name].handling
        low, high = (_number(factor, digits=3) for factor in margins.gain)
        figures = [
            f"× {low} to {high}",
            _number(margins.phase, "°", 3),
            _number(margins.delay, " s", 3),
            f"{margins.modulus:.3f}",
            "" if handling is None else percent(handling, 2),
        ]
        label = _label(name, cases[name])
        rows.append((label, *(["yes", *figures] if margins.stable else ["NO", *[""] * len(figures)])))
    page.section("Stability and margins")
    page.table(
        ("case", "stable", "gain", "phase", "delay", "modulus", "change of handling"),
        rows,
        "The loop is broken at the measurements. A margin of ∞ means that the loop gain never reaches 1. "
        + f"These are the {_MOST_ROWS} cases of least modulus margin; cases.csv has all."
        * (len(cases) > _MOST_ROWS),
    )


def _laws(page: Page, result: StudyResult) -> None:
    laws, channels = result._laws, result.study.channels
    if len(laws.systems) == 1:
        return
    page.section("The laws compared")
    meanings = {
        laws.chosen: "is the law delivered",
        CONTINUOUS: "is tuned on the gust peaks with no sampling" if laws.reports else "is the law as given",
        HINF: "is designed by multi-model H∞ on the reduced models",
    }
    page.text(
        " ".join(f"“{label}” {meaning}." for label, meaning in meanings.items() if label in laws.systems)
        + " A discretiser's name stands for the continuous law as that method samples it."
        * bool(laws.comparison)
    )
    figure, ax = new_figure()
    figure.set_size_inches(9, 4)
    plot_relief(result, ax)
    page.figure(figure, "Relief along the span for each law. Dashed lines are continuous laws.")
    rows = []
    for label, envelope in result.envelopes.items():
        rate = max((envelope.actuators[name].value for name in channels.rates), default=None)
        missed = [limit for limit in checked(result.study.limits, envelope) if not limit.met]
        rows.append(
            (
                label,
                *(percent(load.relief) for load in envelope.loads.values()),
                "" if rate is None else _number(rate, f" {channels.angle_unit}/s", 3),
                _number(envelope.sensitivity, digits=3),
                "" if envelope.handling is None else percent(envelope.handling),
                len(missed) or "none",
            )
        )
    header = ("law", *channels.loads, "peak rate", "sensitivity", "handling", "limits missed")
    page.table(
        header, rows, "Relief of each load, and what it costs. More relief at a higher rate is no gain."
    )
    if laws.comparison:
        page.section("The discretisers")
        page.discretisers(laws.comparison)


def _models(page: Page, result: StudyResult) -> None:
    study, name = result.study, result._sizing_case
    if not study.steps:
        return
    page.section("Model steps")
    page.text(
        f"From the full model of the case “{name}” to a small one. No load above rests on the small one."
    )
    labels = [f"{index}. {step.verb}" for index, step in enumerate(study.steps, 1)]
    steps = dict(zip(labels, result._sizing_steps, strict=True))
    page.model_steps(study.cases[name].plant(study.channels), steps, output=0, input=0)
    reports = sorted(result.step_reports.items(), key=lambda item: -item[1][-1].error)[:_MOST_ROWS]
    page.table(
        ("case", *labels),
        [
            (case, *(f"order {each.order}, error {each.error:.2g}" for each in found))
            for case, found in reports
        ],
        "The cases with the largest error after the last step, in the measures of the table above.",
    )


def _turbulence(page: Page, result: StudyResult) -> None:
    envelope, rows = result.envelope, []
    for name in envelope.channels.loads:
        without, with_law = (
            max(outcome.turbulence.get(name, math.inf) for outcome in counted(outcomes).values())
            for outcomes in (envelope.baseline, envelope.cases)
        )
        sizing = "turbulence" if with_law > envelope.loads[name].with_law.value else "discrete gust"
        rows.append((name, _number(without), _number(with_law), percent(1 - with_law / without), sizing))
    page.section("Continuous turbulence")
    page.table(
        ("load", "without", "with the law", "relief", "higher with the law"),
        rows,
        f"Limit load increments Uσ·Ā of CS-25.341(b) in {envelope.channels.load_unit}, for linear actuators. "
        "They are not among the limits.",
    )


def _inputs(page: Page, result: StudyResult) -> None:
    study, law = result.study, result.controller
    page.section("The law")
    update = "x[k+1] = A x[k] + B y[k], u[k] = C x[k] + D y[k]" if law.dt else "x′ = A x + B y, u = C x + D y"
    states = [f"x{index + 1}" for index in range(law.order)]
    matrix = np.block([[law.A, law.B], [law.C, law.D]])
    if len(matrix) <= _MOST_ROWS:
        rows = [(name, *row) for name, row in zip([*states, *law.outputs], matrix.tolist(), strict=True)]
        page.table(("", *states, *law.inputs), rows, f"[A B; C D] of {update}, rounded.")
    page.text(
        "Beside this page, controller.mat holds A, B, C, D and Ts in full, without the plant's delays. "
        "The tables are in limits.csv, envelope.csv, peaks.csv and cases.csv."
    )
    page.section("Cases")
    page.table(
        ("case", "altitude (m)", "true airspeed (m/s)", "F_g", "highest gust (m/s true)", "model"),
        [
            (
                name,
                f"{case.flight.altitude_m:.0f}",
                f"{case.flight.true_airspeed_m_s:.1f}" + " (V_D)" * case.flight.at_dive_speed,
                study.certification.alleviation_factor(case.flight.altitude_m),
                max(gust.amplitude_m_s for gust in result._setting.gusts(case)),
                _described(case.model),
            )
            for name, case in study.cases.items()
        ],
    )
    options: dict[str, Any] = {
        name: getattr(study, name) for name in ("dt", "duration", "certification", "channels", "limits")
    }
    options["gradients"] = np.round(result._setting.gradients, 3)
    options["design"] = study.design if study.controller is None or result._laws.comparison else None
    options["steps"] = {str(index): step for index, step in enumerate(study.steps, 1)}
    page.provenance(options)


def _described(model: Any) -> str:
    if not dataclasses.is_dataclass(model):
        return repr(model).strip("<>")
    fields = {
        field.name: getattr(model, field.name)
        for field in dataclasses.fields(model)
        if field.name != "flight"
    }
    if isinstance(model, ModelFile):
        shown = {
            **model.load,
            **{key: model.actuators[key] for key in ("frequency", "damping") if model.actuators},
        }
        return ", ".join(
            [model.path.name, *(f"{key} {value}" for key, value in shown.items()), f"delay {model.delay:g} s"]
        )
    return f"{type(model).__name__}: " + ", ".join(f"{key} {value}" for key, value in fields.items())
