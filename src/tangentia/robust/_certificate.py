"""A certificate: scalings that were found at one frequency, and the whole range over which they hold."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tangentia._base._checks import Band
from tangentia.numerics import HALF_PRECISION, ROUNDING, Array, frequency_grid, highest_peak
from tangentia.numerics._scaling import balancing_scales
from tangentia.robust._interconnection import Interconnection, Slot
from tangentia.robust._scalings import Shape, scalings
from tangentia.systems._blocks import Delay, Dynamic, copy_shape

# A range ends where the form has fallen to this fraction of what it was, which leaves room for rounding.
_LEAST_FORM = 0.02
# A delay whose phase varies by this much either way is all but the whole circle, and is taken as the disk.
_WIDEST_ARC = 3.0
# Balancing stops at couplings that are this far below the critical 1, or it would scale them away for ever.
_WEAK_COUPLING = 0.1


class Patch(NamedTuple):
    """A part of what is to be proven: a range of frequencies, and (low, high) of each block's δ."""

    band: Band
    ends: Array


class Certificate:
    """The scalings for a patch at one frequency of its band.

    Attributes:
        exists: Whether any were found.
        factor: If not, about the square of the factor by which the patch is too wide.
    """

    def __init__(self, loop: Interconnection, patch: Patch, omega: float) -> None:
        self._loop, self._patch, self._omega = loop, patch, omega
        shapes, maps = zip(
            *(_unit_block(*each, patch.band) for each in zip(loop.slots, patch.ends, strict=True)),
            strict=True,
        )
        self._to_unit = np.block(
            [
                [linalg.block_diag(*(each[row][column] for each in maps)) for column in (0, 1)]
                for row in (0, 1)
            ]
        )
        self._n_z = n_z = loop.system.shape[0]
        self._graph = np.vstack([loop.response(np.array([omega]))[0], np.eye(loop.system.shape[1])])
        P, Q = np.split(self._to_unit @ self._graph, [n_z])
        # Q is singular where the centre of the patch is, which must give a failure and not an error.
        self._inputs = np.linalg.inv(Q + ROUNDING * np.eye(len(Q)))
        sizes = loop.between_copies(P @ self._inputs)
        np.fill_diagonal(sizes, _WEAK_COUPLING)
        scales = balancing_scales(sizes)
        of_q, of_p = (scales[each] for each in loop.copies)
        self._to_unit /= np.append(of_p, of_q)[:, None]
        self._inputs *= of_q
        self._scalings = scalings(self._to_unit[:n_z] @ self._graph @ self._inputs, shapes)
        self.factor = self._scalings.factor
        values, vectors = np.linalg.eigh(self._forms(np.array([omega]))[0])
        self.exists = self.factor < 1 - HALF_PRECISION and values[0] > 0
        if self.exists:
            # In these inputs the form is the identity at its own frequency.
            self._inputs = self._inputs @ (vectors / np.sqrt(values))

    def band(self) -> Band | None:
        """The part of the patch's band on which it holds, or None if two routes do not agree on that."""
        low, high = self._band_by_hamiltonian()
        return (low, high) if low < high and self._holds_at_peaks((low, high)) else None

    def blame(self) -> Array:
        """How much the width of each block stands in the way of scalings."""
        terms = -(self._scalings.form * self._scalings.obstacle.T)[: self._n_z, : self._n_z].sum(axis=1).real
        return np.array([terms[slot.z].sum() for slot in self._loop.slots])

    def worst_signals(self) -> tuple[Array, Array]:
        """The z and w on which the form is furthest from positive."""
        q = np.linalg.eigh(self._scalings.obstacle[self._n_z :, self._n_z :])[1][:, -1]
        z, w = np.split(self._graph @ self._inputs @ q, [self._n_z])
        return z, w

    def _forms(self, omega: Array) -> Array:
        from_z, from_w = np.hsplit(self._to_unit, [self._n_z])
        signals = from_z @ (self._loop.response(omega) @ self._inputs) + from_w @ self._inputs
        return signals.conj().transpose(0, 2, 1) @ self._scalings.form @ signals

    def _least(self, omega: Array) -> Array:
        return np.linalg.eigvalsh(self._forms(omega))[:, 0]

    def _band_by_hamiltonian(self) -> Band:
        """The form cannot fall through its limit between two crossings, so one point decides each gap."""
        (low, high), crossings = self._patch.band, self._crossings()
        edges = np.unique([low, self._omega, high, *crossings[(low < crossings) & (crossings < high)]])
        last = 2 * max(edges[-2], self._loop.rates[1])
        fails = self._least(np.where(edges[1:] < math.inf, (edges[:-1] + edges[1:]) / 2, last)) <= _LEAST_FORM
        below, above = edges[1:][fails], edges[:-1][fails]
        return below[below <= self._omega].max(initial=low), above[above >= self._omega].min(initial=high)

    def _crossings(self) -> Array:
        """Frequencies that include every one at which an eigenvalue of the form is at its limit.

        The Hamiltonian is written in σ = 1/(s − jω₀). Its feedthrough is then the identity, and the nearest
        crossings are its largest eigenvalues, which keep their digits however stiff the model is.
        """
        system = self._loop.system
        A, B, C = system.A, system.B @ self._inputs, self._to_unit[:, : self._n_z] @ system.C
        if not system.order:
            return np.zeros(0)
        if self._omega < math.inf:
            A = np.linalg.inv(A - 1j * self._omega * np.eye(system.order))
            B, C = A @ B, -C @ A
        weighted = self._scalings.form @ C
        cross = (self._to_unit @ self._graph @ self._inputs).conj().T @ weighted
        B_scaled = B / (1 - _LEAST_FORM)
        F, G = A - B_scaled @ cross, B_scaled @ B.conj().T
        H = C.conj().T @ weighted - cross.conj().T @ cross / (1 - _LEAST_FORM)
        # Rounding moves crossings off the axis, and a false one only costs an evaluation: keep them all.
        parts = np.linalg.eigvals(np.block([[F, -G], [-H, -F.conj().T]])).imag
        return parts if self._omega == math.inf else self._omega - 1 / parts[parts != 0]

    def _holds_at_peaks(self, band: Band) -> bool:
        """The second route, with no Hamiltonian: a search for the form's dips, from a point on each pole."""
        grid = frequency_grid(self._loop.poles, band)
        depth = highest_peak(lambda omega: np.maximum(2 - self._least(omega), 0.0), grid, most=4, rounds=2)[0]
        return 2 - depth > _LEAST_FORM / 2


