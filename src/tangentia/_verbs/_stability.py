"""Whether a result's stability is what its source calls for."""

from tangentia._analysis._probes import has_cheap_poles
from tangentia._base._limits import MOST_DELAYED_STATES_FOR_STABILITY, MOST_STATES_FOR_POLES
from tangentia.errors import InputError
from tangentia.families import ModelFamily
from tangentia.simulation._delay_stability import delayed_stability
from tangentia.systems import DelaySystem, FrequencyData, FrequencyDataSource, System
from tangentia.systems._delay import rational_part


def known_unstable(source: FrequencyDataSource | ModelFamily) -> bool:
    """Whether the user's own system is unstable, so that an unstable result needs no warning."""
    if isinstance(source, ModelFamily):
        return any(known_unstable(source.at(**each)) for each in source.cover())
    if isinstance(source, FrequencyData):
        return bool(source.integrators or source.unstable_poles)
    if isinstance(source, DelaySystem):
        return _delays_are_unstable(source)
    return (
        isinstance(source, System)
        and not (source.is_sparse and source.order > MOST_STATES_FOR_POLES)
        and not source.is_stable()
    )


def doubts_on_stability(source: FrequencyDataSource, model: System, *, stabilised: bool) -> list[str]:
    """Cautions on a model whose stability cannot be told, or that is stable though its source is not."""
    model = rational_part(model)
    if model.stability() == "unknown":
        return ["Whether the result is stable cannot be told at this precision. Scale the model's states."]
    if stabilised or not model.is_stable():
        return []
    if isinstance(source, System) and has_cheap_poles(source):
        lost = source.without_hidden_instability()[0].stability() in ("marginal", "unstable")
    else:
        lost = isinstance(source, DelaySystem) and _delays_are_unstable(source)
    return ["The result is stable, but the source is not: an unstable or marginal pole is lost."] * lost


def _delays_are_unstable(source: DelaySystem) -> bool:
    if source.order > MOST_DELAYED_STATES_FOR_STABILITY:
        return False
    visible = DelaySystem.from_core(source.core.without_hidden_instability()[0], source.delays)
    try:
        return delayed_stability(visible) in ("marginal", "unstable")
    except InputError:  # a neutral or improper equation, which has no verdict
        return False
