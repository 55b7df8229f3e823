"""A rough model of a measured plant, for methods that need poles to search by. The data judge the result."""

import warnings
from contextlib import suppress

import numpy as np

from tangentia._verbs._realise import realise
from tangentia._verbs._resample import resample
from tangentia.errors import InputError, NumericalError, TangentiaWarning
from tangentia.fitting import refitted
from tangentia.numerics import HALF_PRECISION, TINY, Array, ModalForm, least_squares, real_form, to_discrete
from tangentia.simulation._beyond_samples import ContinuedData
from tangentia.systems import DelaySystem, FrequencyData, System

# Each step of a design costs the cube of the order, and more states than this only follow weak modes.
_HIGHEST_ORDER = 40
# The samples are continued at these ratios to the lowest, so that the model has the same sign there.
_BELOW = np.logspace(-1, 0, 7)[:-1]
# Fits of an unstable plant are tried up to this order, each with as many relocations as usually settle it.
_HIGHEST_UNSTABLE_ORDER, _RELOCATIONS = 16, 10
# A higher order is taken only if the error falls faster than this power of it, which fitting noise does not.
_PARSIMONY = 0.5
# The Nyquist frequency is mapped to the tangent of this, in place of infinity.
_BELOW_RIGHT_ANGLE = 1.5707


def surrogate(data: FrequencyData) -> System:
    """With the integrators and the unstable poles that the Nyquist criterion takes the data to have."""
    path, omega = ContinuedData(data, data.dt), data.omega[data.omega > 0]
    powers = path.low_end.apparent
    integrators = int(max(-powers.min(initial=0), 0))
    omega = np.append(omega[0] * _BELOW, omega) if integrators and not data.unstable_poles else omega
    table = FrequencyData(omega, path.response(omega, powers=powers), dt=data.dt)
    with warnings.catch_warnings(action="ignore", category=TangentiaWarning):
        if data.unstable_poles:
            return _unstable(table, data.unstable_poles)
        options = {
            "weights": "relative",
            "scale_channels": True,
            "keep_outliers": True,
            "max_order": _HIGHEST_ORDER,
        }
        return realise(table, "stable-fit", None, None, integrators=integrators, **options).system


def continuous_surrogate(plant: System | DelaySystem | FrequencyData) -> System | DelaySystem | None:
    """A continuous model that is the plant behind a hold, or None if there is none."""
    with (
        suppress(InputError, NumericalError),
        warnings.catch_warnings(action="ignore", category=TangentiaWarning),
    ):
        model = surrogate(plant) if isinstance(plant, FrequencyData) else plant
        return resample(model, 0.0, "zoh").system if model.dt else model
    return None


def _unstable(table: FrequencyData, count: int) -> System:
    """Vector fitting that leaves `count` unstable poles where they are, at the best order."""
    weights, fits = 1 / (np.linalg.norm(table.values, axis=(1, 2)) + TINY), []
    # It works in s, for discrete data too, where the bilinear map is undone at the end.
    omega = np.tan(np.minimum(table.omega * table.dt / 2, _BELOW_RIGHT_ANGLE)) if table.dt else table.omega
    data = FrequencyData(omega, table.values)
    for order in range(count, min(_HIGHEST_UNSTABLE_ORDER, len(omega) // 2) + 1):
        poles = -np.geomspace(omega[0], omega[-1], order + 2)[1:-1].astype(complex)
        for _ in range(_RELOCATIONS):
            poles = _relocated(data, weights, poles, count)[0]
        if np.count_nonzero(poles.real > 0) == count:
            directions = np.linalg.svd(_relocated(data, weights, poles, count)[1])[2][:, 0]
            model = refitted(
                System(*real_form(ModalForm(poles, directions, np.ones((table.shape[0], order))))),
                data,
                feedthrough=bool(table.dt),
                weights=weights,
            )
            missed = np.linalg.norm(weights[:, None, None] * (model.response(omega) - data.values))
            fits.append((max(float(missed), HALF_PRECISION) * order**_PARSIMONY, model))
    if not fits:
        raise NumericalError(
            f"No small model with {count} unstable poles follows {table!r}. Check that number, or design on "
            "a model of your own and check the result on the data."
        )
    best = min(fits, key=lambda each: each[0])[1]
    return System(*to_discrete(best.A, best.B, best.C, best.D), dt=table.dt) if table.dt else best


def _relocated(data: FrequencyData, weights: Array, poles: Array, count: int) -> tuple[Array, Array]:
    """The next poles, each pair side by side, and the residues at the given ones."""
    n, first = len(poles), np.flatnonzero(poles.imag > 0)
    # The columns of this matrix turn real coefficients into conjugate residues.
    mixing: Array = np.eye(n, dtype=complex)
    mixing[first + 1, first], mixing[first, first + 1], mixing[first + 1, first + 1] = 1, 1j, -1j
    basis = weights[:, None] / (1j * data.omega[:, None] - poles) @ mixing
    values, numerator = data.values.reshape(len(basis), -1), np.column_stack([basis, weights])
    rows, residues = [], least_squares(numerator, weights[:, None] * values)[:n]
    for channel in values.T:
        scaled = channel[:, None] * numerator
        rows.append(scaled - numerator @ least_squares(numerator, scaled))
    stacked = np.vstack(rows)
    A = np.diag(poles) + (mixing @ least_squares(stacked[:, :n], stacked[:, n:])).T
    moved = np.linalg.eigvals(np.linalg.solve(mixing, A.T @ mixing).real).astype(complex)
    moved = np.concatenate(
        [[each, each.conjugate()][: 1 + bool(each.imag)] for each in moved[moved.imag >= 0]]
    )
    # The plant's own unstable poles are the slowest in the band. Others stand for a delay or an integrator.
    own = np.sort(np.abs(moved[(moved.real > 0) & (np.abs(moved) > data.omega[0] / 2)]))[:count]
    moved = np.where((moved.real > 0) & ~np.isin(np.abs(moved), own), -moved.conj(), moved)
    return moved, (mixing @ residues).reshape(n, *data.shape)
