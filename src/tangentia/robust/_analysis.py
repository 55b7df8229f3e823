"""The margin and the worst gain of an uncertain system, each between a proof and a witness."""

import math
import time
import warnings
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from tangentia._base._checks import SAME, check_positive
from tangentia._base._limits import MOST_STATES_FOR_POLES
from tangentia.errors import ConvergenceWarning, InputError, UnsupportedError
from tangentia.numerics import (
    CANCELLED,
    HALF_PRECISION,
    Array,
    frequency_grid,
    highest_peak,
    largest_gains,
    limited_threads,
    to_discrete,
)
from tangentia.robust._bounds import Bounds, StabilityMargin, WorstGain, rounded_down
from tangentia.robust._interconnection import Interconnection
from tangentia.robust._proof import Proof
from tangentia.robust._witness import Witness
from tangentia.simulation._delay_stability import delayed_stability
from tangentia.systems import DelaySystem, System
from tangentia.systems._blocks import Dynamic, copy_shape
from tangentia.systems._delay import rational_part
from tangentia.systems._uncertain import UncertainSystem

B = TypeVar("B", bound=Bounds)

# A margin is followed up to this many times the ranges, or times the margin that the loop's gain ensures.
_FAR = 1e4
# A block of r repeats has up to 2r² scalings. With this many, one certificate takes a minute.
_MOST_SCALINGS = 3000


def stability_margin(
    model: UncertainSystem, *, tolerance: float = 1e-3, seconds: float = 60.0, up_to: float | None = None
) -> StabilityMargin:
    """The least factor on all the ranges at which the system can be unstable: 1 over the peak of μ.

    Above 1, it is stable for every value of the blocks. Parameters are constant in time.

    Args:
        model: The uncertain system, with its controller connected.
        tolerance: How close the two bounds are to come, as a fraction.
        seconds: After about this long, the bounds that were reached are returned.
        up_to: A margin that is enough. With 1, only the ranges themselves are proven, which is quicker.

    Raises:
        InputError: The nominal system is not stable or not well posed, or is too large.
        UnsupportedError: The model is not an `UncertainSystem`.

    Warns:
        ConvergenceWarning: The bounds are further apart than `tolerance`. Both still hold.

    Examples:
        x' = (−2 + δ) x is stable up to δ = 2.

        >>> margin = stability_margin(UncertainSystem(tg.System(-2, 1, 1), [Real("rate")]))
        >>> round(margin.proven, 3), round(margin.found, 3), round(margin.witness["rate"], 3)
        (1.998, 2.0, 2.0)
    """
    job = _Job(model, tolerance, seconds)
    return job.finished(job.margin(None if up_to is None else check_positive(up_to, "up_to")))


def performance_margin(
    model: UncertainSystem, *, tolerance: float = 1e-3, seconds: float = 60.0, up_to: float | None = None
) -> StabilityMargin:
    """The largest m such that the gain stays below 1/m while all the ranges grow by m.

    That is 1 over the μ of robust performance. It is `stability_margin`, with the same arguments, after one
    more `Dynamic` block, "performance", has closed the system's own outputs to its inputs.
    """
    closed = UncertainSystem(_checked(model).core, [*model.blocks, _performance(model)])
    return stability_margin(closed, tolerance=tolerance, seconds=seconds, up_to=up_to)


def worst_gain(model: UncertainSystem, *, tolerance: float = 1e-3, seconds: float = 60.0) -> WorstGain:
    """The highest H∞ norm that the system has for any value of the blocks within their ranges.

    It is infinite if one of them makes the system unstable, and that one is then the witness.

    Args:
        model: The uncertain system, with the inputs and outputs whose gain counts.
        tolerance: How close the two bounds are to come, as a fraction.
        seconds: After about this long, the bounds that were reached are returned.

    Raises:
        InputError: As for `stability_margin`, or the system has no signals besides those of its blocks.
        UnsupportedError: The model is not an `UncertainSystem`.

    Warns:
        ConvergenceWarning: The bounds are further apart than `tolerance`. Both still hold.

    Examples:
        >>> core = tg.System(-2, [[1, 1]], [[1], [1]])  # 1/(s + 2 − δ)
        >>> gain = worst_gain(UncertainSystem(core, [Real("rate")]))
        >>> round(gain.found, 3), round(gain.proven, 3)
        (1.0, 1.001)
    """
    job = _Job(model, tolerance, seconds)
    return job.finished(job.gain())


