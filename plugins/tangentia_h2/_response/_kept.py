"""The part of a fitted model that a reduction keeps: the poles and the limit that the source itself has."""

from functools import partial

import numpy as np

import tangentia as tg
from tangentia.numerics import Array, made_marginal, response_or_nan, s_plane

# A pole this far below the lowest sample is an integrator, and one with this little damping is undamped.
_INTEGRATES, _UNDAMPED = 1e-2, 1e-7
# The points, and the radius over the distance to the boundary, of the circle on which a pole is confirmed.
_TURNS, _RADIUS = np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10), 0.1
# Multiples of the highest sample at which a continuous source shows its limit.
_FAR = np.array([1.0739e5, 1.3247e8, 1.2021e11])
# A marginal part below this share of the fit's peak is rounding.
_ROUNDING = 1e-8
# A table's unstable part is true if it lies below this share of the top sample, and is plain in the samples:
# above this share of the peak, and this many times the fit's error.
_AMONG_SAMPLES, _PLAIN, _ABOVE_ERROR = 0.9, 1e-4, 10
# Far values agree with a polynomial, or with each other as a limit, to these shares.
_SAME_POLYNOMIAL, _SETTLED = 1e-3, 1e-2


def split_at_true_poles(
    source: tg.FrequencyDataSource, fit: tg.System, sampled: tuple[float, float], error: float
) -> tuple[tg.System, tg.System, tg.System]:
    """Three parts of the strictly proper `fit`: stable; unstable by artefact; truly marginal or unstable."""

    def is_marginal(poles: Array) -> Array:
        rates = s_plane(poles, fit.dt)
        undamped = (np.abs(rates.real) < _UNDAMPED * np.abs(rates)) & (np.abs(rates) < sampled[1])
        return (np.abs(rates) < _INTEGRATES * sampled[0]) | undamped

    if isinstance(source, tg.FrequencyData) and fit.is_stable():  # nothing can contradict it
        return fit, _without_states(fit), _without_states(fit)
    marginal, rest = fit.split(is_marginal)
    if _is_faint(marginal, fit, sampled, _ROUNDING):
        marginal = _without_states(fit)
    stable, unstable = rest.split_at_stability_boundary()
    if isinstance(source, tg.FrequencyData):
        # A table cannot be asked off the axis, so a pole counts if it is among the samples and plain in them.
        false, true = unstable.split(
            lambda poles: np.abs(s_plane(poles, fit.dt)) > _AMONG_SAMPLES * sampled[1]
        )
        if _is_faint(true, fit, sampled, max(_PLAIN, _ABOVE_ERROR * error)):
            return stable, unstable, _on_the_boundary(marginal, sampled[0])
    else:
        true, false = unstable.split(np.vectorize(partial(_has_pole, source, unstable), otypes=[bool]))
    return stable, false, true + _on_the_boundary(marginal, sampled[0])


def limit_at_infinity(source: tg.FrequencyDataSource, polynomial: tuple[Array, ...], top: float) -> tg.System:
    """The source's own polynomial part, or the fit's if that is of a high degree or cannot be confirmed."""
    fitted = tg.System.polynomial(polynomial, dt=source.dt)
    if source.dt or isinstance(source, tg.FrequencyData):
        return fitted
    values = response_or_nan(source, top * _FAR)
    if not np.isfinite(values).all():  # hyperbolic functions overflow, where the response has died away
        return tg.System.static(np.zeros(source.shape))
    if len(polynomial) > 2 and np.allclose(
        fitted.response(top * _FAR), values, rtol=_SAME_POLYNOMIAL, atol=0
    ):
        return fitted
    # On the axis, D is the real part and the coefficient of s the imaginary part over ω.
    limits = values.real, values.imag / (top * _FAR[:, None, None])
    return tg.System.polynomial(
        [np.where(np.isclose(each[-2], each[-1], rtol=_SETTLED, atol=0), each[-1], 0) for each in limits]
    )


def _without_states(like: tg.System) -> tg.System:
    return tg.System.static(np.zeros(like.shape), dt=like.dt)


def _is_faint(part: tg.System, whole: tg.System, sampled: tuple[float, float], share: float) -> bool:
    omega = np.geomspace(*sampled, 201)[1::2]  # not the ends, which may be round numbers and poles
    return not part.order or np.abs(part.response(omega)).max() <= share * np.abs(whole.response(omega)).max()


def _has_pole(source: tg.FrequencyDataSource, unstable: tg.System, pole: complex) -> bool:
    """Whether the source has the principal part that the fit has at `pole`, by Cauchy's integral."""
    pole = complex(pole.real, abs(pole.imag))
    points = pole + _RADIUS * (abs(pole) - 1 if source.dt else pole.real) * _TURNS
    try:
        values = source.evaluate(points), unstable.evaluate(points)
    except (ArithmeticError, ValueError):
        return False
    own, fitted = (np.tensordot([_TURNS, _TURNS**2], each, 1) for each in values)
    return bool(np.linalg.norm(own - fitted) < 0.5 * np.linalg.norm(fitted))


def _on_the_boundary(marginal: tg.System, lowest: float) -> tg.System:
    """The same part with its poles exactly on the boundary, where the fit left them a little beside it."""
    return marginal.with_matrices(*made_marginal(marginal.A, marginal.B, marginal.C, marginal.dt, lowest))
