"""The worst loads over a family of cases, with and without a law."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from tangentia.errors import InputError
from tangentia.plugin import check_choice
from tangentia.simulation import Margins
from tangentia_gust._aircraft._roles import Channels

# Peaks that differ by less than this share are equal.
_SAME_PEAK = 1e-9


class Peak(NamedTuple):
    """The largest magnitude of a signal, and the case and the gust's gradient that give it."""

    value: float
    case: str
    gradient_m: float


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How one case fares under one law, or under none. In an unstable loop every figure is infinite.

    Attributes:
        margins: The loop's stability and margins. Without a law, only `stable` has a meaning.
        peaks: The worst of each load, actuator position and actuator rate over the gusts.
        turbulence: Each load's limit increment in continuous turbulence, U_σ·Ā.
        handling: The largest relative change of the response to the pilot, if the study has a pilot.
        saturated: In how many gusts an actuator reached a limit, if the study simulates that.
        stability_only: Whether the case stays out of the envelope.
    """

    margins: Margins
    peaks: Mapping[str, Peak]
    turbulence: Mapping[str, float]
    handling: float | None
    saturated: int
    stability_only: bool


@dataclass(frozen=True, kw_only=True)
class Load:
    """The envelope of one load.

    Attributes:
        without: Its worst peak without the law.
        with_law: Its worst peak with the law.
    """

    without: Peak
    with_law: Peak

    @property
    def relief(self) -> float:
        """The share of the worst load that the law takes off. It is negative where the load rises."""
        return 1 - self.with_law.value / self.without.value


@dataclass(frozen=True, kw_only=True, repr=False)
class Envelope:
    """What one law does over a family. It prints as a table.

    Attributes:
        channels: The study's signals.
        baseline: Each case without the law.
        cases: Each case with it.
    """

    channels: Channels
    baseline: Mapping[str, Outcome]
    cases: Mapping[str, Outcome]

    @property
    def loads(self) -> dict[str, Load]:
        """The envelope of each load, from the wing's root outwards and then the others."""
        return {
            name: Load(without=worst(self.baseline, name), with_law=worst(self.cases, name))
            for name in self.channels.loads
        }

    @property
    def turbulence(self) -> dict[str, float]:
        """The relief of each load in continuous turbulence."""
        return {
            name: 1 - worst_turbulence(self.cases, name) / worst_turbulence(self.baseline, name)
            for name in self.channels.loads
        }

    @property
    def actuators(self) -> dict[str, Peak]:
        """The worst of each actuator position and rate, by the name of its output."""
        return {name: worst(self.cases, name) for name in (*self.channels.positions, *self.channels.rates)}

    @property
    def handling(self) -> float | None:
        """The largest relative change of the response to the pilot."""
        changes = [each.handling for each in counted(self.cases).values() if each.handling is not None]
        return max(changes, default=None)

    @property
    def sensitivity(self) -> float:
        """The highest peak of the sensitivity."""
        return max(each.margins.sensitivity for each in counted(self.cases).values())

    @property
    def unstable(self) -> list[str]:
        """The cases in which the loop is unstable."""
        return [name for name, outcome in self.cases.items() if not outcome.margins.stable]

    def over(self, *cases: str) -> "Envelope":
        """The envelope of these cases alone.

        Raises:
            InputError: No case is named, or one is unknown.
        """
        if not cases:
            raise InputError("No case is named. Name at least one.")
        names = [check_choice(name, "A case", self.cases) for name in cases]
        baseline, outcomes = (
            {name: replace(each[name], stability_only=False) for name in names}
            for each in (self.baseline, self.cases)
        )
        return Envelope(channels=self.channels, baseline=baseline, cases=outcomes)

    def __repr__(self) -> str:
        width = max(map(len, ("load", *self.channels.loads)))
        rows = [
            f"{name:<{width}}  {load.without.value:10.4g}  {load.with_law.value:10.4g}  "
            f"{100 * load.relief:z5.1f} %  {load.with_law.case}, H = {load.with_law.gradient_m:.3g} m"
            for name, load in self.loads.items()
        ]
        return "\n".join([f"{'load':<{width}}  {'no law':>10}  {'with law':>10}   relief  sized by", *rows])


def counted(outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """The cases that count in the envelope."""
    return {name: outcome for name, outcome in outcomes.items() if not outcome.stability_only}


def worst(outcomes: Mapping[str, Outcome], output: str) -> Peak:
    """The highest peak of one output. Of peaks that differ only by rounding, it is the first case's."""
    peaks = [outcome.peaks[output] for outcome in counted(outcomes).values()]
    highest = max(peak.value for peak in peaks)
    return next(peak for peak in peaks if peak.value >= (1 - _SAME_PEAK) * highest)


def worst_turbulence(outcomes: Mapping[str, Outcome], load: str) -> float:
    return max(outcome.turbulence[load] for outcome in counted(outcomes).values())
