"""Unstable modes that no controller can move."""

from typing import cast

import numpy as np
from scipy import linalg

from tangentia.errors import InputError
from tangentia.numerics import Array, balance_states
from tangentia.synthesis._family import S
from tangentia.systems import System

# A coupling below this share of the norm of A is rounding.
_NO_COUPLING = 1e-13


def visible_family(family: dict[str, S]) -> tuple[dict[str, S], tuple[str, ...]]:
    """The plants without the unstable modes that are in none of their channels, and notes of those."""
    plants, notes = dict(family), list[str]()
    for name, plant in family.items():
        if isinstance(plant, System) and not plant.is_sparse:
            visible, dropped = plant.without_hidden_instability()
            plants[name] = cast(S, visible)
            notes += [note if len(family) == 1 else f"Model {name}: {note}" for note in dropped]
    return plants, tuple(notes)


def check_stabilisable(plant: System, n_measurements: int, n_controls: int, label: str) -> None:
    """Refuse a plant with an unstable mode that the controls do not reach or the measurements do not see."""
    if plant.is_stable():
        return
    A, B, C = balance_states(plant.A, plant.B[:, -n_controls:], plant.C[-n_measurements:])
    for pole in _suspects(plant, float(np.linalg.norm(A, 1))):
        if _is_hidden(A, B, pole):
            fault, remedy = "stabilisable: no control reaches", "Add a control that acts on it"
        elif _is_hidden(A.T, C.T, pole):
            fault, remedy = "detectable: no measurement sees", "Add a measurement that shows it"
        else:
            continue
        where = f"{pole.real + 0:.6g}" + (f" ± {pole.imag:.6g}j" if pole.imag else "")
        raise InputError(
            f"{label} is not {fault} its unstable mode at {'z' if plant.dt else 's'} = {where}. {remedy}, or "
            "remove the mode from the model. If it is a weight's, move it slightly into the stable region."
        )


def _suspects(plant: System, size: float) -> list[complex]:
    """The poles that are not stable, and the mean of each cluster, where rounding leaves a multiple pole."""
    unstable = plant.poles()[plant.pole_sides() >= 0]
    means = (np.abs(unstable[:, None] - unstable) < 1e-5 * size + 1e-300).astype(float)
    found = np.concatenate([means @ unstable / means.sum(axis=1), unstable])
    real, imaginary = (np.where(np.abs(part) > 1e-14 * size, part, 0.0) for part in (found.real, found.imag))
    return list(dict.fromkeys((real + 1j * np.abs(imaginary)).tolist()))


def _is_hidden(A: Array, B: Array, pole: complex) -> bool:
    """Hautus's test: whether [A − pole·I, B] loses rank."""
    shifted = (A - pole * np.eye(len(A))) / (np.linalg.norm(A, 1) or 1.0)
    sizes = np.linalg.norm(B, axis=0)
    return bool(linalg.svdvals(np.hstack([shifted, B / np.where(sizes > 0, sizes, 1.0)]))[-1] < _NO_COUPLING)
