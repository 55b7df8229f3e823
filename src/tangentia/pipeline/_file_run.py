"""A pipeline file from its input files to its output files."""

import glob
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tangentia._base._atomic import file_identity
from tangentia._verbs._files import find_reader, find_writer, inspect_file, save
from tangentia.errors import InputError, TangentiaError
from tangentia.pipeline._family import FamilyResult, LazyMapping
from tangentia.pipeline._model_files import PLACEHOLDER, Models, check_one_path_each
from tangentia.pipeline._pages import family_page, model_page
from tangentia.pipeline._pipeline import Pipeline
from tangentia.pipeline._pipeline_file import PipelineFile

Say = Callable[[Any], None]


def run_job(job: PipelineFile, file: Path, workers: int | None, client: Any, say: Say) -> bool:
    """Run it, telling `say` what happens. False if a model of a family failed."""
    pipeline, inputs = Pipeline(job.steps), _input_files(job, file)
    wants_many = len(inputs) == 1 and PLACEHOLDER in str(job.output)
    models = Models(inputs, job.reader_options, any_systems=wants_many)
    is_family = job.is_list or list(inputs.values()) != job.inputs or client is not None
    is_family |= models.has_family_file
    picking = f', or pick one in [input], as in member = "{next(iter(models))}"'
    check_one_path_each(job.output, len(models), picking if len(inputs) == 1 else "")
    outputs = {name: models.path_for(job.output, name) for name in models if job.output}
    read = [each for path in inputs.values() for each in _touched(find_reader, path, job.reader_options)]
    # Finding the writer now also refuses an unknown suffix or option before any work is done.
    written = [
        each
        for path in outputs.values()
        for each in _touched(find_writer, path, job.writer_options, strict=True)
    ]
    _refuse_overwriting([file, *read], [*written, *([job.report] if job.report else [])])
    if is_family:
        store = job.store or file.with_suffix(".store")
        family = _saved(
            pipeline.run_family(models, workers=workers, client=client, store=store), outputs, job
        )
        say(family)
        wrote = [f"{len(family.results)} files as {job.output}"] if job.output else []
    else:
        ((name, path),) = inputs.items()
        say(contents := inspect_file(path, **job.reader_options))
        say(result := pipeline.run(contents.source))
        for note in save(result, outputs[name], **job.writer_options) if outputs else ():
            say(note)
        wrote = list(map(str, outputs.values()))
    if job.report:
        given = {"input": {"path": ", ".join(path.name for path in job.inputs), **job.reader_options}}
        page = (
            family_page(pipeline.steps, family, given)
            if is_family
            else model_page(pipeline.steps, contents.source, result, name, given)
        )
        page.write(job.report)
        wrote.append(str(job.report))
    for each in wrote:
        say(f"wrote {each}")
    return not (is_family and family.failures)


def _saved(family: FamilyResult, outputs: dict[str, Path], job: PipelineFile) -> FamilyResult:
    """Write each result. One that the format refuses becomes a failure, and the others are still written."""
    failures = dict(family.failures)
    for name in family.results if outputs else ():
        try:
            save(family.results[name], outputs[name], **job.writer_options)
        except TangentiaError as error:
            failures[name] = str(error)
    done = LazyMapping((name for name in family.results if name not in failures), family.results.__getitem__)
    return FamilyResult(done, failures, family.reused)


def _input_files(job: PipelineFile, file: Path) -> dict[str, Path]:
    if not job.inputs:
        raise InputError(f'{file} names no model. Add [input] with path = "model.mat", or pass --input.')
    paths: list[Path] = []
    for given in job.inputs:
        is_pattern = not given.exists() and any(mark in str(given) for mark in "*?[")
        found = sorted(map(Path, glob.glob(str(given)))) if is_pattern else [given]  # noqa: PTH207
        if not found:
            raise InputError(f"No file matches {given}. Paths in a pipeline file start at its own folder.")
        paths += found
    paths = list(dict.fromkeys(paths))
    if len({path.stem for path in paths}) == len(paths):
        return {path.stem: path for path in paths}
    common = os.path.commonpath([path.absolute() for path in paths])
    return {str(path.absolute().relative_to(common)): path for path in paths}


def _touched(
    find: Callable[..., Any], path: Path, options: dict[str, Any], *, strict: bool = False
) -> list[Path]:
    """The file and its side files. A bad input is left to fail on its own, without stopping its family."""
    others = {name: value for name, value in options.items() if name not in ("format", "member")}
    try:
        return list(dict.fromkeys([path, *find(path, options.get("format"), **others).paths(path)]))
    except (TangentiaError, OSError):
        if strict:
            raise
        return [path]


def _refuse_overwriting(inputs: list[Path], outputs: list[Path]) -> None:
    taken = {file_identity(path) for path in inputs}
    for path in outputs:
        if file_identity(path) in taken:
            raise InputError(
                f"Writing {path} would overwrite an input or another output. Choose another path."
            )
        taken.add(file_identity(path))
