"""The one connection that all others are cases of: parts side by side, joined by constant matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg, sparse

from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import SAME
from tangentia.numerics._algebraic_loop import loop_inverse
from tangentia.numerics._discrete_time import axis_points
from tangentia.numerics._response import solve_each
from tangentia.numerics._types import Array, Matrix
from tangentia.systems._data import FrequencyData, Spread, spread_of, with_spread
from tangentia.systems._delay import DelaySystem, rational_part
from tangentia.systems._function import FunctionSource
from tangentia.systems._signals import distinct_names, signal_names
from tangentia.systems._source import FrequencyDataSource, finite_response
from tangentia.systems._system import System
from tangentia.systems._uncertain import UncertainSystem, with_shared_blocks


@dataclass(frozen=True)
class Wiring:
    """With u and y the parts' stacked inputs and outputs: u = feed·r + loop·y, and the result is read·y."""

    feed: Array
    loop: Array
    read: Array


def wire(
    parts: Sequence[FrequencyDataSource], wiring: Wiring, inputs: Sequence[str], outputs: Sequence[str]
) -> FrequencyDataSource:
    """The connected parts, as the most explicit kind of source that can hold them all."""
    inputs, outputs = distinct_names(inputs, "input"), distinct_names(outputs, "output")
    if any(isinstance(part, UncertainSystem) for part in parts):
        return _wire_uncertain(parts, wiring, inputs, outputs)
    dt = _common_period(parts)
    if all(isinstance(part, System | DelaySystem) for part in parts):
        core, delays = _wire_cores(parts, wiring, dt)
        if any(isinstance(part, DelaySystem) for part in parts):
            return DelaySystem.from_core(core, delays, inputs=inputs, outputs=outputs)
        return core.renamed(inputs=inputs, outputs=outputs)
    function = partial(_wire_values, parts, wiring)
    grids = [part.omega for part in parts if isinstance(part, FrequencyData)]
    if not grids:
        shape = len(outputs), len(inputs)
        return FunctionSource(function, dt=dt, inputs=inputs, outputs=outputs, vectorised=True, shape=shape)
    omega = reduce(_same_grid, grids)
    unit = next(part.plot_unit for part in parts if isinstance(part, FrequencyData))
    values, poles = function(axis_points(omega, dt)), _stated_poles(parts, wiring)
    data = FrequencyData(omega, values, dt=dt, inputs=inputs, outputs=outputs, plot_unit=unit, **poles)
    return _with_errors(data, parts, wiring)


def _stated_poles(parts: Sequence[FrequencyDataSource], wiring: Wiring) -> dict[str, Any]:
    """Unstable poles add up, unless a loop moves them. Where integrators may add, the samples must tell."""
    tables = [part for part in parts if isinstance(part, FrequencyData)]
    cores = [rational_part(part) for part in parts if isinstance(part, System | DelaySystem)]
    counts = [table.unstable_poles for table in tables if table.unstable_poles is not None]
    sides = [core.pole_sides() for core in cores if not core.is_sparse]
    if len(counts) + len(sides) < len(parts) or _has_feedback(parts, wiring):
        return {"integrators": None, "unstable_poles": None}
    return {
        "integrators": tables[0].integrators if len(tables) == 1 and all(map(np.all, sides)) else None,
        "unstable_poles": sum(counts) + sum(int((each > 0).sum()) for each in sides),
    }


def _has_feedback(parts: Sequence[FrequencyDataSource], wiring: Wiring) -> bool:
    """Whether an output of any part comes back to that part."""
    outputs, inputs = (
        np.repeat(np.eye(len(parts), dtype=bool), sizes, axis=0)
        for sizes in np.transpose([part.shape for part in parts])
    )
    return bool(np.linalg.matrix_power(inputs.T @ (wiring.loop != 0) @ outputs, len(parts)).any())


def _with_errors(data: FrequencyData, parts: Sequence[FrequencyDataSource], wiring: Wiring) -> FrequencyData:
    """The connection with the deviations of its parts, carried through it to first order."""
    spreads = [spread_of(part) if isinstance(part, FrequencyData) else None for part in parts]
    if not any(spreads):
        return data
    exact = [
        Spread(*(np.zeros((len(data.omega), *shape)) for shape in ((p, 0), (0, 0), (0, m))))
        for p, m in (each.shape for each in parts)
    ]
    blocks = zip(*(own or none for own, none in zip(spreads, exact, strict=True)), strict=True)
    left, deviation, right = (_side_by_side(each) for each in blocks)
    if wiring.loop.any():
        G = _side_by_side([part.response(data.omega) for part in parts])
        left = solve_each(np.eye(G.shape[1]) - G @ wiring.loop, left)
        right = solve_each(np.eye(G.shape[2]) - G.mT @ wiring.loop.T, right.mT).mT
    own = getattr(parts[0], "coherence", None)
    is_selection = len(parts) == 1 and own is not None and not wiring.loop.any()
    coherence = (wiring.read @ own @ wiring.feed).clip(0, 1) if is_selection else None
    return with_spread(data, Spread(wiring.read @ left, deviation, right @ wiring.feed), coherence=coherence)


def _side_by_side(blocks: Sequence[Array]) -> Array:
    """Stacks of matrices as one stack of block-diagonal ones."""
    whole = np.zeros(
        (len(blocks[0]), *np.sum([each.shape[1:] for each in blocks], axis=0)), np.result_type(*blocks)
    )
    row = column = 0
    for each in blocks:
        whole[:, row : row + each.shape[1], column : column + each.shape[2]] = each
        row, column = row + each.shape[1], column + each.shape[2]
    return whole


