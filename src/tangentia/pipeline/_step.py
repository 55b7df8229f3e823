"""One verb with its method and options."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tangentia import _verbs
from tangentia._base._checks import check_choice, check_integer, check_positive, suggestion
from tangentia._base._long_run import LongRun
from tangentia.errors import InputError, UnknownMethodError, UnknownOptionError
from tangentia.interfaces import Method
from tangentia.registry import failures, find_method, interfaces, method_names
from tangentia.systems._results import Result

LACKS_VERB = 'needs a verb or a method, as in verb = "reduce". `tangentia plugins` lists the methods.'


@dataclass(frozen=True, init=False)
class Step:
    """A verb of a pipeline, with what the verb would take after its model.

    `Step("reduce", "fl-istia", order=30, band=(0, 60))` stands for `tg.reduce(model, 30, "fl-istia",
    band=(0, 60))`. The verb may be left out where the method implies it: `Step("fl-istia", order=30)`.
    The method and its options are checked at once, so a misspelling costs no computing time.

    Attributes:
        verb: "realise", "stabilise", "reduce", "synthesise", "discretise", "resample" or a plugin's own.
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
        kinds = _interfaces(verb, method)
        if not (isinstance(verb, str) and verb in kinds):
            if verb is not None and method is not None:
                check_choice(verb, "The verb", kinds)
            method = verb if method is None else method
            verb = _verb_of(method, options, kinds)
        own = _arguments(kinds[verb])
        default = own.pop("method", None)
        if default is None and method is None:
            raise InputError(f"The step {verb!r} needs a method. {suggestion('', method_names(kinds[verb]))}")
        arguments = {name: options.pop(name) for name in own if name in options}
        try:
            method = find_method(kinds[verb], default if method is None else method, **options)
        except UnknownOptionError as error:
            raise UnknownOptionError(
                f"{error} The step itself takes: {', '.join(own) or 'nothing'}."
            ) from None
        missing = [
            name for name, value in own.items() if value is inspect.Parameter.empty and name not in arguments
        ]
        if missing or (verb == "reduce" and len(arguments.keys() & {"order", "tolerance"}) != 1):
            raise InputError(
                f"The step {verb!r} needs {', '.join(missing) or 'either order or tolerance'}. Add it."
            )
        if isinstance(arguments.get("frequencies"), Mapping):
            arguments["frequencies"] = _grid(**arguments["frequencies"])
        for name, value in (("verb", verb), ("method", method), ("arguments", arguments)):
            object.__setattr__(self, name, value)

    def run(self, source: Any) -> Result:
        """Apply the step to one model. It returns and raises what its verb does."""
        with LongRun(keeps_best=False):  # a result that was cut short must not be stored as the step's
            return (_function(self.verb) or _verbs.apply)(source, method=self.method, **self.arguments)


def as_step(given: Any) -> Step:
    if isinstance(given, Mapping):
        return Step(**given)
    if isinstance(given, tuple) and given and isinstance(given[-1], Mapping):
        return Step(*given[:-1], **given[-1])
    return given if isinstance(given, Step) else Step(given)


def _interfaces(*given: Any) -> dict[str, type]:
    """Each verb's interface: those that are registered, and those of the methods that are `given` as such."""
    classes = (each if isinstance(each, type) else type(each) for each in given)
    return {
        each.verb: each
        for each in interfaces(*(cls for cls in classes if issubclass(cls, Method)))
        if each.verb
    }


def _function(verb: str) -> Callable[..., Result] | None:
    """The core's own function for a verb, if it has one."""
    if verb == "synthesise":
        from tangentia.synthesis import synthesise

        return synthesise
    return getattr(_verbs, verb, None)


def _arguments(interface: Any) -> dict[str, Any]:
    """What the verb takes after its source, with the defaults."""
    function = _function(interface.verb) or partial(getattr(interface, interface.verb), None)
    _, *parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is not each.VAR_KEYWORD}


def _verb_of(method: Any, options: Mapping[str, Any], kinds: Mapping[str, type]) -> str:
    if isinstance(method, str):
        verbs = [verb for verb, kind in kinds.items() if method in method_names(kind, qualified=True)]
    else:
        cls = method if isinstance(method, type) else type(method)
        verbs = [verb for verb, kind in kinds.items() if issubclass(cls, kind)]
    if not verbs:
        known = [*kinds, *(name for kind in kinds.values() for name in method_names(kind))]
        raise UnknownMethodError(
            f"Unknown step {method!r}. {suggestion(method, dict.fromkeys(known))}{failures()}"
        )
    # "loewner" is both a realiser and a discretiser, and only the discretiser takes a period.
    return max(verbs, key=lambda verb: len(options.keys() & _arguments(kinds[verb]).keys() & {"dt"}))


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
