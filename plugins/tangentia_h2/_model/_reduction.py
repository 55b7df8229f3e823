"""From a user's model to the stable, strictly proper, weighted part that is reduced, and back."""

import math
from functools import cached_property
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, channel_scales, pole_quadrature, response_or_nan, s_plane, warped
from tangentia_h2._model._candidate import Candidate
from tangentia_h2._model._coordinates import Coordinates
from tangentia_h2._model._isometry import back_to_discrete
from tangentia_h2._model._norm import Norm
from tangentia_h2._model._stand_in import StandIn
from tangentia_h2._model._target import Target
from tangentia_h2._model._weights import both_filters, channel_weights

# The roughness of the sampling that finds each channel's peak, which only sets a scale.
_ROUGHLY = 0.1
# The nodes for each pair of poles, and the fewest, that compare the reduced part with the whole in a band.
_DENSITY, _FEWEST_NODES = 8, 400


class Reduction:
    """One model, split into the part to reduce and the part that is kept as it is.

    Attributes:
        factors: The weight of each channel, which the target includes.
        filters: The frequency weights (V, W) outside those factors, which it does not; or None.
    """

    def __init__(
        self,
        source: tg.FrequencyDataSource,
        stand_in: StandIn,
        band: tuple[float, float] | None,
        *,
        scale_channels: bool,
        input_weights: Any,
        output_weights: Any,
    ) -> None:
        self.source, self.stand_in, self._band = source, stand_in, band
        system, dropped = stand_in.system.without_hidden_instability()
        self.notes = [*stand_in.notes, *dropped]
        # A hidden mode that grows is something that no error shows.
        grows = (stand_in.system.pole_sides() > 0).sum() > (system.pole_sides() > 0).sum()
        self.weak_spots = dropped if grows else ()
        stable, self.unstable = system.split_at_stability_boundary()
        self.stable, polynomial = stable.split_polynomial()
        self.kept = (
            self.unstable + tg.System.polynomial(polynomial, dt=system.dt)
            if self.unstable.order or len(polynomial) > 1
            else self.unstable.with_matrices([], [], [], polynomial[0])
        )
        if self.unstable.order:
            self.notes.append(f"{self.unstable.order} unstable or marginal pole(s) are kept as they are.")
        if algebraic := self.kept.order - self.unstable.order:
            self.notes.append(
                f"The polynomial part is kept as it is, in {algebraic} states beyond the order asked for."
            )
        self.norm = Norm() if band is None else Norm(*(warped(band, system.dt) if system.dt else band))
        self.outputs, after = channel_weights(output_weights, "output", source)
        self.inputs, before = channel_weights(input_weights, "input", source)
        self.filters = both_filters(after, before, source)
        if scale_channels and self.stable.order:
            outputs, inputs = channel_scales(
                np.abs(tg.sample(self.stable, band, tolerance=_ROUGHLY).values).max(axis=0)
            )
            self.outputs, self.inputs = self.outputs * outputs, self.inputs * inputs
        self.is_weighted = (
            scale_channels
            or (input_weights is not None and not before)
            or (output_weights is not None and not after)
        )
        self.factors = self.outputs[:, None] * self.inputs

    @cached_property
    def cancellation(self) -> float:
        """How many times larger the reduced part is than the whole model in the band, and at least 1.

        Poles above a band may all but cancel D in it. An error that is small against them is then not small.
        """
        if self._band is None or not self.stable.order or not (self.kept.order or self.kept.D.any()):
            return 1.0
        poles, dt = self.stable.poles(), self.stable.dt
        rates = s_plane(poles, dt, drop_within=0.0)
        omega, weights = pole_quadrature(
            rates, self._band, dt, density=_DENSITY, counts=(_FEWEST_NODES, math.inf)
        )
        reduced = self.stable.response(omega)
        part, whole = (
            weights @ (np.abs(each * self.factors) ** 2).sum(axis=(1, 2))
            for each in (reduced, reduced + np.nan_to_num(response_or_nan(self.kept, omega)))
        )
        return math.sqrt(part / whole) if part > whole > 0 else 1.0

    def measure(self, band: tuple[float, float] | None, *, peak: bool = False) -> str:
        of_part = (
            self.kept.order if peak else (self.kept.order or self.kept.D.any()) and self.cancellation == 1
        )
        return (
            f"relative {'peak' if peak else 'H2'} error{'' if band is None else ' in the band'}"
            + (", channels weighted" if self.is_weighted else "")
            + (", frequency-weighted" if self.filters else "")
            + (", of the reduced part" if of_part else "")
        )

    @cached_property
    def _mixtures(self) -> tuple[Array, Array]:
        """Orthonormal combinations of the inputs and of the outputs, no more than there are states."""
        B, C = self.stable.B * self.inputs, self.stable.C * self.outputs[:, None]
        right, left = (np.linalg.qr(M)[0] if len(M) > len(B) else np.eye(len(M)) for M in (B.T, C))
        return right, left

    @cached_property
    def target(self) -> Target:
        return Target(Coordinates.of(self.stable, self.to_target), bool(self.stable.dt))

    def to_target(self, B: Array, C: Array) -> tuple[Array, Array]:
        """The B and C of a model of the source, for the target's weighted channels."""
        right, left = self._mixtures
        return B * self.inputs @ right, left.T @ (C * self.outputs[:, None])

    def remainder(self) -> tg.FrequencyDataSource:
        """What the target stands in for: the source itself, weighted, without the kept part."""
        right, left = self._mixtures
        return (left.T * self.outputs) * (self.source - self.kept) * (self.inputs[:, None] * right)

    @cached_property
    def from_target(self) -> tuple[Array, Array]:
        """The matrices on the left and on the right that take the target's channels to the source's."""
        right, left = self._mixtures
        return left / self.outputs[:, None], right.T / self.inputs

    def part(self, candidate: Candidate) -> tg.System:
        """What takes the place of `stable`."""
        A, B, C = back_to_discrete(*candidate.matrices) if self.source.dt else candidate.matrices
        (left, right), D = self.from_target, candidate.feedthrough
        return self.stable.with_matrices(A, B @ right, left @ C, None if D is None else left @ D @ right)

    def weighted(self, omega: Array, values: Array) -> Array:
        """A response of the source's channels, with all the weights."""
        if self.filters is None:
            return values * self.factors
        return self.filters[0].response(omega) @ (values * self.factors) @ self.filters[1].response(omega)
