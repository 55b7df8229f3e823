"""What this plugin registers."""

from collections.abc import Callable, Iterable
from typing import Any

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_methods() -> Iterable[type]:
    from tangentia_passivity import NetworkFit, Passive, PassiveReducer

    return [NetworkFit, Passive, PassiveReducer]


@hookimpl
def tangentia_formats() -> Iterable[type]:
    from tangentia_passivity import Spice

    return [Spice]


@hookimpl
def tangentia_findings() -> Iterable[Callable[..., Any]]:
    from tangentia_passivity._verdict import report_rows

    return [report_rows]