def _unit_block(slot: Slot, ends: Array, band: Band) -> tuple[Shape, list[list[Array]]]:
    """A block within its patch as q = δ p with |δ| ≤ 1, and the matrix that gives (p, q) from its (z, w)."""
    block, (low, high) = slot.block, ends
    factors: list[list[complex]]
    is_real = not isinstance(block, Dynamic)
    if isinstance(block, Delay):
        first, last = band[0] * block.value(low), band[1] * block.value(high) if block.value(high) else 0.0
        if is_real := last < math.inf and last - first < 2 * _WIDEST_ARC:
            # With v = z + w turned back to the middle of its arc, j(v − z) is tan(φ/2) times v + z.
            turn, radius = np.exp(0.5j * (first + last)), math.tan((last - first) / 4)
            factors = [[radius * (turn + 1), radius * turn], [1j * (turn - 1), 1j * turn]]
        else:
            factors = [[1, 0], [1, 1]]
    else:
        factors = [[(high - low) / 2, 0], [-(low + high) / 2, 1]]
    sizes = block.shape[::-1]
    matrix = [[factors[i][j] * np.eye(sizes[i], sizes[j], dtype=complex) for j in (0, 1)] for i in (0, 1)]
    return Shape(block.repeats, *copy_shape(block), is_real), matrix
