"""One case, ready to be flown through gusts and turbulence under any law."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.numerics import Array
from tangentia.simulation import Loop, Margins
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._preview import feedback_part
from tangentia_gust._aircraft._roles import actuator_rows, arranged, rows_of
from tangentia_gust._aircraft._uncertainty import VariedCase
from tangentia_gust._design._requirements import Limits, actuator_bounds, stops
from tangentia_gust._responses._aircraft import GustPlant, flown_aircraft
from tangentia_gust._responses._critical_gusts import Candidates, searched
from tangentia_gust._responses._flights import Flights, LinearFlights, StoppedFlights
from tangentia_gust._responses._stochastic import RMS_FRACTION, limit_loads
from tangentia_gust._responses._superposition import Superposition, design_responses
from tangentia_gust._responses._turbulence import RandomInput

# A panel of the turbulence integral is halved until that changes it by less than this fraction.
_TOLERANCE = 1e-5
# Actuators whose limits are this many times their RMS value in turbulence reach them once in 30,000 instants,
# and count as linear.
_OUT_OF_REACH = 4.15
_OPEN_LOOP = Margins(
    stable=True, gain=(0.0, np.inf), phase=np.inf, delay=np.inf, modulus=1.0, disk=2.0, disk_at_controls=2.0
)


class FlownCase:
    """The responses of one case. Arrays of outputs are in the order of `names`: loads, positions and rates.

    `step` is the time step that an earlier flight of the case needed, which spares the trials of longer ones.

    Attributes:
        plant: The arranged plant, without a preview sensor.
        rows: The row of each in the plant.
        longest: The longest design gust.
    """

    def __init__(
        self, setting: Setting, limits: Limits, case: Case, plant: Any = None, step: float = np.inf
    ) -> None:
        self._setting, self._flight, channels = setting, case.flight, setting.channels
        self._limits, self._case, self._step = limits, case, step
        self.plant = plant or case.plant(channels)
        self.aircraft = flown_aircraft(setting, self.plant, case)
        rows = rows_of(channels)
        self.names, self.rows = list(rows), np.array(list(rows.values()))
        self.longest = setting.longest_gust(case)
        self._actuators = actuator_rows(channels)
        self._stops, bounds = stops(limits, channels), actuator_bounds(limits, channels)
        self._stop_at = np.array([bounds.get(name, np.inf) if self._stops else np.inf for name in rows])
        self._responses: dict[float, Superposition] = {}

    @cached_property
    def stabiliser(self) -> tg.System | None:
        """The law that stands for none, if the aircraft is unstable without one."""
        law = self._setting.stabiliser
        return None if law is None or self.aircraft.is_stable else law

    def narrowed(self, setting: Setting) -> "FlownCase":
        """The case with the named loads alone. Their rows stay the same, so the responses still serve."""
        narrow = FlownCase(setting, self._limits, self._case, arranged(self.plant, setting.channels))
        narrow._responses = dict(self._responses)
        narrow.aircraft.gust_readings, narrow.aircraft.loop_path = (
            self.aircraft.gust_readings,
            self.aircraft.loop_path,
        )
        return narrow

    def loop(self, law: tg.System | None) -> Loop:
        return Loop(self.aircraft.plant, self.sampled(law))

    def sampled(self, law: tg.System | None) -> tg.System | None:
        """The law as it closes the loop round `aircraft`."""
        return None if law is None else self._setting.from_the_sampler(law)

    def margins(self, law: tg.System) -> Margins:
        """Those of the feedback. A preview is outside the loop, and need only be stable."""
        if self._setting.preview is None:
            return Loop(self.aircraft.loop_path, law).margins()
        if not (law.is_stable() or self.loop(law).is_stable()):
            return Margins(stable=False)
        feedback = feedback_part(law, len(self._setting.channels.measurements))
        return _OPEN_LOOP if feedback is None else Loop(self._feedback_path, feedback).margins()

    def responses(self, law: tg.System | None) -> Superposition:
        """The pulse responses that serve this law."""
        law, setting = law or self.stabiliser, self._setting
        dt = next(iter(self._responses), 0.0) if law is None else law.dt
        if dt not in self._responses:
            may_be_unstable = setting.stabiliser or isinstance(self._case, VariedCase)
            closing = self.sampled(law) if may_be_unstable else None
            self._responses[dt] = design_responses(
                self.aircraft, dt, self.longest, setting.duration, setting.shortest, closing, self._step
            )
        return self._responses[dt]

    def flights(self, law: tg.System | None, *, saturating: bool = False) -> Flights:
        law, responses = law or self.stabiliser, self.responses(law)
        if saturating and law is not None:
            return StoppedFlights(self.loop(law), self._stops, responses.step, responses.duration)
        return LinearFlights(responses, self.sampled(law))

    def critical_gusts(self, law: tg.System | None) -> tuple[Candidates, Flights, int]:
        """The gusts tried, the flights that they were tried in, and how many of the given ones saturate."""
        given, lead, flights = self._setting.gradients, self._setting.lead(self._case), self.flights(law)
        search = partial(
            searched,
            longest=self.longest,
            outputs=self.rows,
            given=given,
            lead=lead,
            shortest=self._setting.shortest,
        )
        found = search(flights, actuators=self._actuators)
        if (np.abs(found.highest().values) <= self._stop_at).all():
            return found, flights, 0
        passing = (
            np.abs(found.values[: len(given) * len(self.rows)]).reshape(-1, len(given))
            > self._stop_at[:, None]
        )
        flights = self.flights(law, saturating=True)
        # An actuator at its stop has no peak to search for, so none counts as following the commands.
        return (
            search(flights, actuators=self._actuators[:0]),
            flights,
            max(1, int(passing.any(axis=0).sum())),
        )

    def within_stops(self, peaks: Array) -> Array:
        """Without the overshoot of a curve that is drawn through an actuator's time at its stop."""
        return np.clip(peaks, -self._stop_at, self._stop_at)

    def covariances(self, laws: Sequence[tg.System | None]) -> Array:
        """For linear laws of one period, the covariance (law, output, output) at the intensity U_σ."""
        dt = next((law.dt for law in laws if law is not None), 0.0)
        air = RandomInput(self.aircraft, dt, self._flight.true_airspeed_m_s)
        return (
            self._intensity**2
            * air.covariances([*map(self.sampled, laws)], _TOLERANCE)[0][:, self.rows[:, None], self.rows]
        )

    def limit_values(self, law: tg.System | None, covariance: Array) -> tuple[Array, bool]:
        """Each output's limit value in turbulence, and whether it had to be simulated."""
        linear = np.sqrt(covariance.diagonal())
        if law is None or (_OUT_OF_REACH * RMS_FRACTION * linear < self._stop_at).all():
            return linear, False
        known = np.zeros((2, self.aircraft.plant.shape[0]))
        known[:, self.rows] = linear, self._without_law
        air, loop = (self._flight.true_airspeed_m_s, self._intensity), self.loop(law)
        step, bare = self.flights(law).step, self.loop(self.stabiliser)
        return limit_loads(loop, self._stops, step, air, known, self._setting.seed, bare)[self.rows], True

    def noise(self, law: tg.System) -> Array:
        """Each output's RMS value under the study's sensor noise."""
        given, preview, measurements = (
            self._setting.noise,
            self._setting.preview,
            self._setting.channels.measurements,
        )
        is_given = bool(given) or bool(preview and preview.noise)
        levels = [given.get(name, 0.0) if is_given else 1.0 for name in measurements]
        count = self.aircraft.loop_path.shape[0] - len(levels)

        def variances(laws: Sequence[tg.System | None], noise: Sequence[float]) -> Array:
            source = RandomInput(self.aircraft, law.dt, self._flight.true_airspeed_m_s, noise=noise)
            return np.einsum("lii->i", source.covariances(laws, _TOLERANCE)[0])[self.rows]

        total = variances([self.sampled(law)], [0.0] * count + levels) if levels else 0.0
        if preview is not None:
            # Each independent mix of the signals' noise enters in turn, in the place of the first reading.
            n_signals = len(preview.signals)
            mixes = np.linalg.svd(np.vstack([law.B, law.D])[:, :n_signals], full_matrices=False)[2]
            laws = [
                law * linalg.block_diag(np.outer(mix, np.eye(count)[0]), np.eye(len(levels))) for mix in mixes
            ]
            total = total + variances(
                laws, [preview.noise if is_given else 1.0] + [0.0] * (count + len(levels) - 1)
            )
        return np.sqrt(total)

    @cached_property
    def _feedback_path(self) -> Any:
        channels = self._setting.channels
        return GustPlant(self.plant, len(channels.controls), len(channels.measurements)).loop_path

    @property
    def _intensity(self) -> float:
        return self._setting.certification.turbulence_intensity(self._flight)

    @cached_property
    def _without_law(self) -> Array:
        return np.sqrt(self.covariances([self.stabiliser])[0].diagonal())
