"""Branch and bound over frequency and the real blocks, for the highest level that is proven safe.

A cell that has a certificate loses the frequencies on which it holds. One that has none either holds a
better witness, which lowers the level, or is halved. What is proven at a level stays so at every lower one.
"""

import heapq
import itertools
import math
import time

import numpy as np

from tangentia._base._checks import SAME, Band
from tangentia.errors import NumericalError
from tangentia.numerics import TINY, Array
from tangentia.robust._certificate import Cell, Certificate
from tangentia.robust._interconnection import Interconnection
from tangentia.robust._witness import Witness, witness_near
from tangentia.systems._blocks import Dynamic, Real

# A bound that cannot reach its witness is found to this fraction of the gap between them.
_OF_GAP = 0.1
# Closer to a witness than this, a certificate's form is lost in rounding.
FINEST_TOLERANCE = 1e-6


class Proof:
    """The two bounds on the level at which a loop first turns singular.

    Attributes:
        loop: The loop.
        proven: It is nonsingular up to this level, which is at most `up_to`.
        witness: The singular loop of the lowest level that was found.
        certificates: How many were made and rechecked.
        is_late: Whether an attempt ran out of time.
    """

    def __init__(
        self, loop: Interconnection, up_to: float, tolerance: float, witness: Witness | None
    ) -> None:
        self.loop, self._up_to, self._tolerance, self.witness = loop, up_to, tolerance, witness
        self.proven, self.certificates, self.is_late = 0.0, 0, False

    @property
    def found(self) -> float:
        return self.witness.level if self.witness else math.inf

    @property
    def is_closed(self) -> bool:
        return self.proven >= self._below_witness(self._up_to)

    def run(self, deadline: float) -> None:
        """Aim at the witness. Failing that, bisect on the level, with half the time left for each attempt."""
        level = too_high = self._up_to
        while True:
            is_proven = self._attempt(level, (time.perf_counter() + deadline) / 2)
            if self.found < self.proven:
                raise NumericalError(
                    "A witness contradicts a certificate. Scale the model, or remove states."
                )
            if is_proven:
                self.proven = max(self.proven, self._below_witness(level))
            too_high = self._below_witness(too_high if is_proven else level)
            # Where the scalings fall short of the witness, their own limit is not worth finding exactly.
            aim = min(self.found, self._up_to)
            precision = max(self._tolerance, _OF_GAP * (1 - too_high / aim))
            if self.proven >= too_high * (1 - precision) or too_high < SAME * aim:
                return
            if time.perf_counter() > deadline:
                self.is_late = True
                return
            easy = self.proven or min(too_high / 4, 1 / (self.loop.loop_gain or SAME))
            level = math.sqrt(too_high * easy)

    def _below_witness(self, level: float) -> float:
        """The tolerance gives way to `up_to`, so that the question which that asks is answered."""
        if level == self._up_to < self.found / (1 + FINEST_TOLERANCE):
            return level
        return min(level, self.found / (1 + self._tolerance))

    def _attempt(self, level: float, deadline: float) -> bool:
        """Whether this level is proven, or the lower one that a better witness leaves.

        The cell that is furthest from a proof goes first, since a witness in it would ease all the others.
        """
        whole = np.outer(np.ones(len(self.loop.slots)), [-math.inf, math.inf])
        slowest, fastest = self.loop.rates
        # The ends of the axis are apart, so that the blocks are not halved for their sake everywhere.
        bands = [(slowest / 2, 2 * fastest), (0.0, slowest / 2), (2 * fastest, math.inf)]
        order = itertools.count()
        heap = [(-math.inf, next(order), Cell(band, whole)) for band in bands]
        while heap:
            urgency, _, cell = heapq.heappop(heap)
            factor, parts = self._examined(cell, self._below_witness(level))
            if parts is None:
                return False
            for part in parts:
                heapq.heappush(heap, (-factor if factor else urgency, next(order), part))
            if heap and time.perf_counter() > deadline:
                self.is_late = True
                return False
        return True

    def _examined(self, cell: Cell, level: float) -> tuple[float, list[Cell] | None]:
        """The factor by which it fails, or 0; and the cells to prove in its place, unless it is lost."""
        loop, (low, high) = self.loop, cell.band
        radii = np.array([slot.radius(level) for slot in loop.slots])
        ends = np.column_stack([np.maximum(cell.ends[:, 0], -radii), np.minimum(cell.ends[:, 1], radii)])
        if (ends[:, 0] > ends[:, 1]).any():
            return 0.0, []
        # The two ends of the axis come first: M is real there, and its neighbours tell nothing about that.
        omega = low if not low else high if high == math.inf else math.sqrt(low * high)
        certificate = Certificate(loop, Cell(cell.band, ends), omega)
        if certificate.exists:
            if (held := certificate.band()) is None:
                return 0.0, self._halved_band(cell)
            self.certificates += 1
            return 0.0, [
                Cell(band, cell.ends) for band in ((low, held[0]), (held[1], high)) if band[0] < band[1]
            ]
        if loop.delays and omega < math.inf:
            certificate = Certificate(loop, Cell((omega, omega), ends), omega)
            if certificate.exists:
                return 0.0, self._halved_band(cell)
        witness = witness_near(loop, level, omega, *certificate.worst_signals())
        if witness and math.sqrt(TINY) < witness.level < min(self.found * (1 - SAME), loop.highest_level):
            self.witness = witness
            if self._below_witness(level) < level:
                return 0.0, [cell]
        return certificate.factor, self._halved_block(cell, ends, omega, certificate)

    def _halved_band(self, cell: Cell) -> list[Cell] | None:
        (low, high), (slowest, fastest) = cell.band, self.loop.rates
        if high == math.inf:
            middle = max(2 * low, fastest)
        else:
            middle = math.sqrt(low * high) if low else min(high / 2, slowest)
        bands: list[Band] = [(middle, high), (low, middle)]
        is_divisible = low * (1 + SAME) < middle and SAME * slowest < middle < fastest / SAME
        return [Cell(band, cell.ends) for band in bands] if is_divisible else None

    def _halved_block(
        self, cell: Cell, ends: Array, omega: float, certificate: Certificate
    ) -> list[Cell] | None:
        blocks = [slot.block for slot in self.loop.slots]
        is_dynamic = np.array([isinstance(block, Dynamic) for block in blocks])
        is_wide = np.diff(ends)[:, 0] > SAME * np.abs(ends).max(axis=1)
        # At the ends of the axis, the length of a delay makes no difference.
        is_divisible = is_wide & [
            isinstance(block, Real)
            or (not isinstance(block, Dynamic) and block.value(0) < block.value(1) and 0 < omega < math.inf)
            for block in blocks
        ]
        if not is_divisible.any():
            return None
        middles = ends.mean(axis=1)
        if is_dynamic.any() or self.loop.delays:
            # Halving is of no use if the dynamic blocks alone have no scalings.
            centre = Cell((omega, omega), np.where(is_dynamic[:, None], ends, middles[:, None]))
            if not Certificate(self.loop, centre, omega).exists:
                return None
        index = np.where(is_divisible, certificate.blame(), -math.inf).argmax()
        halves = [cell.ends.copy(), cell.ends.copy()]
        halves[0][index, 1] = halves[1][index, 0] = middles[index]
        return [Cell(cell.band, each) for each in halves]
