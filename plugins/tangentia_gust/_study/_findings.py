"""What a study found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import tangentia as tg
from tangentia.plugin import number_of, printable
from tangentia.report import Limit
from tangentia_gust._aircraft._case import Setting
from tangentia_gust._aircraft._roles import acting_together, all_loads
from tangentia_gust._design._laws import Laws
from tangentia_gust._design._preview_design import PreviewReport
from tangentia_gust._design._requirements import actuator_bounds
from tangentia_gust._study._assessment import outcome
from tangentia_gust._study._ceiling import Ceiling, ceiling_of, common_relief
from tangentia_gust._study._checked_limits import checked, worst_limits
from tangentia_gust._study._clearance import (
    NOMINAL,
    Clearance,
    box_sentences,
    failure_limit,
    failure_sentences,
    stability_limit,
)
from tangentia_gust._study._envelope import Envelope, counted, evidence_of
from tangentia_gust._study._flown_case import FlownCase
from tangentia_gust._study._flutter_speeds import FlutterSpeed, flutter_sentences
from tangentia_gust._study._sizing_cases import SizingCase, sizing_cases, sizing_names
from tangentia_gust._study._specification import Specification
from tangentia_gust._study._words import described, percent, some

# The verdict mentions a load that the law raises by more than this fraction.
_NOTED_RISE = 1e-3
# A peak after this fraction of the duration may not be the last.
_LATE_PEAK = 0.9
# It explains a gap above this fraction between a preview law and its ceiling.
_NOTED_GAP = 5e-3


class Findings:
    """The laws of a study, what each does over the family, and the verdict. `StudyResult` lists the parts."""

    def __init__(
        self,
        study: Specification,
        setting: Setting,
        laws: Laws,
        envelopes: Mapping[str, Envelope],
        failures: Mapping[str, str],
        step_reports: Mapping[str, Sequence[tg.Report]],
        sizing_case: str,
        sizing_steps: Sequence[tg.Result],
        *,
        dead_surfaces: Mapping[str, Envelope] | None = None,
        design_cases: Sequence[str] = (),
        flutter: Sequence[FlutterSpeed] = (),
        clearance: Clearance | None = None,
    ) -> None:
        self._clearance = clearance = clearance or Clearance()
        self.variants, self.proofs = clearance.box.variants, clearance.box.proofs
        self.failure_loads, self.stabilised = clearance.failure_loads, clearance.stabilised
        self.flutter = tuple(flutter)
        self.dead_surfaces, self.design_cases = dict(dead_surfaces or {}), tuple(design_cases)
        self.study, self.failures, self.step_reports = study, failures, step_reports
        self.laws, self.controller = laws.systems, laws.systems[laws.chosen]
        self.envelopes, self.envelope = envelopes, envelopes[laws.chosen]
        varied = {name: each.envelope for name, each in self.variants.items() if counted(each.envelope.cases)}
        self._over_the_box = {NOMINAL: self.envelope, **varied}
        self._worst_limits = worst_limits(study, self.controller, self._over_the_box)
        self.limits: tuple[Limit, ...] = (
            checked(study, self.controller, self.envelope)[0],
            *stability_limit(study, clearance.box),
            *(limit for _, limit in self._worst_limits),
            *failure_limit(study, self.failure_loads),
        )
        self._setting, self._laws = setting, laws
        self._sizing_case, self._sizing_steps = sizing_case, sizing_steps
        self._flown_cases: dict[str, FlownCase] = {}

    @property
    def passed(self) -> bool:
        """Whether every case was computed and every limit is met."""
        return not self.failures and all(limit.met for limit in self.limits)

    @property
    def verdict(self) -> str:
        """The outcome in a few sentences."""
        missed, total = [limit.name for limit in self.limits if not limit.met], len(self.limits)
        sentences = [
            f"{len(missed)} of {total} limits NOT met ({some(missed)})."
            if missed
            else f"{total} of {total} limits met."
        ]
        if self.study.uncertainty and not self.envelope.unstable:
            sentences.append("Each figure is the worst that a search of the uncertainty found.")
        if self.failures:
            named = some(list(self.failures))
            lost = len(self.failures.keys() & self.study.cases.keys())
            what = f"{lost} of {len(self.study.cases)} cases" if lost else "Part of the work"
            sentences.insert(0, f"{what} FAILED ({named}). On the others:")
        if self.envelope.unstable:
            unstable = self.envelope.unstable
            return " ".join(
                [*sentences, f"The loop is unstable in {len(unstable)} of the cases ({some(unstable)})."]
            )
        box = box_sentences(self.study, self._clearance.box)
        if not any(each.envelope.unstable for each in self.variants.values()):
            sentences += [*self._relief(), *self._rises(), *self._proof()]
        nominal = ["What follows is of the nominal models."] * bool(self.study.uncertainty)
        failures = failure_sentences(self.study, self._clearance, self.envelope)
        return " ".join([*sentences, *box, *nominal, *failures, *self._cautions()])

    @cached_property
    def ceiling(self) -> Ceiling | None:
        """The most that any preview law could give, and what each limit costs, if the study designed one."""
        report = self._laws.reports.get(self._laws.chosen)
        if not isinstance(report, PreviewReport) or any(
            each.unstable for each in self._over_the_box.values()
        ):
            return None
        return ceiling_of(report, self.study, list(self._over_the_box.values()))

    @cached_property
    def sizing_cases(self) -> tuple[SizingCase, ...]:
        """The balanced load cases under the law: each load in its critical gust, and in turbulence.

        Then come the equiprobable cases of each pair of loads that act together. All are nominal.
        They are computed when first asked for, and there are none if the loop is unstable.
        """
        if self.envelope.unstable:
            return ()
        loads, found = all_loads(self.study.channels), list[SizingCase]()
        pairs = acting_together(self.study.channels)
        for name, sized in sizing_names(self.envelope).items():
            found += sizing_cases(
                self._flown(name), self.controller, self.envelope.cases[name], loads, sized, pairs
            )
        order = {name: index for index, name in enumerate(loads)}
        return tuple(
            sorted(found, key=lambda each: (each.gust is None, each.partner is not None, order[each.load]))
        )

    @cached_property
    def _law_off(self) -> Envelope:
        lost = {
            name: outcome(self._setting, name, self.study.cases[name], {"stable": False})
            for name in self.stabilised
        }
        return replace(self.envelope, cases={**self.envelope.baseline, **lost})

    @property
    def _focus(self) -> tuple[str, ...]:
        return tuple(name for name in self.study.design.focus or () if name in self.envelope.cases)

    def _flown(self, name: str) -> FlownCase:
        """A case, to be flown again. Only that which sizes the root is kept, as most plots show it."""
        step = evidence_of(self.envelope.cases[name]).step
        flown = self._flown_cases.get(name) or FlownCase(
            self._setting, self.study.limits, self.study.cases[name], step=step
        )
        if name == self._sizing_case:
            self._flown_cases[name] = flown
        return flown

    def _relief(self) -> Iterator[str]:
        root, load = next(iter(self.envelope.loads.items()))
        relief = self._least_reliefs(turbulent=False)[root]
        change = "lowers" if relief >= 0 else "raises"
        nominal = f" (the nominal relief is {percent(load.relief)})" * bool(self.study.uncertainty)
        yield f"The law {change} the worst gust load at {root} by {100 * abs(relief):.1f} %{nominal}."
        if focus := self._focus:
            relief = self.envelope.over(*focus).loads[root].relief
            where = ", ".join(f"“{name}”" for name in focus)
            yield f"Its {'nominal ' * bool(nominal)}relief there is {percent(relief)} in {where}."

    def _least_reliefs(self, *, turbulent: bool) -> dict[str, float]:
        reliefs = [each.reliefs(turbulent=turbulent) for each in self._over_the_box.values()]
        return {name: min(each[name] for each in reliefs) for name in reliefs[0]}

    def _rises(self) -> Iterator[str]:
        channels = self.study.channels
        gusts, turbulence = (self._least_reliefs(turbulent=each) for each in (False, True))
        raised = min(gusts, key=gusts.__getitem__)
        if gusts[raised] < -_NOTED_RISE:
            yield f"The largest rise in gusts is {percent(-gusts[raised])}, of {described(raised, channels)}."
        else:
            yield (
                f"It raises none of the {len(gusts)} loads watched in gusts."
                if len(gusts) > 1
                else "No other load is watched."
            )
        raised = min(turbulence, key=turbulence.__getitem__)
        if turbulence[raised] < -_NOTED_RISE:
            what, rise = described(raised, channels), percent(-turbulence[raised])
            yield f"In continuous turbulence it raises {what} by {rise}."

    def _proof(self) -> Iterator[str]:
        if (ceiling := self.ceiling) and ceiling.relief is not None:
            most, reached = percent(ceiling.relief), percent(ceiling.reached)
            yield f"The {common_relief(self.study, [self.envelope])[2]} is {reached}, and its ceiling {most}."
            if ceiling.relief - ceiling.reached > _NOTED_GAP and self.study.limits.noise_gain is None:
                yield "The rest would take very large gains: set a noise_gain."
        if ceiling and ceiling.conflict:
            length = number_of(ceiling.length, "sample")
            yield f"No preview law of {length} meets these limits together: {', '.join(ceiling.conflict)}."

    def _cautions(self) -> Iterator[str]:
        yield from flutter_sentences(self.flutter, self.study.cases)
        for control, envelope in self.dead_surfaces.items():
            if envelope.unstable:
                yield f"With {control} dead, the loop is unstable in {len(envelope.unstable)} of the cases."
        limits, in_air = self.study.limits, self.envelope.actuators_in_turbulence
        bounds = {} if limits.saturate else actuator_bounds(limits, self.study.channels)
        if past := [name for name, bound in bounds.items() if in_air[name] > bound]:
            yield f"In turbulence the linear {past[0]} passes its limit: set saturate to see what that costs."
        duration, outcomes = self._setting.duration, counted(self.envelope.cases)
        peaks = {
            name: load.with_law for name, load in self.envelope.all_loads.items()
        } | self.envelope.actuators
        for name, peak in peaks.items():
            if peak.value and outcomes[peak.case].peak_time(name) > _LATE_PEAK * duration:
                yield f"{name} peaks at the end of the {duration:g} s and may go higher: raise the duration."
                break

    def __repr__(self) -> str:
        missed = (
            f"NOT met: {limit.name}: {limit.value}, {limit.bound}" for limit in self.limits if not limit.met
        )
        failed = (f"FAILED {name}: {reason}" for name, reason in self.failures.items())
        return printable("\n".join([repr(self.envelope), *missed, *failed, self.verdict]))
