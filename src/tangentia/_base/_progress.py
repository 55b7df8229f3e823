"""Progress of long work, shown on a terminal and nowhere else."""

import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

# Work that ends within this many seconds shows nothing.
_DELAY = 1.0


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, with a bar on standard error once the loop has run for a second.

    The bar shows only on a terminal. `TANGENTIA_PROGRESS=0` in the environment turns it off.
    """
    if not _is_wanted():
        yield from items
        return
    from tqdm import tqdm

    with tqdm(items, desc=description, total=total, delay=_DELAY, leave=False, dynamic_ncols=True) as bar:
        yield from bar


class StatusLine:
    """A line of text with the time taken, for work whose length is not known. It shows as a bar would."""

    def __init__(self) -> None:
        self._bar: Any = None

    def show(self, text: str) -> None:
        if self._bar is None and _is_wanted():
            from tqdm import tqdm

            layout = "[{elapsed}] {desc}"
            self._bar = tqdm(bar_format=layout, delay=_DELAY, leave=False, dynamic_ncols=True, miniters=0)
        if self._bar is not None:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_wanted() -> bool:
    return getattr(sys.stderr, "isatty", bool)() and os.environ.get("TANGENTIA_PROGRESS") != "0"
