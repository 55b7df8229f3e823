"""A plant whose signals have their roles."""

from functools import cached_property
from typing import Any

import numpy as np

import tangentia as tg
from tangentia import simulation
from tangentia.numerics import Array


class Aircraft:
    """A continuous plant with a gust among its inputs, the controls last, and the measurements last out."""

    def __init__(self, plant: Any, n_controls: int, n_measurements: int, gust: str | int = 0) -> None:
        p, m = plant.shape
        self.plant, self.gust = plant, plant.input_positions([gust])[0]
        self.controls, self.measured = list(range(m - n_controls, m)), slice(p - n_measurements, p)

    @cached_property
    def loop_path(self) -> Any:
        """From the controls to the measurements."""
        return _trimmed(self.plant[self.measured, self.controls])

    @cached_property
    def gust_path(self) -> Any:
        """From the gust to the measurements."""
        return _trimmed(self.plant[self.measured, [self.gust]])

    @cached_property
    def command_delays(self) -> list[float]:
        """How long the commands take to act on the other outputs."""
        return simulation.input_delays(_trimmed(self.plant[: self.measured.start, self.controls]))

    def seen(self, dt: float) -> Any:
        """The loop's path in the time base of a law."""
        return simulation.hold_equivalent(self.loop_path, dt) if dt else self.loop_path


def sensitivity(G: Array, K: Array) -> Array:
    """(I − G K)⁻¹ at each point. K times it is Q, from the open loop's readings to the commands."""
    loop = np.eye(G.shape[1]) - G @ K
    return 1 / loop if G.shape[1] == 1 else np.linalg.inv(loop)


def _trimmed(path: Any) -> Any:
    """Without the delays that nothing feeds, and the states behind them, such as the gust's derivatives."""
    if not isinstance(path, tg.DelaySystem):
        return path
    (p, m), core = path.shape, path.core
    live = np.flatnonzero(core.C[p:].any(axis=1) | core.D[p:].any(axis=1))
    kept = core[[*range(p), *(p + live)], [*range(m), *(m + live)]].pruned()
    return tg.DelaySystem.from_core(kept, path.delays[live], inputs=path.inputs, outputs=path.outputs)
