"""What a study found."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import tangentia as tg
from tangentia.report import Limit
from tangentia_gust._aircraft._case import Setting
from tangentia_gust._design._laws import Laws
from tangentia_gust._design._requirements import Limits, actuator_bounds
from tangentia_gust._study._envelope import Envelope
from tangentia_gust._study._specification import Specification
from tangentia_gust._study._words import angle, percent

# The verdict mentions a load that the law raises in turbulence by more than this share.
_NOTED_RISE = 1e-3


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
            if relief < -_NOTED_RISE:
                sentences.append(f"In continuous turbulence it raises {raised} by {percent(-relief)}.")
        return " ".join(sentences)

    def __repr__(self) -> str:
        missed = (
            f"NOT met: {limit.name}: {limit.value}, {limit.bound}" for limit in self.limits if not limit.met
        )
        failed = (f"FAILED {name}: {reason}" for name, reason in self.failures.items())
        return "\n".join([repr(self.envelope), *missed, *failed, self.verdict])


def checked(limits: Limits, envelope: Envelope) -> Iterator[Limit]:
    """Each limit, with the value that the law reaches."""
    channels, loads, total = envelope.channels, envelope.loads, len(envelope.cases)
    yield Limit(
        "Stable loop", f"{total - len(envelope.unstable)} of {total} cases", "all", not envelope.unstable
    )
    for name in filter(limits.relief.__contains__, loads):
        relief, least = loads[name].relief, limits.relief[name]
        yield Limit(f"Relief of {name}", percent(relief, 2), f"at least {percent(least)}", relief >= least)
    for name in filter(limits.turbulence.__contains__, loads):
        relief, least = envelope.turbulence[name], limits.turbulence[name]
        yield Limit(
            f"Turbulence relief of {name}", percent(relief, 2), f"at least {percent(least)}", relief >= least
        )
    for name, bound in ({} if limits.saturate else actuator_bounds(limits, channels)).items():
        peak, shown = (
            envelope.actuators[name].value,
            partial(angle, channels=channels, per_second=name in channels.rates),
        )
        yield Limit(f"Peak of {name}", shown(peak), f"at most {shown(bound)}", peak <= bound)
    if limits.sensitivity is not None:
        peak = envelope.sensitivity
        value = f"{peak:.3f}" if math.isfinite(peak) else "unstable"
        yield Limit("Peak sensitivity", value, f"at most {limits.sensitivity:g}", peak <= limits.sensitivity)
    if limits.handling is not None and envelope.handling is not None:
        name = "Change of the response to the pilot, {:g} to {:g} rad/s".format(*limits.handling_band)
        most = f"at most {percent(limits.handling)}"
        yield Limit(name, percent(envelope.handling, 2), most, envelope.handling <= limits.handling)
