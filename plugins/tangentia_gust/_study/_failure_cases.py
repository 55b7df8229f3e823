"""The loads when a sensor goes hard over, or a surface jams or oscillates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, frequency_grid
from tangentia.plugin import Checked, FrequencyBand, Positive, check_choice, check_flag, check_positive
from tangentia.simulation import Loop
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._preview import feedback_part
from tangentia_gust._aircraft._roles import Channels, all_loads, rows_of
from tangentia_gust._design._laws import without_control
from tangentia_gust._design._requirements import Limits, actuator_bounds, stops
from tangentia_gust._responses._aircraft import trimmed
from tangentia_gust._study._envelope import Envelope, combined_sizes, counted

# An oscillation is tried at the aircraft's resonances, and at frequencies this ratio apart. Those find a
# resonance that the law has moved to within 1 %, if it has 1 % of damping.
_FREQUENCY_RATIO = 1.003
# A step is flown for these multiples of the duration, until its second half moves no load by this fraction of
# its peak.
_LONGER, _SETTLED = np.array([1, 4, 16, 64]), 0.01
# Without a sampler to set it, the step stays that of a first flight, which has the simulation's usual number.
_STEPS = 2000


@dataclass(frozen=True, kw_only=True)
class FailureCases(Checked):
    """The failures that a study judges, besides a dead surface. Each comes alone, and nothing detects it.

    A hard-over is a step in still air, under which the law goes on and the actuators stop at their limits. To
    the peak of a jam is added the worst load of gusts and turbulence with that surface dead. An oscillation
    is in still air, at the worst frequency. Loops inside the plant still move a dead or jammed surface.

    Attributes:
        hard_over: For each measurement by name, the reading at which it sticks, such as the end of its range.
        jammed: For each control by name, the position at which it sticks. True takes every control, at the
            largest position that the law gives it in a case's gusts.
        oscillating: Whether each surface oscillates in turn, as a sine that reaches one of its limits.
        band: The frequencies of that sine, in rad/s.
        allowed: The most that any load may reach in any failure, over its worst without a law. It is a limit
            of the verdict, which a design does not tune for.

    Raises:
        InputError: A reading or a position is not positive, or the band is not finite and above 0.
    """

    hard_over: Mapping[str, float] = field(default_factory=dict)
    jammed: bool | Mapping[str, float] = True
    oscillating: bool = True
    band: FrequencyBand = (1.0, 200.0)
    allowed: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.hard_over, Mapping):
            raise InputError(
                f"hard_over is {self.hard_over!r}. Give the reading of each measurement by name."
            )
        check_flag(self.oscillating, "oscillating")
        positions = self.jammed if isinstance(self.jammed, Mapping) else {}
        check_flag(isinstance(self.jammed, Mapping) or self.jammed, "jammed")
        for name, size in (*self.hard_over.items(), *positions.items()):
            check_positive(size, f"The value at which {name!r} sticks, with either sign,")
        if not 0 < self.band[0] < self.band[1] < np.inf:
            raise InputError(f"band is {self.band}. Give (low, high) in rad/s, finite and above 0.")


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The worst loads of one failure over the nominal cases. They are infinite if the loop is unstable.

    Attributes:
        loads: The largest increment of each load.
        cases: The case that gives each.
        frequencies: For an oscillation, the frequency that gives each, in rad/s.
        load: The load that is highest against its worst without a law, in gusts and turbulence together.
        ratio: That load over that worst.
    """

    loads: Mapping[str, float]
    cases: Mapping[str, str]
    frequencies: Mapping[str, float]
    load: str
    ratio: float


def check_failure_names(failures: FailureCases, channels: Channels) -> None:
    for name in failures.hard_over:
        check_choice(name, "A sensor in hard_over", channels.measurements)
    for name in failures.jammed if isinstance(failures.jammed, Mapping) else ():
        check_choice(name, "A control in jammed", channels.controls)


