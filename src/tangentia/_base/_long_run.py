"""A search that a user waits for: its line of progress, Ctrl-C, and the other cores."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, Self, TypeVar

from tangentia._base._processes import Helpers
from tangentia._base._progress import StatusLine

T = TypeVar("T")
U = TypeVar("U")

# A Ctrl-C this soon after another stops the program, even if a loop has begun its next search in between.
_SECONDS_APART = 5.0

_current: ContextVar["LongRun | None"] = ContextVar("long_run", default=None)


class LongRun:
    """A context for a search that always has a best result so far. One within another is a part of it.

    Args:
        keeps_best: Whether Ctrl-C may end the search early. Give False round searches whose results are only
            steps of other work: it then raises `KeyboardInterrupt` as usual. The outermost run decides.
    """

    _last_interrupt = -math.inf

    def __init__(self, *, keeps_best: bool = True) -> None:
        self._outer = _current.get()
        self._root: LongRun = self._outer._root if self._outer else self
        self._may_listen, self._is_listening, self._was_interrupted = keeps_best, False, False
        self._line, self._helpers, self._text = StatusLine(), Helpers(), ""

    def __enter__(self) -> Self:
        self._token = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        if self._is_listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self._line.close()
        self._helpers.close()

    def listen(self) -> None:
        """Catch Ctrl-C from here on, unless the program has a handler of its own. A second one is raised."""
        root = self._root
        if root._may_listen and threading.current_thread() is threading.main_thread():
            root._may_listen = False
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                root._is_listening = True
                signal.signal(signal.SIGINT, root._on_interrupt)

    def interrupted(self) -> bool:
        """Whether Ctrl-C was caught: the user wants the best result so far."""
        return self._root._was_interrupted

    def show(self, text: str) -> None:
        """Say how the search stands, after the text of any run round it. It shows as `progress` does."""
        self._text = text
        stopping = "stopping (Ctrl-C again to quit): " * self._root._was_interrupted
        self._root._line.show(stopping + "; ".join(self._texts()))

    def map(self, function: Callable[[T], U], items: Iterable[T], count: int) -> Iterator[U]:
        """`function` of each item in order, until Ctrl-C. After a few seconds the calls use all cores.

        A call may work on copies of the function and its item, so only what it returns counts. What cannot
        be copied stays in this process. Other processes import modules afresh, without any changes made to
        them here. `count` is the most items that there can be; with 1, all calls stay in this process.
        """
        return self._root._helpers.map(function, items, count, self.interrupted)

    def _texts(self) -> list[str]:
        return (self._outer._texts() if self._outer else []) + [self._text] * bool(self._text)

    def _on_interrupt(self, *_: Any) -> None:
        before, LongRun._last_interrupt = LongRun._last_interrupt, time.monotonic()
        if self._was_interrupted or LongRun._last_interrupt - before < _SECONDS_APART:
            raise KeyboardInterrupt
        self._was_interrupted = True
