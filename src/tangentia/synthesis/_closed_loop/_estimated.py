"""A closed loop known through its response: the plant is delayed, a function or very large."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tangentia._base._checks import Band, nyquist
from tangentia._base._limits import MOST_STATES_FOR_EXACT_LOOP
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import Array, s_plane
from tangentia.numerics._peaks import peak_frequencies
from tangentia.simulation._delay_stability import delayed_stability
from tangentia.synthesis._closed_loop._exact import Loop, needs_matrices
from tangentia.synthesis._closed_loop._measured import LoopData, MeasuredLoop
from tangentia.synthesis._closed_loop._ports import check_sizes
from tangentia.systems import DelaySystem, FrequencyData, FrequencyDataSource, FunctionSource, System
from tangentia.systems._sampling import sample
from tangentia.systems._wiring import Wiring, wire

# These multiples of a sweep's ends stand for zero and infinity, where the response may not be defined.
_BELOW_SWEEP, _ABOVE_SWEEP = np.array([1e-4, 1e-2]), 1e2
# The relative error of interpolation up to which a sweep of a response is refined.
SWEEP_TOLERANCE = 1e-2
# An approximant matches a delay up to a phase of φ radians if it has this many states per radian, and spares.
_STATES_PER_RADIAN, _SPARE_STATES = 0.7, 10
# Past this many states for one delay, the poles take too long to find.
_HIGHEST_ORDER = 300
# The gain around the delays at infinite frequency is taken to stay at least this far below 1.
_LEAST_MARGIN = 1e-3
# Off the axis an approximant fails sooner, so to find poles it matches this many times as far.
_OFF_AXIS = 2.0


def loop_of(plant: FrequencyDataSource, controller: System, model: int) -> Loop:
    """The most exact kind of loop that the plant allows."""
    if isinstance(plant, FrequencyData):
        check_sizes(plant, *controller.shape[::-1])
        return MeasuredLoop(LoopData(plant, *controller.shape[::-1]), controller, model)
    if isinstance(plant, DelaySystem) and not plant.delays.any():
        plant = plant.without_delays()
    if (
        isinstance(plant, System)
        and not (plant.is_sparse and plant.order > MOST_STATES_FOR_EXACT_LOOP)
        and plant.is_proper()
    ):
        return Loop(plant.standard(), controller, model)
    return EstimatedLoop(plant, controller, model)  # type: ignore[arg-type]


class EstimatedLoop(Loop):
    """A loop to measure and not to tune, so its gradients are all zero."""

    @property
    def poles(self) -> Array:
        if self._rational is None:
            raise needs_matrices("poles")
        return self._rational.poles()

    def poles_up_to(self, radius: float) -> Array:
        """Poles among which are all of that size in rad/s or less. Of a delayed loop, `poles` are fewer."""
        if not isinstance(self._source, DelaySystem) or self._rational is None:
            return self.poles
        if (rational := pade_equivalent(self._source, radius)) is None:
            raise UnsupportedError(
                "A loop round a delay has modes without end, ever faster and less damped, and those up to "
                f"{radius:g} rad/s are too many to find. Give the goal a band that ends lower."
            )
        return rational.poles()

    def is_stable(self) -> bool | None:
        source = self._source
        if isinstance(source, DelaySystem) and source.order <= MOST_STATES_FOR_EXACT_LOOP:
            with suppress(InputError):  # a neutral equation is left to its poles
                return {"stable": True, "unknown": None}.get(delayed_stability(source), False)
        return None if self._rational is None else self._rational.is_stable()

    @property
    def has_poles(self) -> bool:
        return self._rational is not None

    def pole_gradients(self, indices: Any) -> Array:
        return np.zeros((np.size(indices), *self.gradient_shape), complex)

    def _matrices(self, rows: Array, columns: Array) -> tuple[Array, Array, Array, Array]:
        raise needs_matrices("matrices")

    def _transfer(self, points: Array, rows: Array, columns: Array) -> Array:
        return self._source.evaluate(points)[:, rows[:, None], columns]

    def _factors(self, points: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        height, width = self.gradient_shape
        return np.zeros((len(points), len(rows), height)), np.zeros((len(points), width, len(columns)))

    def _peaks(self, gains: Callable[[Array], Array], band: Band, other_poles: Array) -> Array:
        whole = band == (0.0, nyquist(self.dt))
        omega = self._frequencies if whole else sample(self._source, band, SWEEP_TOLERANCE).omega
        poles = other_poles if self._rational is None else np.concatenate([other_poles, self.poles])
        poles = s_plane(poles, self.dt)
        ends = [*(_BELOW_SWEEP * omega[0]), *([_ABOVE_SWEEP * omega[-1]] * (band[1] == math.inf))]
        extra = np.concatenate([np.abs(poles.imag), np.abs(poles), ends])
        return peak_frequencies(gains, np.union1d(omega, extra[(extra > band[0]) & (extra < band[1])]), poles)

    @cached_property
    def _frequencies(self) -> Array:
        return sample(self._source, None, SWEEP_TOLERANCE).omega

    @cached_property
    def _rational(self) -> System | None:
        """A rational system with the loop's slowest poles, where one can be had."""
        source = self._source
        if isinstance(source, System | DelaySystem) and source.order <= MOST_STATES_FOR_EXACT_LOOP:
            return source if isinstance(source, System) else pade_equivalent(source)
        return None

    @cached_property
    def _source(self) -> FrequencyDataSource:
        """The loop from w and the additions to u and y, to z, y and u."""
        (p, m), (controls, measurements) = self.plant.shape, self.controller.shape
        plant: FrequencyDataSource = self.plant
        if getattr(plant, "order", 0) > MOST_STATES_FOR_EXACT_LOOP:
            # Closing the loop in the matrices would fill them in, so it is closed at each frequency.
            plant = FunctionSource(plant.evaluate, dt=self.dt, vectorised=True, shape=plant.shape)
        # Besides the plant and the controller, a summing junction each for u and for y.
        parts = [plant, self.controller, System.static(np.eye(controls + measurements), dt=self.dt)]
        w, u, y, sum_u, sum_y = _ranges(m - controls, controls, measurements, controls, measurements)
        z, sensed, command, total_u, total_y = _ranges(
            p - measurements, measurements, controls, controls, measurements
        )
        into, out_of = np.eye(sum_y[-1] + 1), np.eye(total_y[-1] + 1)
        wiring = Wiring(
            feed=into[:, [*w, *sum_u, *sum_y]],
            loop=into[:, [*u, *y, *sum_u, *sum_y]] @ out_of[[*total_u, *total_y, *command, *sensed]],
            read=out_of[[*z, *total_y, *total_u]],
        )
        names = [f"signal {index}" for index in range(max(m + measurements, p + controls))]
        return wire(parts, wiring, names[: m + measurements], names[: p + controls])


