"""Finding the installed plugins, and admitting each one whole or not at all.

pluggy's own loader stops at the first broken plugin, so each is tried in a manager of its own.
"""

from __future__ import annotations

import inspect
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from itertools import islice
from typing import TYPE_CHECKING, Any

import pluggy

from tangentia.errors import PluginError, PluginWarning
from tangentia.registry import _hooks
from tangentia.registry._hooks import PROJECT, Command

if TYPE_CHECKING:
    from tangentia.interfaces import Method

# A hook may be a generator, and one that never ends must not hang every look-up.
_MOST_ITEMS = 10_000


@dataclass(frozen=True)
class Provider:
    """One installed plugin, and what it offers or why it failed."""

    name: str
    distribution: str
    version: str
    methods: tuple[type[Method], ...] = ()
    commands: tuple[Command, ...] = ()
    failure: str | None = None
    goals: tuple[Any, ...] = ()
    structures: tuple[Any, ...] = ()
    findings: tuple[Any, ...] = ()

    @property
    def first_party(self) -> bool:
        return self.distribution == PROJECT


@cache
def first_party() -> tuple[Provider, ...]:
    """Our own plugins. Unlike `installed`, this may be asked while a stranger's plugin is being imported."""
    return tuple(_admit(provider, entry) for provider, entry in _candidates() if provider.first_party)


@cache
def installed() -> tuple[Provider, ...]:
    """Every plugin in the entry point group `tangentia`, in an order that does not depend on installation."""
    providers = tuple(_admit(provider, entry) for provider, entry in _candidates())
    for provider in providers:
        if provider.failure:
            warnings.warn(
                f"The plugin {provider.name!r} from {provider.distribution} is left out: {provider.failure}. "
                "Upgrade or uninstall that package.",
                PluginWarning,
                stacklevel=2,
            )
    return providers


def listed_commands() -> list[Provider]:
    """The plugins with their commands only: quick, for `--help`, since no method is imported."""
    providers = []
    for provider, entry in _candidates():
        with suppress(Exception, SystemExit):  # reported by `installed` as soon as real work starts
            providers.append(replace(provider, commands=_commands(_manager(entry))))
    return providers


def _candidates() -> list[tuple[Provider, EntryPoint]]:
    found = []
    for entry in entry_points(group=PROJECT):
        metadata = entry.dist.metadata if entry.dist else {"Name": entry.module, "Version": ""}
        found.append((Provider(entry.name, metadata["Name"], metadata["Version"]), entry))
    found.sort(key=lambda pair: (not pair[0].first_party, pair[0].name, pair[0].distribution))
    uses = Counter(provider.name for provider, _ in found)
    for index, (provider, entry) in enumerate(found):
        if uses[provider.name] > 1 and not provider.first_party:
            found[index] = replace(provider, name=f"{provider.distribution}.{provider.name}"), entry
    return found


def _admit(provider: Provider, entry: EntryPoint) -> Provider:
    try:
        manager = _manager(entry)
        if not manager.get_hookcallers(manager.get_plugins().pop()):
            raise PluginError(f"{entry.value} has no function marked with @hookimpl")
        return replace(
            provider,
            methods=_methods(manager),
            commands=_commands(manager),
            goals=_table_kinds(manager.hook.tangentia_goals, "goal"),
            structures=_table_kinds(manager.hook.tangentia_structures, "structure"),
            findings=tuple(_exhaust(manager.hook.tangentia_findings)),
        )
    except (Exception, SystemExit) as error:
        return replace(provider, failure=f"{type(error).__name__}: {error}")


def _manager(entry: EntryPoint) -> pluggy.PluginManager:
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(_hooks)
    manager.register(entry.load())
    manager.check_pending()
    return manager


def _exhaust(hook: pluggy.HookCaller) -> list[Any]:
    items = [item for answer in hook() for item in islice(answer, _MOST_ITEMS)]
    if len(items) >= _MOST_ITEMS:
        raise PluginError(f"{hook.name} does not end")
    return items


def _methods(manager: pluggy.PluginManager) -> tuple[type[Method], ...]:
    from tangentia.interfaces import Method

    classes = _exhaust(manager.hook.tangentia_methods) + _exhaust(manager.hook.tangentia_formats)
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, Method)) or cls.kind == Method.kind:
            raise PluginError(f"{cls!r} is not a subclass of one of Tangentia's interfaces")
        _check_class(cls, "name")
    _refuse_repeats([f"{cls.kind} {cls.name}" for cls in classes])
    return tuple(classes)


def _table_kinds(hook: pluggy.HookCaller, noun: str) -> tuple[type, ...]:
    classes = _exhaust(hook)
    for cls in classes:
        # The bases lie in a layer above the host, so it knows them by the word that they carry.
        if not isinstance(cls, type) or getattr(cls, "_noun", None) != noun:
            raise PluginError(f"{cls!r} is not a subclass of tangentia.synthesis.{noun.title()}")
        _check_class(cls, "kind")
        if "kind" in inspect.signature(cls).parameters:
            raise PluginError(f"{cls.__name__} has `kind` as an option. Set it without an annotation")
    _refuse_repeats([f"{noun} {cls.kind}" for cls in classes])
    return tuple(classes)


def _check_class(cls: Any, attribute: str) -> None:
    """Refuse a class that cannot be built, or that `attribute` does not name."""
    if inspect.isabstract(cls):
        raise PluginError(f"{cls.__name__} does not define {', '.join(sorted(cls.__abstractmethods__))}")
    name = getattr(cls, attribute, None)
    if not isinstance(name, str) or not name or ":" in name:
        raise PluginError(f"{cls.__name__} needs a class attribute `{attribute}`, without a colon")


def _commands(manager: pluggy.PluginManager) -> tuple[Command, ...]:
    offered = _exhaust(manager.hook.tangentia_commands)
    for command in offered:
        if not (
            isinstance(command, Command)
            and isinstance(command.name, str)
            and isinstance(command.summary, str)
        ):
            raise PluginError(f"{command!r} is not a Command with a name and a summary")
    _refuse_repeats([f"command {command.name}" for command in offered])
    return tuple(offered)


def _refuse_repeats(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise PluginError(f"it offers the {name} twice")
