"""A reducer from outside Tangentia. Once this package is installed, it answers to method="slowest"."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import hookimpl


@dataclass(frozen=True, kw_only=True)
class ModalTruncation(tg.Reducer):
    """Keeps the slowest modes as they are.

    Use it when the reduced poles must be poles of the full model.
    """

    name = "slowest"

    def reduce(self, system: tg.System, order: int) -> tg.Result:
        stable, unstable = system.split_at_stability_boundary()
        if order < unstable.order:
            raise InputError(f"The {unstable.order} unstable poles are kept. Ask for at least that order.")

        def speed(poles: np.ndarray) -> np.ndarray:
            return np.abs(np.log(poles + 1e-300) if system.dt else poles)

        # Cutting just below the first pole that does not fit never separates a conjugate pair.
        too_fast = np.sort(speed(stable.poles()))[order - unstable.order :].min(initial=np.inf)
        slow, fast = stable.split(lambda poles: speed(poles) < too_fast * (1 - 1e-9))
        error = tg.h2_norm(fast) / tg.h2_norm(stable.split_polynomial()[0])
        return tg.Result(slow + unstable, tg.ReductionReport(error=error))


@hookimpl
def tangentia_methods() -> Iterable[type]:
    return [ModalTruncation]
