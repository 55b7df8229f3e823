"""Connecting systems of any kind, ours or foreign. Delays stay exact, and signal names are kept."""

from functools import reduce
from typing import Any, overload

import numpy as np

from tangentia.adapters._convert import Rational, SourceLike, as_source
from tangentia.systems import DelaySystem, FrequencyDataSource, System, _algebra
from tangentia.systems._signals import unnamed


def _part(value: Any) -> Any:
    return value if np.isscalar(value) or isinstance(value, np.ndarray | list) else as_source(value)


@overload
def series(first: Rational, *others: Rational) -> System: ...
@overload
def series(first: Rational | DelaySystem, *others: Rational | DelaySystem) -> System | DelaySystem: ...
@overload
def series(first: SourceLike, *others: SourceLike) -> FrequencyDataSource: ...
def series(first: SourceLike, *others: SourceLike) -> FrequencyDataSource:
    """The chain in which each system feeds the next.

    Returns:
        The chain, with the inputs of the first and the outputs of the last. It is `FrequencyData` if a part
        is a table; otherwise a `FunctionSource` if a part is a function, a `DelaySystem` if one has delays,
        and a `System` if all are rational.

    Raises:
        InputError: Neighbours differ in size, or the parts in time base or in their tables' frequencies.

    Examples:
        >>> lag = tg.System(-1, 1, 1)
        >>> tg.series(lag, 2.0, lag.delayed(inputs=0.1))
        <DelaySystem: 2 states, delayed by 0.1 s, 1×1 (outputs×inputs), continuous>
    """
    return reduce(lambda chain, part: _algebra.multiply(_part(part), chain), others, as_source(first))


@overload
def parallel(first: Rational, *others: Rational) -> System: ...
@overload
def parallel(first: Rational | DelaySystem, *others: Rational | DelaySystem) -> System | DelaySystem: ...
@overload
def parallel(first: SourceLike, *others: SourceLike) -> FrequencyDataSource: ...
def parallel(first: SourceLike, *others: SourceLike) -> FrequencyDataSource:
    """The sum of systems that share their inputs.

    Returns:
        The sum, with the signal names of the first. Its kind is as for `series`.

    Raises:
        InputError: The parts differ in shape, in time base or in their tables' frequencies.
    """
    return reduce(lambda total, part: total + _part(part), others, as_source(first))


@overload
def feedback(forward: Rational, backward: Rational = 1.0, sign: float = -1.0) -> System: ...
@overload
def feedback(
    forward: Rational | DelaySystem, backward: Rational | DelaySystem = 1.0, sign: float = -1.0
) -> System | DelaySystem: ...
@overload
def feedback(forward: SourceLike, backward: SourceLike = 1.0, sign: float = -1.0) -> FrequencyDataSource: ...
def feedback(forward: SourceLike, backward: SourceLike = 1.0, sign: float = -1.0) -> FrequencyDataSource:
    """The loop with `backward` in the return path, negative by default.

    Args:
        forward: The system G from the loop's input to its output.
        backward: The system K in the return path. A number is that gain on every channel.
        sign: −1 subtracts the returned signal from the input, and 1 adds it.

    Returns:
        (I − sign·G K)⁻¹ G, with the signal names of G. Its kind is as for `series`.

    Raises:
        InputError: The shapes or time bases do not fit, or the feedthroughs make the loop ill-posed.

    Examples:
        >>> tg.feedback(tg.System(0, 1, 1), 3.0).poles().real
        array([-3.])
    """
    return as_source(forward).feedback(_part(backward), sign)


@overload
def append(first: Rational, *others: Rational) -> System: ...
@overload
def append(first: Rational | DelaySystem, *others: Rational | DelaySystem) -> System | DelaySystem: ...
@overload
def append(first: SourceLike, *others: SourceLike) -> FrequencyDataSource: ...
def append(first: SourceLike, *others: SourceLike) -> FrequencyDataSource:
    """The systems side by side, with all their inputs and outputs.

    Returns:
        The block-diagonal system, with its signals in the order of the parts. Its kind is as for `series`.

    Raises:
        InputError: The parts differ in time base or in their tables' frequencies.
    """
    return _algebra.append([_part(part) for part in (first, *others)])


@overload
def lft(plant: Rational, controller: Rational) -> System: ...
@overload
def lft(plant: Rational | DelaySystem, controller: Rational | DelaySystem) -> System | DelaySystem: ...
@overload
def lft(plant: SourceLike, controller: SourceLike) -> FrequencyDataSource: ...
def lft(plant: SourceLike, controller: SourceLike) -> FrequencyDataSource:
    """The loop closed by u = K y, from the plant's last outputs y to its last inputs u.

    Returns:
        The closed loop from the plant's other inputs to its other outputs. Its kind is as for `series`.

    Raises:
        InputError: The plant has no signals beyond the controller's, the time bases differ, or the
            feedthroughs make the loop ill-posed.

    Examples:
        >>> plant = tg.System(1, [[1, 1]], [[1], [1]], inputs=["w", "u"], outputs=["z", "y"])
        >>> loop = tg.lft(plant, -3.0)
        >>> loop.inputs, loop.outputs, loop.is_stable()
        (('w',), ('z',), True)
    """
    return _algebra.lft(as_source(plant), _part(controller))


def wire_by_name(plant: SourceLike, controller: SourceLike) -> tuple[Any, Any]:
    """The two with their signals reordered, so that closing the loop by position joins those of one name.

    Returns:
        The plant, with the signals that the controller names moved to the end if they are not there, and the
        controller, with its signals in the plant's order. A side of it that has no names stays by position.

    Raises:
        InputError: The plant has no signal of a name that the controller has.

    Examples:
        >>> plant = tg.System(-np.eye(2), [1, 1], np.eye(2), inputs="flap", outputs=["height", "rate"])
        >>> controller = tg.System.static([[-4, 0]], inputs=["rate", "height"], outputs="flap")
        >>> plant, controller = tg.wire_by_name(plant, controller)
        >>> controller.inputs, controller.D
        (('height', 'rate'), array([[ 0., -4.]]))
    """
    plant, controller = as_source(plant), as_source(controller)
    (n_controls, n_measurements), bare = controller.shape, unnamed(controller)
    read = plant.output_positions(
        slice(-n_measurements, None) if controller.inputs == bare.inputs else controller.inputs
    )
    driven = plant.input_positions(
        slice(-n_controls, None) if controller.outputs == bare.outputs else controller.outputs
    )
    rows, columns = (
        sorted(range(count), key=used.__contains__)
        for count, used in zip(plant.shape, (read, driven), strict=True)
    )
    return plant[rows, columns], controller[np.argsort(driven), np.argsort(read)]
