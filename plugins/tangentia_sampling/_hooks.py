"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_methods() -> Iterable[type]:
    import tangentia_sampling

    return [getattr(tangentia_sampling, name) for name in tangentia_sampling.__all__]
