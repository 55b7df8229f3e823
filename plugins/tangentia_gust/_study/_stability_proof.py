"""The proof that one case's loop is stable throughout the box."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import ConvergenceWarning, TangentiaError
from tangentia.numerics import to_continuous
from tangentia.robust import UncertainSystem, stability_margin
from tangentia_gust._aircraft._case import Case
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._aircraft._uncertainty import Uncertainty, uncertain_plant
from tangentia_gust._responses._aircraft import trimmed


@dataclass(frozen=True, kw_only=True)
class StabilityProof:
    """How much of the box is proven stable in one case.

    The proof is about the model with its exact delays, under the law's continuous equivalent: a sampled law is
    taken back by Tustin's rule, and its hold is half a period of delay.

    Attributes:
        proven: The factor on every range, about its middle, up to which that loop is proven. 1 is the box.
        reason: Why the proof stops short of 1, if it does.
    """

    proven: float
    reason: str = ""


def proof_record(
    channels: Channels, uncertainty: Uncertainty, law: tg.System | None, case: Case
) -> dict[str, Any]:
    """The fields of a `StabilityProof`, and a list with any `witness` of instability. `law` is the feedback."""
    plant = uncertain_plant(case, channels, uncertainty)
    path: Any = plant[-(len(channels.measurements) or 1) :, -len(channels.controls) :]
    core = trimmed(path.core)
    path = UncertainSystem(core.pruned() if isinstance(core, tg.System) else core, path.blocks)
    try:
        if law is not None:
            path = tg.feedback(path.delayed(inputs=law.dt / 2), _continuous(law), sign=1)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the reason says so
            margin = stability_margin(path, up_to=1.0, seconds=uncertainty.proof_seconds)
    except (TangentiaError, np.linalg.LinAlgError) as error:
        middle = {block.name: block.value(0.0) for block in path.blocks}
        return {"proven": 0.0, "reason": f"No proof could begin. {error}", "witness": [middle]}
    if margin.proven >= 1:
        return {"proven": 1.0, "reason": "", "witness": []}
    if margin.witness is None or margin.found > 1:
        return {
            "proven": margin.proven,
            "reason": " ".join(margin.notes).replace("`seconds`, or a looser tolerance", "proof_seconds"),
            "witness": [],
        }
    # The witness is on the boundary of that loop. The sampled one is tried further out too, at the box's edge.
    witnesses = [
        {
            block.name: block.value(0.0) + (margin.witness[block.name] - block.value(0.0)) * factor
            for block in path.blocks
        }
        for factor in (1 / margin.found, 1 / math.sqrt(margin.found))
    ]
    reason = f"That loop is unstable at {margin.found:.3g} times the ranges, at {margin.frequency:.4g} rad/s."
    return {"proven": margin.proven, "reason": reason, "witness": witnesses}


def _continuous(law: tg.System) -> tg.System:
    if not law.dt:
        return law
    A, B, C, D = to_continuous(law.A, law.B, law.C, law.D)
    return tg.System(2 / law.dt * A, 2 / law.dt * B, C, D, inputs=law.inputs, outputs=law.outputs)
