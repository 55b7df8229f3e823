"""Discrete transfer functions whose coefficients barely hold their poles near z = 1."""

import control
import numpy as np
import pytest

import tangentia as tg
from support import relative_gap

s = control.tf("s")


@pytest.mark.parametrize("dt", [1e-4, 5e-5])
@pytest.mark.parametrize("rest", [1 / (s + 1), (s + 1) / (s + 10) / (s + 40), 1 / (s * s + s + 100)])
def test_a_fast_sampled_double_integrator_stays_on_the_boundary(rest, dt):
    system = tg.as_system(control.c2d(rest / s**2, dt))
    assert system.stability() == "marginal"
    assert (system.poles() == 1).sum() == 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dt", [3e-2, 1e-2])
def test_a_sampled_transfer_matrix_has_the_order_of_its_plant(seed, dt):
    rng = np.random.default_rng(seed)
    plant = control.c2d(
        control.ss(*(rng.standard_normal(shape) for shape in ((4, 4), (4, 2), (2, 4))), 0), dt
    )
    system, omega = tg.as_system(control.tf(plant)), np.geomspace(0.1, 100, 30)
    assert system.order == 4
    assert relative_gap(system.response(omega), tg.as_system(plant).response(omega)) < 1e-3
