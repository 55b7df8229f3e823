"""Designing a law by multi-model H∞ on the reduced models, as the paper does."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.synthesis import Gain, Goal, Loop
from tangentia_gust._aircraft._gusts import design_gust
from tangentia_gust._design._descent import MIXING_ITERATIONS, PEAK_ROOM, Descent
from tangentia_gust._design._problem import DesignProblem
from tangentia_gust._design._requirements import actuator_bounds
from tangentia_gust._goals._gust_peaks import GustPeaks


def designed_by_hinf(problem: DesignProblem, descent: Descent) -> tg.Result:
    """The continuous law that lowers the H∞ norms of the named loads.

    A 1-cosine gust is one cycle of a sine of half its height, and that sine stands for it here. The loads
    count up to the frequency of the gust that sizes the root, where its spectrum has fallen to half.
    """
    setting, channels, plants = problem.setting, problem.setting.channels, {}
    longest = [setting.longest_gust(case) for case in problem.cases.values()]
    omega = math.pi * longest[0].true_airspeed_m_s / problem.sizing_gradient
    band = omega / 4, omega
    for (name, model), gust in zip(problem.reduced.items(), longest, strict=True):
        sines = tg.System([[-2 * omega]], [[omega]], [[gust.amplitude_m_s]])
        weighted = model * tg.append(sines, np.eye(model.shape[1] - 1))
        plants[name] = weighted.standard().renamed(inputs=model.inputs)
    counted = {index: list(plants.values())[index] for index in descent.counted}
    gain = partial(Gain, inputs=0, models=descent.counted)

    def load_goal(bounds: Mapping[str, float], **options: Any) -> Goal:
        shares = [bound / problem.bounds.without_law[name] for name, bound in bounds.items()]
        norms = [max(tg.linf_norm(plant[name, 0], band) for plant in counted.values()) for name in bounds]
        weight = 1 / (np.multiply(norms, shares) * math.sqrt(len(shares)))
        return gain(outputs=list(bounds), weight=weight, band=band, **options)

    lowered = {name: bound for name, bound in problem.bounds.lowered.items() if name in channels.loads}
    goals = [
        load_goal(
            lowered or {name: problem.bounds.without_law[name] for name in channels.stations},
            name="loads to lower",
        )
    ]
    # A norm is only a guide to a peak, and a little slack lets the idle law start within these limits.
    held = {name: bound for name, bound in problem.bounds.held.items() if name in channels.loads}
    goals += [load_goal({name: bound / PEAK_ROOM}, name=name, hard=True) for name, bound in held.items()]
    bounds = actuator_bounds(problem.limits, channels)
    use = [
        gain(outputs=[name], limit=bound, band=(band[0], 8 * omega), name=name, hard=True)
        for name, bound in bounds.items()
    ]
    mixed = partial(
        descent.run, plants, start=descent.idle_law(0.0), iterations=MIXING_ITERATIONS, poles=False
    )
    first = mixed(goals + use).system
    if use:
        # A sine understates what a gust asks of the actuators. The first law shows by how much.
        gusts = [[design_gust(gust, gradient) for gradient in setting.gradients] for gust in longest]
        peaks = GustPeaks(plants=descent.plants, gusts=gusts, bounds=bounds, duration=setting.duration)
        excess = max(1.0, *(peaks.measure(Loop(plant, first, index))[0] for index, plant in counted.items()))
        use = [replace(goal, limit=goal.limit / excess) for goal in use]
        first = mixed(goals + use).system
    return descent.run(plants, goals + use, first, math.ceil(problem.design.iterations / 2), poles=True)
