"""Local worker processes: how many, how they are started, and calls shared out among them."""

import atexit
import gc
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from functools import lru_cache
from typing import Any

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_IN_WORKER = "TANGENTIA_WORKER"
WORKER_ENVIRONMENT = {**dict.fromkeys(_THREAD_VARIABLES, "1"), "TANGENTIA_PROGRESS": "0", _IN_WORKER: "1"}
# glibc hands each large array back to the system and faults it in again, until its two limits have grown to
# these. Other allocators ignore them.
_KEPT_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
# Starting workers and importing the package there costs about a second, which shorter work would not repay.
_SECONDS_ALONE = 3.0
# A wait for workers looks this often whether it should end.
_POLL_SECONDS = 0.1


def default_workers() -> int:
    from loky import cpu_count

    return 1 if os.environ.get(_IN_WORKER) else cpu_count()


def worker_pool(workers: int) -> Any:
    """Processes that do not import the user's script, so it needs no main guard."""
    from loky import ProcessPoolExecutor

    environment = {**_KEPT_HEAP, **os.environ, **WORKER_ENVIRONMENT}
    return ProcessPoolExecutor(workers, initializer=_prepare_worker, initargs=(os.getpid(),), env=environment)


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that was killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Collecting every module's objects on the way out would take a quarter as long as importing them.
    atexit.register(gc.freeze)
    # On Windows a launcher stands between the two, and an orphan keeps its parent's number.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Helpers:
    """Processes that take over calls once those have lasted long enough.

    They only save time. If a call cannot be sent, or fails or warns there, it and all later ones are made
    in this process, where the user sees the error or the warning as without them.
    """

    def __init__(self) -> None:
        self._pool: Any = None
        self._seconds, self._count, self._may_help = 0.0, 0, True

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, stop: Callable[[], bool]
    ) -> Iterator[Any]:
        """`function` of up to `count` items, in order. Once `stop()`, it waits for none."""
        waiting: list[tuple[Any, futures.Future[Any] | None]] = []
        parcel = None

        def running() -> list[futures.Future[Any]]:
            return [future for _, future in waiting if future and not future.done()]

        def collected(most_running: int) -> Iterator[Any]:
            while waiting and not stop():
                item, future = waiting[0]
                if future is None or future.done():
                    del waiting[0]
                    yield self._outcome(function, item, future)
                elif len(pending := running()) > most_running:
                    futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED)
                elif most_running:
                    return

        for item in items:
            future = None
            if count > 1 and self._may_help and self._seconds >= _SECONDS_ALONE:
                try:
                    if self._started(count):
                        parcel = parcel or _packed(function)
                        future = self._pool.submit(_call, parcel, _packed(item))
                except Exception:  # a user's object may refuse to be copied in any way
                    self._may_help = False
            waiting.append((item, future))
            yield from collected(self._count - 1)
            if stop():
                return
        yield from collected(0)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)

    def _started(self, count: int) -> bool:
        from multiprocessing import parent_process

        if not self._pool:
            # Whoever started this process is already sharing out the cores.
            self._count = 1 if parent_process() else min(default_workers(), count)
            self._may_help = self._count > 1
            self._pool = worker_pool(self._count) if self._may_help else None
        return self._may_help

    def _outcome(self, function: Callable[[Any], Any], item: Any, future: futures.Future[Any] | None) -> Any:
        if future and not future.exception():
            return future.result()
        self._may_help &= future is None
        started = time.monotonic()
        outcome = function(item)
        self._seconds += time.monotonic() - started
        return outcome


def _packed(value: Any) -> bytes:
    import cloudpickle

    return bytes(cloudpickle.dumps(value))


def _unpacked(parcel: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(parcel)


# The function keeps its objects, and so what they have cached, from one item to the next.
_function_in = lru_cache(maxsize=1)(_unpacked)


def _call(function: bytes, item: bytes) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        outcome = _function_in(function)(_unpacked(item))
    if caught:
        raise RuntimeError(caught[0].message)
    return outcome
