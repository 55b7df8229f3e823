"""`tangentia info`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tangentia._base._limits import MOST_STATES_FOR_SUMMARY
from tangentia.cli._file_commands._arguments import add_band, add_files, add_writing
from tangentia.registry import Command

if TYPE_CHECKING:
    from tangentia.cli._file_commands._console import Console

_MOST_NAMES = 8
_VERDICTS = {
    "stable": "yes",
    "marginal": "marginally",
    "unstable": "NO",
    "unknown": "cannot be told at this precision",
}


def _configure(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "a model or a frequency response",
        "convert it to .tgn, .mat, .npz, .csv or .xlsx, or to .c if it is discrete",
        "  tangentia info sweep.csv --plot sweep.png\n"
        "  tangentia info laws.mat --variable pitch -o pitch.c --precision float",
    )
    add_band(parser, "the frequencies to plot")
    add_writing(parser)


def _run(arguments: Namespace) -> int:
    from tangentia.cli._file_commands._each_member import run_on_input

    return run_on_input(_describe, arguments)


def _describe(console: "Console") -> int:
    from tangentia._base._tables import text_table
    from tangentia.families._family import as_source_or_family, family_in
    from tangentia.systems._results import Result

    arguments = console.arguments
    value = console.read_input()
    console.check_outputs()
    source = as_source_or_family(value)
    facts, rows = _stability(source)
    console.record["input"] |= facts
    console.say(
        "", text_table([("inputs", _names(source.inputs)), ("outputs", _names(source.outputs)), *rows])
    )
    if isinstance(value, Result):
        console.record["report"] = value.report
        console.say("", value.report)
    console.write(value)
    if arguments.plot:
        from tangentia.report import family_figure, model_figure

        options = {"band": arguments.band, "unit": console.plot_unit}
        console.draw(family_figure(value) if family_in(value) else model_figure(source, {}, **options))
    return console.finish()


def _names(names: Sequence[str]) -> str:
    shown = "".join(each if each.isprintable() else " " for each in ", ".join(names[:_MOST_NAMES]))
    return f"{len(names)}: {shown}" + (", …" if len(names) > _MOST_NAMES else "")


def _stability(source: Any) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    from tangentia._verbs._running import findings_on
    from tangentia.errors import TangentiaError
    from tangentia.systems import System
    from tangentia.systems._results import Report, Result

    if not isinstance(source, System):
        return {"stable": None}, []
    if source.order > MOST_STATES_FOR_SUMMARY:
        return {"stable": None}, [("stable", f"not checked above {MOST_STATES_FOR_SUMMARY} states")]
    try:
        poles, stable, proper = source.poles(), source.is_stable(), source.is_proper()
    except TangentiaError as error:
        return {"stable": None}, [("stable", f"not known. {error}")]
    rows = [("stable", _VERDICTS[source.stability()])] + [("proper", "NO")] * (not proper)
    rows += findings_on(Result(source, Report(error=0.0)))
    if len(poles):
        worst = poles[(abs(poles) if source.dt else poles.real).argmax()]
        place = f"{worst.real:.6g}" + (f" ± {abs(worst.imag):.6g}j" if worst.imag else "")
        rows.append(("poles", f"{len(poles)}, of which the least stable is {place}"))
    return {"stable": stable, "proper": proper, "poles": poles.astype(complex)}, rows


COMMAND = Command(
    name="info", summary="say what a file holds, plot it or convert it", configure=_configure, run=_run
)
