"""The user's starting controller, brought into the form that is being tuned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from tangentia import ModelFamily, System, as_system
from tangentia.errors import InputError
from tangentia.numerics import NEGLIGIBLE_ERROR, SAME, Array, axis_points
from tangentia.synthesis import Template
from tangentia_synthesis._optimiser._objective import LoopFamily, natural_frequencies
from tangentia_synthesis._starts._random import Start, random_start, start_at

# A start in another form is fitted, from up to this many random controllers of this loop gain.
_FITS, _LOOP_GAIN, _EVALUATIONS_PER_FIT = 6, 0.1, 60
# The fit takes this many frequencies, to this factor beyond the poles, and to this many radians per sample.
_FREQUENCIES, _BEYOND_POLES, _HIGHEST_ANGLE = 40, 30, 3
# They are moved off the axis by this factor, so that undamped poles have a finite response.
_OFF_AXIS = 1 - 0.05j
# The misfit is relative to the gain at each frequency, plus this fraction of the median gain.
_GAIN_FLOOR = 1e-3
# A misfit above this is noted, as it may move gamma by more than a descent resolves.
_NOTED = 1e-3


def given_start(
    start: System, plants: Sequence[System], template: Template, rng: np.random.Generator
) -> tuple[Start, list[str]]:
    """The start's parameters, and a note if the structure could not hold it exactly."""
    factor_states = template.factor_order
    shape = template.after.shape[0], template.before.shape[1]
    if start.shape != shape or start.order > template.order + factor_states:
        raise InputError(
            f"start is {start!r}. Give a controller of shape {shape} and of order at most "
            f"{template.order + factor_states}: lower its order with tg.reduce, or raise the design's."
        )
    if start.order and not np.isclose(start.dt, template.dt, rtol=SAME, atol=0):
        raise InputError(f"start has dt = {start.dt}. Give it the plants' time base, dt = {template.dt}.")
    x, core, misfit = None, None if template.filters else _tuned_part(start, template), 0.0
    if core is None:
        if (x := template.parameters(start)) is None:
            x, misfit = _fitted(start, plants, template, rng)
        core = _system(template.matrix(x), template.order, template.dt)
    notes = [f"The start does not have the structure; the nearest one that does is {misfit:.1%} off."]
    found = start_at(core, plants, template, rng)
    return found if x is None else found._replace(x=x), notes if misfit > _NOTED else []


def scheduled_start(
    start: ModelFamily, family: LoopFamily, rng: np.random.Generator
) -> tuple[Start, list[str]]:
    """The same for a scheduled start. Without a schedule or the structure, its central member is taken."""
    central, notes = given_start(
        as_system(start.at(**start.centre)).standard(), family.plants, family.template, rng
    )
    if not family.schedule or start.samples or start.ranges != family.schedule.basis.ranges:
        return central, notes
    points = start.cover()
    found = [family.template.parameters(as_system(start.at(**each)).standard()) for each in points]
    if any(each is None for each in found):
        return central, notes
    return central._replace(
        x=np.linalg.lstsq(family.schedule.basis.terms(points), np.array(found))[0].ravel()
    ), notes


def _system(M: Array, order: int, dt: float) -> System:
    return System(M[:order, :order], M[:order, order:], M[order:, :order], M[order:, order:], dt=dt)


def _tuned_part(start: System, template: Template) -> System | None:
    """K₀, if the start's matrices are laid out as the template's, perhaps with fewer states."""
    k, own = template.order, start.order - template.before.order - template.after.order
    if own < 0 or (own < k and template.fixed.any()):
        return None
    kept = np.ix_(*(np.r_[:own, k:size] for size in template.free.shape))
    smaller = replace(
        template, fixed=template.fixed[kept], free=template.free[kept], stable=template.stable[:own]
    )
    x = smaller.parameters(start)
    return None if x is None else _system(smaller.matrix(x), own, template.dt)


def _fitted(
    start: System, plants: Sequence[System], template: Template, rng: np.random.Generator
) -> tuple[Array, float]:
    """The parameters whose response is nearest to the start's, and the relative misfit."""
    sizes = natural_frequencies([start] if start.order else plants)
    highest = min(_BEYOND_POLES * sizes[-1], _HIGHEST_ANGLE / template.dt if template.dt else np.inf)
    omega = np.geomspace(sizes[0] / _BEYOND_POLES, highest, _FREQUENCIES)
    points = axis_points(omega * _OFF_AXIS, template.dt)
    target = start.evaluate(points)
    gains = np.linalg.norm(target, axis=(1, 2), keepdims=True)
    gains = (gains + _GAIN_FLOOR * np.median(gains) if gains.any() else 1 + gains) * np.sqrt(len(points))

    def misfit(scaled: Array, scales: Array) -> Array:
        return ((template.controller(scaled * scales).evaluate(points) - target) / gains).ravel().view(float)

    fits = []
    for _ in range(_FITS):
        x, scales, _ = random_start(plants, template, float(np.median(sizes)), _LOOP_GAIN, rng)
        fit = optimize.least_squares(
            misfit, x / scales, args=(scales,), x_scale="jac", max_nfev=_EVALUATIONS_PER_FIT
        )
        fits.append((float(np.linalg.norm(fit.fun)), fit.x * scales))
        if fits[-1][0] < NEGLIGIBLE_ERROR:
            break
    error, best = min(fits, key=lambda each: each[0])
    return best, error
