"""Filters with parameters of their own, which are tuned in series with a controller."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tangentia._base._checks import check_choice, check_positive, nyquist
from tangentia.errors import InputError, PluginError
from tangentia.numerics import Array, to_discrete

Matrices = tuple[Array, Array, Array, Array]


def _checked_range(given: Any, name: str) -> tuple[float, float]:
    ends = [
        check_positive(each, name) for each in (given if isinstance(given, list | tuple) else [given] * 2)
    ]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} is {given!r}. Give a number to fix it, or (low, high) to tune it.")
    return ends[0], ends[1]


Tuned = float | tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Filter(ABC):
    """A filter on a control. Subclass it as a frozen dataclass, and write `polynomials`.

    Every field is a positive parameter: a number fixes it, and (low, high) tunes it within those bounds. In
    discrete time the filter is Tustin's, prewarped at its pair of zeros, or else at its natural frequency.

    Attributes:
        kind: What the report and a table call it.
    """

    kind: ClassVar[str] = "filter"

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, _checked_range(getattr(self, each.name), each.name))

    @abstractmethod
    def polynomials(self, values: Mapping[str, float]) -> tuple[Any, Any]:
        """The numerator and the stable denominator in s, highest power first, for a value of each field."""


@dataclass(frozen=True, kw_only=True)
class Notch(Filter):
    """A pair of zeros over a more damped pair of poles, with a static gain of 1.

    Attributes:
        frequency_hz: That of the zeros.
        damping: The damping ratio of the poles, which sets the width.
        depth: That of the zeros over that of the poles. Without skew it is the gain at the centre.
        skew: The frequency of the poles over that of the zeros. Above 1 the notch also gives phase lead, and
            the gain skew² at high frequencies. Fix it at 1 for a symmetric notch.
    """

    kind = "notch"

    frequency_hz: Tuned
    damping: Tuned = (0.02, 2.0)
    depth: Tuned = (0.01, 1.0)
    skew: Tuned = (0.5, 2.0)

    def polynomials(self, values: Mapping[str, float]) -> tuple[Any, Any]:
        zero, damping = math.tau * values["frequency_hz"], values["damping"]
        pole = zero * values["skew"]
        return [zero**-2, 2 * values["depth"] * damping / zero, 1], [pole**-2, 2 * damping / pole, 1]


@dataclass(frozen=True, kw_only=True)
class LeadLag(Filter):
    """(s/zero + 1)/(s/pole + 1): a lead if the zero is the lower, and otherwise a lag.

    Attributes:
        zero_hz: The corner of the numerator.
        pole_hz: That of the denominator.
    """

    kind = "lead-lag"

    zero_hz: Tuned
    pole_hz: Tuned

    def polynomials(self, values: Mapping[str, float]) -> tuple[Any, Any]:
        return [1 / (math.tau * values["zero_hz"]), 1], [1 / (math.tau * values["pole_hz"]), 1]


@dataclass(frozen=True, kw_only=True)
class LowPass(Filter):
    """ω²/(s² + 2ζω s + ω²).

    Attributes:
        frequency_hz: Its corner, ω/2π.
        damping: ζ. By default it is fixed at Butterworth's.
    """

    kind = "low-pass"

    frequency_hz: Tuned
    damping: Tuned = 0.5**0.5

    def polynomials(self, values: Mapping[str, float]) -> tuple[Any, Any]:
        omega = math.tau * values["frequency_hz"]
        return [omega**2], [1, 2 * values["damping"] * omega, omega**2]


def as_filters(given: Any) -> tuple[Filter, ...]:
    """From one filter or a list, each of which may be a table of its options and its "kind"."""
    kinds, filters = {each.kind: each for each in (Notch, LeadLag, LowPass)}, []
    for each in given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, Mapping):
            kind = kinds[check_choice(each.get("kind"), "The kind of a filter", kinds)]
            try:
                each = kind(**{name: value for name, value in each.items() if name != "kind"})
            except TypeError:
                names = ", ".join(field.name for field in fields(kind))
                raise InputError(f"The filter is {each!r}. A {kind.kind} takes {names}.") from None
        if not isinstance(each, Filter):
            raise InputError(
                f"{each!r} is no filter. Give Notch, LeadLag or LowPass; a fixed system is `after`."
            )
        filters.append(each)
    return tuple(filters)


@dataclass(frozen=True)
class TunedFilters:
    """The filters in series on each of several controls, each with parameters of its own.

    A parameter is tuned through an angle: its logarithm swings between its bounds as the sine of that.
    """

    filters: tuple[Filter, ...]
    channels: int
    dt: float

    @cached_property
    def _bounds(self) -> Array:
        own = [getattr(each, field.name) for each in self.filters for field in fields(each)]
        return np.reshape(own * self.channels, (-1, 2)).T

    @cached_property
    def _is_tuned(self) -> Array:
        return self._bounds[0] < self._bounds[1]

    @property
    def size(self) -> int:
        """The number of angles."""
        return int(self._is_tuned.sum())

    def settings(self, angles: Array) -> list[list[dict[str, float]]]:
        """The values of each filter on each control."""
        (low, high), fractions = self._bounds, np.zeros(len(self._is_tuned))
        fractions[self._is_tuned] = (1 + np.sin(angles)) / 2
        values = iter(np.clip(low * (high / low) ** fractions, low, high).tolist())
        return [
            [{field.name: next(values) for field in fields(each)} for each in self.filters]
            for _ in range(self.channels)
        ]

    def matrices(self, angles: Array) -> Matrices:
        count = self.channels
        whole = np.zeros((0, 0)), np.zeros((0, count)), np.zeros((count, 0)), np.eye(count)
        for channel, own in zip(np.eye(count)[:, :, None], self.settings(angles), strict=True):
            for each, values in zip(self.filters, own, strict=True):
                A, B, C, D = self._realised(each, values)
                whole = in_series(
                    whole, (A, B @ channel.T, channel @ C, np.eye(count) + (D - 1) * channel @ channel.T)
                )
        return whole

    def _realised(self, own: Filter, values: dict[str, float]) -> Matrices:
        """A companion form in s over the natural frequency, so that its entries are of one size."""
        top, bottom = (np.asarray(each, float) for each in own.polynomials(values))
        order = len(bottom) - 1
        if not 0 < len(top) <= len(bottom) > 1 or not (bottom * bottom[0] > 0).all():
            raise PluginError(f"{own!r} gave {top} over {bottom}. It must be proper and stable, with a pole.")
        natural = (bottom[-1] / bottom[0]) ** (1 / order)
        # A notch must stay on its resonance, so a pair of zeros is what the warping keeps in place.
        kept = abs(top[-1] / top[0]) ** 0.5 if len(top) == 3 and top[0] * top[-1] else natural
        if kept >= nyquist(self.dt) or self.dt is True:
            raise InputError(f"{own!r} must stay below the Nyquist frequency of a stated period. Lower it.")
        scales = bottom[0] * natural ** np.arange(order + 1)
        top, bottom = np.append(np.zeros(order + 1 - len(top)), top) / scales, bottom / scales
        A, rate = np.eye(order, k=-1), natural * (math.tan(kept * self.dt / 2) / kept if self.dt else 1.0)
        A[0] = -bottom[1:]
        matrices = rate * A, rate * np.eye(order, 1), (top - top[0] * bottom)[None, 1:], top[None, :1]
        return to_discrete(*matrices) if self.dt else matrices


def in_series(first: Matrices, second: Matrices) -> Matrices:
    (A1, B1, C1, D1), (A2, B2, C2, D2), n = first, second, len(first[0])
    A = np.zeros((n + len(A2),) * 2)
    A[:n, :n], A[n:, :n], A[n:, n:] = A1, B2 @ C1, A2
    return A, np.vstack([B1, B2 @ D1]), np.hstack([D2 @ C1, C2]), D2 @ D1
