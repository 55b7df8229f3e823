"""A plant and its controller, closed."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tangentia._base._checks import SAME, check_positive, nyquist
from tangentia.adapters import as_system
from tangentia.adapters._connections import append, lft
from tangentia.errors import AccuracyWarning, InputError, NumericalError, StabilityWarning
from tangentia.families._members import named_members
from tangentia.numerics import DEAD_POLE, Array, hold_response, limited_threads, s_plane
from tangentia.numerics._boundary import Spectrum, Verdict
from tangentia.simulation._beyond_samples import ContinuedData
from tangentia.simulation._command_limits import CommandLimits
from tangentia.simulation._delay_stability import form_roots, undelayed_spectrum
from tangentia.simulation._inputs import Run, checked_runs, read
from tangentia.simulation._lifting import Recurrence
from tangentia.simulation._margin_table import MarginTable
from tangentia.simulation._margins import Margins, least_margins, margin_table, stable_margins
from tangentia.simulation._nyquist import NyquistCurve
from tangentia.simulation._registers import Shortened, retarded_recurrence
from tangentia.simulation._retarded import Retarded, retarded_form
from tangentia.simulation._sampled import continuous_plant, loop_plant, over_period, sampled_path, whole_steps
from tangentia.simulation._saturation import ActuatorLimit, Limiter
from tangentia.simulation._stepping import GAUSS_NODES, Held, stepper
from tangentia.simulation._time_response import Response
from tangentia.systems import FrequencyData, System
from tangentia.systems._delay import rational_part
from tangentia.systems._results import UndecidedMargins, in_unit
from tangentia.systems._signals import unnamed, warn_of_crossed_names

# Up to as many steps are taken in one matrix product, or fewer where they would have more outputs than this.
_BLOCK, _MOST_BLOCK_OUTPUTS = 64, 2048
# A product with fewer columns takes no less time, as it waits for the matrix to be read.
_FEWEST_COLUMNS = 8
_MOST_VALUES = 5 * 10**8
_MOST_STEPS_PER_PERIOD = 512
# The default step makes this many of the duration, within the fewest and the most of a period, and at most
# this many of a delay.
_STEPS_PER_RUN, _STEPS_PER_PERIOD, _STEPS_PER_DELAY = 2000, (8, 64), 100
# A response has not died away if its last part, one of this many, reaches half its peak. For that peak,
# one instant in this many will do.
_PARTS, _STRIDE = 10, 7


def _several(plant: Any) -> list[Any]:
    """A tuple may be the matrices or the coefficients of one plant."""
    are_systems = isinstance(plant, tuple) and all(hasattr(each, "dt") for each in plant)
    return (
        list(named_members(plant).values()) if are_systems or isinstance(plant, list | Mapping) else [plant]
    )


def _in_time_base(law: System, dt: float) -> System:
    """The controller of a discrete plant."""
    if not law.order:
        return System.static(law.D, dt=dt, inputs=law.inputs, outputs=law.outputs)
    if not law.dt or (dt is not True and law.dt is not True and not math.isclose(law.dt, dt, rel_tol=SAME)):
        raise InputError(
            f"The plant and the controller have different time bases (dt = {dt}, {law.dt}). Sample it at "
            "the plant's period, or pass the continuous plant."
        )
    return System(law.A, law.B, law.C, law.D, dt=dt, inputs=law.inputs, outputs=law.outputs)


class Loop:
    """A plant under the controller u = K y, from its last outputs to its last inputs.

    A discrete controller samples y at 0, dt, 2·dt, … and holds u in between. States that no input drives or
    no output sees, such as an aircraft's altitude, are left out.

    Args:
        plant: A continuous system, with or without delays. It may differentiate the inputs that are not held.
            For stability and margins it may also be discrete, measured data, or a list of several plants,
            of which the worst counts.
        controller: A discrete or a continuous system, or None for the plant alone.
    """

    plant: Any
    controller: System | None

    def __init__(self, plant: Any, controller: Any = None) -> None:
        first, *others = _several(plant)
        self.plant, self._others = (
            (continuous_plant if controller is None else loop_plant)(first),
            [Loop(each, controller) for each in others],
        )
        law = None if controller is None else as_system(controller).standard()
        self.controller = law = (
            _in_time_base(law, self.plant.dt) if law is not None and self.plant.dt else law
        )
        (p, m), (n_controls, n_measurements) = self.plant.shape, (0, 0) if law is None else law.shape
        if n_controls > m or n_measurements > p:
            raise InputError(
                f"A controller with {n_measurements} inputs and {n_controls} outputs does not fit a plant "
                f"with {p} outputs and {m} inputs. It must take the plant's last outputs and drive its "
                "last inputs."
            )
        if law is not None and law.dt is True and self.plant.dt is not True:
            raise InputError(
                "The discrete controller states no period. Set one with tg.as_system(controller, dt=...)."
            )
        if law is not None:
            warn_of_crossed_names(self.plant, law)
        self._controls, self._measured = slice(m - n_controls, m), slice(p - n_measurements, p)
        self._sampled = law if law is not None and law.dt else None
        self._held = [] if self._sampled is None else [Held(index) for index in range(m)[self._controls]]

    def simulate(
        self,
        signals: Any,
        duration: float,
        *,
        step: float | None = None,
        limits: Sequence[ActuatorLimit | CommandLimits] = (),
    ) -> Response:
        """The responses from rest to many signals at once.

        Args:
            signals: One entry per run: a function of an array of times, for the first input, or a dict of
                such functions by input. A signal on a control input adds to the controller's command. Where
                the plant differentiates a signal, `signal(time, k)` must give its k-th derivative. A signal
                with a `duration` attribute must be zero after that time, and is simulated faster.
                Signals are zero before time 0. A jump is exact if it falls on a step, but the impulses of its
                derivatives are left out.
            duration: The time to simulate, in seconds.
            step: The longest time between two results. It is shortened to divide the controller's period. By
                default there are at least 2000 steps, and 8 or more per period.
            limits: Rate and position limits of actuators, and a discrete controller's own limits with their
                anti-windup. Without them the loop is linear.
        """
        continuous_plant(self._one_plant())
        runs, duration = checked_runs(signals, self.plant), check_positive(duration, "duration")
        limiter = Limiter(limits, self.plant, self._sampled) if limits else None
        step, period = self._grid(duration, step)
        steps, p = whole_steps(duration, step) + 1, self.plant.shape[0]
        if len(runs) * steps * (p + self.plant.order / _BLOCK) > _MOST_VALUES:
            raise InputError(
                f"{len(runs)} runs of {steps} steps need several gigabytes. Give a longer step, a shorter "
                "duration or fewer runs at a time."
            )
        with limited_threads(self.plant.order), np.errstate(over="ignore", invalid="ignore"):
            values = self._linear(runs, step, period, steps)
            limited = limiter.exceeded(values) if limiter else np.zeros(len(runs), bool)
            if limiter and limited.any():
                again = [run for run, chosen in zip(runs, limited, strict=True) if chosen]
                changes = [Held(index, self._form.first_delay(index)) for index in limiter.commands]
                plant, table = self._stepped(again, step, steps, 1, changes)
                values[limited] = limiter.run(
                    plant, self._sampled, period, self._measured, table, steps, step
                )
        self._check_growth(values)
        return Response(np.arange(steps) * step, values[:, :p], values[:, p:], self.plant.outputs, limited)

    def is_stable(self) -> bool:
        """Whether the closed loop is stable, with its delays, its sampler and its hold.

        If that cannot be told, it warns and returns False.
        """
        if self._worst._stability == "unknown":
            warnings.warn(
                self._worst._doubt
                or "Whether the loop is stable cannot be told: its poles are too imprecise, or its delays "
                "turn the phase too often. It is taken as not stable. Scale or reduce the model.",
                AccuracyWarning,
                stacklevel=2,
            )
        return self._worst._stability == "stable"

    def margins(self) -> Margins:
        """The stability margins of the loop, broken at the measurements unless a margin says otherwise."""
        law = self._law_for_margins()
        if not self.is_stable():
            doubt = self._worst._doubt
            return UndecidedMargins(stable=False, reason=doubt) if doubt else Margins(stable=False)
        path, own = self._sides
        margins = stable_margins(path.response, own.response, *self._axis(law))
        if self._curve:
            margins = replace(margins, gain=self._curve.proven(margins.gain))
            for caution in self._curve.cautions():
                warnings.warn(in_unit(caution, self.plant.plot_unit), AccuracyWarning, stacklevel=2)
        return least_margins([margins, *(each.margins() for each in self._others)])

    def margin_table(self) -> MarginTable:
        """The margins of each loop with the others closed, at the controls and at the measurements.

        Those of an unstable loop are negative: how much one signal must change to make it stable.

        Examples:
            >>> loop = Loop(tg.as_system(([1], [1, 2, 1, 0])), -1.0)
            >>> table = loop.margin_table()
            >>> round(table.gain_db, 1), round(table.phase, 1)
            (6.0, 21.4)
        """
        law, plant = self._law_for_margins(), self._one_plant()
        law = law.renamed(inputs=plant.outputs[self._measured], outputs=plant.inputs[self._controls])
        if not self.is_stable() and not self._roots[1]:
            return MarginTable.without_margins(law)
        path, own = self._sides
        named = own.renamed(inputs=law.inputs, outputs=law.outputs)
        table = margin_table(path.response, named, *self._axis(law), self._roots[1])
        if self._curve and table.stable:
            return replace(
                table, loops=tuple(replace(each, gain=self._curve.proven(each.gain)) for each in table.loops)
            )
        return table

    def response(self, omega: ArrayLike) -> Array:
        """The closed loop's frequency response, as an array (frequency, output, input) like the plant's.

        Under a sampled controller it is the part of the output at the input's own frequency, without the
        aliases.
        """
        G, law = self._one_plant().response(omega), self.controller
        if law is None:
            return G
        K = law.response(omega)
        seen = self._sides[0].response(np.ravel(omega)) if law.dt else G[:, self._measured, self._controls]
        hold = hold_response(np.ravel(omega), 0.0 if self.plant.dt else law.dt)[:, None, None]
        y = np.linalg.solve(np.eye(law.shape[1]) - seen @ K, G[:, self._measured])
        return G + hold * G[:, :, self._controls] @ K @ y

    def __repr__(self) -> str:
        return f"Loop({self.plant!r}, {self.controller!r})"

    def _one_plant(self) -> Any:
        if self._others:
            raise InputError("A loop round several plants has only `is_stable` and `margins`. Give it one.")
        return self.plant

    @property
    def _worst(self) -> "Loop":
        """Of several plants' loops, one that is known not to be stable comes before one in doubt."""
        return min(
            (self, *self._others), key=lambda each: {"stable": 2, "unknown": 1}.get(each._stability, 0)
        )

    @cached_property
    def _curve(self) -> NyquistCurve | None:
        if not isinstance(self.plant, FrequencyData) or self.controller is None:
            return None
        return NyquistCurve(self._seen_by_law, self.controller)

    @property
    def _doubt(self) -> str:
        return in_unit(self._curve.count.doubt, self.plant.plot_unit) if self._curve else ""

    def _law_for_margins(self) -> System:
        if self.controller is None:
            raise InputError("A plant alone has no margins. Give the Loop a controller.")
        return self.controller

    def _axis(self, law: System) -> tuple[Array, float, float, Any]:
        """What a sweep must resolve: open and closed poles, its end, the longest delay and any samples."""
        if self._curve:
            samples, own = self._seen_by_law.omega, s_plane(law.poles(), law.dt, drop_within=DEAD_POLE)
            return np.append(own, -samples[0]), samples[-1], 0.0, samples
        cores = [each.core if isinstance(each, Shortened) else rational_part(each) for each in self._sides]
        poles = np.concatenate([self._spectrum.poles, *(core.poles() for core in cores)])
        if law.dt:
            delay = float(sum(each.late.max(initial=0) for each in self._shortened)) * law.dt
        else:
            delay = max(self._form.state_delays(), default=0.0)
        return s_plane(poles, law.dt, drop_within=DEAD_POLE), nyquist(law.dt), delay, ()

    @cached_property
    def _form(self) -> Retarded:
        """The continuous part of the loop. It holds a continuous controller, whose commands come last."""
        law, (p, m) = self.controller, self.plant.shape
        if law is None or law.dt:
            return retarded_form(self.plant)
        own, commands = np.eye(m + law.shape[0]), np.eye(m)[:, self._controls]
        into = np.vstack([np.hstack([np.eye(m), commands]), own[m:]])
        rows = [*range(p + law.shape[0]), *range(p)[self._measured]]
        return retarded_form(lft((append(self.plant, np.eye(law.shape[0])) * into)[rows, :], unnamed(law)))

    @cached_property
    def _over_period(self) -> Recurrence:
        assert self._sampled is not None
        if self.plant.dt:
            own = self.plant.pruned().standard()
            return Recurrence(own.A, own.B[:, self._controls], own.C, own.D[:, self._controls])
        return over_period(self.plant, self._sampled.dt, len(self._held))

    @cached_property
    def _shortened(self) -> tuple[Shortened, Shortened]:
        """The path from the commands to the samples, and the sampled law, without their long delays."""
        (A, B, C, D), law = self._over_period, self._sampled
        assert law is not None
        both = Recurrence(A, B, C[self._measured], D[self._measured]), Recurrence(law.A, law.B, law.C, law.D)
        return Shortened(both[0], law.dt), Shortened(both[1], law.dt)

    @cached_property
    def _sides(self) -> tuple[Any, Any]:
        """The path that the law sees, and the law, in the forms whose responses are quickest."""
        if self._sampled is None or self._curve:
            return self._seen_by_law, self.controller
        path, law = self._shortened
        return path if path.late.any() else self._seen_by_law, law if law.late.any() else self._sampled

    @cached_property
    def _period_map(self) -> Retarded:
        """The sampled loop from one period to the next."""
        path, law = self._shortened
        closed = path.recurrence.closed(System(*law.recurrence, dt=law.dt), slice(None))
        return retarded_recurrence(closed.A, np.append(path.late, law.late), law.dt)

    @cached_property
    def _seen_by_law(self) -> Any:
        if isinstance(self.plant, FrequencyData):
            return ContinuedData(
                self.plant[self._measured, self._controls], self._sampled.dt if self._sampled else 0.0
            )
        if self._sampled is None or self.plant.dt:
            return self.plant[self._measured, self._controls]
        return sampled_path(self.plant, self._sampled.dt, *self._sampled.shape)

    @cached_property
    def _spectrum(self) -> Spectrum:
        """The closed loop's poles without its delays. A sampled loop keeps all but the long ones."""
        return undelayed_spectrum(*self._equation)

    @property
    def _equation(self) -> tuple[Retarded, float]:
        """The closed loop, and its period if it is a recurrence."""
        return (self._form, 0.0) if self._sampled is None else (self._period_map, self._sampled.dt)

    @cached_property
    def _roots(self) -> tuple[Verdict, int]:
        """The verdict, and how many roots are known to be unstable."""
        if self._curve:
            return self._curve.count[:2]
        form, dt = self._equation
        return form_roots(form, self._spectrum, dt)

    @property
    def _stability(self) -> Verdict:
        return self._roots[0]

    def _grid(self, duration: float, step: float | None) -> tuple[float, int]:
        """The step, and how many of them make a period."""
        dt = self._sampled.dt if self._sampled else 0.0
        if step is None:
            fewest, most = _STEPS_PER_PERIOD
            step = min(max(duration / _STEPS_PER_RUN, dt / most), dt / fewest or math.inf)
            # Delayed states are kept at every step, so a long delay must not take thousands of them.
            step = max(step, max(self._form.state_delays(), default=0.0) / _STEPS_PER_DELAY)
        step = check_positive(step, "step")
        if not dt:
            return duration / whole_steps(duration, step), 1
        if whole_steps(dt, step) > _MOST_STEPS_PER_PERIOD:
            raise InputError(
                f"step is {step:g} s. Give at least 1/{_MOST_STEPS_PER_PERIOD} of the period, {dt:g} s."
            )
        return dt / whole_steps(dt, step), whole_steps(dt, step)

    def _stepped(
        self, runs: Sequence[Run], step: float, steps: int, block: int, changes: Sequence[Held] = ()
    ) -> tuple[Recurrence, Array]:
        """The plant over one step, with the sampled commands as its last outputs, and what drives it."""
        inputs = sorted({index for run in runs for index in run})
        found = stepper(self._form, step, inputs, [*self._held, *changes])
        A, B, C, D = found.recurrence
        commands = np.eye(len(self._held), B.shape[1], len(found.samples))
        plant = Recurrence(A, B, np.vstack([C, np.zeros((len(commands), len(A)))]), np.vstack([D, commands]))
        return plant, read(runs, found.samples, step, steps, block)

    def _linear(self, runs: Sequence[Run], step: float, period: int, steps: int) -> Array:
        p, m = self.plant.shape
        # Each step in a block costs a product for every signal, and each block a product for every run.
        even = math.isqrt(steps * max(len(runs), _FEWEST_COLUMNS) // (p + len(GAUSS_NODES) * m))
        periods = max(1, min(even, _BLOCK, _MOST_BLOCK_OUTPUTS // p) // period)
        block = period * periods
        plant, table = self._stepped(runs, step, steps, block)
        loop = (
            plant.held(period, len(self._held)).closed(self._sampled, self._measured)
            if self._sampled
            else plant
        )
        inputs = table.reshape(len(runs), table.shape[1] // block, block * table.shape[2])
        return loop.lifted(periods).run(inputs, -(-steps // block), len(plant.C))[:, :, :steps]

    def _check_growth(self, values: Array) -> None:
        last = values[:, :, -max(1, values.shape[2] // _PARTS) :]
        if not np.isfinite(last).all():
            raise NumericalError(
                "The response overflowed, so the loop is unstable. Check the controller's sign: u = K y."
            )
        growing = np.abs(last).max(axis=(0, 2)) > 0.5 * np.abs(values[:, :, ::_STRIDE]).max(axis=(0, 2))
        # Only a response that has not died away is worth the eigenvalues. An integrator needs no warning.
        if growing.any() and self._stability == "unstable":
            warnings.warn(
                "The loop is unstable, so its response grows without end.", StabilityWarning, stacklevel=3
            )
