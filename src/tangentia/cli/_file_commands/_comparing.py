"""The work of `tangentia compare`.

Against data, it gives the largest error over each output's peak and the relative RMS error, at their
frequencies. Against a model, it gives that largest error on a grid refined around the resonances of both and,
up to 1500 states, the relative H2 error. Discrete models of a continuous controller get e∞ over the peak
gain, with the hold.
"""

import math
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np

from tangentia._analysis import h2_norm, sample
from tangentia._analysis._discretisation_error import discretisation_error
from tangentia._base._checks import Band, check_positive
from tangentia._base._limits import MOST_STATES_FOR_SUMMARY
from tangentia._base._tables import text_table
from tangentia.adapters import as_source
from tangentia.cli._file_commands._console import Console
from tangentia.errors import InputError
from tangentia.systems import FrequencyData, FrequencyDataSource, System

Record = dict[str, Any]

_HEADINGS = {
    "name": "name",
    "order": "order",
    "stable": "stable",
    "error": "error",
    "rms_error": "relative RMS",
    "h2_error": "relative H2",
    "floor": "floor",
    "frequency": "worst at (rad/s)",
}


def compare(arguments: Namespace) -> int:
    console = Console(arguments)
    reference = as_source(console.read_input())
    band = (arguments.band[0], arguments.band[1]) if arguments.band else None
    limit = math.inf if arguments.tolerance is None else check_positive(arguments.tolerance, "--tolerance")
    models = _read_models(console, reference)
    console.check_outputs(is_model=False)
    if models:
        records = [
            {"name": name, **_measured(reference, model, name, band)} for name, model in models.items()
        ]
    else:
        models, records = _discretised(console, reference, band)
    keys = [key for key in _HEADINGS if any(record.get(key) is not None for record in records)]
    header, rows = [_HEADINGS[key] for key in keys], [[record.get(key) for key in keys] for record in records]
    measures = [f"error: {each}" for each in dict.fromkeys(record["measure"] for record in records)]
    console.record["models"] = records
    console.say("", text_table([header, *_as_text(rows)]), *measures)
    is_page = arguments.output and arguments.output.suffix.lower() == ".html"
    figure = _figure(reference, models, band, console.plot_unit) if arguments.plot or is_page else None
    if arguments.output:
        _write(console, header, rows, "; ".join(measures), figure if is_page else None)
    if arguments.plot:
        console.draw(figure)
    worse = [record["name"] for record in records if record["error"] > limit]
    return console.finish(
        f"The error of {', '.join(worse)} is above the tolerance {limit:g}." if worse else None
    )


def _read_models(console: Console, reference: FrequencyDataSource) -> dict[str, FrequencyDataSource]:
    models = {}
    for path in console.arguments.models:
        model = console.read(path, dict(console.arguments.model_option), "--model-option")[0].source
        # A model may have all the channels of the reference, or be made from those that were kept.
        model = model if model.shape == reference.shape else console.selected(model)
        if model.shape != reference.shape:
            raise InputError(
                f"{path} is {model!r}, and the reference {reference!r}. "
                "Choose the same channels with --inputs and --outputs."
            )
        models[str(path)] = model
    return models


def _discretised(
    console: Console, controller: FrequencyDataSource, band: Band | None
) -> tuple[Record, list[Record]]:
    from tangentia.report._comparison import compare_discretisers

    arguments = console.arguments
    comparison = compare_discretisers(
        controller, arguments.dt, arguments.order, methods=arguments.method, band=band
    )
    console.record["failures"] = comparison.failures
    for name, reason in comparison.failures.items():
        console.say(f"{name} failed: {reason}")
    fields = ("order", "stable", "error", "measure", "floor", "frequency")
    records = [
        {"name": name, **{key: getattr(result.report, key, None) for key in fields}}
        for name, result in comparison.results.items()
    ]
    return {name: result.system for name, result in comparison.results.items()}, records


def _is_modest(source: FrequencyDataSource) -> bool:
    return isinstance(source, System) and source.order <= MOST_STATES_FOR_SUMMARY


def _measured(reference: Any, model: Any, name: str, band: Band | None) -> Record:
    facts = {
        "order": getattr(model, "order", None),
        "stable": model.is_stable() if _is_modest(model) else None,
    }
    if model.dt and not reference.dt and isinstance(model, System):
        report = discretisation_error(reference, model, band)
        return facts | {"error": report.error, "measure": report.measure, "frequency": report.frequency}
    if model.dt != reference.dt:
        raise InputError(
            f"{name} is {model!r}, and the reference {reference!r}. Compare models of one period, "
            "or put the continuous one first."
        )
    tables = [each for each in (reference, model) if isinstance(each, FrequencyData)]
    # Between two models, the grid must hold the resonances of both.
    omega = np.unique(np.concatenate([sample(each, band).omega for each in tables[:1] or (reference, model)]))
    exact = reference.response(omega)
    gaps = np.abs(model.response(omega) - exact)
    peaks = np.abs(exact).max(axis=(0, 2))
    errors = (gaps.max(axis=2) / np.where(peaks > 0, peaks, peaks.max() or 1.0)).max(axis=1)
    facts |= {
        "error": errors.max(),
        "measure": "largest error over each output's peak, on a grid",
        "frequency": omega[errors.argmax()],
    }
    if tables:
        facts["rms_error"] = np.linalg.norm(gaps) / (np.linalg.norm(exact) or 1.0)
    elif _is_modest(reference) and _is_modest(model) and 0 < (size := h2_norm(reference, band)) < math.inf:
        facts["h2_error"] = h2_norm(reference - model, band) / size
    return facts


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    def text(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "NO"
        return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    return [[text(value) for value in row] for row in rows]


def _figure(
    reference: FrequencyDataSource, models: Mapping[str, Any], band: Band | None, unit: str | None
) -> Any:
    from tangentia import report

    if not reference.dt and all(model.dt for model in models.values()):
        return report.plot_discretisation(reference, models, unit=unit)[0].figure
    tables = [model for model in models.values() if isinstance(model, FrequencyData)]
    if tables and not isinstance(reference, FrequencyData):
        # A table is known only at its own frequencies.
        reference = FrequencyData(
            tables[0].omega,
            reference.response(tables[0].omega),
            dt=reference.dt,
            inputs=reference.inputs,
            outputs=reference.outputs,
        )
    return report.model_figure(reference, models, mark=band[1] if band else None, unit=unit)


def _write(console: Console, header: list[str], rows: list[list[Any]], caption: str, figure: Any) -> None:
    from tangentia import report

    path = console.arguments.output
    if figure is None:
        report.write_csv(path, header, [["" if value is None else value for value in row] for row in rows])
    else:
        page = report.Page("Comparison", f"against {console.arguments.input}")
        page.table(header, _as_text(rows), caption)
        page.figure(figure, "The responses and their errors.")
        page.write(path)
    console.wrote("output", [path])
