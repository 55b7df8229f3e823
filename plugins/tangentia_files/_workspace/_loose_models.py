"""Models among loose variables, found by their textbook names."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia_files._messages import listed
from tangentia_files._workspace._matrices import first_order, gramian_is_discrete, partitioned, second_order
from tangentia_files._workspace._options import WorkspaceOptions
from tangentia_files._workspace._timing import in_seconds, loose_period, time_unit, with_delays
from tangentia_files._workspace._transfer_matrices import from_coefficients, from_roots
from tangentia_files._workspace._variables import (
    FoundModel,
    Reading,
    Struct,
    entries,
    field,
    is_numeric,
    named,
)

# From each part of a model to the variable that plays it.
Cast = dict[str, str]

_DISCRETE_ENDINGS = ("d", "_d")
_PLANT_PARTS = ("B1", "B2", "C1", "C2", "D11", "D12", "D21", "D22")
_MOST_POLES_FOR_A_HINT = 200


def model_candidates(struct: Struct, options: WorkspaceOptions) -> Iterator[FoundModel]:
    arrays = {name: value for name, value in struct.items() if is_numeric(value)}
    roles = dict(options.roles or {})
    for cast in _casts(struct, arrays, roles):
        key = next(iter(cast.values()))
        yield FoundModel(key, listed(cast.values()), partial(_read, struct, cast, options))


def _casts(struct: Struct, arrays: Struct, roles: Cast) -> Iterator[Cast]:
    if {"frequency", "response"} & set(roles) or any(name and name not in arrays for name in roles.values()):
        return
    is_mechanical = any(roles.get(role) for role in ("M", "K", "Cv"))
    if "A" not in roles:
        yield from _second_order_cast(arrays, roles)
    if is_mechanical:
        return
    for name in [roles["A"]] if roles.get("A") else [name for name in arrays if name[:1] in ("A", "a")]:
        yield from _first_order_cast(arrays, name, roles)
    if roles:
        return
    for parts in (("num", "den"), ("numerator", "denominator")):
        top, bottom = (field(struct, part) for part in parts)
        if top and bottom and all(isinstance(struct[name], np.ndarray) for name in (top, bottom)):
            yield {"num": top, "den": bottom}
    if all(isinstance(struct.get(name), np.ndarray) for name in "zpk") and _is_zpk(struct):
        yield {name: name for name in "zpk"}


def _is_zpk(struct: Struct) -> bool:
    return struct["k"].size == (1 if is_numeric(struct["p"]) else struct["p"].size)


def _is_square(value: Any) -> bool:
    return entries(value) <= 1 or (value.ndim >= 2 and value.shape[0] == value.shape[1])


def _recast(cast: dict[str, str | None], roles: Cast) -> Cast:
    taken = set(roles.values())
    kept = {role: None if name in taken else name for role, name in cast.items()}
    return {role: name for role, name in (kept | roles).items() if name}


def _first_order_cast(arrays: Struct, name: str, roles: Cast) -> Iterator[Cast]:
    """A, B, C, D, E with one ending, as in Ar, Br, Cr, and in either case, as in A, E, b, c, d."""
    ending = name[1:] if name[0] in "Aa" else ""
    n = (arrays[name].shape or (1,))[0]

    recase, other_case = (str.lower, str.upper) if name[0] == "a" else (str.upper, str.lower)
    has_twin = other_case("A") + ending in arrays

    def partner(role: str) -> str | None:
        same, other = recase(role) + ending, other_case(role) + ending
        if same in arrays:
            return same
        # A variable in the other case may belong to another model, or be a stray scalar.
        if other not in arrays or (has_twin and other_case("B") + ending in arrays):
            return None
        is_stray = recase("B") + ending in arrays and entries(arrays[other]) == 1 and n > 1
        return None if is_stray else other

    cast = _recast({"A": name, **{role: partner(role) for role in "BCDE"}}, roles)
    plant = {role: partner(role) for role in _PLANT_PARTS}
    if not roles and plant["B1"] and plant["C1"] and f"{name[0]}1{ending}" not in arrays:
        # COMPleib calls the control and measurement matrices B and C.
        plant |= {"B2": plant["B2"] or cast.get("B"), "C2": plant["C2"] or cast.get("C")}
        if plant["B2"] and plant["C2"] and (plant["D11"] or plant["D12"] or plant["D21"] or "B" not in cast):
            yield _recast({"A": name, "E": cast.get("E"), **plant}, {})
            return
    if "B" not in cast:
        return
    fits = _is_square(arrays[name]) and n in arrays[cast["B"]].shape
    # Any two numbers may be called a and b, so an unusual set must also have shapes that fit.
    if roles or (not ending and ("C" in cast or (fits and n > 1))) or ("C" in cast and fits):
        yield cast


def _second_order_cast(arrays: Struct, roles: Cast) -> Iterator[Cast]:
    # The damping is E where there is one, as in the Oberwolfach collection, and D is then the feedthrough.
    names = {"M": ["M"], "D": ["E", "D"], "K": ["K"], "B": ["B"], "C": ["Cp", "C"], "Cv": ["Cv"]}
    found = {role: field(arrays, *choices) for role, choices in names.items()}
    if "E" in arrays:
        found["feedthrough"] = field(arrays, "D")
    cast = _recast(found, roles)
    if not all(role in cast for role in "MK") or not _is_square(arrays[cast["M"]]):
        return
    n = (arrays[cast["M"]].shape or (1,))[0]
    # Beside A, the matrices M and K are only what the first-order model was made from.
    is_spent = any(entries(arrays[name]) > 1 for name in ("A", "a") if name in arrays)
    fits = arrays[cast["K"]].shape == arrays[cast["M"]].shape and (n > 1 or "B" in cast)
    if roles or (fits and not is_spent):
        yield cast


def _read(struct: Struct, cast: Cast, options: WorkspaceOptions) -> Reading:
    notes: list[str] = []
    parts = {role: struct[name] for role, name in cast.items()}
    seconds = time_unit(struct, notes)
    _check_damping(parts, cast, options)
    _check_outputs(cast, options)
    if "M" in cast:
        if options.dt:
            raise FileFormatError("A model of M, D and K is continuous. Leave dt out.")
        system = second_order(parts, notes)
    else:
        dt = loose_period(_period_scope(struct, cast), seconds, options.dt, notes)
        system = _build(parts, dt or 0.0, notes)
        if dt is None:
            system = _with_unstated_period(system, struct, notes)
        elif dt and options.dt is None and _poles_suggest(system) == "continuous":
            notes.append("Its poles are stable only in continuous time. If it is continuous, pass dt=0.")
    keys = {kind: field(struct, f"{kind}Delay") for kind in ("Input", "Output", "IO", "Internal")}
    delays = {kind: struct[key] for kind, key in keys.items() if key}
    spare = [
        name for name in struct if name not in cast.values() and _could_belong(struct[name], system.order)
    ]
    if spare:
        notes.append(f"Not used: {listed(spare)}.")
    return named(with_delays(in_seconds(system, seconds), delays, seconds, notes), struct), notes


def _could_belong(value: Any, order: int) -> bool:
    return is_numeric(value) and order > 1 and order in value.shape


def _build(parts: Struct, dt: float, notes: list[str]) -> tg.System:
    if "num" in parts:
        notes.append(f"The coefficients are of falling powers of {'z' if dt else 's'}.")
        return from_coefficients(parts["num"], parts["den"], dt)
    if "z" in parts:
        return from_roots(parts["z"], parts["p"], parts["k"], dt)
    return (partitioned if "B1" in parts else first_order)(parts, dt, notes)


def _check_damping(parts: Struct, cast: Cast, options: WorkspaceOptions) -> None:
    if "M" not in cast or "D" in cast or {"C", "D"} & set(options.roles or {}):
        return
    if cast.get("C") in ("C", "c") and parts["C"].shape == parts["M"].shape:
        raise FileFormatError(
            f"{cast['C']} is ambiguous: it could be the damping or the output matrix. "
            f'Say which: roles={{"D": "{cast["C"]}"}} or roles={{"C": "{cast["C"]}"}}.'
        )


def _check_outputs(cast: Cast, options: WorkspaceOptions) -> None:
    """Only a circuit model, which has E, goes without C by convention."""
    is_left_out = (options.roles or {}).get("C") == ""
    if "B" in cast and not {"C", "Cv", "E"} & set(cast) and not is_left_out:
        raise FileFormatError(
            'The model has no output matrix C. Name it, as in roles={"C": "name"}, '
            'or say roles={"C": ""} for C = Bᵀ.'
        )


def _period_scope(struct: Struct, cast: Cast) -> Struct:
    """The variables that may state the period: none for A, B, C if Ad and Bd are there to claim it."""
    sampled = any(f"A{ending}" in struct and f"B{ending}" in struct for ending in _DISCRETE_ENDINGS)
    return {} if sampled and cast.get("A", "")[1:] not in _DISCRETE_ENDINGS else struct


def _with_unstated_period(system: tg.System, struct: Struct, notes: list[str]) -> tg.System:
    if is_numeric(struct.get("S")) and gramian_is_discrete(system, struct["S"]):
        notes.append(
            "Discrete time, since its Gramian factor S solves the discrete Lyapunov equation. "
            "No period is stated: give it, as in dt=0.1, to work in rad/s."
        )
        matrices = system.A, system.B, system.C, system.D, system.E
        return tg.System(*matrices, dt=True, inputs=system.inputs, outputs=system.outputs)
    notes.append("Continuous time, since no period is stated.")
    if _poles_suggest(system) == "discrete":
        notes.append("Its poles are stable only in discrete time. If it is discrete, pass dt=<period>.")
    return system


def _poles_suggest(system: tg.System) -> str | None:
    if not 0 < system.order <= _MOST_POLES_FOR_A_HINT:
        return None
    try:
        with np.errstate(all="ignore"):
            left, inside = (
                tg.System(system.A, system.B, system.C, E=system.E, dt=dt).stability() != "unstable"
                for dt in (0.0, True)
            )
    except (tg.TangentiaError, ValueError):
        return None  # a hint is no reason to refuse a file
    return None if left == inside else "continuous" if left else "discrete"
