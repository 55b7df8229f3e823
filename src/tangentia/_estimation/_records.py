"""Time records, from whatever form they come in, checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tangentia._base._checks import check_positive
from tangentia.errors import InputError
from tangentia.numerics import Array

# Printed time stamps are rounded, which moves each by less than this fraction of a step. A lost sample
# moves some by half a step or more.
_JITTER = 0.25


class Records(NamedTuple):
    """One kind of signal: an array (sample, channel) for each experiment, and any names of the channels."""

    experiments: list[Array]
    names: list[str] | None


def as_records(given: Any, role: str) -> Records:
    listed = list(given) if _is_several(given) else [given]
    names = [str(name) for name in listed[0].keys()] if _has_names(listed[0]) else None  # noqa: SIM118
    experiments = [
        _record(each, role + f" of experiment {number}" * (len(listed) > 1), names)
        for number, each in enumerate(listed, 1)
    ]
    if len(widths := {each.shape[1] for each in experiments}) > 1:
        raise InputError(f"The {role} have {sorted(widths)} channels. Give each experiment the same ones.")
    return Records(experiments, names)


def _has_names(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def _is_several(given: Any) -> bool:
    """A list of records is shorter than its items. A record that is a list of rows is longer."""
    if not isinstance(given, list | tuple):
        return getattr(given, "ndim", 0) == 3
    return bool(given) and (_has_names(given[0]) or np.size(given[0]) > len(given))


def _record(given: Any, role: str, names: list[str] | None) -> Array:
    if names is not None:
        columns = {str(name): np.ravel(given[name]) for name in given} if _has_names(given) else {}
        lengths = {name: len(column) for name, column in columns.items()}
        if set(columns) != set(names) or len(set(lengths.values())) != 1:
            raise InputError(f"The {role} have the lengths {lengths}. Give all of {names} the same length.")
        given = np.column_stack([columns[name] for name in names])
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(
            f"The {role} have rows of unequal length. Give an array (sample, channel)."
        ) from None
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2) or not values.size:
        raise InputError(f"The {role} are no record. Give real numbers, as (sample, channel) or a vector.")
    values = values.astype(float, copy=False).reshape(len(values), -1)
    if values.shape[1] >= len(values):
        raise InputError(
            f"The {role} have {len(values)} samples of {values.shape[1]} channels. Give them as "
            "(sample, channel): they may need to be transposed."
        )
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(
            f"The {role} hold NaN or infinity in {np.count_nonzero(~finite)} samples, first in sample "
            f"{finite.argmin()}. Cut the records there into separate experiments, or fill the gaps."
        )
    return values


def sampling_period(dt: Any, lengths: list[int]) -> float:
    """The period, from itself or from the time stamps of one experiment or of each."""
    if dt is None or np.isscalar(dt) or getattr(dt, "size", 0) == 1:
        return check_positive(np.ravel(dt)[0] if hasattr(dt, "size") else dt, "dt")
    stamps = [each[:, 0] for each in as_records(dt, "time stamps").experiments]
    if not set(lengths) >= (counts := {len(each) for each in stamps}):
        raise InputError(f"There are {min(counts)} time stamps for {lengths[0]} samples. Give one for each.")
    periods = [(each[-1] - each[0]) / (len(each) - 1) for each in stamps]
    for time in stamps:
        if periods[0] <= 0 or np.abs(time - time[0] - periods[0] * np.arange(len(time))).max() > (
            _JITTER * periods[0]
        ):
            steps = np.diff(time)
            worst = np.abs(steps - np.median(steps)).argmax()
            raise InputError(
                f"The time stamps are uneven: the step after sample {worst} is {steps[worst]:.6g} s, and the "
                f"mean step {periods[0]:.6g} s. Resample the records evenly, or cut them at the gaps."
            )
    return float(periods[0])


def simulated(responses: list[Any]) -> tuple[list[Any], list[Any], list[Array]]:
    """The inputs, outputs and time stamps of each trace of python-control's `TimeResponseData`."""
    inputs, outputs, stamps = [], [], []
    for each in responses:
        if each.u is None:
            raise InputError("The time response holds no input. Use control.forced_response.")
        u, y = (np.reshape(signal, (len(signal), -1, len(each.t))) for signal in (each.u, each.y))
        for trace in range(y.shape[1]):
            inputs.append(dict(zip(each.input_labels or range(len(u)), u[:, trace], strict=True)))
            outputs.append(dict(zip(each.output_labels or range(len(y)), y[:, trace], strict=True)))
            stamps.append(each.t)
    return inputs, outputs, stamps
