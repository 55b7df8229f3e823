"""The worst loads over a family of cases, with and without a law."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from tangentia.errors import InputError
from tangentia.numerics import SAME, Array
from tangentia.plugin import check_choice, printable
from tangentia.simulation import Margins
from tangentia_gust._aircraft._gusts import Gust, design_gust
from tangentia_gust._aircraft._roles import Channels, all_loads

# A load counts as at least this fraction of its group's largest, below which it is rounding.
_LEAST_FLOOR = 1e-6


class Peak(NamedTuple):
    """The largest magnitude of a signal, and the case and the gust's gradient that give it."""

    value: float
    case: str
    gradient_m: float


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the report shows of an outcome. The arrays are in the order of its peaks.

    Attributes:
        longest: The case's longest design gust.
        step: A time step that is short enough for the peaks, or infinity if none was found.
        arrivals: When each critical gust begins, after a tick of the clock.
        instants: When each peak comes.
        signs: The sign of each peak in the upward gust.
        tabulated: The peaks (output, gradient) in the study's own gusts, which begin on a tick.
        is_simulated: Whether the turbulence was simulated, because the actuators saturate in it.
        outlines: For each pair of bending and torsion, points on half of the outline of its paths.
        covariances: The pair's linear covariance at the intensity U_σ.
    """

    longest: Gust
    step: float
    arrivals: Array
    instants: Array
    signs: Array
    tabulated: Array
    is_simulated: bool
    outlines: Mapping[tuple[str, str], Array]
    covariances: Mapping[tuple[str, str], Array]


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How one case fares under one law, or under none. In an unstable loop every figure is infinite.

    Attributes:
        margins: The loop's stability and margins. Without a law, only `stable` has a meaning.
        peaks: The worst of each load, actuator position and actuator rate over all gradients and arrivals.
        turbulence: The limit value of each in continuous turbulence: U_σ·Ā, unless actuators saturate.
        handling: The largest relative change of the response to the pilot, if the study has a pilot.
        saturated: In how many of the study's gradients an actuator stopped, if it simulates that. It is at
            least 1 if any gust saturates.
        stability_only: Whether the case stays out of the envelope.
        noise: Under the delivered law, the RMS value of each named load and actuator from the sensors' noise.
        steady_loads: The case's loads at 1 g.
    """

    margins: Margins
    peaks: Mapping[str, Peak]
    turbulence: Mapping[str, float]
    handling: float | None
    saturated: int
    stability_only: bool
    noise: Mapping[str, float] = field(default_factory=dict)
    steady_loads: Mapping[str, float] = field(default_factory=dict)
    _evidence: Evidence | None = field(default=None, repr=False, compare=False)

    def critical_gust(self, output: str) -> Gust:
        """The gust that gives an output its largest positive peak. Simulate it to see that peak.

        With a preview, its time is that at the sensor.

        Raises:
            InputError: The output is unknown.
        """
        index, evidence = self._position(output), evidence_of(self)
        gust = design_gust(evidence.longest, self.peaks[output].gradient_m, evidence.arrivals[index])
        return replace(gust, amplitude_m_s=float(evidence.signs[index]) * gust.amplitude_m_s)

    def peak_time(self, output: str) -> float:
        """When that peak comes, in seconds.

        Raises:
            InputError: The output is unknown.
        """
        return float(evidence_of(self).instants[self._position(output)])

    def _position(self, output: str) -> int:
        return list(self.peaks).index(check_choice(output, "The output", self.peaks))


