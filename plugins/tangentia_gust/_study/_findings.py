"""What a study found."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import tangentia as tg
from tangentia.report import Limit
from tangentia_gust._design._laws import Laws
from tangentia_gust._design._requirements import checked, percent
from tangentia_gust._study._assessment import Setting
from tangentia_gust._study._envelope import Envelope

if TYPE_CHECKING:
    from tangentia_gust._procedure import Study


class StudyResult:
    """A law and its proof, from `Study.run`. It prints as the verdict and the envelope.

    Attributes:
        study: The study.
        controller: The law delivered, u = K y. The plant's delays are not in it.
        envelope: What it does over the family.
        laws: That law and those that it is compared with, by label.
        envelopes: What each of them does.
        limits: Each limit, with the delivered law's value and whether it is met.
        failures: For each case that could not be computed, the reason.
        step_reports: For each other case, the report of each model step.
    """

    def __init__(
        self,
        study: Study,
        setting: Setting,
        laws: Laws,
        envelopes: Mapping[str, Envelope],
        failures: Mapping[str, str],
        step_reports: Mapping[str, Sequence[tg.Report]],
        sizing_case: str,
        sizing_steps: Sequence[tg.Result],
    ) -> None:
        self.study, self.failures, self.step_reports = study, failures, step_reports
        self.laws, self.controller = laws.systems, laws.systems[laws.chosen]
        self.envelopes, self.envelope = envelopes, envelopes[laws.chosen]
        self.limits: tuple[Limit, ...] = tuple(checked(study.limits, self.envelope))
        self._setting, self._laws = setting, laws
        self._sizing_case, self._sizing_steps = sizing_case, sizing_steps

    @property
    def passed(self) -> bool:
        """Whether every case was computed and every limit is met."""
        return not self.failures and all(limit.met for limit in self.limits)

    @property
    def verdict(self) -> str:
        """The outcome in a sentence or two."""
        missed, total = sum(not limit.met for limit in self.limits), len(self.limits)
        sentences = [f"{missed} of {total} limits NOT met." if missed else f"{total} of {total} limits met."]
        if self.failures:
            named = ", ".join(list(self.failures)[:5]) + ", …" * (len(self.failures) > 5)
            sentences.insert(
                0, f"{len(self.failures)} of {len(self.study.cases)} cases FAILED ({named}). On the others:"
            )
        root, load = next(iter(self.envelope.loads.items()))
        if self.envelope.unstable:
            sentences.append(f"The loop is unstable in {len(self.envelope.unstable)} of the cases.")
        else:
            change = "lowers" if load.relief >= 0 else "raises"
            sentences.append(
                f"The law {change} the worst gust load at {root} by {100 * abs(load.relief):.1f} %."
            )
            focus = [name for name in self.study.design.focus or () if name in self.envelope.cases]
            if focus:
                relief = self.envelope.over(*focus).loads[root].relief
                sentences.append(
                    f"Its relief there is {percent(relief)} in {', '.join(f'“{name}”' for name in focus)}."
                )
            raised, relief = min(self.envelope.turbulence.items(), key=lambda item: item[1])
            if relief < -1e-3:
                sentences.append(f"In continuous turbulence it raises {raised} by {percent(-relief)}.")
        return " ".join(sentences)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, controller.mat, relief.png and the CSV tables, and return the page's path."""
        from tangentia_gust._report._deliverables import write_files

        return write_files(self, Path(folder))

    def __repr__(self) -> str:
        missed = (
            f"NOT met: {limit.name}: {limit.value}, {limit.bound}" for limit in self.limits if not limit.met
        )
        failed = (f"FAILED {name}: {reason}" for name, reason in self.failures.items())
        return "\n".join([repr(self.envelope), *missed, *failed, self.verdict])
