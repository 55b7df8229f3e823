"""Systems that are known only within bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from tangentia._base._checks import check_positive, suggestion
from tangentia.errors import InputError, UnsupportedError
from tangentia.systems._arrays import numbers
from tangentia.systems._blocks import Block, Delay, Dynamic, Real, copy_shape, valid_factor
from tangentia.systems._delay import DelaySystem
from tangentia.systems._signals import Names, distinct_names, signal_names, unnamed
from tangentia.systems._source import FrequencyDataSource
from tangentia.systems._system import System


class UncertainSystem(FrequencyDataSource):
    """A core whose first outputs z return to its first inputs w through blocks: w = Δ z.

    It connects like any other system, and the result is uncertain too. It has no single response, so
    whatever needs one takes `nominal` or `at`.

    Args:
        core: Anything with matrices, continuous or discrete, with or without delays.
        blocks: `Real`, `Dynamic` and `Delay` blocks, in the order of the core's signals.
        inputs: The names of its own inputs. By default, those that the core has for them.
        outputs: The same for the outputs.

    Raises:
        InputError: The blocks do not fit the core, or two have the same name.
        UnsupportedError: The core has no matrices.

    Examples:
        >>> core = tg.System(-2, [[1, 1]], [[1], [1]])  # x' = (−2 + δ) x + u
        >>> lag = UncertainSystem(core, [Real("rate")])
        >>> lag.at(rate=0.5).poles().real
        array([-1.5])
    """

    core: System | DelaySystem
    blocks: tuple[Block, ...]

    # Foreign objects are converted a layer above. The adapters hand that down.
    _as_source: ClassVar[Callable[[Any], FrequencyDataSource]]

    def __init__(
        self, core: Any, blocks: Block | Iterable[Block], *, inputs: Names = None, outputs: Names = None
    ) -> None:
        self.core, self.blocks = self._checked_core(core), _checked_blocks(blocks)
        driven, read = self.block_shape
        if driven > self.core.shape[1] or read > self.core.shape[0]:
            raise InputError(
                f"The blocks drive {driven} inputs and read {read} outputs, but the core has only "
                f"{self.core.shape[1]} inputs and {self.core.shape[0]} outputs. Check their sizes."
            )
        if self.core.dt and any(isinstance(block, Delay) for block in self.blocks):
            raise InputError(
                "A discrete system is delayed by whole periods, so its delay cannot vary over a range. Take "
                "each delay in turn with `delayed`, or make the continuous system uncertain."
            )
        # Unlike other sources, this one may have no signals besides those of its blocks.
        self.dt = self.core.dt
        self.inputs = _own_names(inputs, self.core.inputs, driven, "input")
        self.outputs = _own_names(outputs, self.core.outputs, read, "output")

    @property
    def block_shape(self) -> tuple[int, int]:
        """How many inputs of the core the blocks drive, and how many outputs they read."""
        return sum(block.shape[0] for block in self.blocks), sum(block.shape[1] for block in self.blocks)

    @property
    def nominal(self) -> System | DelaySystem:
        """The system with each parameter in the middle of its range, and no dynamics left out."""
        return self.at()

    def at(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> System | DelaySystem:
        """The system for these values of the blocks, by name. A witness is such a dict.

        A `Real` or a `Delay` takes a number in its own unit, within its range or not. A `Dynamic` block takes
        a system or a gain. Blocks that are not named are nominal. A core that has no other signals keeps
        those of its blocks.

        Raises:
            InputError: A name is unknown, a value does not fit its block, or the loop is ill-posed there.
        """
        closed, (driven, read) = self._closed({**(values or {}), **more}), self.block_shape
        if not min(self.shape):
            return closed
        return closed[read:, driven:].renamed(inputs=self.inputs, outputs=self.outputs)

    def _closed(self, given: Mapping[str, Any]) -> System | DelaySystem:
        """The core with all its signals, and the blocks round it."""
        names = [block.name for block in self.blocks]
        for name in given:
            if name not in names:
                raise InputError(f"There is no block {name!r}. {suggestion(name, names)}")
        parts = [self._part(block, given.get(block.name)) for block in self.blocks]
        delta = self._algebra.append(
            [part for part, block in zip(parts, self.blocks, strict=True) for _ in range(block.repeats)]
        )
        (driven, read), (p, m) = self.block_shape, self.core.shape
        return self.core.feedback(unnamed(np.eye(m, driven) * delta * np.eye(read, p)), 1.0)

    def evaluate(self, points: ArrayLike) -> NoReturn:
        """Always an error, so that no uncertainty is dropped in silence.

        Raises:
            UnsupportedError: An uncertain system has no single response.
        """
        raise UnsupportedError(NO_SINGLE_MODEL)

    def _checked_core(self, given: Any) -> System | DelaySystem:
        core = type(self)._as_source(given)
        if not isinstance(core, System | DelaySystem):
            raise UnsupportedError(
                f"The core is {core!r}, which has no matrices. First call tg.realise on it."
            )
        return core

    def _part(self, block: Block, value: Any) -> FrequencyDataSource:
        if isinstance(block, Dynamic):
            part = type(self)._as_source(np.zeros(copy_shape(block)) if value is None else value)
            if part.shape != copy_shape(block):
                raise InputError(f"{block.name!r} is {part!r}. Give a system of shape {copy_shape(block)}.")
            return part
        value = block.value(0.0) if value is None else value
        if isinstance(block, Delay):
            return System.static(1.0).delayed(inputs=check_positive(value, block.name, or_zero=True))
        if (number := numbers(value, block.name)).size != 1:
            raise InputError(f"{block.name} is {value!r}. Give one number.")
        return System.static((number.item() - block.value(0.0)) / (block.value(1.0) - block.value(0.0)))

    def __repr__(self) -> str:
        names = (block.name + f" ({block.repeats} times)" * (block.repeats > 1) for block in self.blocks)
        return self._describe(f"{self.core.order} states, uncertain in {', '.join(names)}; ")


NO_SINGLE_MODEL = (
    "An uncertain system is many models, and this needs one. Take its `nominal` or `at(...)`, or analyse it "
    "with tangentia.robust."
)


def with_shared_blocks(
    core: System | DelaySystem, blocks: Sequence[Block], inputs: Sequence[str], outputs: Sequence[str]
) -> UncertainSystem:
    """The uncertain system in which blocks of one name have become the repeats of one block."""
    merged: dict[str, Block] = {}
    for block in blocks:
        first = merged.get(block.name)
        if first and replace(first, repeats=block.repeats) != block:
            raise InputError(
                f"Two different blocks are called {block.name!r}: {first} and {block}. Rename one."
            )
        merged[block.name] = (
            replace(min(first, block, key=valid_factor), repeats=first.repeats + block.repeats)
            if first
            else block
        )
    places = [list(merged).index(block.name) for block in blocks]

    def arranged(side: int, own: Sequence[str], word: str) -> tuple[list[int], list[str]]:
        order = np.argsort(np.repeat(places, [block.shape[side] for block in blocks]), kind="stable").tolist()
        labels = [f"{name}[{k}]" for name, block in merged.items() for k in range(block.shape[side])]
        labels = distinct_names([*own, *labels], word)[len(own) :]
        return [*order, *range(len(order), len(order) + len(own))], [*labels, *own]

    (columns, input_names), (rows, output_names) = (
        arranged(0, inputs, "input"),
        arranged(1, outputs, "output"),
    )
    return UncertainSystem(
        core[rows, columns].renamed(inputs=input_names, outputs=output_names), merged.values()
    )


def _checked_blocks(given: Any) -> tuple[Block, ...]:
    blocks = tuple(given) if isinstance(given, Iterable) else (given,)
    if not blocks or not all(isinstance(block, Real | Dynamic | Delay) for block in blocks):
        raise InputError(
            f'The blocks are {given!r}. Give a list such as [Real("mass"), Dynamic("actuator")].'
        )
    names = [block.name for block in blocks]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two blocks are called {twice[0]!r}. Rename one, or give one block with `repeats`.")
    return blocks


def _own_names(given: Names, names: tuple[str, ...], skipped: int, side: str) -> tuple[str, ...]:
    """The names past those of the blocks. Default ones count from 0 again."""
    is_named = given is None and names != signal_names(None, len(names), side)
    return signal_names(names[skipped:] if is_named else given, len(names) - skipped, side)
