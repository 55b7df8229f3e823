"""Whether a model is passive on the whole axis and, if not, where and by how much."""

import math
from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.numerics import (
    SAME,
    TINY,
    Array,
    balance_states,
    frequency_grid,
    highest_peak,
    level_crossings,
    response_or_nan,
    to_continuous,
)
from tangentia.plugin import number_of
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
        listed = [_range_text(*each) for each in self.bands[:_MOST_LISTED]]
        others = len(self.bands) - len(listed)
        where = "infinite frequency" if self.frequency == math.inf else f"{self.frequency:.4g} rad/s"
        ranges = ", ".join(listed) + f" and in {number_of(others, 'more range')}" * bool(others)
        return f"NO: {amount(self.excess, self.parameter)} at {where}, and it gives out power {ranges}"


def _range_text(low: float, high: float) -> str:
    if f"{low:.4g}" == f"{high:.4g}":
        return f"in a narrow range at {low:.4g} rad/s"
    return f"from {low:.4g} rad/s up" if high == math.inf else f"from {low:.4g} to {high:.4g} rad/s"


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
    given = tg.as_system(model)
    parameter, system, dt = ports_of(given).parameter, given.without_hidden_instability()[0], given.dt

    # The search runs on the axis of continuous time, to which the bilinear map takes the unit circle.
    def frequencies(axis: Array) -> Array:
        return 2 * np.arctan(axis) / dt if dt else axis

    def values(axis: Array) -> Array:
        return np.nan_to_num(response_or_nan(system, frequencies(axis)))

    poles = system.poles()
    poles = (poles[poles != -1] - 1) / (poles[poles != -1] + 1) if dt else poles
    grid = frequency_grid(poles, (0.0, math.inf))
    scattering = system if parameter == "s" else _scattering(system, values(grid))
    stable = scattering is not None and scattering.is_proper() and scattering.is_stable()
    crossings = _crossings(scattering) if scattering and stable else grid[:0]
    edges = np.union1d(grid, crossings[crossings < grid[-1]])
    # Between two crossings the model is on one side of the limit, so one point tells.
    middles = (edges[1:] + edges[:-1]) / 2
    between = values(middles)
    heights = excesses(between if parameter == "s" else _normalised(between), parameter)
    if heights.max() <= TOLERANCE:
        return Passivity(parameter=parameter, stable=stable)
    # A range counts if it is past the tolerance anywhere, and then for as long as it is past the limit.
    ranges = np.flatnonzero(np.diff(heights > 0, prepend=False, append=False)).reshape(-1, 2)
    ranges = ranges[[heights[start:end].max() > TOLERANCE for start, end in ranges]]

    def excess(axis: Array) -> Array:
        return excesses(values(axis), parameter).clip(min=0)

    worst, where = highest_peak(excess, np.union1d(edges, middles))
    at_zero, at_infinity = excess(edges[[0, -1]])
    where = math.inf if at_infinity > worst * (1 - TOLERANCE) > at_zero else where
    edges[-1] = math.inf
    bands = tuple(map(tuple, frequencies(edges[ranges]).tolist()))
    frequency = float(frequencies(np.array(where)))
    return Passivity(parameter=parameter, bands=bands, excess=worst, frequency=frequency, stable=stable)


def report_rows(result: tg.Result) -> list[tuple[str, str]]:
    if not (ports := result.system.ports):
        return []
    if not isinstance(result.system, tg.System):
        return [("passive", "not decided for a model with delays")]
    rows = [("passive", str(passivity(result)))]
    if ports.band and isinstance(result.report, tg.ReductionReport) and not result.report.band:
        low, high = ports.band
        advice = 'To spend the states there alone, use "darpo" with that band.'
        rows.append(("fitted", f"from {low:.4g} to {high:.4g} rad/s. {advice}"))
    return rows


def in_continuous_time(system: tg.System) -> tg.System:
    """The image of a discrete system under the bilinear map, which keeps passivity."""
    if not system.dt:
        return system
    plain = system.standard()
    return tg.System(*to_continuous(plain.A, plain.B, plain.C, plain.D))


def _normalised(impedances: Array) -> Array:
    """With each port's own impedance at size 1, so that no port or frequency hides a smaller one.

    Near a zero, rounding is relative to what cancels there, so a size counts as at least a fraction of that.
    """
    sizes = np.abs(impedances)
    own, nearby = sizes.diagonal(axis1=1, axis2=2), np.maximum(sizes.max(axis=1), sizes.max(axis=2))
    roots = np.sqrt(np.maximum(own, TOLERANCE**0.5 * np.maximum(nearby, np.median(own, axis=0))) + TINY)
    return impedances / roots[:, :, None] / roots[:, None, :]


def _scattering(immittance: tg.System, values: Array) -> tg.System | None:
    """(Z − R)(Z + R)⁻¹ for resistors of the size of Z, or None if that does not exist.

    It is stable with a gain of at most 1 exactly if Z is passive, so it also judges lossless poles, and the
    term s·L of an inductor.
    """
    roots = np.sqrt(np.median(np.abs(values).diagonal(axis1=1, axis2=2), axis=0))
    scales, identity = np.diag(1 / np.where(roots > 0, roots, 1.0)), np.eye(len(roots))
    try:
        return identity - 2 * (scales * immittance * scales + identity).inverse()
    except tg.errors.InputError:
        return None


def _crossings(scattering: tg.System) -> Array:
    plain = in_continuous_time(scattering).standard()
    if not plain.order:
        return np.zeros(0)
    return level_crossings(*balance_states(plain.A, plain.B, plain.C), plain.D, 1 + TOLERANCE)
