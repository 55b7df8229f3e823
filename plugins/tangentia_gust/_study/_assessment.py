"""The work on one case. It runs on any core or machine, and returns only values that can be stored."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.pipeline import Step
from tangentia.simulation import Margins
from tangentia_gust._aircraft._case import Case, ModelFile, Setting, built_model
from tangentia_gust._aircraft._gusts import design_gust
from tangentia_gust._aircraft._roles import (
    Channels,
    all_loads,
    arranged,
    paired,
    rows_of,
    with_patterns_matched,
)
from tangentia_gust._design._requirements import Limits, limited_loads
from tangentia_gust._goals._handling import handling_changes
from tangentia_gust._responses._flights import Flights
from tangentia_gust._study._envelope import Evidence, Outcome, Peak
from tangentia_gust._study._flown_case import FlownCase

Record = dict[str, Any]
LawsByLabel = Mapping[str, tg.System]

# The outline of bending against torsion has a corner in this many directions of a half turn. It is drawn
# round the flights through this many gusts.
_DIRECTIONS, _OUTLINE_GUSTS = 18, 24


def prepare(setting: Setting, patterns: Channels, steps: Sequence[Any], case: Case) -> Record:
    """The case without a law, and the result of each model step. `patterns` are the channels as given.

    An unstable aircraft has loads only once the setting has a stabiliser, and has no small model.
    """
    model, channels = tg.as_source(built_model(case, patterns)), setting.channels
    own = all_loads(with_patterns_matched(patterns, model.outputs))
    if odd := sorted(set(own) ^ set(all_loads(channels))):
        raise InputError(f"The groups' patterns match {odd[0]} in some models only. Give all the same loads.")
    flown = FlownCase(setting, Limits(), case, arranged(model, channels))
    baseline, is_stable = _baseline(flown, setting), flown.aircraft.is_stable
    record = {"baseline": baseline, "steps": [], "stable": is_stable}
    record["notes"] = case.model.notes() if isinstance(case.model, ModelFile) else []
    if not baseline["stable"]:
        if setting.stabiliser is None or case.stability_only:
            return record
        raise InputError(
            "The aircraft is unstable without the law, and also with the law that should stabilise it. Check "
            "that law's sign, u = K y, or give a stabiliser that holds this case."
        )
    moved = {name for name, peak in zip(flown.names, baseline["peaks"], strict=True) if peak}
    still = [name for name in channels.loads if name not in moved]
    still += [name for name, group in channels.groups.items() if moved.isdisjoint(group.outputs)]
    if still:
        raise InputError(
            f"The gust does not move {', '.join(still)}. Check the names of the gust and the loads."
        )
    named = arranged(flown.plant, replace(channels, groups={}))
    return record | {"steps": _small_models(steps, named) if steps and is_stable else []}


def without_law(setting: Setting, case: Case) -> Record:
    """The loads of a case without a law, or under the stabiliser if it needs that."""
    return _baseline(FlownCase(setting, Limits(), case), setting)


def _baseline(flown: FlownCase, setting: Setting) -> Record:
    law = flown.stabiliser
    if not (flown.loop(law).is_stable() if law else flown.aircraft.is_stable):
        return {"stable": False}
    return _measured(flown, setting, {"none": law}, "none")["none"]


def _small_models(steps: Sequence[Step], plant: Any) -> list[tg.Result]:
    """The result of each step. A model that is smaller than a reduction asks for keeps its order."""
    first = next((index for index, step in enumerate(steps) if step.verb == "reduce"), len(steps))
    results = list(tg.Pipeline(steps[:first]).run(plant).steps) if first else []
    model = results[-1].system if results else plant
    others = [
        Step(step.verb, step.method, order=min(step.arguments["order"], model.order))
        if step.verb == "reduce" and "order" in step.arguments
        else step
        for step in steps[first:]
    ]
    return [*results, *(tg.Pipeline(others).run(model).steps if others else ())]


def verify(setting: Setting, limits: Limits, own: LawsByLabel, others: LawsByLabel, case: Case) -> Record:
    """The case on its full model, under the delivered law and its failures, and under the `others`.

    The delivered law comes first. The others leave out the groups of loads, unless a limit names one.
    """
    flown, brief = FlownCase(setting, limits, case), compared_setting(setting, limits)
    laws, delivered, channels = {**own, **others}, next(iter(own)), setting.channels
    margins = {label: flown.margins(law) for label, law in laws.items()}
    stable = {label: law for label, law in laws.items() if margins[label].stable}
    in_full = {label: law for label, law in stable.items() if label in own or brief is setting}
    records: Record = {label: {"stable": False} for label in laws} | _measured(
        flown, setting, in_full, delivered
    )
    flown = flown if brief is setting else flown.narrowed(brief)
    records |= _measured(
        flown, brief, {label: law for label, law in stable.items() if label not in in_full}, ""
    )
    for label, law in stable.items():
        records[label]["margins"] = np.hstack(astuple(margins[label])[1:])
        if label == delivered:
            records[label]["noise"] = flown.noise(law)[: len(channels.watched)]
    if channels.pilot is not None:
        sampled, row = [*map(setting.from_the_sampler, stable.values())], len(channels.watched)
        changes = handling_changes(flown.aircraft, sampled, 1, row, limits.handling_band)
        for label, change in zip(stable, changes, strict=True):
            records[label]["handling"] = change
    return records


def compared_setting(setting: Setting, limits: Limits) -> Setting:
    """The setting of the laws that are only compared with the delivered one."""
    channels, keys = setting.channels, set(limited_loads(limits))
    needs_groups = not channels.groups or not keys <= set(channels.loads)
    return setting if needs_groups else replace(setting, channels=replace(channels, groups={}))


def _measured(
    flown: FlownCase, setting: Setting, laws: Mapping[str, tg.System | None], drawn: str
) -> dict[str, Record]:
    """The loads under stable laws. That labelled `drawn` also gets the outlines of its paired loads."""
    records, given, covariances = {}, len(setting.gradients), dict[str, Array]()
    for dt in {law.dt if law else 0.0 for law in laws.values()}:
        labels = [label for label, law in laws.items() if (law.dt if law else 0.0) == dt]
        covariances |= dict(zip(labels, flown.covariances([laws[label] for label in labels]), strict=True))
    for label, law in laws.items():
        tried, flights, saturated = flown.critical_gusts(law)
        worst = tried.highest()
        turbulence, is_simulated = flown.limit_values(law, covariances[label])
        records[label] = {
            "stable": True,
            "step": flown.responses(law).sufficient_step,
            "peaks": flown.within_stops(worst.values),
            "gusts": np.stack([worst.gradients, worst.arrivals, worst.instants]),
            "tabulated": np.abs(tried.values[: given * len(flown.rows)]).reshape(-1, given),
            "saturated": saturated,
            "turbulence": turbulence,
            "simulated": is_simulated,
        }
        if label == drawn and (pairs := paired(setting.channels)):
            at = np.array([[flown.names.index(name) for name in pair] for pair in pairs])
            records[label]["outlines"] = _outlines(
                flights, flown, setting.shortest, flown.rows[at], np.abs(worst.values)[at]
            )
            records[label]["covariances"] = covariances[label][at[:, :, None], at[:, None, :]]
    return records


def _outlines(flights: Flights, flown: FlownCase, shortest: float, rows: Array, sizes: Array) -> Array:
    """For each pair of rows, the points (direction, 2) of its paths that reach furthest in each direction."""
    angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) / np.where(sizes > 0, sizes, 1.0)[:, None]
    points = np.zeros((len(rows), 2, _DIRECTIONS))
    for index, gradient in enumerate(np.geomspace(shortest, flown.longest.gradient_m, _OUTLINE_GUSTS)):
        gust = design_gust(flown.longest, gradient, flights.dt * (index % 4) / 4)
        paths = flights.histories(gust, rows.ravel())[0].reshape(len(rows), 2, -1)
        paths = np.concatenate([points, paths], axis=2)
        points = np.take_along_axis(paths, np.abs(directions @ paths).argmax(axis=2)[:, None], 2)
    return points.swapaxes(1, 2)


def outcome(setting: Setting, name: str, case: Case, record: Record) -> Outcome:
    """A stored record, read."""
    channels, stable, names = setting.channels, record["stable"], list(rows_of(setting.channels))
    low, high, *others = np.asarray(record.get("margins", [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0])).tolist()
    infinite = np.full(len(names), np.inf)
    values = record.get("peaks", infinite)
    longest = setting.longest_gust(case)
    gradients, arrivals, instants = record.get(
        "gusts", np.outer([longest.gradient_m, 0, 0], np.ones(len(names)))
    )
    pairs = paired(channels) if "outlines" in record else []
    return Outcome(
        margins=Margins(
            stable=stable,
            gain=(low, high),
            **dict(zip(("phase", "delay", "modulus", "disk", "disk_at_controls"), others, strict=True)),
        ),
        peaks={
            output: Peak(abs(value), name, gradient)
            for output, value, gradient in zip(names, values.tolist(), gradients.tolist(), strict=True)
        },
        turbulence=dict(zip(names, record.get("turbulence", infinite).tolist(), strict=True)),
        handling=record.get("handling", None if stable or channels.pilot is None else np.inf),
        saturated=record.get("saturated", 0),
        stability_only=case.stability_only,
        noise=dict(zip(names, np.asarray(record.get("noise", ())).tolist(), strict=False)),
        steady_loads=case.steady_loads,
        _evidence=Evidence(
            longest=longest,
            step=record.get("step", np.inf),
            arrivals=arrivals,
            instants=instants,
            signs=np.where(values < 0, -1.0, 1.0),
            tabulated=record.get("tabulated", np.full((len(names), len(setting.gradients)), np.inf)),
            is_simulated=record.get("simulated", False),
            outlines=dict(zip(pairs, record.get("outlines", ()), strict=True)),
            covariances=dict(zip(pairs, record.get("covariances", ()), strict=True)),
        ),
    )
