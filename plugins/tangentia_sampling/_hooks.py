"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_methods() -> Iterable[type]:
    from tangentia_sampling import (
        Backward,
        FirstOrderHold,
        LoewnerDiscretiser,
        Optimal,
        Tustin,
        ZeroOrderHold,
    )

    return [Optimal, LoewnerDiscretiser, Tustin, ZeroOrderHold, FirstOrderHold, Backward]
