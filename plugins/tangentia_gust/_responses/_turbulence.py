"""The linear response to continuous turbulence with von Kármán's spectrum, and to sensor noise.

Under a sampled law, an output at one frequency also holds what the sampler folded there from all the others
and the hold repeated. Variances are averaged over the period, and include those images.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import tangentia as tg
from tangentia.errors import InputError, NumericalError
from tangentia.numerics import Array, RememberedResponse, axis_points, hold_response
from tangentia.plugin import check_positive
from tangentia.simulation import Loop
from tangentia_gust._responses._aircraft import GustPlant, sensitivity

_SCALE_M, HIGHEST = 762.0, 1000.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# A panel is halved until that changes each variance by less than this fraction.
_TOLERANCE = 1e-6
_MOST_HALVINGS, _MOST_PANELS = 40, 20_000
# The first panels are this many, spaced by equal ratios from this fraction of the highest frequency.
_FIRST_PANELS, _LOWEST_FRACTION = 40, 1e-6
# The images of the hold are integrated over at least this many multiples of the sampling frequency.
_FEWEST_IMAGES = 3
# An output whose variance is below this fraction of what a command can give it is rounding.
_ROUNDING = 1e-20
# Frequencies that fold to the same to this many decimals of the sampling frequency are evaluated once.
_DECIMALS = 12
# The responses that are held at a time.
_MOST_VALUES = 2 * 10**6


def turbulence_response(
    loop: Any, true_airspeed_m_s: float, *, gust: str | int = 0, highest: float = HIGHEST
) -> Array:
    """Ā of CS-25.341(b) for each output: its RMS value per m/s of RMS turbulence.

    Under a sampled law it includes the motion between the samples.

    Args:
        loop: A stable plant, or a `tangentia.simulation.Loop` of one with its law.
        true_airspeed_m_s: The true airspeed.
        gust: The input that takes the gust's velocity in m/s.
        highest: Where the turbulence ends, in rad/s. A model that differentiates the gust holds only up to
            some frequency, and its integral over the whole axis is infinite.

    Returns:
        One value for each of the plant's outputs.

    Raises:
        InputError: The loop is unstable, or has no such input.
        NumericalError: The integral does not converge.
    """
    loop = loop if isinstance(loop, Loop) else Loop(loop)
    law, speed = loop.controller, check_positive(true_airspeed_m_s, "true_airspeed_m_s")
    n_controls, n_measurements = (0, 0) if law is None else law.shape
    aircraft = GustPlant(loop.plant, n_controls, n_measurements, gust)
    if not loop.is_stable():
        raise InputError(
            "The loop is unstable, so its response to turbulence has no RMS value. Stabilise it."
        )
    air = RandomInput(aircraft, 0.0 if law is None else law.dt, speed, check_positive(highest, "highest"))
    return np.sqrt(air.covariances([law])[0][0].diagonal())


def von_karman(omega: Array, speed: float) -> Array:
    """The one-sided spectrum per rad/s of turbulence of unit RMS velocity."""
    seconds = _SCALE_M / speed
    x = (1.339 * seconds * omega) ** 2
    return seconds / np.pi * (1 + 8 / 3 * x) / (1 + x) ** (11 / 6)


class Terms(NamedTuple):
    """What makes up the outputs at some frequencies, times the root of each one's weight in the integral.

    Attributes:
        direct: The outputs (frequency, output) without a law.
        paths: From the commands to the outputs, through the hold.
        sensed: What the open loop's sensors read (frequency, measurement, source). The first source is the
            turbulence at this frequency, and the others are independent of it.
        points: Where the law is evaluated.
        seen: The path from the controls to the measurements there.
    """

    direct: Array
    paths: Array
    sensed: Array
    points: Array
    seen: Array

    def amplitudes(self, Q: Array) -> Array:
        """An array (frequency, output, source), whose squares add up to the variances."""
        amplitudes = self.paths @ (Q @ self.sensed)
        amplitudes[:, :, 0] += self.direct
        return amplitudes

    def of_outputs(self, rows: Array, scales: Array) -> "Terms":
        """The terms of some outputs, each times its scale."""
        return self._replace(
            direct=self.direct[:, rows] * scales, paths=self.paths[:, rows] * scales[:, None]
        )

    def under(self, law: tg.System | None) -> Array:
        """The amplitudes under a law."""
        if law is None:
            return self.direct[:, :, None].copy()
        K = law.evaluate(self.points)
        return self.amplitudes(K @ sensitivity(self.seen, K))


@dataclass(frozen=True)
class RandomInput:
    """Turbulence of unit RMS velocity, or else noise on the measurements, under laws of one period.

    Attributes:
        noise: The RMS value of white noise on each measurement: of its samples, or up to `highest`.
        remembers: Whether to keep the aircraft's responses, for further integrals over much the same panels.
    """

    aircraft: GustPlant
    dt: float
    speed: float
    highest: float = HIGHEST
    noise: Sequence[float] = ()
    remembers: bool = False

    def covariances(
        self, laws: Sequence[tg.System | None], tolerance: float = _TOLERANCE
    ) -> tuple[Array, Array]:
        """The outputs' covariance under each law, and panels (low, high) of frequency that resolve them."""
        p = self.aircraft.plant.shape[0]
        panels, done, total = self._first_panels(), [], np.zeros((len(laws), p, p))
        whole, reach = self._integrals(panels, laws)[:2]
        # A panel is halved until its halves agree with it, which finds barely damped modes by their flanks.
        for _ in range(_MOST_HALVINGS):
            (low, high), middle = panels.T, panels.mean(axis=1)
            split = np.column_stack([low, middle, middle, high]).reshape(-1, 2)
            known = np.einsum("lii->li", total) + whole.sum(axis=0) + _ROUNDING * reach

            def is_settled(halves: Array, part: slice, whole: Array = whole, known: Array = known) -> Array:
                errors = np.abs(halves[::2] + halves[1::2] - whole[part.start // 2 : part.stop // 2])
                return np.repeat((errors <= tolerance * known).all(axis=(1, 2)), 2)

            halves, _, settled = self._integrals(split, laws, is_settled, total)
            done.append(panels[settled[::2]])
            panels, whole = split[~settled], halves[~settled]
            if not len(panels):
                return total, np.vstack(done)
            if len(panels) > _MOST_PANELS:
                break
        raise NumericalError(
            "The turbulence integral did not converge. End it at a lower frequency with `highest`."
        )

    def terms(self, panels: Array) -> Terms:
        """The terms at Gauss's frequencies in each panel."""
        aircraft, dt, halves = self.aircraft, self.dt, np.diff(panels) / 2
        omega, weights = (panels[:, :1] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
        # The last stretch stands for all higher images. There the plant's squared gain is D² + c²/ω², and its
        # mean under the hold's 1/ω² is its value at √3 times the frequency.
        is_tail = omega > self._end
        G = self._response(np.where(is_tail, math.sqrt(3), 1.0) * omega)
        cycles = omega * dt / (2 * math.pi)
        weights[is_tail] *= cycles[is_tail] ** 2 * special.polygamma(1, cycles[is_tail])
        direct = G[:, :, aircraft.gust] * self._turbulence(omega)[:, None]
        paths = G[:, :, aircraft.controls] * hold_response(omega, dt)[:, None, None]
        points, root = axis_points(omega, dt), np.sqrt(weights)[:, None]
        if not aircraft.controls:
            return Terms(direct * root, paths, paths, points, paths)
        sensed = np.concatenate([direct[:, aircraft.measured, None], self._other_sources(omega)], axis=2)
        seen = aircraft.seen(dt).evaluate(points) if dt else G[:, aircraft.measured, aircraft.controls]
        return Terms(direct * root, paths, sensed * root[:, None], points, seen)

    @cached_property
    def _response(self) -> Callable[[Array], Array]:
        response: Callable[[Array], Array] = self.aircraft.plant.response
        return RememberedResponse(response) if self.remembers else response

    @property
    def _end(self) -> float:
        """Where the images are no longer integrated one by one."""
        if not self.dt:
            return self.highest
        return 2 * math.pi / self.dt * max(math.ceil(self.highest * self.dt / (2 * math.pi)), _FEWEST_IMAGES)

    def _first_panels(self) -> Array:
        edges = self.highest * np.append(0.0, np.geomspace(_LOWEST_FRACTION, 1, _FIRST_PANELS))
        if self.dt:
            nyquist = math.pi / self.dt
            images = nyquist * np.arange(1, round(self._end / nyquist) + 3)
            edges = np.union1d([*edges[edges < nyquist], self.highest], images)
        return np.column_stack([edges[:-1], edges[1:]])

    def _turbulence(self, omega: Array) -> Array:
        """The root of its spectrum."""
        return np.sqrt(von_karman(omega, self.speed)) * (np.abs(omega) < self.highest) * (not self.noise)

    def _other_sources(self, omega: Array) -> Array:
        """What else the sensors read at these frequencies, as few sources with the same covariance."""
        n_measurements = self.aircraft.loop_path.shape[0]
        if self.noise:
            band = math.pi / self.dt if self.dt else self.highest
            return np.tile(np.diag(self.noise) / math.sqrt(band), (len(omega), 1, 1))
        if not self.dt:
            return np.zeros((len(omega), n_measurements, 0))
        period = 2 * math.pi / self.dt
        own = np.round(omega / period)
        offsets = omega / period - own
        folded, index = np.unique(np.abs(offsets).round(_DECIMALS), return_inverse=True)
        count = math.ceil(self.highest / period + 0.5)
        bands = np.arange(-count, count + 1)
        aliases = (folded[:, None] + bands) * period
        readings, is_fed = np.zeros((*aliases.shape, n_measurements), complex), np.abs(aliases) < self.highest
        readings[is_fed] = self.aircraft.gust_readings(np.abs(aliases[is_fed]))[:, :, 0]
        readings.imag *= np.sign(aliases)[:, :, None]
        readings = (readings * self._turbulence(aliases)[:, :, None])[index]
        signs = np.where(offsets < 0, -1, 1)[:, None]
        readings = (
            np.where(signs[:, None] < 0, readings.conj(), readings)
            * (signs * bands != own[:, None])[:, :, None]
        )
        return np.asarray(np.linalg.qr(readings, mode="r")).transpose(0, 2, 1)

    def _integrals(
        self,
        panels: Array,
        laws: Sequence[tg.System | None],
        is_settled: Callable[[Array, slice], Array] | None = None,
        total: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """The variances (panel, law, output), each output's largest squared path, and the settled panels.

        The covariances of the settled panels are added to `total`.
        """
        p, m = self.aircraft.plant.shape
        size = 2 * max(1, _MOST_VALUES // (2 * len(_NODES) * p * (m + len(laws))))
        variances, reach, settled = (
            np.zeros((len(panels), len(laws), p)),
            np.zeros(p),
            np.zeros(len(panels), bool),
        )
        for first in range(0, len(panels), size):
            part = slice(first, first + size)
            terms = self.terms(panels[part])
            reach = np.maximum(reach, np.abs(terms.paths).max(axis=(0, 2), initial=0.0) ** 2)
            # Real and imaginary parts side by side, as (output, panel, the rest).
            parts = [
                np.ascontiguousarray(terms.under(law).swapaxes(0, 1))
                .view(float)
                .reshape(p, len(panels[part]), -1)
                for law in laws
            ]
            variances[part] = np.stack([np.einsum("opk,opk->po", each, each) for each in parts], axis=1)
            if is_settled and total is not None:
                settled[part] = is_settled(variances[part], part)
                for covariance, each in zip(total, parts, strict=True):
                    rows = each[:, settled[part]].reshape(p, -1)
                    covariance += rows @ rows.T
        return variances, reach, settled
