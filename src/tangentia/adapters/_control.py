"""python-control's systems as ours."""

from collections.abc import Sequence
from typing import Any

from tangentia.adapters._rational import from_polynomials
from tangentia.errors import InputError, UnsupportedError
from tangentia.systems import FrequencyData, FrequencyDataSource, System
from tangentia.systems._signals import distinct_names


def from_control(system: Any, dt: float | None) -> FrequencyDataSource:
    import control

    if not isinstance(system, control.LTI):
        raise UnsupportedError(
            f"A {type(system).__name__} is not linear. Linearise it with control.linearize."
        )
    period = (dt or 0.0) if system.dt is None else system.dt
    source: FrequencyDataSource
    if isinstance(system, control.FrequencyResponseData):
        source = FrequencyData(system.omega, system.frdata.transpose(2, 0, 1), dt=period)
    elif isinstance(system, control.TransferFunction):
        source = from_polynomials(system.num, system.den, period)
    else:
        source = System(system.A, system.B, system.C, system.D, dt=period)
    if system.dt is None and dt is None and isinstance(source, System) and source.order:
        raise InputError(
            "The system has dt=None, so it may be continuous or discrete. "
            "Say which with tg.as_system(model, dt=0) or dt=period."
        )
    return source.renamed(
        inputs=_names(system.input_index, source.inputs, "input"),
        outputs=_names(system.output_index, source.outputs, "output"),
    )


def _names(positions: dict[str, int], defaults: Sequence[str], side: str) -> list[str]:
    """python-control keeps a repeated label, as in G[[0, 0], :], for its last signal only."""
    labels = {position: name for name, position in positions.items()}
    return distinct_names([labels.get(index, name) for index, name in enumerate(defaults)], side)
