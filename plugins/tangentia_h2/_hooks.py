"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_methods() -> Iterable[type]:
    from tangentia_h2 import Balanced, Darpo, FlIstia, Irka, Modal, Peak, TfIrka

    return [Balanced, Darpo, FlIstia, Irka, Modal, Peak, TfIrka]
