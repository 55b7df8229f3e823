"""pyMOR's balanced truncation."""

from dataclasses import dataclass

import tangentia as tg
from tangentia_pymor._wrapping import reduce_stable_part


@dataclass(frozen=True, kw_only=True)
class PymorBalanced(tg.Reducer):
    """pyMOR's `BTReductor`, on the dense stable part. Use it as a reference."""

    name = "pymor-balanced"

    def reduce(self, system: tg.System, order: int) -> tg.Result:
        return reduce_stable_part(system, order, _truncate)


def _truncate(system: tg.System, order: int) -> tuple[tg.System, bool, int]:
    from pymor.reductors.bt import BTReductor

    model = system.to_pymor()
    reduced = tg.as_system(BTReductor(model).reduce(min(order, len(model.hsv()))))
    return system.with_matrices(reduced.A, reduced.B, reduced.C, None, reduced.E), True, 0
