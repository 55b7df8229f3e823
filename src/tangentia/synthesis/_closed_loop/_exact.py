"""A closed loop as goals see it, with the chain rule back to the controller's matrices."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Final
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from tangentia._base._checks import Band, check_band
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import CANCELLED, DEAD_POLE, Array, s_plane
from tangentia.numerics._algebraic_loop import check_well_posed
from tangentia.numerics._grids import frequency_grid
from tangentia.numerics._modal import Diagonalisation
from tangentia.numerics._peaks import peak_frequencies
from tangentia.numerics._response import FactoredResponse, chunks
from tangentia.numerics._scaling import balancing_scales
from tangentia.synthesis._closed_loop._ports import Junction, LoopSignals, Signals, check_sizes, ports_of
from tangentia.systems import System

# Past this condition of the eigenvectors, a modal sum has too few digits left for a line search.
_CONDITION_LIMIT = 1e7
# A design closes thousands of loops round each plant.
_OPENED: WeakKeyDictionary[System, tuple[LoopSignals, Any]] = WeakKeyDictionary()


def needs_matrices(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"A goal needs the closed loop's {what}, which this model cannot give. Leave that goal out, or build "
        "a rational model with tg.realise."
    )


class Eigenmodes:
    """The system (A, B, C, D) as D + Σᵢ C[:, i] B[i] / (s − poles[i])."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        scales = balancing_scales(A)
        self._matrices = A, B, C = A * scales / scales[:, None], B / scales[:, None], C * scales
        poles, right = np.linalg.eig(A)
        try:
            left = np.linalg.inv(right)
            self._is_well_conditioned = bool(np.abs(left).max(initial=0.0) < _CONDITION_LIMIT)
        except np.linalg.LinAlgError:
            self._is_well_conditioned = False
        if not self._is_well_conditioned:
            # Each pole's own left eigenvector keeps a defective pole from spoiling the others' gradients.
            poles, left, right = linalg.eig(A, left=True, check_finite=False)
            overlaps = (left.conj() * right).sum(axis=0)
            left = (left.conj() / np.where(np.abs(overlaps) > CANCELLED, overlaps, CANCELLED)).T
        self.poles: Array = poles.astype(complex)
        self.B: Array = left @ B
        self.C: Array = C @ right
        self.D = D
        self._channels: dict[tuple[bytes, bytes], tuple[Array, Array]] = {}

    def transfer(self, points: Array, rows: Array, columns: Array) -> Array:
        """The chosen channels, as an array (point, output, input)."""
        if not self._is_well_conditioned:
            return (self._factored(points, relative=False) + self.D)[:, rows[:, None], columns]
        if (key := (rows.tobytes(), columns.tobytes())) not in self._channels:
            D = self.D.take(rows, 0).take(columns, 1).ravel().astype(complex)
            residues = self.C.take(rows, 0).T[:, :, None] * self.B.take(columns, 1)[:, None]
            self._channels[key] = residues.reshape(len(self.poles), len(D)), D
        residues, D = self._channels[key]
        values = np.empty((len(points), len(D)), complex)
        for part in chunks(len(points), len(self.poles)):
            np.matmul(np.reciprocal(points[part, None] - self.poles), residues, out=values[part])
        values += D
        return values.reshape(len(points), len(rows), len(columns))

    @cached_property
    def _factored(self) -> FactoredResponse:
        return FactoredResponse(Diagonalisation(*self._matrices))


