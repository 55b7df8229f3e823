"""Periods, time units and delays, as MATLAB stores them."""

import re
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._file_sizes import MOST_RATIONAL_STATES, check_size
from tangentia_files._messages import listed
from tangentia_files._uncertainty import errors_of
from tangentia_files._workspace._variables import Struct, dense, entries, field, is_numeric

_SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 604800.0,
}
_ABBREVIATIONS = {
    **dict(zip(("ns", "us", "ms", "s", "min", "h"), _SECONDS, strict=False)),
    **{name[:-1]: name for name in _SECONDS},
    "sec": "seconds",
}
# Octave's period for a static gain, which suits any time base.
STATIC = -2
_DELAY_NAMES = {
    "Input": ("InputDelay", "input_delay"),
    "Output": ("OutputDelay", "output_delay"),
    "IO": ("IODelay", "ioDelayMatrix", "io_delay"),
    "Internal": ("InternalDelay",),
}
_PERHAPS_A_DELAY = re.compile(r"(?i)\w*delay\w*|dead_?time|t_?d|tau")
_PERHAPS_A_PERIOD = re.compile(r"(?i)f_?s(_?k?hz)?|sampl(e|ing)_?(rate|freq\w*)|(ts|dt)_[mu]?s(ec)?")
PERIOD_NAMES = ("Ts", "dt", "sampling_time", "sample_time", "SampleTime", "sampling_period", "tsam")


def time_unit(struct: Struct, notes: list[str]) -> float:
    """The length in seconds of the unit that the rates, the period and the delays are in."""
    key = field(struct, "TimeUnit_", "TimeUnit")
    if key is None:
        return 1.0
    unit = struct[key]
    unit = _ABBREVIATIONS.get(unit.strip().lower(), unit.strip().lower()) if isinstance(unit, str) else unit
    if not isinstance(unit, str) or unit not in _SECONDS:
        raise FileFormatError(
            f"Its time unit {unit!r} has no fixed length. Save it after chgTimeUnit(sys, 'seconds')."
        )
    if unit != "seconds":
        notes.append(f"Converted from its time unit, {unit}, to seconds.")
    return _SECONDS[unit]


def stated_period(struct: Struct, seconds: float) -> tuple[str, float] | None:
    """The variable that holds the period, and that period as a `dt`."""
    scalars = {key: value for key, value in struct.items() if is_numeric(value) and entries(value) == 1}
    key = field(scalars, *PERIOD_NAMES)
    if key is None:
        return None
    value = dense(struct[key], key).item()
    if value == STATIC:
        return key, 0.0
    if value == -1 or (value == 1 and struct[key].dtype == bool):
        return key, True
    if isinstance(value, complex) or not 0 <= value < np.inf:
        raise FileFormatError(f"{key} is {value}, which is no period. Give the period, as in dt=0.01.")
    return key, value * seconds


def loose_period(struct: Struct, seconds: float, given: float | None, notes: list[str]) -> float | None:
    """The `dt` of loose variables, or None if nothing states it."""
    if given is not None:
        notes.append(f"{clock(given)}, as you said.")
        return given
    if stated := stated_period(struct, seconds):
        notes.append(f"{clock(stated[1])}, from the variable {stated[0]}.")
        return stated[1]
    if others := [name for name in struct if _PERHAPS_A_PERIOD.fullmatch(name)]:
        notes.append(f"Not taken for a period: {listed(others)}. If it is discrete, pass dt in seconds.")
    return None


def clock(dt: float) -> str:
    if dt is True:
        return "Discrete time with no stated period"
    return f"Discrete time with a period of {dt:g} s" if dt else "Continuous time"


def in_radians_per_second(omega: Array, *, seconds: float, stated: float | None, dt: float) -> Array:
    """Frequencies that were per `seconds`, or per sample if the file `stated` no period and `dt` does."""
    return omega / (float(dt or 1) if stated is True else seconds)


def in_seconds(system: tg.System, seconds: float) -> tg.System:
    """The system whose rates were per `seconds`."""
    if system.dt or seconds == 1:
        return system
    return system.with_matrices(system.A / seconds, system.B / seconds, system.C, system.D, system.E)


def loose_delays(struct: Struct, notes: list[str]) -> dict[str, Any]:
    """The delays that lie beside a model or a response under MATLAB's names, by kind."""
    keys = {kind: field(struct, *names) for kind, names in _DELAY_NAMES.items()}
    others = [
        name
        for name, value in struct.items()
        if _PERHAPS_A_DELAY.fullmatch(name) and name not in keys.values()
        if is_numeric(value) and entries(value) == 1 and value.sum()
    ]
    if others:
        notes.append(f"Not applied as a delay: {listed(others)}. To apply one, save it as InputDelay.")
    return {kind: struct[key] for kind, key in keys.items() if key}


