"""Branch and bound over frequency and the real blocks, for the highest level that is proven safe.

A patch that has a certificate loses the frequencies on which it holds. One that has none either holds a better
witness, which lowers the level, or is halved. What is proven at a level stays so at every lower one.
"""

import math
import time

import numpy as np

from tangentia._base._checks import SAME, Band
from tangentia.robust._certificate import Certificate, Patch
from tangentia.robust._interconnection import Interconnection
from tangentia.robust._witness import Witness, witness_near
from tangentia.systems._blocks import Dynamic, Real


class Proof:
    """The two bounds on the level at which a loop first turns singular.

    Attributes:
        proven: The loop is nonsingular up to this level.
        witness: The singular loop of the lowest level that was found.
        certificates: How many were made and rechecked.
        is_late: Whether an attempt ran out of time.
    """

    def __init__(self, loop: Interconnection, tolerance: float, witness: Witness | None = None) -> None:
        self._loop, self._tolerance, self.witness = loop, tolerance, witness
        self.proven, self.certificates, self.is_late = 0.0, 0, False

    @property
    def found(self) -> float:
        return self.witness.level if self.witness else math.inf

    def run(self, up_to: float, deadline: float) -> None:
        """Aim at the witness. Failing that, bisect on the level, for the patches that are left."""
        left = [Patch((0.0, math.inf), np.outer(np.ones(len(self._loop.slots)), [-math.inf, math.inf]))]
        level = too_high = up_to
        while True:
            halfway = (time.perf_counter() + deadline) / 2
            level, unproven = self._attempt(level, left, halfway)
            if unproven:
                left, too_high = unproven, level
            else:
                self.proven = max(self.proven, level)
            too_high = self._below_witness(too_high)
            # Where the scalings fall short of the witness, their own limit is not worth finding exactly.
            precision = max(self._tolerance, (1 - too_high / min(self.found, up_to)) / 8)
            if self.proven >= too_high * (1 - min(precision, 0.1)) or too_high < SAME * min(
                up_to, self.found
            ):
                return
            if time.perf_counter() > deadline:
                self.is_late = True
                return
            level = math.sqrt(
                too_high * (self.proven or min(too_high / 4, 1 / (self._loop.loop_gain or SAME)))
            )

    def _below_witness(self, level: float) -> float:
        return min(level, self.found / (1 + self._tolerance))

    def _attempt(self, level: float, patches: list[Patch], deadline: float) -> tuple[float, list[Patch]]:
        """The level, which a witness may have lowered, and the patches that are not proven at it."""
        stack = list(patches)
        while stack:
            level = self._below_witness(level)
            parts = self._examined(stack[-1], level)
            if parts is None:
                break
            stack[-1:] = parts
            if stack and time.perf_counter() > deadline:
                self.is_late = True
                break
        return self._below_witness(level), stack

    def _examined(self, patch: Patch, level: float) -> list[Patch] | None:
        """The patches that are to be proven in place of this one, or None if scalings cannot do it."""
        loop, (low, high) = self._loop, patch.band
        radii = np.array([slot.radius(level) for slot in loop.slots])
        ends = np.column_stack([np.maximum(patch.ends[:, 0], -radii), np.minimum(patch.ends[:, 1], radii)])
        if (ends[:, 0] > ends[:, 1]).any():
            return []
        # The two ends of the axis come first: M is real there, and its neighbours tell nothing about that.
        omega = low if not low else high if high == math.inf else math.sqrt(low * high)
        certificate = Certificate(loop, Patch(patch.band, ends), omega)
        if certificate.exists:
            if (held := certificate.band()) is None:
                return self._halved_band(patch)
            self.certificates += 1
            return [
                Patch(band, patch.ends) for band in ((held[1], high), (low, held[0])) if band[0] < band[1]
            ]
        if loop.delays and omega < math.inf:
            certificate = Certificate(loop, Patch((omega, omega), ends), omega)
            if certificate.exists:
                return self._halved_band(patch)
        witness = witness_near(loop, level, omega, *certificate.worst_signals())
        if witness and witness.level < self.found * (1 - SAME):
            self.witness = witness
            if self._below_witness(level) < level:
                return [patch]
        return self._halved_block(patch, ends, omega, certificate)

    def _halved_band(self, patch: Patch) -> list[Patch] | None:
        (low, high), (slowest, fastest) = patch.band, self._loop.rates
        if high == math.inf:
            middle = max(2 * low, fastest)
        else:
            middle = math.sqrt(low * high) if low else min(high / 2, slowest)
        bands: list[Band] = [(middle, high), (low, middle)]
        is_divisible = low * (1 + SAME) < middle and SAME * slowest < middle < fastest / SAME
        return [Patch(band, patch.ends) for band in bands] if is_divisible else None

    def _halved_block(
        self, patch: Patch, ends: np.ndarray, omega: float, certificate: Certificate
    ) -> list[Patch] | None:
        blocks = [slot.block for slot in self._loop.slots]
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
        if is_dynamic.any() or self._loop.delays:
            # Halving is of no use if the dynamic blocks alone have no scalings.
            centre = Patch((omega, omega), np.where(is_dynamic[:, None], ends, middles[:, None]))
            if not Certificate(self._loop, centre, omega).exists:
                return None
        index = np.where(is_divisible, certificate.blame(), -math.inf).argmax()
        halves = [patch.ends.copy(), patch.ends.copy()]
        halves[0][index, 1] = halves[1][index, 0] = middles[index]
        # The half that is nearer to nominal is taken first, since it has the better witnesses.
        return [Patch(patch.band, each) for each in (halves if middles[index] < 0 else halves[::-1])]
