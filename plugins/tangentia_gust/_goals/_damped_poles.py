"""A design goal on the damping of the law's own poles."""

from dataclasses import dataclass

import numpy as np

from tangentia.numerics import Array
from tangentia.synthesis import Goal, Loop
from tangentia_gust._goals._closure import bare_loop

# The damping ratio at which the goal is just met.
_LEAST_DAMPING = 0.4
# A sampled pole smaller than this dies out within a few samples, and its logarithm changes too fast to tune.
_FAST_POLE = 0.1


@dataclass(frozen=True, kw_only=True)
class DampedPoles(Goal):
    """The law's own poles are well damped, so that no resonance builds up after the peaks were looked at."""

    def evaluate(self, loop: Loop) -> tuple[Array, Array]:
        law = bare_loop(loop.controller)
        chosen = np.flatnonzero((law.poles.imag >= 0) & (np.abs(law.poles) > _FAST_POLE * bool(loop.dt)))
        s, slopes = law.poles[chosen, None, None].astype(complex), law.pole_gradients(chosen)
        if loop.dt:
            s, slopes = np.log(s), slopes / s
        values = _LEAST_DAMPING * np.abs(s) / -s.real
        gradients = values * ((slopes / s).real - slopes.real / s.real)
        return np.append(0.0, values), np.concatenate([np.zeros((1, *loop.gradient_shape)), gradients])
