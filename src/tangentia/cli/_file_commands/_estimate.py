"""`tangentia estimate`: from files of time records to a frequency response."""

import re
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any

from tangentia._base._checks import suggestion
from tangentia.cli._file_commands._arguments import add_results, add_settings
from tangentia.errors import InputError
from tangentia.registry import Command

_HEADING = re.compile(r"(?s)(.*?)(?:\s*[(\[](.*)[)\]])?")
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "min": 60.0}


def _configure(parser: ArgumentParser) -> None:
    parser.formatter_class = RawDescriptionHelpFormatter
    parser.usage = "%(prog)s FILE... --inputs NAMES --outputs NAMES (--dt SECONDS | --time NAME) [options]"
    parser.epilog = (
        "examples:\n"
        "  tangentia estimate log.csv --inputs current --outputs angle --time t -o plant.csv\n"
        "  tangentia estimate rig.mat --inputs u --outputs y1,y2 --dt 0.0004 --period 2500 -o plant.tgn"
    )
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="CSV, MAT or NPZ records, one for each experiment"
    )
    for side in ("inputs", "outputs"):
        text = f"the columns or variables of the {side}, with commas"
        parser.add_argument(f"--{side}", required=True, metavar="NAMES", help=text)
    clock = parser.add_mutually_exclusive_group(required=True)
    clock.add_argument("--dt", type=float, metavar="SECONDS", help="the sampling period")
    clock.add_argument("--time", metavar="NAME", help="or the time stamps, in seconds unless a heading says")
    parser.add_argument("--period", type=int, metavar="SAMPLES", help="after which the excitation repeats")
    parser.add_argument("--reference", metavar="NAMES", help="the excitation of a test in closed loop")
    parser.add_argument("--segment", type=int, metavar="SAMPLES", help="of Welch's spectra (default: found)")
    parser.add_argument("--discrete", action="store_true", help="the inputs were held between the samples")
    add_results(parser, "write the response: .tgn, .mat, .npz, .csv or .xlsx")
    add_settings(parser, "--read-option", "an option of the records' format, such as decimal=,")
    add_settings(parser, "--write-option", "an option of the output's format, or format=NAME")
    parser.set_defaults(precision=None, prefix=None)


def _run(arguments: Namespace) -> int:
    from tangentia._estimation import estimate_with_notes
    from tangentia.cli._file_commands._console import Console, described

    console = Console(arguments)
    roles = {role: getattr(arguments, role) for role in ("inputs", "outputs", "reference", "time")}
    names = {role: [each.strip() for each in text.split(",")] for role, text in roles.items() if text}
    wanted = [name.lower() for each in names.values() for name in each]
    files = [(path, console.read_variables(path, wanted)) for path in arguments.files]
    console.check_outputs()
    records = {
        role: [_channels(path, variables, listed, is_time=role == "time") for path, variables in files]
        for role, listed in names.items()
    }
    data, notes = estimate_with_notes(
        records.get("inputs"),
        records.get("outputs"),
        records.get("time", arguments.dt),
        arguments.period,
        records.get("reference"),
        arguments.segment,
        arguments.discrete,
    )
    console.record |= {"system": described(data), "notes": notes}
    console.say(data, *(f"  {note}" for note in notes))
    console.write(data)
    if arguments.plot:
        from tangentia.report import model_figure

        console.draw(model_figure(data, {}, unit=console.plot_unit))
    if not arguments.output:
        console.say("Nothing was saved. To keep the result, add -o FILE.")
    return console.finish()


def _channels(path: Path, variables: dict[str, Any], names: list[str], *, is_time: bool) -> dict[str, Any]:
    """The named vectors. A matrix gives one for each channel, and a heading is known without its unit too."""
    import numpy as np

    parts = {key: _HEADING.fullmatch(key).groups() for key in variables}  # type: ignore[union-attr]
    channels: dict[str, Any] = {}
    for name in names:
        alike = [key for key, (bare, _) in parts.items() if name.lower() in (key.lower(), bare.lower())]
        if name not in variables and len(alike) != 1:
            raise InputError(f"{path}: It has no single record {name!r}. {suggestion(name, variables)}")
        key = name if name in variables else alike[0]
        values, unit = np.squeeze(variables[key]), parts[key][1] or "s"
        if values.dtype.kind not in "biuf" or values.ndim not in (1, 2):
            raise InputError(f"{path}: {key!r} is no record. Name a vector or a matrix of real numbers.")
        if is_time and unit not in _SECONDS:
            raise InputError(f"{path}: The unit of {key!r} is none of {', '.join(_SECONDS)}. Give --dt.")
        rows = np.atleast_2d(values if len(values) < values.shape[-1] else values.T)
        rows = rows * _SECONDS[unit] if is_time else rows
        channels |= {name + f"[{k}]" * (len(rows) > 1): row for k, row in enumerate(rows)}
    return channels


COMMAND = Command(
    name="estimate", summary="turn time records into a frequency response", configure=_configure, run=_run
)
