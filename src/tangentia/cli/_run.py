"""`tangentia run`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tangentia._base._family_flags import add_family_arguments
from tangentia.registry import Command


def _configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the pipeline, in TOML")
    parser.add_argument(
        "--input", type=Path, nargs="+", metavar="PATH", help="use these models instead of the file's"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PATH", help="write here instead; for a family, with {name}"
    )
    parser.add_argument("--report", type=Path, metavar="PATH", help="write the HTML page here instead")
    parser.add_argument(
        "--store", type=Path, metavar="FOLDER", help="keep a family's results here, to resume from"
    )
    add_family_arguments(parser)


def _run(arguments: Namespace) -> int:
    from dataclasses import replace

    from tangentia.pipeline._file_run import run_job
    from tangentia.pipeline._pipeline_file import read_pipeline_file

    job = read_pipeline_file(arguments.file)
    job = replace(
        job, **{key: path for key in ("output", "report", "store") if (path := getattr(arguments, key))}
    )
    if arguments.input:
        job = replace(job, inputs=arguments.input, is_list=len(arguments.input) > 1)
    return 0 if run_job(job, arguments.file, arguments.workers, arguments.scheduler, print) else 3


COMMAND = Command(
    name="run", summary="run a pipeline file on a model or a family", configure=_configure, run=_run
)
