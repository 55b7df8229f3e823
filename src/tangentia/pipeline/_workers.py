"""Running tasks in this process or on local processes, a few at a time so that memory stays flat."""

from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

from tangentia._base._processes import worker_pool
from tangentia.errors import NumericalError

# A task's label, and the call that does it. An outcome is what the call returned, or why it could not run.
Task = tuple[Any, Callable[[], Any]]
Outcomes = Iterator[tuple[Any, Any]]

PROCESS_DIED = "its process died, perhaps for lack of memory; try fewer workers"

# Within `shared_workers`: the pool that waits for the next family, if there is one, under its size.
_idle: ContextVar[dict[int, Any] | None] = ContextVar("idle", default=None)


@contextmanager
def shared_workers() -> Iterator[None]:
    """Let the calls of `map_family` in a `with` block use the same local processes, which end with it.

    That saves each call the second that a process takes to start. The processes keep the working folder,
    the environment and the modules that they began with.
    """
    idle: dict[int, Any] = {}
    token = _idle.set(idle)
    try:
        yield
    finally:
        _idle.reset(token)
        _close(idle)


def _close(idle: dict[int, Any]) -> None:
    while idle:
        idle.popitem()[1].shutdown()


def _pool_of_at_least(workers: int) -> tuple[int, Any]:
    idle = _idle.get() or {}
    if max(idle, default=0) >= workers:
        return idle.popitem()
    _close(idle)
    return workers, worker_pool(workers)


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
                yield label, NumericalError(PROCESS_DIED)


def _until_crash(tasks: Iterator[Task], workers: int, unfinished: list[Task]) -> Outcomes:
    from loky import BrokenProcessPool

    size, pool = _pool_of_at_least(workers)
    # One more task waits its turn, unless a spare process would start on it.
    most, is_sound = workers + (size == workers), False
    running: dict[futures.Future[Any], Task] = {}
    try:
        while not unfinished:
            for task in islice(tasks, most - len(running)):
                try:
                    running[pool.submit(task[1])] = task
                except BrokenProcessPool:
                    unfinished.append(task)
                    break
            if not running:
                is_sound = not unfinished
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    unfinished.append(task)
                else:
                    yield task[0], future.exception() or future.result()
        unfinished.extend(running.values())
    finally:
        if is_sound and (idle := _idle.get()) is not None:
            _close(idle)
            idle[size] = pool
        else:
            pool.shutdown(kill_workers=bool(running))