def failure_modes(
    failures: FailureCases | None, limits: Limits, channels: Channels
) -> dict[tuple[str, str], str]:
    """Each signal with each way in which it can fail, and what it lacks to be judged, if anything."""
    asked = failures or FailureCases(jammed=False, oscillating=False)
    bounds = actuator_bounds(limits, channels)
    lacks = {
        (name, "hard over"): "" if name in asked.hard_over else "it is not in hard_over"
        for name in channels.measurements
    }
    unseen = "" if channels.positions else "the channels name no positions"
    for name in channels.controls:
        is_named = isinstance(asked.jammed, Mapping) and name in asked.jammed
        lacks[name, "jammed"] = "" if is_named else unseen if asked.jammed is True else "it is not in jammed"
    for index, name in enumerate(channels.controls):
        is_limited = any(
            outputs[index] in bounds for outputs in (channels.positions, channels.rates) if outputs
        )
        lack = unseen or "it has no limit of position or rate" * (not is_limited)
        lacks[name, "oscillating"] = lack if asked.oscillating else "oscillating is not set"
    return lacks


def failure_records(
    setting: Setting,
    limits: Limits,
    failures: FailureCases,
    law: tg.System,
    case_and_positions: tuple[Case, Sequence[float]],
) -> dict[str, Array]:
    """For each failure in still air, the loads and their frequencies. `positions` are the peaks in gusts."""
    (case, positions), channels = case_and_positions, setting.channels
    still = _StillAir(setting, limits, case, law)
    jams = (
        failures.jammed
        if isinstance(failures.jammed, Mapping)
        else dict(zip(channels.controls, positions, strict=False))
    )
    ways = {
        "hard over": lambda name: still.hard_over(name, failures.hard_over[name]),
        "jammed": lambda name: still.jammed(name, jams[name]),
        "oscillating": lambda name: still.oscillating(name, failures.band),
    }
    modes = failure_modes(failures, limits, channels)
    found = {f"{name} {way}": ways[way](name) for (name, way), lack in modes.items() if not lack}
    return {name: loads for name, loads in found.items() if not case.stability_only or np.isinf(loads).any()}


