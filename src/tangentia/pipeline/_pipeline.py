"""Steps in sequence."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tangentia._base._progress import progress
from tangentia._verbs._files import load
from tangentia.errors import InputError, StabilityWarning, TangentiaError
from tangentia.families._family import ModelFamily, as_source_or_family
from tangentia.families._members import named_members
from tangentia.pipeline._family import FamilyResult, map_family
from tangentia.pipeline._model_files import Models
from tangentia.pipeline._pages import model_page
from tangentia.pipeline._pipeline_file import read_pipeline_file
from tangentia.pipeline._step import LACKS_VERB, Step, as_step
from tangentia.pipeline._thread_warnings import muted
from tangentia.systems import FrequencyDataSource
from tangentia.systems._results import Result


@dataclass(frozen=True, init=False)
class Pipeline:
    """Steps that each take the system of the one before.

    A step is a `Step`, or for short a verb, a method's name or instance, or `(method, {options})`.

    Attributes:
        steps: The steps, checked.

    Raises:
        InputError: There is no step, or one is wrong. The message gives its number.
    """

    steps: tuple[Step, ...]

    def __init__(self, steps: Iterable[Any]) -> None:
        if isinstance(steps, str | Mapping) or not isinstance(steps, Iterable) or not (listed := list(steps)):
            raise InputError(
                'A pipeline needs a list of one step or more, as in Pipeline(["loewner", "kohler"]).'
            )
        checked = []
        for number, step in enumerate(listed, 1):
            if isinstance(step, Mapping) and not {"verb", "method"} & set(step):
                raise InputError(f"Step {number} {LACKS_VERB}")
            try:
                checked.append(as_step(step))
            except InputError as error:
                raise type(error)(f"Step {number}: {error}") from None
        object.__setattr__(self, "steps", tuple(checked))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Pipeline:
        """The steps of a pipeline file, without its input and output.

        Raises:
            FileFormatError: The file is not a pipeline file of a known version.
            InputError: A step is wrong.
            OSError: The file cannot be read.
        """
        return cls(read_pipeline_file(Path(path)).steps)

    def run(self, source: Any) -> Result:
        """Run the steps on one model: anything that `as_source` takes, a `ModelFamily`, or a file's path.

        Returns:
            The last step's result, with every step's in `.steps`.

        Raises:
            TangentiaError: Whatever a step's verb raises, with the step's number before its message.
        """
        current = _opened(source)
        results: list[Result] = []
        for index, step in enumerate(progress(self.steps, "pipeline steps")):
            is_mended_later = any(later.verb == "stabilise" for later in self.steps[index + 1 :])
            with muted(StabilityWarning) if is_mended_later else nullcontext():
                try:
                    results.append(step.run(current))
                except TangentiaError as error:
                    error.args = (f"Step {index + 1} ({step.verb}): {error}",)
                    raise
            current = results[-1].system
        return Result(results[-1].system, results[-1].report, tuple(results))

    def write_report(
        self, source: Any, result: Result, path: str | os.PathLike[str], title: str = "Pipeline"
    ) -> None:
        """Write the HTML page of `result`, which `run(source)` returned.

        Raises:
            OSError: The page cannot be written.
        """
        model_page(self.steps, _opened(source), result, title, {}).write(path)

    def run_family(
        self,
        models: Mapping[str, Any] | Iterable[Any] | ModelFamily | str | os.PathLike[str],
        *,
        workers: int | None = None,
        client: Any = None,
        store: str | os.PathLike[str] | None = None,
    ) -> FamilyResult:
        """Run on each of many models or files, or on the members of one file or `ModelFamily`, in parallel.

        The options are those of `map_family`.

        Among several files, the members of one are named FILE/MEMBER. For one model of a whole `ModelFamily`,
        give it to `run` instead.

        Returns:
            The `Result` of each model that succeeded, and the reason for each that failed. The models of a
            list are named by their positions, and those of a file as by `load_family`.

        Raises:
            InputError: `workers` or `client` is wrong. An error in one model is never raised.
        """
        if isinstance(models, str | os.PathLike):
            opened = Models({Path(models).stem: models}, {}, any_systems=True)
        elif isinstance(models, ModelFamily):
            opened = Models(named_members(models), {})
        elif isinstance(models, Mapping):
            opened = Models(models, {})
        else:
            opened = Models({str(index): each for index, each in enumerate(models)}, {})
        return map_family(self.run, opened, workers=workers, client=client, store=store)


def _opened(source: Any) -> FrequencyDataSource:
    return load(source) if isinstance(source, str | os.PathLike) else as_source_or_family(source)
