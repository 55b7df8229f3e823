import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
from support import data_file, random_system
from tangentia.errors import InputError

OMEGA, DENSE = np.geomspace(0.05, 30, 300), np.geomspace(0.05, 30, 3000)


def rms_gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def noisy(system, seed):
    values, rng = system.response(OMEGA), np.random.default_rng(seed)
    noise = 0.01 * (rng.standard_normal(values.shape) + 1j * rng.standard_normal(values.shape)) / np.sqrt(2)
    return tg.FrequencyData(OMEGA, values * (1 + noise), dt=system.dt)


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.integers(2, 8),
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from([0.0, 0.1]),
)
def test_one_percent_noise_is_not_fitted(seed, order, outputs, inputs, dt):
    system = random_system(seed, order, outputs, inputs, dt=dt)
    result = tg.realise(noisy(system, seed), "stable-fit")
    assert result.report.stable
    assert result.system.order <= order + 2
    assert rms_gap(result.system.response(DENSE), system.response(DENSE)) < 0.007


def test_spare_poles_hide_no_peaks_between_the_samples():
    system = random_system(0, 6, 1, 1)
    found = tg.realise(noisy(system, 0), "stable-fit", order=18).system
    assert found.order == 18
    assert rms_gap(found.response(DENSE), system.response(DENSE)) < 0.01


def test_feedthrough_is_there_only_if_the_data_have_one():
    for feedthrough in (False, True):
        system = random_system(1, 4, feedthrough=feedthrough)
        found = tg.realise(noisy(system, 1), "stable-fit", order=4).system
        np.testing.assert_allclose(found.D, system.D, rtol=0, atol=0.01 * feedthrough)


def test_weights_move_the_error():
    data = noisy(random_system(2, 8, 1, 1) * tg.System(-1, 1, 1), 2)

    def relative_error(**options):
        return np.abs(
            tg.realise(data, "stable-fit", order=4, **options).system.response(OMEGA) / data.values - 1
        ).mean()

    assert relative_error(weights="relative") < 0.7 * relative_error(weights="absolute")
    with pytest.raises(InputError, match="300 finite"):
        relative_error(weights=[1, 2])


def test_scaling_gives_a_faint_channel_its_say():
    system = tg.append(random_system(0, 4, 1, 1), 1e-8 * random_system(1, 2, 1, 1))
    found = tg.realise(noisy(system, 0), "stable-fit", order=6, scale_channels=True).system
    assert rms_gap(found[1, 1].response(OMEGA), system[1, 1].response(OMEGA)) < 0.01


def test_neglected_output_is_named():
    system = tg.append(random_system(0, 4, 1, 1), 1e-8 * random_system(1, 2, 1, 1))
    data = noisy(system, 0).renamed(outputs=["big", "small"])
    assert "output small is off" in tg.realise(data, "stable-fit", order=4).report.notes[-1]


def test_unstable_data_give_a_stable_model_and_say_that_it_fits_poorly():
    report = tg.realise(noisy(tg.System(1, 1, 1), 0), "stable-fit", order=2).report
    assert report.stable
    assert "unstable system" in report.notes[-1]


def test_onera_at_order_100():
    data = tg.load(data_file("aircraft/onera/dataONERA_FlexibleAircraft.mat"))
    result = tg.realise(data, "stable-fit", order=100)
    assert (result.system.order, result.report.stable) == (100, True)
    assert result.report.error == pytest.approx(rms_gap(result.system.response(data.omega), data.values))
    assert result.report.error <= 1e-3


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["RS_ZNB8.s4p", "fet.s2p", "ring slot measured.s1p", "LFCN-2352+_Plus25degC.s2p"]
)
def test_no_less_accurate_than_scikit_rf(name):
    skrf = pytest.importorskip("skrf")
    network = skrf.Network(str(data_file(f"touchstone/measured/{name}")))
    peer = skrf.vectorFitting.VectorFitting(network)
    peer.auto_fit()
    ports = range(network.nports)
    theirs = np.array([[peer.get_model_response(i, j, network.f) for j in ports] for i in ports]).transpose(
        2, 0, 1
    )
    data = tg.FrequencyData(2 * np.pi * network.f, network.s)
    ours = tg.realise(data, "stable-fit", order=int(peer.get_model_order(peer.poles)) * network.nports).system
    assert ours.is_stable()
    assert rms_gap(ours.response(data.omega), network.s) <= rms_gap(theirs, network.s)