def _same_grid(first: Array, second: Array) -> Array:
    if first.shape != second.shape or not np.allclose(first, second, rtol=SAME, atol=0):
        raise InputError("The two tables have different frequencies. Fit one of them first with tg.realise.")
    return first


def _common_period(parts: Sequence[FrequencyDataSource]) -> float:
    # A static gain fits any time base.
    dynamic = [part for part in parts if not (isinstance(part, System) and part.order == 0)]
    periods = [part.dt for part in dynamic] or [max(part.dt for part in parts)]
    stated = [dt for dt in periods if dt is not True]
    if stated and (not np.allclose(stated, stated[0], rtol=SAME, atol=0) or (not stated[0] and any(periods))):
        raise InputError(
            f"The systems have different time bases (dt = {', '.join(map(str, periods))}). "
            "Bring them to one period first, for example with tg.discretise."
        )
    return stated[0] if stated else True


def _wire_values(parts: Sequence[FrequencyDataSource], wiring: Wiring, points: Array) -> Array:
    G = _side_by_side([part.evaluate(points) for part in parts]).astype(complex, copy=False)
    outputs = G @ wiring.feed
    if wiring.loop.any():
        outputs = solve_each(np.eye(G.shape[1]) - G @ wiring.loop, outputs)
    return finite_response(wiring.read @ outputs, points)


def _passing(wiring: Wiring, outputs: Array, inputs: Array) -> Wiring:
    """The wiring of cores, whose signals that the two masks mark pass through to the end of the result."""
    own_outputs, own_inputs = np.eye(len(outputs))[~outputs], np.eye(len(inputs))[:, ~inputs]
    return Wiring(
        np.hstack([own_inputs @ wiring.feed, np.eye(len(inputs))[:, inputs]]),
        own_inputs @ wiring.loop @ own_outputs,
        np.vstack([wiring.read @ own_outputs, np.eye(len(outputs))[outputs]]),
    )


def _extra_signals(
    cores: Sequence[FrequencyDataSource], parts: Sequence[FrequencyDataSource], side: int, *, at_start: bool
) -> Array:
    """A mask of the cores' stacked outputs (side 0) or inputs that are not their parts' own."""
    masks = (np.arange(core.shape[side]) >= part.shape[side] for core, part in zip(cores, parts, strict=True))
    return np.concatenate([mask[::-1] if at_start else mask for mask in masks])


def _wire_uncertain(
    parts: Sequence[FrequencyDataSource], wiring: Wiring, inputs: Sequence[str], outputs: Sequence[str]
) -> UncertainSystem:
    """Connect the cores, with the signals of every block at the start of the new core."""
    if not all(isinstance(part, System | DelaySystem | UncertainSystem) for part in parts):
        raise UnsupportedError(
            "An uncertain system connects only to systems with matrices. First call tg.realise on the other."
        )
    cores = [part.core if isinstance(part, UncertainSystem) else part for part in parts]
    read, driven = (_extra_signals(cores, parts, side, at_start=True) for side in (0, 1))
    passed = _passing(wiring, read, driven)
    feed, read_out = np.roll(passed.feed, driven.sum(), axis=1), np.roll(passed.read, read.sum(), axis=0)
    names = signal_names(None, feed.shape[1], "input"), signal_names(None, len(read_out), "output")
    core: Any = wire(cores, Wiring(feed, passed.loop, read_out), *names)
    blocks = [block for part in parts if isinstance(part, UncertainSystem) for block in part.blocks]
    return with_shared_blocks(core, blocks, inputs, outputs)


def _wire_cores(parts: Sequence[FrequencyDataSource], wiring: Wiring, dt: float) -> tuple[System, Array]:
    """Connect the rational cores, passing every delayed signal through to the end of the new core."""
    cores: list[Any] = [part.core if isinstance(part, DelaySystem) else part for part in parts]
    delays = np.concatenate([getattr(part, "delays", np.zeros(0)) for part in parts])
    if len(delays):
        wiring = _passing(wiring, *(_extra_signals(cores, parts, side, at_start=False) for side in (0, 1)))
    feed, loop, read = wiring.feed, wiring.loop, wiring.read
    B, C, D = (linalg.block_diag(*(getattr(core, name) for core in cores)) for name in "BCD")
    as_sparse = any(core.is_sparse for core in cores)
    A = _block_diagonal([core.A for core in cores], as_sparse)
    E = None
    if any(core.E is not None for core in cores):
        E = _block_diagonal([sparse.eye_array(c.order) if c.E is None else c.E for c in cores], as_sparse)
    if loop.any():
        closure = loop_inverse(D @ loop)
        C, D = closure @ C, closure @ D
        A = A + (sparse.csc_array(B @ loop) @ sparse.csc_array(C) if as_sparse else B @ loop @ C)
        B = B + B @ loop @ D
    return System(A, B @ feed, read @ C, read @ D @ feed, E, dt=dt), delays


def _block_diagonal(blocks: Sequence[Matrix], as_sparse: bool) -> Matrix:
    if as_sparse:
        return sparse.block_diag([sparse.csc_array(block) for block in blocks], format="csc")
    return linalg.block_diag(*(block.toarray() if sparse.issparse(block) else block for block in blocks))
