import numpy as np

from tangentia.numerics import RememberedResponse


def test_each_frequency_is_evaluated_once_and_complex_values_may_follow_real_ones():
    asked = []
    response = RememberedResponse(lambda omega: asked.extend(omega) or np.emath.sqrt(1 - omega))
    assert list(response(np.array([1.0, 0, 1]))) == [0, 1, 0]
    assert list(response(np.array([5.0, 0, 2]))) == [2j, 1, 1j]
    assert asked == [0, 1, 2, 5]
