"""Starts cut down from full-order H∞ controllers. At high orders, random starts are rarely as good."""

from collections.abc import Sequence

import numpy as np

from tangentia import System, append
from tangentia.errors import InputError
from tangentia.numerics import Array, channel_scales, real_form, to_continuous, to_discrete
from tangentia.synthesis import Template
from tangentia_synthesis._optimiser._objective import natural_frequencies
from tangentia_synthesis._starts._random import NEAR_INTEGRATOR, Start, start_at
from tangentia_synthesis._starts._riccati import Partitioned, near_optimal_controller, truncated

# The regularisation and the slack on gamma, from nearly optimal to low in gain. A low-gain controller loses
# less when states are cut from it.
RELAXATIONS = ((1e-6, 0.002), (3e-3, 0.05), (0.1, 1.0))
# Gains are taken at this multiple of each pole's size, where no resonance or notch decides them.
_OFF_AXIS = 0.31 + 0.95j
# The states' penalty, as a fraction of the controls'.
_STATE_PENALTY = 0.1


def full_order_start(
    plants: Sequence[System], template: Template, relaxation: tuple[float, float], rng: np.random.Generator
) -> Start | None:
    """A start designed on the first plant, or None if that fails or the structure is not a full one."""
    k, plant = template.order, plants[0]
    n_w, n_z = plant.shape[1] - template.after.shape[0], plant.shape[0] - template.before.shape[1]
    is_full = template.free.all() or (k and template.free[:k].all() and template.free[:, :k].all())
    if not (n_w and n_z and plant.order and is_full):
        return None
    with_factors = append(np.eye(n_z), template.before) * plant * append(np.eye(n_w), template.after)
    try:
        core = _reduced_design(with_factors, n_z, n_w, template, *relaxation)
    except (np.linalg.LinAlgError, InputError, ValueError):  # singular or overflowing: random starts remain
        return None
    if core is None:
        return None
    # In modal states, a step in a fast mode leaves a near-integrator where it is.
    rates = np.abs(core.poles() - bool(core.dt))
    if (rates < NEAR_INTEGRATOR * rates.max(initial=0.0)).any() and (form := core.modal_form()):
        core = core.with_matrices(*real_form(form), core.D)
    return start_at(core, plants, template, rng)


def _reduced_design(
    plant: System, n_z: int, n_w: int, template: Template, regularisation: float, slack: float
) -> System | None:
    matrices = plant.A, plant.B, plant.C, plant.D
    A, B, C, D = to_continuous(*matrices) if plant.dt else matrices
    continuous = System(A, B, C, D)
    frequencies = natural_frequencies([continuous])
    sizes = np.abs(continuous.evaluate(frequencies * _OFF_AXIS))
    problem = Partitioned(
        A, B[:, :n_w], B[:, n_w:], C[:n_z], C[n_z:], D[:n_z, :n_w], D[:n_z, n_w:], D[n_z:, :n_w]
    )
    problem = _regular(problem, sizes[:, :n_z, n_w:], regularisation)
    problem = _regular(problem.dual(), sizes[:, n_z:, :n_w].transpose(0, 2, 1), regularisation).dual()
    found = near_optimal_controller(problem, slack)
    if found is None:
        return None
    full = System(*found).feedback(D[n_z:, n_w:])
    outputs, inputs = channel_scales(np.median(sizes[:, n_z:, n_w:], axis=0))
    scaled = full.A, full.B / outputs, full.C / inputs[:, None], full.D / outputs / inputs[:, None]
    cut = truncated(scaled, template.order, keep_static_gain=bool(template.free.all()))
    if cut is None:
        return None
    A, B, C, D = to_discrete(*cut) if plant.dt else cut
    return System(A, B * outputs, C * inputs[:, None], D * outputs * inputs[:, None], dt=plant.dt)


def _regular(problem: Partitioned, gains: Array, fraction: float) -> Partitioned:
    """With states and controls penalised by a fraction of their effect on z, given as |P12| at the poles."""
    effect = np.median(gains.max(axis=1), axis=0)
    effect = np.where(effect > 0, effect, effect.max() or 1.0)
    return problem.penalised(_STATE_PENALTY * fraction * (np.abs(problem.C1).max() or 1.0), fraction * effect)
