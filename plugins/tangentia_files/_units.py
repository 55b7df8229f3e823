"""Units of frequency, magnitude and phase: what a file states, what the user says, and never a guess."""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tangentia.errors import FileFormatError, InputError, TangentiaError, TangentiaWarning
from tangentia.numerics import Array
from tangentia.plugin import Checked, check_positive

_TURN = 2 * math.pi

RADIANS_PER_SECOND = {
    "rad/s": 1.0,
    "Hz": _TURN,
    "kHz": _TURN * 1e3,
    "MHz": _TURN * 1e6,
    "GHz": _TURN * 1e9,
    "THz": _TURN * 1e12,
    "mHz": _TURN * 1e-3,
    "krad/s": 1e3,
    "rpm": _TURN / 60,
}
CHOICES = {
    "frequency": tuple(RADIANS_PER_SECOND),
    "magnitude": ("linear", "dB"),
    "phase": ("deg", "rad"),
}
_PER_SECOND = r"[ _.·*]*(/|per|p)?[ _]*s(ec(ond)?)?(\^?-1)?"
# Only the case tells mHz from MHz, so "mhz" is neither.
_SPELLINGS = {
    "frequency": {
        "rad/s": rf"rad(ian)?s?{_PER_SECOND}",
        "krad/s": rf"krad{_PER_SECOND}",
        "Hz": r"hz|hertz|cps|cycles/s(ec(ond)?)?",
        "kHz": "khz",
        "MHz": "(?-i:M)hz",
        "GHz": "ghz",
        "THz": "thz",
        "mHz": "(?-i:mHz)",
        "rpm": "rpm",
    },
    "magnitude": {"linear": "lin(ear)?|abs(olute)?", "dB": "db(m|v|u|fs)?|decibels?"},
    "phase": {"deg": "deg(s|rees?|rés?)?|grad|[°º˚]", "rad": "rad(ians?)?"},
}


@lru_cache(maxsize=4096)
def unit_named(text: str, quantity: str) -> str | None:
    """The unit of `quantity` that `text` spells, if any."""
    spellings = _SPELLINGS[quantity].items()
    return next((unit for unit, form in spellings if re.fullmatch(form, text.strip(), re.IGNORECASE)), None)


def check_unit(value: Any, quantity: str) -> str | None:
    """The usual spelling of the option `<quantity>_unit`."""
    unit = unit_named(value, quantity) if isinstance(value, str) else None
    if value is not None and unit is None:
        raise InputError(f"{quantity}_unit cannot be {value!r}. Choose from: {', '.join(CHOICES[quantity])}.")
    return unit


class OpenQuestions(FileFormatError):
    """What a file leaves open and only the user can say."""


class Questions:
    """Gathers all that must be asked about a file, so that one error can ask it."""

    def __init__(self) -> None:
        self._open: dict[str, str] = {}

    def ask(self, option: str, question: str) -> None:
        self._open.setdefault(option, question)

    def unit(
        self, quantity: str, of: str, given: str | None, stated: str | None, customary: str | None = None
    ) -> tuple[str, str]:
        """As `settle_unit`, but a unit that is not known gets a placeholder until `check`."""
        try:
            return settle_unit(quantity, of, given, stated, customary)
        except OpenQuestions as question:
            self.ask(f"{quantity}_unit", str(question))
            return CHOICES[quantity][0], ""

    def check(self) -> None:
        if self._open:
            raise OpenQuestions(" ".join(self._open.values()))


def further_questions(read: Callable[[], object]) -> str:
    """What would be asked next, to add to a question about which system to `read`."""
    try:
        read()
    except OpenQuestions as questions:
        return f" {questions}"
    except (TangentiaError, ValueError):
        pass  # it may be another that is wanted
    return ""


def plot_unit(unit: str) -> str:
    """The unit in which to plot data whose file is in `unit`."""
    return "rad/s" if "rad" in unit else "Hz"


def settle_unit(
    quantity: str, of: str, given: str | None, stated: str | None, customary: str | None = None
) -> tuple[str, str]:
    """The unit of the variable or column `of`, and a phrase that says how it is known."""
    if stated and given and stated != given:
        # Files are mislabelled, so the user has the last word, but not in silence.
        message = f"The file states that {of} is in {stated}. It is read in {given}, as {quantity}_unit says."
        warnings.warn(message, TangentiaWarning, stacklevel=2)
        return given, f"{given} (as you said, though the file states {stated})"
    for unit, reason in ((stated, "as stated"), (given, "as you said"), (customary, "by convention")):
        if unit:
            return unit, f"{unit} ({reason})"
    first, second = ("Hz", "rad/s") if quantity == "frequency" else CHOICES[quantity]
    raise OpenQuestions(
        f"The unit of {of} is ambiguous: none is stated, and it could be {', '.join(CHOICES[quantity])}. "
        f'Say which, as in {quantity}_unit="{first}" or {quantity}_unit="{second}".'
    )


def from_polar(magnitude: Array, magnitude_unit: str, phase: Array, phase_unit: str) -> Array:
    with np.errstate(all="ignore"):  # what is not finite is reported with its place
        gain = 10 ** (magnitude / 20) if magnitude_unit == "dB" else magnitude
        return gain * np.exp(1j * (np.radians(phase) if phase_unit == "deg" else phase))


@dataclass(frozen=True, kw_only=True)
class UnitOptions(Checked):
    """The options of every format whose files may leave a unit unstated.

    An option overrules a unit that the file states, with a warning. Without either, "mag", "abs" and
    "amplitude" are linear unless a value is negative, and "gain" is refused. The frequencies of a discrete
    response with no period are per sample, so `dt=0.1` makes 1 into 10 rad/s.

    Attributes:
        frequency_unit: "Hz", "kHz", "MHz", "GHz", "THz", "mHz", "rad/s", "krad/s" or "rpm".
        magnitude_unit: "linear" or "dB".
        phase_unit: "deg" or "rad".
        dt: The period in seconds, 0 for continuous time, or True for discrete time with no known period.
    """

    frequency_unit: str | None = None
    magnitude_unit: str | None = None
    phase_unit: str | None = None
    dt: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for quantity in CHOICES:
            option = f"{quantity}_unit"
            object.__setattr__(self, option, check_unit(getattr(self, option), quantity))
        if self.dt is not None and self.dt is not True:
            object.__setattr__(self, "dt", check_positive(self.dt, "dt", or_zero=True))