class _Job:
    """One model that is stable when nominal, and the time that is left for it."""

    def __init__(self, model: Any, tolerance: float, seconds: float) -> None:
        self._started, self._tolerance = time.perf_counter(), check_positive(tolerance, "tolerance")
        self._deadline = self._started + check_positive(seconds, "seconds")
        if not 10 * HALF_PRECISION <= tolerance < 1:
            raise InputError(f"tolerance is {tolerance:g}. Give a fraction from 1e-06 to below 1.")
        self._model, self._notes = _nominally_stable(_checked(model))

    def margin(self, up_to: float | None) -> StabilityMargin:
        model, (driven, read) = self._model, self._model.block_shape
        loop = Interconnection(model.core[:read, :driven], model.blocks, [True] * len(model.blocks))
        far = up_to or _FAR / min(loop.loop_gain or 1.0, 1.0)
        proof = self._proof(loop, far, None)
        told = self._told(loop, proof, far)
        if proof.witness:
            # The witness goes just past the boundary, so that no rounding leaves it stable.
            told["witness"] = self._values(loop, proof.witness, 1 + HALF_PRECISION)
        if proof.witness and proof.witness.omega == math.inf and not model.dt:
            told["notes"] += ("The witness makes the loop ill-posed: a pole passes through infinity.",)
        return StabilityMargin(proven=proof.proven, found=proof.found * (1 + HALF_PRECISION), **told)

    def gain(self) -> WorstGain:
        model, performance = self._model, _performance(self._model)
        # A search for the gain needs a finite one, and a proof of it needs as many certificates again.
        stability = self.margin(1.0)
        if stability.found <= 1:
            shown = {name: getattr(stability, name) for name in ("witness", "frequency", "sensitivities")}
            note = f"It is unstable within the ranges: the stability margin is at most {stability.found:.4g}."
            return WorstGain(proven=math.inf, found=math.inf, notes=(note,), **shown)
        loop = Interconnection(model.core, [*model.blocks, performance], [*[False] * len(model.blocks), True])
        nominal = self._nominal_peak(loop)
        if stability.proven < 1:
            note = f"Stability is proven only up to {rounded_down(stability.proven)} times the ranges."
            proof = Proof(loop, self._tolerance, nominal)
            told = self._told(loop, proof, math.inf) | {"notes": (note, *stability.notes)}
        else:
            proof = self._proof(loop, nominal.level, nominal)
            told = self._told(loop, proof, math.inf)
        assert proof.witness is not None
        told |= {
            "witness": self._values(loop, proof.witness),
            "certificates": told["certificates"] + stability.certificates,
        }
        found = 1 / proof.found if proof.found < 1 / CANCELLED**2 else 0.0
        return WorstGain(proven=1 / proof.proven if proof.proven else math.inf, found=found, **told)

    def finished(self, bounds: B) -> B:
        if not bounds.converged:
            message = " ".join([f"The {bounds.rows()[0][0]} is {bounds.rows()[0][1]}.", *bounds.notes])
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return replace(bounds, notes=self._notes + bounds.notes, seconds=time.perf_counter() - self._started)

    def _proof(self, loop: Interconnection, up_to: float, witness: Witness | None) -> Proof:
        proof = Proof(loop, self._tolerance, witness)
        with limited_threads(loop.system.order):
            proof.run(up_to, self._deadline)
        return proof

    def _nominal_peak(self, loop: Interconnection) -> Witness:
        """A first witness of the gain, which the proof will improve on."""
        nominal = self._model.nominal

        def gains(omega: Array) -> Array:
            return largest_gains(nominal.response([loop.frequency(each) for each in omega]))

        gain, omega = highest_peak(gains, frequency_grid(loop.poles, (0.0, math.inf)))
        values = [np.zeros(copy_shape(slot.block)) for slot in loop.slots]
        return Witness(1 / (gain or CANCELLED**2), omega, values, np.zeros(len(values)))

    def _told(self, loop: Interconnection, proof: Proof, up_to: float) -> dict[str, Any]:
        """The fields that a margin and a gain share."""
        converged = proof.proven * (1 + SAME) >= min(up_to, proof.found / (1 + self._tolerance))
        cause = (
            "The time ran out before the bounds met. Give more `seconds`, or a looser tolerance."
            if proof.is_late
            else "The bounds do not meet: scalings can prove no more, as is usual with several dynamic blocks."
        )
        told = {
            "converged": converged,
            "certificates": proof.certificates,
            "notes": (cause,) * (not converged),
        }
        if proof.witness is None:
            return told
        shares = zip(
            (block.name for block in self._model.blocks), proof.witness.shares.tolist(), strict=False
        )
        ranked = dict(sorted(shares, key=lambda each: -each[1]))
        return told | {"frequency": loop.frequency(proof.witness.omega), "sensitivities": ranked}

    def _values(self, loop: Interconnection, witness: Witness, factor: float = 1.0) -> dict[str, Any]:
        return {
            block.name: _system_through(factor * value, witness.omega, loop.dt)
            if isinstance(block, Dynamic)
            else block.value(factor * value.item())
            for block, value in zip(self._model.blocks, witness.values, strict=False)
        }


