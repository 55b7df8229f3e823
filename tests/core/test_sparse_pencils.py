"""Dense matrices with few entries, whose direct solves go through sparse factors."""

import numpy as np

from tangentia.numerics._response import direct_response

RATES = np.arange(150.0)


def test_a_long_chain_keeps_its_digits_far_down_its_roll_off():
    A, B, C = np.diag(-RATES - 1) + np.diag(RATES[1:] + 1, -1), np.eye(150, 1), np.eye(1, 150, 149)
    points = 1j * np.array([0.1, 10, 1000])
    exact = np.prod((RATES + 1) / (points[:, None] + RATES + 1), axis=1)
    np.testing.assert_allclose(direct_response(A, B, C, None, points)[:, 0, 0], exact, rtol=1e-12)


def test_only_the_point_on_a_pole_has_no_value():
    values = direct_response(
        np.diag(-RATES), np.ones((150, 1)), np.ones((1, 150)), None, np.array([0, 1 + 0j])
    )
    assert np.isnan(values[0]).all()
    np.testing.assert_allclose(values[1], (1 / (1 + RATES)).sum())
