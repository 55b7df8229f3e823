"""Passive and reciprocal fits, and the nearest passive model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import lc_mesh, measured
from scipy import optimize

import tangentia as tg
from circuits import least_resistance, plain_error, slycot_peak
from support import data_file, random_system
from tangentia.errors import AccuracyWarning, InputError
from tangentia.testing import check_method
from tangentia_passivity import NetworkFit, Passive, PassiveReducer

HERTZ = np.linspace(1e8, 5e9, 200)
# The least error of a passive model that any other method has reached.
BEST_KNOWN = {
    "measured/ring slot measured.s1p": 0.0358,
    "measured/RS_ZNB8.s4p": 1.30e-4,
    "measured/LFCN-2352+_Plus25degC.s2p": 0.036,
    "odd/cst_example_4ports.s4p": 0.066,
    "measured/EP2C+_Plus25DegC_Unit1.S3P": 0.060,
}


@pytest.mark.filterwarnings("ignore:.*outliers")
@pytest.mark.parametrize("name", BEST_KNOWN)
def test_public_files_are_made_passive_at_little_cost(name):
    data = tg.load(data_file(f"touchstone/{name}"))
    fit = tg.realise(data, "stable-fit", passive=True)
    assert slycot_peak(fit.system) <= 1
    assert plain_error(fit.system, data) <= 1.1 * BEST_KNOWN[name]
    assert fit.report.error == pytest.approx(plain_error(fit.system, data), rel=0.01)


@pytest.mark.parametrize(("ports", "reciprocal"), [(1, False), (2, True), (3, False), (3, True)])
def test_a_noisy_circuit_is_fitted_below_its_noise_between_the_samples(ports, reciprocal):
    circuit = lc_mesh(ports, ports, 10, loss=0.01, gyrators=0.3 * (not reciprocal))
    fit = tg.realise(measured(circuit, HERTZ, 3e-3), "stable-fit", passive=True, reciprocal=reciprocal)
    truth = measured(circuit, (HERTZ[1:] + HERTZ[:-1]) / 2)
    values = fit.system.response(truth.omega)
    assert slycot_peak(fit.system) <= 1
    assert np.sqrt(np.mean(np.abs(values - truth.values) ** 2)) < 3e-3
    assert np.allclose(values, values.mT, atol=1e-11, rtol=0) == (reciprocal or ports == 1)


def test_equal_poles_of_a_symmetric_network_stay_apart_in_a_reciprocal_fit():
    line = measured(lc_mesh(4, 1, 4, loss=0.1), HERTZ)
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    data = tg.FrequencyData(line.omega, turn @ (line.values * np.eye(2)) @ turn.T)
    fit = tg.realise(data, "stable-fit", reciprocal=True)
    assert plain_error(fit.system, data) < 1e-6
    assert "passive" not in repr(fit)


def test_an_impedance_over_many_decades_keeps_its_weak_ranges():
    omega = np.geomspace(1e3, 1e10, 300)
    s = 1j * omega
    branches = (1e-3 + s * 1e-7, 5e-3 + s * 2e-9 + 1e4 / s, 2e-2 + s * 3e-10 + 1e7 / s, 1e-2 + 1e10 / s)
    truth = 1 / sum(1 / each for each in branches)
    noisy = truth * (1 + 0.01 * np.random.default_rng(0).standard_normal((300, 2)) @ [1, 1j])
    fit = tg.realise(tg.FrequencyData(omega, noisy).with_ports("z"), "stable-fit", passive=True)
    assert least_resistance(fit.system) >= 0
    assert np.abs(fit.system.response(omega)[:, 0, 0] / truth - 1).max() < 0.03


def test_slightly_active_data_get_the_floor_that_clipping_gives():
    omega = np.linspace(0.1, 10, 80)
    data = tg.FrequencyData(omega, 1.02 * (1 - 1j * omega) / (1 + 1j * omega)).with_ports("s")
    fit = tg.realise(data, "stable-fit", passive=True)
    assert f"floor of {0.02 / 1.02:.3g}" in " ".join(fit.report.notes)
    assert fit.report.error == pytest.approx(0.02 / 1.02, rel=0.02)


def test_an_amplifier_and_its_fit_are_refused():
    data = tg.load(data_file("touchstone/measured/fet.s2p"))
    with pytest.raises(InputError, match=r"amplifier.*24%"):
        tg.realise(data, "stable-fit", passive=True)
    with pytest.raises(InputError, match="amplifier"):
        tg.stabilise(tg.realise(data, "stable-fit"), "passive")
    with pytest.raises(InputError, match="not reciprocal"):
        tg.realise(data, "stable-fit", reciprocal=True)


@pytest.mark.filterwarnings("ignore::tangentia.errors.AccuracyWarning")
def test_an_order_a_band_and_weights_hold_for_the_passive_fit():
    data = measured(lc_mesh(1, 2, 10, loss=0.01), HERTZ, 1e-3)
    weights = 1.0 * ((HERTZ < 1e9) | (HERTZ > 1.2e9))
    spoiled = tg.FrequencyData(data.omega, data.values + 0.3 * (weights == 0)[:, None, None]).with_ports("s")
    fit = tg.realise(spoiled, "stable-fit", order=14, band=(0, 2e10), weights=weights, passive=True)
    assert fit.system.order <= 14
    assert slycot_peak(fit.system) <= 1
    assert fit.report.error < 3e-3
    assert plain_error(fit.system, tg.sample(data, (0, 2e10))) < 5e-3


@pytest.mark.filterwarnings("ignore:.*far from passive")
def test_the_nearest_passive_lag_is_the_one_that_scipy_finds():
    omega = np.linspace(1, 1.5, 2001)
    weights, lag = 1 / 0.5 + 1 / (omega * np.log(1.5)), 1 / (1j * omega + 1)

    def cost(x):
        return weights @ np.abs((x[0] - 1.3) * lag + x[1]) ** 2

    # The response is a circle, so its largest gain is at 0 or at infinity.
    ends = optimize.LinearConstraint([[1, 1], [0, 1]], -1, 1)
    best = optimize.minimize(cost, [0, 0], constraints=ends, method="SLSQP", tol=1e-12).x
    found = tg.stabilise(tg.System(-1, 1, 1.3).with_ports("s"), "passive", band=(1, 1.5)).system
    assert [(found.C @ found.B).item(), found.D.item()] == pytest.approx(best, abs=3e-3)


@pytest.mark.filterwarnings("ignore:.*far from passive")
@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), ports=st.integers(1, 3), parameter=st.sampled_from("sz"))
def test_any_model_is_made_passive_with_its_own_poles(seed, ports, parameter):
    system = random_system(seed, 8, ports, ports, feedthrough=True)
    system = (system * (1.3 / slycot_peak(system))).with_ports(parameter)
    result = tg.stabilise(system, "passive")
    assert slycot_peak(result.system) <= 1 if parameter == "s" else least_resistance(result.system) >= -1e-9
    assert np.sort_complex(result.system.poles()) == pytest.approx(np.sort_complex(system.poles()))
    assert result.report.error >= (result.report.floor or 0) * (1 - 1e-6)


@pytest.mark.parametrize(
    "model",
    [
        tg.as_system(([1.1], [1, 3, 3, 1])).with_ports("s"),  # a triple pole
        (tg.System(-1, 1, 0.9) + tg.System(30, 1, 0.1)).with_ports("s"),  # an unstable one
        (tg.as_system(([1], [1, 2, 1])) + tg.System.polynomial([0.1, 2.0])).with_ports("z"),  # an inductor
        tg.System(0.5, 1, 0.55, dt=0.1).with_ports("s"),
        tg.System.static([[1.05, 0], [0, 0.5]]).with_ports("s"),
    ],
)
def test_other_forms_change_by_about_their_excess(model):
    result = tg.stabilise(model, "passive")
    assert dict(result.report.findings)["passive"] == "yes"
    omega = np.geomspace(1e-2, 10, 200)
    assert np.abs(result.system.response(omega) - model.response(omega)).max() < 0.2


def test_a_fit_remembers_its_band_so_that_it_changes_least_there():
    data = tg.load(data_file("touchstone/measured/RS_ZNB8.s4p"))
    model = tg.realise(data, "stable-fit").system
    result = tg.stabilise(model, "passive")
    assert slycot_peak(model) > 1.1
    assert slycot_peak(result.system) <= 1
    assert plain_error(result.system, data) < 1.5e-3
    assert tg.stabilise(result, "passive").report.error == 0


@pytest.mark.parametrize("method", [NetworkFit, Passive, PassiveReducer])
def test_conformance(method):
    check_method(method)


def test_a_result_that_passivity_has_spoilt_comes_with_a_warning():
    s = 1j * np.linspace(0.1, 1, 40)
    data = tg.FrequencyData(s.imag, 0.3 * (1 + 3 * s) / (1 + s / 30)).with_ports("s")
    with pytest.warns(AccuracyWarning, match="poor"):
        tg.realise(data, "stable-fit", order=1, passive=True)
    with pytest.warns(AccuracyWarning, match="far from passive"):
        tg.stabilise(tg.System(-1, 1, 10).with_ports("s"), "passive")


@pytest.mark.filterwarnings("ignore::tangentia.errors.AccuracyWarning")
@pytest.mark.parametrize("order", [6, 8, 10])
def test_a_line_at_too_low_an_order_is_not_taken_for_an_amplifier(order):
    omega = np.linspace(0.1, 30, 200)
    line = tg.FrequencyData(omega, np.exp(-1j * omega)[:, None, None] * [[0, 1], [1, 0]]).with_ports("s")
    assert slycot_peak(tg.realise(line, "stable-fit", order=order, passive=True).system) <= 1 + 1e-9


@pytest.mark.filterwarnings("ignore::tangentia.TangentiaWarning")
def test_the_noisy_impedances_of_an_almost_lossless_circuit_are_still_followed():
    circuit, omega = lc_mesh(711, 3, 9, loss=1e-7), 2 * np.pi * np.linspace(2e9, 6e9, 150)
    noise = 0.01 * np.random.default_rng(0).standard_normal((150, 3, 3, 2)) @ [1, 1j]
    data = tg.FrequencyData(omega, circuit.response(omega) * (1 + noise)).with_ports("z")
    fit = tg.realise(data, "stable-fit", passive=True)
    assert least_resistance(fit.system) > -1e-9
    assert plain_error(fit.system, data) < 0.05
