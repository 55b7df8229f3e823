import warnings

import numpy as np
import pytest

import tangentia as tg


def test_samples_of_weight_zero_do_not_count_in_the_report():
    omega = np.linspace(0.1, 10, 60)
    is_spoiled = (omega > 3) & (omega < 5)
    data = tg.FrequencyData(omega, 1 / (1j * omega + 2) + is_spoiled)
    assert tg.realise(data, "stable-fit", weights=1.0 - is_spoiled).report.error < 1e-10


@pytest.mark.parametrize("elastance", [0.0, 1e10])
@pytest.mark.parametrize("noise", [0.0, 1e-6])
def test_an_inductors_impedance_is_fitted_though_it_never_stops_rising(elastance, noise):
    s = 2j * np.pi * np.geomspace(1e3, 1e9, 200)
    errors = noise * np.random.default_rng(0).standard_normal((200, 2)) @ [1, 1j]
    data = tg.FrequencyData(s.imag, (0.05 + 1e-6 * s + 1e-3 * elastance / s) * (1 + errors))
    with warnings.catch_warnings(action="ignore", category=tg.TangentiaWarning):
        assert tg.realise(data, "stable-fit").report.error < 1e-3
