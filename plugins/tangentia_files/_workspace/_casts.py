"""Which loose variable plays which part of a model, by their textbook names.

As in COMPleib, B and C may stand for B2 and C2. Beside M, K and a larger A, D is still the damping, unless
there is no E, it has the shape of a feedthrough, and A was not made from it. If A's state is (q, q'), the two
are listed as two systems.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from tangentia_files._workspace._variables import Struct, dense, entries, field, is_empty, is_numeric

# From each part of a model to the variable that plays it.
Cast = dict[str, str]

_PLANT_PARTS = ("B1", "B2", "C1", "C2", "D11", "D12", "D21", "D22")
# An entry that was copied from a matrix agrees with it to this, even if it was typed in.
_SAME_ENTRY = 1e-3
_SUBSCRIPT = r"_[^\W_]+|[a-z]{1,2}"


def casts_in(struct: Struct, roles: Cast) -> Iterator[Cast]:
    """Each set of variables that makes up a model. `roles` are the parts that the user has named."""
    arrays = {name: value for name, value in struct.items() if is_numeric(value)}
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
    for names in ("zpk", "ZPK"):
        if all(isinstance(struct.get(name), np.ndarray) for name in names) and _is_zpk(
            struct[names[1]], struct[names[2]]
        ):
            yield dict(zip("zpk", names, strict=True))


def _is_zpk(poles: Any, gains: Any) -> bool:
    return gains.size == (1 if is_numeric(poles) else poles.size)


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
        may_be_scalar = role[0] == "D" and partner("B") == other_case("B") + ending
        return None if entries(arrays[other]) == 1 and n > 1 and not may_be_scalar else other

    cast = _recast({"A": name, **{role: partner(role) for role in "BCDE"}}, roles)
    if "D" in cast and "D" not in roles and _is_damping(arrays, cast):
        del cast["D"]
    cast = _recast({**cast, **_subscripted(arrays, cast, n)}, roles) if name == "A" and n > 1 else cast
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
    if "A" in roles or (not ending and (roles or "C" in cast or (fits and n > 1))) or ("C" in cast and fits):
        yield cast


def _subscripted(arrays: Struct, cast: Cast, n: int) -> Cast:
    """For a missing B or C, the one matrix such as Bc or C_y that fits, with the D of that subscript."""
    found = {}
    for role, axis in (("B", 0), ("C", -1)):
        fitting = [
            name
            for name, value in arrays.items()
            if re.fullmatch(f"{role}({_SUBSCRIPT})", name) and f"A{name[1:]}" not in arrays
            if value.ndim == 2 and value.shape[axis] == n
        ]
        if role not in cast and len(fitting) == 1 and not (role == "C" and "E" in cast):
            found[role] = fitting[0]
    of_input, of_output = ((cast | found).get(role, "")[1:] for role in "BC")
    names = [f"D{each}" for each in (of_output + of_input.lstrip("_"), of_input, of_output) if each]
    feedthrough = next((name for name in names if name in arrays and f"A{name[1:]}" not in arrays), None)
    return found | ({"D": feedthrough} if feedthrough and "D" not in cast else {})


def _is_damping(arrays: Struct, cast: Cast) -> bool:
    """Whether D belongs to the smaller M and K beside it, and is no feedthrough of the model of `cast`."""
    A, D, M, K = (arrays.get(name) for name in (cast["A"], cast["D"], "M", "K"))
    if A is None or D is None or M is None or K is None or "B" not in cast or D.ndim != 2:
        return False
    n, order = D.shape[0], (A.shape or (1,))[0]
    if not (D.shape == M.shape == K.shape == (n, n) and n < order and abs(D).sum()):
        return False
    channels = {entries(arrays[cast[role]]) // order for role in "BC" if role in cast}
    if channels != {n}:
        return True
    # It has the shape of both, so see whether the model was made from it, in whichever order of the states.
    held = np.concatenate([sparse.coo_array(arrays[cast[role]]).data for role in "AE" if role in cast])
    M, D = dense(M, "M"), dense(D, "D")
    return any(_are_among(each, held) for each in (D, np.linalg.pinv(M) @ D, D @ np.linalg.pinv(M)))


def _are_among(matrix: Any, held: Any) -> bool:
    """Whether every entry of a matrix, with either sign, is one of `held`."""
    sizes, known = np.abs(matrix).ravel(), np.sort(np.append(np.abs(held), [0.0, np.inf]))
    slack = _SAME_ENTRY * sizes.max()
    return bool((known[np.searchsorted(known, sizes - slack)] <= sizes + slack).all())


def has_second_order_state(A: Any, B: Any, E: Any, n: int) -> bool:
    """Whether the state of a first-order model is (q, q'), for q of size `n`."""
    if getattr(A, "shape", None) != (2 * n, 2 * n) or B.shape[:1] != (2 * n,):
        return False
    A, E = (
        sparse.csc_array(each, dtype=float) for each in (A, sparse.eye_array(2 * n) if is_empty(E) else E)
    )
    return not (
        dense(B, "B")[:n].any() or A[:n, :n].count_nonzero() or (A[:n, n:] - E[:n, :n]).count_nonzero()
    )


def _second_order_cast(arrays: Struct, roles: Cast) -> Iterator[Cast]:
    # The damping is E where there is one, as in the Oberwolfach collection, and D is then the feedthrough.
    names = {"M": ["M"], "D": ["E", "D"], "K": ["K"], "B": ["B"], "C": ["Cp", "C"], "Cv": ["Cv"]}
    found = {role: field(arrays, *choices) for role, choices in names.items()}
    first_order = _recast({role: field(arrays, role) for role in "ABCDE"}, {})
    has_both_forms = False
    if {"A", "D"} <= set(first_order) and _is_damping(arrays, first_order):
        found["D"] = first_order["D"]
        # They are a model of their own only if B, which was written for A, can be turned into forces.
        A, B, E = (arrays.get(first_order.get(role, "")) for role in "ABE")
        has_both_forms = has_second_order_state(A, B, E, arrays[first_order["D"]].shape[0])
    elif "E" in arrays:
        found["feedthrough"] = field(arrays, "D")
    cast = _recast(found, roles)
    if not all(role in cast for role in "MK") or not _is_square(arrays[cast["M"]]):
        return
    n = (arrays[cast["M"]].shape or (1,))[0]
    # Beside A, and without their damping, M and K are only what the first-order model was made from.
    is_spent = any(entries(arrays[name]) > 1 for name in ("A", "a") if name in arrays)
    fits = arrays[cast["K"]].shape == arrays[cast["M"]].shape and (n > 1 or "B" in cast)
    if roles or (fits and (has_both_forms or not is_spent)):
        yield cast


def shapes_fit(struct: Struct, cast: Cast) -> bool:
    """Whether the parts are matrices with as many rows or columns as there are states."""
    shapes = {role: struct[name].shape for role, name in cast.items()}
    square = shapes.get("A", shapes.get("M"))
    if square is None or any(len(shape) > 2 for shape in shapes.values()):
        return False
    n = (square or (1,))[0]
    axes = {"A": (0, 1), "E": (0, 1), "M": (0, 1), "K": (0, 1), "B": (0,), "C": (1,)}
    return all(
        shape[axis] == n
        for role, shape in shapes.items()
        for axis in axes.get(role[0], ())
        if len(shape) == 2 and 0 not in shape and shape not in ((1, n), (n, 1))[: 2 * (role[0] in "BC")]
    )
