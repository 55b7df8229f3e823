"""A measured plant between, below and above its samples: all that a loop round it has to assume."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tangentia._base._checks import SAME, nyquist
from tangentia.errors import InputError
from tangentia.numerics import CANCELLED, TINY, Array, channel_scales, hold_response
from tangentia.systems import FrequencyData

# The trend at an end of the band is that of its last octave, and of at least this many samples.
_OCTAVE, _FEWEST = 2.0, 5
# A slope this near to an asymptote has reached it. That of one lag has, an octave from its corner.
_ON_ASYMPTOTE = 0.25
# They tell the plant's sign if their phase is on average within 60° of what their slope calls for.
_SIGN_AGREES = 0.5
# Their slope must also change by less than this in an octave. That of two coinciding lags changes by 0.7.
_STEADY_SLOPE = 1.5
# A mode between these multiples of the lowest frequency bends the slope there. It is taken
# out first, if it explains the samples to the fraction below, which is twice a usual noise.
_MODE_REACH, _MODE_MISFIT = (0.4, 6.0), 0.1
# Above the band the gain is trusted to fall as it does at the top, but no faster than one lag makes it.
_STEEPEST_FALL = -1.0
# The flanks of a resonance tell its half-width only to this fraction of the gap that it lies in. If that
# allows none, it is given the damping ratio of a bare metal structure.
_WIDTH_DOUBT, _LEAST_DAMPING = 0.125, 1e-3
# Across a gap of more than this in log ω, a dozen to the decade, the rest of the plant changes too much for
# three samples to place a pole. Three coinciding lags bend the logarithm of the response by less than the
# second number at eight samples to the decade.
_WIDE, _BENT = 0.19, 0.2
# Points round a resonance's circle, in half-widths from its top.
_ARC = np.tan(np.linspace(-1.5, 1.5, 25))
# The hold weakens the k-th alias k times, so further ones than this add under a per cent of their own size.
_MOST_ALIASES = 50


class LowEnd(NamedTuple):
    """The lowest sample, without any mode there, as the sum of `terms` · j^`slopes`, and the `rest`.

    Attributes:
        terms: Real matrices of rank one.
        slopes: The power of ω that each follows there.
        powers: Those that each is continued with: the slope's if that is trusted, and otherwise 0.
        apparent: The whole powers that the slopes, or the stated integrators, suggest.
        is_trusted: Whether the samples have reached the asymptote of the plant's integrators.
        has_sign: Whether the phase agrees with the slopes, so that it can be followed down to ω = 0.
    """

    terms: Array
    rest: Array
    slopes: Array
    powers: Array
    apparent: Array
    is_trusted: bool
    has_sign: bool


class ContinuedData:
    """Data as a function of ω, as a controller of period `dt` sees them: through a hold, if they have none.

    Attributes:
        omega: The frequencies of the samples, without 0, and folded below the controller's Nyquist frequency.
        is_whole: Whether they reach that frequency, so that nothing lies above them.
    """

    def __init__(self, data: FrequencyData, dt: float) -> None:
        self.data, self.dt, self._is_held = data, dt, bool(dt and not data.dt)
        omega, values = data.omega[data.omega > 0], data.values[data.omega > 0]
        if len(omega) < _FEWEST:
            raise InputError(f"{data!r} has too few samples to close a loop round. Give {_FEWEST} or more.")
        limit = nyquist(dt)
        if data.dt and SAME * limit < limit - omega[-1] < _OCTAVE * (omega[-1] - omega[-2]):
            omega, values = np.append(omega, limit), np.concatenate([values, values[-1:].real])
        self._nodes, self._values, self.is_whole = omega, values, bool(omega[-1] >= limit * (1 - SAME))
        self.omega = np.unique(np.append(self.folded(omega), [limit] * self.is_whole))

    def folded(self, omega: Array) -> Array:
        """Where the controller sees these frequencies of the plant."""
        if not self._is_held:
            return omega
        limit = nyquist(self.dt)
        omega = np.abs((omega[omega < 2 * _MOST_ALIASES * limit] + limit) % (2 * limit) - limit)
        return omega[omega >= min(self._nodes[0], limit / _OCTAVE) * (1 - SAME)]

    def response(self, omega: Array, *, sharp: bool = False, powers: Array | None = None) -> Array:
        """Up to the top of the band. With `sharp`, each unresolved resonance is as high as it may be."""
        omega = np.ravel(omega)
        values = self._unheld(omega, sharp, powers)
        if not self._is_held:
            return values
        values, rate = values * hold_response(omega, self.dt)[:, None, None], 2 * nyquist(self.dt)
        count: int = min(math.ceil(self._nodes[-1] / rate), _MOST_ALIASES)
        for k in range(1, count + 1):
            for alias, is_mirrored in ((k * rate + omega, False), (k * rate - omega, True)):
                inside = alias <= self._nodes[-1] * (1 + SAME)
                term = (
                    self._unheld(alias[inside], sharp, None)
                    * hold_response(alias[inside], self.dt)[:, None, None]
                )
                values[inside] += term.conj() if is_mirrored else term
        return values

    def gains_above(self, omega: Array) -> Array:
        """The size that each entry is taken to stay below, above the band."""
        return self._top[0] * (omega[:, None, None] / self.omega[-1]) ** self._top[1]

    @cached_property
    def _top(self) -> tuple[Array, float]:
        count = max(int((self._nodes >= self._nodes[-1] / _OCTAVE).sum()), _FEWEST)
        sizes = np.linalg.norm(self._values[-count:] * self._channels, axis=(1, 2))
        slope = np.polyfit(np.log(self._nodes[-count:]), np.log(sizes + TINY), 1)[0]
        return np.abs(self.response(self.omega[-2:])).max(axis=0), float(np.clip(slope, _STEEPEST_FALL, 0))

    @cached_property
    def _channels(self) -> Array:
        return np.outer(*channel_scales(np.abs(self._values).max(axis=0)))

    @cached_property
    def _lowest(self) -> int:
        """How many samples tell the trend at the low end."""
        return max(int(np.count_nonzero(self._nodes <= _OCTAVE * self._nodes[0])), _FEWEST)

    def _first_mode(self, omega: Array) -> Array:
        """The response, 1 at ω = 0, of a mode that shapes the lowest samples, or 1 if none does."""
        return 1 / np.polyval(self._mode_polynomial, 1j * omega / self._nodes[0])[:, None, None]

    @cached_property
    def _mode_polynomial(self) -> Array:
        """The samples must be those of the stated integrators and one stable pair of poles near them."""
        s, values = 1j * self._nodes[: self._lowest] / self._nodes[0], self._values[: self._lowest]
        strongest = np.abs(values[0] * self._channels).argmax()
        terms = (values.reshape(len(s), -1)[:, strongest] * s ** (self.data.integrators or 0))[
            :, None
        ] * np.vander(s, 3)
        found = np.linalg.lstsq(np.vstack([terms.real, terms.imag]), np.repeat([1.0, 0.0], len(s)))[0]
        if (
            np.sqrt(np.mean(np.abs(terms @ found - 1) ** 2)) > _MODE_MISFIT
            or not (found * found[0] > 0).all()
        ):
            return np.ones(1)
        is_near = _MODE_REACH[0] < math.sqrt(found[2] / found[0]) < _MODE_REACH[1]
        return found / found[2] if is_near and found[1] ** 2 < found[0] * found[2] else np.ones(1)

    @cached_property
    def low_end(self) -> LowEnd:
        """With no unstable pole or zero below the band, the phase there is 90° for each power of ω."""
        count = self._lowest
        logs = np.log(self._nodes[:count] / self._nodes[0])
        plain = self._values[:count] / self._first_mode(self._nodes[:count])
        values = plain * self._channels
        U, sizes, Vh = np.linalg.svd(values[0], full_matrices=False)
        U, Vh = (each[sizes > CANCELLED * sizes[0]] for each in (U.T, Vh))
        along = np.einsum("ip,kpm,im->ki", U.conj(), values, Vh.conj()) + TINY
        slopes = np.polyfit(logs, np.log(np.abs(along)), 1)[0] if len(U) else np.zeros(0)
        unturned = along * np.exp(-slopes * (logs[:, None] + 0.5j * np.pi))
        left, sizes, right = np.linalg.svd(((U.T * unturned.mean(axis=0)) @ Vh).real, full_matrices=False)
        left, sizes, right = left.T[: len(U)], sizes[: len(U)], right[: len(U)]
        phasors = np.einsum("ip,kpm,im->ki", left, values, right) * 1j**-slopes
        terms = np.einsum("i,ip,im->ipm", sizes, left, right) / self._channels
        stated, apparent = self.data.integrators, np.round(slopes)
        if stated is not None:
            apparent = np.where(
                np.arange(len(slopes)),
                apparent.clip(-stated, None),
                -stated if stated else apparent.clip(0, None),
            )
        is_trusted = (
            (np.abs(slopes - apparent) < _ON_ASYMPTOTE) & (apparent <= 0) & (apparent >= -(stated or 0))
        )
        # On the flank of a resonance the slope says nothing of the phase, and may agree with its opposite.
        bends = np.polyfit(logs, np.log(np.abs(along)), 2)[0] * 2 * math.log(_OCTAVE) if len(U) else slopes
        has_sign = (np.cos(np.angle(phasors)).mean(axis=0) > _SIGN_AGREES) & (np.abs(bends) < _STEADY_SLOPE)
        rest = plain[0] - np.tensordot(1j**slopes, terms, 1)
        return LowEnd(
            terms, rest, slopes, apparent * is_trusted, apparent, bool(is_trusted.all()), bool(has_sign.all())
        )

    @cached_property
    def resonances(self) -> tuple[Array, Array]:
        """The gaps that hide a resonance, and the sharpest pole that each may have, as a complex frequency.

        Three samples fix one pole and a constant. Those on both sides of the gap must put the pole in it.
        """
        omega, gaps = self._nodes, np.diff(self._nodes)
        slopes = np.diff((self._values * self._channels).reshape(len(omega), -1), axis=0) / gaps[:, None]
        with np.errstate(all="ignore"):
            ratios = (slopes[1:].conj() * slopes[:-1]).sum(axis=1) / (np.abs(slopes[1:]) ** 2).sum(axis=1)
            poles = (ratios * omega[:-2] - omega[2:]) / (ratios - 1)
        offsets = (np.array([poles[:-1], poles[1:]]) - (omega[1:-2] + omega[2:-1]) / 2) / gaps[1:-1]
        is_inside = (np.abs(offsets.real) <= 0.5) & (offsets.imag > -_WIDTH_DOUBT) & (offsets.imag < 0.5)
        found = np.flatnonzero(is_inside.all(axis=0) & (np.abs(offsets[0] - offsets[1]) < 2 * _WIDTH_DOUBT))
        middle, found = (poles[found] + poles[found + 1]) / 2, found + 1
        widths = np.maximum(
            middle.imag - _WIDTH_DOUBT * gaps[found],
            np.minimum(_LEAST_DAMPING * middle.real, gaps[found] * _WIDTH_DOUBT),
        )
        return found, middle.real + 1j * widths

    @cached_property
    def hidden_gains(self) -> Array:
        """For each gap, how far above its ends a resonance may rise that the samples cannot place.

        It is 0 unless the gap is wide and the response breaks its trend there.
        """
        values, steps = (
            (self.response(self.omega) * self._channels).reshape(len(self.omega), -1),
            np.diff(np.log(self.omega)),
        )
        ratios = (values[:-1].conj() * values[1:]).sum(axis=1) / (
            (np.abs(values[:-1]) ** 2).sum(axis=1) + TINY
        )
        changes = np.abs(np.diff(np.log(ratios + TINY) / (steps + TINY)))
        bends = steps * np.maximum(np.append(changes, 0.0), np.append(0.0, changes))
        return np.where((steps > _WIDE) & (bends > _BENT), bends * steps / (2 * _LEAST_DAMPING), 0.0)

    def arcs(self) -> Array:
        """Frequencies that go round each of those resonances."""
        gaps, poles = self.resonances
        omega = poles.real[:, None] + poles.imag[:, None] * _ARC
        return self.folded(omega[(omega > self._nodes[gaps, None]) & (omega < self._nodes[gaps + 1, None])])

    def _unheld(self, omega: Array, sharp: bool, powers: Array | None) -> Array:
        logs, (gains, phasors) = np.log(omega.clip(*self._nodes[[0, -1]])), self._curves
        values = np.exp(gains(logs))[:, None, None] * phasors(logs)
        if (below := omega < self._nodes[0]).any():
            end, ratios = self.low_end, omega[below, None] / self._nodes[0]
            powers = end.powers if powers is None else powers
            factors = ratios**powers * 1j ** (powers + ratios * (end.slopes - powers))
            fading = ratios[:, :, None] ** (1 + powers.max(initial=0.0))
            values[below] = (np.tensordot(factors, end.terms, 1) + fading * end.rest) * self._first_mode(
                omega[below]
            )
        for gap, pole in zip(*self.resonances, strict=True) if sharp else ():
            (low, high), (first, second) = self._nodes[gap : gap + 2], self._values[gap : gap + 2]
            at = omega[inside := (omega > low) & (omega < high), None, None]
            values[inside] = first + (second - first) * (at - low) * (high - pole) / (
                (high - low) * (at - pole)
            )
        return values

    @cached_property
    def _curves(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """The gain never overshoots the samples. The direction is a local cubic, so noise does not ring."""
        from scipy import interpolate  # slow to import, and only data need it

        logs, sizes = np.log(self._nodes), np.linalg.norm(self._values * self._channels, axis=(1, 2)) + TINY
        phasors = self._values / sizes[:, None, None]
        return (
            interpolate.PchipInterpolator(logs, np.log(sizes)),
            interpolate.CubicHermiteSpline(logs, phasors, np.gradient(phasors, logs, axis=0)),
        )
