"""Running tasks in this process or on local processes, a few at a time so that memory stays flat."""

from collections.abc import Callable, Iterator
from concurrent import futures
from itertools import islice
from typing import Any

from tangentia._base._processes import worker_pool
from tangentia.errors import NumericalError

# A task's label, and the call that does it. An outcome is what the call returned, or why it could not run.
Task = tuple[Any, Callable[[], Any]]
Outcomes = Iterator[tuple[Any, Any]]

PROCESS_DIED = "its process died, perhaps for lack of memory; try fewer workers"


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

    pool = worker_pool(workers)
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
