"""`tangentia demo` and `tangentia gust`. Nothing heavy is imported until one of them runs."""

from __future__ import annotations

import gc
import sys
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from tangentia.errors import InputError
from tangentia.plugin import Command, add_family_arguments

if TYPE_CHECKING:
    from tangentia_gust._procedure import Study


def _configure_demo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("tangentia-demo"),
        metavar="FOLDER",
        help="where to write (default: %(default)s)",
    )
    parser.add_argument("--quick", action="store_true", help="two cases and a short design")
    _add_shared_arguments(parser, "none")


def _configure_gust(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the study, in TOML")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="where to write (default: NAME-report, beside NAME.toml)",
    )
    _add_shared_arguments(parser, "store, in the output folder")


def _add_shared_arguments(parser: ArgumentParser, store: str) -> None:
    parser.add_argument(
        "--store",
        type=Path,
        metavar="FOLDER",
        help=f"keep each case's results here, to resume from (default: {store})",
    )
    add_family_arguments(parser)


def _run_demo(arguments: Namespace) -> int:
    from tangentia_gust._demo._jet_study import demo_study

    return _run(demo_study(quick=arguments.quick), arguments.output, arguments.store, arguments)


def _run_gust(arguments: Namespace) -> int:
    from tangentia_gust._report._deliverables import FILES
    from tangentia_gust._study_file import read_study

    study, inputs = read_study(arguments.file)
    folder = arguments.output or arguments.file.with_name(f"{arguments.file.stem}-report")
    for path in {(folder / name).resolve() for name in FILES} & {path.resolve() for path in inputs}:
        raise InputError(
            f"The study reads {path}, and would overwrite it. Choose another folder with --output."
        )
    return _run(study, folder, arguments.store or folder / "store", arguments)


def _run(study: Study, folder: Path, store: Path | None, arguments: Namespace) -> int:
    started = time.monotonic()

    def say(stage: str) -> None:
        print(f"[{time.monotonic() - started:4.0f} s] {stage}", file=sys.stderr, flush=True)

    # A folder that cannot be made should cost no computing time.
    folder.mkdir(parents=True, exist_ok=True)
    # What has been imported stays, so the collector need not walk through it again and again.
    gc.freeze()
    try:
        result = study.run(workers=arguments.workers, client=arguments.scheduler, store=store, say=say)
        say("writing the report")
        page = result.write(folder)
    finally:
        gc.unfreeze()
    print(f"{result!r}\nwrote {page}")
    return 0 if result.passed else 3


COMMANDS = (
    Command(
        name="demo",
        summary="design and prove a gust load alleviation law for a synthetic jet",
        configure=_configure_demo,
        run=_run_demo,
    ),
    Command(
        name="gust",
        summary="run a gust load alleviation study on your own models",
        configure=_configure_gust,
        run=_run_gust,
    ),
)
