"""The arguments that the file commands share, and the library options that they stand for."""

import math
import re
import tomllib
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any

from tangentia._base._checks import PLOT_UNITS

Options = dict[str, Any]

_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}

# Each is the option of a format, under its own name.
_READER_FLAGS: dict[str, Options] = {
    "format": {
        "metavar": "NAME",
        "help": "mat, npz, mtx, csv, xlsx, touchstone, uff, openfast or tgn (default: found)",
    },
    "variable": {"metavar": "NAME", "help": "which of several systems, such as plant or runs(2).sys"},
    "member": {"metavar": "NAME", "help": "which model of a family, such as q=60 (default: each in turn)"},
    "parametric": {
        "action": "store_const",
        "const": True,
        "help": "take a family's models as samples of one model over its parameters",
    },
    "frequency_unit": {"metavar": "UNIT", "help": "Hz, kHz, rad/s, ..., where the file states none"},
    "magnitude_unit": {"metavar": "UNIT", "help": "linear or dB, where the file states none"},
    "phase_unit": {"metavar": "UNIT", "help": "deg or rad, where the file states none"},
    "columns": {"metavar": "NAMES", "help": 'headings for a table, such as "f (Hz), real, imag"'},
    "sheet": {"metavar": "NAME", "help": "which sheet of a workbook"},
    "sweep": {"metavar": "N", "type": int, "help": "which of several sweeps in a table, from 1"},
    "skip_invalid": {
        "action": "store_const",
        "const": True,
        "help": "leave out table lines that lack a number",
    },
}
_OTHER_READER_OPTIONS = (
    "decimal",
    "separator",
    "encoding",
    "datasets",
    "parameter",
    "reference",
    "name_by",
    "family_axis",
    "delay_channels",
)


def setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is read as TOML if it is that, and otherwise as text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    try:
        parsed = tomllib.loads(f"value = {value.lower() if value in ('True', 'False') else value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        parsed = value
    return key.strip().replace("-", "_"), parsed


def add_settings(parser: Any, flag: str, text: str) -> None:
    parser.add_argument(flag, type=setting, action="append", default=[], metavar="KEY=VALUE", help=text)


def add_band(parser: ArgumentParser, text: str) -> None:
    told = f"{text}, in rad/s or with a unit, as in 0.5Hz 2kHz"
    parser.add_argument("--band", type=_frequency, nargs=2, metavar=("LOW", "HIGH"), help=told, action=_Band)


def _frequency(text: str) -> tuple[float, bool]:
    """A frequency in rad/s, and whether it was written with its unit."""
    number, prefix, hertz = re.fullmatch(r"(?s)(.*?)\s*(?:([mkMG]?)([Hh]z)|rad/s)?", text).groups()  # type: ignore[union-attr]
    try:
        return float(number) * (PLOT_UNITS["Hz"] * _PREFIXES[prefix] if hertz else 1), number != text
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is no frequency. Write it as 60, 60rad/s, 9.5Hz or 2kHz") from None


class _Band(Action):
    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, flag: Any = None) -> None:
        # In "1 50Hz" the 1 may be meant in either unit.
        if len({has_unit for value, has_unit in values if 0 < value < math.inf}) > 1:
            parser.error("--band has a unit on one end only. Write it on both, as in --band 1Hz 50Hz")
        namespace.band = [value for value, _ in values]


def add_results(parser: ArgumentParser, output: str) -> None:
    results = parser.add_argument_group("results")
    results.add_argument("-o", "--output", type=Path, metavar="FILE", help=output)
    results.add_argument("--plot", type=Path, metavar="FILE", help="draw to a .png, .svg or .pdf file")
    results.add_argument(
        "--plot-unit", choices=list(PLOT_UNITS), help="of the frequency axis (default: that of the file)"
    )
    results.add_argument("--json", action="store_true", help="print one JSON object in place of the text")


def add_files(parser: ArgumentParser, source: str, output: str, examples: str) -> None:
    """The input and how to read it, and where the results go."""
    parser.formatter_class, parser.epilog = RawDescriptionHelpFormatter, f"examples:\n{examples}"
    parser.add_argument("input", type=Path, metavar="FILE", help=source)
    parser.usage = "%(prog)s FILE [options]"
    add_results(parser, output)
    reading = parser.add_argument_group("reading the input")
    for name, description in _READER_FLAGS.items():
        reading.add_argument(f"--{name.replace('_', '-')}", **description)
    reading.add_argument(
        "--input-dt", type=float, metavar="SECONDS", help="the period, where the file states none"
    )
    reading.add_argument(
        "--role",
        action="append",
        default=[],
        metavar="PART=NAME",
        help="which variable is which, such as A=F",
    )
    reading.add_argument(
        "--ports",
        type=str.lower,
        choices=("s", "z", "y"),
        help="it holds a network's scattering (at 50 ohm), impedance or admittance parameters",
    )
    add_settings(reading, "--read-option", "any other option of the format, such as decimal=,")
    for side in ("inputs", "outputs"):
        reading.add_argument(
            f"--{side}", metavar="LIST", help=f"keep these {side}: names or positions from 0, with commas"
        )


def add_writing(parser: ArgumentParser) -> None:
    writing = parser.add_argument_group("writing the output")
    writing.add_argument(
        "--precision", choices=("double", "float"), help="the number type of C (default: double)"
    )
    writing.add_argument(
        "--prefix", metavar="NAME", help="what the C names begin with (default: the file's name)"
    )
    add_settings(writing, "--write-option", "any other option of the format, or format=NAME")


def given(**options: Any) -> Options:
    return {name: value for name, value in options.items() if value is not None}


def reader_options(arguments: Namespace) -> Options:
    roles = {role: name for role, _, name in (each.partition("=") for each in arguments.role)}
    flags = {name: getattr(arguments, name) for name in _READER_FLAGS}
    return given(**flags, dt=arguments.input_dt, roles=roles or None) | dict(arguments.read_option)


def writer_options(arguments: Namespace) -> Options:
    return given(precision=arguments.precision, prefix=arguments.prefix) | dict(arguments.write_option)


def as_flags(message: str, settings_flag: str | None = None) -> str:
    """A message of the library, with the options that it names as they are typed on the command line."""

    def roles(match: re.Match[str]) -> str:
        return " ".join(f"--role {role}={name}" for role, name in re.findall(r'"(\w+)": "([^"]*)"', match[0]))

    def flag(match: re.Match[str]) -> str:
        name, value = match[1], re.sub(r'^"([\w/.,=]+)"$', r"\1", match[2])
        if settings_flag or name in _OTHER_READER_OPTIONS:
            return f"{settings_flag or '--read-option'} {name}={value}"
        option = "--input-dt" if name == "dt" else f"--{name.replace('_', '-')}"
        return option if value == "True" else f"{option} {value}"

    message = message.replace(", or read them all with tg.load_family", "")
    names = "|".join([*_READER_FLAGS, *_OTHER_READER_OPTIONS, "dt", "precision"])
    message = re.sub(rf'(?<![\w/-])({names})=("[^"]*"|True|<\w+>|\d+(?:\.\d+)?)', flag, message)
    return message if settings_flag else re.sub(r'roles=\{"[^}]*\}', roles, message)
