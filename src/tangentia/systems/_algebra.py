"""Sums, products, loops, selections and delays of sources."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from tangentia._base._checks import check_positive
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import SAME
from tangentia.systems._arrays import numbers
from tangentia.systems._delay import DelaySystem
from tangentia.systems._inverse import inverse, with_exact_zeros, without_common_zeros_at_origin
from tangentia.systems._ports import ports_in
from tangentia.systems._signals import warn_of_crossed_names, warn_of_permuted_names
from tangentia.systems._source import Delays, FrequencyDataSource, on_ports
from tangentia.systems._system import System
from tangentia.systems._wiring import Wiring, wire

Source = FrequencyDataSource


def _is_number(value: Any) -> bool:
    return np.isscalar(value) or (isinstance(value, np.ndarray) and value.ndim == 0)


def _operand(value: Any, unit: np.ndarray) -> Source:
    """A source for `value`, where a plain number scales `unit`."""
    if isinstance(value, Source):
        return value
    if not _is_number(value) and not isinstance(value, np.ndarray | list | tuple):
        raise UnsupportedError(
            f"A {type(value).__name__} cannot be connected as it is. Wrap it in tg.as_source or, for a "
            "family, connect each member with its method `map`."
        )
    gain = numbers(value, "The gain")
    return System.static(gain * unit if gain.ndim == 0 else gain)


def _mismatch(action: str, first: Source, second: Source, remedy: str) -> InputError:
    return InputError(f"Cannot {action} systems of shapes {first.shape} and {second.shape}. {remedy}")


def select(source: Source, rows: list[int], columns: list[int]) -> Source:
    p, m = source.shape
    if (rows, columns) == (list(range(p)), list(range(m))):
        return source  # with the factorisations that it has made
    wiring = Wiring(np.eye(m)[:, columns], np.zeros((m, p)), np.eye(p)[rows])
    part = wire([source], wiring, [source.inputs[j] for j in columns], [source.outputs[i] for i in rows])
    # Some ports of a network are a network, with the others matched (S), open (Z) or shorted (Y).
    if (ports := ports_in(source)) and rows == columns and len(set(rows)) == len(rows):
        impedances = ports.impedances and tuple(ports.impedances[i] for i in rows)
        return on_ports(part, replace(ports, impedances=impedances))
    return part


def append(sources: Sequence[Any]) -> Source:
    parts = [_operand(source, np.eye(1)) for source in sources]
    inputs = [name for part in parts for name in part.inputs]
    outputs = [name for part in parts for name in part.outputs]
    wiring = Wiring(np.eye(len(inputs)), np.zeros((len(inputs), len(outputs))), np.eye(len(outputs)))
    return wire(parts, wiring, inputs, outputs)


def add(first: Source, other: Any, sign: float) -> Source:
    second = _operand(other, np.ones(first.shape))
    if first.shape != second.shape:
        raise _mismatch("add", first, second, "Both need the same numbers of outputs and inputs.")
    if isinstance(first, System) and isinstance(second, System) and first.order and not second.order:
        # Wiring multiplies out whole matrices, which a static gain does not call for.
        return first._with_feedthrough(first.D + sign * second.D)
    p, m = first.shape
    wiring = Wiring(
        np.vstack([np.eye(m)] * 2), np.zeros((2 * m, 2 * p)), np.hstack([np.eye(p), sign * np.eye(p)])
    )
    return wire([first, second], wiring, first.inputs, first.outputs)


def multiply(left: Any, right: Any) -> Source:
    """`right` feeding `left`. A number or a diagonal gain matrix leaves the names of its side as they are."""
    last = _operand(left, np.eye(right.shape[0])) if not isinstance(left, Source) else left
    first = _operand(right, np.eye(last.shape[1]))
    (p, link), (produced, m) = last.shape, first.shape
    if link != produced:
        raise _mismatch("chain", last, first, "The left one needs an input for each output of the right one.")
    warn_of_permuted_names(first, last)
    wiring = Wiring(
        np.eye(link + m, m, -link),
        linalg.block_diag(np.zeros((0, p)), np.eye(link), np.zeros((m, 0))),
        np.eye(p, p + link),
    )
    inputs = last.inputs if first is not right and _is_diagonal(first) else first.inputs
    outputs = first.outputs if last is not left and _is_diagonal(last) else last.outputs
    return wire([last, first], wiring, inputs, outputs)


def divide(numerator: Source, other: Any) -> Source:
    """`numerator` fed by the inverse of `other`."""
    divisor = _operand(other, np.eye(numerator.shape[1]))
    if divisor.shape != (numerator.shape[1],) * 2:
        remedy = "The right one must be square, with as many inputs as the left one."
        raise _mismatch("divide", numerator, divisor, remedy)
    if isinstance(numerator, System) and isinstance(divisor, System) and divisor.order:
        top, bottom = without_common_zeros_at_origin(numerator, divisor)
        return multiply(with_exact_zeros(top), inverse(bottom))
    inverted: Any = inverse(divisor)
    return multiply(numerator, inverted if divisor is other else inverted.D)


def _is_diagonal(gain: Any) -> bool:
    return gain.shape[0] == gain.shape[1] and not (gain.D - np.diag(gain.D.diagonal())).any()


def feedback(forward: Source, other: Any, sign: float) -> Source:
    p, m = forward.shape
    backward = _operand(other, np.eye(p))
    if backward.shape != (m, p):
        raise _mismatch("close a loop of", forward, backward, f"The return path needs shape {(m, p)}.")
    warn_of_crossed_names(forward, backward)
    loop = np.block([[np.zeros((m, p)), sign * np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    wiring = Wiring(np.eye(m + p, m), loop, np.eye(p, p + m))
    return wire([forward, backward], wiring, forward.inputs, forward.outputs)


def lft(plant: Source, other: Any) -> Any:
    controller = _operand(other, np.eye(1))
    (p, m), (controls, measurements) = plant.shape, controller.shape
    if controls >= m or measurements >= p:
        raise _mismatch(
            "close",
            plant,
            controller,
            "The plant needs outputs and inputs beyond the controller's. To close u = K y round all of "
            "it, use tg.feedback(plant, K, sign=1).",
        )
    warn_of_crossed_names(plant, controller)
    loop = np.zeros((m + measurements, p + controls))
    loop[m - controls : m, p:] = np.eye(controls)
    loop[m:, p - measurements : p] = np.eye(measurements)
    wiring = Wiring(np.eye(m + measurements, m - controls), loop, np.eye(p - measurements, p + controls))
    return wire([plant, controller], wiring, plant.inputs[:-controls], plant.outputs[:-measurements])


def delayed(source: Source, inputs: Delays, outputs: Delays) -> Source:
    before = _delay_per_signal(inputs, source.shape[1], source.input_positions)
    after = _delay_per_signal(outputs, source.shape[0], source.output_positions)
    result = source
    if before.any():
        result = multiply(result, _pure_delays(before, source.dt))
    if after.any():
        result = multiply(_pure_delays(after, source.dt), result)
    return result.renamed(inputs=source.inputs, outputs=source.outputs)


def _delay_per_signal(delays: Delays, count: int, locate: Callable[[Any], list[int]]) -> np.ndarray:
    each = np.zeros(count)
    if isinstance(delays, Mapping):
        for key, delay in delays.items():
            each[locate(key)] = check_positive(delay, f"The delay of {key!r}", or_zero=True)
        return each
    given = numbers(delays, "The delays").ravel()
    if len(given) not in (1, count) or (given < 0).any():
        raise InputError(
            f"The delays are {given}. Give one, or one for each of {count} signals, none negative."
        )
    return each + given


def _pure_delays(delays: np.ndarray, dt: float) -> Source:
    if dt:
        return append([_shift_register(delay, dt) for delay in delays])
    late = np.eye(len(delays))[:, delays > 0]
    D = np.block([[np.diag(delays == 0), late], [late.T, np.zeros((late.shape[1],) * 2)]])
    return DelaySystem.from_core(System.static(D), delays[delays > 0])


def _shift_register(delay: float, dt: float) -> System:
    steps = round(delay / dt)
    if dt is True or abs(steps * dt - delay) > SAME * dt:
        raise InputError(
            f"A discrete system is delayed by whole periods, and {delay:g} s is not a multiple of dt = {dt}. "
            "Round the delay, or delay the continuous system before sampling it."
        )
    if not steps:
        return System.static(1.0, dt=dt)
    return System(np.eye(steps, k=-1), np.eye(steps, 1), np.eye(1, steps, steps - 1), dt=dt)