def evidence_of(outcome: Outcome) -> Evidence:
    if outcome._evidence is None:
        raise InputError("This outcome holds no gusts. Take one from the result of a study.")
    return outcome._evidence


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
        """The fraction of the worst load that the law takes off. It is negative where the load rises."""
        return _relief(self.without.value, self.with_law.value, self.without.value)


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
        """The envelope of each named load, from the wing's root outwards and then the others."""
        return {name: self.all_loads[name] for name in self.channels.loads}

    @cached_property
    def all_loads(self) -> dict[str, Load]:
        """Those, and then the loads of the groups."""
        return {
            name: Load(without=worst(self.baseline, name), with_law=worst(self.cases, name))
            for name in all_loads(self.channels)
        }

    @property
    def turbulence(self) -> dict[str, float]:
        """The relief of each named load in continuous turbulence."""
        reliefs = self.reliefs(turbulent=True)
        return {name: reliefs[name] for name in self.channels.loads}

    def reliefs(self, *, turbulent: bool = False) -> dict[str, float]:
        """The relief of every load in gusts or in turbulence, with its group's `floor`. A rise is below 0."""
        return {
            name: _relief(
                without,
                worst_turbulence(self.cases, name) if turbulent else self.all_loads[name].with_law.value,
                size,
            )
            for name, (without, size) in reference_sizes(self, turbulent=turbulent).items()
        }

    @property
    def combined(self) -> dict[str, float]:
        """The relief of every load's envelope over gusts and turbulence together."""
        return {
            name: _relief(
                without, max(self.all_loads[name].with_law.value, worst_turbulence(self.cases, name)), size
            )
            for name, (without, size) in combined_sizes(self).items()
        }

    @cached_property
    def totals(self) -> dict[str, tuple[tuple[float, float], tuple[float, float]]]:
        """For each load that every case gives at 1 g: (lowest, highest) without the law, and then with it.

        A total is a case's own load at 1 g, plus or minus its larger increment of gusts and turbulence.
        """

        def extremes(outcomes: Mapping[str, Outcome], name: str) -> tuple[float, float]:
            pairs = [
                (each.steady_loads[name], max(each.peaks[name].value, each.turbulence[name]))
                for each in counted(outcomes).values()
            ]
            return min(steady - size for steady, size in pairs), max(steady + size for steady, size in pairs)

        return {
            name: (extremes(self.baseline, name), extremes(self.cases, name))
            for name in all_loads(self.channels)
            if all(name in each.steady_loads for each in counted(self.cases).values())
        }

    @property
    def actuators(self) -> dict[str, Peak]:
        """The worst of each actuator position and rate, by the name of its output."""
        return {name: worst(self.cases, name) for name in (*self.channels.positions, *self.channels.rates)}

    @property
    def actuators_in_turbulence(self) -> dict[str, float]:
        """Their limit values in continuous turbulence."""
        return {name: worst_turbulence(self.cases, name) for name in self.actuators}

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
    def disk(self) -> float:
        """The least disk margin, at the measurements or at the controls."""
        return min(
            min(each.margins.disk, each.margins.disk_at_controls) for each in counted(self.cases).values()
        )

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
        head = f"{'load':<{width}}  {'no law':>10}  {'with law':>10}   relief  sized by"
        return printable("\n".join([head, *rows]))


def counted(outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """The cases that count in the envelope."""
    return {name: outcome for name, outcome in outcomes.items() if not outcome.stability_only}


def worst(outcomes: Mapping[str, Outcome], output: str) -> Peak:
    """The highest peak of one output. Of peaks that differ only by rounding, it is the first case's."""
    peaks = [outcome.peaks[output] for outcome in counted(outcomes).values()]
    highest = max(peak.value for peak in peaks)
    return next(peak for peak in peaks if peak.value >= (1 - SAME) * highest)


def worst_turbulence(outcomes: Mapping[str, Outcome], load: str) -> float:
    return max(outcome.turbulence[load] for outcome in counted(outcomes).values())


def reference_sizes(envelope: Envelope, *, turbulent: bool) -> dict[str, tuple[float, float]]:
    """Each load's worst without a law, and the size that its relief is a fraction of."""
    channels, outcomes = envelope.channels, envelope.baseline
    worst_values = {
        name: worst_turbulence(outcomes, name) if turbulent else envelope.all_loads[name].without.value
        for name in all_loads(channels)
    }
    floors: dict[str, float] = {}
    for group in channels.groups.values():
        floor = max(group.floor, _LEAST_FLOOR) * max(worst_values[name] for name in group.outputs)
        floors |= {
            name: min(floor, floors.get(name, floor)) for name in group.outputs if name not in channels.loads
        }
    return {name: (value, max(value, floors.get(name, 0.0))) for name, value in worst_values.items()}


def combined_sizes(envelope: Envelope) -> dict[str, tuple[float, float]]:
    """The same over gusts and turbulence together."""
    gusts, air = (reference_sizes(envelope, turbulent=each) for each in (False, True))
    return {name: (max(gusts[name][0], air[name][0]), max(gusts[name][1], air[name][1])) for name in gusts}


def _relief(without: float, with_law: float, size: float) -> float:
    return (without - with_law) / size if size else -math.inf if with_law else 0.0
