"""A closed loop round measured data, with the gradients that tuning needs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from tangentia._base._checks import SAME, Band
from tangentia.errors import InputError
from tangentia.numerics import TINY, Array, axis_points
from tangentia.numerics._peaks import highest_maxima
from tangentia.simulation._beyond_samples import ContinuedData
from tangentia.simulation._nyquist import NyquistCurve, spectral_radii
from tangentia.synthesis._closed_loop._exact import Eigenmodes, Loop, needs_matrices
from tangentia.systems import FrequencyData, System
from tangentia.systems._data import changed, spread_of, with_spread

# Gaps are cut to this fraction of their frequency, into at most this many parts. With a closer look at each
# top, in steps of the grid, a peak of 2 is then found to about four digits.
_SPACING, _MOST_PARTS = 0.01, 16
_AROUND_TOP = np.linspace(-1, 1, 33)
# The worst errors are sought until no gain moves by more than the second number. One channel takes one turn.
_MOST_TURNS, _SETTLED = 12, 1e-6
# An error that closes a loop on itself with this gain counts as destabilising. It is scaled back to it, so
# that a descent still has finite values and a way out.
_NEARLY_SINGULAR = 0.99


class LoopData:
    """What all loops round one generalised plant share."""

    def __init__(self, plant: FrequencyData, n_measurements: int, n_controls: int) -> None:
        self.path = ContinuedData(plant[-n_measurements:, -n_controls:], plant.dt)
        self.whole, self.plant = plant, changed(plant, plant.omega > 0)
        omega = self.plant.omega
        parts = np.clip(np.ceil(np.diff(np.log(omega)) / _SPACING), 1, _MOST_PARTS).astype(int)
        places = np.interp(np.arange(parts.sum() + 1), np.cumsum([0, *parts]), np.arange(len(omega)))
        self.omega = np.interp(places, np.arange(len(omega)), omega)
        self.values = self.path.response(self.omega)
        self._nearest, self._sizes = places.round().astype(int), (n_measurements, n_controls)

    @cached_property
    def filled_in(self) -> "LoopData":
        """With the grid as its samples, for the loop's own signals. Each has the nearest one's errors."""
        plant, (n_measurements, n_controls) = (
            changed(self.plant, self._nearest, omega=self.omega),
            self._sizes,
        )
        values, spread = plant.values.copy(), spread_of(plant)
        values[:, -n_measurements:, -n_controls:] = self.values
        return LoopData(with_spread(plant, spread, values=values) if spread else plant, *self._sizes)


class MeasuredLoop(Loop):
    """The signals of the loop itself follow the plant between its samples, as its stability does.

    Any other channel is interpolated in closed loop. Its open-loop parts nearly cancel where the gain is
    high, and would not if each were interpolated.

    Attributes:
        critical: Of a loop from `within`, a frequency where the deviations may reach the critical point.
    """

    critical: float | None = None

    def __init__(
        self, data: LoopData, controller: System, model: int = 0, values: Array | None = None
    ) -> None:
        super().__init__(data.whole, controller, model)  # type: ignore[arg-type]
        self._data, self._values = data, values
        self.curve = NyquistCurve(data.path, controller)

    @property
    def poles(self) -> Array:
        raise needs_matrices("poles")

    def is_stable(self) -> bool | None:
        if self.critical is not None:
            return False
        return {"stable": True, "unknown": None}.get(self.curve.count.verdict, False)

    @property
    def highest_frequency(self) -> float:
        return float(self._data.omega[-1])

    @property
    def has_several_errors(self) -> bool:
        spread = spread_of(self._data.plant)
        return spread is not None and spread.deviation[0].size > 1

    def gain_above(self) -> tuple[float, Array]:
        """The highest loop gain above the samples, and its gradient."""
        gain, frequency = self.curve.above
        if not gain:
            return 0.0, np.zeros(self.gradient_shape)
        omega = np.array([frequency])
        G, K = self._data.path.gains_above(omega)[0], self._law(omega)[0]
        roots, vectors = np.linalg.eig(G @ np.abs(K))
        top = np.abs(roots).argmax()
        slopes = np.outer(np.linalg.pinv(vectors)[top] @ G, vectors[:, top]).real * np.exp(-1j * np.angle(K))
        left, right = self._law_factors(axis_points(omega, self.dt))
        return gain, (left[0].T @ slopes @ right[0].T).real

    def _within(self, deviations: float, rows: Array, columns: Array, weight: System | None) -> Loop:
        if self._is_own(rows, columns):
            return MeasuredLoop(self._data.filled_in, self.controller, self.model)._at_worst(
                deviations, rows, columns, weight
            )
        return self._at_worst(deviations, rows, columns, weight)

    def _is_own(self, rows: Array, columns: Array) -> bool:
        """Whether these are signals of the loop itself, which depend on no other channel of the plant."""
        return bool(rows.min() >= self._ports.measured[0] and columns.min() >= self._ports.offset[0])

    def _at_worst(self, deviations: float, rows: Array, columns: Array, weight: System | None) -> Loop:
        plant, ports = self._data.plant, self._ports
        if (spread := spread_of(plant)) is None:
            raise InputError(
                "The data have no deviation. Give them one, or leave `deviations` out of the goal."
            )
        left, radii, right = spread.left, deviations * spread.deviation, spread.right
        W = np.ones((1, 1, 1)) if weight is None else weight.response(plant.omega)
        W = W * np.eye(len(rows)) if W.shape[1:] == (1, 1) else W
        T, (p, m), K = self._at_samples, plant.shape, self._law(plant.omega)

        def around(T: Array) -> Array:
            inner = T[:, ports.applied[:, None], ports.noise]
            return right[:, :, ports.offset] @ inner @ left[:, ports.measured]

        gains = spectral_radii(np.abs(around(T)) @ radii)
        radii = radii * np.minimum(1, _NEARLY_SINGULAR / (gains + TINY))[:, None, None]
        errors, values, previous = np.zeros(radii.shape, complex), plant.values, np.zeros(len(T))
        for _ in range(_MOST_TURNS):
            channel = W @ T[:, rows[:, None], columns]
            Vh = np.ones((1, 1, 1)) if len(columns) == 1 else np.linalg.svd(channel, False)[2]
            top = channel @ Vh[:, :1].conj().mT
            sizes = np.linalg.norm(top, axis=1, keepdims=True)
            if np.allclose(sizes.ravel(), previous, rtol=_SETTLED, atol=0):
                break
            # A change of the plant is driven by its inputs w and u, and adds to its outputs z and y.
            after = np.tile(np.eye(T.shape[1], p, dtype=complex)[rows], (len(T), 1, 1))
            before = np.tile(np.eye(m, T.shape[2], dtype=complex)[:, columns], (len(T), 1, 1))
            after[:, :, ports.measured], before[:, ports.offset] = (
                T[:, rows[:, None], ports.noise],
                T[:, ports.applied[:, None], columns],
            )
            outwards = (top / (sizes + TINY)).conj().mT @ W @ after @ left
            slopes = outwards.mT * (right @ before @ Vh[:, :1].conj().mT).mT
            errors, previous = _worst_errors(errors, radii, sizes, slopes, around(T).mT), sizes.ravel()
            values = plant.values + left @ errors @ right
            T = _closed(values, K)
            if errors[0].size == channel[0].size == 1:
                break
        worst = MeasuredLoop(self._data, self.controller, self.model, values)
        worst.critical = float(plant.omega[gains.argmax()]) if gains.max() > _NEARLY_SINGULAR else None
        return worst

    def _matrices(self, rows: Array, columns: Array) -> tuple[Array, Array, Array, Array]:
        raise needs_matrices("matrices")

    def _transfer(self, points: Array, rows: Array, columns: Array) -> Array:
        signed, samples = np.angle(points) / self.dt if self.dt else points.imag, self._data.plant.omega
        omega, z, w = np.abs(signed), self._ports.measured[0], self._ports.offset[0]
        is_known = np.abs(axis_points(signed, self.dt) - points) <= SAME * np.abs(points)
        if not (is_known & (omega >= samples[0] * (1 - SAME)) & (omega <= samples[-1] * (1 + SAME))).all():
            raise InputError(
                f"A goal asks for a response that {self.plant!r} does not cover. Keep it within them."
            )
        if self._values is None and self._is_own(rows, columns):
            is_grid = omega.shape == self._data.omega.shape and np.allclose(
                omega, self._data.omega, rtol=SAME, atol=0
            )
            T = self._on_grid if is_grid else _closed(self._data.path.response(omega), self._law(omega))
            T = T[:, rows[:, None] - z, columns - w]
        else:
            places = np.interp(omega, samples, np.arange(len(samples)))
            gaps, T = (
                np.minimum(places.astype(int), len(samples) - 2),
                self._at_samples[:, rows[:, None], columns],
            )
            T = T[gaps] + (places - gaps)[:, None, None] * (T[gaps + 1] - T[gaps])
        return np.where(signed[:, None, None] < 0, T.conj(), T)

    def _factors(self, points: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        (left, right), ports = self._law_factors(points), self._ports
        return self._transfer(points, rows, ports.offset) @ left, right @ self._transfer(
            points, ports.measured, columns
        )

    def _peaks(self, gains: Callable[[Array], Array], band: Band, other_poles: Array) -> Array:
        grid, own = self._data.omega, self.curve.resonances
        low, high = max(band[0], grid[0]), min(band[1], grid[-1])
        if low > high:
            raise InputError(f"A goal's band lies outside {self.plant!r}. Give one that they cover.")
        more = np.append(own[(own > low) & (own < high)], [low, high])
        inside = (grid >= low) & (grid <= high)
        omega, first = np.unique(np.append(grid[inside], more), return_index=True)
        values = np.append(gains(grid[inside]) if inside.any() else [], gains(more))[first]
        # Samples have corners, so a top is not refined by parabolas, but by one finer look on each side.
        tops = highest_maxima(values)[:, None]
        around = np.interp(tops + _AROUND_TOP, np.arange(len(omega)), omega)
        return around[np.arange(len(tops)), gains(around.ravel()).reshape(around.shape).argmax(axis=1)]

    def _law(self, omega: Array) -> Array:
        rows, columns = map(np.arange, self.controller.shape)
        return self._law_modes.transfer(axis_points(omega, self.dt), rows, columns)

    @cached_property
    def _law_modes(self) -> Eigenmodes:
        return Eigenmodes(self.controller.A, self.controller.B, self.controller.C, self.controller.D)

    @cached_property
    def _at_samples(self) -> Array:
        plant = self._data.plant
        return _closed(plant.values if self._values is None else self._values, self._law(plant.omega))

    @cached_property
    def _on_grid(self) -> Array:
        return _closed(self._data.values, self._law(self._data.omega))

    def _law_factors(self, points: Array) -> tuple[Array, Array]:
        """L and R such that a change Δ of the controller's matrix changes its response by L Δ R."""
        law = self.controller
        states = np.linalg.inv(points[:, None, None] * np.eye(law.order) - law.A)
        outputs, inputs = (np.broadcast_to(np.eye(size), (len(points), size, size)) for size in law.shape)
        return np.concatenate([law.C @ states, outputs], axis=2), np.concatenate(
            [states @ law.B, inputs], axis=1
        )


