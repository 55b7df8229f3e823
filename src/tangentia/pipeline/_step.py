"""One verb with its method and options."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tangentia import _verbs
from tangentia._base._checks import check_choice, check_integer, check_positive, suggestion
from tangentia.errors import InputError, UnknownMethodError, UnknownOptionError
from tangentia.interfaces import Discretiser, Method, Realiser, Reducer, Stabiliser, Synthesiser
from tangentia.registry import failures, find_method, method_names
from tangentia.systems._results import Result

_INTERFACES: dict[str, type] = {
    "realise": Realiser,
    "stabilise": Stabiliser,
    "reduce": Reducer,
    "synthesise": Synthesiser,
    "discretise": Discretiser,
}
LACKS_VERB = f'needs a verb or a method, as in verb = "reduce". The verbs are {", ".join(_INTERFACES)}.'


@dataclass(frozen=True, init=False)
class Step:
    """A verb of a pipeline, with what the verb would take after its model.

    `Step("reduce", "fl-istia", order=30, band=(0, 60))` stands for `tg.reduce(model, 30, "fl-istia",
    band=(0, 60))`. The verb may be left out where the method implies it: `Step("fl-istia", order=30)`.
    The method and its options are checked at once, so a misspelling costs no computing time.

    Attributes:
        verb: "realise", "stabilise", "reduce", "synthesise" or "discretise".
        method: The method, with its options set.
        arguments: The verb's own arguments, such as `order`.

    Raises:
        UnknownMethodError: No plugin offers the method.
        UnknownOptionError: Neither the verb nor the method takes one of the options.
        InputError: An argument of the verb is missing, or an option is out of range.
    """

    verb: str
    method: Method
    arguments: Mapping[str, Any]

    def __init__(self, verb: Any = None, method: Any = None, **options: Any) -> None:
        if verb is None and method is None:
            raise InputError(f"A step {LACKS_VERB}")
        if not (isinstance(verb, str) and verb in _INTERFACES):
            if verb is not None and method is not None:
                check_choice(verb, "The verb", _INTERFACES)
            method = verb if method is None else method
            verb = _verb_of(method, options)
        _, *parameters = inspect.signature(_function(verb)).parameters.values()
        own = {each.name: each.default for each in parameters if each.kind is not each.VAR_KEYWORD}
        default = own.pop("method")
        arguments = {name: options.pop(name) for name in own if name in options}
        try:
            method = find_method(_INTERFACES[verb], default if method is None else method, **options)
        except UnknownOptionError as error:
            raise UnknownOptionError(
                f"{error} The step itself takes: {', '.join(own) or 'nothing'}."
            ) from None
        missing = [
            name for name, value in own.items() if value is inspect.Parameter.empty and name not in arguments
        ]
        if missing or (verb == "reduce" and len(arguments.keys() - {"plant"}) != 1):
            raise InputError(
                f"The step {verb!r} needs {', '.join(missing) or 'either order or tolerance'}. Add it."
            )
        if isinstance(arguments.get("frequencies"), Mapping):
            arguments["frequencies"] = _grid(**arguments["frequencies"])
        for name, value in (("verb", verb), ("method", method), ("arguments", arguments)):
            object.__setattr__(self, name, value)

    def run(self, source: Any) -> Result:
        """Apply the step to one model. It returns and raises what its verb does."""
        return _function(self.verb)(source, method=self.method, **self.arguments)


def as_step(given: Any) -> Step:
    if isinstance(given, Mapping):
        return Step(**given)
    if isinstance(given, tuple) and given and isinstance(given[-1], Mapping):
        return Step(*given[:-1], **given[-1])
    return given if isinstance(given, Step) else Step(given)


def _function(verb: str) -> Callable[..., Result]:
    if verb == "synthesise":
        from tangentia.synthesis import synthesise

        return synthesise
    return getattr(_verbs, verb)


def _verb_of(method: Any, options: Mapping[str, Any]) -> str:
    if isinstance(method, str):
        verbs = [
            verb
            for verb, interface in _INTERFACES.items()
            if method in method_names(interface, qualified=True)
        ]
    else:
        cls = method if isinstance(method, type) else type(method)
        verbs = [verb for verb, interface in _INTERFACES.items() if issubclass(cls, interface)]
    if not verbs:
        known = [
            *_INTERFACES,
            *(name for interface in _INTERFACES.values() for name in method_names(interface)),
        ]
        raise UnknownMethodError(
            f"Unknown step {method!r}. {suggestion(method, dict.fromkeys(known))}{failures()}"
        )
    # "loewner" is both a realiser and a discretiser, and only the discretiser takes a period.
    return "discretise" if "discretise" in verbs and "dt" in options else verbs[0]


def _grid(**table: Any) -> np.ndarray:
    spacing = check_choice(table.pop("spacing", "log"), "spacing", ["log", "linear"])
    if set(table) != {"start", "stop", "count"}:
        raise InputError(
            f"frequencies has the keys {sorted(table)}. Give start, stop and count, and maybe spacing."
        )
    start, stop = (check_positive(table[key], key, or_zero=spacing == "linear") for key in ("start", "stop"))
    return (np.geomspace if spacing == "log" else np.linspace)(
        start, stop, check_integer(table["count"], "count", 2)
    )
