"""The work on one case. It runs on any core or machine, and returns only values that can be stored."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.simulation import Loop, Margins
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._turbulence import turbulence_response
from tangentia_gust._design._requirements import Limits, stops
from tangentia_gust._goals._handling import handling_change
from tangentia_gust._study._envelope import Outcome, Peak

Record = dict[str, Any]


def prepare(setting: Setting, steps: Sequence[Any], case: Case) -> Record:
    """The case without a law, and the result of each model step."""
    plant = case.plant(setting.channels)
    baseline = _measure(setting, case, Loop(plant), Limits())
    if not baseline["stable"]:
        raise InputError("The aircraft is unstable without the law. Close its flight control loops first.")
    still = [name for name, peak in zip(setting.channels.loads, baseline["peaks"], strict=False) if not peak]
    if still:
        raise InputError(
            f"The gust does not move {', '.join(still)}. Check the names of the gust and the loads."
        )
    return {"baseline": baseline, "steps": list(tg.Pipeline(steps).run(plant).steps) if steps else []}


def verify(setting: Setting, limits: Limits, laws: Mapping[str, tg.System], case: Case) -> Record:
    """The case under each law, on the full model."""
    plant = case.plant(setting.channels)
    return {label: _measure(setting, case, Loop(plant, law), limits) for label, law in laws.items()}


def _measure(setting: Setting, case: Case, loop: Loop, limits: Limits) -> Record:
    if not loop.is_stable():
        return {"stable": False}
    channels, law = setting.channels, loop.controller
    response = loop.simulate(
        setting.gusts(case), setting.duration, step=setting.step(case, law), limits=stops(limits, channels)
    )
    peaks = response.peaks[:, : len(channels.watched)]
    record = {"stable": True, "peaks": peaks.max(axis=0), "sizing": peaks.argmax(axis=0)}
    record["saturated"] = int(response.limited.sum())
    ratios = turbulence_response(loop, case.flight.true_airspeed_m_s)[: len(channels.loads)]
    record["turbulence"] = setting.certification.turbulence_intensity(case.flight) * ratios
    if law is not None:
        margins = loop.margins()
        record["margins"] = np.array([*margins.gain, margins.phase, margins.delay, margins.modulus])
    if law is not None and channels.pilot is not None:
        record["handling"] = handling_change(loop, 1, len(channels.watched), limits.handling_band)
    return record


def outcome(setting: Setting, name: str, case: Case, record: Record) -> Outcome:
    """A stored record, read."""
    channels, stable = setting.channels, record["stable"]
    low, high, phase, delay, modulus = np.asarray(record.get("margins", [1.0, 1.0, 0.0, 0.0, 0.0])).tolist()
    peaks = {
        output: Peak(float(record["peaks"][index]), name, setting.gradients[record["sizing"][index]])
        if stable
        else Peak(np.inf, name, max(setting.gradients))
        for index, output in enumerate(channels.watched)
    }
    return Outcome(
        margins=Margins(stable=stable, gain=(low, high), phase=phase, delay=delay, modulus=modulus),
        peaks=peaks,
        turbulence={
            load: float(record["turbulence"][index]) if stable else np.inf
            for index, load in enumerate(channels.loads)
        },
        handling=record.get("handling", None if stable or channels.pilot is None else np.inf),
        saturated=record.get("saturated", 0),
        stability_only=case.stability_only,
    )
