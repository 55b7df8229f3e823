"""The parts of the page that say how the law came about, and how to get it again."""

import dataclasses
from typing import Any

import numpy as np

from tangentia.report import Page, new_figure
from tangentia_gust._aircraft._case import ModelFile
from tangentia_gust._aircraft._gusts import towards_dive
from tangentia_gust._design._laws import CONTINUOUS, HINF
from tangentia_gust._design._preview_design import PreviewReport
from tangentia_gust._report._loop_plots import plot_law
from tangentia_gust._report._plots import plot_relief
from tangentia_gust._study._checked_limits import checked
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import MOST_ROWS, angle, number, percent


def laws_compared(page: Page, result: Findings) -> None:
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
    reliefs, costs = [], []
    for label, envelope in result.envelopes.items():
        reliefs.append((label, *(percent(load.relief) for load in envelope.loads.values())))
        rate = max((envelope.actuators[name].value for name in channels.rates), default=None)
        in_air = envelope.actuators_in_turbulence
        missed = sum(not limit.met for limit in checked(result.study, result.laws[label], envelope))
        costs.append(
            (
                label,
                "" if rate is None else angle(rate, channels, per_second=True),
                ""
                if rate is None
                else angle(max(in_air[name] for name in channels.rates), channels, per_second=True),
                number(envelope.sensitivity, digits=3),
                "" if envelope.handling is None else percent(envelope.handling),
                percent(min(envelope.turbulence.values())),
                missed or "none",
            )
        )
    page.table(("law", *channels.loads), reliefs, "The relief of each load in gusts.")
    if result.study.limits.envelope:
        combined = {label: envelope.combined for label, envelope in result.envelopes.items()}
        rows = [
            (label, *(percent(each[name]) for name in channels.loads)) for label, each in combined.items()
        ]
        page.table(("law", *channels.loads), rows, "The relief over gusts and turbulence together.")
    page.table(
        (
            "law",
            "peak rate",
            "in turbulence",
            "sensitivity",
            "handling",
            "least relief in turbulence",
            "limits missed",
        ),
        costs,
        "What that relief costs." + " All are on the nominal models." * bool(result.study.uncertainty),
    )
    if laws.comparison:
        page.section("The discretisers")
        page.discretisers(laws.comparison)


def model_steps(page: Page, result: Findings) -> None:
    study, name = result.study, result._sizing_case
    if not study.steps:
        return
    page.section("Model steps")
    page.text(
        f"From the full model of the case “{name}” to a small one. No load above rests on the small one."
    )
    labels = [f"{index}. {step.verb}" for index, step in enumerate(study.steps, 1)]
    steps = dict(zip(labels, result._sizing_steps, strict=True))
    page.model_steps(
        study.cases[name].plant(dataclasses.replace(study.channels, groups={})), steps, output=0, input=0
    )
    reports = sorted(result.step_reports.items(), key=lambda item: -item[1][-1].error)[:MOST_ROWS]
    page.table(
        ("case", *labels),
        [
            (case, *(f"order {each.order}, error {each.error:.2g}" for each in found))
            for case, found in reports
        ],
        f"Up to {MOST_ROWS} cases, by their error after the last step, in the measures of the table above.",
    )


def inputs(page: Page, result: Findings) -> None:
    study, law = result.study, result.controller
    page.section("The law")
    update = "x[k+1] = A x[k] + B y[k], u[k] = C x[k] + D y[k]" if law.dt else "x′ = A x + B y, u = C x + D y"
    states = [f"x{index + 1}" for index in range(law.order)]
    matrix = np.block([[law.A, law.B], [law.C, law.D]])
    if max(matrix.shape) <= MOST_ROWS:
        rows = [(name, *row) for name, row in zip([*states, *law.outputs], matrix.tolist(), strict=True)]
        page.table(("", *states, *law.inputs), rows, f"[A B; C D] of {update}, rounded.")
    figure, axes = new_figure(1, 2)
    plot_law(result, axes)
    page.figure(figure, f"The law's gain and phase{', without its hold' * bool(law.dt)}.")
    if result._laws.reports:
        page.table(
            ("design", "iterations", "stopped because"),
            [(label, each.iterations, _ending(each)) for label, each in result._laws.reports.items()],
            "Each design is a local descent. "
            * (study.preview is None)
            + "The verdict rests on the verification, not on these. "
            f"The law was tuned on {'; '.join(result.design_cases)}.",
        )
    page.text(
        "Beside this page, controller.mat holds A, B, C, D and Ts in full, without the plant's delays. "
        + "controller.c is the same law in C, with its header and its test. " * bool(law.dt)
        + "The CSV files hold the tables with every digit."
    )
    page.section("Cases")
    page.table(
        (
            "case",
            "model",
            "altitude (m)",
            "true airspeed (m/s)",
            "F_g",
            "highest gust (m/s true)",
            "Uσ (m/s)",
        ),
        [
            (
                name,
                _described(case.model),
                f"{case.flight.altitude_m:.0f}",
                f"{case.flight.true_airspeed_m_s:.1f}"
                + " (V_D)" * (towards_dive(study.certification, case.flight) == 1),
                study.certification.alleviation_factor(case.flight.altitude_m),
                result._setting.longest_gust(case).amplitude_m_s,
                study.certification.turbulence_intensity(case.flight),
            )
            for name, case in study.cases.items()
        ],
    )
    options: dict[str, Any] = {
        name: getattr(study, name)
        for name in (
            "dt",
            "duration",
            "certification",
            "limits",
            "noise",
            "seed",
            "uncertainty",
            "failure_cases",
        )
    }
    groups = {
        name: f"{len(each.outputs)} loads in {each.unit}" for name, each in study.channels.groups.items()
    }
    options["channels"] = {**vars(study.channels), "groups": groups}
    if study.preview:
        options["preview"] = {"range_m": study.preview.range_m, "noise": study.preview.noise}
    options["gradients"] = np.round(result._setting.gradients, 3)
    options["design"] = study.design if study.controller is None or result._laws.comparison else None
    options["steps"] = {str(index): step for index, step in enumerate(study.steps, 1)}
    page.provenance(options)


def _ending(report: Any) -> str:
    if not report.feasible:
        return "it ended outside its own limits"
    if isinstance(report, PreviewReport):
        return "it reached the global optimum" if report.converged else "it used up its rounds"
    return "it converged" if report.converged else "it used up the design's iterations"


def _described(model: Any) -> str:
    if not dataclasses.is_dataclass(model):
        return repr(model).strip("<>")
    fields = {
        field.name: getattr(model, field.name)
        for field in dataclasses.fields(model)
        if field.name != "flight"
    }
    if isinstance(model, ModelFile):
        return model.description()
    return f"{type(model).__name__}: " + ", ".join(f"{key} {value}" for key, value in fields.items())
