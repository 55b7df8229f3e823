"""The deviation and the coherence that a file holds beside a response."""

import re
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.numerics import Array

# A bare "std" or "error" may be that of a magnitude in dB, so only the name that we write is a deviation.
_KINDS = {"deviation": r"deviation(\(.*\))?$", "coherence": r"(.*[\W_])?coh(erence|erenz)?([\W_\d].*)?$"}
# An analyser's single precision puts a coherence of 1 up to this far above it.
_ROUNDED = 1e-3


def error_kind(name: str) -> str | None:
    """Which of the two a heading or a variable's name stands for, if any."""
    if name.startswith(("real(", "imag(")):
        return None
    return next((kind for kind, pattern in _KINDS.items() if re.match(pattern, name, re.IGNORECASE)), None)


def errors_of(data: tg.FrequencyData) -> dict[str, Any]:
    return {kind: each for kind in _KINDS if (each := getattr(data, kind)) is not None}


def usable_errors(found: dict[str, Array], notes: list[str]) -> dict[str, Any]:
    """Those that are in range, as arguments of `FrequencyData`."""
    usable = {}
    for kind, values in found.items():
        most = 1.0 if kind == "coherence" else np.finfo(float).max / 2
        if (
            np.isrealobj(values)
            and values.any()
            and ((values >= 0) & (values <= most * (1 + _ROUNDED))).all()
        ):
            usable[kind] = np.minimum(values, most)
        notes.append(
            f"Read the {kind}." if kind in usable else f"The {kind} is out of range, and is not used."
        )
    if list(usable) == ["coherence"]:
        notes.append("The deviation is that of one average at this coherence, which is an upper bound.")
    return usable
