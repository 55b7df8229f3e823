"""`tangentia fit`, `reduce`, `stabilise` and `discretise`: one verb each, from a file to a file."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tangentia._base._checks import check_positive
from tangentia.cli._file_commands._arguments import (
    Options,
    add_band,
    add_files,
    add_settings,
    add_writing,
    given,
)
from tangentia.errors import InputError
from tangentia.registry import Command, find_method

if TYPE_CHECKING:
    from tangentia.cli._file_commands._console import Console

_MODEL_FILES = (
    "write the result: .tgn keeps the report too; .mat, .npz, .csv, .xlsx; for a network, .sp or .s2p"
)


def _add_method(parser: ArgumentParser, text: str) -> None:
    parser.add_argument("--method", metavar="NAME", help=f"{text}. `tangentia plugins` lists all")
    add_settings(parser, "--option", "an option of the method; may be repeated")


def _add_switch(parser: ArgumentParser, flag: str, text: str) -> None:
    parser.add_argument(flag, action="store_const", const=True, help=text)


def _configure_fit(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "a frequency response, or a model with delays",
        _MODEL_FILES,
        "  tangentia fit response.mat --order 40 -o model.mat --plot fit.png\n"
        "  tangentia fit sweep.csv --frequency-unit Hz --option weights=relative -o model.tgn\n"
        "  tangentia fit filter.s2p --passive -o filter.sp",
    )
    parser.add_argument("--order", type=int, metavar="N", help="the number of poles (default: found)")
    parser.add_argument(
        "--tolerance", type=float, metavar="ERROR", help="exit with 3 if the error is above this"
    )
    add_band(parser, "the frequencies to fit")
    _add_switch(parser, "--passive", "make the model of a network passive")
    _add_switch(parser, "--reciprocal", "make its matrix symmetric")
    _add_method(parser, "stable-fit (default) for measurements, or loewner for exact data")
    add_writing(parser)


def _configure_reduce(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "a model",
        _MODEL_FILES,
        "  tangentia reduce plant.mat --order 20 -o small.mat --plot error.png\n"
        "  tangentia reduce plant.mat --tolerance 0.01 --band 0 60 -o small.tgn",
    )
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("--order", type=int, metavar="N", help="the number of poles to keep")
    size.add_argument("--tolerance", type=float, metavar="ERROR", help="or the largest relative error")
    parser.add_argument(
        "--plant", type=Path, metavar="FILE", help="reduce a controller for the loop u = K y round this plant"
    )
    parser.usage = "%(prog)s FILE (--order N | --tolerance ERROR) [options]"
    add_band(parser, "the frequencies that matter")
    _add_switch(parser, "--passive", "keep a passive network passive")
    _add_method(
        parser, "irka (default), darpo (default with --band), peak, balanced, modal, fl-istia or tf-irka"
    )
    add_writing(parser)


def _configure_stabilise(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "a model that is unstable only by artefact",
        _MODEL_FILES,
        "  tangentia stabilise fitted.mat -o stable.mat --plot change.png",
    )
    _add_switch(parser, "--passive", "make the model of a network passive: short for --method passive")
    _add_method(
        parser, "kohler (default) keeps the order, nehari has the least error, and passive is for networks"
    )
    add_writing(parser)


def _configure_discretise(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "a continuous controller",
        "write the result: .c gives C99 with a header and a test; .tgn, .mat, .npz",
        "  tangentia discretise law.mat --dt 0.01 -o law.c --precision float\n"
        "  tangentia discretise laws.mat --variable pitch --dt 0.04 --method tustin -o pitch.mat",
    )
    parser.add_argument("--dt", type=float, required=True, metavar="SECONDS", help="the sampling period")
    parser.usage = "%(prog)s FILE --dt SECONDS [options]"
    parser.add_argument("--order", type=int, metavar="N", help="the order of the result (default: the same)")
    parser.add_argument(
        "--plant", type=Path, metavar="FILE", help="judge the controller in the loop u = K y round this plant"
    )
    add_band(parser, "the frequencies that matter")
    _add_method(parser, "optimal (default), loewner, tustin, zoh, foh or backward")
    add_writing(parser)


def _method(interface: type, default: str, arguments: Namespace, **flags: Any) -> Any:
    options: Options = given(**flags) | dict(arguments.option)
    return find_method(interface, arguments.method or default, **options)


def _band(arguments: Namespace) -> tuple[float, float] | None:
    band = getattr(arguments, "band", None)
    return (band[0], band[1]) if band else None


def _fit(source: Any, arguments: Namespace) -> tuple[Any, Any]:
    from tangentia._analysis import sample
    from tangentia._verbs import realise
    from tangentia.interfaces import Realiser
    from tangentia.systems import FrequencyData

    band = _band(arguments)
    if isinstance(source, FrequencyData):
        source, band = sample(source, band), None
    method = _method(
        Realiser,
        "stable-fit",
        arguments,
        band=band,
        passive=arguments.passive,
        reciprocal=arguments.reciprocal,
    )
    # With an order there is nothing to search for, and the exit code tells of a miss.
    if arguments.order is None and arguments.tolerance is not None and hasattr(method, "tolerance"):
        method = find_method(Realiser, method, tolerance=arguments.tolerance)
    return source, realise(source, method, order=arguments.order)


def _reduce(source: Any, arguments: Namespace) -> tuple[Any, Any]:
    from tangentia._verbs import reduce
    from tangentia.interfaces import Reducer

    method = _method(Reducer, "darpo" if arguments.band else "irka", arguments, band=_band(arguments))
    return source, reduce(
        source,
        arguments.order,
        method,
        tolerance=arguments.tolerance,
        plant=arguments.plant,
        passive=arguments.passive,
    )


def _stabilise(source: Any, arguments: Namespace) -> tuple[Any, Any]:
    from tangentia._verbs import stabilise
    from tangentia.interfaces import Stabiliser

    return source, stabilise(
        source, _method(Stabiliser, "passive" if arguments.passive else "kohler", arguments)
    )


def _discretise(source: Any, arguments: Namespace) -> tuple[Any, Any]:
    from tangentia._verbs import discretise
    from tangentia.interfaces import Discretiser

    if source.dt:
        raise InputError(
            f"{arguments.input} is already discrete. To write it as C, use `tangentia info FILE -o law.c`."
        )
    method = _method(Discretiser, "optimal", arguments, band=_band(arguments))
    return source, discretise(source, arguments.dt, method, arguments.order, plant=arguments.plant)


def _run(step: Callable[[Any, Namespace], tuple[Any, Any]], arguments: Namespace) -> int:
    from tangentia.cli._file_commands._each_member import run_on_input

    return run_on_input(partial(_apply, step), arguments)


def _apply(step: Callable[[Any, Namespace], tuple[Any, Any]], console: "Console") -> int:
    from tangentia.families._family import as_source_or_family

    arguments = console.arguments
    source = as_source_or_family(console.read_input())
    if getattr(arguments, "plant", None):
        contents, console.record["plant"] = console.read(arguments.plant, {})
        arguments.plant = contents.source
    console.check_outputs()
    tolerance = getattr(arguments, "tolerance", None)
    limit = math.inf if tolerance is None else check_positive(tolerance, "--tolerance")
    try:
        source, result = step(source, arguments)
    except InputError as error:
        raise InputError(str(error).replace("tg.realise", "`tangentia fit`")) from error
    console.show_result(result)
    console.write(result)
    if arguments.plot:
        console.draw(_figure(source, result, _band(arguments), console.plot_unit))
    if not arguments.output:
        console.say("Nothing was saved. To keep the result, add -o FILE.")
    missed = f"The error {result.report.error:.3g} is above the tolerance {limit:g}."
    return console.finish(missed if result.report.error > limit else None)


def _figure(source: Any, result: Any, band: tuple[float, float] | None, unit: str | None) -> Any:
    from tangentia import ModelFamily, report

    if isinstance(result.system, ModelFamily):
        return report.family_figure(result)
    models = {f"{result.report.method}, order {result.system.order}": result.system}
    if result.system.dt != source.dt:
        return report.plot_discretisation(source, models, unit=unit)[0].figure
    return report.model_figure(source, models, mark=band[1] if band else None, unit=unit)


COMMANDS = tuple(
    Command(name=name, summary=summary, configure=configure, run=partial(_run, step))
    for name, summary, configure, step in (
        ("fit", "fit a stable model to a frequency response", _configure_fit, _fit),
        ("reduce", "lower the order of a model", _configure_reduce, _reduce),
        (
            "stabilise",
            "replace an unstable model by the nearest stable one",
            _configure_stabilise,
            _stabilise,
        ),
        (
            "discretise",
            "sample a controller, and write it as a model or as C",
            _configure_discretise,
            _discretise,
        ),
    )
)