class Loop:
    """One plant under the controller u = K y, from its last outputs to its last inputs.

    Signals are chosen by the plant's names or positions. None is every output but the measurements, or every
    input but the controls. A control as an input is a disturbance that adds to it. By name, a control is
    also an output, and a measurement is also an input: the noise on it. `Loop.MEASUREMENTS` and
    `Loop.CONTROLS` choose all of those, whatever their names, so the channel from either to itself is the
    sensitivity there.

    Every gradient is taken with respect to the controller's matrix [[A, B], [C, D]].

    Attributes:
        plant: The open-loop plant. It is the same object throughout a design.
        controller: The controller K.
        model: The plant's position in its family.
        dt: The sampling period, or 0 in continuous time.
        gradient_shape: The shape of one gradient.

    Raises:
        InputError: The controller does not fit the plant. Any member raises it for an unknown signal or an
            ill-posed loop.
    """

    MEASUREMENTS: Final = Junction.MEASUREMENTS
    CONTROLS: Final = Junction.CONTROLS

    def __init__(self, plant: System, controller: System, model: int = 0) -> None:
        n_controls, n_measurements = controller.shape
        check_sizes(plant, n_measurements, n_controls)
        self.plant, self.controller, self.model, self.dt = plant, controller, model, plant.dt
        self.gradient_shape = controller.order + n_controls, controller.order + n_measurements
        self._ports = ports_of(plant.shape, n_measurements, n_controls, controller.order)

    @staticmethod
    def of_matrix(A: Array, dt: float = 0.0) -> "Loop":
        """The loop that the static gain `A` closes around bare integrators: its poles are A's eigenvalues."""
        identity = np.eye(len(A))
        return Loop(System(0 * identity, identity, identity, dt=dt), System.static(A))

    @property
    def poles(self) -> Array:
        """The closed loop's poles, hidden ones included."""
        return self._modes.poles

    def is_stable(self) -> bool | None:
        """Whether the closed loop is stable, or None on a model in `check` that cannot tell."""
        return System(*self._closed, dt=self.dt).is_stable()

    def shape(self, outputs: Signals = None, inputs: Signals = None) -> tuple[int, int]:
        """How many outputs and inputs are chosen."""
        rows, columns = self._channels(outputs, inputs)
        return len(rows), len(columns)

    def transfer(self, points: ArrayLike, outputs: Signals = None, inputs: Signals = None) -> Array:
        """The closed loop's transfer matrix at complex points, as an array (point, output, input)."""
        return self._transfer(np.asarray(points, complex).ravel(), *self._channels(outputs, inputs))

    def transfer_gradient(
        self, points: ArrayLike, weights: ArrayLike, outputs: Signals = None, inputs: Signals = None
    ) -> Array:
        """For each k, the gradient of Re Σ weights[k] · transfer(points, outputs, inputs).

        `weights` is complex, with shape (k, point, output, input). It is not conjugated.

        Returns:
            An array (k, *gradient_shape).

        Raises:
            InputError: `weights` has another shape.
        """
        points, weights = np.asarray(points, complex).ravel(), np.asarray(weights)
        rows, columns = self._channels(outputs, inputs)
        if weights.shape[1:] != (len(points), len(rows), len(columns)):
            raise InputError(
                f"weights has shape {weights.shape}. Give (k, {len(points)}, {len(rows)}, {len(columns)})."
            )
        left, right = self._factors(points, rows, columns)
        total = np.zeros((len(weights) * self.gradient_shape[0], self.gradient_shape[1]))
        for column in range(len(columns)):
            weighted = weights[..., column].transpose(1, 0, 2) @ left
            total += (weighted.reshape(len(points), -1).T @ right[:, :, column]).real
        return total.reshape(len(weights), *self.gradient_shape)

    def transfer_factors(
        self, points: ArrayLike, outputs: Signals = None, inputs: Signals = None
    ) -> tuple[Array, Array]:
        """L and R at each point, such that a small change Δ of the controller changes `transfer` by L Δ R.

        They are quicker than `transfer_gradient` where each piece of a goal depends on one point.

        Returns:
            Arrays (point, output, gradient_shape[0]) and (point, gradient_shape[1], input).
        """
        return self._factors(np.asarray(points, complex).ravel(), *self._channels(outputs, inputs))

    def peak_frequencies(
        self, gain: Callable[[Array], Array], band: Band | None = None, poles: ArrayLike = ()
    ) -> Array:
        """The frequencies in rad/s at which a gain that is made from this loop has its highest peaks.

        Args:
            gain: Gives a value that is not negative at each of an array of frequencies in rad/s.
            band: (low, high) in rad/s. None is every frequency.
            poles: The poles of any other factor in the gain, such as a weight, in the loop's time base.

        Returns:
            The local maxima of at least half the highest, the band's ends included, in no set order.

        Raises:
            InputError: The band is empty.
        """
        return self._peaks(gain, check_band(band, self.dt), np.asarray(poles).ravel())

    def within(
        self, deviations: float, outputs: Signals = None, inputs: Signals = None, weight: System | None = None
    ) -> "Loop":
        """The loop round the plant, within so many deviations of a measured one, whose weight · T is largest.

        A model has no deviation, and gives this loop itself. If the deviations may reach the critical point,
        the result's `is_stable()` is False, and its gains are finite only to guide a descent.

        Raises:
            InputError: The plant is measured, and its data have no deviation.
        """
        return self._within(deviations, *self._channels(outputs, inputs), weight) if deviations else self

    def pole_gradients(self, indices: ArrayLike) -> Array:
        """The complex gradient of each of `poles[indices]`. It exists only where the pole is simple."""
        chosen, modes = np.asarray(indices, int).ravel(), self._modes
        return modes.B[chosen][:, self._ports.driven, None] * modes.C[self._ports.read].T[chosen, None, :]

    def s_plane_poles(self, indices: ArrayLike) -> tuple[Array, Array]:
        """`poles[indices]` in 1/s, so log(z)/dt in discrete time, and the complex gradient of each."""
        chosen = np.asarray(indices, int).ravel()
        poles, gradients = self.poles[chosen], self.pole_gradients(chosen)
        if self.dt:
            gradients = gradients / (self.dt * np.where(np.abs(poles) > DEAD_POLE, poles, 1.0))[:, None, None]
        return s_plane(poles, self.dt), gradients

    def decay_rates(self, count: int) -> tuple[Array, Array]:
        """The `count` slowest rates of decay in 1/s and their gradients, with one for each complex pair.

        The rate is −Re s, or −log|z|/dt, so it is negative for an unstable pole.
        """
        rates, upper = -s_plane(self.poles, self.dt).real, (self.poles.imag >= 0).nonzero()[0]
        chosen = upper[rates[upper].argsort(kind="stable")[:count]]
        return rates[chosen], -self.s_plane_poles(chosen)[1].real

    def matrices(self, outputs: Signals = None, inputs: Signals = None) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D of the closed loop. The plant's states come first, then the controller's.

        Raises:
            UnsupportedError: In `check`, the model is known only through its response.
        """
        return self._matrices(*self._channels(outputs, inputs))

    def matrix_gradient(
        self,
        A: Array | None = None,
        B: Array | None = None,
        C: Array | None = None,
        D: Array | None = None,
        outputs: Signals = None,
        inputs: Signals = None,
    ) -> Array:
        """The gradient of a value, from its derivatives with respect to `matrices(outputs, inputs)`.

        Each derivative has the shape of its matrix, after any leading axes. None is zero.

        Returns:
            An array of those leading axes, then `gradient_shape`.
        """
        rows, columns = self._channels(outputs, inputs)
        _, into_state, _, into_output = self._matrices(rows, self._ports.driven)
        _, _, from_state, from_input = self._matrices(self._ports.read, columns)
        terms = (
            (into_state, A, from_state),
            (into_state, B, from_input),
            (into_output, C, from_state),
            (into_output, D, from_input),
        )
        products = (left.T @ middle @ right.T for left, middle, right in terms if middle is not None)
        return sum(products, np.zeros(self.gradient_shape))

    def _within(self, deviations: float, rows: Array, columns: Array, weight: System | None) -> "Loop":
        return self

    def _channels(self, outputs: Signals, inputs: Signals) -> tuple[Array, Array]:
        return self._ports.channels(self.plant, outputs, inputs)

    def _matrices(self, rows: Array, columns: Array) -> tuple[Array, Array, Array, Array]:
        A, B, C, D = self._closed
        return A.copy(), B[:, columns], C[rows], D[rows[:, None], columns]

    def _transfer(self, points: Array, rows: Array, columns: Array) -> Array:
        return self._modes.transfer(points, rows, columns)

    def _factors(self, points: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        ports = self._ports
        return self._transfer(points, rows, ports.driven), self._transfer(points, ports.read, columns)

    def _peaks(self, gains: Callable[[Array], Array], band: Band, other_poles: Array) -> Array:
        poles = s_plane(np.concatenate([self.poles, other_poles]), self.dt)
        return peak_frequencies(gains, frequency_grid(poles, band), poles)

    @cached_property
    def _modes(self) -> Eigenmodes:
        return Eigenmodes(*self._closed)

    @cached_property
    def _closed(self) -> tuple[Array, Array, Array, Array]:
        """Any controller is a static gain on the plant with the controller's states added as ports."""
        controller, ports = self.controller.standard(), self._ports
        k, (M, into, out_of, through) = controller.order, _opened(self.plant, ports)
        gain: Array = np.empty(self.gradient_shape)
        gain[:k, :k], gain[:k, k:] = controller.A, controller.B
        gain[k:, :k], gain[k:, k:] = controller.C, controller.D
        if through is not None:
            check_well_posed(controller.D @ through[k:, k:])
            gain = np.linalg.solve(np.eye(len(gain)) - gain @ through, gain)
        M, n = M + into @ gain @ out_of, len(M) - ports.shape[0]
        return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]


def _opened(plant: System, ports: LoopSignals) -> tuple[Array, Array, Array, Array | None]:
    """[[A, B], [C, D]] with those ports, the columns and rows that the gain joins, and any feedthrough."""
    latest = _OPENED.get(plant)
    if latest and latest[0] is ports:
        return latest[1]
    dense = plant.standard()
    n, k, (p, m) = dense.order, len(ports.read) - len(ports.measured), plant.shape
    states = n + k
    M = np.zeros((states + ports.shape[0], states + ports.shape[1]))
    A, B, C, D = M[:states, :states], M[:states, states:], M[states:, :states], M[states:, states:]
    A[:n, :n], B[:n, :m], C[:p, :n], D[:p, :m] = dense.A, dense.B, dense.C, dense.D
    own = np.arange(n, states)
    B[own, ports.driven[:k]] = C[ports.read[:k], own] = 1
    D[ports.measured, ports.noise] = D[ports.applied, ports.offset] = 1
    through = D[ports.read[:, None], ports.driven]
    opened = M, M[:, states + ports.driven], M[states + ports.read], through if through.any() else None
    _OPENED[plant] = ports, opened
    return opened
