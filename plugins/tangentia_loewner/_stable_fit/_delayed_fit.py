"""A table fitted with the delay of each channel taken out, and the model with those delays put back."""

from dataclasses import replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.numerics import Array


def fit_behind_delays(
    table: tg.FrequencyData, delays: Array, realiser: tg.Realiser, order: int | None
) -> tg.Result:
    """The delayed model, with the report of its worst part.

    Delays at the inputs alone or the outputs alone leave one fit. Any others need states for each input.
    """
    values = table.values * np.exp(1j * table.omega[:, None, None] * delays)
    count = table.shape[1]
    at_inputs, at_outputs = (delays == delays[:1]).all(), (delays == delays[:, :1]).all()
    groups = [list(range(count))] if at_inputs or at_outputs else [[column] for column in range(count)]
    model: Any = tg.System.static(np.zeros(table.shape))
    reports = []
    for position, columns in enumerate(groups):
        share = None if order is None else len(range(position, order, len(groups)))
        part = realiser.realise(tg.FrequencyData(table.omega, values[:, :, columns]), None, share)
        where = {"inputs": delays[0]} if at_inputs else {"outputs": delays[:, columns[0]]}
        model = model + part.system.delayed(**where) * np.eye(count)[columns]
        reports.append(part.report)
    if not isinstance(model, tg.DelaySystem):
        model = tg.DelaySystem.from_core(model, [])
    joined = {
        name: tuple(dict.fromkeys(each for report in reports for each in getattr(report, name)))
        for name in ("notes", "cautions", "weak_spots", "outliers")
    }
    worst = max(reports, key=lambda report: report.error)
    converged, listed = all(each.converged for each in reports), tuple(map(tuple, delays.tolist()))
    return tg.Result(model, replace(worst, **joined, converged=converged, delays=listed))
