"""The warnings of one thread.

`warnings.catch_warnings` belongs to the whole process, and a Dask worker runs several models in threads.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from tangentia.errors import TangentiaWarning

# The name of a warning's class, and its message.
Raised = list[tuple[str, str]]


class _Listener(threading.local):
    raised: Raised | None = None
    muted: tuple[type[Warning], ...] = ()


class _Router:
    """Stands in for `warnings.showwarning` from when the first thread listens until the last one stops."""

    def __init__(self) -> None:
        self._lock, self._listeners, self._undo = threading.Lock(), 0, ExitStack()
        self._show = warnings.showwarning

    def __enter__(self) -> None:
        with self._lock:
            if not self._listeners:
                self._undo.enter_context(warnings.catch_warnings())
            self._listeners += 1
            if warnings.showwarning is not self:
                self._show, warnings.showwarning = warnings.showwarning, self
            warnings.simplefilter("always", TangentiaWarning)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._listeners -= 1
            if not self._listeners:
                self._undo.close()

    def __call__(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if _listener.raised is None:
            self._show(message, category, *place, **more)
        elif not issubclass(category, _listener.muted):
            _listener.raised.append((category.__name__, str(message)))


_listener, _router = _Listener(), _Router()


@contextmanager
def recorded() -> Iterator[Raised]:
    """Collect this thread's warnings in place of showing them."""
    outer, raised = _listener.raised, Raised()
    _listener.raised = raised
    try:
        with _router:
            yield raised
    finally:
        _listener.raised = outer


@contextmanager
def muted(category: type[Warning]) -> Iterator[None]:
    """Drop this thread's warnings of one class."""
    if _listener.raised is None:
        with warnings.catch_warnings(action="ignore", category=category):
            yield
        return
    outer = _listener.muted
    _listener.muted = (*outer, category)
    try:
        yield
    finally:
        _listener.muted = outer
