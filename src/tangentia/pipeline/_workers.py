"""Running tasks in this process, on local processes or on Dask, a few at a time so that memory stays flat."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import ExitStack
from itertools import islice
from typing import Any

from tangentia.errors import InputError, MissingExtraError, NumericalError

# A task's label, and the call that does it. An outcome is what the call returned, or why it could not run.
Task = tuple[Any, Callable[[], Any]]
Outcomes = Iterator[tuple[Any, Any]]

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_IN_WORKER = "TANGENTIA_WORKER"
_SECONDS_WITHOUT_WORKERS = 300


def default_workers() -> int:
    from loky import cpu_count

    return 1 if os.environ.get(_IN_WORKER) else cpu_count()


def run_here(tasks: Iterator[Task]) -> Outcomes:
    return ((label, call()) for label, call in tasks)


def run_on_processes(tasks: Iterator[Task], workers: int) -> Outcomes:
    """A crash takes the whole pool down, so the tasks that were in it run again alone to find the culprit."""
    suspects: list[Task] = []
    while True:  # each pass uses up at least one task
        yield from _until_crash(tasks, workers, suspects)
        if not suspects:
            return
        while suspects:
            crashed: list[Task] = []
            yield from _until_crash(iter([suspects.pop()]), 1, crashed)
            for label, _ in crashed:
                yield label, NumericalError("its process died, perhaps for lack of memory; try fewer workers")


def _until_crash(tasks: Iterator[Task], workers: int, unfinished: list[Task]) -> Outcomes:
    from loky import BrokenProcessPool, ProcessPoolExecutor

    environment = {**dict.fromkeys(_THREAD_VARIABLES, "1"), "TANGENTIA_PROGRESS": "0", _IN_WORKER: "1"}
    pool = ProcessPoolExecutor(
        workers, initializer=_end_with_parent, initargs=(os.getpid(),), env=environment
    )
    running: dict[futures.Future[Any], Task] = {}
    try:
        while not unfinished:
            for task in islice(tasks, workers + 1 - len(running)):
                try:
                    running[pool.submit(task[1])] = task
                except BrokenProcessPool:
                    unfinished.append(task)
                    break
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    unfinished.append(task)
                else:
                    yield task[0], future.exception() or future.result()
        unfinished.extend(running.values())
    finally:
        pool.shutdown(kill_workers=bool(running))


def _end_with_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that was killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def run_on_dask(tasks: Iterator[Task], client: Any) -> Outcomes:
    """Dask itself moves the tasks of a worker that dies to the others."""
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        if not hasattr(client, "get_executor"):
            raise InputError(
                f"client is {client!r}. Give a dask.distributed.Client or a scheduler's address."
            )
        pool = client.get_executor(pure=False)
        stack.callback(pool.shutdown, wait=False)
        running: dict[futures.Future[Any], Any] = {}
        last_seen = time.monotonic()
        while True:  # ends with the tasks, or when no worker is left
            threads = sum(client.nthreads().values())
            for label, call in islice(tasks, max(2 * threads + 1 - len(running), 0)):
                running[pool.submit(_call, _Opaque(call))] = label
            if not running:
                return
            last_seen = time.monotonic() if threads else last_seen
            if time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                raise NumericalError(
                    "The Dask scheduler has had no worker for 5 minutes. Start some, and run again."
                )
            for future in futures.wait(running, timeout=5, return_when=futures.FIRST_COMPLETED).done:
                lost = (
                    NumericalError("the Dask scheduler cancelled it")
                    if future.cancelled()
                    else future.exception()
                )
                yield running.pop(future), lost or future.result()


class _Opaque:
    """Keeps Dask from looking into a call's arguments and rebuilding the dataclasses among them."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _call(opaque: _Opaque) -> Any:
    return opaque.call()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError(
            "Running on a scheduler needs Dask. Install it: pip install distributed"
        ) from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Check the address, and that it runs."
        ) from error
