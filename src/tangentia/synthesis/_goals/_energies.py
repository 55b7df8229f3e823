"""Goals on the energy of a closed-loop response: to noise or an impulse, and to a step."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg

from tangentia._base._checks import Band, Positive, check_band, check_positive
from tangentia.errors import InputError
from tangentia.numerics import Array, axis_points, band_quadrature, gramian_factor
from tangentia.numerics._discrete_time import Quadruple
from tangentia.numerics._grids import frequency_grid
from tangentia.numerics._quadrature import adaptive_integral
from tangentia.numerics._scaling import state_scales
from tangentia.simulation import hold_equivalent
from tangentia.synthesis._closed_loop._exact import Loop
from tangentia.synthesis._closed_loop._ports import Signals
from tangentia.synthesis._goals._gains import Gain, _listed, _weighted
from tangentia.synthesis._goals._goal import Goal
from tangentia.synthesis._weights import as_weight, check_time_base
from tangentia.systems import DelaySystem, System
from tangentia.systems._sampling import s_plane_poles

# By default a step's error counts for this many of the reference's slowest time constants.
_HORIZON = 100
# A response has no finite energy if its energy per decade at infinity is still this fraction of the highest.
_UNFADED = 1e-3


def _energy(A: Array, B: Array, C: Array, D: Array, dt: float) -> tuple[float, Quadruple]:
    """The H2 norm of a stable system, and its derivatives by the four matrices."""
    scales = state_scales(A, B, C, dt)
    A, B, C = A * scales / scales[:, None], B / scales[:, None], C * scales
    controllability, observability = gramian_factor(A, B, dt), gramian_factor(A.T, C.T, dt)
    norm = math.hypot(np.linalg.norm(C @ controllability), np.linalg.norm(D))
    P, Q, size = controllability @ controllability.T, observability @ observability.T, norm or 1.0
    by_A = Q @ A @ P if dt else Q @ P
    return norm, (
        by_A * scales / scales[:, None] / size,
        Q @ B / scales[:, None] / size,
        C @ P / scales / size,
        D / size,
    )


def _delayed_energy(transfer: Callable[[Array], Array], poles: Array, band: Band) -> float:
    """The H2 norm in a band of a transfer matrix with delays, whose slowest poles are given."""

    def density(omega: Array) -> Array:
        return (np.abs(transfer(1j * omega)) ** 2).sum(axis=(1, 2)) / math.pi

    edges = frequency_grid(poles, band)
    if band[1] == math.inf:
        per_decade = edges * density(edges)
        if per_decade[-1] > _UNFADED * per_decade.max():
            return math.inf
        # A panel over many decades could hide what is left at its start from all its nodes.
        edges = np.union1d(edges, 2.0 ** np.arange(*np.log2(edges[[1, -1]])))
    return math.sqrt(adaptive_integral(density, edges))


@dataclass(frozen=True, kw_only=True)
class H2Norm(Goal):
    """The H2 norm of weight · T, over `limit`.

    It is the RMS value of the outputs when the inputs are white noise of unit intensity, or of unit variance
    in discrete time. So a limit on a variance is a `limit` of its root.

    A continuous channel with a feedthrough has no finite norm. Use `FixedOrder(strictly_proper=True)`, other
    signals, a weight that rolls off, or a band.

    Attributes:
        outputs: The outputs of T, as in `Gain`.
        inputs: The inputs of T, as in `Gain`.
        weight: A stable factor on the outputs, in the forms that `Gain` takes.
        band: (low, high) in rad/s, for the part of the norm that lies there. None is every frequency.
        limit: The norm at which the goal is just met.

    Raises:
        InputError: An option is out of range, or the weight is not stable. In a design, also if a continuous
            channel has a feedthrough, which makes its norm infinite.
    """

    kind = "h2-norm"

    outputs: Signals = None
    inputs: Signals = None
    weight: Any = None
    band: Band | None = None
    limit: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("outputs", "inputs", "band"):
            object.__setattr__(self, name, getattr(self._channel, name))
        if self.band is None and self.weight is not None and not as_weight(self.weight).is_stable():
            raise InputError(
                "The weight is not stable, so the H2 norm is infinite. Mirror its unstable poles."
            )

    @cached_property
    def _channel(self) -> Gain:
        return Gain(
            outputs=self.outputs, inputs=self.inputs, weight=self.weight, band=self.band, name=self.name
        )

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        if self._is_infinite(loop):
            raise InputError(
                f"The goal {self.name or self.describe()!r} is infinite: its inputs reach its outputs by "
                "a feedthrough. If that is the controller's, use FixedOrder(strictly_proper=True). "
                "Otherwise choose other signals, or give a weight that rolls off, or a band."
            )
        norm, gradient = self._by_quadrature(loop) if self.band else self._by_gramians(loop)
        return np.array([norm / self.limit]), gradient[None] / self.limit

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        if isinstance(loop.plant, DelaySystem):
            weight = self._weight(loop)
            norm = _delayed_energy(
                lambda s: _weighted(weight.evaluate(s), loop.transfer(s, self.outputs, self.inputs)),
                np.concatenate([loop.poles, weight.poles()]),
                check_band(self.band),
            )
            return norm / self.limit, None
        return (math.inf, None) if self._is_infinite(loop) else super().measure(loop)

    def describe(self) -> str:
        return self._channel.describe().replace("gain", "H2 norm", 1)

    def _weight(self, loop: Loop) -> System:
        count = loop.shape(self.outputs, self.inputs)[0]
        if count not in self._weights:
            self._weights[count] = as_weight(1.0 if self.weight is None else self.weight, count)
        weight = self._weights[count]
        check_time_base(weight, loop.dt, "weight")
        if weight.shape[1] != count:
            raise InputError(
                f"The weight of {self.name or self.describe()!r} has {weight.shape[1]} inputs. Give one "
                f"weight for all {count} outputs, or one for each."
            )
        return weight if weight.order or weight.dt == loop.dt else System.static(weight.D, dt=loop.dt)

    @cached_property
    def _weights(self) -> dict[int, System]:
        return {}

    def _is_infinite(self, loop: Loop) -> bool:
        if loop.dt or (self.band and self.band[1] < math.inf):
            return False
        return bool((self._weight(loop).D @ loop.matrices(self.outputs, self.inputs)[3]).any())

    def _by_gramians(self, loop: Loop) -> tuple[float, Array]:
        (A, B, C, D), W = loop.matrices(self.outputs, self.inputs), self._weight(loop)
        n, joined = len(A), np.block([[A, np.zeros((len(A), W.order))], [W.B @ C, W.A]])
        norm, (dA, dB, dC, dD) = _energy(
            joined, np.vstack([B, W.B @ D]), np.hstack([W.D @ C, W.C]), W.D @ D, loop.dt
        )
        by_C, by_D = W.B.T @ dA[n:, :n] + W.D.T @ dC[:, :n], W.B.T @ dB[n:] + W.D.T @ dD
        return norm, loop.matrix_gradient(dA[:n, :n], dB[:n], by_C, by_D, self.outputs, self.inputs)

    def _by_quadrature(self, loop: Loop) -> tuple[float, Array]:
        weight = self._weight(loop)
        poles = np.concatenate([loop.poles, weight.poles()])
        omega, fractions = band_quadrature(poles, check_band(self.band, loop.dt), loop.dt)
        points = axis_points(omega, loop.dt)
        W = weight.evaluate(points)
        T = _weighted(W, loop.transfer(points, self.outputs, self.inputs))
        norm = math.sqrt(fractions @ (np.abs(T) ** 2).sum(axis=(1, 2)))
        slopes = fractions[:, None, None] * _weighted(W.transpose(0, 2, 1), T.conj()) / (norm or 1.0)
        return norm, loop.transfer_gradient(points, slopes[None], self.outputs, self.inputs)[0]


@dataclass(frozen=True, kw_only=True)
class StepTracking(Goal):
    """How far the response to a step is from that of a reference model, over `limit`.

    The gap is the root of ∫ ‖y − y_ref‖² e^(−2t/horizon) dt, for a step at each input in turn, over the same
    measure of the reference's own transient, y_ref − y_ref(∞). The fading keeps it finite for a controller
    without an integrator, whose static error still weighs heavily.

    Attributes:
        reference: A stable system, or a time constant τ in seconds for 1/(τs + 1). One with a single channel
            holds for each input and its output, uncoupled. A continuous one serves a discrete loop too.
        outputs: The outputs that are to follow, as in `Gain`.
        inputs: The inputs that step. If both are None, the measurements follow set points r under
            u = K (y − r).
        limit: The relative gap at which the goal is just met.
        horizon: In seconds. By default, 100 times the reference's slowest time constant. In discrete
            time that is at least a period for each of its states.

    Raises:
        InputError: An option is out of range, or the reference is unstable, static or of another shape.
    """

    kind = "step-tracking"

    reference: Any
    outputs: Signals = None
    inputs: Signals = None
    limit: Positive = 0.1
    horizon: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("outputs", "inputs"):
            if isinstance(chosen := getattr(self, side), Iterable) and not isinstance(chosen, str):
                object.__setattr__(self, side, tuple(chosen))
        if not self._reference.order or not self._reference.is_stable():
            raise InputError(
                f"The reference is {self._reference!r}, whose step response has no transient that dies out. "
                "Give a stable system with states, or a time constant."
            )

    @cached_property
    def _reference(self) -> System:
        if isinstance(self.reference, Real):
            rate = 1 / check_positive(self.reference, "reference")
            return System(-rate, rate, 1)
        return as_weight(self.reference).minimal()

    @cached_property
    def _prepared(self) -> dict[tuple[float, tuple[int, int]], tuple[System, float, float]]:
        return {}

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        signals, sign, offset = self._channel(loop)
        A, B, C, D = loop.matrices(*signals)
        C, D = sign * C, sign * D + offset
        reference, rate, transient = self._reference_for(loop.dt, D.shape)
        gap, (dA, dB, dC, dD) = _step_energy(
            linalg.block_diag(A, reference.A),
            np.vstack([B, reference.B]),
            np.hstack([C, -reference.C]),
            D - reference.D,
            loop.dt,
            rate,
        )
        n, unit = len(A), self.limit * transient
        gradient = loop.matrix_gradient(dA[:n, :n], dB[:n], sign * dC[:, :n], sign * dD, *signals)
        return np.array([gap / unit]), gradient[None] / unit

    def measure(self, loop: Loop) -> tuple[float, float | None]:
        if not isinstance(loop.plant, DelaySystem):
            return super().measure(loop)
        signals, sign, offset = self._channel(loop)
        reference, rate, transient = self._reference_for(loop.dt, loop.shape(*signals))

        def faded_gap(points: Array) -> Array:
            s = points + rate
            return (sign * loop.transfer(s, *signals) + offset - reference.evaluate(s)) / s[:, None, None]

        poles = np.concatenate([loop.poles, reference.poles(), [0.0]]) - rate
        return _delayed_energy(faded_gap, poles, (0.0, math.inf)) / (self.limit * transient), None

    def describe(self) -> str:
        if self.outputs is None and self.inputs is None:
            return "step tracking of the set points"
        return f"step tracking {_listed(self.inputs, 'w')} → {_listed(self.outputs, 'z')}"

    def _channel(self, loop: Loop) -> tuple[tuple[Signals, Signals], float, Array | float]:
        """The signals, and the sign and offset that make T of their transfer: from set points it is I − S."""
        if self.outputs is not None or self.inputs is not None:
            return (self.outputs, self.inputs), 1.0, 0.0
        return (Loop.MEASUREMENTS, Loop.MEASUREMENTS), -1.0, np.eye(loop.controller.shape[1])

    def _reference_for(self, dt: float, shape: tuple[int, int]) -> tuple[System, float, float]:
        """The reference as that loop needs it, the rate of the fading, and the size of its transient."""
        if dt is True:
            raise InputError(
                "StepTracking needs the plant's period. Set one with tg.as_system(model, dt=...)."
            )
        if (dt, shape) not in self._prepared:
            model = as_weight(self._reference, shape[0])
            if model.shape != shape:
                raise InputError(
                    f"The reference has shape {self._reference.shape}, and the channels of "
                    f"{self.name or self.describe()!r} have {shape}. Choose `outputs` and `inputs` to match."
                )
            model = hold_equivalent(model, dt) if dt and not model.dt else model
            check_time_base(model, dt, "reference")
            # Poles at z = 0 have no time constant, yet each may hold the response back by a period.
            slowest = max(-1 / s_plane_poles(model, -1.0).real.max(), self._reference.order * dt)
            rate = 1 / (self.horizon or _HORIZON * slowest)
            final = model.response(0.0)[0].real
            transient = _step_energy(model.A, model.B, model.C, model.D - final, dt, rate)[0]
            self._prepared[dt, shape] = model, rate, transient
        return self._prepared[dt, shape]


def _step_energy(A: Array, B: Array, C: Array, D: Array, dt: float, rate: float) -> tuple[float, Quadruple]:
    """The root of the energy of the step response times e^(−rate·t), and its derivatives by the matrices."""
    n, m = B.shape
    # A step is the impulse response of integrators. In discrete time it comes one sample late.
    joined = np.block([[A, B], [np.zeros((m, n)), np.eye(m) * bool(dt)]])
    fading = math.exp(-rate * dt)
    joined = fading * joined if dt else joined - rate * np.eye(n + m)
    norm, (dA, _, dC, _) = _energy(joined, np.eye(n + m, m, -n), np.hstack([C, D]), 0 * D, dt)
    return norm, (fading * dA[:n, :n], fading * dA[:n, n:], dC[:, :n], dC[:, n:])
