"""Keeping BLAS to one thread where more would only slow it down."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a thread pool. Below this size the two spend longer waking than working.
_THREADS_PAY_FROM = 1000

# The limit is process-wide, so the first caller in sets it and the last one out lifts it.
_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def limited_threads(size: int = 0) -> Iterator[None]:
    """Run the block on one BLAS thread, unless its dense matrices have a `size` that pays for more."""
    global _holders
    if size >= _THREADS_PAY_FROM:
        yield
        return
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
