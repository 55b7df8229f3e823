"""A controller in the precision of the target: rounded, checked for stability, and measured."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import optimize

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia.families import PolynomialFamily
from tangentia.numerics import Array
from tangentia.simulation import CommandLimits
from tangentia_files._c._drive import Clamps, overdriving
from tangentia_files._c._realisation import Matrices, Stored, block_poles, circle_width, rounded, schur_forms

_STEPS = 256
# Test vectors of an unstable controller end before it has grown by this factor.
_MOST_GROWTH = 1e6
_GRID_POINTS = 400
# The peak gain is taken this many radians a sample away from the poles on the circle.
_CLEARANCE = 1e-3
# The response is compared no nearer to them than this many times their precision.
_SHARP = 1e4


@dataclass(frozen=True)
class Law:
    """What is written as C.

    Attributes:
        matrices: The realisation, in the target's precision.
        slow: The states whose rows there give an increment, which is summed with compensation.
        poles: The poles before rounding.
        pole_shift: The largest distance by which rounding moves a pole.
        response_error: The most that rounding changes the frequency response, over each output's peak,
            or near an integrator over the gain there.
        inputs: The test inputs (step, input).
        outputs: The given system's outputs for them, in double precision.
        errors: For each output, the largest error of running `matrices` on them.
        parameters: Of a scheduled law, their test values (step, parameter). Its `matrices` are stacks.
        clamps: The limits on the outputs, if there are any.
    """

    matrices: Matrices
    slow: Array
    poles: Array
    pole_shift: float
    response_error: float
    inputs: Array
    outputs: Array
    errors: Array
    parameters: Array | None = None
    clamps: Clamps | None = None

    @property
    def peaks(self) -> Array:
        """The size of each output over the test, or of the largest for one that stays at zero."""
        peaks = np.abs(self.outputs).max(axis=0)
        return np.where(peaks > 0, peaks, peaks.max() or 1.0)

    @property
    def run_error(self) -> float:
        return float((self.errors / self.peaks).max())

    @property
    def tolerances(self) -> Array:
        """With room for a compiler that fuses or reorders the arithmetic."""
        return 10 * self.errors + 100 * float(np.finfo(self.matrices.D.dtype).eps) * self.peaks


def prepare(system: tg.System, dtype: type, limits: CommandLimits | None) -> Law:
    """The realisation of `system`, which has no E, that loses least in `dtype`."""
    inputs = _test_inputs(system, limits)
    outputs = _as_given(system).run(inputs, None, Clamps.of(limits, system) if limits else None)
    laws, refusals = [], []
    # Balancing pays only where rounding outweighs the error of the balancing itself.
    for exact in islice(schur_forms(system), 1 if dtype is np.float64 else None):
        try:
            laws.append(_measured(system, exact, dtype, inputs, outputs, limits))
        except NumericalError as refusal:
            refusals.append(refusal)
    if not laws:
        raise refusals[0]
    return min(laws, key=lambda law: law.run_error + law.response_error)


def prepare_scheduled(family: PolynomialFamily, dtype: type, limits: CommandLimits | None) -> Law:
    """The same for a family without E. No other states would suit all its members, so it keeps its own.

    In float all of them are advanced by increments, since any may be slow somewhere.
    """
    points, basis = family.cover(), family.basis
    members = [family.at(**each) for each in points]
    inputs = _test_inputs(max(members, key=lambda each: np.abs(each.poles()).max(initial=0.0)), limits)
    ideal, clamps = (
        Clamps.of(limits, family.at(**family.centre), each) if limits else None for each in (float, dtype)
    )
    if ideal:
        ideal.check_on(members)
    path: Array = _test_path(family, len(inputs)).astype(dtype)
    clamped = np.clip(path, *np.transpose([family.ranges[name] for name in family.varying]))
    visited = [family.centre | dict(zip(family.varying, each, strict=True)) for each in clamped]
    exact = Matrices(family.A, family.B, family.C, family.D)
    slow = np.arange(0 if dtype is np.float64 else family.order)
    outputs = Stored(exact, slow[:0]).run(inputs, basis.terms(visited), ideal)
    increments = family.A.copy()
    increments[0, slow, slow] -= 1
    with np.errstate(all="ignore"):
        stored = Stored(Matrices(*(each.astype(dtype) for each in (increments, *exact[1:]))), slow)
    errors = _run_errors(exact, stored, stored.run(inputs, basis.terms(visited, dtype), clamps), outputs)
    costs, all_poles = [], []
    for member, terms in zip(members, basis.terms(points, dtype), strict=True):
        there = Stored(
            Matrices(*((terms[:, None, None] * each).sum(axis=0) for each in stored.matrices)), slow
        )
        poles, moved = member.poles(), np.linalg.eigvals(there.effective.A)
        moved = moved[optimize.linear_sum_assignment(np.abs(poles[:, None] - moved))[1]]
        costs.append(_costs(member, Matrices(member.A, member.B, member.C, member.D), there, poles, moved))
        all_poles.append(poles)
    shift, response_error = np.max(costs, axis=0)
    return Law(
        *stored, np.concatenate(all_poles), shift, response_error, inputs, outputs, errors, path, clamps
    )


def _measured(
    system: tg.System,
    exact: Matrices,
    dtype: type,
    inputs: Array,
    outputs: Array,
    limits: CommandLimits | None,
) -> Law:
    poles = block_poles(exact.A, exact.A)
    stored = rounded(exact, dtype, circle_width(system, poles))
    clamps = Clamps.of(limits, tg.System(*exact, dt=system.dt), dtype) if limits else None
    errors = _run_errors(exact, stored, stored.run(inputs, None, clamps), outputs)
    shift, response_error = _costs(system, exact, stored, poles, block_poles(stored.effective.A, exact.A))
    return Law(*stored, poles, shift, response_error, inputs, outputs, errors, None, clamps)


def _as_given(system: tg.System) -> Stored:
    return Stored(Matrices(system.A, system.B, system.C, system.D), np.zeros(0, int))


def _run_errors(exact: Matrices, stored: Stored, found: Array, outputs: Array) -> Array:
    errors, precision = np.abs(found - outputs).max(axis=0), np.finfo(stored.matrices.D.dtype)
    is_lost = any(0 < np.abs(matrix).max(initial=0.0) < precision.tiny for matrix in (*exact[1:], outputs))
    if is_lost or not all(np.isfinite(each).all() for each in (*stored.matrices, errors)):
        raise NumericalError(
            f"The law's numbers are outside the range of {precision.dtype}. "
            'Scale its inputs and outputs, or use precision="double".'
        )
    return errors


def _costs(
    system: tg.System, exact: Matrices, stored: Stored, poles: Array, moved: Array
) -> tuple[float, float]:
    """The pole shift and the response error of a rounding that has `moved` the poles."""
    width = circle_width(system, poles)
    _check_stability(poles, moved, width, float(np.finfo(stored.matrices.D.dtype).eps))
    return float(np.abs(moved - poles).max(initial=0.0)), _response_error(
        exact, stored.effective, poles, width
    )


def _check_stability(poles: Array, moved: Array, width: float, rounding: float) -> None:
    before, after = np.abs(poles), np.abs(moved)
    # A state that shrinks by less than its own rounding in a step decays by its carry alone, if at all.
    lost = np.where(before < 1 - width, after > 1 - rounding / 4, after > 1 + width)
    lost &= before <= 1 + width
    if lost.any():
        raise NumericalError(
            f"Rounding to float could make the law unstable: a pole of modulus {before[lost][0]:.12g} is "
            'within rounding of the unit circle. Use precision="double", or a longer period.'
        )


def _response_error(exact: Matrices, stored: Matrices, poles: Array, width: float) -> float:
    """On a grid that holds each pole's own frequency, and goes on far towards an integrator."""
    margins = np.abs(1 - np.abs(poles))
    damped = margins > max(width, 1e-9)
    lowest = min(1e-4, margins[damped].min(initial=1.0) / 10)
    if (np.abs(poles[~damped] - 1) < _CLEARANCE).any():
        lowest = min(lowest, _SHARP * width)
    angles = np.concatenate([np.geomspace(lowest, np.pi, _GRID_POINTS), np.abs(np.angle(poles[damped]))])
    gaps = np.abs(angles[:, None] - np.abs(np.angle(poles[~damped]))).min(axis=1, initial=np.inf)
    usable = gaps > np.maximum(np.minimum(_CLEARANCE, angles / 10), _SHARP * width)
    points = np.exp(1j * angles[usable])
    before, after = (tg.System(*each, dt=True).evaluate(points) for each in (exact, stored))
    gains = np.abs(before).max(axis=2)
    peaks = gains[gaps[usable] > _CLEARANCE].max(axis=0, initial=0.0)
    sizes = np.maximum(gains, np.where(peaks > 0, peaks, peaks.max() or 1.0))
    return float((np.abs(after - before).max(axis=2) / sizes).max(initial=0.0))


def _test_inputs(system: tg.System, limits: CommandLimits | None) -> Array:
    """A step on each input in turn, then noise, in 256ths so that a float holds them exactly."""
    radius = np.abs(system.poles()).max(initial=0.0)
    steps = max(_STEPS, 2 * system.order)
    if radius > 1:
        steps = int(np.clip(np.log(_MOST_GROWTH) / np.log(radius), 4, steps))
    count = system.shape[1]
    inputs = np.random.default_rng(0).integers(-256, 257, (steps, count)) / 256
    half = steps // 2
    inputs[:half] = np.arange(half)[:, None] >= np.arange(count) * half // count
    return inputs * overdriving(limits, system, _as_given(system).run(inputs)) if limits else inputs


def _test_path(family: PolynomialFamily, steps: int) -> Array:
    """Each parameter swings at a rate of its own, a little beyond its range so that it is clamped."""
    low, high = np.transpose([family.ranges[name] for name in family.varying])
    swings = 1.1 * np.sin(np.outer(np.linspace(0, 2 * np.pi, steps), 1 + np.arange(len(low))))
    return (low + high + swings * (high - low)) / 2
