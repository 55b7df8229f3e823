"""Uncertain frequencies and damping of a model's own modes."""

from typing import Any

import numpy as np

from tangentia._base._checks import Band, check_band, check_flag
from tangentia.adapters import SourceLike, as_source
from tangentia.adapters._connections import append
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import Array, to_continuous, to_discrete, warped
from tangentia.robust._at_signals import uncertain_factor
from tangentia.systems import DelaySystem, System
from tangentia.systems._blocks import check_range
from tangentia.systems._delay import rational_part
from tangentia.systems._signals import unnamed
from tangentia.systems._uncertain import UncertainSystem, with_shared_blocks

# Rounding parts a real pole of up to four copies into pairs that turn by less than this.
_LEAST_OSCILLATION = 1e-3


def uncertain_modes(
    system: SourceLike,
    name: str,
    *,
    frequency: tuple[float, float] | None = None,
    damping: tuple[float, float] | None = None,
    band: Band | None = None,
    together: bool = False,
) -> UncertainSystem:
    """The system with factors on the natural frequency and the damping ratio of each oscillatory mode.

    A mode H(s) becomes H(s/f), so it keeps its static gain, as a load or an acceleration does when a
    stiffness changes. Its shape stays as it is. In discrete time the modes are those of the bilinear map, so
    the factors hold well below the Nyquist frequency.

    Args:
        system: Anything with matrices. Call this before you connect actuators or filters, or give a band.
        name: What is uncertain. The blocks are "name frequency 1", "name damping 1" and so on, lowest first.
        frequency: The lowest and the highest factor on each frequency, such as (0.9, 1.1).
        damping: Those on each damping ratio, such as (0.5, 1.5).
        band: (low, high) in rad/s. Only the modes whose natural frequencies are in it change.
        together: Whether all modes share the two factors, "name frequency" and "name damping".

    Raises:
        InputError: Nothing varies, no mode is in the band, or two modes are too close to be told apart.
        UnsupportedError: The system has no matrices.

    Examples:
        >>> wing = tg.System([[0, 1], [-100, -2]], [0, 100], [1, 0])
        >>> model = uncertain_modes(wing, "wing", frequency=(0.9, 1.1))
        >>> abs(model.at({"wing frequency 1": 1.1}).poles()).round(9)
        array([11., 11.])
    """
    source = as_source(system)
    outer = source.core if isinstance(source, UncertainSystem) else source
    if not isinstance(outer, System | DelaySystem):
        raise UnsupportedError(f"{source!r} has no modes. First call tg.realise on it.")
    given = {"frequency": frequency, "damping": damping}
    ranges = {kind: check_range((1, 1) if ends is None else ends, kind) for kind, ends in given.items()}
    if all(low == high for low, high in ranges.values()):
        raise InputError("Nothing is uncertain. Give frequency=(0.9, 1.1), damping=(0.5, 1.5) or both.")
    if ranges["frequency"][0] <= 0:
        raise InputError(f"frequency is {frequency!r}. Give factors above 0, such as (0.9, 1.1).")
    whole = rational_part(outer).standard() if outer.dt else rational_part(outer)
    rest, modes = _separated(whole, check_band(band, whole.dt))
    total: Any = rest
    for number, mode in enumerate(modes, 1):
        suffix = "" if check_flag(together, "together") else f" {number}"
        total = total + _uncertain_mode(
            *mode, {f"{name} {kind}{suffix}": ends for kind, ends in ranges.items()}
        )
    core = total.core
    if whole.dt:
        core = System(*to_discrete(core.A, core.B, core.C, core.D), dt=whole.dt)
    if isinstance(outer, DelaySystem):
        core = DelaySystem.from_core(core, outer.delays)
    blocks = [*total.blocks, *getattr(source, "blocks", ())]
    return with_shared_blocks(core, blocks, source.inputs, source.outputs)


def _separated(system: System, band: Band) -> tuple[System, list[tuple[complex, Array, Array]]]:
    """The continuous rest, and the pole, input row and output column of each mode in the band."""
    if system.dt:
        band = warped(band, system.dt)
        system = System(*to_continuous(system.A, system.B, system.C, system.D))

    def is_chosen(poles: Array) -> Array:
        return (
            (np.abs(poles.imag) > _LEAST_OSCILLATION * np.abs(poles))
            & (band[0] <= abs(poles))
            & (abs(poles) <= band[1])
        )

    if not is_chosen(system.poles()).any():
        raise InputError(
            "The system has no oscillatory mode in the band. Widen it, and check that it is in rad/s."
        )
    rest, chosen = system.split(lambda poles: ~is_chosen(poles))
    if (form := chosen.modal_form()) is None:
        raise InputError(
            "Two modes are too close to be told apart, as in a repeated filter. Leave them out of the band."
        )
    upper = sorted(np.flatnonzero(form.poles.imag > 0), key=lambda index: abs(form.poles[index]))
    return unnamed(rest), [(form.poles[index], form.B[index], form.C[:, index]) for index in upper]


def _uncertain_mode(pole: complex, b: Array, c: Array, ranges: dict[str, tuple[float, float]]) -> Any:
    """x' = f·ω·([[0, 1], [−1, −2ζd]] x + B u), for the factors f and d, with B most nearly a force."""
    rate, direction = abs(pole), pole / abs(pole)
    # With x = 2 Re([1, direction]·q), an input that is imaginary in q' drives the velocity alone.
    turn = 1j * np.exp(-0.5j * np.angle(b @ b)) * np.sqrt((np.linalg.norm(c) or 1) / (np.linalg.norm(b) or 1))
    to_states = 2 * np.array([[1, 0], [direction.real, -direction.imag]])
    B = to_states @ [(b * turn).real, (b * turn).imag] / rate
    C = 2 * np.column_stack([(c / turn).real, -(c / turn).imag]) @ np.linalg.inv(to_states)
    frequency, damping = (
        uncertain_factor(label, ends) if ends[0] < ends[1] else System.static(ends[0])
        for label, ends in ranges.items()
    )
    stiffness = System.static([[0, 1], [-1, 0]]) + np.array([[0], [2 * direction.real]]) * damping * np.array(
        [[0, 1]]
    )
    integrators = System(np.zeros((2, 2)), rate * np.eye(2), np.eye(2)) * append(frequency, frequency)
    return C * integrators.feedback(stiffness, 1.0) * B
