"""What samples cannot show is never taken to be well, judged by the model that they came from."""

import numpy as np
import pytest

import tangentia as tg
from tangentia.errors import AccuracyWarning, UnsupportedError
from tangentia.simulation import Loop
from tangentia.synthesis import PID, Gain, Sensitivity, check, generalised_plant

OMEGA = np.geomspace(0.01, 300, 500)
LIMIT = Sensitivity(limit=2, hard=True)


def rational(numerator, denominator):
    return tg.as_system((numerator, denominator))


LAGS, MASS = rational([1], [1, 3, 3, 1]), rational([1], [1, 0, 0])


def measured(model, omega=OMEGA, spread=None, **options):
    values = model.response(omega)
    return tg.FrequencyData(omega, values, deviation=spread and spread * np.abs(values), **options)


def test_a_sample_at_zero_decides_nothing():
    omega = np.linspace(0, 400, 101)
    assert not Loop(LAGS, -12.0).is_stable()
    assert check(measured(LAGS, omega), -12.0, LIMIT).loop_stable is None
    offset = tg.FrequencyData(omega, np.append(1e3, MASS.response(omega[1:])), integrators=2)
    assert check(offset, -rational([0.5, 0.5], [1, 0]), LIMIT).loop_stable is False
