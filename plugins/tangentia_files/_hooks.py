"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_formats() -> Iterable[type]:
    import tangentia_files

    return [getattr(tangentia_files, name) for name in tangentia_files.__all__]
