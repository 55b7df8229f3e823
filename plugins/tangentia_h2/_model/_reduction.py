"""From a user's model to the stable, strictly proper, weighted part that is reduced, and back."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, channel_scales, pole_quadrature, response_or_nan, s_plane, warped
from tangentia.plugin import check_positive
from tangentia_h2._model._isometry import Triple, back_to_discrete
from tangentia_h2._model._norm import Norm
from tangentia_h2._model._stand_in import StandIn
from tangentia_h2._model._target import Target

# The roughness of the sampling that finds each channel's peak, which only sets a scale.
_ROUGHLY = 0.1
# The nodes for each pair of poles, and the fewest, that compare the reduced part with the whole in a band.
_DENSITY, _FEWEST_NODES = 8, 400


class Reduction:
    """One model, split into the part to reduce and the part that is kept as it is."""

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
        self.kept = self.unstable + tg.System.polynomial(polynomial, dt=system.dt)
        if self.unstable.order:
            self.notes.append(f"{self.unstable.order} unstable or marginal pole(s) are kept as they are.")
        if algebraic := self.kept.order - self.unstable.order:
            self.notes.append(
                f"The polynomial part is kept as it is, in {algebraic} states beyond the order asked for."
            )
        self.norm = Norm() if band is None else Norm(*(warped(band, system.dt) if system.dt else band))
        self.outputs = _weights(output_weights, "output", source.shape[0], source.output_positions)
        self.inputs = _weights(input_weights, "input", source.shape[1], source.input_positions)
        if scale_channels and self.stable.order:
            outputs, inputs = channel_scales(
                np.abs(tg.sample(self.stable, band, tolerance=_ROUGHLY).values).max(axis=0)
            )
            self.outputs, self.inputs = self.outputs * outputs, self.inputs * inputs
        self.is_weighted = scale_channels or input_weights is not None or output_weights is not None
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

    def measure(self, band: tuple[float, float] | None) -> str:
        of_part = (self.kept.order or self.kept.D.any()) and self.cancellation == 1
        return (
            f"relative H2 error{'' if band is None else ' in the band'}"
            + (", channels weighted" if self.is_weighted else "")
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
        B, C = self.to_target(self.stable.B, self.stable.C)
        return Target(tg.System(self.stable.A, B, C, dt=self.stable.dt))

    def to_target(self, B: Array, C: Array) -> tuple[Array, Array]:
        """The B and C of a model of the source, for the target's weighted channels."""
        right, left = self._mixtures
        return B * self.inputs @ right, left.T @ (C * self.outputs[:, None])

    def remainder(self) -> tg.FrequencyDataSource:
        """What the target stands in for: the source itself, weighted, without the kept part."""
        right, left = self._mixtures
        return (left.T * self.outputs) * (self.source - self.kept) * (self.inputs[:, None] * right)

    def assembled(self, matrices: Triple) -> tg.System:
        A, B, C = back_to_discrete(*matrices) if self.source.dt else matrices
        right, left = self._mixtures
        return (
            self.stable.with_matrices(A, B @ right.T / self.inputs, left @ C / self.outputs[:, None])
            + self.kept
        )


def _weights(given: Any, side: str, count: int, locate: Callable[[Any], list[int]]) -> Array:
    weights = np.ones(count)
    if given is None:
        return weights
    if not isinstance(given, Mapping):
        if np.shape(given) != (count,):
            raise InputError(
                f"{side}_weights is {given!r}. Give one for each of {count} {side}s, or a dict by name."
            )
        given = dict(enumerate(given))
    for key, weight in given.items():
        weights[locate(key)] = check_positive(weight, f"The weight of {side} {key!r}")
    return weights
