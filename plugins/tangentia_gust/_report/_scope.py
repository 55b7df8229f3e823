"""What a signature on the report rests on: the kind of each statement, the inputs, and what is left out."""

from collections.abc import Iterator

import numpy as np

from tangentia.plugin import number_of
from tangentia.report import Page
from tangentia.simulation import input_delays
from tangentia_gust._aircraft._case import ModelFile
from tangentia_gust._aircraft._roles import rows_of
from tangentia_gust._design._requirements import actuator_bounds
from tangentia_gust._responses._aircraft import trimmed
from tangentia_gust._study._checksums import of_system
from tangentia_gust._study._clearance import unjudged_failures
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._flutter_speeds import unjudged_modes
from tangentia_gust._study._words import angle, some

# An actuator's bandwidth is looked for at these frequencies in rad/s, which are 0.5 % apart.
_FREQUENCIES = np.geomspace(1.0, 1e4, 1850)


def scope(page: Page, result: Findings) -> None:
    page.section("What this report covers")
    page.table(("statement", "how it is known"), _statements(result))
    page.table(("not covered",), [(each,) for each in _left_out(result)])


def _statements(result: Findings) -> Iterator[tuple[str, str]]:
    yield "stability and margins of the nominal cases", "computed on the full models with the true law"
    yield "gust peaks", "SEARCHED over the gradient and the arrival, to 0.2 %"
    yield "loads in turbulence", "integrated, or simulated where actuators saturate"
    if result.study.uncertainty:
        proven = sum(each.proven >= 1 for each in result.proofs.values())
        equivalent = " for the law's continuous equivalent" * bool(result.controller.dt)
        where = f"in {proven} of {number_of(len(result.study.cases), 'case')}"
        yield "stability over the uncertainty", f"PROVEN{equivalent} {where}, and SEARCHED on the true loop"
        yield "loads, actuators, margins and handling over the uncertainty", "SEARCHED, and never proven"
    if result.ceiling:
        yield "the ceiling on a preview law", "PROVEN, for the cases that it was tuned on"


def _left_out(result: Findings) -> Iterator[str]:
    study, channels = result.study, result.study.channels
    yield "Lateral gusts, gusts round the clock, gust pairs, and gusts that vary along the span."
    yield "Manoeuvre and ground loads, fatigue, and flight points or masses between the cases."
    yield "Stall, free play, structural nonlinearity, and the rounding of the on-board computer."
    if study.uncertainty is None:
        yield "Any error of the models: no uncertainty is declared, so they are taken as exact."
    else:
        yield (
            "Errors outside the box, such as those of mode shapes, masses and aerodynamic forces. Failures, "
            "flutter speeds and the sizing cases are of the nominal models."
        )
    unjudged = "".join(f"{name}; " for name in unjudged_failures(study))
    yield f"These failures: {unjudged}two at once; and how likely any is, or how soon it is detected."
    if modes := unjudged_modes(result.flutter):
        yield f"Flutter of the modes that are beyond the tables at low speeds: {', '.join(modes)}."
    if not channels.rates:
        yield "The actuators' rates, which the channels do not name."
    yield "Compliance. None is claimed with 25.341, or with AC 25.341-1."


def actuators(page: Page, result: Findings) -> None:
    """What the actuators are, as declared and as measured on the model."""
    study, channels, case = result.study, result.study.channels, result._sizing_case
    plant, bounds = result._flown(case).plant, actuator_bounds(study.limits, channels)
    declared = dict.fromkeys(
        "second order, {frequency:g} rad/s, damping {damping:g}".format(**each.model.actuators)
        if isinstance(each.model, ModelFile) and each.model.actuators
        else "part of the model"
        for each in study.cases.values()
    )
    rows = []
    for index, control in enumerate(channels.controls):
        measured = ["", ""]
        if channels.positions:
            path = trimmed(
                plant[rows_of(channels)[channels.positions[index]], index - len(channels.controls)]
            )
            gains = np.abs(path.response(_FREQUENCIES)).ravel()
            bandwidth = _FREQUENCIES[gains >= gains[0] / np.sqrt(2)][-1]
            measured = [
                f"{bandwidth:.3g} rad/s" if bandwidth < _FREQUENCIES[-1] else "unlimited",
                f"{max(input_delays(path), default=0):g} s",
            ]
        limits = [
            angle(bounds[names[index]], channels, per_second=names is channels.rates)
            if names and names[index] in bounds
            else "none"
            for names in (channels.positions, channels.rates)
        ]
        rows.append((control, some(list(declared)), *measured, *limits))
    page.table(
        ("control", "actuator", "bandwidth", "delay", "position limit", "rate limit"),
        rows,
        f"The bandwidth, to −3 dB, and the delay are from the command to the position in “{case}”, "
        "with any loops of the plant closed.",
    )


def provenance(page: Page, result: Findings) -> None:
    """The accuracy of fitted models, and the checksums."""
    sharing: dict[tuple[str, str], list[str]] = {}
    for name, notes in result._clearance.model_notes.items():
        if notes:
            sharing.setdefault((result.study.cases[name].model.path.name, " ".join(notes)), []).append(name)
    if sharing:
        page.section("The aerodynamic fit")
        page.table(
            ("tables", "fit", "cases"),
            [(*key, len(names)) for key, names in sharing.items()],
            "The error is the weighted RMS error of the worst row of the tables. Every figure is that of the "
            "fitted model, and no margin is added for this error.",
        )
    page.section("Checksums")
    page.table(
        ("input", "SHA-256"),
        [*result._clearance.checksums.items(), ("the delivered law", of_system(result.controller))],
        "That of a file is of its bytes. That of a model or a law is of its matrices, period and delays. "
        "A model that a program builds has none, and is described under Cases.",
    )
