"""Whether a model is passive on the whole axis and, if not, where and by how much."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

import tangentia as tg
from tangentia.numerics import (
    SAME,
    Array,
    balance_states,
    frequency_grid,
    highest_peak,
    largest_gains,
    level_crossings,
    response_or_nan,
    to_continuous,
)
from tangentia_passivity._condition import amount, excesses, ports_of

# A lossless network sits on the limit, so rounding must not decide. This is the precision of `linf_norm`.
TOLERANCE = SAME
_MOST_LISTED = 3


@dataclass(frozen=True, kw_only=True)
class Passivity:
    """The verdict on a model. It is true if the model is passive, and prints as a report's row does.

    Attributes:
        parameter: "s", "z" or "y".
        bands: The ranges (low, high) in rad/s in which the model gives out power.
        excess: The most by which its gain is above 1 there, or its resistance or conductance below 0.
        frequency: Where that is, in rad/s.
        stable: Whether it is stable with resistors at its ports.
    """

    parameter: str
    bands: tuple[tuple[float, float], ...] = ()
    excess: float = 0.0
    frequency: float | None = None
    stable: bool = True

    def __bool__(self) -> bool:
        return self.stable and not self.bands

    def __str__(self) -> str:
        if not self.bands:
            return "yes" if self else "NO: it is unstable with resistors at its ports"
        listed = [
            f"from {low:.4g} rad/s up" if high == math.inf else f"from {low:.4g} to {high:.4g} rad/s"
            for low, high in self.bands[:_MOST_LISTED]
        ]
        others = len(self.bands) - len(listed)
        where = "infinite frequency" if self.frequency == math.inf else f"{self.frequency:.4g} rad/s"
        ranges = ", ".join(listed) + f" and in {others} more range{'s' * (others > 1)}" * bool(others)
        return f"NO: {amount(self.excess, self.parameter)} at {where}, and it gives out power {ranges}"


def passivity(model: tg.SourceLike) -> Passivity:
    """Whether a model of a network is passive, decided on the whole axis by the full Hamiltonian.

    Args:
        model: Anything that `as_system` takes, whose `ports` are known.

    Returns:
        The verdict. An excess below 10⁻⁹ of the gain counts as rounding.

    Raises:
        InputError: The kind of its parameters is not known.
        UnsupportedError: It has delays, or no matrices.

    Examples:
        >>> from tangentia_passivity import passivity
        >>> print(passivity(tg.System(-1, 1, 2).with_ports("s")))
        NO: its gain is 2 at 0 rad/s, and it gives out power from 0 to 1.732 rad/s
    """
    system = tg.as_system(model)
    parameter, dt = ports_of(system).parameter, system.dt
    system = in_continuous_time(system.without_hidden_instability()[0])
    grid = frequency_grid(system.poles(), (0.0, math.inf))
    scattering = system if parameter == "s" else _scattering(system, grid)
    stable = scattering is not None and scattering.is_proper() and scattering.is_stable()
    crossings = _crossings(scattering) if scattering is not None and scattering.is_proper() else grid[:0]
    edges = np.union1d(grid, crossings[crossings < grid[-1]])

    def excess(omega: Array) -> Array:
        values = np.nan_to_num(response_or_nan(system, omega))
        return excesses(values, parameter)

    # Between two crossings the model is on one side of the limit, so one point tells.
    middles = (edges[1:] + edges[:-1]) / 2
    sizes = 1.0 if parameter == "s" else _sizes(system, middles)
    is_active = excess(middles) > TOLERANCE * sizes
    if not is_active.any():
        return Passivity(parameter=parameter, stable=stable)
    worst, frequency = highest_peak(lambda omega: excess(omega).clip(min=0), np.union1d(edges, middles))
    if excess(edges[-1:])[0] > worst * (1 - TOLERANCE) > excess(edges[:1])[0]:
        frequency = math.inf
    edges[-1] = math.inf
    if dt:
        edges, frequency = 2 * np.arctan(edges) / dt, 2 * math.atan(frequency) / dt
    runs = [list(run) for active, run in groupby(range(len(middles)), lambda k: is_active[k]) if active]
    bands = tuple((float(edges[run[0]]), float(edges[run[-1] + 1])) for run in runs)
    return Passivity(parameter=parameter, bands=bands, excess=worst, frequency=frequency, stable=stable)


def report_rows(result: tg.Result) -> list[tuple[str, str]]:
    if not result.system.ports:
        return []
    if not isinstance(result.system, tg.System):
        return [("passive", "not decided for a model with delays")]
    return [("passive", str(passivity(result)))]


def in_continuous_time(system: tg.System) -> tg.System:
    """The image of a discrete system under the bilinear map, which keeps passivity."""
    if not system.dt:
        return system
    plain = system.standard()
    return tg.System(*to_continuous(plain.A, plain.B, plain.C, plain.D))


def _sizes(system: tg.System, omega: Array) -> Array:
    """What an impedance's rounding is relative to: its size or, at a zero, a fraction of its usual one."""
    sizes = largest_gains(np.nan_to_num(response_or_nan(system, omega)))
    return np.maximum(sizes, TOLERANCE**0.5 * np.median(sizes))


def _scattering(immittance: tg.System, omega: Array) -> tg.System | None:
    """(Z − R)(Z + R)⁻¹ for resistors of the size of Z, or None if that does not exist.

    It is stable with a gain of at most 1 exactly if Z is passive, so it also judges lossless poles, and the
    term s·L of an inductor.
    """
    diagonals = np.abs(np.nan_to_num(response_or_nan(immittance, omega))).diagonal(axis1=1, axis2=2)
    roots = np.sqrt(np.median(diagonals, axis=0))
    scales, identity = np.diag(1 / np.where(roots > 0, roots, 1.0)), np.eye(len(roots))
    try:
        return identity - 2 * (scales * immittance * scales + identity).inverse()
    except tg.errors.InputError:
        return None


def _crossings(scattering: tg.System) -> Array:
    plain = scattering.standard()
    if not plain.order:
        return np.zeros(0)
    return level_crossings(*balance_states(plain.A, plain.B, plain.C), plain.D, 1 + TOLERANCE)
