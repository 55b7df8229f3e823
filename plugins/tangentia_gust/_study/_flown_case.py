"""One case, ready to be flown through gusts and turbulence under any law."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

import tangentia as tg
from tangentia.numerics import Array
from tangentia.simulation import Loop
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._roles import arranged, rows_of
from tangentia_gust._design._requirements import Limits, actuator_bounds, stops
from tangentia_gust._responses._aircraft import Aircraft
from tangentia_gust._responses._critical_gusts import Candidates, searched
from tangentia_gust._responses._flights import Flights, LinearFlights, StoppedFlights
from tangentia_gust._responses._stochastic import RMS_SHARE, limit_loads
from tangentia_gust._responses._superposition import Superposition, design_responses
from tangentia_gust._responses._turbulence import RandomInput

# A panel of the turbulence integral is halved until that changes it by less than this share.
_TOLERANCE = 1e-5
# Actuators whose limits are this many times their RMS value in turbulence reach them once in 30,000 instants,
# and count as linear.
_OUT_OF_REACH = 4.15


class FlownCase:
    """The responses of one case. Arrays of outputs are in the order of `names`: loads, positions and rates.

    Attributes:
        rows: The row of each in the plant.
        longest: The design gust of 107 m.
    """

    def __init__(self, setting: Setting, limits: Limits, case: Case, plant: object = None) -> None:
        self._setting, self._flight, channels = setting, case.flight, setting.channels
        self._limits, self._case = limits, case
        self.aircraft = Aircraft(
            plant or case.plant(channels), len(channels.controls), len(channels.measurements)
        )
        rows = rows_of(channels)
        self.names, self.rows = list(rows), np.array(list(rows.values()))
        self.longest = setting.longest_gust(case)
        self._actuators = np.array([rows[name] for name in (*channels.positions, *channels.rates)], int)
        self._stops, bounds = stops(limits, channels), actuator_bounds(limits, channels)
        self._stop_at = np.array([bounds.get(name, np.inf) if self._stops else np.inf for name in rows])
        self._responses: dict[float, Superposition] = {}

    def narrowed(self, setting: Setting) -> "FlownCase":
        """The case with the named loads alone. Their rows stay the same, so the responses still serve."""
        narrow = FlownCase(setting, self._limits, self._case, arranged(self.aircraft.plant, setting.channels))
        narrow._responses = dict(self._responses)
        return narrow

    def flights(self, law: tg.System | None, *, saturating: bool = False) -> Flights:
        dt = next(iter(self._responses), 0.0) if law is None else law.dt
        if dt not in self._responses:
            self._responses[dt] = design_responses(self.aircraft, dt, self.longest, self._setting.duration)
        responses = self._responses[dt]
        if saturating and law is not None:
            return StoppedFlights(
                Loop(self.aircraft.plant, law), self._stops, responses.step, responses.duration
            )
        return LinearFlights(responses, law)

    def critical_gusts(self, law: tg.System | None) -> tuple[Candidates, Flights, int]:
        """The gusts tried, the flights that they were tried in, and how many of the given ones saturate."""
        given, flights = self._setting.gradients, self.flights(law)
        found = searched(flights, self.longest, self.rows, self._actuators, given)
        if (np.abs(found.highest().values) <= self._stop_at).all():
            return found, flights, 0
        passing = (
            np.abs(found.values[: len(given) * len(self.rows)]).reshape(-1, len(given))
            > self._stop_at[:, None]
        )
        flights = self.flights(law, saturating=True)
        # An actuator at its stop has no peak to search for, so none counts as following the commands.
        return (
            searched(flights, self.longest, self.rows, self._actuators[:0], given),
            flights,
            max(1, int(passing.any(axis=0).sum())),
        )

    def covariances(self, laws: Sequence[tg.System | None]) -> Array:
        """For linear laws of one period, the covariance (law, output, output) at the intensity U_σ."""
        dt = next((law.dt for law in laws if law is not None), 0.0)
        air = RandomInput(self.aircraft, dt, self._flight.true_airspeed_m_s)
        return self._intensity**2 * air.covariances(laws, _TOLERANCE)[0][:, self.rows[:, None], self.rows]

    def limit_values(self, law: tg.System | None, covariance: Array) -> tuple[Array, bool]:
        """Each output's limit value in turbulence, and whether it had to be simulated."""
        linear = np.sqrt(covariance.diagonal())
        if law is None or (_OUT_OF_REACH * RMS_SHARE * linear < self._stop_at).all():
            return linear, False
        known = np.zeros((2, self.aircraft.plant.shape[0]))
        known[:, self.rows] = linear, self._without_law
        air, loop = (self._flight.true_airspeed_m_s, self._intensity), Loop(self.aircraft.plant, law)
        return limit_loads(loop, self._stops, self.flights(law).step, air, known, self._setting.seed)[
            self.rows
        ], True

    def noise(self, law: tg.System) -> Array:
        """Each output's RMS value under the study's sensor noise."""
        given, measurements = self._setting.noise, self._setting.channels.measurements
        levels = [given.get(name, 0.0) if given else 1.0 for name in measurements]
        source = RandomInput(self.aircraft, law.dt, self._flight.true_airspeed_m_s, noise=levels)
        return np.sqrt(source.covariances([law], _TOLERANCE)[0][0].diagonal())[self.rows]

    @property
    def _intensity(self) -> float:
        return self._setting.certification.turbulence_intensity(self._flight)

    @cached_property
    def _without_law(self) -> Array:
        return np.sqrt(self.covariances([None])[0].diagonal())
