"""Frequency responses among loose variables."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._file_sizes import MOST_SIGNALS, check_size
from tangentia_files._labels import Label, ohm_ratio, read_label
from tangentia_files._messages import listed
from tangentia_files._uncertainty import error_kind, usable_errors
from tangentia_files._units import RADIANS_PER_SECOND, Questions, from_polar, plot_unit, unit_named
from tangentia_files._workspace._member_names import beside, member_labels
from tangentia_files._workspace._options import WorkspaceOptions
from tangentia_files._workspace._stacks import Stack, stacks_in
from tangentia_files._workspace._timing import (
    in_radians_per_second,
    loose_delays,
    loose_period,
    time_unit,
    with_delays,
)
from tangentia_files._workspace._variables import (
    FoundModel,
    Reading,
    Struct,
    dense,
    field,
    is_cell,
    is_numeric,
    named,
)

_RESPONSE_NAMES = ("h", "g", "frf", "resp", "response", "responsedata", "values")
_PAIRS = (("real", "imaginary"), ("magnitude", "phase"))
# Labels are only read in a struct of modest size, and a response has few neighbours.
_MOST_VARIABLES = 2000


def response_candidates(struct: Struct, options: WorkspaceOptions) -> Iterator[FoundModel]:
    """Each response among the variables, and each member of a family: H(:, :, :, k), H[k] or H{k}."""
    plain = {each.name: each for each in _unstacked(struct, options)}
    families: dict[str, list[FoundModel]] = {}
    for stack in stacks_in(struct, rank=3):
        for first in _unstacked(stack.member(struct, 0), options):
            if first.name not in families and _is_stacked_response(struct, first.name, stack):
                names = member_labels(
                    beside(struct, stack.grid, stack.order, options.name_by), stack.count, options
                )
                read = partial(_read_member, struct, stack, first.name, options)
                families[first.name] = [
                    FoundModel(f"{first.name}({index + 1})", first.description, partial(read, index), label)
                    for index, label in enumerate(names)
                ]
    for name in plain | families:
        yield from families.get(name) or [plain[name]]


def _is_stacked_response(struct: Struct, name: str, stack: Stack) -> bool:
    """MATLAB has the frequencies just before the members, and NumPy's habit is just after them, or last."""
    if not stack.holds(struct[name]) or is_cell(struct[name]):
        return stack.holds(struct[name])
    shape = struct[name].shape
    arrays = {key: value for key, value in struct.items() if isinstance(value, np.ndarray)}
    counts = {value.size for key, value in arrays.items() if _is_axis(value, read_label(key))}
    if stack.axis == "last":
        return shape[2] in counts
    return shape[-3] in counts or (shape[-1] in counts and shape[2] not in counts)


def _read_member(struct: Struct, stack: Stack, name: str, options: WorkspaceOptions, index: int) -> Reading:
    for found in _unstacked(stack.member(struct, index), options):
        if found.name == name:
            return found.build()
    raise FileFormatError(f"This member of {name} has another length than its frequencies. Correct it.")


def _unstacked(struct: Struct, options: WorkspaceOptions) -> Iterator[FoundModel]:
    arrays = {
        name: value for name, value in struct.items() if isinstance(value, np.ndarray) and is_numeric(value)
    }
    roles = options.roles or {}
    if set(roles) - {"frequency", "response"} or not all(name in arrays for name in roles.values()):
        return
    if len(arrays) > _MOST_VARIABLES and not roles:
        return
    meanings = {name: read_label(name) for name in arrays}
    axes = (
        [roles["frequency"]]
        if "frequency" in roles
        else [n for n in arrays if _is_axis(arrays[n], meanings[n])]
    )
    others = {name: label for name, label in meanings.items() if name not in axes}
    for parts in [(roles["response"],)] if "response" in roles else _responses(arrays, others):
        shape = arrays[parts[0]].shape
        # A scalar such as a frequency step fits any column vector, but is not its axis.
        sizes = [size for size in shape if size > 1 or roles or len(shape) == 3]
        fitting = [name for name in axes if arrays[name].size in sizes]
        fitting = [name for name in fitting if arrays[name].size > 1] or fitting
        if fitting:
            description = f"{' and '.join(parts)} at {' or '.join(fitting)}"
            yield FoundModel(parts[0], description, partial(_read, struct, fitting, parts, options))


def _is_axis(value: Array, label: Label) -> bool:
    if not value.size or value.size != max(value.shape, default=1):
        return False
    if value.dtype.kind == "c":
        return label.text.lower() in ("s", "jw", "iw") and not value.real.any()
    return label.quantity == "frequency"


def _responses(arrays: Struct, labels: dict[str, Label]) -> Iterator[tuple[str, ...]]:
    for name, label in labels.items():
        if (arrays[name].dtype.kind == "c" and label.quantity != "aside") or name.lower() in _RESPONSE_NAMES:
            if arrays[name].dtype.kind == "c" or not any(each.dtype.kind == "c" for each in arrays.values()):
                yield (name,)
            continue
        for other, mate in labels.items():
            alike = label.key == mate.key and arrays[name].shape == arrays[other].shape
            if (label.quantity, mate.quantity) in _PAIRS and alike:
                yield name, other


