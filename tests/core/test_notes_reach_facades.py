"""A facade returns no report, so the notes that a user needs come as warnings."""

import control as ct
import numpy as np
import pytest

import tangentia as tg
from tangentia.errors import AccuracyWarning

OMEGA = np.geomspace(0.05, 40, 80)


def test_a_poor_fit_is_warned_of():
    with pytest.warns(AccuracyWarning, match="The fit is poor"):
        tg.control.fitfrd(ct.frd(ct.tf(1, [1, -1]), OMEGA), order=1)


def test_an_order_that_the_samples_leave_open_is_warned_of():
    omega = np.array([0.1, 0.5, 2.0, 5.0])
    with pytest.warns(AccuracyWarning, match="do not settle the order"):
        tg.pymor.LoewnerReductor(ct.frd(ct.tf(1, np.poly(-np.arange(1, 13))), omega)).reduce()


@pytest.mark.filterwarnings("ignore::tangentia.errors.StabilityWarning")  # for the integrator
@pytest.mark.parametrize("method", ["optimal", "loewner"])
@pytest.mark.parametrize(
    ("K", "order", "text"),
    [
        (ct.frd(ct.tf([1, 2], [1, 5, 0]), OMEGA), None, "read as having 1 integrators"),
        (ct.frd(ct.tf(1, [1, 2, 1]), OMEGA[OMEGA < 25]), None, "The table ends"),
        (ct.tf([1, 0, 0, 0], np.poly([-1, -2, -3, -4])), 1, "too low to keep every zero"),
    ],
    ids=["integrator", "short table", "zeros"],
)
def test_what_a_discretiser_guesses_or_loses_is_warned_of(method, K, order, text):
    with pytest.warns(AccuracyWarning) as caught:
        tg.control.c2d(K, 0.1, method=method, order=order)
    assert sum(str(each.message).count(text) for each in caught) == 1