def _checked(model: Any) -> UncertainSystem:
    if not isinstance(model, UncertainSystem):
        raise UnsupportedError(
            f"A {type(model).__name__} has no uncertainty. Declare some with a function of tangentia.robust, "
            "such as uncertain_gain, or uncertain_family for a ModelFamily."
        )
    if model.core.order > MOST_STATES_FOR_POLES:
        raise InputError(
            f"The core has {model.core.order} states, and a proof takes at most {MOST_STATES_FOR_POLES}. Reduce "
            "it first, and cover the error of that with uncertain_dynamics."
        )
    if sum(2 * block.repeats**2 for block in model.blocks) > _MOST_SCALINGS:
        most = max(model.blocks, key=lambda block: block.repeats)
        raise InputError(
            f"The blocks are repeated too often for a proof: {most.name!r} {most.repeats} times. Lower the "
            "degree in that parameter, or prove at fixed values of it."
        )
    return model


def _performance(model: UncertainSystem) -> Dynamic:
    if not min(model.shape):
        raise InputError(
            "The blocks take all the inputs or all the outputs of the core, so there is no gain to bound. Add "
            "the signals whose gain counts, after those of the blocks."
        )
    return Dynamic("performance", (model.shape[1], model.shape[0]))


def _nominally_stable(model: UncertainSystem) -> tuple[UncertainSystem, tuple[str, ...]]:
    """The model without marginal modes that no signal touches, such as an altitude, and a note of those."""
    whole = rational_part(model.core)
    core: System | DelaySystem
    core, notes = whole.without_hidden_instability()
    hides_growth = (core.pole_sides() > 0).sum() < (whole.pole_sides() > 0).sum()
    if isinstance(model.core, DelaySystem):
        core = DelaySystem.from_core(core, model.core.delays)
    visible = UncertainSystem(core, model.blocks)
    nominal = visible._closed({})
    verdict = nominal.stability() if isinstance(nominal, System) else delayed_stability(nominal)
    if hides_growth or verdict != "stable":
        fault = {"marginal": "has a pole on the stability boundary", "unknown": "cannot be told to be stable"}
        raise InputError(
            f"The nominal system {fault.get(verdict, 'is unstable')}, so it has no margin and no worst gain. "
            "Close the loop first, and check the controller's sign. A weight's pole must be stable too."
        )
    return visible, notes


def _system_through(value: Array, omega: float, dt: float) -> System:
    """A stable real system that equals a matrix of rank one at jω, and has its gain at every frequency."""
    row, column = np.unravel_index(np.abs(value).argmax(), value.shape)
    if not value.imag.any():
        return System.static(value.real, dt=dt)
    left, right = (_all_passes(each, omega) for each in (value[:, column], value[row] / value[row, column]))
    found: Any = left * np.ones(value.shape) * right
    return System(*to_discrete(found.A, found.B, found.C, found.D), dt=dt) if dt and found.order else found


def _all_passes(values: Array, omega: float) -> System:
    """A diagonal system with these values at jω, each of them ±|value|·(β − s)/(β + s), or a constant."""
    lagging = np.flatnonzero(np.abs(values.imag) > SAME * np.abs(values))
    gains = np.abs(values) * np.sign(values.real)
    gains[lagging] = np.abs(values[lagging]) * np.sign(values[lagging].imag)
    rates = omega / np.tan(-np.angle(-values[lagging] / gains[lagging]) / 2)
    chosen = np.eye(len(values))[lagging]
    return System(np.diag(-rates), chosen, -2 * chosen.T * rates * gains[lagging], np.diag(gains))
