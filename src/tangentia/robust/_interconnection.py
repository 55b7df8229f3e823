"""The loop that a proof is about: a continuous M(s), closed through blocks that grow with a level."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tangentia.numerics import Array, balance_states, frequency_grid, to_continuous
from tangentia.systems import DelaySystem, System
from tangentia.systems._blocks import Block, Delay, copy_shape, valid_factor


class Slot(NamedTuple):
    """A block, the inputs w that it drives, the outputs z that it reads, and whether the level scales it."""

    block: Block
    w: slice
    z: slice
    grows: bool

    def radius(self, level: float) -> float:
        return level if self.grows else 1.0


class Interconnection:
    """If the nominal loop is stable, it stays so until I − M(jω) Δ is singular at some frequency.

    A fixed delay is one more block. Each delay is Δ = e^(−jωτ) − 1, so that M is the loop without delays,
    which has not the open loop's integrators. A discrete core goes through the bilinear map.
    """

    def __init__(self, core: System | DelaySystem, blocks: Sequence[Block], grows: Sequence[bool]) -> None:
        """`core` has the signals of the blocks, and no others."""
        fixed: list[Delay] = []
        if isinstance(core, DelaySystem):
            core, fixed = _with_delays_as_blocks(core)
        self.slots: list[Slot] = []
        w = z = slice(0, 0)
        for block, is_growing in zip([*blocks, *fixed], [*grows, *[False] * len(fixed)], strict=True):
            w, z = slice(w.stop, w.stop + block.shape[0]), slice(z.stop, z.stop + block.shape[1])
            self.slots.append(Slot(block, w, z, is_growing))
        self.highest_level = min(
            (valid_factor(slot.block) for slot in self.slots if slot.grows), default=math.inf
        )
        self.delays = [index for index, slot in enumerate(self.slots) if isinstance(slot.block, Delay)]
        if self.delays:
            undelayed = (np.eye(*each.block.shape) * isinstance(each.block, Delay) for each in self.slots)
            core = core.feedback(linalg.block_diag(*undelayed), 1.0)
        core = core.pruned().standard()
        A, B, C, D = core.A, core.B, core.C, core.D
        if core.dt:
            A, B, C, D = to_continuous(*balance_states(A, B, C, core.dt), D)
        self.system, self.dt = System(*balance_states(A, B, C), D), core.dt

    def response(self, omega: Array) -> Array:
        """M(jω), where a frequency may be infinite."""
        values = self.system.evaluate(1j * np.where(omega < math.inf, omega, 0.0))
        values[omega == math.inf] = self.system.D
        return values

    def frequency(self, omega: float) -> float:
        """A frequency of M as one of the core."""
        return 2 * math.atan(omega) / self.dt if self.dt else omega

    @cached_property
    def poles(self) -> Array:
        """Those of M. A delay sets a time scale as well, so it counts as a pole at its reciprocal."""
        longest = [self.slots[index].block.value(1.0) for index in self.delays]  # type: ignore[union-attr]
        return np.append(self.system.poles(), [-1 / delay for delay in longest if delay])

    @cached_property
    def rates(self) -> tuple[float, float]:
        """The sizes of the slowest and of the fastest pole."""
        sizes = np.abs(self.poles) if len(self.poles) else np.ones(1)
        return float(sizes.min()), float(sizes.max())

    @cached_property
    def copies(self) -> tuple[Array, Array]:
        """For each input and each output of M, which copy of a block it belongs to."""
        shapes = np.array([copy_shape(slot.block) for slot in self.slots for _ in range(slot.block.repeats)])
        return np.repeat(np.arange(len(shapes)), shapes[:, 0]), np.repeat(
            np.arange(len(shapes)), shapes[:, 1]
        )

    def between_copies(self, M: Array) -> Array:
        """The Frobenius norm of the part of M from each copy of a block to each."""
        inputs, outputs = (np.eye(each[-1] + 1)[each] for each in self.copies)
        return np.sqrt(outputs.T @ np.abs(M) ** 2 @ inputs)

    @cached_property
    def loop_gain(self) -> float:
        """About the peak of M when its blocks are scaled alike. A margin is seldom below its reciprocal."""
        sizes = self.between_copies(self.response(frequency_grid(self.poles, (0.0, math.inf))))
        return float(np.abs(np.linalg.eigvals(sizes)).max())


def _with_delays_as_blocks(system: DelaySystem) -> tuple[System, list[Delay]]:
    """Equal delays are the repeats of one block."""
    (p, m), order = system.shape, np.argsort(system.delays, kind="stable")
    blocks = [
        Delay(f"{delay} s", (delay, delay), int(count))
        for delay, count in zip(*np.unique(system.delays, return_counts=True), strict=True)
    ]
    return system.core[[*range(p), *(p + order)], [*range(m), *(m + order)]], blocks
