"""A certificate: scalings that were found at one frequency, and the whole range over which they hold."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tangentia._base._checks import Band
from tangentia.numerics import HALF_PRECISION, ROUNDING, TINY, Array, frequency_grid, highest_peak
from tangentia.numerics._scaling import balancing_scales
from tangentia.robust._interconnection import Interconnection, Slot
from tangentia.robust._scalings import Scalings, Shape
from tangentia.systems._blocks import Delay, Dynamic, copy_shape

# A range ends where the form has fallen to this fraction of what it was, which leaves room for rounding.
_LEAST_FORM = 0.02
# A delay whose phase varies by this much either way is all but the whole circle, and is taken as the disk.
_WIDEST_ARC = 3.0
# Balancing stops at couplings that are this far below the critical 1, or it would scale them away for ever.
_WEAK_COUPLING = 0.1


class Cell(NamedTuple):
    """A part of what is to be proven: a range of frequencies, and (low, high) of each block's δ."""

    band: Band
    ends: Array


class Certificate:
    """The scalings for a cell at one frequency of its band.

    Attributes:
        exists: Whether any were found.
        factor: If not, about the square of the factor by which the cell is too wide.
    """

    def __init__(self, loop: Interconnection, cell: Cell, omega: float) -> None:
        self._loop, self._cell, self._omega = loop, cell, omega
        shapes, maps = zip(
            *(_unit_block(*each, cell.band) for each in zip(loop.slots, cell.ends, strict=True)),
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
        # Q is singular where the centre of the cell is, which must give a failure and not an error.
        self._inputs = np.linalg.inv(Q + ROUNDING * np.eye(len(Q)))
        sizes = loop.between_copies(P @ self._inputs)
        np.fill_diagonal(sizes, _WEAK_COUPLING)
        scales = balancing_scales(sizes)
        of_q, of_p = (scales[each] for each in loop.copies)
        self._to_unit /= np.append(of_p, of_q)[:, None]
        self._inputs *= of_q
        self._scalings = Scalings(self._to_unit[:n_z] @ self._graph @ self._inputs, shapes)
        self.factor = self._scalings.factor
        values, vectors = np.linalg.eigh(self._forms(np.array([omega]))[0])
        self.exists = self.factor < 1 - HALF_PRECISION and values[0] > 0
        if self.exists:
            # In these inputs the form is the identity at its own frequency.
            self._inputs = self._inputs @ (vectors / np.sqrt(values))

    def band(self) -> Band | None:
        """The part of the cell's band on which it holds, or None if two routes do not agree on that.

        Near a lightly damped pole, constant scalings hold over a tiny range. Those that follow the frequency
        along their tangent hold over its square root, but never over decades. The wider of the two is taken.
        """
        slope, band = None, self._band_by_hamiltonian(self._cell.band, None)
        if band != self._cell.band and 0 < self._omega < math.inf and (tangent := self._tangent()):
            wider = self._band_by_hamiltonian(*tangent)
            if wider[1] * band[0] > band[1] * wider[0]:
                slope, band = tangent[1], wider
        return band if band[0] < band[1] and self._holds_at_peaks(band, slope) else None

    def blame(self) -> Array:
        """How much the width of each block stands in the way of scalings."""
        terms = -(self._scalings.form * self._scalings.obstacle.T)[: self._n_z, : self._n_z].sum(axis=1).real
        return np.array([terms[slot.z].sum() for slot in self._loop.slots])

    def worst_signals(self) -> tuple[Array, Array]:
        """The z and w on which the form is furthest from positive."""
        q = np.linalg.eigh(self._scalings.obstacle[self._n_z :, self._n_z :])[1][:, -1]
        z, w = np.split(self._graph @ self._inputs @ q, [self._n_z])
        return z, w

    def _forms(self, omega: Array, slope: Array | None = None) -> Array:
        (from_z, from_w), form = np.hsplit(self._to_unit, [self._n_z]), self._scalings.form
        signals = from_z @ (self._loop.response(omega) @ self._inputs) + from_w @ self._inputs
        if slope is not None:
            form = form + (omega - self._omega)[:, None, None] * slope
        return signals.conj().transpose(0, 2, 1) @ form @ signals

    @cached_property
    def _recentred(self) -> tuple[Array, Array, Array]:
        """A, B and C from the inputs to (p, q), in σ = 1/(s − jω₀). At infinity, σ is s itself."""
        system = self._loop.system
        A, B, C = system.A, system.B @ self._inputs, self._to_unit[:, : self._n_z] @ system.C
        if self._omega == math.inf:
            return A, B, C
        A = np.linalg.inv(A - 1j * self._omega * np.eye(system.order))
        return A, A @ B, -C @ A

    def _tangent(self) -> tuple[Band, Array] | None:
        """The part of the band on which D stays positive along the form's slope, and that slope."""
        (_, B, C), (low, high), of_q = self._recentred, self._cell.band, np.s_[self._n_z :, self._n_z :]
        q = (self._to_unit @ self._graph @ self._inputs)[self._n_z :]
        try:
            slope = self._scalings.slope(1j * C @ B @ np.linalg.inv(q))
            rates = linalg.eigvalsh(slope[of_q], self._scalings.form[of_q]) / (1 - _LEAST_FORM)
        except np.linalg.LinAlgError:  # the centre is at its rounding
            return None
        below, above = (1 / max(rate, 2 / self._omega) for rate in (rates[-1], -rates[0]))
        return (max(low, self._omega - below), min(high, self._omega + above)), slope

    def _band_by_hamiltonian(self, within: Band, slope: Array | None) -> Band:
        """The form cannot fall through its limit between two crossings, so one point decides each gap."""
        (low, high), crossings = within, self._crossings(slope)
        edges = np.unique([low, self._omega, high, *crossings[(low < crossings) & (crossings < high)]])
        last = 2 * max(edges[-2], self._loop.rates[1])
        middles = np.where(edges[1:] < math.inf, (edges[:-1] + edges[1:]) / 2, last)
        fails = np.linalg.eigvalsh(self._forms(middles, slope))[:, 0] <= _LEAST_FORM
        below, above = edges[1:][fails], edges[:-1][fails]
        return below[below <= self._omega].max(initial=low), above[above >= self._omega].min(initial=high)

    def _crossings(self, slope: Array | None) -> Array:
        """Frequencies that include every one at which an eigenvalue of the form is at its limit.

        In σ, the feedthrough of the form is the identity, and the nearest crossings are the largest
        eigenvalues of its Hamiltonian, which keep their digits however stiff the model is.
        """
        (A, B, C), form = self._recentred, self._scalings.form
        D, weighted, adjoint = self._to_unit @ self._graph @ self._inputs, form @ C, (-A.conj().T, B.conj().T)
        if slope is not None:
            # ω − ω₀ is −j/σ, so the slope acts on the integrals of (p, q).
            A, B = np.pad(np.vstack([A, C]), ((0, 0), (0, len(C)))), np.vstack([B, D])
            weighted = np.hstack([weighted, -1j * slope])
        dynamics = linalg.block_diag(A, adjoint[0]).astype(complex)
        dynamics[len(A) :, : len(A)] = -C.conj().T @ weighted
        into, out_of = np.vstack([B, -C.conj().T @ form @ D]), np.hstack([D.conj().T @ weighted, adjoint[1]])
        # Rounding moves crossings off the axis, and a false one only costs an evaluation: keep them all.
        parts = np.linalg.eigvals(dynamics - into @ out_of / (1 - _LEAST_FORM)).imag
        return parts if self._omega == math.inf else self._omega - 1 / parts[np.abs(parts) > TINY]

    def _holds_at_peaks(self, band: Band, slope: Array | None) -> bool:
        """The second route, with no Hamiltonian: a search for the form's dips, from a point on each pole."""

        def depths(omega: Array) -> Array:
            return np.maximum(2 - np.linalg.eigvalsh(self._forms(omega, slope))[:, 0], 0.0)

        return (
            2 - highest_peak(depths, frequency_grid(self._loop.poles, band), most=4, rounds=2)[0]
            > _LEAST_FORM / 2
        )


def _unit_block(slot: Slot, ends: Array, band: Band) -> tuple[Shape, list[list[Array]]]:
    """A block within its cell as q = δ p with |δ| ≤ 1, and the matrix that gives (p, q) from its (z, w)."""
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