def _ranges(*sizes: int) -> list[Array]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def pade_equivalent(system: DelaySystem, radius: float = 0.0) -> System | None:
    """A rational system with the slowest poles of `system`, or None if that takes too high an order.

    Where the gain around the delays is below 1 their phase moves no pole near the axis, so the approximants
    need to be exact only up to the last frequency at which it is not. With a `radius` in rad/s, it also has
    every pole of that size or less.
    """
    count = len(system.delays)
    delays = np.where(_in_a_loop(system), system.delays, 0.0)
    highest = 0.0
    if delays.any():
        around = system.core[-count:, -count:]
        if not around.is_proper():
            return None
        at_infinity = _loop_gains(around.standard().D[None])[0]
        table = sample(around, None, SWEEP_TOLERANCE)
        high = np.flatnonzero(_loop_gains(table.values) >= (1 + at_infinity) / 2)
        highest = table.omega[min(high[-1] + 1, len(table.omega) - 1)] if len(high) else 0.0
        # A gain that is still high where the sweep ends falls at least as 1/ω from there.
        highest *= max(1.0, 2 * _loop_gains(table.values[-1:])[0] / max(1 - at_infinity, _LEAST_MARGIN))
        if at_infinity >= 1 or radius == math.inf:
            return None
        highest = max(highest, _OFF_AXIS * radius)
    orders = [
        math.ceil(_STATES_PER_RADIAN * highest * delay) + _SPARE_STATES if delay else 0 for delay in delays
    ]
    if max(orders, default=0) > _HIGHEST_ORDER:
        return None
    return system.pade(orders)


def _loop_gains(values: Array) -> Array:
    """A bound on the spectral radius of each matrix, whatever phases its channels are given."""
    return np.abs(np.linalg.eigvals(np.abs(values))).max(axis=1)


def _in_a_loop(system: DelaySystem) -> Array:
    """Which delayed signals come back to themselves. The others move no pole."""
    core, count = system.core, len(system.delays)
    dynamics = abs(sparse.csr_array(core.A)) + (0 if core.E is None else abs(sparse.csr_array(core.E)))
    blocks = [[dynamics, core.B[:, -count:]], [core.C[-count:], core.D[-count:, -count:]]]
    graph = sparse.block_array([[sparse.csr_array(block) for block in row] for row in blocks], format="csr")
    labels = csgraph.connected_components(graph != 0, connection="strong")[1]
    return (np.bincount(labels)[labels[-count:]] > 1) | (graph.diagonal()[-count:] != 0)
