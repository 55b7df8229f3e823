"""What both stabilisers do around their formula: take the antistable part out, and put its substitute in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import (
    ROUGH_SAMPLING,
    Array,
    balanced_realisation,
    channel_scales,
    largest_gains,
    to_continuous,
    to_discrete,
)

# An error above this fraction of the peak gain, overall or in one channel, is too large to be an artefact.
_LARGE_ERROR = 0.1
# A large change is a caution if the report hides it: a channel is this many times worse than the whole.
_HIDDEN = 5.0
_REMEDY = (
    "If the system is truly unstable, keep its unstable part. "
    'If it was fitted to the data of a stable one, fit those with "stable-fit".'
)


class BalancedSystem(NamedTuple):
    """A stable, strictly proper, continuous system whose Gramians are both Σ = diag(sigma), largest first."""

    A: Array
    B: Array
    C: Array
    sigma: Array

    @classmethod
    def of(cls, system: tg.System) -> BalancedSystem:
        return cls(*balanced_realisation(system.A, system.B, system.C))

    def normalised(self) -> BalancedSystem:
        """The system over σ₁, which keeps the squares of tiny or huge Hankel values in range."""
        A, B, C, sigma = self
        return BalancedSystem(A, B / np.sqrt(sigma[0]), C / np.sqrt(sigma[0]), sigma / sigma[0])

    def zero(self) -> tg.System:
        """The zero system of this shape."""
        return tg.System.static(np.zeros((len(self.C), self.B.shape[1])))


def needs_stabilising(system: tg.System) -> bool:
    """Whether a pole is not stable. In discrete time, a power of z is such a pole, at infinity."""
    return not system.is_stable() or bool(system.dt and not system.is_proper())


def unchanged(system: tg.System) -> tg.Result:
    return tg.Result(system, tg.ProjectionReport(error=0.0, floor=0.0, notes=("It was stable already.",)))


@dataclass(frozen=True)
class StabilitySplit:
    """A `system` H = H₊ + H₋, with H₊ `stable` and H₋ antistable.

    Attributes:
        mirrored: G(s) = H₋(−s), which is stable. A discrete H₋ is first taken through the bilinear map.
        balanced: G without its feedthrough, and with its channels scaled if `scale_channels`.
        floor: σ₁ of the unscaled G, the least distance from H to a stable system.
        scales: The factors on the outputs and inputs that bring the channels of H to a peak of 1.
    """

    system: tg.System
    stable: tg.System
    mirrored: tg.System
    balanced: BalancedSystem
    floor: float
    peak_gain: float
    scales: tuple[Array, Array]
    scale_channels: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, system: tg.System, *, scale_channels: bool) -> StabilitySplit:
        stable, mirrored, notes = _split(system)
        response = tg.sample(system, tolerance=ROUGH_SAMPLING).values
        scales, peak_gain = channel_scales(np.abs(response).max(axis=0)), largest_gains(response).max()
        balanced = BalancedSystem.of(mirrored)
        floor = float(balanced.sigma.max(initial=0.0))
        if scale_channels:
            balanced = BalancedSystem.of(_scaled(mirrored, *scales))
        return cls(system, stable, mirrored, balanced, floor, peak_gain, scales, scale_channels, notes)

    def with_substitute(self, F: tg.System, *, keep_order: bool) -> tg.Result:
        """The stable system H₊(s) + F(−s), for an antistable F near `balanced`, and its distance from H."""
        outputs, inputs = self.scales
        F = (_scaled(F, 1 / outputs, 1 / inputs) if self.scale_channels else F) + self.mirrored.D
        A, B, C, D = -F.A, F.B, -F.C, F.D
        if keep_order and (missing := self.mirrored.order - len(A)):
            # Modes of negligible Hankel value come out of the formulas as stable states that do nothing.
            unused = np.diag(np.full(missing, np.trace(self.mirrored.A) / self.mirrored.order))
            A = np.block([[A, np.zeros((len(A), missing))], [np.zeros((missing, len(A))), unused]])
            B, C = np.pad(B, ((0, missing), (0, 0))), np.pad(C, ((0, 0), (0, missing)))
        substitute = self.system.with_matrices(*(to_discrete(A, B, C, D) if self.system.dt else (A, B, C, D)))
        return tg.Result(self.stable + substitute, self._report(self.mirrored - F))

    def _report(self, change: tg.System) -> tg.ProjectionReport:
        error = tg.linf_norm(change)
        relative_error = float(error / max(self.peak_gain, error)) if error else 0.0
        scaled_change = tg.sample(_scaled(change, *self.scales), tolerance=ROUGH_SAMPLING)
        channel_errors = np.abs(scaled_change.values).max(axis=0)
        notes = self.notes
        if self.scale_channels:
            notes += (
                "With every channel scaled to a peak of 1, none is off by more than "
                f"{channel_errors.max():.3g}. The error and its floor are those of the unscaled system.",
            )
        findings = _large_change(self.system, relative_error, channel_errors, self.scale_channels)
        is_hidden = channel_errors.max() > _HIDDEN * relative_error
        return tg.ProjectionReport(
            error=error,
            floor=self.floor,
            relative_error=relative_error,
            unstable_poles=self.mirrored.order,
            notes=notes,
            cautions=findings if is_hidden else (),
            weak_spots=() if is_hidden else findings,
        )


def _scaled(system: tg.System, outputs: Array, inputs: Array) -> tg.System:
    rows = outputs[:, None]
    return tg.System(system.A, system.B * inputs, rows * system.C, rows * system.D * inputs)


def _large_change(
    system: tg.System, relative_error: float, channel_errors: Array, scale_channels: bool
) -> tuple[str, ...]:
    """A sentence if the stable model does not represent the system, as a whole or in one channel."""
    if relative_error > _LARGE_ERROR:
        return (f"Stabilising changed the response by {relative_error:.0%} of its peak gain. {_REMEDY}",)
    if channel_errors.max() <= _LARGE_ERROR:
        return ()
    row, column = np.unravel_index(channel_errors.argmax(), channel_errors.shape)
    return (
        f"Stabilising changed the weak channel from {system.inputs[column]} to {system.outputs[row]} by "
        f"{channel_errors.max():.0%} of its own scale. "
        + (_REMEDY if scale_channels else "With scale_channels=True all channels weigh alike."),
    )


def _split(system: tg.System) -> tuple[tg.System, tg.System, tuple[str, ...]]:
    """The stable part, and the antistable one mirrored into a stable continuous system."""
    # A hidden unstable mode has no Hankel value and does no harm, but one on the boundary cannot be mirrored.
    visible, notes = (system, ()) if system.pole_sides().all() else system.without_hidden_instability()
    stable, antistable = visible.split_at_stability_boundary(boundary_is_stable=True)
    if not stable.is_stable():
        pole = np.real_if_close(stable.split_at_stability_boundary()[1].poles()[0]).item()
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
