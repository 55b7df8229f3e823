"""Progress of long work, shown on a terminal and nowhere else."""

import os
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, with a bar on standard error once the loop has run for a second.

    The bar shows only on a terminal. `TANGENTIA_PROGRESS=0` in the environment turns it off.
    """
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    if not on_terminal or os.environ.get("TANGENTIA_PROGRESS") == "0":
        yield from items
        return
    from tqdm import tqdm

    with tqdm(items, desc=description, total=total, delay=1.0, leave=False, dynamic_ncols=True) as bar:
        yield from bar
