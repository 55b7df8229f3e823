import numpy as np
import pytest
from scipy import linalg

from tangentia.simulation._flow import Flow


@pytest.mark.parametrize("size", [0.0, 1e-3, 1.0, 30.0])
@pytest.mark.parametrize("time", [0.0, 1e-5, 0.25, 0.7331, 1.0])
def test_any_part_of_a_step_matches_scipy(size, time):
    rng = np.random.default_rng(0)
    G, X = size * (rng.standard_normal((7, 7)) - 3 * np.eye(7)), rng.standard_normal((7, 5))
    G[5:, :5] = 0
    flow = Flow(G)
    np.testing.assert_allclose(flow.whole, linalg.expm(G), atol=1e-13)
    np.testing.assert_allclose(flow.after(time, X), linalg.expm(time * G) @ X, atol=1e-13)
    np.testing.assert_allclose(flow.before(X, time), X @ linalg.expm(time * G[:5, :5]), atol=1e-13)


def test_a_slow_mode_keeps_its_digits_beside_a_very_fast_one():
    assert Flow(np.array([[-1e12, 1e12], [0, -0.01]])).whole[1, 1] == pytest.approx(np.exp(-0.01), rel=1e-14)
