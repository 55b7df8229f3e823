"""What this plugin registers."""

from collections.abc import Iterable

from tangentia.plugin import hookimpl


@hookimpl
def tangentia_formats() -> Iterable[type]:
    from tangentia_files import (
        CSource,
        Mat,
        MatrixMarket,
        Native,
        Npz,
        OpenFast,
        Table,
        Touchstone,
        Uff,
        Xlsx,
    )

    return [CSource, Mat, MatrixMarket, Native, Npz, OpenFast, Table, Touchstone, Uff, Xlsx]
