"""An uncertain gain, delay or error of the dynamics, at chosen signals of a system."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tangentia._base._checks import check_flag
from tangentia.adapters import SourceLike, as_source, as_system
from tangentia.adapters._connections import append
from tangentia.errors import InputError
from tangentia.systems import System
from tangentia.systems._blocks import Delay, Dynamic, Real
from tangentia.systems._signals import Selection, unnamed
from tangentia.systems._uncertain import UncertainSystem


def uncertain_gain(
    system: SourceLike,
    name: str,
    between: tuple[float, float],
    *,
    inputs: Selection = None,
    outputs: Selection = None,
    together: bool = False,
) -> UncertainSystem:
    """The system with a real factor on some of its signals.

    Args:
        system: Anything with matrices. It may have delays, or be uncertain already.
        name: What is uncertain. With several signals, each has a block of its own, such as "name: flap".
        between: The lowest and the highest factor, such as (0.8, 1.2).
        inputs: The inputs that it multiplies, by name or position. If neither side is given, all the inputs.
        outputs: The outputs that it multiplies.
        together: Whether all the signals have one and the same factor.

    Raises:
        InputError: A signal is unknown, or the range is not usable.

    Examples:
        >>> lag = uncertain_gain(tg.System(-1, 1, 1), "valve", (0.8, 1.2))
        >>> lag.at(valve=1.2).response(0).real.item()
        1.2
    """
    is_shared = check_flag(together, "together")
    return _in_series(
        system, name, lambda label, _: uncertain_factor(label, between), inputs, outputs, is_shared
    )


def uncertain_factor(name: str, between: tuple[float, float]) -> UncertainSystem:
    block = Real(name, between=between)
    return UncertainSystem(System.static([[0, 1], [block.value(1) - block.value(0), block.value(0)]]), block)


def uncertain_delay(
    system: SourceLike,
    name: str,
    between: tuple[float, float],
    *,
    inputs: Selection = None,
    outputs: Selection = None,
    together: bool = False,
) -> UncertainSystem:
    """The continuous system with a delay on some of its signals. Proofs take the delay exactly.

    The arguments are those of `uncertain_gain`, with `between` in seconds, such as (0.02, 0.04).

    Raises:
        InputError: A signal is unknown, the range is not usable, or the system is discrete.
    """

    def factor(label: str, _: int) -> UncertainSystem:
        return UncertainSystem(System.static([[0, 1], [1, 0]]), Delay(label, between))

    return _in_series(system, name, factor, inputs, outputs, check_flag(together, "together"))


def uncertain_dynamics(
    system: SourceLike,
    name: str,
    weight: Any,
    *,
    inputs: Selection = None,
    outputs: Selection = None,
    coupled: bool = False,
    additive: bool = False,
) -> UncertainSystem:
    """The system with a factor 1 + weight·Δ on some of its signals, for any stable Δ of gain at most 1.

    Args:
        system: Anything with matrices. It may have delays, or be uncertain already.
        name: What is uncertain. With several signals, each has a block of its own, such as "name: flap".
        weight: The size of the error at each frequency: a number or a stable system with one channel.
        inputs: The inputs that it multiplies, by name or position. If neither side is given, all the inputs.
        outputs: The outputs that it multiplies.
        coupled: Whether one full Δ may also mix the signals of a side.
        additive: Whether one full weight·Δ adds to the channels from `inputs` to `outputs` instead, as the
            error of a reduced model does. A side that is not given is then all of its signals.

    Raises:
        InputError: A signal is unknown, or the weight is not usable.
    """
    source, size = as_source(system), as_system(weight)
    if size.shape != (1, 1) or not size.is_stable() or not size.is_proper():
        raise InputError(
            f"The weight is {size!r}. Give a number, or a stable and proper system with one channel."
        )

    def error(label: str, rows: int, columns: int) -> Any:
        through = np.roll(np.eye(rows + columns), rows, axis=1)
        return append(*[size.standard()] * rows) * UncertainSystem(
            System.static(through), Dynamic(label, (rows, columns))
        )

    if check_flag(additive, "additive"):
        rows, columns = source.output_positions(outputs), source.input_positions(inputs)
        placed = np.eye(source.shape[0])[:, rows] * error(name, len(rows), len(columns))
        return source + placed * np.eye(source.shape[1])[columns]

    def factor(label: str, count: int) -> UncertainSystem:
        return error(label, count, count) + np.eye(count)

    if check_flag(coupled, "coupled") and inputs is not None and outputs is not None:
        raise InputError("A coupled error is at the inputs or at the outputs. For both, call this twice.")
    return _in_series(source, name, factor, inputs, outputs, together=coupled, as_one=coupled)


def _in_series(
    system: SourceLike,
    name: str,
    factor: Callable[[str, int], UncertainSystem],
    inputs: Selection,
    outputs: Selection,
    together: bool,
    as_one: bool = False,
) -> UncertainSystem:
    """`factor(name, size)` at each chosen signal, or `as_one` at all those of a side."""
    source = result = as_source(system)
    columns = [] if inputs is None and outputs is not None else sorted({*source.input_positions(inputs)})
    rows = [] if outputs is None else sorted({*source.output_positions(outputs)})
    signals = [source.inputs[each] for each in columns] + [source.outputs[each] for each in rows]
    is_shared = together or len(signals) == 1
    if not is_shared and len(set(signals)) < len(signals):
        raise InputError(
            "An input and an output have the same name. Make each side uncertain in its own call."
        )

    def at(chosen: list[int], names: tuple[str, ...]) -> Any:
        labels = [name if is_shared else f"{name}: {names[each]}" for each in chosen]
        parts = [factor(name, len(chosen))] if as_one else [factor(label, 1) for label in labels]
        picked = np.eye(len(names))[chosen]
        return unnamed(picked.T * append(*parts) * picked + (np.eye(len(names)) - picked.T @ picked))

    result = unnamed(result)
    result = result * at(columns, source.inputs) if columns else result
    result = at(rows, source.outputs) * result if rows else result
    assert isinstance(result, UncertainSystem)
    return result.renamed(inputs=source.inputs, outputs=source.outputs)
