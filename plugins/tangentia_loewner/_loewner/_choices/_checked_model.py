"""A model with its errors, and the signs that its unstable poles are spurious."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, channel_scales
from tangentia_loewner._samples import Samples, natural_frequencies

# A model with a larger error than this, over each output's peak, is of little use.
USABLE = 0.05
# Errors within this factor of each other are alike.
ALIKE = 2.0
# True instabilities are few. An interpolant of what is not rational has at least this number and share.
_MANY_UNSTABLE, _SHARE_UNSTABLE = 6, 0.15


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
        replaced: The interpolant that this model, fitted by least squares, took the place of.
    """

    system: tg.System
    used: Samples
    check: Samples
    determined: bool
    rational: bool = False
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
