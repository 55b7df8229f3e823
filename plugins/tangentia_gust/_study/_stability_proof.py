"""The proof that one case's loop is stable throughout the box."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import ConvergenceWarning, InputError, TangentiaError
from tangentia.numerics import frequency_grid, hold_response, largest_gains, to_continuous
from tangentia.robust import UncertainSystem, stability_margin, uncertain_dynamics
from tangentia.simulation import Loop
from tangentia_gust._aircraft._case import Case
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._aircraft._uncertainty import Uncertainty, Values, block_ranges
from tangentia_gust._responses._aircraft import trimmed

_ALIASES = "aliases"
# Aliases are looked for up to this many Nyquist frequencies, where the hold alone takes off 30 dB, and with
# the modes at so many places in their ranges, since the law sees each at another frequency.
_ALIAS_BANDS, _ALIAS_PLACES = 21, 5


@dataclass(frozen=True, kw_only=True)
class StabilityProof:
    """How much of the box is proven stable in one case.

    The proof is about the model with its exact delays, under the law's continuous equivalent: a sampled law
    is taken back by Tustin's rule, and its hold is half a period of delay. Its aliases are an error as
    large as the loop's gain beyond the Nyquist frequency.

    Attributes:
        proven: The factor on every range, about its middle, up to which that loop is proven. 1 is the box.
        reason: Why the proof stops short of 1, if it does.
    """

    proven: float
    reason: str = ""


def proof_record(
    channels: Channels, uncertainty: Uncertainty, seconds: float, feedback: tg.System | None, case: Case
) -> dict[str, Any]:
    """The fields of a `StabilityProof`, and a list of points in `witness` that may be unstable."""
    plant = uncertainty.plant(case, channels)
    path: Any = plant[-(len(channels.measurements) or 1) :, -len(channels.controls) :]
    core = trimmed(path.core)
    path = UncertainSystem(core.pruned() if isinstance(core, tg.System) else core, path.blocks)
    try:
        loop = path if feedback is None else tg.feedback(_return_ratio(path, feedback), sign=1)
        if not Loop(loop.nominal).is_stable():
            raise InputError("The loop that it is about is not stable in the middle of the box.")
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the reason says so
            margin = stability_margin(loop, up_to=1.0, seconds=seconds)
    except (TangentiaError, np.linalg.LinAlgError) as error:
        return {
            "proven": 0.0,
            "reason": f"No proof could begin. {error}",
            "witness": [_scaled(path, {}, 0.0)],
        }
    if margin.proven >= 1:
        return {"proven": 1.0, "reason": "", "witness": []}
    if margin.witness is None or margin.found > 1:
        is_late = margin.seconds >= seconds
        reason = "The time ran out. Give more proof_seconds." if is_late else " ".join(margin.notes)
        return {"proven": margin.proven, "reason": reason, "witness": []}
    # The witness is on the boundary of that loop, so the true one is tried from there to the box's edge.
    witnesses = [_scaled(path, margin.witness, margin.found**-power) for power in (0, 0.5, 1)]
    reason = f"That loop is unstable at {margin.found:.3g} times the ranges, at {margin.frequency:.4g} rad/s."
    reason += " Aliases have a part in that: filter the measurements." * (
        max(margin.sensitivities, key=margin.sensitivities.__getitem__) == _ALIASES
    )
    return {"proven": margin.proven, "reason": reason, "witness": witnesses}


def _scaled(plant: UncertainSystem, values: Values, factor: float) -> dict[str, float]:
    """The point that is so many times as far from the middle of the box, and still in it."""
    return {
        name: min(max(factor * values.get(name, 0.0) + (1 - factor) * (low + high) / 2, low), high)
        for name, (low, high) in block_ranges(plant).items()
    }


def _return_ratio(path: UncertainSystem, law: tg.System) -> Any:
    """The continuous equivalent of the loop, from the controls to the law's commands."""
    if not law.dt:
        return law * path
    ratio = _continuous(law) * path.delayed(inputs=law.dt / 2)
    return uncertain_dynamics(ratio, _ALIASES, _alias_gain(path, law), additive=True)


def _alias_gain(path: UncertainSystem, law: tg.System) -> float:
    """The loop's peak gain beyond the Nyquist frequency, with the least damping and the highest gains."""
    ranges = block_ranges(path)
    band, peaks = (np.pi / law.dt, _ALIAS_BANDS * np.pi / law.dt), []
    for fraction in np.linspace(0, 1, _ALIAS_PLACES):
        places = {
            name: fraction if name.startswith("mode frequency") else not name.startswith("mode")
            for name in ranges
        }
        plant: Any = path.at(
            {name: low + places[name] * (high - low) for name, (low, high) in ranges.items()}
        )
        omega = frequency_grid(getattr(plant, "core", plant).poles(), band)
        held = hold_response(omega, law.dt)[:, None, None] * law.response(omega)
        peaks.append(largest_gains(held @ plant.response(omega)).max())
    return float(max(peaks))


def _continuous(law: tg.System) -> tg.System:
    A, B, C, D = to_continuous(law.A, law.B, law.C, law.D)
    return tg.System(2 / law.dt * A, 2 / law.dt * B, C, D, inputs=law.inputs, outputs=law.outputs)
