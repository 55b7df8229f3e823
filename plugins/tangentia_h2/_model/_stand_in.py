"""A dense rational stand-in for a model that the reducers cannot factorise."""

from dataclasses import dataclass

import tangentia as tg


@dataclass(frozen=True)
class StandIn:
    """A dense system in place of the source, with an estimate of its relative error; None if it is exact."""

    system: tg.System
    error: float | None = None
    notes: tuple[str, ...] = ()
