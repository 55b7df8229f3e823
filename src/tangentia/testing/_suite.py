"""Which checks apply to a method, and running them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from tangentia.errors import TangentiaWarning, UnsupportedError
from tangentia.interfaces import Discretiser, Method, Realiser, Reducer, Stabiliser, Synthesiser
from tangentia.testing import _controllers, _families, _models
from tangentia.testing._audit import is_honest_on_ordinary_models

_CHECKS: dict[type[Method], list[Callable[..., None]]] = {
    Realiser: [*_models.REALISER, is_honest_on_ordinary_models],
    Stabiliser: [*_models.STABILISER, is_honest_on_ordinary_models],
    Reducer: [*_models.REDUCER, is_honest_on_ordinary_models],
    Discretiser: [*_controllers.DISCRETISER, is_honest_on_ordinary_models],
    Synthesiser: _controllers.SYNTHESISER,
}


def checks_for(method: Any, *, discrete: bool = True) -> dict[str, Callable[[], None]]:
    """The checks for a method's instance or class by name, to parametrise a test with.

    Each raises `AssertionError` with the reason. Pass `discrete=False` for a continuous-time method.
    """
    instance = method() if isinstance(method, type) else method
    for interface, checks in _CHECKS.items():
        if isinstance(instance, interface):
            clocks = {
                "continuous": 0.0,
                **({"discrete": 0.1} if discrete and interface is not Discretiser else {}),
            }
            applying = [] if instance.needs_family else list(checks)
            if instance.needs_ports:
                applying = [_models.is_honest_on_a_network]
            if interface in (Realiser, Reducer) and instance.takes_families:
                applying.append(_families.holds_between_the_samples_and_repeats)
            return {
                f"{check.__name__} ({clock})": partial(_run, check, instance, dt)
                for check in applying
                for clock, dt in clocks.items()
            }
    kinds = ", ".join(interface.__name__ for interface in _CHECKS)
    raise UnsupportedError(f"There are no checks for {method!r}. Give an instance or subclass of: {kinds}.")


def check_method(method: Any, *, discrete: bool = True) -> None:
    """Run all of `checks_for`, and raise one `AssertionError` that lists every failure."""
    failures = []
    for name, check in checks_for(method, discrete=discrete).items():
        try:
            check()
        except Exception as error:
            failures.append(f"{name}: {type(error).__name__}: {error}")
    if failures:
        raise AssertionError(
            "\n".join([f"{method!r} fails {len(failures)} conformance check(s):", *failures])
        )


def _run(check: Callable[..., None], method: Any, dt: float) -> None:
    with warnings.catch_warnings(action="ignore", category=TangentiaWarning):
        check(method, dt)
