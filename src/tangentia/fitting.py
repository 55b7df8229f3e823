"""Which poles of a fitted model are the source's own, for every method that works from a fit.

Each question is put to the samples: a pole is moved, or taken for spurious, only if the model still explains
them without it. So all verbs come to one verdict on a source's stability.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tangentia.adapters import SourceLike, as_source
from tangentia.errors import NumericalError
from tangentia.interfaces import Realiser
from tangentia.numerics import Array, channel_scales, made_marginal, response_or_nan, s_plane
from tangentia.numerics._noise import least_squares, noise_levels
from tangentia.numerics._tolerances import ALIKE, EXACT_FIT, NO_DAMPING, POOR_FIT
from tangentia.registry import find_method
from tangentia.systems import FrequencyData, FrequencyDataSource, System
from tangentia.systems._results import Report
from tangentia.systems._sampling import check_frequencies, sample

__all__ = [
    "Parts",
    "decompose",
    "integrator_cautions",
    "leaves_only_noise",
    "refitted",
    "with_boundary_poles",
]

# Cauchy's integral is taken at ten points, a tenth of the way to the boundary: clear of all stable poles.
_CIRCLE = 0.1 * np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10)
_IMITATED_INTEGRATOR = (
    "The samples may be those of an integrator, which this stable model imitates by a very slow pole. "
    'To keep it, give "stable-fit" the option integrators=1, or 2 for a free mass.'
)


@dataclass(frozen=True)
class Parts:
    """Systems that add up to a source, or to a fit of it. All but the last are strictly proper.

    Attributes:
        stable: The stable poles.
        marginal: The integrators and undamped pairs, exactly on the boundary.
        unstable: The unstable poles that the source has.
        spurious: Those that only the fit has. They shape its response, so stabilise them and do not drop
            them.
        polynomial: The feedthrough and any derivatives.
        report: That of the fit, or None if the source has matrices of its own.
        band: The range of the fit's samples in rad/s, or None likewise.
    """

    stable: System
    marginal: System
    unstable: System
    spurious: System
    polynomial: System
    report: Report | None = None
    band: tuple[float, float] | None = None


def decompose(source: SourceLike, realiser: Any = "loewner", frequencies: ArrayLike | None = None) -> Parts:
    """The stable, marginal, unstable and polynomial parts of any source.

    Args:
        source: Anything that `as_source` takes.
        realiser: The method that fits a source with delays or without matrices.
        frequencies: Where it samples, in rad/s. By default it chooses.

    Returns:
        The parts. A realiser that gives only stable models does not hide a table's unstable poles: where
        interpolation shows some, its model is taken.

    Raises:
        TangentiaError: As the realiser does.

    Examples:
        >>> parts = tg.fitting.decompose(lambda s: np.exp(-s) / (s * (s - 1)))
        >>> parts.marginal.poles().real, parts.unstable.poles().real.round(3)
        (array([0.]), array([1.]))
    """
    source = as_source(source)
    if isinstance(source, System):
        return _split(source)
    method, frequencies = find_method(Realiser, realiser), check_frequencies(frequencies, source)
    found = method.realise(source, frequencies, None)
    data = _samples(source, frequencies, found.report)
    parts = _judged(source, found.system, data, found.report)
    # A stable model that leaves more than noise, or that has poles below the samples, may be an imitation.
    is_doubtful = found.system.is_stable() and (
        parts.marginal.order or not leaves_only_noise(found.system, data)
    )
    if isinstance(source, FrequencyData) and method.name != "loewner" and is_doubtful:
        other = find_method(Realiser, "loewner").realise(data, None, None)
        # A stable model imitates an unstable pole with more states, or fails to.
        is_simpler = other.system.order <= found.system.order or found.report.error > POOR_FIT
        if is_simpler and _explains(other.system, found.system, data):
            interpolated = _judged(source, other.system, data, other.report)
            return interpolated if interpolated.unstable.order + interpolated.marginal.order else parts
    return parts


def with_boundary_poles(model: System, data: FrequencyData) -> System:
    """The model with each integrator and undamped pair exactly so, where the samples allow that."""
    lowest = float(data.omega[data.omega > 0].min())

    sizes = np.abs(s_plane(model.poles(), model.dt))
    # A chain of integrators fits only as a whole, so the most poles are tried first.
    for cut in np.unique(sizes[(sizes < lowest / 2) & (sizes > 0) & (data.omega[0] > 0)])[::-1]:
        if moved := _moved_to_boundary(model, sizes <= cut * (1 + NO_DAMPING), data, lowest):
            model = moved
            break
    rates = s_plane(model.poles(), model.dt)
    undamped = _is_undamped(rates) & (np.abs(rates) < data.omega[-1])
    undamped &= (np.abs(rates) > lowest / 2) & (model.pole_sides() != 0)
    return (undamped.any() and _moved_to_boundary(model, undamped, data, lowest)) or model


def integrator_cautions(model: System, data: FrequencyData) -> tuple[str, ...]:
    """What the report of a stable model must say if the samples allow an integrator in it."""
    integrates = (with_boundary_poles(model, data).poles() == bool(model.dt)).any()
    return (_IMITATED_INTEGRATOR,) if integrates else ()


def leaves_only_noise(model: System, data: Any, weights: Array | None = None) -> bool:
    """Whether what a model leaves of the samples is as rough as it is large, so that none would leave less.

    `data` and `weights` are as for `refitted`.
    """
    factors = 1.0 if weights is None else weights[:, None, None]
    left = factors * (response_or_nan(model, data.omega) - data.values)
    size, noise = np.linalg.norm(left), np.linalg.norm(noise_levels(data.omega, left))
    return bool(size <= max(ALIKE * noise, EXACT_FIT * np.linalg.norm(factors * data.values)))


def refitted(model: System, data: Any, *, feedthrough: bool, weights: Array | None = None) -> System:
    """The strictly proper `model` with the C that is best in least squares, or B if that side is wider.

    Args:
        model: Its poles stay. If one is on a sample, so do its residues.
        data: What has the samples as `omega` and `values`, as a `FrequencyData` does.
        feedthrough: Whether to fit a D too.
        weights: A factor on the error at each frequency.
    """
    is_flipped, n = model.shape[0] < model.shape[1], model.order
    A, B, values = (model.A.T, model.C.T, data.values) if is_flipped else (model.A, model.B, data.values.mT)
    count, m, p = values.shape
    constants = np.broadcast_to(np.eye(m)[: m * feedthrough], (count, m * feedthrough, m))
    states = response_or_nan(System(A, B, np.eye(n), dt=model.dt), data.omega) if n else constants[:, :0]
    factors = 1.0 if weights is None else weights[:, None, None]
    basis = (factors * np.concatenate([states, constants], axis=1).mT).reshape(count * m, -1)
    if not basis.size or not np.isfinite(basis).all():
        return model
    solution = least_squares(basis, (factors * values).reshape(-1, p)).T
    C, D = solution[:, :n], solution[:, n:] if feedthrough else np.zeros((p, m))
    return model.with_matrices(*((A.T, C.T, B.T, D.T) if is_flipped else (A, B, C, D)))


def _split(system: System) -> Parts:
    proper, polynomial = system.split_polynomial()
    stable, rest = proper.split_at_stability_boundary()
    marginal, unstable = rest.split_at_stability_boundary(boundary_is_stable=True)
    return Parts(stable, marginal, unstable, _zero(system), System.polynomial(polynomial, dt=system.dt))


def _samples(source: FrequencyDataSource, frequencies: Array | None, report: Report) -> FrequencyData:
    """What the fit was made from, or samples like those, without the outliers."""
    if frequencies is None:
        frequencies = sample(source, getattr(report, "band", None), 0.3).omega
    omega = frequencies[~np.isin(frequencies, getattr(report, "outliers", ()))]
    values = response_or_nan(source, omega)
    is_finite = np.isfinite(values).all(axis=(1, 2))
    return FrequencyData(omega[is_finite], values[is_finite], dt=source.dt)


def _judged(source: FrequencyDataSource, model: System, data: FrequencyData, report: Report) -> Parts:
    model = with_boundary_poles(_without_spare_pairs(model, data), data)
    parts, top = _split(model), float(data.omega[-1])
    if isinstance(source, FrequencyData):
        # A table cannot be asked off the axis, and what lies beyond it only shapes its edge.
        spurious, unstable = parts.unstable.split(lambda poles: np.abs(s_plane(poles, model.dt)) > top)
        mirrored = parts.stable + parts.marginal + spurious + _mirrored(unstable) + parts.polynomial
        if unstable.order and _explains(_refitted_whole(mirrored, data), model, data):
            spurious, unstable = parts.unstable, _zero(model)
    else:
        has_pole = np.vectorize(partial(_has_pole, source, parts.unstable), otypes=[bool])
        unstable, spurious = parts.unstable.split(has_pole)
    band = float(data.omega[data.omega > 0].min()), top
    report = replace(report, cautions=tuple(each for each in report.cautions if each != _IMITATED_INTEGRATOR))
    return Parts(parts.stable, parts.marginal, unstable, spurious, parts.polynomial, report, band)


def _is_undamped(rates: Array) -> Array:
    return np.abs(rates.real) < NO_DAMPING * np.abs(rates)


def _without_spare_pairs(model: System, data: FrequencyData) -> System:
    """An interpolant may spend an undamped pair on one sample. A later refit would make it a resonance."""
    if not (undamped := _is_undamped(s_plane(model.poles(), model.dt))).any():
        return model
    try:
        rest = model.split(lambda _: ~undamped)[0]
    except NumericalError:
        return model
    return rest if _explains(rest, model, data) else model


def _moved_to_boundary(model: System, chosen: Array, data: FrequencyData, lowest: float) -> System | None:
    """None unless the samples show those poles plainly, and fit as well with them on the boundary."""
    try:
        rest, near = model.split(lambda _: ~chosen)
    except NumericalError:
        return None
    # A spare pole fits anywhere. It is nearer in size to the error than to the peak.
    if _misfit(rest, data) ** 2 < _misfit(model, data):
        return None
    moved = rest + near.with_matrices(*made_marginal(near.A, near.B, near.C, near.dt, lowest))
    if _explains(moved, model, data) or _explains(moved := _refitted_whole(moved, data), model, data):
        return moved
    return None


def _refitted_whole(model: System, data: FrequencyData) -> System:
    proper, (constant, *higher) = model.split_polynomial()
    growth = System.polynomial([0 * constant, *higher], dt=model.dt)
    rest = FrequencyData(data.omega, data.values - growth.response(data.omega), dt=data.dt)
    return refitted(proper, rest, feedthrough=bool(constant.any())) + growth


def _explains(trial: System, model: System, data: FrequencyData) -> bool:
    return _misfit(trial, data) <= max(ALIKE * _misfit(model, data), EXACT_FIT)


def _misfit(model: System, data: FrequencyData) -> float:
    """The largest error over each output's peak."""
    missed = np.abs(response_or_nan(model, data.omega) - data.values)
    return float(
        np.nan_to_num(missed * channel_scales(np.abs(data.values).max(axis=0))[0][:, None], nan=np.inf).max()
    )


def _has_pole(source: FrequencyDataSource, unstable: System, pole: complex) -> bool:
    """Whether the source has the principal part that the fit has at `pole`, by Cauchy's integral."""
    pole = complex(pole.real, abs(pole.imag))
    points = pole + (abs(pole) - 1 if source.dt else pole.real) * _CIRCLE
    try:
        values = source.evaluate(points), unstable.evaluate(points)
    except (ArithmeticError, ValueError):
        return False
    turns = _CIRCLE / np.abs(_CIRCLE)
    own, fitted = (np.tensordot([turns, turns**2], each, 1) for each in values)
    return bool(ALIKE * np.linalg.norm(own - fitted) < np.linalg.norm(fitted))


def _mirrored(part: System) -> System:
    return part.with_matrices(np.linalg.inv(part.A) if part.dt else -part.A, part.B, part.C)


def _zero(like: System) -> System:
    return System.static(np.zeros(like.shape), dt=like.dt)
