"""A model with its errors, the signs that its unstable poles are spurious, and what the user is told."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia.numerics import Array, channel_scales, made_marginal, s_plane
from tangentia_loewner._samples import Samples, natural_frequencies

# A model with a larger error than this, over each output's peak, is of little use.
USABLE = 0.05
# Errors within this factor of each other are alike.
ALIKE = 2.0
# True instabilities are few. An interpolant of what is not rational has at least this number and share.
_MANY_UNSTABLE, _SHARE_UNSTABLE = 6, 0.15
# A pole this far below the lowest sample, or with this little damping, is tried on the stability boundary.
_NEAR_ORIGIN, _NEAR_AXIS = 1e-4, 1e-10


def unstable_in_band(model: tg.System, samples: Samples) -> int:
    unstable = model.poles()[model.pole_sides() > 0]
    return int((natural_frequencies(unstable, model.dt) < samples.omega[-1]).sum())


def has_many_unstable_poles(model: tg.System, samples: Samples) -> bool:
    return unstable_in_band(model, samples) >= max(_MANY_UNSTABLE, _SHARE_UNSTABLE * model.order)


@dataclass(frozen=True)
class CheckedModel:
    """A model built from the samples `used`, and measured on those and on `check`.

    Attributes:
        determined: Whether the samples were enough to settle the order.
        rational: Whether they are those of a rational function of this order, to rounding.
        is_cut: Whether states that only followed noise were left out.
        replaced: The interpolant that this model, fitted by least squares, took the place of.
    """

    system: tg.System
    used: Samples
    check: Samples
    determined: bool
    rational: bool = False
    is_cut: bool = False
    replaced: CheckedModel | None = None

    @cached_property
    def check_errors(self) -> Array:
        return self._over_peaks(self.check.misfit(self.system)) if len(self.check) else np.zeros(0)

    @cached_property
    def error(self) -> float:
        """The largest error over each output's peak."""
        return float(np.append(self.check_errors, self._over_peaks(self.used.misfit(self.system))).max())

    @cached_property
    def spurious_part(self) -> float:
        """The size of the unstable part on the samples, if its poles look like artefacts; otherwise 0."""
        if self.rational or not has_many_unstable_poles(self.system, self.used):
            return 0.0
        unstable = self.system.split_at_stability_boundary(boundary_is_stable=True)[1]
        return float(self._over_peaks(np.abs(unstable.evaluate(self.used.points))).max())

    def _over_peaks(self, sizes: Array) -> Array:
        return (sizes * self._output_scales[:, None]).max(axis=(1, 2))

    @cached_property
    def _output_scales(self) -> Array:
        return channel_scales(np.abs((self.used + self.check).values).max(axis=0))[0]


def with_marginal_poles(fit: CheckedModel) -> CheckedModel:
    """`fit` with integrators and undamped pairs exactly on the boundary, if the samples cannot tell."""
    lowest = fit.used.omega[fit.used.omega > 0].min()

    def is_near(poles: Array) -> Array:
        rates = s_plane(poles, fit.system.dt)
        return (np.abs(rates) < _NEAR_ORIGIN * lowest) | (np.abs(rates.real) < _NEAR_AXIS * np.abs(rates))

    poles = fit.system.poles()
    if fit.replaced or not (is_near(poles) & (poles != bool(fit.system.dt))).any():
        return fit
    proper, polynomial = fit.system.split_polynomial()
    try:
        near, rest = proper.split(is_near)
    except NumericalError:
        return fit
    marginal = near.with_matrices(*made_marginal(near.A, near.B, near.C, near.dt, lowest))
    moved = replace(fit, system=marginal + rest + tg.System.polynomial(polynomial, dt=near.dt))
    return moved if moved.error <= max(ALIKE * fit.error, _NEAR_AXIS) else fit


def spurious_pole_cautions(fit: CheckedModel, order: int | None) -> tuple[str, ...]:
    if order is not None or fit.replaced or fit.spurious_part <= USABLE:
        return ()
    return (
        f"{unstable_in_band(fit.system, fit.used)} of the {fit.system.order} poles are unstable and in the "
        "band. Most look spurious, so stabilising will spoil this model. Give a modest order.",
    )


def unsettled_order(fit: CheckedModel, order: int | None) -> tuple[str, ...]:
    if order is not None or fit.replaced or fit.determined:
        return ()
    return (
        'The samples do not settle the order. Give more of them or, if they are noisy, use "stable-fit".',
    )


def notes_on(fit: CheckedModel, order: int | None) -> tuple[str, ...]:
    notes = []
    if interpolant := fit.replaced:
        notes.append(
            f"This is a stable least-squares fit. The interpolant had an error of {interpolant.error:.3g} "
            f"and {interpolant.system.order} poles; {unstable_in_band(interpolant.system, fit.used)} "
            "of them were unstable and in the band."
        )
    poles = len(fit.system.poles())
    if order is not None and poles < order:
        notes.append(f"The samples need only {poles} poles.")
    if poles < fit.system.order:
        notes.append(
            f"The model is improper: {fit.system.order - poles} of its states hold its polynomial part."
        )
    return tuple(notes)
