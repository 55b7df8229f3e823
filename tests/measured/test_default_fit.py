import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io

import tangentia as tg
from support import data_file, random_system, relative_gap
from tangentia.errors import InputError

OMEGA = np.geomspace(0.5, 500, 300)
MODES = tg.parallel(([-0.6], [1, 0.8, 400]), ([0.4], [1, 6, 22500]))
STAGE = tg.as_system(([1], [1, 0, 0])) + MODES


def noise(seed, shape=(300, 1, 1)):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def worst_ratio(model, truth):
    return np.abs(model.response(OMEGA) / truth.response(OMEGA) - 1).max()


@pytest.mark.parametrize("seed", range(3))
def test_relative_noise_is_told_from_absolute(seed):
    truth = tg.as_system(([1], [1, 1, 1])) + MODES
    G = truth.response(OMEGA)
    relative = tg.realise(tg.FrequencyData(OMEGA, G * (1 + 0.05 * noise(seed))), "stable-fit")
    assert relative.system.order == 6 and worst_ratio(relative.system, truth) < 0.1
    assert relative.report.error == pytest.approx(0.05, rel=0.15) and "weighted" in relative.report.measure
    absolute = tg.realise(tg.FrequencyData(OMEGA, G + 1e-3 * noise(seed)), "stable-fit")
    assert absolute.system.order == 4 and "weighted" not in absolute.report.measure


def test_a_noisy_range_counts_for_as_little_as_its_deviation_says():
    G = MODES.response(OMEGA)
    deviation = np.abs(G) * np.where((OMEGA > 2) & (OMEGA < 12), 0.5, 1e-3)[:, None, None]
    fit = tg.realise(tg.FrequencyData(OMEGA, G + deviation * noise(0), deviation=deviation), "stable-fit")
    assert fit.system.order == 4 and worst_ratio(fit.system, MODES) < 2e-3


@settings(max_examples=12)
@given(
    st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2), st.integers(1, 2), st.sampled_from([0, 0.1])
)
def test_integrators_are_exact_and_no_more_than_the_bodies_need(seed, power, p, m, dt):
    rng = np.random.default_rng(seed)
    A = np.eye(power, k=-1) * (dt or 1) + np.eye(power) * bool(dt)
    body = tg.System(A, np.eye(power, 1) * rng.normal(size=m), rng.normal(size=(p, power)), dt=dt)
    truth, omega = body + random_system(seed, 4, p, m, dt=dt), np.geomspace(0.05, 30, 120)
    fit = tg.realise(tg.FrequencyData(omega, truth.response(omega), dt=dt), "stable-fit", integrators=power)
    assert fit.system.order == 4 + power and np.count_nonzero(fit.system.poles() == bool(dt)) == power
    assert relative_gap(fit.system.response(1e-3), truth.response(1e-3)) < 1e-5


@pytest.mark.parametrize(("mixing", "bodies"), [([[1, 2], [0.5, 1]], 1), ([[1, 0.3], [-0.2, 1]], 2)])
def test_noise_adds_no_rigid_body(mixing, bodies):
    truth = tg.append(*[tg.as_system(([1], [1, 0, 0]))] * 2) * np.array(mixing) + np.ones((2, 1)) * MODES * [
        [1, -1]
    ]
    data = tg.FrequencyData(OMEGA, truth.response(OMEGA) * (1 + 0.01 * noise(1, (300, 2, 2))))
    for order in (None, 4 + 2 * bodies):
        model = tg.realise(data, "stable-fit", order=order, integrators=2).system
        assert (model.order, np.count_nonzero(model.poles() == 0)) == (4 + 2 * bodies, 2 * bodies)


def test_the_data_may_state_their_integrators():
    data = tg.FrequencyData(OMEGA, STAGE.response(OMEGA) * (1 + 0.02 * noise(0)), integrators=2)
    assert worst_ratio(tg.realise(data, "stable-fit").system, STAGE) < 0.03
    with pytest.raises(InputError, match="no room"):
        tg.realise(data, "stable-fit", order=1)


def has_root(roots, hertz):
    return np.abs(np.abs(roots) / (2 * np.pi * hertz) - 1).min() < 0.03


def test_the_stage_has_its_three_modes_and_no_large_gain_above_them():
    data = tg.load(data_file("matlab/fditools_20160829_ident.mat"), variable="frf.Pp")[0, 0]
    model, hertz = tg.realise(data, "stable-fit").system, data.omega / (2 * np.pi)
    assert np.median(np.abs(model.response(data.omega) / data.values - 1)[(hertz > 5) & (hertz < 400)]) < 0.14
    assert all(has_root(model.poles(), mode) for mode in (30, 89, 298))
    above = model.response(data.omega[-1] * np.geomspace(1, 1e3, 2000))
    assert np.abs(above).max() < np.abs(data.values[hertz > 500]).max()


def test_the_motor_bench_needs_few_states():
    bench = io.loadmat(data_file("servo/motor_bench.mat"))
    data = tg.estimate(bench["iq_adx"], bench["theta_mx"], 1 / bench["fs"], period=2500)
    model = tg.realise(data, "stable-fit", integrators=2).system
    assert model.order <= 8 and np.count_nonzero(model.poles() == 0) == 2
    assert has_root(model.poles(), 76) and has_root(model.inverse().poles(), 54)
