"""Keeping BLAS to one thread where more would only slow it down."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from threadpoolctl import LibController, ThreadpoolController

# NumPy and SciPy each bring a thread pool. Below this size the two spend longer waking than working.
_THREADS_PAY_FROM = 1000

# The limit is process-wide, so the first caller in sets it and the last one out lifts it.
_lock = threading.Lock()
_counts_before: list[int] = []
_holders = 0


@cache
def _pools() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def limited_threads(size: int = 0) -> Iterator[None]:
    """Run the block on one BLAS thread, unless its dense matrices have a `size` that pays for more."""
    global _holders
    if size >= _THREADS_PAY_FROM:
        yield
        return
    with _lock:
        if not _holders:
            # The controller's own `limit` describes every library anew, which shows in a small job.
            _counts_before[:] = [pool.num_threads for pool in _pools()]
            for pool in _pools():
                pool.set_num_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                for pool, count in zip(_pools(), _counts_before, strict=True):
                    pool.set_num_threads(count)
