"""A plant whose signals have their roles."""

from functools import cached_property
from typing import Any

import numpy as np

import tangentia as tg
from tangentia import simulation
from tangentia.numerics import Array, RememberedResponse
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._preview import stages, with_preview


class GustPlant:
    """A continuous plant with a gust among its inputs, the controls last, and the measurements last out."""

    def __init__(self, plant: Any, n_controls: int, n_measurements: int, gust: str | int = 0) -> None:
        p, m = plant.shape
        self.plant, self.gust = plant, plant.input_positions([gust])[0]
        self.controls, self.measured = list(range(m - n_controls, m)), slice(p - n_measurements, p)

    @cached_property
    def loop_path(self) -> Any:
        """From the controls to the measurements."""
        return trimmed(self.plant[self.measured, self.controls])

    @cached_property
    def gust_path(self) -> Any:
        """From the gust to the measurements."""
        return trimmed(self.plant[self.measured, [self.gust]])

    @cached_property
    def gust_readings(self) -> RememberedResponse:
        """Its frequency response, which every integral over turbulence needs at much the same aliases."""
        return RememberedResponse(self.gust_path.response)

    @cached_property
    def command_path(self) -> Any:
        """From the controls to the other outputs."""
        return trimmed(self.plant[: self.measured.start, self.controls])

    @cached_property
    def command_delays(self) -> list[float]:
        """How long the commands take to act on the other outputs."""
        return simulation.input_delays(self.command_path)

    @cached_property
    def is_stable(self) -> bool:
        """Whether it is stable without a law."""
        return simulation.Loop(self.plant).is_stable()

    def seen(self, dt: float) -> Any:
        """The loop's path in the time base of a law."""
        return simulation.hold_equivalent(self.loop_path, dt) if dt else self.loop_path


def flown_aircraft(setting: Setting, plant: Any, case: Case) -> GustPlant:
    """A case's arranged plant, with what the sampler reads of a preview sensor as its first measurements."""
    n_controls, n_measurements = len(setting.channels.controls), len(setting.channels.measurements)
    if setting.preview is None:
        return GustPlant(plant, n_controls, n_measurements)
    sensor = stages(setting.preview, 1.0)[0]
    plant = with_preview(plant, sensor, setting.lead(case), n_measurements)
    return GustPlant(plant, n_controls, sensor.shape[0] + n_measurements)


def sensitivity(G: Array, K: Array) -> Array:
    """(I − G K)⁻¹ at each point. K times it is Q, from the open loop's readings to the commands."""
    loop = np.eye(G.shape[1]) - G @ K
    return 1 / loop if G.shape[1] == 1 else np.linalg.inv(loop)


def trimmed(path: Any) -> Any:
    """Without the delays that nothing feeds or reads, and the states behind them."""
    if not isinstance(path, tg.DelaySystem):
        return path
    (p, m), core = path.shape, path.core
    is_fed, is_read = (
        np.hstack([first, second]).any(axis=1)
        for first, second in ((core.C[p:], core.D[p:]), (core.B.T[m:], core.D.T[m:]))
    )
    live = np.flatnonzero(is_fed & is_read)
    kept = core[[*range(p), *(p + live)], [*range(m), *(m + live)]].pruned()
    return tg.DelaySystem.from_core(kept, path.delays[live], inputs=path.inputs, outputs=path.outputs)
