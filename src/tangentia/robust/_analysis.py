"""The margin and the worst gain of an uncertain system, each between a proof and a witness."""

import math
import time
import warnings
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from tangentia._base._checks import check_positive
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
)
from tangentia.robust._bounds import ProvenBounds, StabilityMargin, WorstGain, rounded_down, rounded_up
from tangentia.robust._interconnection import Interconnection
from tangentia.robust._proof import FINEST_TOLERANCE, Proof
from tangentia.robust._witness import Witness, system_through
from tangentia.simulation._delay_stability import delayed_stability
from tangentia.systems import DelaySystem, System
from tangentia.systems._blocks import Dynamic, copy_shape, valid_factor
from tangentia.systems._delay import rational_part
from tangentia.systems._uncertain import UncertainSystem

B = TypeVar("B", bound=ProvenBounds)

# A margin is followed up to this many times the ranges, or times the margin that the loop's gain ensures.
_FAR = 1e4
# The level at which the search for a gain begins if the nominal one is zero.
_NO_GAIN = 1 / CANCELLED
# A block of r repeats has up to 2r² scalings. With this many, one certificate takes a minute.
_MOST_SCALINGS = 3000


def stability_margin(
    model: UncertainSystem, *, tolerance: float = 1e-3, seconds: float = 60.0, up_to: float | None = None
) -> StabilityMargin:
    """The least factor on all the ranges at which the system can be unstable: 1 over the peak of μ.

    Above 1, it is stable for every value of the blocks. Parameters are constant in time. A mode on the
    stability boundary that no signal touches, such as an altitude, is left out with a note. The bounds may
    not meet with more than three dynamic blocks or a repeated one, where the worst plants have a damping
    ratio below about 10⁻⁵ over a range of frequencies, or if the loop without its delays has poles on the
    axis.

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
    return job.finished(job.margin(up_to))


def performance_margin(
    model: UncertainSystem, *, tolerance: float = 1e-3, seconds: float = 60.0, up_to: float | None = None
) -> StabilityMargin:
    """The largest m such that the gain stays below 1/m while all the ranges grow by m.

    That is 1 over the μ of robust performance. The arguments are those of `stability_margin`. Under the
    witness, the gain is 1/`found`.
    """
    job = _Job(model, tolerance, seconds)
    return job.finished(job.margin(up_to, _performance(model)))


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
        if not FINEST_TOLERANCE <= tolerance < 1:
            raise InputError(
                f"tolerance is {tolerance:g}. Give a fraction from {FINEST_TOLERANCE:g} to below 1."
            )
        self._model, self._notes = _nominally_stable(_checked(model))

    def margin(self, up_to: float | None, *performance: Dynamic) -> StabilityMargin:
        model, (driven, read) = self._model, self._model.block_shape
        core, blocks = (
            model.core if performance else model.core[:read, :driven],
            [*model.blocks, *performance],
        )
        loop = Interconnection(core, blocks, [True] * len(blocks))
        far = _FAR / min(loop.loop_gain or 1.0, 1.0) if up_to is None else check_positive(up_to, "up_to")
        proof = self._proof(loop, min(far, loop.highest_level))
        # The witness goes just past the boundary, so that no rounding leaves it stable.
        past = 1 + HALF_PRECISION
        margin = self._told(StabilityMargin(proven=proof.proven, found=past * proof.found), proof, past)
        if margin.proven == loop.highest_level < far:
            name = min(model.blocks, key=valid_factor).name
            note = (
                f"The margin may be larger: the polynomial in {name!r} is known to hold only this far. Widen "
                "its range, or put a mass in E."
            )
            return replace(margin, notes=(*margin.notes, note))
        if margin.frequency == math.inf and not performance:
            note = "The witness makes the loop ill-posed: a pole passes through infinity."
            return replace(margin, notes=(*margin.notes, note))
        return margin

    def gain(self) -> WorstGain:
        model, performance = self._model, _performance(self._model)
        stability = self.margin(1.0)
        if stability.found <= 1 + FINEST_TOLERANCE:  # a range may end on the boundary
            note = f"The stability margin is at most {rounded_up(stability.found)}."
            unstable: dict[str, Any] = {
                "proven": math.inf,
                "found": math.inf,
                "converged": True,
                "notes": (note,),
            }
            return WorstGain(**vars(stability) | unstable)
        loop = Interconnection(model.core, [*model.blocks, performance], [False] * len(model.blocks) + [True])
        nominal = self._nominal_peak(loop)
        # With the performance block, every certificate is one of stability too. The level is 1 over the gain.
        proof = self._proof(loop, nominal.level, nominal)
        found = 1 / proof.found if proof.found < _NO_GAIN else 0.0
        gain = self._told(
            WorstGain(proven=1 / proof.proven if proof.proven else math.inf, found=found), proof
        )
        if stability.proven < 1 and not proof.proven:
            note = f"Stability is proven only up to {rounded_down(stability.proven)} times the ranges."
            return replace(gain, notes=(note, *gain.notes))
        return gain

    def finished(self, bounds: B) -> B:
        if not bounds.converged:
            message = " ".join([f"The {bounds.rows()[0][0]} is {bounds.rows()[0][1]}.", *bounds.notes])
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return replace(bounds, notes=self._notes + bounds.notes, seconds=time.perf_counter() - self._started)

    def _proof(self, loop: Interconnection, up_to: float, witness: Witness | None = None) -> Proof:
        proof = Proof(loop, up_to, self._tolerance, witness)
        with limited_threads(loop.system.order):
            proof.run(self._deadline)
        return proof

    def _nominal_peak(self, loop: Interconnection) -> Witness:
        """A first witness of the gain, which the proof will improve on."""
        nominal = self._model.nominal

        def gains(omega: Array) -> Array:
            return largest_gains(nominal.response([loop.frequency(each) for each in omega]))

        gain, omega = highest_peak(gains, frequency_grid(loop.poles, (0.0, math.inf)))
        values = [np.zeros(copy_shape(slot.block)) for slot in loop.slots]
        return Witness(1 / gain if gain else _NO_GAIN, omega, values, np.zeros(len(values)))

    def _told(self, bounds: B, proof: Proof, factor: float = 1.0) -> B:
        """The bounds with how the proof ended, and with its witness times `factor`."""
        cause = (
            "The time ran out before the bounds met. Give more `seconds`, or a looser tolerance."
            if proof.is_late
            else "The bounds do not meet: no scalings were found that prove more."
        )
        notes = () if proof.is_closed else (cause,)
        bounds = replace(bounds, converged=proof.is_closed, certificates=proof.certificates, notes=notes)
        if (witness := proof.witness) is None:
            return bounds
        values: dict[str, Any] = {}
        shares = {}
        for block, value, share in zip(self._model.blocks, witness.values, witness.shares, strict=False):
            shares[block.name] = float(share)
            if isinstance(block, Dynamic):
                values[block.name] = system_through(factor * value, witness.omega, self._model.dt)
            else:
                values[block.name] = block.value(factor * value.item())
        ranked = dict(sorted(shares.items(), key=lambda each: -each[1]))
        return replace(
            bounds, witness=values, frequency=proof.loop.frequency(witness.omega), sensitivities=ranked
        )


def _checked(model: Any) -> UncertainSystem:
    if not isinstance(model, UncertainSystem):
        raise UnsupportedError(
            f"A {type(model).__name__} has no uncertainty. Declare some with a function of tangentia.robust, "
            "such as uncertain_gain, or uncertain_family for a ModelFamily."
        )
    if model.core.order > MOST_STATES_FOR_POLES:
        raise InputError(
            f"The core has {model.core.order} states, and a proof takes at most {MOST_STATES_FOR_POLES}. "
            "Reduce it first, and cover the error of that with uncertain_dynamics."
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
            "The blocks take all the inputs or all the outputs of the core, so there is no gain to bound. "
            "Add the signals whose gain counts, after those of the blocks."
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
