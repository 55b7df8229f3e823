"""The hooks that a plugin module may implement."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from tangentia.interfaces import FileFormat, Method, Result

PROJECT = "tangentia"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@dataclass(frozen=True, kw_only=True)
class Command:
    """A sub-command of `tangentia`.

    Attributes:
        name: The word after `tangentia`.
        summary: One line for `tangentia --help`.
        configure: Adds the arguments to the sub-command's parser. It is called only for the one chosen.
        run: Does the work and returns the exit code. Import heavy modules in here, to keep `--help` quick.
    """

    name: str
    summary: str
    configure: Callable[[ArgumentParser], None]
    run: Callable[[Namespace], int]


@hookspec
def tangentia_methods() -> Iterable[type[Method]]:  # type: ignore[empty-body]
    """The classes of the plugin's methods: of any interface, the plugin's own included."""


@hookspec
def tangentia_formats() -> Iterable[type[FileFormat]]:  # type: ignore[empty-body]
    """The classes of the plugin's file formats."""


@hookspec
def tangentia_goals() -> Iterable[type]:  # type: ignore[empty-body]
    """The plugin's subclasses of `tangentia.synthesis.Goal` that a table may name by their `kind`."""


@hookspec
def tangentia_structures() -> Iterable[type]:  # type: ignore[empty-body]
    """The plugin's subclasses of `tangentia.synthesis.Structure` that a table may name by their `kind`."""


@hookspec
def tangentia_findings() -> Iterable[Callable[[Result], Iterable[tuple[str, str]]]]:  # type: ignore[empty-body]
    """The plugin's functions that look at any method's result, and give rows (label, text) for its report."""


@hookspec
def tangentia_commands() -> Iterable[Command]:  # type: ignore[empty-body]
    """The plugin's sub-commands."""
