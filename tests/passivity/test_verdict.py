"""Whether a model is passive, against closed forms and Slycot."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import lc_mesh, measured

import tangentia as tg
from circuits import slycot_peak
from support import random_system
from tangentia.errors import InputError
from tangentia_passivity import passivity


def rational(numerator, denominator, parameter):
    return tg.as_system((numerator, denominator)).with_ports(parameter)


@pytest.mark.parametrize("rate", [1e-3, 1.0, 1e11])
def test_the_band_and_the_excess_of_a_lag_are_those_of_the_closed_form(rate):
    verdict = passivity(tg.System(-rate, rate, 2).with_ports("s"))
    assert not verdict
    assert (verdict.excess, verdict.frequency) == pytest.approx((1, 0))
    assert verdict.bands == ((0, pytest.approx(3**0.5 * rate)),)


def test_a_second_order_lag_has_a_negative_resistance_above_its_corner():
    verdict = passivity(rational([1], [1, 2, 1], "z"))
    assert verdict.bands == (pytest.approx((1, math.inf), rel=1e-6),)
    assert (verdict.excess, verdict.frequency) == pytest.approx((1 / 8, 3**0.5), rel=1e-4)
    assert "its resistance is -0.125 Ω at 1.732 rad/s" in str(verdict)


def test_a_gain_that_is_too_high_only_at_infinity_is_found():
    verdict = passivity(rational([1.001, 0], [1, 1], "s"))
    assert (verdict.frequency, verdict.bands[0][1]) == (math.inf, math.inf)
    assert verdict.bands[0][0] == pytest.approx((1.001**2 - 1) ** -0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("numerator", "denominator", "parameter", "expected"),
    [
        ([1, -1], [1, 1], "s", True),  # all-pass
        ([1], [2, -1], "s", False),  # unstable, and small on the axis
        ([1], [1, 0], "z", True),  # capacitor
        ([-1], [1, 0], "z", False),
        ([1, 0], [1], "z", True),  # inductor
        ([-1, 1], [1], "z", False),
        ([1, 0], [1, 0, 4], "y", True),  # lossless resonance
        ([-1, 0], [1, 0, 4], "y", False),
        ([1], [1, 0, 0], "z", False),
        ([1e-9, 1, 1e9], [1, 0], "z", True),  # R, L and C in series
        ([-1], [1, -1], "z", False),  # unstable, with a positive real part
        ([-1], [1], "z", False),
        ([0.5], [1], "s", True),
    ],
)
def test_ideal_elements(numerator, denominator, parameter, expected):
    assert bool(passivity(rational(numerator, denominator, parameter))) is expected


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), ports=st.integers(1, 3), factor=st.sampled_from([1 - 1e-4, 1 + 1e-4]))
def test_a_model_that_is_not_reciprocal_is_judged_as_slycot_does(seed, ports, factor):
    system = random_system(seed, 8, ports, ports, feedthrough=True)
    verdict = passivity((system * (factor / slycot_peak(system))).with_ports("s"))
    assert bool(verdict) == (factor < 1)
    assert verdict.excess == pytest.approx(max(factor - 1, 0), abs=2e-5)


def test_a_discrete_model_is_judged_up_to_nyquist():
    verdict = passivity(tg.System(0, 1, -0.6, 0.6, dt=0.1).with_ports("s"))
    assert verdict.bands == (pytest.approx((20 * math.asin(1 / 1.2), 10 * math.pi)),)
    assert verdict.excess == pytest.approx(0.2)


def test_every_report_on_a_network_has_the_verdict_and_no_other_does():
    circuit = lc_mesh(0, 2, 6, loss=0.2)
    fit = tg.realise(measured(circuit, np.linspace(1e8, 9e9, 200)), "loewner")
    results = fit, tg.reduce(fit, 12, "balanced"), tg.stabilise(fit), tg.discretise(fit, 1e-12, "tustin")
    for result in (*results, tg.Pipeline([tg.Step("reduce", order=13)]).run(fit)):
        assert dict(result.report.findings)["passive"] == str(passivity(result))
        assert "passive" in repr(result)
    assert "passive" not in repr(tg.reduce(random_system(0), 4))


def test_the_kind_of_parameters_is_never_guessed():
    with pytest.raises(InputError, match="with_ports"):
        passivity(tg.System(-1, 1, 1))


def test_a_large_port_hides_no_small_one():
    capacitor_and_source = tg.System(np.diag([0, -1e3]), np.eye(2), np.diag([1e12, -200]), np.diag([0, 0.15]))
    assert passivity(capacitor_and_source.with_ports("z")).excess == pytest.approx(0.05, rel=1e-3)


def test_a_sampled_inductor_has_its_pole_at_nyquist_and_is_passive():
    with pytest.warns(tg.TangentiaWarning):
        sampled = tg.discretise(tg.System.polynomial([1, 1]).with_ports("z"), 0.1, "tustin")
    assert dict(sampled.report.findings)["passive"] == "yes"
