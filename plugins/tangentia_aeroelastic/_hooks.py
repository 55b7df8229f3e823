"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import Command, hookimpl
from tangentia_aeroelastic._command import COMMAND


@hookimpl
def tangentia_formats() -> Iterable[type]:
    from tangentia_aeroelastic import AircraftFile

    return [AircraftFile]


@hookimpl
def tangentia_commands() -> Iterable[Command]:
    return [COMMAND]
