"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import Command, hookimpl
from tangentia_gust._commands import COMMANDS


@hookimpl
def tangentia_commands() -> Iterable[Command]:
    return COMMANDS
