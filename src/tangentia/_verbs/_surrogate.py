"""A rough model of a measured plant, for methods that need poles to search by. The data judge the result."""

import warnings
from contextlib import suppress

import numpy as np

from tangentia._verbs._realise import realise
from tangentia._verbs._resample import resample
from tangentia.errors import InputError, NumericalError, TangentiaWarning
from tangentia.fitting import refitted
from tangentia.numerics import TINY, s_plane
from tangentia.simulation._beyond_samples import ContinuedData
from tangentia.systems import DelaySystem, FrequencyData, System

# Each step of a design costs the cube of the order, and more states than this only follow weak modes.
_HIGHEST_ORDER = 40
# The samples are continued at these ratios to the lowest, so that the model has the same sign there.
_BELOW = np.logspace(-1, 0, 7)[:-1]
# Interpolants of an unstable plant are tried up to this order.
_HIGHEST_UNSTABLE_ORDER = 20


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
    """The best of the small interpolants that have so many unstable poles, each refitted to all samples."""
    weights, found = 1 / (np.linalg.norm(table.values, axis=(1, 2)) + TINY), []
    for order in range(count, min(_HIGHEST_UNSTABLE_ORDER, len(table.omega) // 2) + 1):
        with suppress(InputError, NumericalError):
            model = realise(table, "loewner", order=order, keep_outliers=True).system.split_polynomial()[0]
            rates = s_plane(model.poles(), model.dt)
            if np.count_nonzero((rates.real > 0) & (np.abs(rates) > table.omega[0] / 2)) == count:
                model = refitted(model, table, feedthrough=False, weights=weights)
                missed = np.linalg.norm(weights[:, None, None] * (model.response(table.omega) - table.values))
                found.append((missed * order, model))
    if not found:
        raise NumericalError(
            f"No small model with {count} unstable poles follows {table!r}. Check that number, or design on "
            "a model of your own and check the result on the data."
        )
    return min(found, key=lambda each: each[0])[1]