def _read(struct: Struct, axes: list[str], parts: tuple[str, ...], options: WorkspaceOptions) -> Reading:
    notes: list[str] = []
    questions, seconds = Questions(), time_unit(struct, notes)
    omega, unit, is_per_time_unit = _frequencies(struct, axes, options, notes, questions)
    values = _values(struct, parts, options, notes, questions)
    questions.check()
    errors = {
        kind: _arranged(dense(each, name).reshape(values.shape), len(omega), name, [])
        for name, each in struct.items()
        if (kind := error_kind(name))
        and is_numeric(each)
        and np.squeeze(each).shape == np.squeeze(values).shape
    }
    values = _arranged(values, len(omega), parts[0], notes)
    check_size(max(values.shape[1:]), MOST_SIGNALS, "inputs or outputs")
    # A measurement often lies beside the step of its time record, so only MATLAB's own name counts.
    timing = {key: value for key, value in struct.items() if key in ("Ts", "tsam")}
    dt = loose_period(timing, seconds, options.dt, notes) or 0.0
    stated = loose_period(timing, seconds, None, [])
    omega = in_radians_per_second(omega, seconds=seconds if is_per_time_unit else 1, stated=stated, dt=dt)
    shown = "Hz" if str(struct.get("plot_unit")) == "Hz" else plot_unit(unit)
    data = tg.FrequencyData(omega, values, dt=dt, plot_unit=shown, **usable_errors(errors, notes))
    data = with_delays(data, loose_delays(struct, notes), seconds, notes)
    counts = (
        dense(struct[key], key).item() if key in struct else None for key in ("integrators", "unstable_poles")
    )
    integrators, unstable = (None if count is None else int(count) for count in counts)
    if integrators is not None or unstable:
        data = data.with_poles(integrators=integrators, unstable=None if unstable == -1 else unstable or 0)
        told = ("unknown" if count is None else count for count in (integrators, data.unstable_poles))
        notes.append("As stated, the plant has {} integrators and {} unstable poles.".format(*told))
    if len(data.omega) < len(omega):
        notes.append(f"{len(omega) - len(data.omega)} repeated or negative frequencies were averaged in.")
    return named(data, struct), notes


def _frequencies(
    struct: Struct, axes: list[str], options: WorkspaceOptions, notes: list[str], questions: Questions
) -> tuple[Array, str, bool]:
    """The frequencies, the unit that they were in, and whether its second stands for the time unit."""
    vectors = {name: dense(struct[name], name).ravel() for name in axes}
    vectors = {name: each.imag if np.iscomplexobj(each) else each for name, each in vectors.items()}
    vectors = {name: read_label(name).meant(each, options, notes) for name, each in vectors.items()}
    labels = sorted(map(read_label, axes), key=lambda label: (not label.unit, not label.customary_unit))
    label, first = labels[0], vectors[labels[0].text]
    for other in vectors.values():
        if other.shape != first.shape or not np.allclose(
            other * np.abs(first).max(), first * np.abs(other).max(), atol=0
        ):
            raise FileFormatError(
                f"The frequencies are ambiguous: they could be {listed(axes)}. "
                f'Say which, as in roles={{"frequency": "{axes[0]}"}}.'
            )
    key = field(struct, "FrequencyUnit", "frequency_unit", "freq_unit", "FreqUnits", "Units", "unit")
    beside = struct[key] if key and isinstance(struct[key], str) else ""
    stated = label.unit or unit_named(beside.replace("TimeUnit", "s"), "frequency")
    customary = "rad/s" if np.iscomplexobj(struct[label.text]) else label.customary_unit
    unit, known = questions.unit("frequency", label.text, options.frequency_unit, stated, customary)
    notes.append(f"{label.text} is in {known}.")
    is_per_time_unit = "TimeUnit" in beside if stated else options.frequency_unit is None
    return first * RADIANS_PER_SECOND[unit], unit, is_per_time_unit and not label.unit


def _values(
    struct: Struct, parts: tuple[str, ...], options: WorkspaceOptions, notes: list[str], questions: Questions
) -> Array:
    first, *rest = (dense(struct[name], name) for name in parts)
    if not rest:
        if not np.iscomplexobj(first):
            notes.append(f"{parts[0]} is real, so it carries no phase.")
        return first
    gain, angle = map(read_label, parts)
    first, second = gain.meant(first, options, notes), angle.meant(rest[0], options, notes)
    if gain.quantity == "real":
        return first + 1j * ohm_ratio(angle, gain) * second
    customary = None if (first < 0).any() else gain.customary_unit
    gain_unit, gain_known = questions.unit(
        "magnitude", gain.text, options.magnitude_unit, gain.unit, customary
    )
    angle_unit, angle_known = questions.unit("phase", angle.text, options.phase_unit, angle.unit)
    notes.append(f"{gain.text} is {gain_known}, and {angle.text} is in {angle_known}.")
    return from_polar(first, gain_unit, second, angle_unit)


def _arranged(values: Array, count: int, name: str, notes: list[str]) -> Array:
    """The values as (frequency, output, input)."""
    shape = values.shape
    if values.size == count:
        return values.reshape(-1, 1, 1)
    if len(shape) == 3 and count in (shape[0], shape[2]):
        last = shape[2] == count
        notes.append(f"{name} is {'(output, input, frequency)' if last else '(frequency, output, input)'}.")
        return np.moveaxis(values, 2, 0) if last else values
    if len(shape) == 2 and count == 1:
        return values[None]
    if len(shape) == 2 and shape.count(count) == 1:
        notes.append(f"Each {'column' if shape[0] == count else 'row'} of {name} is an output.")
        return (values if shape[0] == count else values.T)[:, :, None]
    raise FileFormatError(
        f"{name} has shape {shape}, so its axis of {count} frequencies is ambiguous or missing. "
        f"Save it with the shape (outputs, inputs, {count})."
    )
