"""What a passive model is fitted to, and the part of a model that can be fitted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import NEGLIGIBLE_ERROR, POOR_FIT, TINY, Array, to_discrete
from tangentia_passivity._condition import amount, excesses, least_error
from tangentia_passivity._modes import NetworkModes
from tangentia_passivity._verdict import in_continuous_time, passivity

# The part of the squared error that is relative to each value: it costs a few per cent of the plain error.
_RELATIVE_PART = 0.1


@dataclass(frozen=True)
class NetworkParts:
    """A model in continuous time as `modes` to be fitted, and a `lossless` rest that is passive as it is.

    That rest is an ideal inductor or capacitor: a term in s, or poles on the axis.
    """

    modes: NetworkModes
    lossless: tg.System
    dt: float

    @classmethod
    def of(cls, model: tg.System, parameter: str | None) -> Self:
        system = in_continuous_time(model.without_hidden_instability()[0])
        proper, (D, *higher) = system.split_polynomial()
        lossless = tg.System.static(0 * D)
        if parameter != "s":
            marginal, rest = proper.split(lambda _: proper.pole_sides() == 0)
            if marginal.order and passivity(marginal.with_ports("z")):
                lossless, proper = marginal, rest
            if higher:
                sizes, V = np.linalg.eigh((higher[0] + higher[0].T) / 2)
                lossless = lossless + tg.System.polynomial([0 * D, V * sizes.clip(min=0) @ V.T])
        return cls(NetworkModes.of(proper + D), lossless, model.dt)

    def target(
        self,
        omega: Array,
        values: Array,
        rows: Array,
        channels: Array | float = 1.0,
        *,
        relative_to: Array | None = None,
    ) -> "FitTarget":
        """What the modes must fit, for the whole to have these values at these frequencies in rad/s."""
        omega = np.tan(omega * self.dt / 2) if self.dt else omega
        factors = channels * np.ones(self.lossless.shape)
        size = (
            float(
                np.linalg.norm(
                    rows[:, None, None] * factors * (values if relative_to is None else relative_to)
                )
            )
            or 1.0
        )
        return FitTarget(
            omega,
            values - self.lossless.response(omega),
            rows / size,
            factors,
            np.linalg.norm(values, axis=(1, 2)),
        )

    def whole(self, modes: NetworkModes) -> tg.System:
        """The model with other modes, in its own time base."""
        system = modes.system() + self.lossless
        if not self.dt:
            return system
        plain = system.standard()
        return tg.System(*to_discrete(plain.A, plain.B, plain.C, plain.D), dt=self.dt)


@dataclass(frozen=True)
class FitTarget:
    """Values (frequency, port, port) in continuous time. The factors on them make the error relative.

    Attributes:
        rows: The factor on each frequency.
        channels: The factor on each channel.
        gains: The size of the whole response at each frequency.
    """

    omega: Array
    values: Array
    rows: Array
    channels: Array
    gains: Array

    def error(self, modes: NetworkModes) -> float:
        missed = modes.response(self.omega) - self.values
        return float(np.linalg.norm(self.rows[:, None, None] * self.channels * missed))

    @cached_property
    def level(self) -> float:
        """A usual size of the response."""
        return float(np.median(self.gains)) or 1.0

    def guarding_weak_ranges(self, start: NetworkModes) -> Self:
        """With some weight on the relative error, as far as `start` has kept that small.

        An impedance may span many decades, and a plain error would give up all but the highest.
        """
        scale = np.sqrt(len(self.omega) * np.mean(self.channels**2))
        relative = replace(self, rows=1 / (scale * self.gains + NEGLIGIBLE_ERROR * self.level + TINY))
        plain, weak = (max(each.error(start), NEGLIGIBLE_ERROR) for each in (self, relative))
        return replace(
            self, rows=np.hypot(self.rows, math.sqrt(_RELATIVE_PART) * plain / weak * relative.rows)
        )


def refuse_amplifier(omega: Array, values: Array, parameter: str) -> None:
    """Refuse a response that is more active than an error of measurement would make it."""
    if (floor := least_error(values, parameter)) > POOR_FIT:
        excess = excesses(values, parameter)
        raise InputError(
            f"The network is active, as an amplifier is: {amount(excess.max(), parameter)} at "
            f"{omega[excess.argmax()] / (2 * np.pi):.4g} Hz, and any passive model would be off by "
            f"{floor:.0%} or more. Do not ask for a passive one, or check the calibration and that these are "
            f"{parameter.upper()} parameters."
        )
