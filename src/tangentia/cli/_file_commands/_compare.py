"""`tangentia compare`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tangentia.cli._file_commands._arguments import add_band, add_files, add_settings
from tangentia.errors import InputError
from tangentia.registry import Command


def _configure(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "the reference: a model, a frequency response or a continuous controller",
        "write the table as .csv, or with its plot as an .html page",
        "  tangentia compare plant.mat small.tgn smaller.tgn --band 0 60 --plot errors.png\n"
        "  tangentia compare law.mat --dt 0.04 -o discretisers.html",
    )
    parser.usage = "%(prog)s FILE (MODEL ... | --dt SECONDS) [options]"
    parser.add_argument(
        "models", type=Path, nargs="*", metavar="MODEL", help="the files to measure against it"
    )
    add_band(parser, "the frequencies to compare")
    parser.add_argument(
        "--tolerance", type=float, metavar="ERROR", help="exit with 3 if a model's error is above this"
    )
    add_settings(parser, "--model-option", "an option for reading the models, such as variable=small")
    parser.add_argument("--dt", type=float, metavar="SECONDS", help="compare the discretisers at this period")
    parser.add_argument("--order", type=int, metavar="N", help="with --dt, the order of the results")
    parser.add_argument(
        "--method", action="append", metavar="NAME", help="with --dt, a discretiser to try (default: all)"
    )


def _run(arguments: Namespace) -> int:
    if bool(arguments.models) == (arguments.dt is not None):
        raise InputError(
            "Give either the models to compare with the first file, or --dt to compare discretisers."
        )
    if arguments.models and (arguments.order is not None or arguments.method):
        raise InputError("--order and --method are for comparing discretisers. Leave them out, or use --dt.")
    if arguments.output and arguments.output.suffix.lower() not in (".csv", ".html"):
        raise InputError(
            f"A comparison cannot be written to {arguments.output}. Give a .csv or an .html file."
        )

    from tangentia.cli._file_commands._comparing import compare

    return compare(arguments)


COMMAND = Command(
    name="compare",
    summary="measure models against a reference, or compare the discretisers",
    configure=_configure,
    run=_run,
)
