"""`tangentia flutter`. Nothing heavy is imported until it runs."""

import json
import tomllib
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tangentia.errors import InputError
from tangentia.plugin import Command, check_positive

_EXAMPLES = """\
examples:
  tangentia flutter dc3.mat --density 1.225 --speeds 50 300 --plot flutter.png
  tangentia flutter wing.op4 --k 0.001 0.1 0.3 1 --b-ref 0.9 --role Qhh=GAF
  tangentia flutter dc3.mat --law law.mat --measurements cg_z --controls AIL-LFT+AIL-RIG"""


def _configure(parser: ArgumentParser) -> None:
    parser.formatter_class, parser.epilog = RawDescriptionHelpFormatter, _EXAMPLES
    parser.usage = "%(prog)s FILE [options]"
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="modal matrices and tables, in a MAT, NPZ or OP4 file")
    add("--density", type=float, default=1.225, help="in the file's units (default: 1.225, sea level in SI)")
    add(
        "--speeds", type=float, nargs="+", metavar="V", help="true, at least two (default: to past the onset)"
    )
    add(
        "--method",
        choices=("pk", "model"),
        help="on the tables or the model (default: pk, unless with a law)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw damping and frequency to a .png, .svg or .pdf file")
    add("--json", action="store_true", help="print one JSON object in place of the text")
    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--role", action="append", default=[], metavar="PART=NAME", help="which variable is which, as Qhh=GAF"
    )
    add("--k", type=float, nargs="+", help="the reduced frequencies, where the file has none")
    add("--b-ref", type=float, metavar="LENGTH", help="the length in k, where the file has none")
    add("--sign", type=int, choices=(1, -1), help="-1 if the tables stand on the left of the equations")
    add(
        "--read-option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any other option of load_aircraft as a line of TOML, such as damping_ratio=0.01",
    )
    add = parser.add_argument_group("closing a loop").add_argument
    add("--law", type=Path, metavar="FILE", help="a continuous or sampled law u = K y")
    add("--measurements", nargs="+", metavar="NAME", help="the outputs that it reads (default: by its names)")
    add(
        "--controls",
        nargs="+",
        metavar="NAME",
        help="the inputs that it drives; those joined by + move together",
    )
    add(
        "--actuator",
        type=float,
        nargs=2,
        metavar=("RAD/S", "DAMPING"),
        help="of second order, on each control",
    )
    add("--delay", type=float, default=0.0, metavar="SECONDS", help="the delay of the measurements")


def _run(arguments: Namespace) -> int:
    from tangentia_aeroelastic._files._format import load_aircraft

    aircraft = load_aircraft(arguments.file, **_reader_options(arguments))
    found = aircraft.flutter(arguments.density, arguments.speeds, method=arguments.method, **_loop(arguments))
    print(json.dumps(_record(found)) if arguments.json else f"{aircraft!r}\n{found!r}")
    if arguments.plot:
        from tangentia.report import save_figure

        save_figure(found.plot(), arguments.plot)
    return 0


def _reader_options(arguments: Namespace) -> dict[str, Any]:
    try:
        options = tomllib.loads("\n".join(arguments.read_option))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"A --read-option is not TOML: {error}. Write KEY=VALUE, with text in quotes."
        ) from None
    roles = {role: name for role, _, name in (each.partition("=") for each in arguments.role)}
    flags = {"roles": roles or None, "k": arguments.k, "b_ref": arguments.b_ref, "sign": arguments.sign}
    return options | {name: value for name, value in flags.items() if value is not None}


def _loop(arguments: Namespace) -> dict[str, Any]:
    import tangentia as tg

    loop = {"measurements": arguments.measurements, "delay": arguments.delay}
    if arguments.law:
        loop["law"] = tg.load(arguments.law)
    if arguments.controls:
        loop["controls"] = [each.split("+") for each in arguments.controls]
    if arguments.actuator:
        frequency, damping = (check_positive(each, "--actuator") for each in arguments.actuator)
        loop["actuator"] = ([frequency**2], [1, 2 * damping * frequency, frequency**2])
    return loop


def _record(found: Any) -> dict[str, Any]:
    return {
        "method": found.method,
        "density": found.density,
        "speeds": found.speeds[[0, -1]].tolist(),
        "speed": found.speed if found.onsets else None,
        "frequency_hz": found.frequency_hz,
        "onsets": list(map(asdict, found.onsets)),
        "notes": found.notes,
        "without_law": found.without_law and _record(found.without_law),
    }


COMMAND = Command(
    name="flutter",
    summary="find where an aircraft given by aerodynamic tables flutters",
    configure=_configure,
    run=_run,
)
