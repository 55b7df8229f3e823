"""Running tasks on Dask, a few at a time so that memory stays flat.

Dask moves the tasks of a worker that dies to the others, and a task that killed one would go on to kill those
too. So a task that finds that it has been started before runs in a child process.
"""

import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent import futures
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from tangentia._base._processes import WORKER_ENVIRONMENT
from tangentia.errors import InputError, MissingExtraError, NumericalError
from tangentia.pipeline._parcel import Parcel
from tangentia.pipeline._workers import PROCESS_DIED, Outcomes, Task

_SECONDS_WITHOUT_WORKERS = 300
# How often a task is sent again after Dask has given up on it for the deaths of workers that it waited on.
_MOST_RESUBMISSIONS = 5
_CHILD = "import sys; from tangentia.pipeline._cluster import serve; serve(sys.argv[1])"


class _Submission(NamedTuple):
    label: Any
    parcel: Parcel
    started: str  # the name of the scheduler's event that tells whether it ever began
    resubmissions: int = 0


def run_on_dask(tasks: Iterator[Task], client: Any) -> Outcomes:
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        if not hasattr(client, "get_executor"):
            raise InputError(
                f"client is {client!r}. Give a dask.distributed.Client or a scheduler's address."
            )
        pool = client.get_executor(pure=False)
        stack.callback(pool.shutdown, wait=False)
        yield from _outcomes(tasks, client, pool)


def _outcomes(tasks: Iterator[Task], client: Any, pool: Any) -> Outcomes:
    from distributed import Event, KilledWorker

    running: dict[futures.Future[Any], _Submission] = {}

    def submit(submission: _Submission) -> None:
        running[pool.submit(_run, submission.parcel, submission.started)] = submission

    last_seen = time.monotonic()
    while True:  # ends with the tasks, or when no worker is left
        threads = sum(client.nthreads().values())
        while len(running) <= 2 * threads and (task := next(tasks, None)):
            try:
                submit(_Submission(task[0], Parcel(task[1]), f"tangentia-{uuid.uuid4().hex}"))
            except Exception as error:
                yield task[0], error
        if not running:
            return
        last_seen = time.monotonic() if threads else last_seen
        if time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
            raise NumericalError(
                "The Dask scheduler has had no worker for 5 minutes. Start some, and run again."
            )
        for future in futures.wait(running, timeout=5, return_when=futures.FIRST_COMPLETED).done:
            done = running.pop(future)
            lost = (
                NumericalError("the Dask scheduler cancelled it")
                if future.cancelled()
                else future.exception()
            )
            if isinstance(lost, KilledWorker) and done.resubmissions < _MOST_RESUBMISSIONS:
                submit(done._replace(resubmissions=done.resubmissions + 1))
                continue
            Event(done.started, client).clear()
            yield done.label, lost or future.result()


def _run(parcel: Parcel, event: str) -> Any:
    from distributed import Event, get_client

    started = Event(event, get_client())
    if started.is_set():
        return _in_child(parcel)
    started.set()
    return parcel.run()


def _in_child(parcel: Parcel) -> Any:
    import cloudpickle

    environment = {**os.environ, **WORKER_ENVIRONMENT, "PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer"
        command = [sys.executable, "-P", "-c", _CHILD, str(answer)]
        child = subprocess.run(command, input=cloudpickle.dumps(parcel), env=environment)
        if child.returncode or not answer.exists():
            raise NumericalError(PROCESS_DIED)
        return cloudpickle.loads(answer.read_bytes())


def serve(answer: str) -> None:
    """The child's work: run the parcel on standard input, and leave its outcome in the file `answer`."""
    import cloudpickle

    outcome = cloudpickle.load(sys.stdin.buffer).run()
    Path(answer).write_bytes(cloudpickle.dumps(outcome))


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
