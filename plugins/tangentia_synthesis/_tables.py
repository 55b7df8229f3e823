"""Goals and structures written as tables, as in a TOML file."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from tangentia.errors import InputError, UnknownOptionError
from tangentia.plugin import check_choice, suggestion
from tangentia.synthesis import PID, ControllerPoles, DecayRate, FixedOrder, Gain, Sensitivity

GOALS = {
    "gain": Gain,
    "sensitivity": Sensitivity,
    "decay-rate": DecayRate,
    "controller-poles": ControllerPoles,
}
STRUCTURES = {"fixed-order": FixedOrder, "pid": PID}


def from_table(value: Any, kinds: Mapping[str, Any]) -> Any:
    """The object that a table describes, of the first kind unless it has a "kind". Other values pass."""
    if not isinstance(value, Mapping):
        return value
    options = dict(value)
    kind = check_choice(options.pop("kind", next(iter(kinds))), "kind", kinds)
    known = {each.name: each for each in fields(kinds[kind])}
    for name in options:
        if name not in known:
            raise UnknownOptionError(f"A {kind} has no option {name!r}. {suggestion(name, known)}")
    for name, each in known.items():
        if each.default is MISSING and name not in options:
            raise InputError(f"A {kind} needs the option {name!r}. Add it to the table.")
    return kinds[kind](**options)