def _worst_errors(errors: Array, radii: Array, gains: Array, slopes: Array, around: Array) -> Array:
    """Each error where, within its radius and with the others as they are, it makes the gain largest.

    Moving it by d gives gain + slope · d / (1 − around · d). That maps its disc onto a disc, whose farthest
    point lies in line with its centre.
    """
    back = 1 + around * errors
    gains, slopes, around = gains - slopes * errors / back, slopes / back**2, around / back
    reach = radii / (1 - np.abs(around * radii) ** 2)
    centres = around.conj() * radii * reach
    farthest = centres + reach * np.exp(1j * (np.angle(gains + slopes * centres) - np.angle(slopes)))
    return farthest / (1 + around * farthest)


def _closed(P: Array, K: Array) -> Array:
    """From w and the additions to u and y, to z, y and u."""
    (count, p, m), (controls, measurements) = P.shape, K.shape[1:]
    z, w = p - measurements, m - controls
    identity = np.broadcast_to(np.eye(measurements), (count, measurements, measurements))
    difference, sensed = identity - P[:, z:, w:] @ K, np.concatenate([P[:, z:], identity], axis=2)
    y = sensed / difference if measurements == 1 else np.linalg.solve(difference, sensed)
    u = K @ y + np.eye(controls, m + measurements, w)
    outputs = P[:, :z, w:] @ u
    outputs[:, :, :w] += P[:, :z, :w]
    return np.concatenate([outputs, y, u], axis=1)