class _StillAir:
    """One case with no gust, under its law's feedback. The actuators stop at any limits that they have."""

    def __init__(self, setting: Setting, limits: Limits, case: Case, law: tg.System) -> None:
        self._channels = channels = setting.channels
        self._plant = trimmed(case.plant(channels)[:, -len(channels.controls) :])
        self._law, self._duration = feedback_part(law, len(channels.measurements)), setting.duration
        self._rows, self._bounds = rows_of(channels), actuator_bounds(limits, channels)
        self._loads = [self._rows[name] for name in all_loads(channels)]
        can_stop = bool(channels.positions and channels.rates and self._bounds)
        self._stops = stops(replace(limits, saturate=can_stop), channels)
        self._unstable = np.outer([np.inf, 0.0], np.ones(len(self._loads)))

    def hard_over(self, sensor: str, reading: float) -> Array:
        p, names = self._plant.shape[0], self._channels.measurements
        rows = list(range(1, p + 1))
        rows[names.index(sensor) - len(names)] = 0
        stuck = tg.append(1.0, self._plant)[rows, :].renamed(
            inputs=["stuck reading", *self._plant.inputs], outputs=self._plant.outputs
        )
        loop, others = Loop(stuck, self._law), np.diag([float(each != sensor) for each in names])
        rest = self._law and (self._law * others).without_hidden_instability()[0]
        # An integrator that the reading alone feeds only runs its surface to the stop.
        if self._stops and Loop(self._plant, rest).is_stable():
            return self._peaks(loop, 0, reading)
        return self._after_step(loop, 0, reading)

    def jammed(self, control: str, position: float) -> Array:
        index, command = self._channels.controls.index(control), position
        if self._channels.positions:
            slowly = 1 / self._duration
            command /= abs(
                self._plant[self._rows[self._channels.positions[index]], index].response(slowly).item()
            )
        return self._after_step(self._without(control), index, command)

    def oscillating(self, control: str, band: tuple[float, float]) -> Array:
        loop, channels = self._without(control), self._channels
        if not loop.is_stable():
            return self._unstable
        index, plant = channels.controls.index(control), self._plant
        most, fastest = (
            self._bounds.get(each[index] if each else "", np.inf)
            for each in (channels.positions, channels.rates)
        )
        omega = np.union1d(
            np.exp(np.arange(np.log(band[0]), np.log(band[1]), np.log(_FREQUENCY_RATIO))),
            frequency_grid(getattr(plant, "core", plant).poles(), band),
        )
        gains = np.abs(loop.response(omega)[:, :, index])
        commands = np.minimum(most, fastest / omega) / gains[:, self._rows[channels.positions[index]]]
        loads = commands[:, None] * gains[:, self._loads]
        return np.array([loads.max(axis=0), omega[loads.argmax(axis=0)]])

    def _without(self, control: str) -> Loop:
        return Loop(self._plant, self._law and without_control(self._law, control))

    def _after_step(self, loop: Loop, index: int, size: float) -> Array:
        return self._peaks(loop, index, size) if loop.is_stable() else self._unstable

    def _peaks(self, loop: Loop, index: int, size: float) -> Array:
        """The failure stays, so the flight goes on for as long as a load still rises."""
        step = None if self._law and self._law.dt else self._duration / _STEPS
        for duration in self._duration * _LONGER:
            flown = loop.simulate(
                {index: lambda time: size * np.ones_like(time)}, duration, step=step, limits=self._stops
            )
            loads = flown.values[0][self._loads]
            peaks, (_, middle, _, last) = flown.peaks[0, self._loads], np.array_split(loads, 4, axis=1)
            if (np.abs(last.mean(axis=1) - middle.mean(axis=1)) <= _SETTLED * peaks).all():
                break
        return np.array([peaks, np.zeros(len(self._loads))])


def worst_failures(
    nominal: Envelope, dead: Mapping[str, Envelope], records: Mapping[str, Mapping[str, Array]]
) -> Iterator[tuple[str, Failure]]:
    """Each failure over all cases, from the envelopes with a surface dead and the `failure_records`."""
    loads, sizes = (
        all_loads(nominal.channels),
        np.array([size for _, size in combined_sizes(nominal).values()]),
    )
    found: dict[str, dict[str, Array]] = {}
    for control, envelope in dead.items():
        outcomes = {**counted(envelope.cases), **{name: envelope.cases[name] for name in envelope.unstable}}
        found[f"{control} dead"] = {
            case: np.array([[max(each.peaks[name].value, each.turbulence[name]), 0.0] for name in loads]).T
            for case, each in outcomes.items()
        }
    for case, record in records.items():
        for label, values in record.items():
            found.setdefault(label, {})[case] = values
        for control in (each for each in dead if f"{each} jammed" in record):
            # The aircraft flies on with a jam, and the two peaks may come together.
            found[f"{control} jammed"][case] = record[f"{control} jammed"] + found[f"{control} dead"][case]
    for label, by_case in found.items():
        values = np.array(list(by_case.values()))
        sizing = values[:, 0].argmax(axis=0)
        highest, frequencies = values[sizing, :, range(len(loads))].T
        ratios = np.divide(highest, sizes, out=np.zeros(len(loads)), where=sizes > 0)
        yield (
            label,
            Failure(
                loads=dict(zip(loads, highest.tolist(), strict=True)),
                cases=dict(zip(loads, (list(by_case)[index] for index in sizing), strict=True)),
                frequencies={
                    name: each for name, each in zip(loads, frequencies.tolist(), strict=True) if each
                },
                load=loads[ratios.argmax()],
                ratio=float(ratios.max()),
            ),
        )
