"""Delayed terms of full rank, which are iterated in single precision and must still have all their digits."""

import numpy as np
import pytest

import tangentia as tg
from support import random_system, relative_gap


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("strength", [0.01, 0.15, 3.0])
def test_the_response_is_that_of_direct_solves(rate, strength):
    system, s = random_system(0, 70), 1j * np.geomspace(0.1, 30, 70)
    term = np.random.default_rng(0).standard_normal((70, 70))
    term *= strength / np.linalg.norm(term, 2)
    delayed = tg.DelaySystem(
        rate * system.A, rate * system.B, system.C, state_delays={0.3 / rate: rate * term}
    )
    pencils = s[:, None, None] * np.eye(70) - system.A - np.exp(-0.3 * s)[:, None, None] * term
    assert relative_gap(delayed.evaluate(rate * s), system.C @ np.linalg.solve(pencils, system.B)) < 1e-12
