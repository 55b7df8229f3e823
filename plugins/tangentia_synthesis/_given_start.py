"""The user's starting controller, brought into the form that is being tuned."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from tangentia import System
from tangentia.errors import InputError
from tangentia.numerics import Array, axis_points, balance_states
from tangentia.synthesis import Template
from tangentia_synthesis._starts import Start, natural_frequencies, parameter_scales, random_start

_FITS = 6
# A fit this close is the same controller in other coordinates.
_SAME = 1e-6


def given_start(
    start: System, plants: Sequence[System], template: Template, rng: np.random.Generator
) -> tuple[Start, list[str]]:
    """The start's parameters, and a note if the structure could not hold it exactly."""
    factor_states = template.before.order + template.after.order
    shape = template.after.shape[0], template.before.shape[1]
    if start.shape != shape or start.order > template.order + factor_states:
        raise InputError(
            f"start is {start!r}. Give a controller of shape {shape} and of order at most "
            f"{template.order + factor_states}: lower its order with tg.reduce, or raise the design's."
        )
    if start.order and not np.isclose(start.dt, template.dt, rtol=1e-12, atol=0):
        raise InputError(f"start has dt = {start.dt}. Give it the plants' time base, dt = {template.dt}.")
    frequency = float(np.median(natural_frequencies([start] if start.order else plants)))
    rate = 1 - np.exp(-frequency * template.dt) if template.dt else frequency
    scales = parameter_scales(plants, template, frequency, np.full(template.order, rate))
    # A result of ours has the factors' states last, and they must keep their scale.
    if not factor_states:
        start = start.with_matrices(*balance_states(start.A, start.B, start.C), start.D)
    spare = template.matrix(random_start(plants, template, frequency, 0.0, rng).x)
    x = template.parameters(_padded(start, template, spare)) if start.order >= factor_states else None
    misfit = 0.0
    if x is None:
        x, misfit = _fitted(start, plants, template, frequency, rng)
    notes = [f"The start does not have the structure; the nearest one that does is {misfit:.1%} off."]
    return Start(x, scales[template.free], frequency), notes if misfit > 1e-3 else []


def _padded(start: System, template: Template, spare: Array) -> System:
    """The same controller with as many states as the template's. The new ones listen but do not act yet."""
    k, before = template.order, template.before
    own = start.order - before.order - template.after.order
    A = linalg.block_diag(start.A, spare[own:k, own:k]) if own < k else start.A.copy()
    A[start.order :, own : own + before.order] = spare[own:k, k:] @ before.C
    B = np.vstack([start.B, spare[own:k, k:] @ before.D])
    C = np.hstack([start.C, np.zeros((len(start.C), k - own))])
    order = np.r_[:own, start.order : len(A), own : start.order]
    return System(A[np.ix_(order, order)], B[order], C[:, order], start.D, dt=template.dt)


def _fitted(
    start: System, plants: Sequence[System], template: Template, frequency: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """The parameters whose response is nearest to the start's, and the relative misfit."""
    sizes = natural_frequencies([start] if start.order else plants)
    omega = np.geomspace(sizes[0] / 30, min(30 * sizes[-1], 3 / template.dt if template.dt else np.inf), 40)
    points = axis_points(omega * (1 - 0.05j), template.dt)
    target = start.evaluate(points)
    gains = np.linalg.norm(target, axis=(1, 2), keepdims=True)
    gains = (gains + 1e-3 * np.median(gains) if gains.any() else 1 + gains) * np.sqrt(len(points))

    def misfit(scaled: Array, scales: Array) -> Array:
        return ((template.controller(scaled * scales).evaluate(points) - target) / gains).ravel().view(float)

    fits = []
    for _ in range(_FITS):
        x, scales, _ = random_start(plants, template, frequency, 0.1, rng)
        fit = optimize.least_squares(misfit, x / scales, args=(scales,), x_scale="jac", max_nfev=60)
        fits.append((float(np.linalg.norm(fit.fun)), fit.x * scales))
        if fits[-1][0] < _SAME:
            break
    error, best = min(fits, key=lambda each: each[0])
    return best, error