def with_delays(source: Any, delays: dict[str, Any], seconds: float, notes: list[str]) -> Any:
    """The source with its "Internal", "IO", "Input" and "Output" delays. Discrete ones count periods."""
    lags = {kind: dense(value, f"The {kind} delay") for kind, value in delays.items() if is_numeric(value)}
    if any(np.iscomplexobj(lag) or not (np.isfinite(lag) & (lag >= 0)).all() for lag in lags.values()):
        raise FileFormatError("A delay is negative or not finite. Correct it, and save the model again.")
    internal = lags.pop("Internal", np.zeros(0)).ravel()
    lags = {kind: lag for kind, lag in lags.items() if lag.any()}
    if not lags and not internal.size:
        return source
    if source.dt and any((lag % 1).any() for lag in (internal, *lags.values())):
        raise FileFormatError("A delay of this discrete model is not a whole number of periods. Round it.")
    inner = 0 if isinstance(source, tg.FrequencyData) else internal.size
    _check_counts(lags, source.shape[0] - inner, source.shape[1] - inner)
    if isinstance(source, tg.FrequencyData):
        if internal.any():
            raise FileFormatError(
                "A response cannot have an InternalDelay. Save frd(sys, w), which folds it in."
            )
        notes.append("Its delays are folded into the phase.")
        return _rotated(source, lags, source.dt or seconds)
    notes.append("Its delays are extra states." if source.dt else "Its delays are kept exactly.")
    if internal.size and source.dt:
        source = tg.lft(source, _shifts(internal, source.dt))
    elif internal.size:
        source = tg.DelaySystem.from_core(source, internal * seconds)
    p, m = source.shape
    if "IO" in lags:
        source = _delayed_by_entry(source, np.broadcast_to(lags["IO"], (p, m)), seconds)
    inputs, outputs = (np.ravel(lags.get(kind, 0.0)) for kind in ("Input", "Output"))
    return _delayed(source, np.broadcast_to(inputs, m), np.broadcast_to(outputs, p), seconds)


def delay_counts(outputs: int, inputs: int) -> dict[str, int]:
    """How many delays of each kind a system has, unless one stands for all."""
    return {"Input": inputs, "Output": outputs, "IO": outputs * inputs}


def _check_counts(lags: dict[str, Array], outputs: int, inputs: int) -> None:
    for kind, lag in lags.items():
        if lag.size not in (1, count := delay_counts(outputs, inputs)[kind]) and not (
            kind == "IO" and lag.shape in ((inputs,), (1, inputs), (outputs, 1))
        ):
            raise FileFormatError(
                f"Its {kind}Delay has {lag.size} values, and a system of {outputs}×{inputs} (outputs×inputs) "
                f"takes {count}. Save that many, or one for all."
            )


def _rotated(data: tg.FrequencyData, lags: dict[str, Array], seconds: float) -> tg.FrequencyData:
    inputs, outputs = (np.ravel(lags.get(kind, 0.0)) for kind in ("Input", "Output"))
    total = (outputs[:, None] + inputs + lags.get("IO", 0.0)) * seconds
    values = data.values * np.exp(-1j * data.omega[:, None, None] * total)
    return tg.FrequencyData(data.omega, values, dt=data.dt, plot_unit=data.plot_unit, **errors_of(data))


def _shifts(periods: Array, dt: float) -> tg.System:
    """The diagonal system of pure delays."""
    check_size(periods.sum(), MOST_RATIONAL_STATES, "periods of delay")
    chains = [
        tg.System(np.eye(k, k=-1), np.eye(k, 1), np.eye(1, k, k - 1), float(k == 0), dt=dt)
        for k in periods.astype(int)
    ]
    return tg.append(*chains)


def _delayed(system: Any, inputs: Array, outputs: Array, seconds: float) -> Any:
    if not inputs.any() and not outputs.any():
        return system
    if system.dt:
        return _shifts(outputs, system.dt) * system * _shifts(inputs, system.dt)
    return system.delayed(inputs=inputs * seconds, outputs=outputs * seconds)


def _delayed_by_entry(system: tg.System, lags: Array, seconds: float) -> Any:
    p, m = system.shape
    inputs = lags.min(axis=0)
    outputs = (lags - inputs).min(axis=1)
    if (outputs[:, None] + inputs == lags).all():
        return _delayed(system, inputs, outputs, seconds)
    check_size(system.order * m, MOST_RATIONAL_STATES, "states for its delays by entry")
    columns = [_delayed(system[:, j].pruned(), np.zeros(1), lags[:, j], seconds) for j in range(m)]
    return np.tile(np.eye(p), m) * tg.append(*columns)
