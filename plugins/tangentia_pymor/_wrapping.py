"""Giving pyMOR's reductors the part of a model that they are made for, and measuring what they return."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import nyquist


@contextmanager
def quietly() -> Iterator[None]:
    """Without pyMOR's log of every iteration. Its loggers replace their handlers, so only a level holds."""
    from pymor.core.logger import log_levels

    names = ["pymor", *(name for name in logging.root.manager.loggerDict if name.startswith("pymor."))]
    with log_levels(dict.fromkeys(names, "ERROR")):
        yield


def reduce_stable_part(
    system: tg.System, order: int, reduce: Callable[[tg.System, int], tuple[tg.System, bool, int]]
) -> tg.Result:
    """Apply `reduce` to the stable, strictly proper part. It returns (model, converged, iterations)."""
    stable, unstable = system.split_at_stability_boundary()
    full, polynomial = stable.split_polynomial()
    wanted = order - unstable.order
    if wanted <= 0:
        raise InputError(
            f"The order {order} leaves no stable pole beside the {unstable.order} unstable or marginal ones, "
            "which are kept. Raise the order."
        )
    with quietly():
        reduced, converged, iterations = reduce(full, wanted) if wanted < full.order else (full, True, 0)
    # Over an explicit band the error is finite even if pyMOR's result is unstable.
    axis = None if reduced.is_stable() or system.dt is True else (0.0, nyquist(system.dt))
    error = tg.h2_norm(full - reduced, axis) / (tg.h2_norm(full) or 1.0)
    whole = reduced.standard() + unstable + tg.System.polynomial(polynomial, dt=system.dt)
    return tg.Result(whole, tg.ReductionReport(error=error, converged=converged, iterations=iterations))
