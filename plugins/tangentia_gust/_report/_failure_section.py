"""The report's section on failures."""

import math

from tangentia.plugin import number_of
from tangentia.report import Page
from tangentia_gust._study._clearance import unjudged_failures
from tangentia_gust._study._failure_cases import Failure
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import angle, described, number, percent


def failures(page: Page, result: Findings) -> None:
    page.section("Failures")
    _lost_commands(page, result)
    channels, root = result.study.channels, result.study.channels.loads[0]

    def row(failure: Failure) -> tuple[str, ...]:
        if math.isinf(failure.ratio):
            return "UNSTABLE", "", "", failure.cases[failure.load]
        omega = failure.frequencies.get(failure.load)
        where = failure.cases[failure.load] + (f"; {omega:.3g} rad/s" if omega else "")
        return number(failure.loads[root]), described(failure.load, channels), f"{failure.ratio:.2f}", where

    if result.study.failure_cases is None or not result.failure_loads:
        return
    page.table(
        ("failure", root, "worst load", "times its worst without a law", "in"),
        [
            (name, *row(each))
            for name, each in sorted(result.failure_loads.items(), key=lambda item: -item[1].ratio)
        ],
        "Each failure comes alone, and neither a monitor nor the pilot acts. A sensor goes hard over in "
        "still air, and is followed until the loads settle. A jammed surface runs to its "
        "position and stays, and to that peak is added the worst of gusts and turbulence with the surface "
        "dead. An oscillation is a steady sine in still air, as large as the surface's limits allow, at the "
        "worst frequency from "
        "{:g} to {:g} rad/s.".format(*result.study.failure_cases.band),
    )
    if unjudged := unjudged_failures(result.study):
        page.table(("failure that is NOT judged", "because"), unjudged.items())


def _lost_commands(page: Page, result: Findings) -> None:
    envelope, channels, law_off = result.envelope, result.study.channels, result._law_off
    dead, rows = {f"{name} dead": each for name, each in result.dead_surfaces.items()}, []
    for label, each in {"all working": envelope, **dead, "law off": law_off}.items():
        if each.unstable:
            rows.append((label, f"UNSTABLE in {number_of(len(each.unstable), 'case')}", "", "", "", ""))
            continue
        root, gusts, air = each.loads[channels.loads[0]], each.reliefs(), each.reliefs(turbulent=True)
        raised = min(gusts, key=gusts.__getitem__)
        rate = max((each.actuators[name].value for name in channels.rates), default=None)
        rows.append(
            (
                label,
                number(root.with_law.value),
                percent(root.relief),
                f"{percent(-gusts[raised])} of {raised}" if gusts[raised] < 0 else "none",
                percent(-min(air.values())) if min(air.values()) < 0 else "none",
                "" if rate is None or each is law_off else angle(rate, channels, per_second=True),
            )
        )
    page.table(
        ("state", channels.loads[0], "relief", "largest rise in gusts", "in turbulence", "peak rate"),
        rows,
        "A dead surface gets no command from the law. failures.csv has every load in each failure.",
    )
