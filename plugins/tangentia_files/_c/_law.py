"""A controller in the precision of the target: rounded, checked for stability, and measured."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia.numerics import Array
from tangentia_files._c._realisation import Matrices, block_poles, circle_width, rounded, schur_forms

_STEPS = 256
# Test vectors of an unstable law end before it has grown by this factor.
_MOST_GROWTH = 1e6
_GRID_POINTS = 400


@dataclass(frozen=True)
class Law:
    """What is written as C.

    Attributes:
        matrices: The realisation, in the target's precision.
        poles: The poles before rounding.
        pole_shift: The largest distance by which rounding moves a pole.
        response_error: The most that rounding changes the frequency response, over each output's peak.
        inputs: The test inputs (step, input).
        outputs: The given system's outputs for them, in double precision.
        errors: For each output, the largest error of running `matrices` on them.
    """

    matrices: Matrices
    poles: Array
    pole_shift: float
    response_error: float
    inputs: Array
    outputs: Array
    errors: Array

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


def prepare(system: tg.System, dtype: type) -> Law:
    """The realisation of `system`, which has no E, that loses least in `dtype`."""
    inputs = _test_inputs(system)
    outputs = Matrices(system.A, system.B, system.C, system.D).run(inputs)
    width, laws, refusals = circle_width(system), [], []
    # Balancing pays only where rounding outweighs the error of the balancing itself.
    for exact in islice(schur_forms(system), 1 if dtype is np.float64 else None):
        try:
            laws.append(_measured(exact, dtype, width, inputs, outputs))
        except NumericalError as refusal:
            refusals.append(refusal)
    if not laws:
        raise refusals[0]
    return min(laws, key=lambda law: law.run_error + law.response_error)


def _measured(exact: Matrices, dtype: type, width: float, inputs: Array, outputs: Array) -> Law:
    stored = rounded(exact, dtype, width)
    errors = np.abs(stored.run(inputs) - outputs).max(axis=0)
    tiny = float(np.finfo(stored.D.dtype).tiny)
    is_lost = any(0 < np.abs(matrix).max(initial=0.0) < tiny for matrix in (*exact[1:], outputs))
    if is_lost or not all(np.isfinite(each).all() for each in (*stored, errors)):
        raise NumericalError(
            f"The law's numbers are outside the range of {stored.D.dtype}. "
            'Scale its inputs and outputs, or use precision="double".'
        )
    poles, moved = block_poles(exact.A, exact.A), block_poles(stored.A, exact.A)
    _check_stability(poles, moved, width, float(np.finfo(stored.D.dtype).eps))
    shift = float(np.abs(moved - poles).max(initial=0.0))
    return Law(stored, poles, shift, _response_error(exact, stored, poles, width), inputs, outputs, errors)


def _check_stability(poles: Array, moved: Array, width: float, rounding: float) -> None:
    before, after = np.abs(poles), np.abs(moved)
    # A state that shrinks by less than its own rounding in a step does not decay at all.
    lost = np.where(before < 1 - width, after > 1 - rounding / 2, after > 1 + width)
    lost &= before <= 1 + width
    if lost.any():
        k = np.flatnonzero(lost)[0]
        raise NumericalError(
            f"Rounding to float would make the law unstable: a pole of modulus {before[k]:.12g} moves to "
            f'{after[k]:.12g}, where it no longer decays. Use precision="double", or a longer period.'
        )


def _response_error(exact: Matrices, stored: Matrices, poles: Array, width: float) -> float:
    """On a grid that holds each pole's own frequency, and keeps clear of the poles on the circle."""
    margins = np.abs(1 - np.abs(poles))
    damped = margins > max(width, 1e-9)
    grid = np.geomspace(min(1e-4, margins[damped].min(initial=1.0) / 10), np.pi, _GRID_POINTS)
    angles = np.concatenate([grid, np.abs(np.angle(poles[damped]))])
    gaps = np.abs(angles[:, None] - np.abs(np.angle(poles[~damped]))).min(axis=1, initial=np.inf)
    points = np.exp(1j * angles[gaps > 1e-3])
    if not len(points):
        points = np.array([1.001 + 0j])
    before, after = (tg.System(*each, dt=True).evaluate(points) for each in (exact, stored))
    change, peaks = np.abs(after - before).max(axis=(0, 2)), np.abs(before).max(axis=(0, 2))
    return float((change / np.where(peaks > 0, peaks, peaks.max() or 1.0)).max())


def _test_inputs(system: tg.System) -> Array:
    """A step on each input in turn, then noise, in 256ths so that a float holds them exactly."""
    radius = np.abs(system.poles()).max(initial=0.0)
    steps = max(_STEPS, 2 * system.order)
    if radius > 1:
        steps = int(np.clip(np.log(_MOST_GROWTH) / np.log(radius), 4, steps))
    count = system.shape[1]
    inputs = np.random.default_rng(0).integers(-256, 257, (steps, count)) / 256
    half = steps // 2
    inputs[:half] = np.arange(half)[:, None] >= np.arange(count) * half // count
    return inputs
