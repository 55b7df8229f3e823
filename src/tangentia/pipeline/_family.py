"""One function over many models, where a failure loses one model and a rerun does only what is missing."""

import os
import uuid
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tangentia import errors
from tangentia._base._atomic import atomic_path
from tangentia._base._checks import check_integer
from tangentia._base._long_run import LongRun
from tangentia._base._processes import default_workers
from tangentia._base._progress import progress
from tangentia._base._streams import printable
from tangentia._base._tables import html_table, text_table
from tangentia.archive._container import from_bytes, to_bytes
from tangentia.errors import FileFormatError
from tangentia.numerics import limited_threads
from tangentia.pipeline._cluster import run_on_dask
from tangentia.pipeline._fingerprint import fingerprint
from tangentia.pipeline._thread_warnings import recorded
from tangentia.pipeline._workers import Task, run_here, run_on_processes
from tangentia.report import versions
from tangentia.systems._results import SUMMARY_HEADER, Result, summary


class Store:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._in_memory: dict[str, bytes] = {}
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)

    def put(self, key: str | None, content: bytes) -> str:
        """Keep an archive under `key`, or under a key that no later run asks for."""
        key = key or f"unkeyed-{uuid.uuid4().hex}"
        if self._folder is None:
            self._in_memory[key] = content
        else:
            with atomic_path(self._folder / f"{key}.tgn") as temporary:
                temporary.write_bytes(content)
        return key

    def get(self, key: str) -> Any:
        return from_bytes(
            self._in_memory[key] if self._folder is None else (self._folder / f"{key}.tgn").read_bytes()
        )

    def find(self, key: str | None) -> Any:
        """What is stored under `key`, or None if that is missing or fails its checksums."""
        try:
            return None if key is None or self._folder is None else self.get(key)
        except (OSError, FileFormatError, zipfile.BadZipFile):
            return None


class LazyMapping(Mapping[str, Any]):
    """Values that are fetched when asked for, and not kept."""

    def __init__(self, names: Iterable[str], fetch: Callable[[str], Any]) -> None:
        self._names, self._fetch = dict.fromkeys(names), fetch

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return self._fetch(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True, repr=False)
class FamilyResult:
    """What came of each model.

    Attributes:
        results: The value for each model that succeeded, in the order given, read from the store on demand.
        failures: For each other model, what went wrong.
        reused: How many of the results an earlier run had stored.
    """

    results: Mapping[str, Any]
    failures: Mapping[str, str]
    reused: int

    def table(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """A header, and a row of text for each model that gave a `Result`."""
        rows = [
            (name, *summary(value.report))
            for name, value in self.results.items()
            if isinstance(value, Result)
        ]
        return ("model", *SUMMARY_HEADER), rows

    def _tally(self) -> str:
        return f"{len(self.results)} done ({self.reused} from the store), {len(self.failures)} failed"

    def __repr__(self) -> str:
        header, rows = self.table()
        failed = (f"FAILED {name}: {reason}" for name, reason in self.failures.items())
        return printable(
            "\n".join([*([text_table([header, *rows])] if rows else []), *failed, self._tally()])
        )

    def _repr_html_(self) -> str:
        failed = html_table(("failed", "why"), list(self.failures.items())) if self.failures else ""
        return html_table(*self.table(), caption=self._tally()) + failed


def map_family(
    function: Callable[[Any], Any],
    cases: Mapping[str, Any],
    *,
    workers: int | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
) -> FamilyResult:
    """`function(case)` for each named case, in parallel, each on one BLAS thread.

    The store's key does not cover other code or globals that the function uses. On Dask, a path that is a
    `str` does not travel, and tasks that had begun on a worker that died run again in child processes, which
    Dask's memory limit does not cover. Warnings come back with their case's name, and are stored.

    Args:
        function: Returns something that `tangentia.archive` can store.
        cases: The argument for each name. They are fetched a few at a time, so a lazy mapping stays small.
        workers: The number of local processes. By default all cores; 1 runs in this process.
        client: A Dask `Client`, or a scheduler's address, to run there instead. A file that a case or the
            function holds as a `pathlib.Path` travels with it, so the workers need no shared disk.
        store: A folder for the results. Each is keyed by its case, by the function's source and arguments,
            and by the installed versions, so a rerun computes only what is missing or changed.

    Returns:
        The value of each case that succeeded, and the reason for each that failed.

    Raises:
        InputError: `workers` is not a positive integer, or the scheduler cannot be reached.
        MissingExtraError: `client` is given, and Dask is not installed.

    Warns:
        FamilyWarning: Some cases failed. An error in one case is never raised.
    """
    workers = min(default_workers() if workers is None else check_integer(workers, "workers", 1), len(cases))
    run = _Run(function, cases, store)
    if client is not None:
        outcomes = run_on_dask(run.tasks(), client)
    else:
        outcomes = run_on_processes(run.tasks(), workers) if workers > 1 else run_here(run.tasks())
    with closing(outcomes):  # type: ignore[type-var]
        for (name, key), outcome in outcomes:
            run.record(name, key, outcome)
    return run.finish()


class _Run:
    def __init__(self, function: Callable[[Any], Any], cases: Mapping[str, Any], folder: Any) -> None:
        self._function, self._cases = function, cases
        self._store = Store(None if folder is None else Path(folder))
        self._recipe = None if folder is None else fingerprint([function, versions()])
        self._keys: dict[str, str] = {}
        self._failures: dict[str, str] = {}
        self._reused = 0
        self._ticks = progress(range(len(cases)), "models")
        next(self._ticks, None)

    def tasks(self) -> Iterator[Task]:
        for name in self._cases:
            try:
                case = self._cases[name]
                key = self._recipe and fingerprint([self._recipe, case])
            except Exception as error:
                self.record(name, None, error)
                continue
            if key and (stored := self._store.find(key)):
                self._reused += 1
                self._accept(name, key, stored["warnings"])
            else:
                yield (name, key), partial(_attempt, self._function, case)

    def record(self, name: str, key: str | None, outcome: Any) -> None:
        if isinstance(outcome, tuple):
            content, raised = outcome
            self._accept(name, self._store.put(key, content), raised)
        else:
            self._failures[name] = outcome if isinstance(outcome, str) else _reason(outcome)
            next(self._ticks, None)

    def _accept(self, name: str, key: str, raised: list[tuple[str, str]]) -> None:
        self._keys[name] = key
        next(self._ticks, None)
        for category, message in raised:
            known = getattr(errors, category) if category in errors.__all__ else RuntimeWarning
            warnings.warn(f"{name}: {message}", known, stacklevel=4)

    def finish(self) -> FamilyResult:
        store, keys = self._store, self._keys
        failures = {name: self._failures[name] for name in self._cases if name in self._failures}
        if failures:
            message = f"{len(failures)} of {len(self._cases)} models failed: {', '.join(list(failures)[:5])}."
            warnings.warn(message, errors.FamilyWarning, stacklevel=3)
        done = LazyMapping(
            (name for name in self._cases if name in keys), lambda name: store.get(keys[name])["value"]
        )
        return FamilyResult(done, failures, self._reused)


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, errors.TangentiaError) else f"{type(error).__name__}: {error}"


def _attempt(function: Callable[[Any], Any], case: Any) -> tuple[bytes, list[tuple[str, str]]] | str:
    """The archived value and its warnings, or the reason for the failure."""
    try:
        with limited_threads(), recorded() as raised, LongRun(keeps_best=False):
            value = function(case)
        return to_bytes({"value": value, "warnings": raised}), raised
    except (Exception, SystemExit) as error:
        return _reason(error)
