"""The commands that go from a file to a file. Nothing heavy is imported until one of them runs."""

from tangentia.cli._file_commands import _compare, _estimate, _info, _steps
from tangentia.registry import Command

COMMANDS: tuple[Command, ...] = (_info.COMMAND, _estimate.COMMAND, *_steps.COMMANDS, _compare.COMMAND)
