"""One time step of a delay-differential equation, as a discrete system.

The step is cut wherever a delayed input changes or a delayed output is read, and each part is integrated by a
matrix exponential. Held inputs are exact. Other signals enter as the cubic through four Gauss points.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tangentia.errors import InputError
from tangentia.numerics import SAME, Array
from tangentia.simulation._flow import Flow
from tangentia.simulation._lifting import Recurrence
from tangentia.simulation._retarded import Retarded

GAUSS_NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
_MOST_REMEMBERED = 4000
# Cuts of a step are the same to this many decimals.
_DECIMALS = 12


class Sample(NamedTuple):
    """A derivative of the signal on a plant input, `offset` steps after the start of the step."""

    input: int
    derivative: int
    offset: float


class _Tap(NamedTuple):
    """A held input or a remembered signal at `fraction` of the step that was `lag` steps ago."""

    held: bool
    index_: int
    fraction: float
    lag: int


_Value = Sample | _Tap


class _Piece(NamedTuple):
    """The forcing `column` times the polynomial with `values` at `times`, from `start` to `end`."""

    column: Array
    start: float
    end: float
    times: Array
    values: Sequence[_Value]


class Held(NamedTuple):
    """A plant input that is constant over each step, and that skips the first `advance` seconds of delay."""

    input: int
    advance: float = 0.0


@dataclass(frozen=True)
class Stepper:
    """The plant over one step. The recurrence takes the `samples` and then the held inputs."""

    recurrence: Recurrence
    samples: list[Sample]


def stepper(form: Retarded, step: float, signals: Sequence[int], held: Sequence[Held]) -> Stepper:
    """The plant over `step` seconds, with signals on some of its inputs and held values on some."""
    pieces = list(_pieces(form, step, signals, held))
    feeds = list(_feeds(form, step, signals, held))
    used = dict.fromkeys(
        [*(value for piece in pieces for value in piece.values), *(value for value, _ in feeds)]
    )
    samples = [value for value in used if isinstance(value, Sample)]
    present, past = _registers([value for value in used if isinstance(value, _Tap)])
    commands = [_Tap(True, index, 0.0, 0) for index in range(len(held))]
    n = len(form.A)
    values: list[_Value] = [*past, *samples, *commands, *present]
    column = {value: n + index for index, value in enumerate(values)}
    width, n_states = n + len(column), n + len(past)

    flow, forced = _forced_states(form.A * step, pieces, {tap.fraction for tap in present}, column)
    shift = np.zeros((len(past), width))
    shift[range(len(past)), [column[tap._replace(lag=tap.lag - 1)] for tap in past]] = 1
    Y = np.hstack([form.C, np.zeros((len(form.C), len(column)))])
    for value, gains in feeds:
        Y[:, column[value]] += gains
    rows, known = np.vstack([np.hstack([flow.whole[:n, :n], forced[1.0]]), shift, Y]), width - len(present)
    if present:
        # A delay shorter than the step makes these values depend on one another.
        read = {
            cut: np.hstack([flow.before(form.R, cut), form.R @ forced[cut]])
            for cut in {tap.fraction for tap in present}
        }
        taps = np.array([read[tap.fraction][tap.index_] for tap in present])
        solved = np.linalg.solve(np.eye(len(present)) - taps[:, known:], taps[:, :known])
        rows = rows[:, :known] + rows[:, known:] @ solved
    return Stepper(Recurrence.from_block(rows, n_states), samples)


def _split(steps: float) -> tuple[int, float]:
    """The whole part and the fraction, where a rounding error away from a whole number counts as none."""
    whole = math.floor(steps + SAME)
    return whole, round(steps - whole, _DECIMALS) if steps - whole > SAME else 0.0


def _tap(held: bool, index: int, offset: float) -> _Tap:
    whole, fraction = _split(offset)
    return _Tap(held, index, 0.0 if held else fraction, -whole)


def _pieces(form: Retarded, step: float, signals: Sequence[int], held: Sequence[Held]) -> Iterator[_Piece]:
    for delay, drive in form.drives.items():
        drive, active = drive * step, np.abs(drive).sum(axis=0) > 0
        for index in np.flatnonzero(active[form.n_inputs :]).tolist():
            taps = [_tap(False, index, node - delay / step) for node in GAUSS_NODES]
            yield _Piece(drive[:, form.n_inputs + index], 0.0, 1.0, GAUSS_NODES, taps)
        for origin in filter(active.__getitem__, signals):
            for lag, start, end in _overlaps(delay / step):
                samples = [Sample(origin, 0, node - lag) for node in GAUSS_NODES]
                yield _Piece(drive[:, origin], start, end, GAUSS_NODES - lag + delay / step, samples)
        for index, (origin, advance) in enumerate(held):
            for lag, start, end in _overlaps((delay - advance) / step) if active[origin] else ():
                yield _Piece(drive[:, origin], start, end, np.zeros(1), [_Tap(True, index, 0.0, lag)])


def _overlaps(delay: float) -> list[tuple[int, float, float]]:
    """The earlier steps that a delay maps into this one: how long ago, and from where to where."""
    lag, fraction = _split(delay)
    return [(lag, fraction, 1.0), *([(lag + 1, 0.0, fraction)] if fraction else [])]


def _feeds(
    form: Retarded, step: float, signals: Sequence[int], held: Sequence[Held]
) -> Iterator[tuple[_Value, Array]]:
    for (delay, derivative), feed in form.feeds.items():
        active = np.abs(feed).sum(axis=0) > 0
        for index in np.flatnonzero(active[form.n_inputs :]).tolist():
            yield _tap(False, index, -delay / step), feed[:, form.n_inputs + index]
        for origin in filter(active.__getitem__, signals):
            yield Sample(origin, derivative, -sum(_split(delay / step))), feed[:, origin]
        for index, (origin, advance) in enumerate(held):
            if active[origin] and derivative:
                raise InputError(
                    "The plant differentiates a held input, which turns each step of the hold into an "
                    "impulse. Put an actuator in front of that input."
                )
            if active[origin]:
                yield _tap(True, index, (advance - delay) / step), feed[:, origin]


def _registers(taps: Sequence[_Tap]) -> tuple[list[_Tap], list[_Tap]]:
    """The remembered signals to read in this step, and the shift registers that keep past values."""
    lengths = {tap._replace(lag=0): tap.lag for tap in sorted(taps, key=lambda tap: tap.lag)}
    if sum(lengths.values()) > _MOST_REMEMBERED:
        raise InputError(
            f"The delays span {sum(lengths.values())} past values at this step, and the limit is "
            f"{_MOST_REMEMBERED}. Give a longer step, or fit a rational model first with tg.realise."
        )
    past = [tap._replace(lag=lag + 1) for tap, length in lengths.items() for lag in range(length)]
    return [tap for tap in lengths if not tap.held], past


def _forced_states(
    A: Array, pieces: Sequence[_Piece], fractions: set[float], column: dict[_Value, int]
) -> tuple[Flow, dict[float, Array]]:
    """The flow over a step of length 1, and at each cut the state from rest as a matrix times the values."""
    n, terms = len(A), len(GAUSS_NODES)
    sizes = [np.abs(piece.column).sum() for piece in pieces]
    generator = linalg.block_diag(A, *(np.eye(len(piece.times), k=1) for piece in pieces))
    first = n + np.cumsum([0, *(len(piece.times) for piece in pieces)])
    for piece, size, index in zip(pieces, sizes, first, strict=False):
        generator[:n, index] = piece.column / size
    cuts = sorted({0.0, 1.0, *fractions, *(piece.start for piece in pieces)})
    flow, forced = Flow(generator), {0.0: np.zeros((n, len(column)))}
    for start, end in pairwise(cuts):
        taylor = np.zeros((len(generator) - n, len(column)))
        for piece, size, index in zip(pieces, sizes, first - n, strict=False):
            if piece.start <= start < piece.end:
                powers = np.arange(terms)[: len(piece.times)]
                basis = (piece.times[:, None] - start) ** powers / special.factorial(powers)
                taylor[np.ix_(index + powers, [column[value] - n for value in piece.values])] = (
                    size * np.linalg.inv(basis)
                )
        before, forced[end] = np.vstack([forced[start], taylor]), np.zeros((n, len(column)))
        acts = before.any(axis=0)
        forced[end][:, acts] = flow.after(end - start, before[:, acts])[:n]
    return flow, forced
