"""Time and memory at ten times the usual size: python benchmarks/growth.py"""

from functools import partial
from pathlib import Path
from typing import Any

from models import heated_plate
from races import Race, loewner
from scipy import sparse
from speed import measure, print_header, print_row

import tangentia as tg
from tangentia.numerics import factorise


def plate(side: int, **options: Any) -> Race:
    """Our reduction to order 10, and as the peer one sparse factorisation of the same model."""
    system = heated_plate(side)
    shifted = 100 * sparse.eye_array(system.order) - system.A
    return Race(
        lambda: tg.reduce(system, 10, **options),
        lambda: factorise(shifted),
        lambda result: result.report.error if isinstance(result, tg.Result) else 0.0,
    )


def main() -> None:
    print_header("job", "CPU, s", "peak MB", "error", "in factorisations")
    for count in (1000, 10_000):
        ours = measure(partial(loewner, Path(), count), "ours")
        print_row(
            f"Loewner on {count} frequencies",
            f"{ours.seconds:.2g}",
            f"{ours.megabytes:.0f}",
            f"{ours.error:.2g}",
            "",
        )
    for label, options in (
        ("irka", {}),
        ("fl-istia, 0 to 100 rad/s,", {"method": "fl-istia", "band": (0, 100)}),
    ):
        for side in (100, 317):
            ours, unit = (measure(partial(plate, side, **options), who) for who in ("ours", "peer"))
            cells = (
                f"{ours.seconds:.2g}",
                f"{ours.megabytes:.0f}",
                f"{ours.error:.2g}",
                f"{ours.seconds / unit.seconds:.0f}",
            )
            print_row(f"{label} on a plate of {side**2} states", *cells)


if __name__ == "__main__":
    main()
