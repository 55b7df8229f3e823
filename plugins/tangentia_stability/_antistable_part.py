"""What both stabilisers do: replace the antistable part, and measure the distance."""

from collections.abc import Callable

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, channel_scales, largest_gains, to_continuous, to_discrete
from tangentia_stability._hankel import BalancedSystem

# An error above this share of the peak gain, overall or in one channel, is more than an artefact's worth.
_LARGE_ERROR = 0.1
# A large change is a caution if the report hides it: a channel is this many times worse than the whole.
_HIDDEN = 5.0
_REMEDY = (
    "If the system is truly unstable, keep its unstable part. "
    'If it was fitted to the data of a stable one, fit those with "stable-fit".'
)


def stabilised(
    system: tg.System,
    substitute: Callable[[BalancedSystem], tg.System],
    *,
    keep_order: bool,
    scale_channels: bool,
) -> tg.Result:
    """`system` with its antistable part G(s) replaced by F(−s), where F = substitute(G(−s)) is antistable."""
    if system.is_stable() and (not system.dt or system.is_proper()):
        return tg.Result(system, tg.ProjectionReport(error=0.0, floor=0.0, notes=("It was stable already.",)))
    stable, mirrored, notes = _split(system)
    response = tg.sample(system, tolerance=0.1).values
    outputs, inputs = channel_scales(np.abs(response).max(axis=0))
    balanced = BalancedSystem.of(mirrored)
    if scale_channels:
        scaled = substitute(BalancedSystem.of(_scaled(mirrored, outputs, inputs)))
        replacement = _scaled(scaled, 1 / outputs, 1 / inputs) + mirrored.D
    else:
        replacement = substitute(balanced) + mirrored.D
    change = mirrored - replacement
    error = tg.linf_norm(change)
    relative_error = float(error / max(largest_gains(response).max(), error)) if error else 0.0
    channel_errors = np.abs(tg.sample(_scaled(change, outputs, inputs), tolerance=0.1).values).max(axis=0)
    if scale_channels:
        notes += (
            f"With every channel scaled to a peak of 1, none is off by more than {channel_errors.max():.3g}. "
            "The error and its floor are those of the unscaled system.",
        )
    findings = _large_change(system, relative_error, channel_errors, scale_channels)
    is_hidden = channel_errors.max() > _HIDDEN * relative_error
    report = tg.ProjectionReport(
        error=error,
        floor=float(balanced.values.max(initial=0.0)),
        relative_error=relative_error,
        unstable_poles=mirrored.order,
        notes=notes,
        cautions=findings if is_hidden else (),
        weak_spots=() if is_hidden else findings,
    )
    A, B, C, D = -replacement.A, replacement.B, -replacement.C, replacement.D
    if keep_order and (missing := mirrored.order - len(A)):
        # Modes of negligible Hankel value come out of the formulas as stable states that do nothing.
        idle = np.diag(np.full(missing, np.trace(mirrored.A) / mirrored.order))
        A = np.block([[A, np.zeros((len(A), missing))], [np.zeros((missing, len(A))), idle]])
        B, C = np.pad(B, ((0, missing), (0, 0))), np.pad(C, ((0, 0), (0, missing)))
    result = stable + system.with_matrices(*(to_discrete(A, B, C, D) if system.dt else (A, B, C, D)))
    return tg.Result(result, report)


def _scaled(system: tg.System, outputs: Array, inputs: Array) -> tg.System:
    rows = outputs[:, None]
    return tg.System(system.A, system.B * inputs, rows * system.C, rows * system.D * inputs)


def _large_change(
    system: tg.System, relative_error: float, channel_errors: Array, scale_channels: bool
) -> tuple[str, ...]:
    """A sentence if the stable model is no stand-in for the system, as a whole or in one channel."""
    if relative_error > _LARGE_ERROR:
        return (f"Stabilising changed the response by {relative_error:.0%} of its peak gain. {_REMEDY}",)
    if channel_errors.max() <= _LARGE_ERROR:
        return ()
    row, column = np.unravel_index(channel_errors.argmax(), channel_errors.shape)
    return (
        f"Stabilising changed the faint channel from {system.inputs[column]} to {system.outputs[row]} by "
        f"{channel_errors.max():.0%} of its own scale. "
        + (_REMEDY if scale_channels else "With scale_channels=True all channels weigh alike."),
    )


def _split(system: tg.System) -> tuple[tg.System, tg.System, tuple[str, ...]]:
    """The stable part, and the antistable one mirrored into a stable continuous system."""
    # A hidden unstable mode has no Hankel value and does no harm, but one on the boundary cannot be mirrored.
    visible, notes = (system, ()) if system.pole_sides().all() else system.without_hidden_instability()
    stable, antistable = visible.split_at_stability_boundary(boundary_is_stable=True)
    if not stable.is_stable():
        pole = stable.split_at_stability_boundary()[1].poles()[0]
        raise InputError(
            f"The pole at {pole:.4g} is on the stability boundary, so every stable system is infinitely far "
            "away. Set it aside with system.split_at_stability_boundary(boundary_is_stable=True), or damp it."
        )
    A, B, C, D = antistable.A, antistable.B, antistable.C, antistable.D
    if not system.dt:
        return stable, tg.System(-A, B, -C, D), notes
    A, B, C, D = to_continuous(A, B, C, D)
    mirrored = tg.System(-A, B, -C, D)
    # Powers of z are poles at infinity, outside the unit circle. Mirrored, they are a chain of delays.
    causal, (constant, *advances) = stable.split_polynomial()
    if advances:
        m, size = system.shape[1], system.shape[1] * len(advances)
        mirrored += tg.System(*to_continuous(np.eye(size, k=-m), np.eye(size, m), np.hstack(advances), 0 * D))
    return causal + constant, mirrored, notes
