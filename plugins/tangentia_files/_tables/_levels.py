"""Telling a gain from the amplitudes of the signals that it was measured with."""

import math
import re
from collections.abc import Sequence

from tangentia.errors import FileFormatError
from tangentia_files._labels import Label
from tangentia_files._messages import listed
from tangentia_files._tables._channels import Channel
from tangentia_files._tables._context import is_level, signal_unit

_INPUT = r"[vu]? ?in(put)?|[vu] ?[ie]|ref(erence)?|source|excitation|stimulus|drive|gen(erator)?"
_OUTPUT = r"[vu]? ?out(put)?|[vu] ?[oa]|response|measured"
_SIGNAL_WORDS = r"( (voltage|signal|level|[mµμuk]?[va](pp|rms|pk)?|pp|p|rms|pk|peak))*"
_PREFIXES = {None: 1.0, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "k": 1e3}
_TO_PEAK = {"pp": 0.5, "p-p": 0.5, "rms": math.sqrt(2), "pk": 1.0, "peak": 1.0}


def without_levels(labels: Sequence[Label]) -> list[Label]:
    """The labels, with the amplitudes set aside where other magnitudes are enough for all the phases."""
    sizes, phases = _of(labels, "magnitude"), _of(labels, "phase")
    levels = [k for k in sizes if is_level(labels[k]) or _side(labels[k])]
    levels = [k for k in levels if not labels[k].key or all(labels[k].key != labels[j].key for j in phases)]
    if not phases or len(sizes) - len(levels) < len(phases):
        return list(labels)
    return [Label(each.text, "aside") if k in levels else each for k, each in enumerate(labels)]


def ratio_channel(labels: Sequence[Label]) -> Channel | None:
    """Output over input, for a table with the amplitude of each and the phase between them or of each."""
    sizes, phases = _of(labels, "magnitude"), _of(labels, "phase")
    below = [k for k in sizes if _side(labels[k]) == "input"]
    above = [k for k in sizes if k not in below]
    own = [k for k in phases if _side(labels[k]) == "input"]
    between = [k for k in phases if k not in own]
    if len(below) != 1 or len(above) != 1 or len(between) != 1 or len(own) > 1:
        return None
    if not (is_level(labels[above[0]]) or _side(labels[above[0]])):
        return None
    scale = _scale(labels[above[0]], labels[below[0]])
    return Channel("", (above[0], between[0]), over=(below[0], *own), scale=scale)


def check_is_gain(channel: Channel, spare: Sequence[int], labels: Sequence[Label]) -> None:
    """Refuse to choose, by its place alone, one of several amplitudes for a phase that names none."""
    if len(channel.columns) != 2 or channel.over:
        return
    size, phase = (labels[k] for k in channel.columns)
    rivals = [labels[k] for k in spare if labels[k].quantity == "magnitude"]
    is_named = phase.key and size.key.startswith(phase.key)
    if phase.quantity == "phase" and rivals and not is_named and (is_level(size) or size.key):
        choices = listed(repr(each.text) for each in (*rivals, size))
        raise FileFormatError(
            f"The gain is ambiguous: {phase.text!r} could go with {choices}, or with their ratio. "
            'Name every column in the order of the file: "magnitude" or "gain (dB)" for a gain, '
            '"input amplitude" and "output amplitude" for a ratio, and a blank for one to leave out, '
            'as in columns="f (Hz), input amplitude, output amplitude, phase (deg)".'
        )


def _of(labels: Sequence[Label], quantity: str) -> list[int]:
    return [k for k, label in enumerate(labels) if label.quantity == quantity]


def _side(label: Label) -> str | None:
    sides = {"input": _INPUT, "output": _OUTPUT}
    return next(
        (side for side, words in sides.items() if re.fullmatch(f"({words}){_SIGNAL_WORDS}", label.key)), None
    )


def _scale(above: Label, below: Label) -> float:
    """The factor that their units put on the ratio of two columns."""
    top, bottom = signal_unit(above), signal_unit(below)
    if top is None or bottom is None or top.groups() == bottom.groups():
        return 1.0
    if not {top["prefix"], bottom["prefix"]} <= set(_PREFIXES):
        raise FileFormatError(
            f"{above.text!r} and {below.text!r} are in different units. Export both in one."
        )
    measures = [_TO_PEAK.get((each["measure"] or "").lower(), 0.0) for each in (top, bottom)]
    return (
        _PREFIXES[top["prefix"]]
        / _PREFIXES[bottom["prefix"]]
        * (measures[0] / measures[1] if all(measures) else 1)
    )
